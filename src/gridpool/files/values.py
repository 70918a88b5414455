"""Ct values and loads, as instruments and people write them."""

import math
import re
from collections.abc import Sequence

from gridpool.files import spellings
from gridpool.files.source import fold, folded
from gridpool.files.tables import InputRow, InputTable
from gridpool.model.loads import LAST_CYCLE

_NEGATIVE, _NO_CT = folded(spellings.NEGATIVE), folded(spellings.NO_CT)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
#: By their decimal mark, numbers whose thousands are set apart.
_THOUSANDS = {
    ".": re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ",": re.compile(r"[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ \xa0\u202f'’][0-9]{3})+([.,][0-9]+)?")
_DASHES = ("-", "--", "–", "—")


def to_number(text: str) -> float:
    text = text.replace("−", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def ct_value(table: InputTable, row: InputRow, blank_is_negative: bool) -> float:
    """The row's Ct, infinite for a negative."""
    text = row["value"]
    if not text:
        if blank_is_negative or (row.cells["value"] is not None and _empty_is_negative(table, row)):
            return math.inf
        raise table.error(
            row, "the Ct is empty. Fill it in, or pass --blank-is-negative if that means negative."
        )
    ct = to_number(text)
    if is_negative(text):
        return math.inf
    if not 0 < ct < LAST_CYCLE:
        raise table.error(
            row,
            f"cannot read '{text}' as a Ct. "
            f"Write a number below {LAST_CYCLE:g}, or Undetermined for a negative.",
        )
    return ct


def _empty_is_negative(table: InputTable, row: InputRow) -> bool:
    """Some instruments leave a negative empty, and are known by their headers."""
    known: list[Sequence[str]] = [*spellings.EMPTY_IS_NEGATIVE]
    if table.sheet:
        known += spellings.EMPTY_IS_NEGATIVE_IN_A_WORKBOOK
    headers = folded(row.line)
    read_as_ct = fold(table.headers["value"])
    return any(read_as_ct in own and own <= headers for own in map(folded, known))


def is_negative(text: str) -> bool:
    """Whether it is empty, or one of the ways to write that nothing amplified."""
    return to_number(text) in (0, -1) or text in ("", *_DASHES) or _word(text) in _NEGATIVE | _NO_CT


def is_reading(text: str) -> bool:
    """Whether it is a number, or a word for a negative."""
    return not math.isnan(to_number(text)) or _word(text) in _NEGATIVE | _NO_CT | {""}


def _word(text: str) -> str:
    # A spreadsheet's #N/A is a failed look-up, not an instrument's N/A.
    return text if text.startswith("#") else fold(text)


def _plain_loads(table: InputTable, rows: Sequence[InputRow]) -> list[str]:
    """The values with no thousands separators. One such as 6,410.25 settles what a comma is."""
    texts = [row["value"] for row in rows]
    texts = [re.sub("[^0-9.,]", "", text) if _SPACED.fullmatch(text) else text for text in texts]
    for decimal, grouped in _THOUSANDS.items():
        if any(grouped.fullmatch(text) and not _GROUPED.fullmatch(text) for text in texts):
            separator = "," if decimal == "." else "."
            if all(grouped.fullmatch(text) for text in texts if separator in text):
                return [text.replace(separator, "") for text in texts]
    commas = [row for row in rows if "," in row["value"]]
    points = [row for row in rows if "." in row["value"]]
    # 1,250 alone is in doubt. 1.250 is only beside a whole number such as 980.
    hundreds = any(re.fullmatch(r"[0-9]{3}", row["value"]) for row in rows)
    marked = commas or (points if hundreds else [])
    if marked and ((commas and points) or all(_GROUPED.fullmatch(row["value"]) for row in marked)):
        raise table.error(
            marked[0],
            f"the mark in '{marked[0]['value']}' may stand for decimals or thousands. "
            "Write all loads with no thousands separator, and decimals as in 1.25.",
        )
    return texts


def load_values(
    table: InputTable, rows: Sequence[InputRow], blank_is_negative: bool
) -> list[float]:
    """The rows' loads, 0 for a negative."""
    loads = []
    for row, text in zip(rows, _plain_loads(table, rows), strict=True):
        blank = not text or _word(text) in ("na", "nan")
        negative = _word(text) in _NEGATIVE or (blank and blank_is_negative)
        load = 0.0 if negative else to_number(text)
        if not 0 <= load < math.inf:
            remedy = "pass --blank-is-negative" if blank else "0"
            raise table.error(
                row, f"cannot read '{text}' as a load. Write a number, or {remedy} for a negative."
            )
        loads.append(load)
    return loads
