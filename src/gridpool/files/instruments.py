"""An instrument's export as one table of readings, however its tables and columns are arranged.

Beside the cells of `COLUMNS`, a row may have "table" and "title", which tell the file's tables
apart, and "heading", which is N1 for a reading under `Ct N1`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from gridpool.errors import listing, warn
from gridpool.files import spellings
from gridpool.files.continued import filled_down, has_values_beside
from gridpool.files.designs.names import pattern
from gridpool.files.flags import FLAG_HEADERS, control_named
from gridpool.files.grids import starts_grid
from gridpool.files.source import Source, fold, folded
from gridpool.files.spellings import CT_HEADERS, POOL_NUMBER_HEADERS, RESULT_HEADERS, TARGET_HEADERS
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
from gridpool.files.unread import UnreadLines
from gridpool.files.values import (
    BinaryResult,
    is_negative,
    is_number,
    is_reading,
    outcome,
    reads_negative,
    to_number,
)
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
_INTERNAL_CONTROL = re.compile(spellings.INTERNAL_CONTROLS)
_RESULT_WORD = re.compile(r"^(result|call)[ _]+|[ _]+(result|call)$", re.IGNORECASE)
#: Beside a negative result, a Ct before this cycle contradicts it.
_LATEST_CT = 40
#: The columns that say which well or pool a row is of.
_NAMING = ("key", "pool", "well", "name", "plate", *(c for c in COLUMNS if c.startswith("as ")))
_WELL = re.compile(r"[A-P]?[ :_-]?[0-9]+", re.IGNORECASE)

Needed = Sequence[Collection[str]]


class _Part(NamedTuple):
    """One of the tables that a file has below each other."""

    title: str
    header: Line
    body: list[Line]
    #: The lines around it that are taken for titles and notes.
    skipped: list[Line]


def find_results(
    source: Source, columns: Columns, needed: Needed, control: str | None = None
) -> InputTable | None:
    """As `find_table`. Columns such as `Ct N1` and `Ct RP` give a row for each target.

    So does a column that is headed with the name of the `control`, or a usual internal control's.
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
    cells = [cell for _, cells in header_lines for cell in cells]
    named = {control: control} if control else _controls_among(cells)
    beside = _by_heading(source, columns, needed, _headings(header_lines) | named)
    if beside is None:
        return table
    target = _heading_of(table.headers["value"]) or table.headers["value"]
    own = [row.having(heading=target) for row in table.rows]
    others = [row for row in beside.rows if row["heading"].casefold() != target.casefold()]
    # A column for a control that was not run is empty throughout.
    filled, controls = {row["heading"] for row in others if row["value"]}, named.values()
    others = [
        row
        for row in others
        if control or row["heading"] in filled or row["heading"] not in controls
    ]
    return replace(table, rows=own + others, target=target)


def _controls_among(headers: list[str]) -> dict[str, str]:
    """Each header such as `IC` or `IC Result`, and the internal control that it names."""
    names = {header: _RESULT_WORD.sub("", header) for header in headers}
    return {header: name for header, name in names.items() if _names_a_control(name)}


def _names_a_control(header: str) -> bool:
    return bool(_INTERNAL_CONTROL.fullmatch(fold(header)))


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
    parts = list(_parts(page, columns))
    tables: list[InputTable] = []
    rows, unread = [], _other_sections(page, columns, needed, parts)
    for title, header, body, skipped in parts:
        if not _has_columns(header[1], columns, needed):
            unread.append(header[0])
            continue
        header = _over_the_values(header, body, columns)
        outside = UnreadLines(page.path, header[1], body, places_of(header[1], columns))
        outside.warn_of_rows(skipped)
        if not tables:
            outside.warn_of_parts(_other_parts(source, page))
        tables.append(table_under(page, header, body, columns))
        _warn_of_contrary_columns(tables[-1], header[1], body, columns)
        if page.separator:
            _warn_of_uneven_rows(tables[-1], body)
        labels = [cell or f"column {at + 1}" for at, cell in enumerate(header[1])]
        own: dict[str, str | None] = {"table": f"table {len(tables)}", "title": title}
        for row, (_, cells) in zip(tables[-1].rows, body, strict=True):
            line = dict(zip(labels, cells + [""] * len(labels), strict=False))
            rows.append(InputRow(row.number, row.cells | own, line))
    return replace(tables[0], rows=rows, unread=unread)


def _other_parts(source: Source, page: HeadedLines) -> dict[str, list[Line]]:
    """The sections and sheets that do not repeat the header. Those that do are dealt with."""
    header = page.lines[page.at][1]
    sheets = {f"the sheet {name}": source.readings[name] for name in page.other_sheets}
    parts = page.later_sections() | sheets
    return {name: part for name, part in parts.items() if all(row[1] != header for row in part)}


def _has_columns(header: list[str], columns: Columns, needed: Needed) -> bool:
    places = places_of(header, columns)
    return all(places.keys() & group for group in needed)


def _other_sections(
    page: HeadedLines, columns: Columns, needed: Needed, parts: list[_Part]
) -> list[int]:
    """The rows at which further [Sections] start with these columns, under another header."""
    read = {part.header[0] for part in parts}
    return [
        number
        for (_, above), (number, cells) in pairwise(page.lines)
        if SECTION.fullmatch(above[0])
        and number not in read
        and _has_columns(cells, columns, needed)
    ]


