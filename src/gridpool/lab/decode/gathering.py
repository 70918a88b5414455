"""All that the files of a run say of its pools: their own wells, and whatever surrounds those.

Whatever names a pool or a sample and may be a positive is held against the reading that was taken.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import filterfalse, groupby
from statistics import mean
from typing import NamedTuple

import numpy as np

from gridpool.errors import InputError, errors_in, listing, require, warn
from gridpool.files.exports import Export, InputRow
from gridpool.files.exports.cells import (
    IN_DOUBT,
    POSITIVE,
    is_caption,
    is_internal_control,
    is_number,
    is_reading,
    outcome,
    subject_of,
)
from gridpool.files.exports.marks import Judge, Objection
from gridpool.files.exports.scales import Scale
from gridpool.files.exports.tables import LooseLine
from gridpool.files.exports.targets import Targets
from gridpool.files.spellings import NO_TEMPLATE, STANDARD, YES
from gridpool.files.tables import first_in, fold, folded, plain_plate, plain_well, series
from gridpool.lab.decode.matching import PoolNames
from gridpool.lab.decode.run import Doubt, NoTemplate, Plate, ReadOptions, Run
from gridpool.lab.layout import Layout, Place
from gridpool.lab.plates import along_rows, is_position, smallest_plate

#: Replicates further apart disagree. As loads, this is fourfold.
MAX_CYCLES_APART = 2


class Well(NamedTuple):
    """One well's reading of a pool, for one target."""

    pool: int
    row: InputRow
    #: Not a number for a result such as invalid.
    value: float
    #: Why it cannot be trusted. Empty if it can.
    doubt: str


