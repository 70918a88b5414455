"""Checksums of files and of values."""

import hashlib
import json
from pathlib import Path


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*content: object) -> str:
    """A short digest of what JSON can hold. The order of a mapping counts.

    >>> digest({"a": 1, "b": 2}) == digest({"b": 2, "a": 1})
    False
    """
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]
