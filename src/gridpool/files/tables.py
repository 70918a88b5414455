"""The one reader of users' tables: CSV, TSV, workbooks and instrument exports.

It finds the header by the column names that the caller knows, wherever that row is.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from pathlib import Path

from gridpool.errors import InputError, listing, warn
from gridpool.files.sheet_cells import SheetCell, column_letters, fault_of
from gridpool.files.source import Source, choose_sheet, fold
from gridpool.files.unread import UnreadLines
from gridpool.files.workbooks import Line

SECTION = re.compile(r"\[.*\]")
CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\ufffe\uffff]")

#: What the caller calls each column, and the headers that it may have, the preferred one first.
Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class InputRow:
    """One row of a user's table, with its number in the file."""

    number: int
    #: By the caller's column names. None where the line ends before the column.
    cells: dict[str, str | None]
    #: The whole line by its headers, for the rows of a table of readings.
    line: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column) or ""

    def having(self, **cells: str) -> "InputRow":
        return replace(self, cells=self.cells | cells)


@dataclass(frozen=True)
class InputTable:
    """The rows of a user's table, in the columns that the caller asked for."""

    path: Path
    #: The header of each column that was found, as written.
    headers: dict[str, str]
    rows: list[InputRow]
    #: How many lines above the header were passed over.
    titles: int = 0
    #: Whether it is a sheet of a workbook, and not text.
    sheet: bool = False
    #: The workbook's other sheets that hold anything.
    other_sheets: Sequence[str] = ()
    #: The target that the user chose by naming its column.
    target: str | None = None
    #: The rows at which further tables start that were not read.
    unread: Sequence[int] = ()

    def error(self, row: InputRow, message: str) -> InputError:
        return InputError(f"{self.path}, row {row.number}: {message}")


def identifier(table: InputTable, row: InputRow, column: str) -> str:
    """The id in a cell, which must be fit to name a sample or a pool."""
    check_name(table.path, row.number, row.cells.get(column))
    text = row[column]
    if not text:
        raise table.error(row, f"no {column} is given. Fill it in, or remove the row.")
    if CONTROL_CHARACTER.search(text):
        raise table.error(
            row, f"the {column} holds a tab, line break or stray quote. Remove it from the cell."
        )
    return str(text)


def check_name(path: Path, row: int, cell: str | None) -> None:
    """Refuse a name that is a sheet's error or date, and warn of one that it shows otherwise."""
    if fault := fault_of(cell):
        raise InputError(f"{path}, row {row}: {fault}")
    if isinstance(cell, SheetCell) and cell.number_format:
        raise InputError(f"{path}, row {row}: '{cell}' has a number format. Save it as CSV.")


def read_table(
    source: Source,
    columns: Columns,
    needed: Sequence[Collection[str]],
    *,
    bare: str | None = None,
) -> InputTable:
    """The rows below the first header that has a column from each group in `needed`.

    A file with one column and no header is read as the column `bare`, if that is given.
    """
    if table := find_table(source, columns, needed):
        return table
    readings = {"": source.only_sheet()} if bare and source.sheets else source.readings
    return _bare_list(source.path, readings, bare, wanted_headers(columns, needed))


@dataclass(frozen=True)
class _Header:
    """A line that has the wanted columns."""

    #: Its index among the lines, and the indices of each column among its cells.
    at: int
    places: dict[str, list[int]]
    #: False if it could be a setting, such as `Method,Ct`.
    certain: bool


@dataclass(frozen=True)
class HeadedLines:
    """The sheet, or the text as split at one separator, in which a header was found."""

    path: Path
    lines: list[Line]
    #: The header's index among the lines.
    at: int
    #: None for a sheet.
    separator: str | None
    other_sheets: Sequence[str] = ()

    def titles(self) -> list[Line]:
        """The lines above the header. In a file of [Sections], those of its own section."""
        return _to_next_section(reversed(self.lines[: self.at]))[::-1]

    def body(self, at: int) -> list[Line]:
        """The lines below this one. In a file of [Sections], they end with their section."""
        below = self.lines[at + 1 :]
        return _to_next_section(below) if any(map(_starts_section, self.lines[:at])) else below

    def later_sections(self) -> dict[str, list[Line]]:
        """The lines of each [Section] after the header's own, by what messages call it."""
        rest = self.lines[self.at + 1 + len(self.body(self.at)) :]
        return {
            f"{line[1][0]} from row {line[0]}": _to_next_section(islice(rest, at + 1, None))
            for at, line in enumerate(rest)
            if _starts_section(line)
        }


def _starts_section(line: Line) -> bool:
    return bool(SECTION.fullmatch(line[1][0]))


def _to_next_section(lines: Iterable[Line]) -> list[Line]:
    return list(takewhile(lambda line: not _starts_section(line), lines))


def find_table(
    source: Source, columns: Columns, needed: Sequence[Collection[str]]
) -> InputTable | None:
    """As `read_table`, but None if no row is such a header."""
    page = find_page(source, columns, needed)
    if page is None:
        return None
    header, body = page.lines[page.at], page.body(page.at)
    unread = UnreadLines(page.path, header[1], body, places_of(header[1], columns))
    unread.warn_of_rows(page.titles())
    unread.warn_of_parts(page.later_sections())
    return table_under(page, header, body, columns)


