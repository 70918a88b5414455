"""The cells of Excel workbooks as text, and why a cell may not be what was meant.

openpyxl reads xlsx and xlrd reads xls. Both tell a formula, a merged cell and a number format from
a plain cell, which a reader of values alone does not.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, listing, require

MAX_CELLS = 5_000_000
_MAX_UNPACKED_MB = 100
#: Real sheets number their cells, and so pack about tenfold. Small files are not held to this.
_MAX_PACKING, _SMALL_MB = 100, 10
#: How the files of the two kinds begin.
MARKS = _XLS_MARK, _ZIP_MARK = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
#: Bio-Rad CFX names a workbook's parts in lower case and with backslashes, unlike their links.
_PARTS = {name.casefold(): name for name in ("[Content_Types].xml", "xl/sharedStrings.xml")}
#: What spreadsheets show for a formula that failed, or a number that does not fit.
_ERROR = re.compile(r"#[A-ZÄÜ¡¿][A-Z0-9/_ ]*[!?]|#(N/A|NV|N/D|N/B|GETTING_DATA)|#{3,}|Err:[0-9]{3}")
_PLAIN_FORMATS = ("general", "@", "0", "0_ ", "0.0", "0.00", "#", "#,##0")
_NO_VALUE = (
    "holds a formula whose value may never have been calculated. "
    "Open the file in a spreadsheet and save it as CSV, or type the value."
)
#: The remedy for files that are packed or marked up, and hold no table.
EXPORT_IT = "If it is an RDML file or an instrument's raw run file, export the results table."

#: A row's number and its cells.
Line = tuple[int, list[str]]


class SheetCell(str):
    """The text of a workbook's cell, where there is more to know of it than the text."""

    #: A clause that says why it can be neither a reading nor a name. Empty if it can.
    fault = ""
    #: The format of a cell that the sheet may show with other digits or letters than its value's.
    number_format = ""
    #: If it is merged into another cell, that one's text.
    merged_into = ""


def fault_of(text: str | None) -> str:
    """Why a cell can be neither a reading nor a name, with the remedy. Empty if it can.

    >>> fault_of("#REF!"), fault_of("#12")
    ("cannot read '#REF!', which is an error. Correct it, or type its value.", '')
    """
    if isinstance(text, SheetCell):
        return text.fault
    is_error = text and _ERROR.fullmatch(text)
    remedy = "Correct it, or type its value."
    return f"cannot read '{text}', which is an error. {remedy}" if is_error else ""


def seen(text: str | None) -> str:
    """What a reader of the sheet sees over the cell, even if it is merged into another."""
    return (isinstance(text, SheetCell) and text.merged_into) or text or ""


def read_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    """The lines of each sheet that holds anything, hidden or not, or of the one that is named."""
    kind, read = ("xls", _xls_sheets) if data.startswith(_XLS_MARK) else ("xlsx", _xlsx_sheets)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts, which are not read
            sheets = dict(read(data, path, sheet))
    except InputError:
        raise
    except Exception:  # neither library has one exception for damage
        raise InputError(
            f"{path}: not a readable {kind} file. Save it again with no password, or as CSV. "
            + EXPORT_IT
        ) from None
    lines = {
        name: [(number, cells) for number, cells in enumerate(rows, start=1) if any(cells)]
        for name, rows in sheets.items()
    }
    require(any(lines.values()), f"{path}: {sheet or 'the file'} is empty. {EXPORT_IT}")
    return {name: filled for name, filled in lines.items() if filled}


def _wanted(names: list[str], sheet: str | None, path: Path) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    require(found, f"{path}: no sheet '{sheet}'. It has {listing(names)}.")
    return found


def _check_size(is_small: bool, path: Path) -> None:
    require(
        is_small,
        f"{path}: past the limit of {MAX_CELLS:,} cells a sheet, {_MAX_UNPACKED_MB} MB unpacked, "
        f"or {_MAX_PACKING} times its packed size. Save only the table that is needed, as CSV.",
    )


def _xlsx_sheets(data: bytes, path: Path, sheet: str | None) -> Iterator[tuple[str, Any]]:
    from openpyxl import load_workbook

    file = _repacked(data, path)
    book, results = load_workbook(file, keep_links=False), None
    for name in _wanted([page.title for page in book.worksheets], sheet, path):
        page = book[name]
        _check_size(page.max_row * page.max_column <= MAX_CELLS, path)
        rows = [[_xlsx_text(cell) for cell in row] for row in page.iter_rows()]
        formulas = [cell for row in page.iter_rows() for cell in row if cell.data_type == "f"]
        if formulas:
            # openpyxl gives formulas or their results, and not both.
            results = results or load_workbook(file, keep_links=False, data_only=True)
            _fill_in(rows, [results[name][cell.coordinate] for cell in formulas])
        for span in page.merged_cells.ranges:
            _merge(rows, span.min_row - 1, span.max_row, span.min_col - 1, span.max_col)
        yield name, rows


