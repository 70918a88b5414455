"""The reader of lists of sample ids."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

from gridpool.errors import InputError, listing, require
from gridpool.files import tables
from gridpool.files.exports.names import control_named
from gridpool.files.source import Source, fold, folded, open_source
from gridpool.files.spellings import RARER_SAMPLE_HEADERS, SAMPLE_HEADERS, TUBE_HEADERS
from gridpool.files.tables import checked_name, is_total, row_error, series
from gridpool.files.workbooks import Line, fault_of

_USUAL_HEADERS, _RARER_HEADERS = folded(SAMPLE_HEADERS), folded(RARER_SAMPLE_HEADERS + TUBE_HEADERS)
#: What scanners and programs write where there is no id, as `fold` leaves it.
_PLACEHOLDER = re.compile(
    "(not?|bad)(read|tube|code|barcode|sample|scan|scanned|decode|decoded|data|id|found)[0-9]*"
    "|(empty|unread|unreadable|error|readerror|missing|unused|control|ctrl)(well|tube)?[0-9]*"
    "|none|null|nan|"
)
#: So many ids of one kind make a line of another kind look like a header or a note.
_FEWEST_ALIKE = 3


def read_samples(
    path: Path, column: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """The ids in a table's sample column, or in a plain list with one a line.

    `column` is the header of the ids, or their column's number from 1.
    """
    source = open_source(path, encoding, sheet)
    require(any(source.readings.values()), f"{path}: the file is empty. List one id a line.")
    number = int(column) if column and re.fullmatch("[1-9][0-9]?", column) else None
    found = None if number else _under_header(source, column)
    lines, place = found or _by_place(source, number)
    # A line such as ----- is no id, and nor is a closing Total.
    lines = [line for line in lines if any(fold(cell) or fault_of(cell) for cell in line[1])]
    lines = lines[:-1] if lines and is_total(lines[-1]) else lines
    require(lines, f"{path}: no samples below the header. List one a row.")
    ids = {row: checked_name(path, row, cells[place], "sample") for row, cells in lines}
    _check_all_are_samples(path, ids)

    first_row: dict[str, int] = {}
    for row, sample in ids.items():
        if first_row.setdefault(sample, row) != row:
            message = f"sample '{sample}' is also on row {first_row[sample]}. Give each its own id."
            raise row_error(path, row, message)
    return list(first_row)


def _under_header(source: Source, column: str | None) -> tuple[list[Line], int] | None:
    """The lines below the header of the ids, and the ids' place in them. None if there is none."""
    for headers in [folded([column])] if column else [_USUAL_HEADERS, _RARER_HEADERS]:
        if page := tables.find_page(source, partial(_has_any, headers)):
            break
    else:
        require(not column, f"{source.path}: no column is headed '{column}'. Check --column.")
        return None
    places = [at for at, cell in enumerate(page.header) if fold(cell) in headers]
    body, names = page.body(), {fold(page.header[at]): page.header[at] for at in places}
    # A title such as "Sample, run 12" would pass for the header, and the header for an id.
    known = headers if column else _USUAL_HEADERS | _RARER_HEADERS
    ids = (cells[places[0]] for _, cells in body[:1])
    choices = sorted({*names.values(), *(cell for cell in ids if fold(cell) in known)})
    message = f"{source.path}: the ids may be under {' or '.join(choices)}. Choose with --column."
    require(len(choices) == 1, message)
    tables.check_columns(page, body, places[:1])
    return body, places[0]


def _by_place(source: Source, number: int | None) -> tuple[list[Line], int]:
    """The lines of a list with no header, or of a table whose column is chosen by its number."""
    splits = [tables.only_sheet(source)] if source.text is None else source.readings.values()
    lines = max(splits, key=lambda lines: tables.fit(lines[len(lines) // 2 :]))
    filled = {at: cell for _, cells in reversed(lines) for at, cell in enumerate(cells) if cell}
    choices = listing(f"{at + 1} ('{filled[at][:20]}')" for at in sorted(filled))
    place = number - 1 if number else min(filled)
    require(
        place in filled and (number or len(filled) == 1),
        f"{source.path}: no column is headed sample, id or barcode. "
        f"Give the ids' header with --column, or their column's number: {choices}.",
    )
    lines = [(row, cells + [""] * (place + 1 - len(cells))) for row, cells in lines]
    for at, (_, cells) in enumerate(lines):
        if fold(cells[place]) in _USUAL_HEADERS | _RARER_HEADERS:
            return lines[at + 1 :], place
    first, *others = (cells[place] for _, cells in lines)
    if _is_unlike(first, others[len(others) // 4 :], at_top=True):
        raise row_error(
            source.path,
            lines[0][0],
            f"'{first}' is unlike the ids below it. If it is their header, add --column "
            f"'{first}'. If it is a sample or a title, put the header sample above the first id.",
        )
    return lines, place


def _has_any(headers: frozenset[str], cells: list[str]) -> bool:
    return not headers.isdisjoint(map(fold, cells))


def _is_unlike(name: str, others: list[str], at_top: bool = False) -> bool:
    """Whether it has words where they are codes. At the top, it must also be of their series."""
    ids = [other for other in others[-200:] if not _is_no_sample(other)]
    if len(ids) < _FEWEST_ALIKE or _is_no_sample(name):
        return False
    kinds = set(map(series, ids))
    is_word = "#" not in series(name) and all("#" in kind for kind in kinds)
    is_other_series = len(kinds) == 1 and series(name) not in kinds
    is_phrase = " " in name and not any(" " in kind for kind in kinds)
    return is_phrase or (at_top and (is_word or is_other_series))


def _is_no_sample(name: str) -> bool:
    """Whether it is a placeholder, a control, or the title of a [section]."""
    is_other = re.fullmatch(r"N/A|n/a|\[.*\]", name)
    return bool(_PLACEHOLDER.fullmatch(fold(name)) or control_named(name) or is_other)


def _check_all_are_samples(path: Path, ids: dict[int, str]) -> None:
    """Refuse what would take a sample's place in the pools, and be called positive or negative."""
    strays = {row: name for row, name in ids.items() if _is_no_sample(name)}
    # Ids such as NC0001 and NC0002 are no controls if most are of their series.
    kinds = Counter(series(name) for name in set(ids.values()))
    usual = {kind for kind, count in kinds.items() if count > max(_FEWEST_ALIKE, len(ids) / 4)}
    strays = {row: name for row, name in strays.items() if series(name) not in usual}
    *others, last = ids.values()
    if _is_unlike(last, others):
        strays[max(ids)] = last
    if strays:
        rows = listing((f"row {row} ('{name[:30]}')" for row, name in strays.items()), most=24)
        raise InputError(
            f"{path}: a placeholder, a control or a note is in the place of an id in {rows}. "
            "Give each tube its id, and remove the other rows. Controls need wells of their own."
        )
