"""The one reader of users' tables: CSV, TSV, xlsx and instrument exports.

It finds the header by the column names that the caller knows, wherever that row is.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

from gridpool.errors import InputError
from gridpool.files.text import read_bytes, to_text

MAX_MB = 20
MAX_CELLS = 5_000_000
_MAX_UNZIPPED_MB = 200
#: In this order, so that a file with one column is not cut at its decimal commas.
SEPARATORS = "\t;,|"
_SECTION = re.compile(r"\[.*\]")
CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\ufffe\uffff]")

SAMPLE_HEADERS = ("sample", "sample id", "sample name", "specimen", "specimen id", "barcode", "id")
POOL_HEADERS = ("pool", "pool id", "pool name")
#: QuantStudio has both, and numbers its `Well`.
WELL_HEADERS = ("well position", "pos", "well", "position")
PLATE_HEADERS = ("plate", "plate id", "plate name")

Line = tuple[int, list[str]]
#: What the caller calls each column, and the headers that it may have, the preferred one first.
Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Row:
    number: int
    #: By the caller's column names. None where the line ends before the column.
    cells: dict[str, str | None]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column) or ""


@dataclass(frozen=True)
class Table:
    path: Path
    #: The header of each column that was found, as written.
    headers: dict[str, str]
    rows: list[Row]
    #: How many lines above the header were passed over.
    titles: int = 0
    #: Whether it is a sheet of a workbook, and not text.
    sheet: bool = False
    #: The workbook's other sheets that hold anything.
    other_sheets: Sequence[str] = ()

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.path}, row {row.number}: {message}")


@dataclass(frozen=True)
class Source:
    """A file's content, before any header is looked for."""

    path: Path
    #: None for a workbook.
    text: str | None
    sheets: Mapping[str, list[Line]]

    @cached_property
    def readings(self) -> Mapping[str, list[Line]]:
        """The lines of each sheet, or of the text as split at each separator that it holds."""
        if self.text is None:
            return self.sheets
        separators = [s for s in SEPARATORS if s == "\t" or s in self.text]
        return {s: split_lines(self.text, s, self.path) for s in separators}

    def only_sheet(self) -> list[Line]:
        return self.sheets[_choose_sheet(list(self.sheets), self.path)] if self.sheets else []


def identifier(table: Table, row: Row, column: str) -> str:
    text = row[column]
    if not text:
        raise table.error(row, f"no {column} is given. Fill it in, or remove the row.")
    if CONTROL_CHARACTER.search(text):
        raise table.error(
            row, f"the {column} holds a tab, line break or stray quote. Remove it from the cell."
        )
    return text


@lru_cache(maxsize=2**14)
def fold(header: str) -> str:
    """A header without case, spaces or punctuation. QuantStudio writes Ct with a Cyrillic т.

    >>> fold("C(t)"), fold("Cт"), fold(" Well_Position")
    ('ct', 'ct', 'wellposition')
    """
    return re.sub(r"[\W_]", "", header.casefold().translate(str.maketrans("ст", "ct")))


