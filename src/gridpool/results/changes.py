"""The description in words of what differs between two manifests, or two provenance records."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from gridpool.study.schema import SECTIONS

_LONGEST_VALUE = 60


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A phrase for each setting, file and package that differs. Both must record its kind.

    >>> changes({"study": {"seed": 1}, "code": {"a.py": "x"}},
    ...         {"study": {"seed": 2}, "code": {"a.py": "y"}})
    ['setting seed: 1 → 2', 'code a.py changed']
    """
    found: list[str] = []
    for name, before, after in _differing(_flat(old["study"]), _flat(new["study"])):
        found += (f"setting {phrase}" for phrase in _phrases(name, before, after))
    settings_differ = bool(found)
    for kind in ("code", "data"):
        if kind in old and kind in new:
            for name, before, after in _differing(old[kind], new[kind]):
                if not (before and after):
                    if not settings_differ:  # or else a setting brought the file in
                        found.append(f"{kind} {name} is {'new' if after else 'no longer used'}")
                elif kind == "data" or _was_edited(name, old, new, settings_differ):
                    found.append(f"{kind} {name} changed")
    lacks_code = "code" not in old or "code" not in new
    if lacks_code and old.get("fingerprint") != new.get("fingerprint"):
        found.append("the simulation's code or data differ; one record does not say which")
    for name, before, after in _differing(old.get("versions", {}), new.get("versions", {})):
        if before and after:
            found.append(f"package {name}: {before} → {after}")
    return found


def _was_edited(
    name: str, old: Mapping[str, Any], new: Mapping[str, Any], settings_differ: bool
) -> bool:
    """The hash of one of gridpool's files also differs if other definitions in it are used."""
    if "code_checksums" in old or "code_checksums" in new:
        before, after = (one.get("code_checksums", {}).get(name) for one in (old, new))
        return before != after
    return not (settings_differ and name.startswith("gridpool/"))


def _flat(study: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in study.items():
        if key in SECTIONS:
            flat |= {f"{key}.{inner}": item for inner, item in value.items()}
        else:
            flat[key] = value
    return flat


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    for name in {**old, **new}:
        if _as_text(old.get(name)) != _as_text(new.get(name)):
            yield name, old.get(name), new.get(name)


def _phrases(name: str, before: Any, after: Any) -> list[str]:
    """Of a part that keeps its kind, only the parameters that differ are shown.

    >>> _phrases("assay", {"kind": "qpcr", "cutoff": 40}, {"kind": "qpcr", "cutoff": [37]})
    ['assay: cutoff: 40 → 37']
    """
    are_parts = all(isinstance(part, Mapping) and "kind" in part for part in (before, after))
    if are_parts and before["kind"] == after["kind"]:
        inner = list(_differing(before, after))
    elif (labels := _labels(before)) and labels == _labels(after):
        inner = list(zip(labels, before, after, strict=True))
    else:
        return [f"{name}: {_from_and_to(before, after)}"]
    return [phrase for key, old, new in inner for phrase in _phrases(f"{name}: {key}", old, new)]


def _labels(parts: Any) -> list[str]:
    """Empty unless this is a list of schemes or decoders."""
    if isinstance(parts, list) and all(isinstance(p, Mapping) and "label" in p for p in parts):
        return [part["label"] for part in parts]
    return []


def _as_text(value: Any) -> str:
    """Values are compared as text, since the order of a mapping may matter to a user's class."""
    is_one_number = isinstance(value, list) and len(value) == 1 and type(value[0]) in (int, float)
    number = value[0] if is_one_number else value  # as 40, 40.0 and [40] are one setting
    return json.dumps(int(number) if type(number) is float and number.is_integer() else number)


def _from_and_to(before: Any, after: Any) -> str:
    if isinstance(before, list) and isinstance(after, list):
        lost = [item for item in before if item not in after]
        gained = [item for item in after if item not in before]
        if bool(lost) != bool(gained):
            return f"loses {_shown(lost)}" if lost else f"gains {_shown(gained)}"
        if lost:
            before, after = lost, gained
    return f"{_shown(before)} → {_shown(after)}"


def _shown(value: Any) -> str:
    text = _plain(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


def _plain(value: Any) -> str:
    """Much as a study file would have it."""
    if isinstance(value, Mapping):
        shown = {key: v for key, v in value.items() if (key, v) != ("label", value.get("kind"))}
        if list(shown) == ["kind"]:
            return str(shown["kind"])
        return "{" + ", ".join(f"{key}: {_plain(item)}" for key, item in shown.items()) + "}"
    if isinstance(value, list):
        return _plain(value[0]) if len(value) == 1 else f"[{', '.join(map(_plain, value))}]"
    return "none" if value is None else str(value)
