"""A spreadsheet's cell as text: what the sheet shows, and why that may not be what was meant."""

import re
from datetime import date, time, timedelta
from functools import lru_cache

from gridpool.files.spellings import SHEET_ERRORS

#: The text of a formula that has never been calculated.
UNCALCULATED = "#FORMULA"

_ERROR = re.compile(SHEET_ERRORS)
#: The parts of a number format: quoted and escaped text, spacing, colours, and single characters.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|.', re.DOTALL)
_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")


class SheetCell(str):
    """The text of a workbook's cell, where there is more to know of it than the text."""

    #: The value without its number format.
    stored = ""
    #: A clause that says why it can be neither a reading nor a name. Empty if it can.
    fault = ""
    #: Its number format, if the text does not follow that.
    ignored_format = ""
    #: If it is merged into another cell, that one's text.
    merged_into = ""


def _cell(text: str, stored: str = "", fault: str = "", ignored_format: str = "") -> SheetCell:
    cell = SheetCell(text)
    cell.stored, cell.fault, cell.ignored_format = stored or text, fault, ignored_format
    return cell


def stored(text: str) -> str:
    """The cell's value: 7 for a cell that shows S007."""
    return text.stored if isinstance(text, SheetCell) else text


def fault_of(text: str | None) -> str:
    """Why a cell can be neither a reading nor a name, with the remedy. Empty if it can.

    >>> fault_of("#REF!"), fault_of("#12")
    ("cannot read '#REF!', which is an error. Correct it, or type its value.", '')
    """
    if isinstance(text, SheetCell):
        return text.fault
    return _error(text) if text and _ERROR.fullmatch(text) else ""


def _error(text: str, where: str = "") -> str:
    return f"cannot read '{text}'{where}, which is an error. Correct it, or type its value."


def address(row: int, column: int) -> str:
    """The name of a cell. Rows and columns count from 1.

    >>> address(5, 28)
    'AB5'
    """
    return f"{column_letters(column)}{row}"


def column_letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


def uncalculated(row: int, column: int) -> SheetCell:
    """A formula that was saved without its result."""
    fault = (
        f"cell {address(row, column)} holds a formula with no stored value. "
        "Open the file in a spreadsheet and save it as xlsx, or type the value."
    )
    return _cell(UNCALCULATED, fault=fault)


def covered(span: str, first: str) -> SheetCell:
    """A cell that is merged into one with the text `first`, and so has no value of its own."""
    cell = _cell("", fault=f"the cells {span} are merged. Unmerge them, and fill in each.")
    cell.merged_into = first
    return cell


def seen(text: str | None) -> str:
    """What a reader of the sheet sees over the cell, even if it is merged into another."""
    return (isinstance(text, SheetCell) and text.merged_into) or text or ""


def shown(value: object, number_format: str | None, row: int, column: int) -> str:
    """The text of a cell. A whole number keeps the zeros and letters that the sheet gives it.

    >>> shown(7, '"S"000', 1, 1), shown(12.0, "00-0000", 1, 1), shown(25.14, "0.0", 1, 1)
    ('S007', '00-0012', '25.14')
    """
    if isinstance(value, date | time | timedelta):
        fault = (
            f"cell {address(row, column)} holds a date, which the spreadsheet may have made of "
            "what was typed. Format the column as text, and type it again."
        )
        return _cell(str(value), fault=fault)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value)
    if isinstance(value, str):
        text = _ESCAPED_CONTROL.sub(lambda code: chr(int(code[1], 16)), text).strip()
        if _ERROR.fullmatch(text):
            return _cell(text, fault=_error(text, f" in cell {address(row, column)}"))
    if not text or isinstance(value, bool) or number_format in (None, "", "General", "@"):
        return text
    sections = _sections(number_format)
    if isinstance(value, str):
        tokens = next((tokens for tokens in sections if "@" in tokens), ["@"])
        formatted = _filled_in(tokens, text)
    else:
        formatted = _filled_in(sections[0], text) if text.isdecimal() else None
    if formatted is None:
        return _cell(text, ignored_format=number_format or "")
    return text if formatted == text else _cell(formatted, stored=text)


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[list[str]]:
    """The tokens of each part of a format. The first part is for numbers above 0."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        elif token[0] not in "_*[":
            sections[-1].append(token)
    return sections


def _filled_in(tokens: list[str], value: str) -> str | None:
    """The value in its places among the format's own text. None for any other kind of format."""
    places = [at for at, token in enumerate(tokens) if token in ("0", "#", "?", "@", "General")]
    if not places or any(token in (".", ",", "%", "/", "E", "e") for token in tokens):
        return None
    parts = [token.strip('"') if token[0] == '"' else token.removeprefix("\\") for token in tokens]
    # Digits fill their places from the right, and the first place takes all that are left.
    for at in reversed(places):
        taken = value if at == places[0] else value[-1:]
        value = value[:-1]
        parts[at] = taken or ("0" if tokens[at] == "0" else "")
    return "".join(parts).strip()
