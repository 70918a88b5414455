"""provenance.json: the writing of that record, and the way back from it to a study file."""

import hashlib
import json
import math
import os
import platform
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import InputError, require
from gridpool.files.atomic import atomic, write_text
from gridpool.files.digests import checksum_of, digest, file_digest
from gridpool.pipeline import PLACES, SCRATCH, WORKFLOW
from gridpool.pipeline.code import code_hash
from gridpool.pipeline.dependencies import Dependencies, can_be_followed, versions_of
from gridpool.results.folder import (
    FORMAT,
    PROVENANCE,
    Provenance,
    read_provenance,
    study_text,
    table_name,
)
from gridpool.results.history import MOST_MB, copy_all, entries, keep_copy, place_of, too_large
from gridpool.results.migrations import earlier_places, recorded_study, with_lists_of_files
from gridpool.results.outline import Outline
from gridpool.study.catalogue import Catalogue
from gridpool.study.effective import as_given, in_effect
from gridpool.study.file_parts import extract_of, original_checksum
from gridpool.study.parts import Part, bare_name, is_users
from gridpool.study.schema import Study


class Context(NamedTuple):
    """The study as a whole, for the jobs that make its tables, figures, summary and record.

    It all follows from the study's keys and the code, which those jobs' keys hold.
    """

    study: Study
    catalogue: Catalogue
    outline: Outline
    #: All that goes into the tables, and the digest of what the simulations depend on.
    dependencies: Dependencies
    fingerprint: str

    @property
    def data_checksums(self) -> dict[str, str]:
        """Of the user's data files as they were, also where an extract has stood in for one."""
        return {
            name: original_checksum(file.path) if file.path.is_file() else file.checksum
            for name, file in sorted(self.dependencies.data.items())
        }


_PACKAGES = ("gridpool", "numpy", "scipy", "pandas", "matplotlib", "joblib", "snakemake")


