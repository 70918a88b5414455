"""The way back from a results folder's record to a study file, with its classes and data."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridpool.errors import InputError
from gridpool.files.atomic import atomic
from gridpool.files.digests import digest, file_digest
from gridpool.results.folder import PROVENANCE
from gridpool.results.history import entries
from gridpool.results.inputs import MOST_MB, place_of
from gridpool.results.provenance import Provenance, read_provenance, recorded_study, study_text
from gridpool.study.parts import is_users

#: The record itself may move to the history during the run, so jobs cannot read that.
_RESTORED = Path(".snakemake") / "gridpool" / "restored"
_STUDY_FILE = "recorded-study.yaml"


def restore(path: Path, below: Path = _RESTORED) -> Path:
    """A study file that gives the study of a results folder, or of its provenance.json.

    The user's classes and data are put beside it as they were, whatever has become of them since.
    """
    path = _record_in(path) if path.is_dir() else path
    record = read_provenance(path)
    folder = below / digest(record)
    sources, data = record.get("sources", {}), record.get("data", {})
    for name, text in sources.items():
        _write(folder / _inside(name), text.encode(errors="surrogateescape"))
    for name in data:
        _write(folder / _inside(name), _find_data(name, record, path).read_bytes())

    moved = {name: _inside(name) for name in (*sources, *data) if _inside(name) != name}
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


def _find_data(name: str, record: Provenance, path: Path) -> Path:
    """The results folder's copy, or else the file itself if it is as it was."""
    checksum = record["data"][name]
    places = (place_of(name, checksum), Path(name).expanduser(), record["data_paths"][name])
    for folder in (*path.absolute().parents, Path.cwd()):
        for place in (*places, Path(name).name):
            if (folder / place).is_file() and file_digest(folder / place) == checksum:
                return folder / place
    was_too_large = name in record.get("data_left_out", ())
    reason = f", as it keeps only {MOST_MB} MB of data" if was_too_large else ""
    raise InputError(
        f"{path}: the study read {name}, which is missing or has changed since. The results folder "
        f"has no copy of it{reason}. Put the file as it was beside the record."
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
        files = dict(_files_below(item, data)) if item and isinstance(item, str) else {}
        # A class gets a folder's name as it was typed, and so looks from the working folder.
        if all(path.is_file() and file_digest(path) == files[path] for path in files):
            return item
        return str((restored / _inside(item)).absolute())

    return {key: v if key in ("kind", "label") else redirected(v) for key, v in value.items()}


def _files_below(folder: str, data: dict[str, str]) -> Iterator[tuple[Path, str]]:
    """The data files that the study read from that folder, with their checksums."""
    for name, checksum in data.items():
        if name.removeprefix("./").startswith(f"{folder.removeprefix('./')}/"):
            yield Path(name).expanduser(), checksum


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)
