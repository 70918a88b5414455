"""An instrument's flags: whether a well counts, what it holds, and whether to trust it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gridpool.errors import warn
from gridpool.files import spellings
from gridpool.files.sheet_cells import fault_of, seen
from gridpool.files.source import fold, folded
from gridpool.files.spellings import (
    CALL_HEADERS,
    CURVE_HEADERS,
    NO_TEMPLATE,
    OMIT_HEADERS,
    POSITIVE_CONTROL,
    TASK_HEADERS,
    VERDICT_HEADERS,
)
from gridpool.files.tables import InputRow, InputTable
from gridpool.files.values import (
    BinaryResult,
    is_negative,
    is_number,
    outcome,
    reads_negative,
    to_number,
)

#: A file may have any number of these columns, and each is heeded.
FLAG_HEADERS = (*OMIT_HEADERS, "include", *TASK_HEADERS, *CURVE_HEADERS, "noamp", *VERDICT_HEADERS)

_WELL_WIDE_HEADERS = ("noamp", *CURVE_HEADERS, "flag", "flags")
_UNMARKED = ("", "-", "–", "none", *spellings.NO)
_UNSURE = re.compile(spellings.UNSURE)
_FLAT, _PASSED = folded(spellings.FLAT), folded(spellings.PASSED)
_CONTROL_NAMES = {kind: re.compile(names) for kind, names in spellings.CONTROL_NAMES.items()}
#: A long number after such a word, as in POS-0231, makes it a specimen's id.
_CONTROL_WORDS = {
    kind: re.compile(rf"(.+ )?({words})( ?\d\d?)?|({words}) \D.*")
    for kind, words in spellings.CONTROL_WORDS.items()
}
#: When more samples than this have a word such as `pos`, it describes specimens.
_MOST_CONTROLS = 6


def _marks(row: InputRow, headers: Sequence[str]) -> list[str]:
    marks = (_sign(row) if header == "sign" else seen(row.cells.get(header)) for header in headers)
    return [mark for mark in marks if mark.casefold() not in _UNMARKED]


def _sign(row: InputRow) -> str:
    """In a column of signs a dash is a verdict, where in any other it is the lack of one."""
    said = outcome(row["sign"])
    return row["sign"] if said in (None, BinaryResult.IN_DOUBT) else said.value


def _is_unsure(mark: str) -> bool:
    return bool(_UNSURE.search(mark.casefold().replace("_", " ")) or fault_of(mark))


def _verdict(header: str, mark: str) -> BinaryResult | None:
    """What a mark says of its well. None if it says nothing, as OK or N/A do."""
    if _is_unsure(mark):
        return BinaryResult.IN_DOUBT
    if fold(mark) in _FLAT:
        return BinaryResult.NEGATIVE
    is_a_switch = header not in CALL_HEADERS and (is_number(mark) or fold(mark) in spellings.YES)
    said = outcome(mark)
    is_blank = said is BinaryResult.IN_DOUBT and (is_negative(mark) or fold(mark) == "unknown")
    return None if is_a_switch or is_blank else said


def without_well_wide_flags(rows: Sequence[InputRow]) -> list[InputRow]:
    """The rows of a whole table, with a flag such as NOAMP only on the rows that it is about.

    Some instruments set it on every row of a well, if any of the well's targets did not amplify.
    That shows in that no well's rows differ in it.
    """
    wells: dict[tuple[str, ...], list[InputRow]] = {}
    for row in rows:
        well = (row["well"],) if row["well"] else (name_of(row), row["replicate"])
        wells.setdefault((row["plate"], *well), []).append(row)

    def is_flat(row: InputRow) -> bool:
        return reads_negative(row["ct" if "ct" in row.cells else "value"])

    cleared: dict[int, dict[str, str]] = {}
    for header in _WELL_WIDE_HEADERS:
        if any(len({row[header] for row in own}) > 1 for own in wells.values()):
            continue
        for own in wells.values():
            says_flat = header == "noamp" or fold(own[0][header]) in _FLAT
            if says_flat and _marks(own[0], [header]) and any(map(is_flat, own)):
                for row in own:
                    cleared.setdefault(id(row), {})[header] = ""
    return [row.having(**cleared[id(row)]) if id(row) in cleared else row for row in rows]


def unsure_mark(row: InputRow) -> str:
    """A verdict such as Invalid, which holds whatever the reading. Empty if the row has none."""
    return next(filter(_is_unsure, _marks(row, VERDICT_HEADERS)), "")


def is_omitted(row: InputRow) -> bool:
    return bool(_marks(row, OMIT_HEADERS)) or row["include"].casefold() in spellings.NO


def control_named(label: str, by_word: bool = True) -> str:
    """The kind of control or standard that has such a name or task. Empty for a specimen's.

    >>> control_named("SARS-CoV-2 PC"), control_named("NEG"), control_named("POS-0231")
    ('positive control', 'no-template control', '')
    """
    for kind, pattern in _CONTROL_NAMES.items():
        if pattern.fullmatch(fold(label)):
            return kind
    if by_word:
        words = re.sub(r"[\W_]+", " ", label.casefold()).strip()
        for kind, pattern in _CONTROL_WORDS.items():
            if pattern.fullmatch(words):
                return kind
    return ""


def with_roles(rows: Sequence[InputRow]) -> list[InputRow]:
    """The rows of a whole table, ready for `role`."""
    surely = [_with_role(row, by_word=False) for row in rows]
    by_word = [_with_role(row, by_word=True) for row in rows]
    added = [row for row, sure in zip(by_word, surely, strict=True) if role(row) != role(sure)]
    samples = {name_of(row) or well_or_row(row) for row in added}
    return surely if len(samples) > _MOST_CONTROLS or len(added) == len(rows) else by_word


def _with_role(row: InputRow, by_word: bool) -> InputRow:
    def first_kind(labels: Iterable[str]) -> str:
        return next(filter(None, (control_named(label, by_word) for label in labels)), "")

    by_task, by_name = first_kind(_marks(row, TASK_HEADERS)), first_kind(_names(row))
    return row.having(role_by_task=by_task, role_by_name=by_name)


def role(row: InputRow, by_name: bool = True) -> str:
    """The kind of control or standard that the row is. Empty for a specimen."""
    return row["role_by_task"] or (row["role_by_name"] if by_name else "")


def _names(row: InputRow) -> Iterator[str]:
    columns = ("key", "pool", "name", *(column for column in row.cells if column[:3] == "as "))
    return (row[column] for column in columns if row[column])


def name_of(row: InputRow) -> str:
    """What the file calls the row's sample or pool. Empty if it has no name."""
    return next(_names(row), "")


