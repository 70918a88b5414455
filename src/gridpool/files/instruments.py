"""An instrument's export as one table of readings, however its tables and columns are arranged.

Beside the cells of `COLUMNS`, a row may have "table" and "title", which tell the file's tables
apart, and "heading", which is N1 for a reading under `Ct N1`.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gridpool.files import spellings
from gridpool.files.designs.names import pattern
from gridpool.files.flags import FLAG_HEADERS, control_named
from gridpool.files.grids import starts_grid
from gridpool.files.source import Source, fold, folded
from gridpool.files.spellings import CT_HEADERS, POOL_NUMBER_HEADERS, TARGET_HEADERS
from gridpool.files.tables import (
    SECTION,
    Columns,
    HeadedLines,
    InputRow,
    InputTable,
    find_page,
    places_of,
    table_under,
)
from gridpool.files.values import is_reading
from gridpool.files.workbooks import Line

#: Other headers of a sample's id. Each is a column of its own.
ID_HEADERS = (*spellings.SAMPLE_HEADERS, *spellings.RARER_SAMPLE_HEADERS)
COLUMNS: Columns = {
    "pool": spellings.POOL_HEADERS,
    "well": spellings.WELL_HEADERS,
    "name": spellings.NAME_HEADERS,
    "plate": spellings.PLATE_HEADERS,
    "replicate": spellings.REPLICATE_HEADERS,
    "target": TARGET_HEADERS,
    "dye": spellings.DYE_HEADERS,
    **{header: (header,) for header in FLAG_HEADERS},
    **{f"as {header}": (header,) for header in (*POOL_NUMBER_HEADERS, *ID_HEADERS)},
}
NOT_A_CT = re.compile(spellings.NOT_A_CT, re.IGNORECASE)

_MAX_TITLES = 200
_CT_WORD = f"(?:{'|'.join(spellings.CT_WORDS)})"
_CT_OF_TARGET = re.compile(
    rf"{_CT_WORD}(?:[ _(\[.-]+|(?=\d$))(.+?)[)\]]?|(.+?)[ _(-]+{_CT_WORD}\)?", re.IGNORECASE
)
_WELL = re.compile(r"[A-P]?[ :_-]?[0-9]+", re.IGNORECASE)

Needed = Sequence[Collection[str]]


class _Part(NamedTuple):
    """One of the tables that a file has below each other."""

    title: str
    header: Line
    body: list[Line]


def find_results(
    source: Source, columns: Columns, needed: Needed, control: str | None = None
) -> InputTable | None:
    """As `find_table`. Columns such as `Ct N1` and `Ct RP` give a row for each target.

    So does a column that is headed with the name of the `control`.
    """
    table = _find(source, columns, needed)
    if table is None:
        if columns["value"] != CT_HEADERS:
            return None
        lines = [line for lines in source.readings.values() for line in _possible_headers(lines)]
        return _by_heading(source, columns, needed, _headings(lines))
    if table.headers.keys() & {"target", "dye"} or "ct" in columns:
        return table

    # The values are in one column, and their internal control may be beside it.
    at = table.titles
    header_lines = [lines[at] for lines in source.readings.values() if at < len(lines)]
    named = {control: control} if control else {}
    beside = _by_heading(source, columns, needed, _headings(header_lines) | named)
    if beside is None:
        return table
    target = _heading_of(table.headers["value"]) or table.headers["value"]
    own = [row.having(heading=target) for row in table.rows]
    others = [row for row in beside.rows if row["heading"].casefold() != target.casefold()]
    return replace(table, rows=own + others, target=target)


def _possible_headers(lines: list[Line]) -> list[Line]:
    """The first lines, and any later one that has no number."""
    later = lines[_MAX_TITLES:]
    wordy = [line for line in later if not any(cell[:1].isdigit() for cell in line[1])]
    return lines[:_MAX_TITLES] + wordy


def _heading_of(header: str) -> str:
    """What a header adds to Ct, which is a target, a dye or a unit.

    >>> [_heading_of(cell) for cell in ("Ct (N1)", "RP_Cq", "Ct Mean", "No Ct")]
    ['N1', 'RP', '', '']
    """
    match = len(header) < 40 and _CT_OF_TARGET.fullmatch(header)
    if not match or is_reading(header) or fold(header) in folded(CT_HEADERS):
        return ""
    if NOT_A_CT.search(header.replace("_", " ")) or re.search("[,;|\t]", header):
        return ""
    return match[1] or match[2]


def _headings(lines: list[Line]) -> dict[str, str]:
    """Each cell that could head a target's Ct, and what it adds to Ct."""
    cells = {fold(cell): cell for _, cells in lines for cell in cells if _heading_of(cell)}
    return {cell: _heading_of(cell) for cell in cells.values()}


