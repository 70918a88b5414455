"""The copies of a study's data files that its results folder keeps, so that it can be run again.

A copy is filed under its checksum. So the entries of the history share the copies, and a later run
never replaces one.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from gridpool.errors import InputError, require
from gridpool.files.atomic import atomic
from gridpool.files.digests import file_digest
from gridpool.results.folder import HISTORY, INPUTS, PROVENANCE, SET_ASIDE
from gridpool.results.provenance import read_provenance

#: Of all the data files of one study together.
MOST_MB = 100
_CHECKSUM_DIGITS = 16


def place_of(name: str, checksum: str) -> str:
    """Where the copy of a file lies within the results folder.

    >>> place_of("../data/ct.csv", "0123456789abcdef0123")
    'inputs/0123456789abcdef/ct.csv'
    """
    return f"{INPUTS}/{checksum[:_CHECKSUM_DIGITS]}/{Path(name).name}"


def too_large(files: Mapping[str, Path]) -> list[str]:
    """The names of the files that are left out. The smallest are the first to be kept."""
    sizes = {name: path.stat().st_size for name, path in files.items()}
    left_out, total = [], 0
    for name in sorted(sizes, key=lambda name: (sizes[name], name)):
        total += sizes[name]
        if total > MOST_MB * 10**6:
            left_out.append(name)
    return left_out


def keep_copy(root: Path, name: str, source: Path, checksum: str) -> str:
    """Copy a file into the results folder, unless it is there already, and return its place."""
    place = place_of(name, checksum)
    copy = root / place
    if not (copy.is_file() and file_digest(copy) == checksum):
        with atomic(copy) as file:
            file.write(source.read_bytes())
        require(
            file_digest(copy) == checksum,
            f"{source} changed during the run. Run again to use its new content.",
        )
    return place


def unneeded_copies(root: Path, with_history: bool) -> list[Path]:
    """Those that no record in the folder lists, or would list once the history is deleted."""
    needed = {root / place for place in _listed_places(root, with_history)}
    return [path for path in root.glob(f"{INPUTS}/*/*") if path not in needed]


def _listed_places(root: Path, only_present: bool) -> Iterator[str]:
    records = list(root.glob(PROVENANCE))
    for earlier in () if only_present else (HISTORY, SET_ASIDE):
        records += root.glob(f"{earlier}/*/{Path(PROVENANCE).stem}*.json")
    for path in records:
        with suppress(InputError):
            yield from read_provenance(path).get("data_copies", {}).values()