def well_or_row(row: InputRow) -> str:
    return f"well {row['well']}" if row["well"] else f"row {row.number}"


def describe(row: InputRow) -> str:
    place = well_or_row(row)
    name = name_of(row)
    return f"{place} ({name})" if name else place


@dataclass(frozen=True)
class Judge:
    """The rule for whether a well amplified, and whether the instrument's flags agree."""

    #: The column that shows it: beside loads, a Ct column if there is one.
    column: str = "value"
    #: A value from here on is negative. Infinite for loads.
    cutoff: float = math.inf

    def amplified(self, row: InputRow) -> bool:
        text = row[self.column]
        return not (reads_negative(text) or to_number(text) >= self.cutoff)

    def flag(
        self, row: InputRow, headers: Sequence[str] = (*CURVE_HEADERS, *VERDICT_HEADERS)
    ) -> str:
        """Why the instrument's own flags put the row in doubt. Empty if they do not."""
        text = row[self.column] or "nothing"
        marks = [(header, mark) for header in headers for mark in _marks(row, [header])]
        if _marks(row, ["noamp"]):
            marks.append(("noamp", "NOAMP"))
        for header, mark in marks:
            said = _verdict(header, mark)
            if said is BinaryResult.IN_DOUBT:
                return f"the instrument marks it {mark}"
            denied = said is BinaryResult.NEGATIVE and self.amplified(row)
            claimed = said is BinaryResult.POSITIVE and reads_negative(row[self.column])
            if denied or claimed:
                return f"the instrument marks it {mark}, but it reads {text}"
        return ""

    def control_failed(self, row: InputRow) -> bool:
        text = row[self.column]
        is_sound = text[:1].isdigit() or outcome(text) is BinaryResult.POSITIVE
        passed = self.amplified(row) and (is_sound or fold(text) in _PASSED)
        # A call of Negative on a control's row may be the specimen's.
        return not passed or bool(self.flag(row, CURVE_HEADERS) or unsure_mark(row))

    def warn_of_controls(self, table: InputTable, rows: Sequence[InputRow]) -> None:
        """Name each no-template control that amplified, and each positive control that did not."""
        for row in rows:
            kind = "" if is_omitted(row) else role(row)
            if kind == NO_TEMPLATE and _is_unsure(row[self.column]):
                fault = f"has no result ({row[self.column]})"
            elif kind == NO_TEMPLATE and self.amplified(row):
                fault = f"amplified ({row[self.column]}). The run may be contaminated"
            elif kind == POSITIVE_CONTROL and self.control_failed(row):
                fault = "failed. The run's negatives may be false"
            else:
                continue
            warn(f"{table.path}: the {kind} in {describe(row)} {fault}.")