class Gathering:
    """All that the files of a run say of its pools, gathered file by file."""

    def __init__(self, layout: Layout, scale: Scale, options: ReadOptions) -> None:
        self.layout, self.scale, self.options = layout, scale, options
        self.run = Run(scale, np.full(len(layout.pools), np.nan))
        #: By the target, and then by the pool.
        self.wells: dict[str, dict[int, list[Well]]] = {}
        #: What speaks against a pool's reading, however many sound wells it has.
        self.objections: dict[int, list[Objection]] = defaultdict(list)
        #: The names in the files that are of no pool.
        self.unknown_names: list[str] = []
        #: The refusal for a pool, should it have no well but an omitted one.
        self._omitted: dict[int, InputError] = {}
        #: Where each target's reading of a pool came from, for each place.
        self._origins: dict[tuple[str, int], dict[Place, str]] = defaultdict(dict)

    def name(self, pool: int) -> str:
        well = f" ({self.layout.places[pool][1]})" if self.layout.places else ""
        noun, name = self.options.noun, self.layout.pools[pool]
        return f"{name}{well}" if name.casefold().startswith(noun) else f"{noun} {name}{well}"

    def add(self, export: Export, targets: Targets) -> list[Well]:
        """Add the file's wells that hold a pool, and return them."""
        added = []
        for target, rows in targets.chosen.items():
            of_pools = self.wells.setdefault(target, {})
            for well in self._judged(export, self._claimed(export, target, rows), targets.control):
                of_pools.setdefault(well.pool, []).append(well)
                added.append(well)
        return added

    def _claimed(self, export: Export, target: str, rows: list[InputRow]) -> dict[InputRow, int]:
        """The pool of each row that counts. A second reading must be of another well."""
        pools = {row: row.pool for row in rows if row.pool is not None}
        for row, pool in pools.items():
            place, origins = (row.plate, row.well or row.replicate), self._origins[target, pool]
            for earlier, origin in origins.items():
                if earlier == place or not (earlier[1] and place[1]):
                    fault = f"has a reading already, in {origin}. Keep one, or give each its well."
                    raise export.error(row, f"{self.name(pool)} {fault}")
            origins[place] = f"{export.path}, row {row.number}"
            if row.is_omitted:
                fault = "is marked as omitted. Run it again, or unmark it."
                self._omitted[pool] = export.error(row, f"{self.name(pool)} {fault}")
        return {row: pool for row, pool in pools.items() if not row.is_omitted}

    def _judged(
        self, export: Export, pools: dict[InputRow, int], control: list[InputRow]
    ) -> Iterator[Well]:
        """Each row as a well, with the first thing that speaks against its reading."""
        rows = list(pools)
        judge, control_judge = Judge(rows, self.scale), Judge(control, self.scale)
        controls: dict[int | None, list[InputRow]] = defaultdict(list)
        for row in control:
            controls[None if row.is_omitted else row.pool].append(row)
        # A word that every pool has, such as the type `standard`, does not mark controls.
        tells_roles = not all(row.role_by_task for row in rows)
        for row, value in zip(rows, list(self._values(export, rows)), strict=True):
            objections = list(judge.objections(row))
            self.objections[pools[row]] += [one for one in objections if one.says_positive]
            doubts = [objection.reason for objection in objections]
            if math.isnan(value):
                doubts.append(f"its result is {row.value}")
            if tells_roles and row.role_by_task:
                doubts.append(f"the instrument has it as a {row.role_by_task}")
            if value == self.scale.negative and control:
                doubts += _control_faults(row, controls[row.pool], control_judge)
            yield Well(pools[row], row, value, doubts[0] if doubts else "")

    def _values(self, export: Export, rows: list[InputRow]) -> Iterator[float]:
        plain = self.scale.without_thousands([row.value for row in rows])
        for row, text in zip(rows, plain, strict=True):
            with errors_in(f"{export.path}, row {row.number}"):
                if text is None:
                    raise InputError(
                        f"the mark in '{row.value}' may stand for decimals or thousands. "
                        "Write all loads with no thousands separator, and decimals as in 1.25."
                    )
                row.value = text
                yield self.scale.read(text, self.options.blank_is_negative or row.blank_is_negative)

    def require(self, needed: Sequence[int], files: str) -> None:
        """Refuse a run that lacks a reading for one of these pools."""
        noun, path = self.options.noun, self.layout.path
        for target, wells in self.wells.items():
            missing = [pool for pool in needed if pool not in wells]
            for pool in missing:
                if pool in self._omitted:
                    raise self._omitted[pool]
            found = listing(dict.fromkeys(self.unknown_names))
            require(
                not missing,
                f"{files}: no reading{target and f' of {target}'} for "
                f"{listing(map(self.name, missing))}. "
                + (f"The names found that are not in {path} are {found}. " if found else "")
                + f"Every {noun} of {path} needs one: add the rows"
                + (", spell the names alike" if found else "")
                + (", or name the column of pools with --key-column." if noun == "pool" else "."),
            )

    def finished(self) -> Run:
        for pool in sorted({pool for wells in self.wells.values() for pool in wells}):
            self.run.values[pool], doubts = self._reading(pool)
            if doubts:
                self.run.doubtful[pool] = doubts[0]
        return self.run

    def _reading(self, pool: int) -> tuple[float, list[str]]:
        """The pool's reading and its doubts. Of several targets, a sound positive decides."""
        scale = self.scale
        readings = [_joint(wells[pool], scale) for wells in self.wells.values() if pool in wells]
        sound = [value for value, doubt in readings if scale.is_positive(value) and not doubt]
        objections = [one for one in self.objections[pool] if not (sound and one.says_positive)]
        doubts = [one.reason for one in objections]
        if sound:
            return scale.strongest(sound), doubts
        doubts += [doubt for _, doubt in readings if doubt]
        # A pool that may be positive is handed on as one, so that some call must account for it.
        value = scale.strongest([*(one[0] for one in readings), *(one.value for one in objections)])
        signs = [one.reason for one in objections if one.says_positive]
        if signs and not scale.is_positive(value):
            reason = f"{self.name(pool)} may be positive: {signs[0]}"
            self.run.doubts.append(Doubt({pool}, reason, "Check its well, and correct the file."))
        return value, doubts


