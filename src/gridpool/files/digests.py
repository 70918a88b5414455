"""Checksums of files and of values."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

_NOT_DATA = ("__pycache__", "results")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksum_of(place: Path) -> str:
    """Of a file; or of a folder, by the names and the content of its files."""
    if not place.is_dir():
        return file_digest(place)
    listed = [(str(path.relative_to(place)), file_digest(path)) for path in files_below(place)]
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()


def files_below(place: Path) -> Iterator[Path]:
    """A file itself, or those in a folder at any depth. Hidden ones and results are left out."""
    if place.is_file():
        yield place
    for folder, inner, names in os.walk(place, followlinks=True):
        inner[:] = sorted(name for name in inner if name[0] != "." and name not in _NOT_DATA)
        paths = (Path(folder, name) for name in sorted(names) if name[0] != ".")
        yield from filter(Path.is_file, paths)


def digest(*content: object) -> str:
    """A short digest of what JSON can hold. The order of a mapping counts.

    >>> digest({"a": 1, "b": 2}) == digest({"b": 2, "a": 1})
    False
    """
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def content_of(value: Any) -> Any:
    """The whole of a value, as JSON can hold it. What it cannot describe is an error.

    Every field of a dataclass counts, unless it says `compare=False`. A value with an `id` stands
    for its content by that, and a class or a function by its name.

    >>> content_of({"of": (1, 2), "maker": dict})
    {'of': [1, 2], 'maker': 'builtins.dict'}
    """
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value):
        return f"{value.__module__}.{value.__qualname__}"
    if hasattr(value, "id"):
        return value.id
    if isinstance(value, list | tuple):
        return [content_of(item) for item in value]
    named = value if isinstance(value, Mapping) else fields_of(value)
    return {name: content_of(item) for name, item in named.items()}


def fields_of(record: Any) -> dict[str, Any]:
    if not is_dataclass(record):
        raise TypeError(f"A {type(record).__name__} cannot be part of a key. Use a dataclass.")
    return {field.name: getattr(record, field.name) for field in fields(record) if field.compare}
