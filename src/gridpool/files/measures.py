"""Ct values and loads, as instruments and people write them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from gridpool.errors import InputError
from gridpool.files.tables import Row, Table, fold, read_table
from gridpool.model.loads import LAST_CYCLE

CT_HEADERS = ("Ct", "Cq", "Cp", "Crt", "Ct value", "Cq value")
LOAD_HEADERS = ("load", "viral load", "reading", "value", "quantity")

_NEGATIVE = {"undetermined", "undet", "undetected", "notdetected", "nd", "negative", "neg"}
#: Instruments write these for a well that never amplified. For a load they would mean "missing".
_NO_CT = {"na", "nan", "noct", "nocq", "nocp", "inf"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


def _number(text: str) -> float:
    text = text.replace("−", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def ct_value(table: Table, row: Row, blank_is_negative: bool) -> float:
    """The row's Ct, infinite for a negative."""
    text = row["value"]
    if not text:
        # LightCycler, known by its headers, leaves a negative's Cp empty.
        lightcycler = {"pos", "cp"} <= {fold(header) for header in table.headers.values()}
        if blank_is_negative or (lightcycler and row.cells["value"] is not None):
            return math.inf
        raise table.error(
            row, "the Ct is empty. Fill it in, or pass --blank-is-negative if that means negative."
        )
    ct = _number(text)
    if ct in (0, -1) or text in ("-", "--", "–", "—") or _word(text) in _NEGATIVE | _NO_CT:
        return math.inf
    if not 0 < ct < LAST_CYCLE:
        raise table.error(
            row,
            f"cannot read '{text}' as a Ct. "
            f"Write a number below {LAST_CYCLE:g}, or Undetermined for a negative.",
        )
    return ct


def is_reading(text: str) -> bool:
    """Whether it is a number, or a word for a negative."""
    return not math.isnan(_number(text)) or _word(text) in _NEGATIVE | _NO_CT | {""}


def _word(text: str) -> str:
    # A spreadsheet's #N/A is a failed look-up, not an instrument's N/A.
    return text if text.startswith("#") else fold(text)


def load_values(table: Table, rows: Sequence[Row], blank_is_negative: bool) -> list[float]:
    """The rows' loads, 0 for a negative."""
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
    loads = []
    for row in rows:
        text = row["value"]
        blank = not text or _word(text) in ("na", "nan")
        negative = _word(text) in _NEGATIVE or (blank and blank_is_negative)
        load = 0.0 if negative else _number(text)
        if not 0 <= load < math.inf:
            remedy = "pass --blank-is-negative" if blank else "0"
            raise table.error(
                row, f"cannot read '{text}' as a load. Write a number, or {remedy} for a negative."
            )
        loads.append(load)
    return loads


def read_ct_column(path: Path, column: str | None = None) -> list[float]:
    """The Ct values of the positives in a table. Negatives and empty cells are passed over."""
    table = read_table(path, {"value": (column,) if column else CT_HEADERS}, [{"value"}])
    values = [ct_value(table, row, blank_is_negative=True) for row in table.rows]
    if not any(map(math.isfinite, values)):
        raise InputError(
            f"{path}: column '{table.headers['value']}' has no positive's Ct. Add some."
        )
    return [ct for ct in values if math.isfinite(ct)]
