"""A study's earlier results, each in a dated folder below history/."""

import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from gridpool.errors import InputError
from gridpool.files.atomic import PARTIAL, write_text
from gridpool.files.digests import file_digest
from gridpool.files.folder import HISTORY, PROVENANCE, TABLES, table_name

#: In each entry: the last time that its results were replaced.
_REPLACED = "replaced.txt"


def entries(root: Path) -> list[Path]:
    """From the one replaced first to the one replaced last."""

    def replaced(entry: Path) -> tuple[str, str]:
        note = entry / _REPLACED
        return note.read_text() if note.is_file() else "", entry.name

    return sorted((tables.parent for tables in root.glob(f"{HISTORY}/[!.]*/tables")), key=replaced)


def previous_run(root: Path) -> Path:
    finished = [entry for entry in entries(root) if (entry / PROVENANCE).is_file()]
    if not finished:
        raise InputError(
            f"{root} has no earlier results in {HISTORY}/: no run has changed its tables. "
            "Name two results folders."
        )
    return finished[-1]


def table_checksums(folder: Path) -> dict[str, str]:
    paths = {name: folder / table_name(name) for name in TABLES}
    return {name: file_digest(path) for name, path in paths.items() if path.is_file()}


def dated_folder(parent: Path) -> Path:
    """A name below `parent` that is not taken."""
    now = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    names = (now if number == 1 else f"{now}_{number}" for number in count(1))
    return next(parent / name for name in names if not (parent / name).exists())


def keep(root: Path, files: Sequence[Path]) -> Path:
    """The entry that holds the results in `root`: a copy of `files`, unless one has such tables."""
    tables, record = table_checksums(root), root / PROVENANCE
    for entry in reversed(entries(root)):
        stored = table_checksums(entry)
        if not record.is_file() and tables.items() <= stored.items():
            return entry  # what an unfinished run left of these results
        if tables == stored:
            _update_record(entry, record)
            break
    else:
        entry = _copy(root, files)
    write_text(entry / _REPLACED, f"{datetime.now(UTC).isoformat(timespec='microseconds')}\n")
    return entry


def _update_record(entry: Path, record: Path) -> None:
    """The same tables may have been made in several ways. Every record is kept."""
    stored = entry / PROVENANCE
    if stored.is_file() and file_digest(stored) != file_digest(record):
        shutil.copy2(stored, entry / f"provenance.{file_digest(stored)[:8]}.json")
    write_text(stored, record.read_text(encoding="utf-8", errors="replace"))


def _copy(root: Path, files: Sequence[Path]) -> Path:
    entry = dated_folder(root / HISTORY)
    partial = entry.with_name(f".{entry.name}{PARTIAL}")
    try:
        for path in files:
            copy = partial / path.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)
        partial.rename(entry)
    except OSError as error:
        shutil.rmtree(partial, ignore_errors=True)
        raise InputError(
            f"{entry}: the earlier results cannot be kept there ({error.strerror}), so they were "
            "left as they are. Check the permissions and the free disk space, then run again."
        ) from None
    return entry