def _control_faults(row: InputRow, of_pool: list[InputRow], judge: Judge) -> list[str]:
    """The faults of the control in a negative's own well, or else in another of its pool."""
    controls = [one for one in of_pool if (one.plate, one.well) == (row.plate, row.well)] or of_pool
    if not controls:
        return ["its internal control has no reading"]
    failed = (control.target for control in controls if not judge.has_worked(control))
    return [f"its internal control {name} failed" for name in failed]


def _joint(wells: list[Well], scale: Scale) -> tuple[float, str]:
    """The mean of the positive replicates, and their doubt. Unsound ones count only if all are."""
    sound = [well for well in wells if not well.doubt]
    read = [well for well in wells if not math.isnan(well.value)]
    positives = [well.value for well in read if scale.is_positive(well.value)]
    doubt = "" if sound else wells[0].doubt
    if not positives:
        return scale.negative, doubt
    apart = round(np.ptp(scale.doublings(np.array(positives))), 9) if positives[1:] else 0
    if len(positives) < len(read) or apart > MAX_CYCLES_APART:
        shown = ", ".join(f"{well.row.label}: {well.row.value or 'empty'}" for well in read)
        return mean(positives), f"its replicate wells disagree ({shown})"
    return mean([well.value for well in sound] or positives), doubt


#: Within a text, what may name a pool or a well, and what may be a reading.
_NAME = re.compile(r"[^\W\d_]+[ _#-]?[0-9]+")
_READING = re.compile(r"(?i)(?<![\w.])\d+[.,]\d+(?![\d.])|(?<=\bc[tqp][ :=])\d+|[^\W\d]{3,}")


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
        for row in (well.row for well in self.wells if well.doubt):
            self._hear_mentions(row)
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
        failed: dict[frozenset[int], list[str]] = defaultdict(list)
        for rows in self.targets.chosen.values():
            passed = {(row.role, row.plate) for row in worked.intersection(rows)}
            for row in (row for row in rows if row.role and _is_free(row)):
                label, pools = f"{_described(row)} of {self.export.path}", self._run_with(row.plate)
                # The weakest standards of a series may well stay flat.
                may_be_flat = row.role == STANDARD or _spot(row) in spots
                is_sound = row in worked or (may_be_flat and (row.role, row.plate) in passed)
                if row.role != NO_TEMPLATE:
                    self.run.controlled.update(pools)
                    if not is_sound and label not in failed[pools]:
                        failed[pools].append(label)
                elif self.scale.is_positive(value := self.scale.value(row.value)):
                    self.run.no_template.append(NoTemplate(label, value, pools))
        advice = "Check the reagents and which way round the plate was, and run it again."
        for pools, labels in failed.items():
            reason = f"the positive control in {listing(labels)} failed"
            self.run.doubts.append(Doubt(pools, reason, advice))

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

    def _hear_mentions(self, row: InputRow) -> None:
        """A pool's row, whose comment or further cells may be about another pool or a sample."""
        cells = [cell for cell in row.others.values() if cell]
        names = list(filterfalse(is_reading, cells))
        if text := self._positive_in(cells):
            pools = {pool for pool in self._pools_named(names) if pool != row.pool}
            self._hear(f"row {row.number} reads {text}", text, names, pools)

    def _hear_line(self, line: LooseLine) -> None:
        """A line that is in no table."""
        first, *others = cells = [cell for cell in line.cells if cell] or [""]
        text = self._positive_in([*(others or cells), *filterfalse(is_reading, [first])])
        has_pool = any(self.names.named(cell) is not None for cell in cells if not is_number(cell))
        if not text or (is_caption(first) and not has_pool):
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

    def _positive_in(self, cells: list[str]) -> str:
        """The first cell, or else the first word within one, that may be a positive reading."""
        within = [text for cell in cells if not is_reading(cell) for text in _READING.findall(cell)]
        return first_in(filter(self._may_be_positive, [*cells, *within]))

    def _may_be_positive(self, text: str) -> bool:
        if is_number(text):
            return self.scale.amplified(text) and self.scale.value(text) >= self.scale.least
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
        self.run.doubts.append(Doubt(self._run_with(None), reason, advice))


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
