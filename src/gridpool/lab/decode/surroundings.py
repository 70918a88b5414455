"""The rest of an export, around its pools' rows: other wells, controls, targets, tables and lines.

Whatever names a pool or a sample and may be a positive is held against the reading that was taken.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from gridpool.errors import listing, require, warn
from gridpool.files.exports.marks import IN_DOUBT, POSITIVE, Judge, Objection
from gridpool.files.exports.names import is_caption, is_internal_control, subject_of
from gridpool.files.exports.rows import Row
from gridpool.files.exports.tables import LooseLine, series_of
from gridpool.files.exports.values import is_number, is_reading, outcome
from gridpool.files.source import fold, folded
from gridpool.files.spellings import NO_TEMPLATE, STANDARD, YES
from gridpool.lab.decode.gathering import Gathering, MatchedFile, Well
from gridpool.lab.decode.matching import PoolNames
from gridpool.lab.decode.run import Control, Doubt, NoTemplate, Plate
from gridpool.lab.plates import is_position, plain_plate, plain_well

#: Within a text, what may name a pool or a well, and what may be a reading.
_NAME = re.compile(r"[^\W\d_]+[ _#-]?[0-9]+")
_READING = re.compile(
    r"(?<![\w.])\d+[.,]\d+(?![\d.])|(?<=\bc[tqp][ :=])\d+|[^\W\d]{3,}", re.IGNORECASE
)
#: Below this, a number in a note is no Ct.
_EARLIEST_CT = 5


class Surroundings:
    """One file's rows and lines that give no pool its reading, and what they add to the run."""

    def __init__(self, file: MatchedFile, gathering: Gathering, wells: list[Well]) -> None:
        self.export, self.key, self.targets = file
        self.gathering, self.layout, self.scale = gathering, gathering.layout, gathering.scale
        self.run, self.wells, self.names = gathering.run, wells, PoolNames(self.layout)
        self.samples = {name.casefold(): item for item, name in enumerate(self.layout.samples)}
        #: Each pool's row, a positive one if it has any; and the pools by their plate and well.
        self.read = {well.pool: well.row for well in wells}
        self.read |= {well.pool: well.row for well in wells if self.scale.is_positive(well.value)}
        self.pools_in: dict[str, dict[str, int]] = defaultdict(dict)
        for well in wells:
            names = (well.row.well, self._place(well)[1])
            self.pools_in[self.key.place(well.row)[0]] |= dict.fromkeys(names, well.pool)

    def add(self) -> None:
        """Add it all to the gathering."""
        free = list(filter(self._is_free, self.targets.rows))
        self.gathering.unknown_names += [row.name for row in free if row.name and not row.role]
        self._add_plates(free)
        self._add_controls()
        self._hear_other_targets()
        self._hear_other_tables()
        for row in [*free, *(row for row in self.targets.others if not row.target)]:
            if not (row.role or row.is_omitted):
                self._hear_row(row)
        for line in self.export.loose:
            self._hear_line(line)
        others = (
            row for row in free if row.role in ("", NO_TEMPLATE) and self.scale.amplified(row.value)
        )
        advice = " The run may be contaminated." if self.run.no_template else ""
        if wells := [f"{_described(row)} at {row.value}" for row in others]:
            warn(f"{self.export.path}: amplified, but not in the layout: {listing(wells)}.{advice}")

    def _is_free(self, row: Row) -> bool:
        return self.key.pool(row) is None and not row.is_omitted

    def _place(self, well: Well) -> tuple[str, str]:
        """A pool is in the well that the file gives, or else in the layout's."""
        place = self.key.place(well.row)
        is_unplaced = self.layout.places and not is_position(place[1])
        return self.layout.places[well.pool] if is_unplaced else place

    def _add_plates(self, free: list[Row]) -> None:
        """Add the readings of each plate, for the check of its placement."""
        plates: dict[str, Plate] = {}
        for own in self.wells:
            name, well = self._place(own)
            plate = plates.setdefault(name, Plate(self.export.path, name))
            if not well or plate.pools.get(well, own.pool) != own.pool:
                well = f"row {own.row.number}"
            plate.values[well] = self.scale.strongest([own.value, plate.values.get(well, 0)])
            if self.key.holds_pool((name, well)):
                plate.pools[well] = own.pool
        # Where every well has a name, the instrument may have made them up.
        names_are_given = not all(row.name for row in free if not row.role)
        for row in free:
            name, well = self.key.place(row)
            if name in plates and is_position(well) and well not in plates[name].pools:
                values = [self.scale.value(row.value), plates[name].values.get(well, 0)]
                plates[name].values[well] = self.scale.strongest(values)
                if (row.role or (names_are_given and row.name)) and row.role != NO_TEMPLATE:
                    plates[name].reserved.add(well)
        self.run.plates.extend(plate for plate in plates.values() if plate.pools)

    def _add_controls(self) -> None:
        """In a multiplex, each target may have a positive control that is flat for the others."""
        judge = Judge(list(self.read.values()), self.scale)
        controls = [row for row in self.targets.rows + self.targets.others if row.role]
        worked = set(filter(judge.has_worked, filter(self._is_free, controls)))
        spots = {(row.plate, row.well, row.name, row.replicate) for row in worked}
        for rows in self.targets.chosen.values():
            passed = {(row.role, row.plate) for row in worked.intersection(rows)}
            for row in (row for row in rows if row.role and self._is_free(row)):
                label = f"{_described(row)} of {self.export.path}"
                pools = self._run_with(self.key.place(row)[0])
                # The weakest standards of a series may well stay flat.
                may_be_flat = (
                    row.role == STANDARD or (row.plate, row.well, row.name, row.replicate) in spots
                )
                if row.role != NO_TEMPLATE:
                    is_excused = may_be_flat and (row.role, row.plate) in passed
                    self.run.controls.append(
                        Control(label, row not in worked and not is_excused, pools)
                    )
                elif self.scale.amplified(row.value):
                    self.run.no_template.append(
                        NoTemplate(label, self.scale.value(row.value), pools)
                    )

    def _run_with(self, plate: str | None) -> frozenset[int]:
        """The pools of that plate, or else of the file, or else of the whole layout."""
        on_plate = [well.pool for well in self.wells if self.key.place(well.row)[0] == plate]
        return frozenset(on_plate or self.read or range(len(self.layout.pools)))

    def _hear_other_targets(self) -> None:
        """The user's choice of target stands, but a fault of a well holds for all its targets."""
        judge, amplified = Judge(self.targets.others, self.scale), []
        for row in self.targets.others:
            pool = self.key.pool(row)
            if (
                pool not in self.read
                or row.is_omitted
                or self.scale.amplified(self.read[pool].value)
            ):
                continue
            faults = [cell for _, cell, said in judge.verdicts(row) if said is IN_DOUBT]
            if math.isnan(self.scale.value(row.value)) and outcome(row.value) is not POSITIVE:
                faults.append(row.value)
            self.gathering.objections[pool] += [
                Objection(f"it has '{fault}' for {row.target}") for fault in faults
            ]
            if row.target and self.scale.amplified(row.value):
                amplified.append(f"{self.layout.pools[pool]} ({row.target} {row.value})")
        if amplified:
            warn(
                f"{self.export.path}: the calls leave out targets that were not chosen, and that "
                f"amplified in {listing(amplified)}. See --target and --control."
            )

    def _hear_other_tables(self) -> None:
        """The cells of another table, sheet or grid are judged as those of the pool's own row."""
        specimens = (row for row in self.export.elsewhere if not (row.role or row.is_omitted))
        all_targets = _target_names(self.export.rows)
        chosen = _target_names(self.targets.rows)
        unchosen = all_targets - chosen
        for table, rows in groupby(specimens, lambda row: row.table):
            pools_of = {row: self._pools_of(row) & self.read.keys() for row in rows}
            judge = Judge(list(filter(pools_of.get, pools_of)), self.scale, len(self.read))
            of_samples = Judge(list(pools_of), self.scale, len(self.samples))
            for row, pools in pools_of.items():
                where = _where(table.sheet, row.number)
                for _, cell, said in () if pools else of_samples.verdicts(_without(row, unchosen)):
                    if said is POSITIVE or self.scale.amplified(cell):
                        self._hear(f"{where} reads {cell}", cell, row.ids.values(), set())
                for pool in pools:
                    read = self.read[pool]
                    own = _target_names([read]) if self.scale.amplified(read.value) else chosen
                    for one in judge.objections(_without(row, all_targets - own), read):
                        reason = f"{one.reason} in {where}"
                        self.gathering.objections[pool].append(one._replace(reason=reason))

    def _hear_row(self, row: Row) -> None:
        """A row of readings that gives no pool its reading."""
        said, pools = f"row {row.number} reads {row.value}", self._pools_of(row)
        names = [name for name in row.ids.values() if name not in self.layout.empty_pools]
        is_known = self._hear(said, row.value, names, pools)
        # A well or a name of its own makes it other work, unless it is named as the pools are.
        like_pools = self.samples and series_of(row.name) == series_of(self.layout.pools[0])
        is_other_work = is_position(self.key.place(row)[1]) or (row.name and not like_pools)
        if not (is_known or is_other_work or self.scale.value(row.value) == self.scale.negative):
            self._add_unplaced(said)

    def _hear_line(self, line: LooseLine) -> None:
        """A line that is in no table."""
        first, *others = cells = [cell for cell in line.cells if cell] or [""]
        within = [text for cell in cells if not is_reading(cell) for text in _READING.findall(cell)]
        text = next(filter(self._may_be_positive, [*(others or cells), *within]), "")
        if not text or is_caption(first):
            return
        said = f"{_where(line.sheet, line.number)} reads {text}"
        names = [first] * bool(others) + [cell for cell in cells if not is_number(cell)]
        pools = self._pools_named(names)
        is_title = (
            line.sheet == self.export.tables[0].sheet and line.number < self.export.tables[0].number
        )
        is_bare = all(map(is_reading, others)) and (
            len(others) > 2 or (is_reading(first) and not is_title)
        )
        if not self._hear(said, text, names, pools) and is_bare:
            self._add_unplaced(said)

    def _hear(self, said: str, text: str, names: Iterable[str], pools: set[int]) -> bool:
        """Hold a further reading against its pools or samples. False if it has neither."""
        value = self.scale.value(text)
        for pool in pools if value != self.scale.negative else ():
            self.gathering.objections[pool].append(Objection(f"{said} for it too", True, value))
        # An instrument may number the wells that hold nothing.
        words = (
            word for word in _words(names) if value != self.scale.negative or not word.isdigit()
        )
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

    def _pools_of(self, row: Row) -> set[int]:
        """The pools that a row names, or else the one in its well."""
        plate = plain_plate(row.plate)
        is_stated = plate in self.pools_in or ((plate + "".join(self.pools_in)).isdigit() and plate)
        plates = [self.pools_in.get(plate, {})] if is_stated else self.pools_in.values()
        in_well = {
            wells[well] for wells in plates if (well := plain_well(row.well)) and well in wells
        }
        return self._pools_named(row.ids.values()) or in_well

    def _pools_named(self, texts: Iterable[str]) -> set[int]:
        """The pools whose names or wells these texts mention, as `P02 rerun` does."""
        words = _words(texts)
        pools = set(map(self.names.in_any_spelling, words))
        positions = set(filter(is_position, map(plain_well, words)))
        pools.update(wells.get(well) for wells in self.pools_in.values() for well in positions)
        return {pool for pool in pools if pool is not None}

    def _add_unplaced(self, said: str) -> None:
        reason = f"in {self.export.path}, {said}, and is of no {self.gathering.options.noun}"
        advice = "Give that reading its name or well, or remove it."
        self.run.unplaced.append(Doubt(self._run_with(None), reason, advice))


def _words(texts: Iterable[str]) -> set[str]:
    """The texts, and whatever in them may be a name."""
    texts = {text.casefold() for text in texts if text}
    parts = (
        part for text in texts for part in [*re.split(r"[\s,;:()]+", text), *_NAME.findall(text)]
    )
    return texts | {part for part in parts if not is_reading(part)}


def _target_names(rows: Iterable[Row]) -> frozenset[str]:
    return folded(name for row in rows for name in (row.target, *row.aliases) if name)


def _without(row: Row, targets: frozenset[str]) -> Row:
    """The row, without the cells that are about one of these targets or an internal control."""

    def counts(name: str) -> bool:
        return fold(name) not in targets and not is_internal_control(name)

    cells = row.others.items() if counts(row.target) else ()
    return replace(
        row, others={header: cell for header, cell in cells if counts(subject_of(header))}
    )


def _described(row: Row) -> str:
    return f"{row.label} ({row.name})" if row.name else row.label


def _where(sheet: str, number: int) -> str:
    return f"row {number} of the sheet {sheet}" if sheet else f"row {number}"
