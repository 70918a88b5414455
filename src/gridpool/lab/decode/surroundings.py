"""The rest of an export, around its pools' rows: other wells, controls, targets, tables and lines.

Whatever names a pool or a sample and may be a positive is held against the reading that was taken.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from gridpool.errors import listing, require, warn
from gridpool.files.exports.marks import IN_DOUBT, POSITIVE, Judge, Objection
from gridpool.files.exports.names import is_caption, is_internal_control, subject_of
from gridpool.files.exports.rows import Export, InputRow
from gridpool.files.exports.tables import LooseLine
from gridpool.files.exports.targets import Targets
from gridpool.files.exports.values import is_number, is_reading, outcome
from gridpool.files.source import fold, folded
from gridpool.files.spellings import NO_TEMPLATE, STANDARD, YES
from gridpool.files.tables import plain_plate, plain_well, series
from gridpool.lab.decode.gathering import Gathering, Well
from gridpool.lab.decode.matching import PoolNames
from gridpool.lab.decode.run import Control, Doubt, NoTemplate, Plate
from gridpool.lab.plates import along_rows, is_position, smallest_plate

#: Within a text, what may name a pool or a well, and what may be a reading.
_NAME = re.compile(r"[^\W\d_]+[ _#-]?[0-9]+")
_READING = re.compile(r"(?i)(?<![\w.])\d+[.,]\d+(?![\d.])|(?<=\bc[tqp][ :=])\d+|[^\W\d]{3,}")
#: Below this, a number in a note is no Ct.
_EARLIEST_CT = 5


class Surroundings:
    """One file's rows and lines that give no pool its reading, and what they add to the run."""

    def __init__(
        self, export: Export, targets: Targets, into: Gathering, wells: list[Well]
    ) -> None:
        self.export, self.targets, self.gathering, self.wells = export, targets, into, wells
        self.layout, self.scale, self.run = into.layout, into.scale, into.run
        self.names = PoolNames(self.layout)
        self.samples = {name.casefold(): item for item, name in enumerate(self.layout.samples)}
        #: Each pool's row, which is a positive one if it has any.
        self.read = {well.pool: well.row for well in wells}
        self.read |= {well.pool: well.row for well in wells if self.scale.is_positive(well.value)}
        #: For each well's name or number, its pool on each plate.
        self.in_well: dict[str, dict[str, int]] = {}
        positions = along_rows(smallest_plate(row.well for row in export.rows))
        numbers = {well: str(number) for number, well in enumerate(positions, start=1)}
        for well in wells:
            plate, position = self._place(well)
            for name in filter(None, (position, numbers.get(position), well.row.well)):
                self.in_well.setdefault(name, {})[plate] = well.pool

    def add(self) -> None:
        """Add it all to the gathering."""
        free = list(filter(_is_free, self.targets.rows))
        self.gathering.unknown_names += [row.name for row in free if row.name and not row.role]
        self._add_plates(free)
        self._add_controls()
        self._hear_other_targets()
        self._hear_other_tables()
        for row in free:
            self._hear_row(row)
        for line in self.export.loose:
            self._hear_line(line)
        rows = [row for row in free if row.role in ("", NO_TEMPLATE)]
        amplified = (row for row in rows if self.scale.amplified(row.value))
        if wells := [f"{_described(row)} at {row.value}" for row in amplified]:
            advice = " The run may be contaminated." if self.run.no_template else ""
            warn(f"{self.export.path}: amplified, but not in the layout: {listing(wells)}.{advice}")

    def _place(self, well: Well) -> tuple[str, str]:
        """A pool is in the well that the file gives, or else in the layout's."""
        is_unplaced = self.layout.places and not is_position(well.row.well)
        return self.layout.places[well.pool] if is_unplaced else (well.row.plate, well.row.well)

    def _add_plates(self, free: list[InputRow]) -> None:
        """Add the readings of each plate, for the check of its placement."""
        plates: dict[str, Plate] = {}
        for own in self.wells:
            name, well = self._place(own)
            plate = plates.setdefault(name, Plate(self.export.path, name))
            if not well or plate.pools.get(well, own.pool) != own.pool:
                well = f"row {own.row.number}"
            plate.values[well] = self.scale.strongest([own.value, plate.values.get(well, 0)])
            if not own.row.is_extra:
                plate.pools[well] = own.pool
        # Where every well has a name, the instrument may have made them up.
        names_are_given = not all(row.name for row in free if not row.role)
        for row in (row for row in free if row.plate in plates and is_position(row.well)):
            plate = plates[row.plate]
            if row.well not in plate.pools:
                values = [self.scale.value(row.value), plate.values.get(row.well, 0)]
                plate.values[row.well] = self.scale.strongest(values)
                if (row.role or (names_are_given and row.name)) and row.role != NO_TEMPLATE:
                    plate.reserved.add(row.well)
        self.run.plates.extend(plate for plate in plates.values() if plate.pools)

    def _add_controls(self) -> None:
        """In a multiplex, each target may have a positive control that is flat for the others."""
        judge = Judge(list(self.read.values()), self.scale)
        controls = [row for row in self.targets.rows + self.targets.others if row.role]
        worked = set(filter(judge.has_worked, filter(_is_free, controls)))
        spots = set(map(_spot, worked))
        for rows in self.targets.chosen.values():
            passed = {(row.role, row.plate) for row in worked.intersection(rows)}
            for row in (row for row in rows if row.role and _is_free(row)):
                label, pools = f"{_described(row)} of {self.export.path}", self._run_with(row.plate)
                # The weakest standards of a series may well stay flat.
                may_be_flat = row.role == STANDARD or _spot(row) in spots
                is_sound = row in worked or (may_be_flat and (row.role, row.plate) in passed)
                if row.role != NO_TEMPLATE:
                    self.run.controls.append(Control(label, not is_sound, pools))
                elif self.scale.is_positive(value := self.scale.value(row.value)):
                    self.run.no_template.append(NoTemplate(label, value, pools))

    def _run_with(self, plate: str | None) -> frozenset[int]:
        """The pools of that plate, or else of the file, or else of the whole layout."""
        on_plate = [well.pool for well in self.wells if well.row.plate == plate]
        return frozenset(on_plate or self.read or range(len(self.layout.pools)))

    def _hear_other_targets(self) -> None:
        """The user's choice of target stands, but a fault of a well holds for all its targets."""
        rows = [row for row in self.targets.others if not row.is_omitted]
        judge, amplified = Judge(rows, self.scale), []
        read = Counter(row.target for row in rows if row.value or row.blank_is_negative)
        chosen = "|".join(map(re.escape, filter(None, self.targets.chosen))) or "$^"
        for row in rows:
            # A target that few pools have, or such as `N1 repeat`, is a further reading.
            is_target = row.target and read[row.target] > len(self.read) / 2
            if not is_target or re.search(rf"(?i)\b({chosen})[ _(]", row.target):
                self._hear_row(row)
            elif row.pool in self.read and not self.scale.amplified(self.read[row.pool].value):
                faults = [cell for _, cell, said in judge.verdicts(row) if said is IN_DOUBT]
                if math.isnan(self.scale.value(row.value)) and outcome(row.value) is not POSITIVE:
                    faults.append(row.value)
                reasons = (f"it has '{fault}' for {row.target}" for fault in faults)
                self.gathering.objections[row.pool] += map(Objection, reasons)
                if self.scale.amplified(row.value):
                    amplified.append(f"{self.layout.pools[row.pool]} ({row.target} {row.value})")
        if amplified:
            warn(
                f"{self.export.path}: the calls leave out targets that were not chosen, and that "
                f"amplified in {listing(amplified)}. See --target and --control."
            )

    def _hear_other_tables(self) -> None:
        """The cells of another table, sheet or grid are judged as those of the pool's own row."""
        specimens = (row for row in self.export.elsewhere if not (row.role or row.is_omitted))
        every, chosen = _target_names(self.export.rows), _target_names(self.targets.rows)
        for table, rows in groupby(specimens, lambda row: row.table):
            pools_of = {_without(row, every - chosen): self._pools_of(row) for row in rows}
            heard = [row for row, pools in pools_of.items() if row.others and pools]
            judge = Judge(heard, self.scale, expected=len(self.read))
            of_samples = Judge(list(pools_of), self.scale, expected=len(self.samples))
            for row, pools in pools_of.items():
                where = _where(table.sheet, row.number)
                for _, cell, said in () if pools else of_samples.verdicts(row):
                    if said is POSITIVE or self.scale.amplified(cell):
                        self._hear(f"{where} reads {cell}", cell, row.ids.values(), set())
                for pool in pools & self.read.keys():
                    # Of several targets, one may well be negative where another is positive.
                    read = self.read[pool]
                    rivals = chosen - _target_names([read])
                    own = _without(row, rivals) if self.scale.amplified(read.value) else row
                    for one in judge.objections(own, read):
                        reason = f"{one.reason} in {where}"
                        self.gathering.objections[pool].append(one._replace(reason=reason))

    def _hear_row(self, row: InputRow) -> None:
        """A row of readings that gives no pool its reading."""
        said = f"row {row.number} reads {row.value}"
        names = [name for name in row.ids.values() if name not in self.layout.empty_pools]
        pools = self._pools_of(row) if row.pool is None else {row.pool}
        is_known = self._hear(said, row.value, names * (row.pool is None), pools) or row.role
        # A well or a name of its own makes it other work, unless it is named as the pools are.
        like_pools = self.samples and series(row.name) == series(self.layout.pools[0])
        is_other_work = is_position(row.well) or (row.name and not like_pools)
        if not (is_known or is_other_work or self.scale.value(row.value) == self.scale.negative):
            self._add_unplaced(said)

    def _hear_line(self, line: LooseLine) -> None:
        """A line that is in no table."""
        first, *others = cells = [cell for cell in line.cells if cell] or [""]
        within = [text for cell in cells if not is_reading(cell) for text in _READING.findall(cell)]
        text = next(filter(self._may_be_positive, [*(others or cells), *within]), "")
        if not text or is_caption(first):
            return
        said, table = f"{_where(line.sheet, line.number)} reads {text}", self.export.tables[0]
        names = [first] * bool(others) + [cell for cell in cells if not is_number(cell)]
        is_title = line.sheet == table.sheet and line.number < table.number
        is_data = len(others) > 2 or (is_reading(first) and not is_title)
        is_known = self._hear(said, text, names, self._pools_named(names))
        if not is_known and is_data and all(map(is_reading, others)):
            self._add_unplaced(said)

    def _hear(self, said: str, text: str, names: Iterable[str], pools: set[int]) -> bool:
        """Hold a further reading against its pools or samples. False if it has neither."""
        value = self.scale.value(text)
        is_negative = value == self.scale.negative
        for pool in () if is_negative else pools:
            self.gathering.objections[pool].append(Objection(f"{said} for it too", True, value))
        # An instrument may number the wells that hold nothing.
        words = [word for word in _words(names) if not (is_negative and word.isdigit())]
        items = {self.samples[word] for word in words if word in self.samples}
        require(
            not (items and math.isnan(value)),
            f"{self.export.path}: {said} for a single sample. Give its reading after --retests.",
        )
        for item in items:
            self.run.own[item] = self.scale.strongest([value, self.run.own.get(item, value)])
        return bool(pools or items)

    def _may_be_positive(self, text: str) -> bool:
        if is_number(text):
            is_early = self.scale.name == "ct" and self.scale.value(text) < _EARLIEST_CT
            return self.scale.amplified(text) and not is_early
        return outcome(text) is POSITIVE and fold(text) not in YES

    def _pools_of(self, row: InputRow) -> set[int]:
        """The pools that a row names, or else those in its well. It may not say on which plate."""
        plate, on_plates = plain_plate(row.plate), self.in_well.get(plain_well(row.well), {})
        is_stated = plate in on_plates or (plate.isdigit() and all(map(str.isdigit, on_plates)))
        in_well = {pool for name, pool in on_plates.items() if name == plate or not is_stated}
        return self._pools_named([] if row.role_by_task else row.ids.values()) or in_well

    def _pools_named(self, texts: Iterable[str]) -> set[int]:
        """The pools whose names or wells these texts mention, as `P02 rerun` does."""
        words = _words(texts)
        pools = set(map(self.names.in_any_spelling, words))
        for well in filter(is_position, map(plain_well, words)):
            pools.update(self.in_well.get(well, {}).values())
        return {pool for pool in pools if pool is not None}

    def _add_unplaced(self, said: str) -> None:
        reason = f"in {self.export.path}, {said}, and is of no {self.gathering.options.noun}"
        advice = "Give that reading its name or well, or remove it."
        self.run.unplaced.append(Doubt(self._run_with(None), reason, advice))


