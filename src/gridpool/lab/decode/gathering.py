"""The wells of each pool, gathered from the files of a run, and their joint reading or doubt."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import mean
from typing import NamedTuple

import numpy as np

from gridpool.errors import InputError, errors_in, listing, require
from gridpool.files.exports.marks import Judge, Objection
from gridpool.files.exports.rows import Export, InputRow
from gridpool.files.exports.targets import Targets
from gridpool.files.exports.values import Scale, without_thousands
from gridpool.lab.decode.run import Doubt, ReadOptions, Run
from gridpool.lab.layout import Layout, Place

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
        self.run = Run(np.full(len(layout.pools), np.nan), {}, scale=scale.name)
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
        texts = [row.value for row in rows]
        plain = without_thousands(texts) if self.scale.name == "load" else texts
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
            self.run.unplaced.append(Doubt({pool}, reason, "Check its well, and correct the file."))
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
    low, high = min(positives), max(positives)
    furthest = low + MAX_CYCLES_APART if scale.name == "ct" else low * 2**MAX_CYCLES_APART
    if len(positives) < len(read) or high > furthest:
        shown = ", ".join(f"{well.row.label}: {well.row.value or 'empty'}" for well in read)
        return mean(positives), f"its replicate wells disagree ({shown})"
    return mean([well.value for well in sound] or positives), doubt
