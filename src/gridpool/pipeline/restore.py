"""Turns a provenance record back into a study file, with its own code and data beside it."""

import os
from pathlib import Path
from typing import Any

from gridpool.analysis.provenance import Provenance, read_provenance, study_text
from gridpool.errors import InputError
from gridpool.files.atomic import atomic
from gridpool.files.digests import digest, file_digest

#: The record itself may move to the history during the run, so jobs cannot read that.
_RESTORED = Path(".snakemake") / "gridpool" / "restored"


def restore(path: Path) -> Path:
    """A study file that gives the recorded study, whatever has become of its own classes."""
    record = read_provenance(path)
    sources = record.get("sources", {})
    files = {name: text.encode(errors="surrogateescape") for name, text in sources.items()}
    files |= {name: _find_data(name, record, path).read_bytes() for name in record.get("data", {})}

    folder = _RESTORED / digest(record)
    inside = {name: _inside(name) for name in files}
    for name, content in files.items():
        _write(folder / inside[name], content)
    moved = {name: place for name, place in inside.items() if place != name}
    _write(folder / "study.yaml", study_text(_renamed(record["study"], moved)).encode())
    return folder / "study.yaml"


def _find_data(name: str, record: Provenance, path: Path) -> Path:
    """Data is not copied into a record, which may be published, but its checksum is."""
    then = record["data_paths"][name]
    for folder in (Path.cwd(), *path.absolute().parents):
        for place in (folder / Path(name).expanduser(), folder / then):
            if place.is_file() and file_digest(place) == record["data"][name]:
                return place
    raise InputError(
        f"{path}: the study read {name}, which is missing or has changed since. "
        "Put the file as it was beside the record."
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
    file, _, own_class = value.rpartition(":")
    if (source := os.fspath(Path(file))) in moved:
        return f"{moved[source]}:{own_class}"
    return moved.get(value, value)


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)
