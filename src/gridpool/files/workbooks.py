"""The cells of Excel workbooks. The format is told by the content, never by the file's name."""

import io
import re
import struct
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.errors import InputError, listing, require
from gridpool.files.sheet_cells import address, covered, shown, uncalculated

MAX_CELLS = 5_000_000
_MAX_UNPACKED_MB = 200
#: Real sheets number their cells, and so pack about tenfold. Small files are not held to this.
_MAX_PACKING = 100
_SMALL_MB = 10
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_ZIP_MARK = b"PK\x03\x04"
#: A spreadsheet counts days, and has no date past this one.
_LAST_DAY = 2_950_000
_CONTENT_TYPES = "[Content_Types].xml"
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]+[0-9]+:[A-Z]+[0-9]+)")
#: A program that cannot calculate formulas stores 0 for them, and sets this.
_AWAITS_CALCULATION = re.compile(rb"fullCalcOnLoad=.(1|true)")
#: An xls file's record of a formula with no result, with its row and its column.
_XLS_EMPTY_FORMULA = re.compile(rb"\x06\x00..(....)..\x03.{5}\xff\xff", re.DOTALL)

#: A row's number and its cells.
Line = tuple[int, list[str]]


class _Span(NamedTuple):
    """A range of merged cells. Rows and columns count from 1."""

    first_column: int
    first_row: int
    last_column: int
    last_row: int


def is_workbook(data: bytes) -> bool:
    """Whether a file that starts with these bytes is packed as workbooks are."""
    return data.startswith((_XLS_MARK, _ZIP_MARK))


def read_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    """The lines of each sheet that holds anything, or of the one that is named."""
    read = _xls_sheets if data.startswith(_XLS_MARK) else _xlsx_sheets
    try:
        sheets = read(data, path, sheet)
    except InputError:
        raise
    except Exception:  # neither library has one exception for damage
        kind = "xls" if read is _xls_sheets else "xlsx"
        raise InputError(
            f"{path}: not a readable {kind} file. Save it again with no password, or as CSV."
        ) from None
    return {name: lines for name, lines in sheets.items() if lines}


def rdml_error(path: Path) -> InputError:
    return InputError(
        f"{path}: an RDML file, which gridpool does not read. Export the results table as CSV or "
        "xlsx: Quantification Cq Results in CFX, Results in QuantStudio or LightCycler."
    )


def raw_run_error(path: Path) -> InputError:
    return InputError(
        f"{path}: an instrument's raw run file, which gridpool does not read. Open it in the "
        "instrument's software, and export the results table as CSV or xlsx."
    )


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: past the limit of {MAX_CELLS:,} cells a sheet, {_MAX_UNPACKED_MB} MB unpacked, "
        f"or {_MAX_PACKING} times its packed size. Save only the sheet that is needed."
    )


def _wanted(names: list[str], sheet: str | None, path: Path) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    require(found, f"{path}: no sheet '{sheet}'. It has {listing(names)}.")
    return found


def _xlsx_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name.casefold() for name in archive.namelist()]
        if "rdml_data.xml" in parts or path.suffix.casefold() in (".rdml", ".rdm"):
            raise rdml_error(path)
        if any(part.startswith("apldbio") for part in parts):
            raise raw_run_error(path)
        _check_size(archive, len(data), path)
        require(
            _CONTENT_TYPES.casefold() in parts,
            f"{path}: an archive, and not an xlsx workbook. Unpack it, or save the table as xlsx "
            "or CSV. If it is an instrument's raw run file, export the results table.",
        )
        if _CONTENT_TYPES not in archive.namelist() or any("\\" in part for part in parts):
            data = _with_standard_names(archive)
    # The warnings are of styles, which are not read.
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        is_calculated = not any(map(_AWAITS_CALCULATION.search, books))
        sheets, as_typed = {}, None
        for name in _wanted([page.title for page in book.worksheets], sheet, path):
            page: Any = book[name]
            # When it only reads, openpyxl gives no merged cells, and formulas or values, not both.
            xml, formulas = archive.read(page._worksheet_path), None
            if _FORMULA.search(xml):
                as_typed = as_typed or load_workbook(io.BytesIO(data), read_only=True)
                formulas = as_typed[name]
            lines = list(_xlsx_lines(page, formulas, is_calculated, path))
            sheets[name] = _with_merged_cells(lines, _xlsx_spans(xml))
        return sheets


def _check_size(archive: zipfile.ZipFile, packed: int, path: Path) -> None:
    """Counting tags takes a second, where parsing them takes minutes."""
    unpacked = sum(part.file_size for part in archive.infolist())
    allowed = min(_MAX_UNPACKED_MB * 10**6, max(_SMALL_MB * 10**6, _MAX_PACKING * packed))
    if unpacked > allowed:
        raise _too_large(path)
    for part in archive.infolist():
        content = archive.read(part)
        tags = (b"<c ", b"<c>", b"<c/", b"<row", b":c ", b":c><", b":row ")
        if "worksheets" in part.filename and sum(map(content.count, tags)) > MAX_CELLS:
            raise _too_large(path)