def _by_heading(
    source: Source, columns: Columns, needed: Needed, headings: dict[str, str]
) -> InputTable | None:
    """One table of the columns under these headers. `Target FAM` goes with `Ct FAM`."""
    tables, rows = [], []
    for header, heading in headings.items():
        targets = (*(f"{word} {heading}" for word in TARGET_HEADERS), *TARGET_HEADERS)
        if table := _find(source, {**columns, "value": (header,), "target": targets}, needed):
            tables.append(table)
            rows += [row.having(heading=heading) for row in table.rows]
    if not tables:
        return None
    unread = set.intersection(*(set(table.unread) for table in tables))
    return replace(tables[0], rows=rows, unread=sorted(unread))


def _find(source: Source, columns: Columns, needed: Needed) -> InputTable | None:
    """The rows of every table with these columns, without the notes around the tables."""
    page = find_page(source, columns, needed)
    if page is None or starts_grid(page.lines, page.at):
        return None
    tables, rows, unread = [], [], []
    for title, header, body in _parts(page, columns):
        places = places_of(header[1], columns)
        if not all(places.keys() & group for group in needed):
            unread.append(header[0])
            continue
        tables.append(table_under(page, header, body, columns))
        labels = [cell or f"column {at + 1}" for at, cell in enumerate(header[1])]
        own: dict[str, str | None] = {"table": f"table {len(tables)}", "title": title}
        for row, (_, cells) in zip(tables[-1].rows, body, strict=True):
            line = dict(zip(labels, cells + [""] * len(labels), strict=False))
            rows.append(InputRow(row.number, row.cells | own, line))
    return replace(tables[0], rows=rows, unread=unread)


def _parts(page: HeadedLines, columns: Columns) -> Iterator[_Part]:
    header = page.lines[page.at]
    words = folded(header[1]) - {""}
    above = page.lines[: page.at]
    body: list[Line] = []
    for line in _lines_below(page):
        if line[1] == header[1] or _is_header(line[1], words):
            end = _start_of_notes(header, body, columns)
            yield _Part(_title(above), header, body[:end])
            above, header, body = body[end:], line, []
        else:
            body.append(line)
    yield _Part(_title(above), header, body[: _start_of_notes(header, body, columns)])


def _lines_below(page: HeadedLines) -> list[Line]:
    """The header's own section, and any later [Section] that has the same header."""
    lines, header = page.body(page.at), page.lines[page.at][1]
    for at in range(page.at + len(lines) + 2, len(page.lines)):
        if page.lines[at][1] == header and SECTION.fullmatch(page.lines[at - 1][1][0]):
            lines += [page.lines[at - 1], page.lines[at], *page.body(at)]
    return lines


def _is_header(cells: list[str], words: frozenset[str]) -> bool:
    """Whether the line has no reading, and at least half the words of the first header."""
    if any(cell and is_reading(cell) for cell in cells):
        return False
    return len(words & folded(cells)) >= len(words) / 2


def _title(above: list[Line]) -> str:
    return " ".join(filter(None, above[-1][1])) if above else ""


def _start_of_notes(header: Line, body: list[Line], columns: Columns) -> int:
    """The index from which the lines are a footer, or the title of the next table."""
    places = {column: at[0] for column, at in places_of(header[1], columns).items()}

    def cell(index: int, column: str) -> str:
        cells, at = body[index][1], places.get(column)
        return cells[at] if at is not None and at < len(cells) else ""

    def has_reading(index: int) -> bool:
        return bool(cell(index, "value")) and is_reading(cell(index, "value"))

    def first_cell(index: int) -> str:
        return next(filter(None, body[index][1]))

    indices = range(len(body))
    has_wells = sum(bool(_WELL.match(cell(index, "well"))) for index in indices) > len(body) / 2
    usual = {pattern(first_cell(index)) for index in indices if index == 0 or has_reading(index)}
    start = len(body)
    for index in reversed(indices[1:]):
        number, cells = body[index]
        if any(control_named(text) for text in cells if text and not is_reading(text)):
            break
        if has_wells:
            well = cell(index, "well")
            if _WELL.match(well) or (has_reading(index) and (not well or cell(index, "pool"))):
                break
            start = index
            continue
        if has_reading(index) or pattern(first_cell(index)) in usual:
            break
        is_set_apart = number > body[index - 1][0] + 1 or SECTION.fullmatch(cells[0])
        if is_set_apart or len(cells) <= places.get("value", 0):
            start = index
    return start