def _is_free(row: InputRow) -> bool:
    return row.pool is None and not row.is_omitted


def _spot(row: InputRow) -> tuple[str, ...]:
    return row.plate, row.well, row.name, row.replicate


def _words(texts: Iterable[str]) -> set[str]:
    """The texts, and whatever in them may be a name."""
    whole = {text.casefold() for text in texts if text}
    parts = [part for text in whole for part in re.split(r"[\s,;:()]+", text) + _NAME.findall(text)]
    return whole | {part for part in parts if not is_reading(part)}


def _target_names(rows: Iterable[InputRow]) -> frozenset[str]:
    return folded(name for row in rows for name in (row.target, *row.aliases) if name)


def _without(row: InputRow, targets: frozenset[str]) -> InputRow:
    """The row, without the cells that are about one of these targets or an internal control."""

    def counts(name: str) -> bool:
        return fold(name) not in targets and not is_internal_control(name)

    headers = [header for header in row.others if counts(row.target) and counts(subject_of(header))]
    return replace(row, others={header: row.others[header] for header in headers})


def _described(row: InputRow) -> str:
    return f"{row.label} ({row.name})" if row.name else row.label


def _where(sheet: str, number: int) -> str:
    return f"row {number} of the sheet {sheet}" if sheet else f"row {number}"
