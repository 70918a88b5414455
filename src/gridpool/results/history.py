"""What a results folder keeps besides its present results: earlier ones, and copies of its inputs.

Each file there is filed under its checksum. So the entries of the history share them, and a later
run never replaces one.
"""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from gridpool.errors import InputError, require
from gridpool.files.atomic import PARTIAL, copy, remove_folder, write_bytes, write_text
from gridpool.files.digests import checksum_of, file_digest, files_below
from gridpool.results.folder import (
    HISTORY,
    INPUTS,
    PROVENANCE,
    SET_ASIDE,
    TABLES,
    Provenance,
    read_provenance,
    table_name,
)

#: In each entry: the last time that its results were replaced.
_REPLACED = "replaced.txt"


def entries(root: Path) -> list[Path]:
    """From the one replaced first to the one replaced last."""

    def replaced(entry: Path) -> tuple[str, str]:
        note = entry / _REPLACED
        return note.read_text() if note.is_file() else "", entry.name

    return sorted((tables.parent for tables in root.glob(f"{HISTORY}/[!.]*/tables")), key=replaced)


def previous_run(root: Path) -> Path:
    """The last finished results with other tables, or else the last of all."""
    finished = [entry for entry in entries(root) if _is_whole(entry)]
    if not finished:
        raise InputError(
            f"{root} has no earlier results in {HISTORY}/: no run has changed its tables. "
            "Name two results folders."
        )
    present = table_checksums(root)
    return next((e for e in reversed(finished) if table_checksums(e) != present), finished[-1])


def _is_whole(folder: Path) -> bool:
    """Whether it has a provenance record, and all the tables that this lists."""
    try:
        listed = read_provenance(folder / PROVENANCE).get("tables", ["rates"])
    except InputError:
        return False
    return set(listed) <= set(table_checksums(folder))


def table_checksums(folder: Path) -> dict[str, str]:
    paths = {name: folder / table_name(name) for name in TABLES}
    return {name: file_digest(path) for name, path in paths.items() if path.is_file()}


def dated_folder(parent: Path) -> Path:
    """A name below `parent` that is not taken."""
    now = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    names = (now if number == 1 else f"{now}_{number}" for number in count(1))
    return next(parent / name for name in names if not (parent / name).exists())


def keep(root: Path, files: Sequence[Path]) -> Path | None:
    """Copy the files into the history, and return the entry. Equal tables share an entry.

    Every entry has its provenance. So what an unfinished run has left gets none of its own, and
    the result is None unless an entry has those tables already.
    """
    tables, is_finished = table_checksums(root), _is_whole(root)

    def has_these_tables(entry: Path) -> bool:
        stored = table_checksums(entry)
        # An unfinished run may have left only some of them.
        return tables == stored if is_finished else tables.items() <= stored.items()

    entry = next(filter(has_these_tables, reversed(entries(root))), None)
    if not (entry or is_finished):
        return None
    try:
        if entry:
            _add(root, files, entry)
        else:
            entry = _new_entry(root, files)
    except OSError as error:
        raise InputError(
            f"{root / HISTORY}: the earlier results cannot be kept there ({error.strerror}), "
            "so they were left as they are. Check the permissions and the free disk space, then "
            "run again."
        ) from None
    write_text(entry / _REPLACED, f"{datetime.now(UTC).isoformat(timespec='microseconds')}\n")
    return entry


def _add(root: Path, files: Sequence[Path], entry: Path) -> None:
    """The same tables may have been made, or drawn, in several ways. Every version is kept."""
    for path in files:
        kept = entry / path.relative_to(root)
        if kept.is_file():
            if (checksum := file_digest(kept)) == file_digest(path):
                continue
            copy(kept, kept.with_stem(f"{kept.stem}.{checksum[:8]}"))
        copy(path, kept)


def _new_entry(root: Path, files: Sequence[Path]) -> Path:
    entry = dated_folder(root / HISTORY)
    partial = entry.with_name(f".{entry.name}{PARTIAL}")
    try:
        _add(root, files, partial)
        return partial.rename(entry)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def drop_if_needless(root: Path, entry: Path) -> bool:
    """Delete an entry if every one of its files is in `root` too, byte for byte."""
    for kept in entry.rglob("*"):
        if kept.is_file() and kept.name != _REPLACED:
            present = root / kept.relative_to(entry)
            if not (present.is_file() and file_digest(present) == file_digest(kept)):
                return False
    remove_folder(entry)
    with suppress(OSError):
        entry.parent.rmdir()
    return True


def set_aside(root: Path, paths: Sequence[Path], folder: Path | None = None) -> Path | None:
    """Move files that cannot be trusted out of the way, and return the folder that they went to."""
    if not paths:
        return None
    folder = folder or dated_folder(root / SET_ASIDE)
    for path in paths:
        place = folder / path.relative_to(root)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
    return folder


#: Of all the copies of one study's data files together.
MOST_MB = 100
_CHECKSUM_DIGITS = 16


def place_of(name: str, checksum: str) -> str:
    """Where a file lies within the results folder.

    >>> place_of("data/ct.csv", "0123456789abcdef0123")
    'inputs/0123456789abcdef/ct.csv'
    """
    return f"{INPUTS}/{checksum[:_CHECKSUM_DIGITS]}/{Path(name).name}"


def too_large(places: Mapping[str, Path]) -> list[str]:
    """The names of the files that get no copy. The smallest are the first to be kept."""
    sizes = {name: sum(p.stat().st_size for p in files_below(at)) for name, at in places.items()}
    left_out, total = [], 0
    for name in sorted(sizes, key=lambda name: (sizes[name], name)):
        total += sizes[name]
        if total > MOST_MB * 10**6:
            left_out.append(name)
    return left_out


def copy_all(source: Path, copy: Path) -> None:
    """Of a file, or of the files in a folder."""
    for path in files_below(source):
        write_bytes(copy / path.relative_to(source), path.read_bytes())


def keep_copy(root: Path, name: str, source: Path, checksum: str) -> str:
    """Copy a file into the results folder, unless it is there already, and return its place."""
    place = place_of(name, checksum)
    copy = root / place
    if not (copy.exists() and checksum_of(copy) == checksum):
        copy_all(source, copy)
        require(
            checksum_of(copy) == checksum,
            f"{source} changed during the run. Run again to use its new content.",
        )
    return place


def unneeded_copies(root: Path, with_history: bool) -> list[Path]:
    """Those that no record in the folder lists, or would list once the history is deleted."""
    needed = {
        root / place
        for record in records_in(root, only_present=with_history)
        for kind in ("data_copies", "data_extracts")
        for place in record.get(kind, {}).values()
    }
    unneeded = set(root.glob(f"{INPUTS}/*/*")) - needed
    return [path for place in unneeded for path in files_below(place)]


def records_in(root: Path, only_present: bool = False) -> Iterator[Provenance]:
    """Of the present results, of the history and of what was set aside."""
    records = list(root.glob(PROVENANCE))
    for earlier in () if only_present else (HISTORY, SET_ASIDE):
        records += root.glob(f"{earlier}/*/{Path(PROVENANCE).stem}*.json")
    for path in records:
        with suppress(InputError):
            yield read_provenance(path)
