"""The reader of study files, and of the `key=value` settings that override them.

Every scalar stays text until the schema reads it, since YAML's own guesses (010 is 8, 1e-3 is a
string, a repeated key wins silently) would change a study without a word.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from gridpool.errors import InputError, require
from gridpool.files.text import read_bytes, to_text
from gridpool.study.schema import SECTIONS, Study, validate
from gridpool.study.specs import Quoted

MAX_MB = 1
_MAX_VALUES = 500_000
#: In a list, a comma that may group thousands: as in [1,024], [30, 12,500] or [100,000].
_GROUPING_COMMA = re.compile(r"[\[ ][1-9]\d?,\d{3}(?=, |,? *\])|\d,0\d")
_DECIMAL_COMMAS = re.compile(r"\[ *\d+,\d+%?([,;] +\d+,\d+%?)+ *\]")


def load_study(files: Sequence[str | Path], settings: Sequence[str] = ()) -> Study:
    """The study in `files`, with later files and then `settings` replacing earlier values."""
    paths = [Path(file) for file in files]
    layers = [_parse(to_text(read_bytes(path, MAX_MB), path), str(path)) for path in paths]
    require(
        any(layers) or settings,
        f"{paths[-1]}: the study file is empty. `gridpool init` writes one to start from, and "
        "`gridpool run paper` runs the paper's study.",
    )
    for setting in settings:
        key, equals, value = setting.partition("=")
        require(equals, f"--config {setting}: write it as key=value.")
        layers.append({key.strip(): _parse(value, f"--config {key}", mapping=False)})
    keys = [setting.partition("=")[0].strip().casefold() for setting in settings]
    for key in keys:
        require(key in SECTIONS or keys.count(key) == 1, f"--config: '{key}' is given twice.")

    merged: dict[str, Any] = {"name": paths[-1].stem}
    for layer in layers:
        merged = _over(merged, layer, SECTIONS)
    source = ", ".join(map(str, paths)) + (" with --config" if settings else "")
    return validate(merged, source, paths[-1].absolute().parent)


def stored_study(text: str, source: Path) -> Study:
    """The study that a provenance record holds. Its files need not exist any more."""
    return validate(_parse(text, str(source)), str(source), source.parent, stored=True)


def _over(base: dict[str, Any], layer: dict[str, Any], sections: Sequence[str]) -> dict[str, Any]:
    """Sections merge key by key. Any other value, a range above all, is replaced whole."""
    earlier = {key.casefold(): key for key in base}
    merged = dict(base)
    for key, value in layer.items():
        old = merged.pop(earlier.get(key.casefold(), key), None)
        if key.casefold() in sections and isinstance(old, dict) and isinstance(value, dict):
            value = _over(old, value, ()) if value else value
        merged[key] = value
    return merged


def _is_bare(node: Any) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _parse(text: str, source: str, mapping: bool = True) -> Any:
    budget = _MAX_VALUES

    def plain(node: Any) -> Any:
        nonlocal budget
        budget -= 1
        require(budget > 0, f"{source}: more than {_MAX_VALUES:,} values. Use ranges.")
        if isinstance(node, yaml.SequenceNode):
            require(
                not _DECIMAL_COMMAS.match(text, node.start_mark.index),
                f"{source}, line {node.start_mark.line + 1}: are these decimal commas? "
                "Decimals take a point, as in [0.5, 1.5]; put a space after each comma.",
            )
            if node.flow_style and all(_is_bare(item) for item in node.value):
                as_typed = text[node.start_mark.index : node.end_mark.index]
                typed = " ".join(re.sub(r"\s#.*", "", as_typed).split())
                require(
                    not _GROUPING_COMMA.search(typed),
                    f"{source}, line {node.start_mark.line + 1}: is each comma in {typed[:40]} "
                    "meant to part two values? Then put a space after it. Write thousands as "
                    "1024, and decimals as 0.05.",
                )
            return [plain(item) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            if node.style:
                return Quoted(node.value)
            return None if node.value in ("", "~", "null") else node.value
        result, seen = {}, set()
        for key, value in node.value:
            where = f"{source}, line {key.start_mark.line + 1}"
            require(isinstance(key, yaml.ScalarNode), f"{where}: a key must be a plain word.")
            require(
                key.value.casefold() not in seen,
                f"{where}: the key '{key.value}' is given twice. Keep one.",
            )
            seen.add(key.value.casefold())
            result[key.value] = plain(value)
        return result

    try:
        root = yaml.compose(text.replace("\xa0", " "), yaml.BaseLoader)
        content = None if root is None else plain(root)
    except RecursionError:
        raise InputError(f"{source}: nested too deeply. Remove the extra brackets.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}" if mark else source
        problem = getattr(error, "problem", "a control character")
        raise InputError(
            f"{where}: not valid YAML ({problem}). Check the brackets, and indent with spaces."
        ) from None
    if not mapping:
        return content
    require(
        content is None or isinstance(content, dict),
        f"{source}: a study file holds `key: value` lines. `gridpool init` writes an example.",
    )
    return content or {}
