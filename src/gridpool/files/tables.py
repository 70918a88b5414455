"""Users' tables: a file as lines of cells, the table under its header, and tables to be written.

A header may be on any row of any sheet. What lies outside the table is passed over only if it does
not look like more of it.
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpool.errors import InputError, listing, require
from gridpool.files.atomic import atomic, write_text
from gridpool.files.spellings import TOTALS
from gridpool.files.text import read_bytes, to_text
from gridpool.files.workbooks import EXPORT_IT, MARKS, Line, SheetCell, fault_of, read_sheets

if TYPE_CHECKING:
    import pandas as pd


MAX_MB = 20
#: In this order, so that a file with one column is not cut at its decimal commas.
SEPARATORS = "\t;,|"
#: The fences around a block of Markdown, and the rule below the header of its tables.
_MARKDOWN = re.compile(r"^ *((```|~~~)[`~\w]*|\|?( *:?-{3,}:? *\|)+[ :-]*)[ \t,;]*$", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """The content of a user's file: its text, or the lines of its sheets."""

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


@lru_cache(maxsize=2**14)
def fold(header: str) -> str:
    """A header without case, spaces or punctuation. QuantStudio writes Ct with a Cyrillic т.

    >>> fold("C(t)"), fold("Cт"), fold(" Well_Position")
    ('ct', 'ct', 'wellposition')
    """
    lower = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\W_]", "", lower.translate(str.maketrans("ст", "ct")))


def folded(spellings: Iterable[str]) -> frozenset[str]:
    return frozenset(map(fold, spellings))


def natural_key(name: str) -> list[tuple[int, str]]:
    """The key that sorts the numbers within names by their size.

    >>> sorted(["P10", "p2", "P01"], key=natural_key)
    ['P01', 'p2', 'P10']
    """
    key = []
    for at, part in enumerate(re.split("([0-9]+)", name.casefold())):
        digits = part.lstrip("0")
        key.append((len(digits), digits) if at % 2 else (0, part))
    return key


def open_source(path: Path, encoding: str | None = None, sheet: str | None = None) -> Source:
    return to_source(read_bytes(path, MAX_MB), path, encoding, sheet)


def to_source(
    data: bytes, path: Path, encoding: str | None = None, sheet: str | None = None
) -> Source:
    """The source with these bytes. `sheet` is the one sheet to read, if it is a workbook."""
    if data.startswith(MARKS):
        return Source(path, None, read_sheets(data, path, sheet))
    text = to_text(data, path, encoding)
    if text[:2000].lstrip().casefold().startswith(("<?xml", "<rdml", "<html", "<!doc", "<table")):
        raise InputError(f"{path}: XML or HTML, whatever its name. Save it as CSV. {EXPORT_IT}")
    return Source(path, _MARKDOWN.sub("", text), {})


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


_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\ufffe\uffff]")
#: What a spreadsheet leaves of a long barcode that it took for a number.
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?E\+[1-9][0-9]")
_PLATE_NUMBER = re.compile(r"(?:plate)?[ _]*(\d+(?:\.\d+)?(?:e\+0\d)?)")

#: What the caller calls each column, and the headers that it may have, the preferred one first.
Columns = Mapping[str, Sequence[str]]
IsHeader = Callable[[list[str]], object]


@dataclass(frozen=True)
class NameTable:
    """A table of names: the one sheet that holds it, or the text as split at its separator."""

    path: Path
    lines: list[Line]
    #: The header's index among the lines.
    at: int

    @property
    def header(self) -> list[str]:
        return self.lines[self.at][1]

    def body(self) -> list[Line]:
        """The lines below the header that do not repeat it, each as wide as the header."""
        width, lines = len(self.header), []
        for number, cells in self.lines[self.at + 1 :]:
            if any(cells[width:]):
                message = "more cells than the header has. Put a name with a comma in quotes."
                raise row_error(self.path, number, message)
            if cells != self.header:
                lines.append((number, cells + [""] * (width - len(cells))))
        return lines


