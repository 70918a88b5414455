"""The writer of provenance.json, the record of all that made a study's tables."""

import hashlib
import json
import math
import platform
import re
import subprocess
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.files.atomic import atomic, write_text
from gridpool.files.digests import file_digest
from gridpool.pipeline import PLACES, WORKFLOW
from gridpool.pipeline.context import Context
from gridpool.pipeline.dependencies import versions_of
from gridpool.results.folder import FORMAT, table_name
from gridpool.results.history import keep_copy, place_of, too_large
from gridpool.study.effective import as_given, in_effect
from gridpool.study.file_parts import extract_of
from gridpool.study.parts import Part, is_users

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
