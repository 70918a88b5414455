"""The wells of each pool, as they are gathered from the files of a run."""

import math
from collections.abc import Sequence

import numpy as np

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.flags import Judge, is_omitted, role, well_or_row
from gridpool.files.tables import InputRow, InputTable
from gridpool.files.targets import TargetRows
from gridpool.lab.decode.matching import Key
from gridpool.lab.decode.replicates import Well, combined, disagreement
from gridpool.lab.decode.run import Control, Plate, ReadOptions, Run, Scale
from gridpool.lab.decode.surroundings import MOST_NAMED, Export
from gridpool.lab.layout import Layout


class Gathering:
    """The wells of each pool and each plate, gathered file by file."""

    def __init__(self, layout: Layout, scale: str, options: ReadOptions) -> None:
        self.layout, self.options = layout, options
        self.scale = Scale(scale, options.cutoff, options.background)
        #: By the target, and then by the pool.
        self.wells: dict[str, dict[int, list[Well]]] = {}
        self.plates: list[Plate] = []
        self.controls: list[Control] = []
        #: The refusal for a pool, should it have no well but an omitted one.
        self.omitted: dict[int, InputError] = {}
        #: The names in the files that are of no pool.
        self.unknown_names: list[str] = []
        self.has_ct_beside = False
        #: Where each target's reading of a pool came from, for each place.
        self._origins: dict[tuple[str, int], dict[tuple[str, str], str]] = {}

    def name(self, pool: int) -> str:
        well = f" ({self.layout.places[pool][1]})" if self.layout.places else ""
        noun, name = self.options.noun, self.layout.pools[pool]
        return f"{name}{well}" if name.casefold().startswith(noun) else f"{noun} {name}{well}"

    def add(self, results: TargetRows, key: Key) -> None:
        table, options = results.table, self.options
        judge = Judge("value", options.cutoff if self.scale.is_ct else math.inf)
        if "ct" in table.headers:
            judge, self.has_ct_beside = Judge("ct", options.cutoff), True
        export = Export(results, key, judge, self.layout, self.scale)
        for target, rows in results.chosen.items():
            matched, others = self._match(table, target, rows, key)
            self._add_pools(export, target, matched)
            export.add_others(others)
        export.warn_of_others()
        export.warn_of_unread_rows(options.noun)
        if options.target:
            export.warn_of_other_targets(options.target, options.noun)
        self.plates += export.plates()
        self.controls += export.positive_controls()
        self.unknown_names += export.unknown_names()

    def require(self, needed: Sequence[int], files: str) -> None:
        """Refuse a run that lacks a reading for one of these pools."""
        noun, path = self.options.noun, self.layout.path
        for target, wells in self.wells.items():
            missing = [pool for pool in needed if pool not in wells]
            for pool in missing:
                if pool in self.omitted:
                    raise self.omitted[pool]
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

    def finished(self, files: str) -> Run:
        """Of several targets, a sound positive decides. Otherwise any doubt stands."""
        values, doubtful = np.full(len(self.layout.pools), np.nan), {}
        for pool in sorted({pool for wells in self.wells.values() for pool in wells}):
            targets = [wells[pool] for wells in self.wells.values() if pool in wells]
            readings = [(combined(wells), self._doubt(pool, wells, files)) for wells in targets]
            sound = [
                value for value, doubt in readings if self.scale.is_positive(value) and not doubt
            ]
            values[pool] = self.scale.strongest(sound or [value for value, _ in readings])
            doubts = [doubt for _, doubt in readings if doubt]
            if doubts and not sound:
                doubtful[pool] = doubts[0]
        return Run(
            values, doubtful, self.plates, self.controls, self.scale.name, self.has_ct_beside
        )

    def _doubt(self, pool: int, wells: list[Well], files: str) -> str:
        if conflict := disagreement(wells, self.scale.name):
            warn(f"{files}: {self.options.noun} {self.layout.pools[pool]} is in doubt: {conflict}.")
            return conflict
        return wells[0].doubt if all(well.doubt for well in wells) else ""

    def _add_pools(self, export: Export, target: str, matched: list[tuple[int, InputRow]]) -> None:
        results, key, judge = export.results, export.key, export.judge
        table, options = results.table, self.options
        rows = [row for _, row in matched]
        values = self.scale.values(table, rows, options.blank_is_negative)

        controls: dict[int | None, list[InputRow]] = {}
        for row in results.control_rows:
            if not is_omitted(row):
                controls.setdefault(key.pool(row), []).append(row)
        # A word that every pool has, such as the type `standard`, does not mark controls.
        tells_roles = not all(role(row, by_name=False) for row in rows)
        wells = self.wells.setdefault(target, {})
        in_doubt: dict[str, list[str]] = {}
        uncontrolled = []
        for (pool, row), reading in zip(matched, values, strict=True):
            value = reading or 0.0
            positive = self.scale.is_positive(value)
            doubt = f"its result is {row['value']}" if reading is None else judge.flag(row)
            if tells_roles and (kind := role(row, by_name=False)):
                doubt = f"the instrument has it as a {kind}"
            if not doubt and not positive:
                doubt = self._control_fault(row, controls.get(pool, []), key, judge)
                if not doubt and pool not in controls:
                    uncontrolled.append(self.layout.pools[pool])
            label = well_or_row(row)
            if doubt:
                name = f"{label} ({options.noun} {self.layout.pools[pool]})"
                in_doubt.setdefault(doubt, []).append(name)
            well = Well(label, value, row["value"], positive, doubt, reading is not None)
            wells.setdefault(pool, []).append(well)
            export.add_pool(row, pool, value)
        for doubt, names in in_doubt.items():
            verb = "is" if len(names) == 1 else "are each"
            warn(f"{table.path}: {listing(names, MOST_NAMED)} {verb} in doubt: {doubt}.")
        if uncontrolled and controls.keys() - {None}:
            warn(
                f"{table.path}: negative with no reading of the internal control, though others "
                f"have one: {listing(dict.fromkeys(uncontrolled), MOST_NAMED)}. To hold these in "
                "doubt, name the control with --control."
            )

    def _control_fault(self, row: InputRow, of_pool: list[InputRow], key: Key, judge: Judge) -> str:
        """The control is the one in the same well, or else in a well of its own."""
        controls = [other for other in of_pool if key.place(other) == key.place(row)] or of_pool
        if self.options.control and not controls:
            return f"its internal control {self.options.control} has no reading"
        for control in controls:
            if judge.control_failed(control):
                name = control["target"] or control["heading"] or control["dye"]
                return f"its internal control {name or self.options.control or 'reading'} failed"
        return ""

    def _match(
        self, table: InputTable, target: str, rows: list[InputRow], key: Key
    ) -> tuple[list[tuple[int, InputRow]], list[InputRow]]:
        """Each row that counts, with its pool; and the rows of no pool."""
        matched, others = [], []
        for row in rows:
            pool = key.pool(row)
            if pool is None:
                others.append(row)
                continue
            self._claim(table, row, target, pool, key)
            if is_omitted(row):
                fault = "is marked as omitted. Run it again, or unmark it."
                self.omitted[pool] = table.error(row, f"{self.name(pool)} {fault}")
            else:
                matched.append((pool, row))
        return matched, others

    def _claim(self, table: InputTable, row: InputRow, target: str, pool: int, key: Key) -> None:
        """A second reading of a pool must show that it is of another well."""
        plate, well = key.place(row)
        place = plate, well or row["replicate"]
        origins = self._origins.setdefault((target, pool), {})
        for earlier, origin in origins.items():
            if earlier == place or not (earlier[1] and place[1]):
                raise table.error(
                    row,
                    f"{self.name(pool)} has a reading already, in {origin}. "
                    "Keep one, or give each replicate its own well.",
                )
        origins[place] = f"{table.path}, row {row.number}"
