"""The files of a layout and its map. Old ones are kept, as plates may come from them."""

import tempfile
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from gridpool.errors import InputError
from gridpool.files.atomic import atomic
from gridpool.files.export import write_table
from gridpool.files.source import open_source

#: A map is drawn for up to this many plates.
MOST_PLATES = 30


def map_of(layout: Path) -> Path:
    return layout.with_suffix(".map.pdf")


def save_layout(
    path: Path, rows: Sequence[dict[str, Any]], plate_size: int | None, say: Callable[[str], None]
) -> None:
    """With a map, if there is a `plate_size`. `say` is told of each file that is renamed."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written, as it is a folder. Name a file after -o.")
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, f"layout{path.suffix}")
        drafts = {path: draft}
        write_table(draft, rows)
        if plate_size:
            from gridpool.lab.plate_map import write_map  # Matplotlib is slow to import

            drafts[map_of(path)] = map_of(draft)
            write_map(map_of(draft), rows, plate_size, path.name)

        outdated = [old for old, new in drafts.items() if _differs(old, new)]
        # The old map goes with its layout, even if no new one is drawn.
        if outdated == [path] and map_of(path).is_file() and not plate_size:
            outdated.append(map_of(path))
        _keep(path, outdated, say)
        for final, new in drafts.items():
            with atomic(final) as file:
                file.write(new.read_bytes())


def _differs(old: Path, new: Path) -> bool:
    try:
        if not old.is_file() or old.read_bytes() == new.read_bytes():
            return False
        # A workbook records when it was saved.
        return (
            new.suffix.casefold() != ".xlsx" or open_source(old).sheets != open_source(new).sheets
        )
    except (OSError, InputError):
        return True


def _keep(layout: Path, outdated: list[Path], say: Callable[[str], None]) -> None:
    """Rename l.csv to l.old-1.csv and its map to l.old-1.map.pdf, or take the next free number."""
    if not outdated:
        return
    names = (layout.with_name(f"{layout.stem}.old-{n}{layout.suffix or '.csv'}") for n in count(1))
    kept = next(name for name in names if not (name.exists() or map_of(name).exists()))
    for old in outdated:
        kind, new_name = ("layout", kept) if old == layout else ("map", map_of(kept))
        try:
            old.rename(new_name)
        except OSError as error:
            raise InputError(
                f"{old}: holds a different {kind}, and cannot be renamed to keep it "
                f"({error.strerror}). Choose another name after -o."
            ) from None
        say(f"{old} held a different {kind}, which is kept as {new_name}.")
