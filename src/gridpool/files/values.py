"""Ct values, loads, and positive or negative results, as instruments and people write them."""

import math
import re
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

from gridpool.files import spellings
from gridpool.files.export import unescape
from gridpool.files.sheet_cells import fault_of, stored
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


class BinaryResult(Enum):
    """A pool's result where nothing is measured: positive, negative or in doubt."""

    POSITIVE = "positive"
    NEGATIVE = "negative"
    IN_DOUBT = "in doubt"


def _spelt(result: str) -> str:
    """One spelling for a result. Unlike in a header, signs count, unless they join two words."""
    signed = re.sub("[−–—‐‑－]", "-", unescape(result).casefold().replace("＋", "+"))
    return re.sub(r"(?<=[^\W\d])[-_/](?=[^\W\d])|[\s.()]", "", signed)


#: Of two meanings of a word, the later holds.
_OUTCOMES = {
    _spelt(word): meaning
    for meaning, words in (
        (BinaryResult.POSITIVE, (*spellings.POSITIVE, *spellings.PRESENT)),
        (BinaryResult.NEGATIVE, (*spellings.NEGATIVE, *spellings.ABSENT)),
        (BinaryResult.IN_DOUBT, spellings.IN_DOUBT),
    )
    for word in words
}


def outcome(text: str) -> BinaryResult | None:
    """What a result says. None if it is empty, or is no known result.

    >>> [outcome(text).value for text in ("Not Detected", "+", "1.0", "Invalid")], outcome("-1")
    (['negative', 'positive', 'positive', 'in doubt'], None)
    """
    return _outcome(str(stored(text)))


@lru_cache(maxsize=1024)
def _outcome(text: str) -> BinaryResult | None:
    if is_number(text):
        return {0.0: BinaryResult.NEGATIVE, 1.0: BinaryResult.POSITIVE}.get(to_number(text))
    if re.search(spellings.UNSURE, text.casefold().replace("_", " ")):
        return BinaryResult.IN_DOUBT
    return None if any(map(str.isdigit, text)) else _OUTCOMES.get(_spelt(text))


def binary_value(table: InputTable, row: InputRow, blank_is_negative: bool) -> BinaryResult:
    """The row's result."""
    text = _value_of(table, row)
    if not text and not blank_is_negative:
        raise table.error(
            row,
            "the result is empty. Fill it in, or pass --blank-is-negative if that means negative.",
        )
    result = outcome(text) if text else BinaryResult.NEGATIVE
    if result is None:
        other_scale = " For measured values, give --scale ct or load." if is_number(text) else ""
        raise table.error(
            row,
            f"cannot read '{text}' as a result. Write positive or negative, 1 or 0, or else "
            f"invalid if the pool has no result.{other_scale}",
        )
    return result


def _value_of(table: InputTable, row: InputRow) -> str:
    """The text of the row's reading, unless its cell has no value that can be read."""
    if fault := fault_of(row.cells["value"]):
        raise table.error(row, fault)
    return stored(row["value"])


def _scale_hint(text: str) -> str:
    is_result = outcome(text) is BinaryResult.POSITIVE
    return (
        " If the results are only positive or negative, give --scale binary." if is_result else ""
    )


def is_number(text: str) -> bool:
    return not math.isnan(to_number(text))


def to_number(text: str) -> float:
    """The number in a cell, with a decimal point or comma. Not a number for any other text."""
    text = stored(text).replace("−", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def ct_value(table: InputTable, row: InputRow, blank_is_negative: bool) -> float:
    """The row's Ct, infinite for a negative."""
    text = _value_of(table, row)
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
            f"Write a number below {LAST_CYCLE:g}, or Undetermined for a negative."
            + _scale_hint(text),
        )
    return ct


def is_negative_ct(ct: float, cutoff: float | None = None) -> bool:
    """Whether a number stands for no amplification. `cutoff` is one that the user gave.

    Instruments and people write 0, -1 or the run's last cycle for a well that stayed flat.

    >>> is_negative_ct(40), is_negative_ct(40.2), is_negative_ct(40.2, cutoff=38)
    (True, False, True)
    """
    return ct in (0, -1, 40, 45, math.inf) or (cutoff is not None and ct >= cutoff)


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


def reads_negative(text: str) -> bool:
    """Whether it is a negative on any scale, a result such as non-reactive included."""
    return is_negative(text) or outcome(text) is BinaryResult.NEGATIVE


def is_reading(text: str) -> bool:
    """Whether it is a number, a word for a negative, or a result such as positive."""
    return is_number(text) or _word(text) in _NEGATIVE | _NO_CT | {""} or bool(outcome(text))


def _word(text: str) -> str:
    # A spreadsheet's #N/A is a failed look-up, not an instrument's N/A, and "neg?" is no negative.
    return text if text.startswith("#") or "?" in text else fold(text)


def _plain_loads(table: InputTable, rows: Sequence[InputRow]) -> list[str]:
    """The values with no thousands separators. One such as 6,410.25 settles what a comma is."""
    texts = [_value_of(table, row) for row in rows]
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
                row,
                f"cannot read '{text}' as a load. Write a number, or {remedy} for a negative."
                + _scale_hint(text),
            )
        loads.append(load)
    return loads
