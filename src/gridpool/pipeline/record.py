"""Writes provenance.json: all that made a study's tables, and the tables' checksums."""

import json
import math
import os
import platform
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpool.files.digests import file_digest
from gridpool.files.folder import FORMAT
from gridpool.pipeline import WORKFLOW
from gridpool.pipeline.ingredients import Ingredients, versions_of

_PACKAGES = ("gridpool", "numpy", "scipy", "pandas", "matplotlib", "joblib", "snakemake")


def provenance(
    study: Mapping[str, Any],
    study_folder: Path,
    fingerprint: str,
    ingredients: Ingredients,
    tables: Mapping[str, str],
) -> str:
    ingredients.check_files()
    commits = {"study": _commit(study_folder)}
    if (WORKFLOW / ".git").exists():  # an installed copy may lie within someone else's repository
        commits["gridpool"] = _commit(WORKFLOW)
    python = {"python": platform.python_version()}
    record = {
        "format": FORMAT,
        "study": _json_safe(dict(study)),
        "fingerprint": fingerprint,
        "versions": python | versions_of(_PACKAGES) | ingredients.listed["versions"],
        "commits": {name: commit for name, commit in commits.items() if commit},
        "tables": {name: file_digest(Path(path)) for name, path in tables.items()},
        "code": ingredients.listed["code"],
        "data": ingredients.listed["data"],
        "data_paths": {name: os.path.relpath(file.path) for name, file in ingredients.data.items()},
        "sources": _own_sources(ingredients),
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    # The bytes of a source that is not UTF-8 become JSON's escapes, and are restored from those.
    return text.encode(errors="backslashreplace").decode()


def _own_sources(ingredients: Ingredients) -> dict[str, str]:
    sources = {}
    for name, file in sorted(ingredients.code.items()):
        if file.own:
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
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
