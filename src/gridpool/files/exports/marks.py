"""What a row's other cells say against its reading.

Every cell that is not read is heard. One that is not understood is an objection, so a flag or a
column that gridpool has never met needs no code of its own.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridpool.files import spellings
from gridpool.files.exports import InputRow
from gridpool.files.exports.cells import (
    IN_DOUBT,
    NEGATIVE,
    POSITIVE,
    BinaryResult,
    Column,
    column_under,
    has_word,
    is_number,
    is_unsure,
    number_beside_ct,
    outcome,
)
from gridpool.files.exports.scales import SCALES, CtScale, LoadScale, Scale
from gridpool.files.tables import fold, folded
from gridpool.files.workbooks import fault_of
from gridpool.model.loads import LAST_CYCLE

_CT = CtScale()
_FLAT, _UNREMARKABLE = folded(spellings.FLAT), folded(spellings.UNREMARKABLE)
#: A date or a time, with nothing after it but a time zone.
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]|\d\d?:\d)[-+\d:., TZ]+([AaPp][Mm] ?)?([A-Z]{1,3}T|UTC)?$"
)
_QUANTITY = re.compile(r"[<>~]?[-+]?[0-9][-+0-9.,eE ]*%?")
#: A column that describes the wells may be empty or 0 for this share of them.
_MOST_GAPS = 0.1
#: If this share of a column's cells are the same, any other cell marks its row.
_USUAL = 2 / 3


class Objection(NamedTuple):
    """A reason not to trust a reading."""

    reason: str
    #: Whether it is a sign of a positive, and the reading that it gives, if any.
    says_positive: bool = False
    value: float = math.nan


class Judge:
    """The judge of the other cells in some rows, such as the pools' rows for one target."""

    def __init__(self, rows: Sequence[InputRow], scale: Scale, expected: int = 0) -> None:
        """If fewer than the `expected` rows are there, the others count as empty."""
        self.scale, self.count = scale, max(len(rows), expected)
        self.cells: dict[str, Counter[str]] = defaultdict(Counter)
        for row in rows:
            for header, cell in row.others.items():
                self.cells[header][cell] += not self._is_quiet(cell)
        #: The headers of the columns that look like further ones of readings.
        self.of_readings = set(filter(self._looks_like_readings, self.cells))
        #: A mean over the wells of one name is repeated on those that did not amplify.
        positives = (row for row in rows if row.name and scale.amplified(row.value))
        self.of_positives = {
            (row.name, *other) for row in positives for other in row.others.items()
        }

    def objections(self, row: InputRow, read: InputRow | None = None) -> Iterator[Objection]:
        """What the row's other cells say against its reading, or against that of another row."""
        scale, text = self.scale, (read or row).value
        # A reading that only the user's cutoff or background makes negative did amplify.
        is_flat = not SCALES[scale.name].amplified(text)
        for header, cell, said in self.verdicts(row, (read or row).header):
            reason = f"it reads {text or 'negative'}, but has '{cell}' under '{header}'"
            is_mean = has_word(spellings.MEANS, header)
            is_other_scale = isinstance(scale, LoadScale) and column_under(header) is Column.CT
            value = math.nan if is_other_scale else scale.value(cell)
            is_stronger = is_flat or (scale.is_positive(value) and not scale.amplified(text))
            is_for_all = self._describes(header, cell) and header not in self.of_readings
            is_shared = is_for_all or (row.name, header, cell) in self.of_positives
            if said is IN_DOUBT or (said is NEGATIVE and scale.amplified(text) and not is_mean):
                yield Objection(reason)
            elif said is POSITIVE and is_stronger and not (is_mean and is_shared):
                yield Objection(reason, True, value)
        if row.is_uneven and is_flat and not read:
            yield Objection(f"row {row.number} has more or fewer cells than the others", True)

    def has_worked(self, control: InputRow) -> bool:
        """Whether a control amplified soundly. A call of Negative on its row may be the pool's."""
        text = control.value
        amplified = self._scale_of(control.header).amplified(text) or outcome(text) is POSITIVE
        return (amplified or fold(text) in spellings.PASSED) and not any(
            said is IN_DOUBT or (said is NEGATIVE and "amp" in fold(header + cell))
            for header, cell, said in self.verdicts(control)
        )

    def verdicts(self, row: InputRow, read: str = "") -> Iterator[tuple[str, str, BinaryResult]]:
        """Each header and cell that says anything. `read` is the header of the readings."""
        for header, cell in row.others.items():
            if cell and (said := self._verdict(header, cell, fold(header) == fold(read))):
                yield header, cell, said

    def _verdict(self, header: str, cell: str, holds_readings: bool) -> BinaryResult | None:
        """What a cell says of its well. None if it says nothing, as OK or an operator's name do."""
        column, said, scale = column_under(header), outcome(cell), self._scale_of(header)
        is_yes = fold(cell) in spellings.YES or cell == "1"
        if header in self.of_readings and column is not Column.CT and number_beside_ct(cell) > 0:
            return None if self._is_quiet(cell) else POSITIVE
        is_remark = has_word(spellings.FLAGS, header) and not is_number(cell)
        if column is Column.DESCRIPTION and not (is_remark or fold(cell) in spellings.ALARMS):
            return None
        if _DATE.match(cell):  # which a spreadsheet may have made of a reading
            return IN_DOUBT if column is Column.CT or holds_readings else None
        if is_unsure(cell) or fault_of(cell):
            return IN_DOUBT
        if (column is Column.CT or holds_readings) and not math.isnan(scale.value(cell)):
            return POSITIVE if scale.amplified(cell) else NEGATIVE
        if _says_flat(cell) or (column is Column.NO_AMPLIFICATION and is_yes):
            return NEGATIVE
        if column is Column.APPROVAL and (is_yes or fold(cell) in spellings.NO):
            return None if is_yes else IN_DOUBT
        # A dash is a verdict only in a column of signs.
        is_dash = said is NEGATIVE and not fold(cell) and not has_word("sign", header)
        if column is Column.CALL and said in (POSITIVE, NEGATIVE) and not is_dash:
            return said
        is_approval = re.fullmatch(spellings.APPROVALS, fold(cell))
        if self._is_quiet(cell) or (is_approval and has_word(spellings.REMARKS, header)):
            return None
        if said and not is_number(cell):
            return IN_DOUBT if is_yes else said
        if column is Column.UNKNOWN and self._describes(header, cell):
            return None
        is_code = (column is Column.FLAG and cell.isdigit()) or (is_yes and scale.is_measured)
        return POSITIVE if _QUANTITY.fullmatch(cell) and not is_code else IN_DOUBT

    def _scale_of(self, header: str) -> Scale:
        is_other = column_under(header) is Column.CT and not isinstance(self.scale, CtScale)
        return _CT if is_other else self.scale

    def _is_quiet(self, cell: str) -> bool:
        """Whether it is empty, a negative, or a word such as OK."""
        is_unremarkable = fold(cell) in _UNREMARKABLE and "?" not in cell
        return is_unremarkable or self.scale.value(cell) == self.scale.negative

    def _looks_like_readings(self, header: str) -> bool:
        """Whether a column's numbers may be readings, even if every well has one.

        Under an unknown header, melting temperatures are too high for Ct values, and a threshold is
        the same throughout. Counts of samples or of rows are whole numbers with few gaps.
        """
        column, cells = column_under(header), self.cells[header]
        is_circumstance = column is Column.DESCRIPTION and has_word(spellings.CIRCUMSTANCES, header)
        if not (is_circumstance or column in (Column.CT, Column.UNKNOWN)):
            return False
        numbers = [number_beside_ct(cell) for cell in +cells]
        cts = {number for number in numbers if _CT.least <= number < LAST_CYCLE}
        are_cts, have_decimals = len(cts) > len(numbers) / 2, any(n % 1 > 0 for n in numbers)
        if has_word(f"{spellings.RERUNS}|{spellings.READINGS}", header):
            return are_cts or have_decimals
        if not are_cts:
            return False
        if have_decimals:
            return len(cells if is_circumstance else cts) > 1
        return len(cts) == len(numbers) and max(cts) - min(cts) > len(cts) + 2

    def _describes(self, header: str, cell: str) -> bool:
        """Whether the column gives every well a label or a number, and singles out none."""
        cells = +self.cells[header]
        filled, usual = cells.total(), max(cells.values(), default=0)
        counts_rows = usual == 1 and "1" in cells and filled >= self.count - 1 > 1
        if filled < (1 - _MOST_GAPS) * self.count and not counts_rows:
            return False
        return cells[cell] == usual or usual < _USUAL * self.count


