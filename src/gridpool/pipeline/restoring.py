"""The way back from a results folder's record to a study file, with its classes and data."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, require
from gridpool.files.atomic import atomic
from gridpool.files.digests import checksum_of, digest, file_digest
from gridpool.pipeline import PLACES, SCRATCH
from gridpool.pipeline.code import code_hash
from gridpool.pipeline.user_files import can_be_followed
from gridpool.results.folder import PROVENANCE, Provenance, read_provenance, study_text
from gridpool.results.history import MOST_MB, copy_all, entries, place_of
from gridpool.results.migrations import recorded_study
from gridpool.study.parts import bare_name, is_users

#: The record itself may move to the history during the run, so jobs cannot read that.
_RESTORED = SCRATCH / "restored"
_STUDY_FILE = "recorded-study.yaml"


def restore(path: Path, below: Path = _RESTORED) -> Path:
    """A study file that gives the study of a results folder, or of its provenance.json.

    The user's classes and data are put beside it as they were. They come from the results
    folder, or from files that have not changed since.
    """
    path = _record_in(path) if path.is_dir() else path
    record = read_provenance(path)
    folder = below / digest(record)
    sources, data = record.get("sources", {}), record.get("data", {})
    own_code = [*sources] or record.get("own_code", [])
    for name in own_code:
        if name in sources:
            _write(folder / _inside(name), sources[name].encode(errors="surrogateescape"))
        else:
            copy_all(_find_source(name, record, path), folder / _inside(name))
    for name in data:
        copy_all(_find_data(name, record, path), folder / _inside(name))
    for name in record.get("data_sought", ()):
        _put_in_working_folder(Path(_inside(name)), folder / _inside(name))

    moved = {name: _inside(name) for name in (*own_code, *data) if _inside(name) != name}
    study = _with_folders(_renamed(recorded_study(record), moved), data, folder)
    _write(folder / _STUDY_FILE, study_text(study).encode())
    return folder / _STUDY_FILE


def _record_in(folder: Path) -> Path:
    if (folder / PROVENANCE).is_file():
        return folder / PROVENANCE
    nearby = [record.parent for record in sorted(folder.glob(f"*/{PROVENANCE}"))]
    others = entries(folder)[-1:] or nearby
    remedy = (
        f"Name a study file, or results such as {others[0]}." if others else "Name a study file."
    )
    raise InputError(f"{folder} has no {PROVENANCE}, so it holds no finished results. {remedy}")


def _find_source(name: str, record: Provenance, path: Path) -> Path:
    """One whose comments alone have changed will do."""
    code, checksum = record["code"][name], record["code_checksums"][name]
    for place in filter(Path.is_file, _places(name, code, record, path)):
        if file_digest(place).startswith(checksum) or code_hash(place) == code:
            return place
    raise _not_found(name, record, path)


def _find_data(name: str, record: Provenance, path: Path) -> Path:
    """A copy, the file itself if it is as it was, or else its extract."""
    checksum = record["data"][name]
    for place in _places(name, checksum, record, path):
        if can_be_followed(place) and checksum_of(place) == checksum:
            return place
    if extract := record.get("data_extracts", {}).get(name):
        for place in filter(Path.is_file, (folder / extract for folder in path.absolute().parents)):
            if place_of(extract, file_digest(place)) == extract:
                return place
    raise _not_found(name, record, path)


def _places(name: str, checksum: str, record: Provenance, path: Path) -> Iterator[Path]:
    """Where a file may be, from the record's folder, those above it and the working folder."""
    names = [place_of(name, checksum), os.path.expanduser(name), Path(name).name]  # noqa: PTH111
    names.append(record.get("data_paths", {}).get(name, name))  # up to format 5
    with suppress(OSError, ValueError):
        names.append(json.loads((PLACES / checksum).read_text()))
    folders = (*path.absolute().parents, Path.cwd())
    places = dict.fromkeys(folder / one for folder in folders for one in names)
    return filter(os.path.exists, places)


def _not_found(name: str, record: Provenance, path: Path) -> InputError:
    reason = ""
    if name in record.get("data_left_out", ()):
        reason = f", as it keeps only {MOST_MB} MB of data"
    elif "sources" not in record and name not in record.get("data_extracts", [name]):
        reason = ", as the study did not say `keep_inputs: true`"
    return InputError(
        f"{path}: the study read {bare_name(name)}, which is missing or has changed since. The "
        f"results folder has no copy of it{reason}. Put it as it was in the working folder."
    )


def _put_in_working_folder(place: Path, restored: Path) -> None:
    """That is where a user's class will look for it. No other file is replaced."""
    if not place.exists():
        copy_all(restored, place)
    require(
        checksum_of(place) == checksum_of(restored),
        f"{place}: the study's classes read this file, and it has changed since. Move it away, or "
        "work in another folder.",
    )


def _inside(name: str) -> str:
    """A path that cannot leave the folder that it starts from, and keeps neighbours together.

    >>> _inside("lib/a.py"), _inside("../a.py"), _inside("/data/ct.csv")
    ('lib/a.py', '_up/a.py', '_root/data/ct.csv')
    """
    stand_ins = {"..": "_up", "/": "_root", "//": "_root", "~": "_home"}
    return "/".join(stand_ins.get(word, word) for word in Path(name).parts)


def _renamed(value: Any, moved: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, moved) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, moved) for item in value]
    if not isinstance(value, str):
        return value
    file, _, class_name = value.rpartition(":")
    if (source := os.fspath(Path(file))) in moved:
        return f"{moved[source]}:{class_name}"
    return moved.get(value, value)


def _with_folders(value: Any, data: dict[str, str], restored: Path) -> Any:
    """The study, in which each folder that a user's class is given leads to the restored files."""
    if isinstance(value, list):
        return [_with_folders(item, data, restored) for item in value]
    if not isinstance(value, dict):
        return value
    if not is_users(str(value.get("kind", ""))):
        return {key: _with_folders(item, data, restored) for key, item in value.items()}

    def redirected(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: redirected(inner) for key, inner in item.items()}
        if isinstance(item, list):
            return [redirected(inner) for inner in item]
        if not (item and isinstance(item, str) and (restored / _inside(item)).is_dir()):
            return item
        files = dict(_files_below(item, data))
        # A class gets a folder's name as it was typed, and so looks from the working folder.
        if all(path.exists() and checksum_of(path) == files[path] for path in files):
            return item
        return str((restored / _inside(item)).absolute())

    return {key: v if key in ("kind", "label") else redirected(v) for key, v in value.items()}


def _files_below(folder: str, data: dict[str, str]) -> Iterator[tuple[Path, str]]:
    """That folder with its checksum. Up to format 5, each of its files had one of its own."""
    for name, checksum in data.items():
        if f"{name}/".removeprefix("./").startswith(f"{folder.removeprefix('./').rstrip('/')}/"):
            yield Path(name).expanduser(), checksum


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)