def find_page(
    source: Source, columns: Columns, needed: Sequence[Collection[str]]
) -> HeadedLines | None:
    path, readings = source.path, source.readings
    headers = {key: _find_header(lines, columns, needed) for key, lines in readings.items()}
    found = {key: header for key, header in headers.items() if header}
    if not found:
        return None
    if source.text is not None:
        separator = max(found, key=lambda s: len(readings[s][found[s].at][1]))
        return HeadedLines(path, readings[separator], found[separator].at, separator)

    sheets = [
        name for name in found if found[name].certain or _numbers(readings[name], found[name])
    ]
    sheets = sheets or list(found)
    contents = [[cells for _, cells in readings[name][found[name].at :]] for name in sheets]
    if len(sheets) > 1 and all(content == contents[0] for content in contents):
        warn(
            f"{path}: the sheets {', '.join(sheets)} hold the same table, so --sheet is not needed."
        )
        sheets = sheets[:1]
    sheet = choose_sheet(sheets, path)
    others = [name for name in readings if name != sheet]
    return HeadedLines(path, readings[sheet], found[sheet].at, None, others)


def _find_header(
    lines: list[Line], columns: Columns, needed: Sequence[Collection[str]]
) -> _Header | None:
    """The first line that is certainly a header, or else the one with most numbers below it."""
    names = {fold(header) for headers in columns.values() for header in headers}
    digit_first = any(name[:1].isdigit() for name in names)
    possible: dict[tuple[str, ...], _Header] = {}
    for at, (_, cells) in enumerate(lines):
        if len(cells) < len(needed):
            continue
        # Most lines hold numbers only, and are passed over at little cost.
        words = (cell for cell in cells if cell and (digit_first or not cell[0].isdigit()))
        if not any(fold(word) in names for word in words):
            continue
        places = places_of(cells, columns)
        if all(places.keys() & group for group in needed):
            if places.keys() != {"value"} or not any(cells[: places["value"][0]]):
                return _Header(at, places, certain=True)
            possible.setdefault(tuple(cells), _Header(at, places, certain=False))
    return max(possible.values(), key=lambda header: _numbers(lines, header), default=None)


def _numbers(lines: list[Line], header: _Header) -> int:
    """How many values below the header start with a digit, until the word is met again."""
    column, own = header.places["value"][0], lines[header.at][1]
    count = 0
    for _, cells in lines[header.at + 1 :]:
        if cells != own and fold(own[column]) in map(fold, cells):
            break
        count += column < len(cells) and cells[column][:1].isdigit()
    return count


def places_of(header: list[str], columns: Columns) -> dict[str, list[int]]:
    """The indices of each column that the header has."""
    folded = [fold(cell) for cell in header]
    places = {}
    for column, headers in columns.items():
        if name := next((name for name in map(fold, headers) if name in folded), None):
            places[column] = [i for i, cell in enumerate(folded) if cell == name]
    return places


def table_under(
    page: HeadedLines, header_line: Line, body: list[Line], columns: Columns
) -> InputTable:
    """A row for each line of the body, except those that repeat the header."""
    path, separator = page.path, page.separator
    header_number, header = header_line
    places = places_of(header, columns)
    for first, *others in places.values():
        if others and any(_differ(cells, [first, *others]) for _, cells in body if cells != header):
            raise InputError(
                f"{path}, row {header_number}: two columns are headed '{header[first]}', "
                "and they differ. Rename or remove one."
            )
    index = {column: indices[0] for column, indices in places.items()}
    headers = {column: header[i] for column, i in index.items()}
    table = InputTable(path, headers, [], page.at, separator is None, page.other_sheets)
    ragged = len({len(cells) for _, cells in body}) > 1
    for number, cells in body:
        absent = None if separator else ""  # a sheet stores no empty cells
        row = InputRow(
            number, {c: cells[i] if i < len(cells) else absent for c, i in index.items()}
        )
        extra = cells[len(header) :]
        if separator and (any(extra) or (extra and ragged and separator == ",")):
            raise table.error(
                row,
                "more cells than the header has. If numbers have decimal commas, "
                "save the file with semicolons or tabs between the cells.",
            )
        if cells != header:
            table.rows.append(row)
    _warn_of_unheaded_cells(path, header, body)
    return table


def _warn_of_unheaded_cells(path: Path, header: list[str], body: list[Line]) -> None:
    """A column to the left of the header is left alone, since programs number the rows there."""
    start = next(at for at, cell in enumerate(header) if cell)
    gaps = [at for at in range(start, len(header)) if not header[at]]
    first: dict[int, str] = {}
    for number, cells in body:
        for at in (*gaps, *range(len(header), len(cells))):
            if at < len(cells) and cells[at]:
                first.setdefault(
                    at, f"{column_letters(at + 1)} ('{cells[at][:20]}' in row {number})"
                )
    if first:
        warn(f"{path}: not read, as it has no header: column {listing(first.values())}.")


def _differ(cells: list[str], indices: list[int]) -> bool:
    return len({cells[i] if i < len(cells) else "" for i in indices}) > 1


def _bare_list(
    path: Path, readings: Mapping[str, list[Line]], column: str | None, wanted: str
) -> InputTable:
    lines = next(iter(readings.values()), [])
    if not lines:
        raise InputError(f"{path}: the file is empty. It needs {wanted}.")
    if column is None or any(
        any(cells[1:]) for reading in readings.values() for _, cells in reading
    ):
        raise InputError(
            f"{path}: no header row found. It needs {wanted}. Rename the header, or see --column."
        )
    # Split at whichever separator the lines end in, if any.
    lines = min(readings.values(), key=lambda r: sum(len(c[0]) for _, c in r) if r else 10**9)
    return InputTable(path, {}, [InputRow(number, {column: cells[0]}) for number, cells in lines])


def wanted_headers(columns: Columns, needed: Sequence[Collection[str]]) -> str:
    return ", and ".join(
        "a column headed " + " or ".join(h for column in group for h in columns[column][:3])
        for group in needed
    )