def _repacked(data: bytes, path: Path) -> io.BytesIO:
    """The workbook with the usual names for its parts, unless it unpacks to too much."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(file, "w") as copy:
        unpacked = sum(part.file_size for part in archive.infolist())
        allowed = max(_SMALL_MB * 10**6, _MAX_PACKING * len(data))
        _check_size(unpacked <= min(allowed, _MAX_UNPACKED_MB * 10**6), path)
        for part in archive.namelist():
            name = part.replace("\\", "/")
            copy.writestr(_PARTS.get(name, name), archive.read(part))
    return file


def _xlsx_text(cell: Any) -> str:
    return "" if cell.value is None else _text(cell.value, cell.number_format, cell.coordinate)


def _fill_in(rows: list[list[str]], results: list[Any]) -> None:
    """Give each formula its result. A program that cannot calculate stores none, or 0 for all."""
    are_all_zero = all(cell.data_type == "n" and not cell.value for cell in results)
    for cell in results:
        is_empty_text = cell.value is None and cell.data_type == "str"
        is_stored = is_empty_text or not (cell.value is None or are_all_zero)
        text = _xlsx_text(cell) if is_stored else _faulty("#FORMULA", cell.coordinate, _NO_VALUE)
        rows[cell.row - 1][cell.column - 1] = text


def _xls_sheets(data: bytes, path: Path, sheet: str | None) -> Iterator[tuple[str, Any]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)

    def text(cell: Any, address: str) -> str:
        value = cell.value
        if value == "":
            # An xls file stores a formula that was never calculated as an empty text.
            return _faulty("", address, _NO_VALUE) if cell.ctype == xlrd.XL_CELL_TEXT else ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code.get(value, "#VALUE!")
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_DATE and abs(value) < date.max.toordinal() / 2:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(value, (shown and shown.format_str) or "General", address)

    for name in _wanted(book.sheet_names(), sheet, path):
        page = book.sheet_by_name(name)
        _check_size(page.nrows * page.ncols <= MAX_CELLS, path)
        rows = [
            [text(cell, xlrd.cellname(row, column)) for column, cell in enumerate(cells)]
            for row, cells in enumerate(page.get_rows())
        ]
        for span in page.merged_cells:
            _merge(rows, *span)
        yield name, rows


def _text(value: object, number_format: str, address: str) -> str:
    """A cell's value. A whole number keeps the zeros that pad it, and no other format.

    >>> _text(7.0, "000", "A1"), _text(25.14, "0.0", "A1")
    ('007', '25.14')
    """
    if isinstance(value, date | time | timedelta):
        made = "holds a date, which the spreadsheet may have made of what was typed."
        return _faulty(str(value), address, f"{made} Format the column as text, and type it again.")
    is_whole = isinstance(value, float) and value.is_integer()
    text = f"{value:.0f}" if is_whole else str(value).strip()
    if isinstance(value, int | float) and abs(value) >= 1e15:
        text = f"{value:.14E}"  # a spreadsheet keeps 15 digits
    if _ERROR.fullmatch(text):
        return _faulty(text, address, f"holds the error {text}. Correct it, or type its value.")
    if isinstance(value, str):
        is_plain = "@" not in number_format or '"' not in number_format.rpartition(";")[2]
    elif text.isdecimal() and not number_format.strip("0"):
        return text.zfill(len(number_format))
    else:
        is_plain = number_format.casefold() in _PLAIN_FORMATS
    if is_plain:
        return text
    cell = SheetCell(text)
    cell.number_format = number_format
    return cell


def _faulty(text: str, address: str, fault: str) -> SheetCell:
    cell = SheetCell(text)
    cell.fault = f"cell {address} {fault}"
    return cell


def _merge(rows: list[list[str]], top: int, bottom: int, left: int, right: int) -> None:
    """Mark the empty cells of a merged range. It is bounded as a slice is."""
    from openpyxl.utils import get_column_letter

    span = f"{get_column_letter(left + 1)}{top + 1}:{get_column_letter(right)}{bottom}"
    mark = SheetCell("")
    mark.fault = f"the cells {span} are merged. Unmerge them, and fill in each."
    mark.merged_into = rows[top][left]
    for cells in rows[top:bottom]:
        cells[left:right] = [cell or mark for cell in cells[left:right]]
