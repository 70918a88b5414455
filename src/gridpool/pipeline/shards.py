"""Shard files: a header line with the format, the task's key and a checksum, then the rows."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.errors import InputError
from gridpool.files.atomic import write_text

#: The version of all stored results: shards, tables and provenance.json.
FORMAT = 1


class Order(NamedTuple):
    """What a job needs to make one shard."""

    key: str
    task: Any
    folder: Path
    #: The digest of every file that the key was made from.
    files: Mapping[str, str]


class Shard(NamedTuple):
    path: Path
    order: Order
    #: The task's models, as positions in `Study.models`.
    models: Sequence[int] = ()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def make_shard(path: str | Path, order: Order, compute: Callable[[Any, Path], list[Any]]) -> None:
    _check_unchanged(order.files)
    rows = compute(order.task, order.folder)
    _check_unchanged(order.files)
    body = json.dumps(rows, separators=(",", ":")) + "\n"
    write_text(path, f"{_header(order.key, body.encode())}\n{body}")


def _check_unchanged(files: Mapping[str, str]) -> None:
    for name, expected in files.items():
        if not Path(name).is_file() or file_digest(Path(name)) != expected:
            raise InputError(f"{name} changed during the run. Run again to use its new content.")


def _header(key: str, body: bytes) -> str:
    return json.dumps({"format": FORMAT, "key": key, "sha256": hashlib.sha256(body).hexdigest()})


def _intact(shard: Shard) -> bool:
    header, _, body = shard.path.read_bytes().partition(b"\n")
    return header == _header(shard.order.key, body).encode()


def verify(shards: Sequence[Shard]) -> None:
    """Set aside every shard that is truncated, altered or another task's, and name it."""
    damaged = [shard.path for shard in shards if not _intact(shard)]
    for path in damaged:
        path.replace(path.with_suffix(".damaged"))
    if damaged:
        raise InputError(
            "Damaged or foreign, and set aside as *.damaged:\n"
            + "".join(f"  {path}\n" for path in damaged)
            + "Run again to redo only these shards."
        )


def read_rows(path: Path) -> list[Any]:
    return json.loads(path.read_bytes().partition(b"\n")[2])