def is_label(header: str, cell: str) -> bool:
    """Whether the cell holds a name, under a header that says nothing of it."""
    is_known = is_number(cell) or outcome(cell) or fold(cell) in _UNREMARKABLE or _DATE.match(cell)
    return column_under(header) is Column.UNKNOWN and not is_known


def _says_flat(cell: str) -> bool:
    return "?" not in cell and all(fold(part) in _FLAT for part in re.split("[,;]", cell))


def drop_well_wide_flags(rows: list[InputRow]) -> None:
    """Leave a flag such as NOAMP only on the rows that it is about.

    Some instruments set it on every row of a well, if any of the well's targets did not amplify.
    That shows in that no well's rows differ in it.
    """
    wells: dict[tuple[str, str], list[InputRow]] = defaultdict(list)
    for row in rows:
        wells[row.plate, row.well or f"{row.name} {row.replicate}"].append(row)
    differences = (
        row.others.items() ^ own[0].others.items() for own in wells.values() for row in own
    )
    per_row = {header for cells in differences for header, _ in cells}
    for own in wells.values():
        has_flat = not all(_CT.amplified(row.value) for row in own)
        for row in own if has_flat else ():
            for header in row.others.keys() - per_row:
                is_flag = column_under(header) is Column.FLAG and _says_flat(row.others[header])
                if is_flag or column_under(header) is Column.NO_AMPLIFICATION:
                    row.others[header] = ""