def provenance(context: Context, root: Path) -> str:
    """The text of the record. What it lists in inputs/ is first written there."""
    study, outline, dependencies = context.study, context.outline, context.dependencies
    dependencies.check_files()
    _note_places(context)
    commits = {"study": _commit(study.folder)}
    if (WORKFLOW / ".git").exists():  # an installed copy may lie within someone else's repository
        commits["gridpool"] = _commit(WORKFLOW)
    python = {"python": platform.python_version()}
    record = {
        "format": FORMAT,
        "study": _json_safe(in_effect(study, context.catalogue)),
        "study_as_given": _json_safe(as_given(study)),
        "fingerprint": context.fingerprint,
        "versions": python | versions_of(_PACKAGES) | dependencies.listed["versions"],
        "commits": {name: commit for name, commit in commits.items() if commit},
        "tables": {name: file_digest(root / table_name(name)) for name in outline.tables},
        "outline": outline.as_json(),
        "code": dependencies.listed["code"],
        "code_checksums": dependencies.recorded["code_checksums"],
        "own_code": [*dependencies.own_code],
        "data": context.data_checksums,
        "data_sought": sorted(name for name, file in dependencies.data.items() if file.is_sought),
        "data_extracts": _keep_extracts(context, root),
        **(_keep_inputs(context, root) if study.keep_inputs else {}),
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    # The bytes of a source that is not UTF-8 become JSON's escapes, and are restored from those.
    return text.encode(errors="backslashreplace").decode()


def _note_places(context: Context) -> None:
    """So that the results can be run again here, though they do not say where the files lie."""
    dependencies = context.dependencies
    places = {file.code_hash: file.path for file in dependencies.own_code.values()}
    places |= {file.checksum: file.path for file in dependencies.data.values()}
    for checksum, path in places.items():
        write_text(PLACES / checksum, json.dumps(str(path.absolute())))


def _keep_extracts(context: Context, root: Path) -> dict[str, str]:
    """The place of each. A file that is also given to a user's class has none."""
    study, catalogue = context.study, context.catalogue
    built = defaultdict(list)
    for part in (study.models[0].parts.loads, *(one for one in catalogue.simulated)):
        if isinstance(part, Part) and part.is_ours:
            for name in part.texts():
                built[name].append(part.build())
    whole = {name for spec in study.specs if is_users(spec.kind) for name in spec.part({}).texts()}
    places = {}
    for name in sorted(built.keys() - whole):
        extract = extract_of(context.dependencies.data[name].path, built[name])
        places[name] = place_of(f"{name}.json", hashlib.sha256(extract).hexdigest())
        with atomic(root / places[name]) as file:
            file.write(extract)
    return places


def _keep_inputs(context: Context, root: Path) -> dict[str, Any]:
    """The record's keys for the user's source files and the copies of the data files."""
    data = context.dependencies.data
    left_out = too_large({name: file.path for name, file in data.items()})
    copies = {
        name: keep_copy(root, name, file.path, file.checksum)
        for name, file in sorted(data.items())
        if name not in left_out
    }
    sources = {
        name: file.path.read_bytes().decode(errors="surrogateescape")
        for name, file in context.dependencies.own_code.items()
    }
    return {"data_copies": copies, "data_left_out": left_out, "sources": sources}


def _commit(folder: Path) -> str | None:
    """The commit that the folder is checked out at, marked `-dirty` if it has been edited."""
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        found = subprocess.run(describe, cwd=folder, capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return found.stdout.strip() or None


def _json_safe(value: Any) -> Any:
    """A user's class may have any object as a default. One that JSON lacks is described."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(_json_safe, value), key=str)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    # Without its address in memory, which would make every record another.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


#: The record itself may move to the history during the run, so jobs cannot read that.
_RESTORED = SCRATCH / "restored"
_STUDY_FILE = "recorded-study.yaml"


def restore(path: Path, below: Path = _RESTORED) -> Path:
    """A study file that gives the study of a results folder, or of its provenance.json.

    The user's classes and data are put beside it as they were. They come from the results
    folder, or from files that have not changed since.
    """
    path = _record_in(path) if path.is_dir() else path
    record = with_lists_of_files(read_provenance(path))
    folder = below / digest(record)
    sources, data, own_code = record.get("sources", {}), record["data"], record["own_code"]
    for name in own_code:
        if name in sources:
            _write(folder / _inside(name), sources[name].encode(errors="surrogateescape"))
        else:
            copy_all(_find_source(name, record, path), folder / _inside(name))
    for name in data:
        copy_all(_find_data(name, record, path), folder / _inside(name))
    for name in record["data_sought"]:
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
    if extract := record["data_extracts"].get(name):
        for place in filter(Path.is_file, (folder / extract for folder in path.absolute().parents)):
            if place_of(extract, file_digest(place)) == extract:
                return place
    raise _not_found(name, record, path)


def _places(name: str, checksum: str, record: Provenance, path: Path) -> Iterator[Path]:
    """Where a file may be, from the record's folder, those above it and the working folder."""
    names = [place_of(name, checksum), os.path.expanduser(name), Path(name).name]  # noqa: PTH111
    names += earlier_places(record, name)
    with suppress(OSError, ValueError):
        names.append(json.loads((PLACES / checksum).read_text()))
    folders = (*path.absolute().parents, Path.cwd())
    places = dict.fromkeys(folder / one for folder in folders for one in names)
    return filter(os.path.exists, places)


def _not_found(name: str, record: Provenance, path: Path) -> InputError:
    reason = ""
    if name in record.get("data_left_out", ()):
        reason = f", as it keeps only {MOST_MB} MB of data"
    elif "sources" not in record and name not in record["data_extracts"]:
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
    """That folder, or those of its files that the record lists, each with its checksum."""
    for name, checksum in data.items():
        if f"{name}/".removeprefix("./").startswith(f"{folder.removeprefix('./').rstrip('/')}/"):
            yield Path(name).expanduser(), checksum


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)