def _over_the_values(header: Line, body: list[Line], columns: Columns) -> Line:
    """The header, in which a Ct that heads a column of signs is moved over the values beside it."""
    number, cells = header
    places = places_of(cells, columns)
    moved = [*cells, ""]
    for at, cell in enumerate(cells):
        is_read = at in places["value"]
        if (is_read or _heading_of(cell)) and has_values_beside(cells, body, at):
            is_free = is_read and "sign" not in places
            moved[at : at + 2] = "Sign" if is_free else f"Sign {at + 1}", cell
    return number, moved if moved[-1] else moved[:-1]


def _warn_of_uneven_rows(table: InputTable, body: list[Line]) -> None:
    """In a line that lost or gained a cell, a blank or a 0 may be in the reading's place."""
    widths = Counter(len(cells) for _, cells in body)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    uneven = [
        str(row.number)
        for row, (_, cells) in zip(table.rows, body, strict=True)
        if len(cells) != usual and row.cells["value"] is not None and reads_negative(row["value"])
    ]
    if uneven:
        warn(
            f"{table.path}: row {listing(uneven)} reads as negative, but has more or fewer cells "
            "than the other rows. Check that its values are under the right headers."
        )


def _warn_of_contrary_columns(
    table: InputTable, header: list[str], body: list[Line], columns: Columns
) -> None:
    """Of columns such as Ct and Cp, or Result and Result 2, one is read. Name any other that is
    positive where that one is negative."""
    read = table.headers["value"]
    is_binary = fold(RESULT_HEADERS[0]) in folded(columns["value"])
    rivals = folded(columns["value"]) - folded(FLAG_HEADERS)

    def is_positive(under: str, text: str) -> bool:
        if not is_binary:
            return fold(under) in rivals and to_number(text) > 0
        if fold(under) in folded(CT_HEADERS) or _heading_of(under):
            return 0 < to_number(text) < _LATEST_CT and not _names_a_control(_heading_of(under))
        is_rival = fold(under) in rivals or fold(under).startswith(fold(read))
        return is_rival and outcome(text) is BinaryResult.POSITIVE

    negatives = [
        (row, cells)
        for row, (_, cells) in zip(table.rows, body, strict=True)
        if reads_negative(row["value"]) and not _names_a_control(row["target"])
    ]
    for at, under in enumerate(header):
        for row, cells in negatives if fold(under) != fold(read) else ():
            if at < len(cells) and cells[at] and is_positive(under, cells[at]):
                warn(
                    f"{table.path}, row {row.number}: negative under '{read}', which is read, but "
                    f"{cells[at]} under '{under}'. Choose with --column."
                )
                break


def _parts(page: HeadedLines, columns: Columns) -> Iterator[_Part]:
    first = header = page.lines[page.at]
    value_at = places_of(first[1], columns)["value"][0]
    above, skipped = page.lines[: page.at], page.titles()
    body: list[Line] = []
    for line in [*_lines_below(page), None]:
        if line and line[1] != header[1] and not _is_header(line[1], first[1], value_at):
            body.append(line)
            continue
        body = _filled_down(header[1], body, columns)
        end = _start_of_notes(header, body, columns)
        yield _Part(_title(above), header, body[:end], skipped + body[end:])
        above, header, body, skipped = body[end:], line or header, [], []


def _filled_down(header: list[str], body: list[Line], columns: Columns) -> list[Line]:
    places = {column: at[0] for column, at in places_of(header, columns).items()}
    naming = {places[column] for column in _NAMING if column in places}
    targets = [places[column] for column in ("target", "dye") if column in places]
    if not targets:
        # Any column of words may hold the targets, whatever its header.
        unknown = (at for at in range(len(header)) if at not in places.values())
        targets = [at for at in unknown if _holds_words(body, at)]
    readings = {places[column] for column in ("value", "ct") if column in places}
    unheaded = {at for at, cell in enumerate(header) if not cell or _heading_of(cell)}
    return filled_down(body, naming, targets, own={*targets, *readings, *unheaded, len(header)})


def _holds_words(body: list[Line], at: int) -> bool:
    words = sum(at < len(cells) and not is_reading(cells[at]) for _, cells in body)
    return words > len(body) / 2


def _lines_below(page: HeadedLines) -> list[Line]:
    """The header's own section, and any later [Section] that has the same header."""
    lines, header = page.body(page.at), page.lines[page.at][1]
    for at in range(page.at + len(lines) + 2, len(page.lines)):
        if page.lines[at][1] == header and SECTION.fullmatch(page.lines[at - 1][1][0]):
            lines += [page.lines[at - 1], page.lines[at], *page.body(at)]
    return lines


def _is_header(cells: list[str], first: list[str], value_at: int) -> bool:
    """Whether the line has no reading, and at least half the words of the first header."""
    for at, cell in enumerate(cells):
        # Pos is a result, but also heads the wells.
        if cell and is_reading(cell) and (at == value_at or [cell] != first[at : at + 1]):
            return False
    words = folded(first) - {""}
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
        if any(control_named(text) for text in cells if not (is_number(text) or is_negative(text))):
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
