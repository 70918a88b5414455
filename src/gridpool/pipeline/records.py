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
from gridpool.files.atomic import write_bytes, write_text
from gridpool.files.digests import checksum_of, digest, file_digest
from gridpool.pipeline import PLACES, SCRATCH, WORKFLOW
from gridpool.pipeline.code import code_hash
from gridpool.pipeline.dependencies import Dependencies, can_be_followed, versions_of
from gridpool.results.folder import FORMAT, PROVENANCE, read_provenance, study_text, table_name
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
    # So that the results can be run again here, though they do not say where the files lie.
    places = {file.code_hash: file.path for file in dependencies.own_code.values()}
    places |= {file.checksum: file.path for file in dependencies.data.values()}
    for checksum, path in places.items():
        write_text(PLACES / checksum, json.dumps(str(path.absolute())))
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
        write_bytes(root / places[name], extract)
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
    stored = _Stored(path)
    record = stored.record
    folder, sources = below / digest(record), record.get("sources", {})
    for name in record["own_code"]:
        if name in sources:
            write_bytes(folder / _inside(name), sources[name].encode(errors="surrogateescape"))
        else:
            copy_all(stored.source(name), folder / _inside(name))
    for name in record["data"]:
        copy_all(stored.data(name), folder / _inside(name))
    for name in record["data_sought"]:  # a user's class will look for it in the working folder
        place = Path(_inside(name))
        if not place.exists():
            copy_all(folder / place, place)
        require(
            checksum_of(place) == checksum_of(folder / place),
            f"{place}: the study's classes read this file, and it has changed since. Move it away, "
            "or work in another folder.",
        )
    write_text(folder / _STUDY_FILE, study_text(stored.leading_to(folder, recorded_study(record))))
    return folder / _STUDY_FILE


def _record_in(folder: Path) -> Path:
    if (folder / PROVENANCE).is_file():
        return folder / PROVENANCE
    nearby = [record.parent for record in sorted(folder.glob(f"*/{PROVENANCE}"))]
    others = entries(folder)[-1:] or nearby
    remedy = "Name a study file" + (f", or results such as {others[0]}." if others else ".")
    raise InputError(f"{folder} has no {PROVENANCE}, so it holds no finished results. {remedy}")


class _Stored:
    """A provenance record, from which the user's files that it lists are found again."""

    def __init__(self, path: Path) -> None:
        self.path, self.record = path, with_lists_of_files(read_provenance(path))
        names = (*self.record["own_code"], *self.record["data"])
        self._moved = {name: _inside(name) for name in names if _inside(name) != name}

    def source(self, name: str) -> Path:
        """One whose comments alone have changed will do."""
        code, checksum = self.record["code"][name], self.record["code_checksums"][name]
        for place in filter(Path.is_file, self._places(name, code)):
            if file_digest(place).startswith(checksum) or code_hash(place) == code:
                return place
        raise self._not_found(name)

    def data(self, name: str) -> Path:
        """A copy, the file itself if it is as it was, or else its extract."""
        checksum, extract = self.record["data"][name], self.record["data_extracts"].get(name)
        for place in self._places(name, checksum):
            if can_be_followed(place) and checksum_of(place) == checksum:
                return place
        for place in (folder / extract for folder in self.path.absolute().parents if extract):
            if place.is_file() and place_of(extract, file_digest(place)) == extract:
                return place
        raise self._not_found(name)

    def _places(self, name: str, checksum: str) -> Iterator[Path]:
        """Where a file may be, from the record's folder, those above it and the working folder."""
        names = [place_of(name, checksum), os.path.expanduser(name), Path(name).name]  # noqa: PTH111
        names += earlier_places(self.record, name)
        with suppress(OSError, ValueError):
            names.append(json.loads((PLACES / checksum).read_text()))
        folders = (*self.path.absolute().parents, Path.cwd())
        return filter(os.path.exists, dict.fromkeys(at / one for at in folders for one in names))

    def _not_found(self, name: str) -> InputError:
        reason = ""
        if name in self.record.get("data_left_out", ()):
            reason = f", as it keeps only {MOST_MB} MB of data"
        elif "sources" not in self.record and name not in self.record["data_extracts"]:
            reason = ", as the study did not say `keep_inputs: true`"
        return InputError(
            f"{self.path}: the study read {bare_name(name)}, which is missing or has changed "
            f"since. The results folder has no copy of it{reason}. Put it as it was in the working "
            "folder."
        )

    def leading_to(self, restored: Path, value: Any, is_argument: bool = False) -> Any:
        """The study, or a value in it, in which each path leads to the restored files.

        `is_argument` says whether the value is given to a user's class.
        """
        if isinstance(value, list):
            return [self.leading_to(restored, item, is_argument) for item in value]
        if isinstance(value, dict):
            arguments = value.keys() - {"kind", "label"} if is_users(str(value.get("kind"))) else ()
            return {
                key: self.leading_to(restored, item, is_argument or key in arguments)
                for key, item in value.items()
            }
        if not (value and isinstance(value, str)):
            return value
        file, _, class_name = value.rpartition(":")
        if (source := os.fspath(Path(file))) in self._moved:
            return f"{self._moved[source]}:{class_name}"
        value = self._moved.get(value, value)
        # A class gets a folder's name as it was typed, and so looks from the working folder.
        if is_argument and (restored / _inside(value)).is_dir() and not self._is_at_hand(value):
            return str((restored / _inside(value)).absolute())
        return value

    def _is_at_hand(self, folder: str) -> bool:
        """Whether that folder, or those of its files that the record lists, are as they were."""
        start = f"{folder.removeprefix('./').rstrip('/')}/"
        return all(
            Path(name).expanduser().exists() and checksum_of(Path(name).expanduser()) == checksum
            for name, checksum in self.record["data"].items()
            if f"{name}/".removeprefix("./").startswith(start)
        )


def _inside(name: str) -> str:
    """A path that cannot leave the folder that it starts from, and keeps neighbours together.

    >>> _inside("lib/a.py"), _inside("../a.py"), _inside("/data/ct.csv")
    ('lib/a.py', '_up/a.py', '_root/data/ct.csv')
    """
    stand_ins = {"..": "_up", "/": "_root", "//": "_root", "~": "_home"}
    return "/".join(stand_ins.get(word, word) for word in Path(name).parts)
