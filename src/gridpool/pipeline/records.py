"""The writer of provenance.json, the record of all that made a study's tables."""

import json
import math
import os
import platform
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.files.digests import file_digest
from gridpool.pipeline import WORKFLOW
from gridpool.pipeline.context import Context
from gridpool.pipeline.dependencies import Dependencies, versions_of
from gridpool.results.folder import FORMAT, table_name
from gridpool.results.inputs import keep_copy, too_large
from gridpool.study.effective import as_given, in_effect

_PACKAGES = ("gridpool", "numpy", "scipy", "pandas", "matplotlib", "joblib", "snakemake")


def provenance(context: Context, root: Path) -> str:
    """The text of the record. The data files that it lists are first copied into `root`."""
    study, outline, dependencies = context.study, context.outline, context.dependencies
    dependencies.check_files()
    left_out = too_large(dependencies.data_paths)
    copies = {
        name: keep_copy(root, name, file.path, file.checksum)
        for name, file in sorted(dependencies.data.items())
        if name not in left_out
    }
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
        "data": dependencies.listed["data"],
        "data_paths": {name: os.path.relpath(at) for name, at in dependencies.data_paths.items()},
        "data_copies": copies,
        "data_left_out": left_out,
        "sources": _users_sources(dependencies),
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    # The bytes of a source that is not UTF-8 become JSON's escapes, and are restored from those.
    return text.encode(errors="backslashreplace").decode()


def _users_sources(dependencies: Dependencies) -> dict[str, str]:
    sources = {}
    for name, file in sorted(dependencies.code.items()):
        if file.is_users:
            sources[name] = file.path.read_bytes().decode(errors="surrogateescape")
    return sources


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
