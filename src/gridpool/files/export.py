"""The writer of tables that hold users' text, which a spreadsheet must never run as a formula."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpool.errors import require
from gridpool.files.atomic import atomic, write_text

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@＝＋－＠]")


def escape(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would run it.

    >>> escape("=A1"), escape("007"), unescape(escape("'=A1"))
    ("'=A1", '007', "'=A1")
    """
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text.removeprefix("'") if _FORMULA.match(text) else text


def write_table(path: Path, rows: Sequence[dict[str, Any]], inputs: Sequence[Path] = ()) -> None:
    """As xlsx or TSV if the name says so, and otherwise as CSV. Never over one of `inputs`."""
    _write_lines(path, [list(rows[0]), *(list(row.values()) for row in rows)], inputs)


def write_frame(path: Path, table: "pd.DataFrame", inputs: Sequence[Path] = ()) -> None:
    """The same, for a data frame."""
    cells = table.astype(object).where(table.notna(), None)
    _write_lines(path, [list(table.columns), *cells.to_numpy().tolist()], inputs)


def check_output(path: Path, inputs: Sequence[Path]) -> None:
    require(
        not (path.exists() and any(map(path.samefile, inputs))),
        f"{path} is also an input, and would be overwritten. Choose another name after -o.",
    )
    require(path.suffix.casefold() not in (".xls", ".ods"), f"{path}: name it .xlsx, .csv or .tsv.")


def _write_lines(path: Path, lines: list[list[Any]], inputs: Sequence[Path]) -> None:
    check_output(path, inputs)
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