def row_error(path: Path, row: int, message: str) -> InputError:
    return InputError(f"{path}, row {row}: {message}")


def page_in(path: Path, lines: list[Line], is_header: IsHeader) -> NameTable | None:
    """The lines with their first header. None if they have none."""
    at = next((at for at, (_, cells) in enumerate(lines) if is_header(cells)), None)
    return None if at is None else NameTable(path, lines, at)


def find_page(source: Source, is_header: IsHeader) -> NameTable | None:
    """The sheet, or the way to split the text, that has a header. None if there is none."""
    pages = {key: page_in(source.path, lines, is_header) for key, lines in source.readings.items()}
    found = {key: page for key, page in pages.items() if page}
    if not found:
        return None
    if source.text is not None:
        return max(found.values(), key=lambda page: fit(page.lines[page.at :]))
    name, page = next(iter(found.items()))
    known = {cell for _, cells in page.lines[page.at + 1 :] for cell in cells if cell}
    others = [
        other
        for other, lines in source.sheets.items()
        if other != name
        and (found[other].body() != page.body() if other in found else _has_ids(lines, known))
    ]
    only_sheet(source, [name, *others])
    return page


def fit(lines: list[Line]) -> tuple[int, bool, int]:
    """The rank of one way to split a table: by the width of its first line, by whether the others
    keep within that, and by how few separators are left in its cells."""
    width = len(lines[0][1]) if lines else 0
    keep_within = not any(any(cells[width:]) for _, cells in lines)
    return width, keep_within, -sum(len(cells[0]) for _, cells in lines)


def _has_ids(lines: list[Line], known: set[str]) -> bool:
    """Whether half the lines of a sheet have a further name that is like the table's."""
    shapes = set(map(shape, known))
    shapes = {kind for kind in shapes if "#" in kind} or shapes

    def is_id(cell: str) -> bool:
        is_code = cell.isalnum() and not cell.isalpha()
        return cell not in known and (is_code or shape(cell) in shapes)

    return 2 * sum(any(map(is_id, cells)) for _, cells in lines) >= len(lines)


def only_sheet(source: Source, names: Sequence[str] = ()) -> list[Line]:
    """The lines of the only sheet among these, or in the workbook."""
    first, *others = names or source.sheets
    require(
        not others,
        f"{source.path}: the sheets {listing([first, *others])} could each be meant. "
        "Choose one with --sheet, or save all that is meant as a file with one sheet.",
    )
    return source.sheets[first]


def place_of(header: list[str], names: Sequence[str]) -> int | None:
    """The index of the column with the first of these names that the header has."""
    cells = [fold(cell) for cell in header]
    return next((cells.index(name) for name in map(fold, names) if name in cells), None)


def places_of(header: list[str], columns: Columns) -> dict[str, int]:
    """The index of each of the columns that the header has."""
    places = {column: place_of(header, names) for column, names in columns.items()}
    return {column: at for column, at in places.items() if at is not None}


def check_columns(page: NameTable, body: list[Line], places: Sequence[int]) -> None:
    """Refuse a column whose header another one has, and a row of names above the header."""
    header = [fold(cell).rstrip("0123456789") for cell in page.header]
    for place in places:
        twins = [at for at, cell in enumerate(header) if cell == header[place] and at != place]
        if any(cells[at] != cells[place] for at in twins for _, cells in body):
            message = f"two columns are headed like '{page.header[place]}'. Rename or remove one."
            raise row_error(page.path, page.lines[page.at][0], message)
    usual = {place: {series(cells[place]) for _, cells in body if page.at} for place in places}
    for number, cells in page.lines[: page.at]:
        if all(at < len(cells) and series(cells[at]) in usual[at] for at in places):
            message = "this is like the rows below the header. Move it there, or remove it."
            raise row_error(page.path, number, message)


def first_in(cells: Iterable[str]) -> str:
    """The first that holds anything."""
    return next(filter(None, cells), "")


def is_total(line: Line) -> bool:
    """Whether it starts with a cell such as `Total` or `Total: 49`."""
    return fold(re.sub(" [0-9]+$", "", first_in(line[1]))) in folded(TOTALS)


