"""What a results folder keeps of the user's files, so that its study can be run again.

Each file there is filed under its checksum. So the entries of the history share them, and a later
run never replaces one.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, require
from gridpool.files.atomic import atomic
from gridpool.files.digests import checksum_of, files_below
from gridpool.results.folder import HISTORY, INPUTS, PROVENANCE, SET_ASIDE
from gridpool.results.provenance import Provenance, read_provenance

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
        with atomic(copy / path.relative_to(source)) as file:
            file.write(path.read_bytes())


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


def is_private(record: Mapping[str, Any]) -> bool:
    """Whether the results with this provenance, or this recipe, may hold a user's rows or paths."""
    if "code_checksums" in record:
        return bool(record.get("sources") or record.get("data_copies"))
    # Up to format 5, data files were copied, quoted in logs and named by their paths.
    return bool(record.get("data")) or any(name[0] in "/~" for name in record.get("code", ()))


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
