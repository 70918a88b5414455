"""The cells of Excel workbooks. The format is told by the content, never by the file's name."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, listing, require, warn

MAX_CELLS = 5_000_000
_MAX_UNPACKED_MB = 200
#: Real sheets number their cells, and so pack about tenfold. Small files are not held to this.
_MAX_PACKING = 100
_SMALL_MB = 10
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_ZIP_MARK = b"PK\x03\x04"
_CONTENT_TYPES = "[Content_Types].xml"
#: An .xls file's FORMAT record for a number format such as 000.
_XLS_PADDING = re.compile(rb"\x1e\x04.\x00...\x00(\x0000|\x010\x000\x00)", re.DOTALL)

#: A row's number and its cells.
Line = tuple[int, list[str]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLS_MARK, _ZIP_MARK))


def read_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    """The lines of each sheet that holds anything, or of the one that is named."""
    read = _xls_sheets if data.startswith(_XLS_MARK) else _xlsx_sheets
    try:
        sheets = read(data, path, sheet)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # neither library has one exception for damage, and calamine may panic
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
    # Unlike calamine, openpyxl gives number formats, and tells #N/A from an empty cell.
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name.casefold() for name in archive.namelist()]
        if "rdml_data.xml" in parts or path.suffix.casefold() in (".rdml", ".rdm"):
            raise rdml_error(path)
        _check_size(archive, len(data), path)
        if _CONTENT_TYPES not in archive.namelist() or any("\\" in part for part in parts):
            data = _with_standard_names(archive)
    with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        names = _wanted([page.title for page in book.worksheets], sheet, path)
        return {name: list(_xlsx_lines(book[name], path)) for name in names}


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


def _xlsx_lines(sheet: Any, path: Path) -> Iterator[Line]:
    sheet.reset_dimensions()  # some instruments state them wrongly
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += 1 + len(row)
        if count > MAX_CELLS:
            raise _too_large(path)
        cells = ["" if c.value is None else _shown(c.value, c.number_format) for c in row]
        if any(cells):
            yield number, cells


def _xls_sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[Line]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    for name in _wanted(book.sheet_names, sheet, path):
        page = book.get_sheet_by_name(name)
        last_row, last_column = page.end or (0, 0)
        if (last_row + 1) * (last_column + 1) > MAX_CELLS:
            raise _too_large(path)
        rows = ([_shown(value) for value in row] for row in page.to_python(skip_empty_area=False))
        sheets[name] = [(number, cells) for number, cells in enumerate(rows, 1) if any(cells)]
    if _XLS_PADDING.search(data):
        warn(f"{path}: numbers shown as 007 are read as 7. If they are ids, save the file as xlsx.")
    return sheets


def _shown(value: object, number_format: str | None = None) -> str:
    """A cell as text. A whole number keeps the leading zeros that the sheet shows."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    return str(value).strip()