def _with_standard_names(archive: zipfile.ZipFile) -> bytes:
    """Bio-Rad CFX names the parts in lower case and with backslashes, unlike their links."""
    parts = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
    types = archive.read(parts[_CONTENT_TYPES.casefold()]).decode(errors="replace")
    declared = [_CONTENT_TYPES, *re.findall(r'PartName="/([^"]+)"', types)]
    spelling = {name.casefold(): name for name in declared}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for plain, name in parts.items():
            copy.writestr(spelling.get(plain, plain), archive.read(name))
    return packed.getvalue()


def _xlsx_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some instruments state them wrongly
    return sheet.iter_rows()


def _xlsx_lines(sheet: Any, formulas: Any, is_calculated: bool, path: Path) -> Iterator[Line]:
    """`formulas` is the same sheet with its formulas in place of their values, if it has any."""
    count = 0
    typed_rows = repeat(()) if formulas is None else _xlsx_rows(formulas)
    for number, (row, typed) in enumerate(zip(_xlsx_rows(sheet), typed_rows, strict=False), 1):
        count += 1 + len(row)
        if count > MAX_CELLS:
            raise _too_large(path)
        cells = [
            "" if cell.value is None else shown(cell.value, cell.number_format, number, column)
            for column, cell in enumerate(row, start=1)
        ]
        for at, cell in enumerate(typed):
            if cell.data_type == "f" and not _has_result(row[at], is_calculated):
                cells[at] = uncalculated(number, at + 1)
        if any(cells):
            yield number, cells


def _has_result(cell: Any, is_calculated: bool) -> bool:
    if cell.value is None:
        return cell.data_type == "str"  # the result is an empty text
    return is_calculated or cell.value != 0


def _xlsx_spans(xml: bytes) -> list[_Span]:
    from openpyxl.utils import range_boundaries

    return [_Span._make(range_boundaries(span.decode())) for span in _MERGED.findall(xml)]


def _with_merged_cells(lines: list[Line], spans: Iterable[_Span]) -> list[Line]:
    """The lines, in which an empty cell that is merged into another says so."""
    numbers = [number for number, _ in lines]
    width = max((len(cells) for _, cells in lines), default=0)
    for span in spans:
        start, end = bisect_left(numbers, span.first_row), bisect_left(numbers, span.last_row + 1)
        top = lines[start][1] if span.first_row in numbers[start : start + 1] else []
        text = "".join(top[span.first_column - 1 : span.first_column])
        first = address(span.first_row, span.first_column)
        mark = covered(f"{first}:{address(span.last_row, span.last_column)}", text)
        last = min(span.last_column, width)
        for _, cells in lines[start:end]:
            cells += [""] * (last - len(cells))
            for at in range(span.first_column - 1, last):
                cells[at] = cells[at] or mark
    return lines


def _xls_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    from xlrd import open_workbook

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    sheets = {}
    with open_workbook(file_contents=data, logfile=io.StringIO(), **options) as book:
        # xlrd gives these as empty text, which instruments also write.
        empty_formulas = {struct.unpack("<HH", at) for at in _XLS_EMPTY_FORMULA.findall(book.mem)}
        for name in _wanted(book.sheet_names(), sheet, path):
            page = book.sheet_by_name(name)
            if page.nrows * page.ncols > MAX_CELLS:
                raise _too_large(path)
            lines = []
            for row in range(page.nrows):
                cells = [
                    _xls_text(book, cell, row + 1, at + 1, (row, at) in empty_formulas)
                    for at, cell in enumerate(page.row(row))
                ]
                if any(cells):
                    lines.append((row + 1, cells))
            spans = [
                _Span(left + 1, top + 1, right, bottom)
                for top, bottom, left, right in page.merged_cells
            ]
            sheets[name] = _with_merged_cells(lines, spans)
    return sheets


def _xls_text(book: Any, cell: Any, row: int, column: int, may_be_formula: bool) -> str:
    import xlrd

    value = cell.value
    if value == "":
        is_formula = may_be_formula and cell.ctype == xlrd.XL_CELL_TEXT
        return uncalculated(row, column) if is_formula else ""
    if cell.ctype == xlrd.XL_CELL_ERROR:
        value = xlrd.error_text_from_code.get(value, "#VALUE!")
    elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
        value = bool(value)
    elif cell.ctype == xlrd.XL_CELL_DATE and abs(value) < _LAST_DAY:
        value = xlrd.xldate_as_datetime(value, book.datemode)
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return shown(value, number_format and number_format.format_str, row, column)
