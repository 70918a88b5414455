"""Atomic writes, in which a file appears whole or not at all, and writes that lose no old file."""

import os
import secrets
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from gridpool.errors import InputError, require

PARTIAL = ".partial"


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Give a message if the system refuses to write there."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). "
            "Check the path, its permissions and the free disk space, then run again."
        ) from None


@contextmanager
def atomic(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once all of it is on disk."""
    with writing(path), _in_place_of(Path(path)) as partial, partial.open("wb") as file:
        yield file


@contextmanager
def _in_place_of(path: Path) -> Iterator[Path]:
    partial = _partial_for(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: str | Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)


def write_text(path: str | Path, text: str) -> None:
    write_bytes(path, text.encode())


@contextmanager
def keeping_old(
    path: Path, say: Callable[[str], None] = print, along: Sequence[Path] = ()
) -> Iterator[Path]:
    """A draft of `path`, in a folder of its own. If the block ends well, all that it wrote there
    goes into the folder of `path`.

    An old file with other content is kept: l.csv as l.old-1.csv, or under the next free number.
    `say` is told of each. The files in `along` belong to the old `path`, and are kept with it.
    """
    require(not path.is_dir(), f"{path}: cannot be written, as it is a folder. Name a file.")
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch, path.name)
        drafts = {path.with_name(draft.name): draft for draft in sorted(Path(scratch).iterdir())}
        outdated = [old for old, draft in drafts.items() if _differs(old, draft)]
        if path in outdated:
            outdated += [old for old in along if old.is_file() and old not in outdated]

        def kept_as(old: Path, number: int) -> Path:
            stem = path.stem if old.name.startswith(f"{path.stem}.") else old.stem
            return old.with_name(f"{stem}.old-{number}{old.name.removeprefix(stem)}")

        group = [*drafts, *along]
        free = next(n for n in count(1) if not any(kept_as(old, n).exists() for old in group))
        for old in outdated:
            try:
                kept = old.rename(kept_as(old, free))
            except OSError as error:
                raise InputError(
                    f"{old}: holds something else, and cannot be renamed to keep it "
                    f"({error.strerror}). Choose another name after -o."
                ) from None
            say(f"{old} held something else, which is kept as {kept}.")
        for final, draft in drafts.items():
            write_bytes(final, draft.read_bytes())


def _differs(old: Path, new: Path) -> bool:
    try:
        return old.is_file() and _content(old) != _content(new)
    except (OSError, zipfile.BadZipFile):
        return True


def _content(path: Path) -> object:
    """Of a workbook, all but its record of when it was saved."""
    if path.suffix.casefold() != ".xlsx":
        return path.read_bytes()
    with zipfile.ZipFile(path) as book:
        return {name: book.read(name) for name in book.namelist() if name != "docProps/core.xml"}


def copy(source: Path, path: Path) -> None:
    """Copy a file with its date. Unlike the functions above, this raises `OSError`."""
    with _in_place_of(path) as partial:
        shutil.copy2(source, partial)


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
