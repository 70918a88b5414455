"""What an instrument says of a well: whether it counts, what it holds, and whether to trust it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridpool.errors import warn
from gridpool.files.source import fold
from gridpool.files.tables import Row, Table
from gridpool.files.values import is_negative, to_number

_OMIT = ("omit", "omitted", "exclude", "excluded")
_TASK = ("task", "content", "sample type", "well type", "type")
_CURVE = ("amp status", "amplification status")
_VERDICT = ("call", "result", "interpretation", "status", "flag", "flags")
#: A file may have any number of these columns, and each is heeded.
FLAG_HEADERS = (*_OMIT, "include", *_TASK, *_CURVE, "noamp", *_VERDICT)

_NO = ("false", "no", "n", "0", "falsch", "faux", "falso")
_UNMARKED = ("", "-", "–", "none", *_NO)
_UNSURE = re.compile(
    r"inconclusive|uncertain|indeterminate|equivocal|invalid|not valid"
    r"|(?<!no )(?<!not )\b(fail|error|inhibit)"
)
_AMPLIFIED = ("amp", "amplified", "positive", "pos", "detected")
_FLAT = ("noamp", "notamplified", "noamplification", "negative", "neg", "notdetected")
_PASSED = (*_AMPLIFIED, "pass", "passed", "ok", "valid")
#: The short names may only be numbered. The others may be followed by anything.
_ROLES = {
    "no-template control": re.compile(
        r"(nrt|nc|nec|blank|water|h2o)\d*|(ntc|neg(ative)?(ctrl|control)|notemplate).*"
    ),
    "positive control": re.compile(r"(pc|ptc)\d*|pos(itive)?(ctrl|control).*"),
    "standard": re.compile(r"(std|standard)([a-z]?|\d.*)"),
}


def _marks(row: Row, headers: Sequence[str]) -> list[str]:
    return [row[header] for header in headers if row[header].casefold() not in _UNMARKED]


def _is_unsure(mark: str) -> bool:
    return bool(_UNSURE.search(mark.casefold().replace("_", " ")))


def is_omitted(row: Row) -> bool:
    return bool(_marks(row, _OMIT)) or row["include"].casefold() in _NO


def role(row: Row, by_name: bool = True) -> str:
    """The kind of control or standard that the row is. Empty for a specimen."""
    for label in [*_marks(row, _TASK), *(_names(row) if by_name else ())]:
        for kind, pattern in _ROLES.items():
            if pattern.fullmatch(fold(label)):
                return kind
    return ""


def _names(row: Row) -> Iterator[str]:
    columns = ("key", "pool", "name", *(column for column in row.cells if column[:3] == "as "))
    return (row[column] for column in columns if row[column])


def well_or_row(row: Row) -> str:
    return f"well {row['well']}" if row["well"] else f"row {row.number}"


def describe(row: Row) -> str:
    place = well_or_row(row)
    name = next(_names(row), "")
    return f"{place} ({name})" if name else place


@dataclass(frozen=True)
class Judge:
    """Tells whether a well amplified, and whether the instrument agrees."""

    #: The column that shows it: beside loads, a Ct column if there is one.
    column: str = "value"
    #: A value from here on is negative. Infinite for loads.
    cutoff: float = math.inf

    def amplified(self, row: Row) -> bool:
        text = row[self.column]
        return not (is_negative(text) or to_number(text) >= self.cutoff)

    def flag(self, row: Row, headers: Sequence[str] = (*_CURVE, *_VERDICT)) -> str:
        """Why the instrument's own flags put the row in doubt. Empty if they do not."""
        text = row[self.column] or "nothing"
        marks = _marks(row, headers)
        if _marks(row, ["noamp"]):
            marks.append("NOAMP")
        for mark in marks:
            if _is_unsure(mark):
                return f"the instrument marks it {mark}"
            denied = fold(mark) in _FLAT and self.amplified(row)
            claimed = fold(mark) in _AMPLIFIED and is_negative(row[self.column])
            if denied or claimed:
                return f"the instrument marks it {mark}, but it reads {text}"
        return ""

    def control_failed(self, row: Row) -> bool:
        text = row[self.column]
        passed = self.amplified(row) and (text[0].isdigit() or fold(text) in _PASSED)
        # A call of Negative on a control's row may be the specimen's.
        is_flagged = self.flag(row, _CURVE) or any(map(_is_unsure, _marks(row, _VERDICT)))
        return not passed or bool(is_flagged)

    def warn_of_controls(self, table: Table, rows: Sequence[Row]) -> None:
        """Name each no-template control that amplified, and each positive control that did not."""
        for row in rows:
            kind = "" if is_omitted(row) else role(row)
            if kind == "no-template control" and self.amplified(row):
                fault = f"amplified ({row[self.column]}). The run may be contaminated"
            elif kind == "positive control" and self.control_failed(row):
                fault = "failed. The run's negatives may be false"
            else:
                continue
            warn(f"{table.path}: the {kind} in {describe(row)} {fault}.")