def series(name: str) -> str:
    """What the names of one numbered series share, such as P# for P12."""
    return re.sub("[0-9]+", "#", name)


def shape(name: str) -> str:
    """What the names of one kind share, such as a-# for ZT-55 and for B-7."""
    return re.sub(r"[^\W\d]+", "a", series(name))


def checked_name(path: Path, row: int, cell: str, what: str) -> str:
    """The text of a cell that names a sample or a pool, unless it may not be what was typed."""
    if fault := fault_of(cell):
        raise row_error(path, row, fault)
    if not cell:
        raise row_error(path, row, f"no {what} is given. Fill it in, or remove the row.")
    if isinstance(cell, SheetCell):
        fault = f"has the number format {cell.number_format}. Save the sheet as CSV, or as text."
    elif _ROUNDED.fullmatch(cell):
        fault = "was rounded by a spreadsheet. Format the column as text, and type it again."
    elif _CONTROL_CHARACTER.search(cell):
        fault = "holds a tab, line break or stray quote. Remove it from the cell."
    if fault:
        raise row_error(path, row, f"the {what} {cell[:30]!r} {fault}")
    return cell


def plain_well(text: str) -> str:
    """One spelling for a well; any other text is left as it is.

    >>> plain_well("a01"), plain_well("H:12")
    ('A1', 'H12')
    """
    match = re.fullmatch(r"([A-Za-z])[ :_-]?0*([1-9][0-9]?)", text)
    return f"{match[1].upper()}{match[2]}" if match else text


@lru_cache(maxsize=1024)
def plain_plate(text: str) -> str:
    """One spelling for a plate.

    >>> plain_plate("Plate 02"), plain_plate("2"), plain_plate("2.0")
    ('2', '2', '2')
    """
    match = _PLATE_NUMBER.fullmatch(text.casefold())
    if match and float(match[1]).is_integer():
        return str(int(Decimal(match[1])))
    return text.casefold()


_FORMULA = re.compile(r"'*[=+\-@＝＋－＠]")


def escape(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would run it.

    >>> escape("=A1"), escape("007"), unescape(escape("'=A1"))
    ("'=A1", '007', "'=A1")
    """
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text.removeprefix("'") if _FORMULA.match(text) else text


def write_table(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """As xlsx or TSV if the name says so, and otherwise as CSV. No text is run as a formula."""
    _write_lines(path, [list(rows[0]), *(list(row.values()) for row in rows)])


def write_frame(path: Path, table: "pd.DataFrame") -> None:
    """The same, for a data frame."""
    cells = table.astype(object).where(table.notna(), None)
    _write_lines(path, [list(table.columns), *cells.to_numpy().tolist()])


def check_output(path: Path, inputs: Sequence[Path]) -> None:
    require(
        not (path.exists() and any(map(path.samefile, inputs))),
        f"{path} is also an input, and would be overwritten. Choose another name after -o.",
    )
    require(path.suffix.casefold() not in (".xls", ".ods"), f"{path}: name it .xlsx, .csv or .tsv.")


def _write_lines(path: Path, lines: list[list[Any]]) -> None:
    if path.suffix.casefold() == ".xlsx":
        _write_workbook(path, lines)
        return
    text = io.StringIO()
    separator = "\t" if path.suffix.casefold() == ".tsv" else ","
    plain = csv.writer(text, delimiter=separator, lineterminator="\n")
    quoted = csv.writer(
        text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    for line in lines:
        cells = [escape(cell) if isinstance(cell, str) else cell for cell in line]
        # Unquoted, a semicolon in the text would start a new cell in some spreadsheets.
        (quoted if any(";" in str(cell) for cell in cells) else plain).writerow(cells)
    write_text(path, text.getvalue())


def _write_workbook(path: Path, lines: list[list[Any]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)  # a workbook has no such number
        made = WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            made.data_type, made.number_format = "s", "@"
        return made

    for line in lines:
        sheet.append([cell(value) for value in line])
    with atomic(path) as file:
        book.save(file)