def read_table(
    path: Path,
    columns: Columns,
    needed: Sequence[Collection[str]],
    *,
    bare: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The rows below the first header that has a column from each group in `needed`.

    A file with one column and no header is read as the column `bare`, if that is given.
    """
    source = to_source(read_bytes(path, MAX_MB), path, encoding)
    if table := find_table(source, columns, needed):
        return table
    readings = {"": source.only_sheet()} if bare and source.sheets else source.readings
    return _bare_list(path, readings, bare, wanted_headers(columns, needed))


def to_source(data: bytes, path: Path, encoding: str | None = None) -> Source:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return Source(path, None, _sheets(data, path))
    return Source(path, to_text(data, path, encoding), {})


def find_table(source: Source, columns: Columns, needed: Sequence[Collection[str]]) -> Table | None:
    """As `read_table`, but None if no row is such a header."""
    path, readings = source.path, source.readings
    names = {fold(header) for headers in columns.values() for header in headers}
    found = {}
    for key, lines in readings.items():
        for at, (_, cells) in enumerate(lines):
            if len(cells) < len(needed):
                continue
            # Most lines hold numbers only, and are passed over at little cost.
            if any(cell and not cell[0].isdigit() and fold(cell) in names for cell in cells):
                places = _places(cells, columns)
                if all(places.keys() & group for group in needed):
                    found[key] = at, places
                    break
    if not found:
        return None
    if source.text is None:
        sheet = _choose_sheet(list(found), path)
        table = _table(path, readings[sheet], *found[sheet], None)
        return replace(table, other_sheets=[name for name in readings if name != sheet])
    separator = max(found, key=lambda s: len(readings[s][found[s][0]][1]))
    return _table(path, readings[separator], *found[separator], separator)


def _places(header: list[str], columns: Columns) -> dict[str, list[int]]:
    folded = [fold(cell) for cell in header]
    places = {}
    for column, headers in columns.items():
        if name := next((name for name in map(fold, headers) if name in folded), None):
            places[column] = [i for i, cell in enumerate(folded) if cell == name]
    return places


def _table(
    path: Path, lines: list[Line], at: int, places: dict[str, list[int]], separator: str | None
) -> Table:
    (header_number, header), *below = lines[at:]
    for first, *others in places.values():
        if others:
            raise InputError(
                f"{path}, row {header_number}: two columns are headed '{header[first]}'. "
                "Rename or remove one."
            )
    # In a file of [Sections], the table ends with its section.
    sectioned = any(_SECTION.fullmatch(cells[0]) for _, cells in lines[:at])
    body = list(takewhile(lambda line: not (sectioned and _SECTION.fullmatch(line[1][0])), below))
    headers = {column: header[i] for column, (i,) in places.items()}
    table = Table(path, headers, [], titles=at, sheet=separator is None)
    ragged = len({len(cells) for _, cells in body}) > 1
    for number, cells in body:
        absent = None if separator else ""  # a sheet stores no empty cells
        row = Row(number, {c: cells[i] if i < len(cells) else absent for c, (i,) in places.items()})
        extra = cells[len(header) :]
        if separator and (any(extra) or (extra and ragged and separator == ",")):
            raise table.error(
                row,
                "more cells than the header has. If numbers have decimal commas, "
                "save the file with semicolons or tabs between the cells.",
            )
        if cells != header:
            table.rows.append(row)
    return table


def _bare_list(
    path: Path, readings: Mapping[str, list[Line]], column: str | None, wanted: str
) -> Table:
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
    return Table(path, {}, [Row(number, {column: cells[0]}) for number, cells in lines])


def wanted_headers(columns: Columns, needed: Sequence[Collection[str]]) -> str:
    return ", and ".join(
        "a column headed " + " or ".join(h for column in group for h in columns[column][:3])
        for group in needed
    )


def split_lines(text: str, separator: str, path: Path) -> list[Line]:
    """The lines that hold anything, each with the number it starts on."""
    # At the wrong separator, a wide matrix's whole line is one cell.
    longest = max(map(len, text.split("\n")))
    csv.field_size_limit(max(csv.field_size_limit(), longest + 1))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, number = [], 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                lines.append((number, cells))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, row {number}: a quote is not closed. Remove it.") from None
    return lines


def _choose_sheet(names: list[str], path: Path) -> str:
    results = [name for name in names if fold(name) == "results"] or names
    if len(results) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(results)} could each be meant. "
            "Keep one, or name the right one Results."
        )
    return results[0]


def _sheets(data: bytes, path: Path) -> dict[str, list[Line]]:
    from openpyxl import load_workbook

    too_large = InputError(
        f"{path}: more than {MAX_CELLS:,} cells or {_MAX_UNZIPPED_MB} MB unpacked. "
        "Save only the sheet that is needed."
    )

    def lines(sheet: Any) -> Iterator[Line]:
        sheet.reset_dimensions()  # some instruments state them wrongly
        count = 0
        for number, row in enumerate(sheet.iter_rows(), start=1):
            if (count := count + 1 + len(row)) > MAX_CELLS:
                raise too_large
            if any(cells := [_shown(cell.value, cell.number_format) for cell in row]):
                yield number, cells

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNZIPPED_MB * 10**6:
                raise too_large
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: cells for sheet in book.worksheets if (cells := [*lines(sheet)])}
    except InputError:
        raise
    except Exception:  # openpyxl has no one exception for a damaged file
        raise InputError(f"{path}: not a readable xlsx file. Save it again, or as CSV.") from None


def _shown(value: object, number_format: str | None) -> str:
    """A cell as text. A whole number keeps the leading zeros that the sheet shows."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    return "" if value is None else str(value).strip()
