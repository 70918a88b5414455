"""Atomic writes, in which a file appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gridpool.errors import InputError

PARTIAL = ".partial"


@contextmanager
def atomic(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once all of it is on disk."""
    path = Path(path)
    partial = _partial_for(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). "
            "Check the path, its permissions and the free disk space, then run again."
        ) from None


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def copy(source: Path, path: Path) -> None:
    """Copy a file with its date. Unlike the functions above, this raises `OSError`."""
    partial = _partial_for(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copy2(source, partial)
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_folder(folder: Path) -> None:
    """The folder first loses its name, so that it is never seen with only some of its files."""
    shutil.rmtree(folder.rename(_partial_for(folder)))


def remove_partial(folder: Path) -> None:
    """Delete the unfinished files and folders that killed processes have left, at any depth."""
    for path in list(folder.glob(f"**/.*{PARTIAL}")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()


def _partial_for(path: Path) -> Path:
    return path.parent / f".{secrets.token_hex(8)}{PARTIAL}"
