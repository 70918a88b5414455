"""The check of whether the readings fit the layout's wells, or those of a misplaced plate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridpool.errors import listing, warn
from gridpool.lab.decode.fit import log_fit
from gridpool.lab.decode.run import Doubt, Plate, Run
from gridpool.lab.layout import Layout
from gridpool.lab.plates import Misplacement, is_position, misplacements, smallest_plate
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Design, load_from_ct

# Fits and their differences are natural logarithms of likelihood ratios.
#: Another placement must be this much better than the stated one.
_MUCH_BETTER = 4.5
#: A shift by one well must be better by this much more, since it may take a control for a pool.
_FOR_ONE_WELL = 1.5
#: So must any placement of binary results, which fit a wrong one by chance more often.
_FOR_BINARY = 1.5
#: Where the stated placement fits too, another must explain more wells or fit this much better.
_FAR_BETTER = 7.0
#: Readings that fit worse than this draw a warning, and make no case for another placement.
_BAD_FIT = -5.0
#: If no pool amplified where it should be, another placement must fit at least this well.
_FAIR_FIT = -2.0
#: What each amplified well outside the layout counts against a placement.
_FOR_A_STRAY = 2.5
#: From this many such wells on, the plate holds other work, and more of them say nothing.
_OTHER_WORK = 4
#: Of more plates than this that share samples, only a mistake common to all is looked for.
_MOST_TRIED_SINGLY = 12
#: A load this many doublings below the weakest seen might have been missed.
_DOUBLINGS_UNSEEN = 3


def check_placement(layout: Layout, run: Run, settings: DecodeSettings) -> list[Doubt]:
    """A doubt for the plates that seem misplaced, and a warning for any other bad fit."""
    groups = _linked(run.plates, layout.design)
    doubts = [_PlacementCheck(plates, layout, run, settings).check() for plates in groups]
    return [doubt for doubt in doubts if doubt]


class _Group(NamedTuple):
    """Plates that have samples in common, and those samples."""

    samples: set[int]
    plates: list[Plate]


def _linked(plates: Sequence[Plate], design: Design) -> list[list[Plate]]:
    """The plates in groups that have no sample in common."""
    groups: list[_Group] = []
    for plate in plates:
        samples = {item for pool in plate.pools.values() for item in design.pools[pool].tolist()}
        joined, apart = _Group(set(samples), []), []
        for group in groups:
            if samples.isdisjoint(group.samples):
                apart.append(group)
            else:
                joined.samples.update(group.samples)
                joined.plates.extend(group.plates)
        joined.plates.append(plate)
        groups = [*apart, joined]
    return [group.plates for group in groups]


class _Placement(NamedTuple):
    """One guess at where the pools are on the plates, and how well the readings fit it."""

    fit: float
    #: The amplified wells that then hold a pool, and those that hold nothing known.
    positives: set[tuple[int, str]]
    strays: set[tuple[int, str]]

    @property
    def score(self) -> float:
        return self.fit - _FOR_A_STRAY * min(len(self.strays), _OTHER_WORK)


class _PlacementCheck:
    """The check for a misplaced plate, on one group of plates that have samples in common."""

    def __init__(
        self, plates: list[Plate], layout: Layout, run: Run, settings: DecodeSettings
    ) -> None:
        self.plates, self.layout, self.run, self.settings = plates, layout, run, settings
        pools = sorted({pool for plate in plates for pool in plate.pools.values()})
        self.number_of = {pool: number for number, pool in enumerate(pools)}
        pools_of: dict[int, list[int]] = {}
        for number, pool in enumerate(pools):
            for item in layout.design.pools[pool].tolist():
                pools_of.setdefault(item, []).append(number)
        self.design = Design(list(pools_of.values()))
        self.levels = [self._levels(plate) for plate in plates]
        if settings.scale == "ct":
            self.dilutions = np.log2(self.design.pool_sizes)
            self.limits = settings.qpcr.weakest + self.dilutions
        elif settings.is_binary:
            # A positive result has no strength by which it could be nearly missed.
            self.dilutions, self.limits = np.zeros(len(pools)), np.full(len(pools), -np.inf)
        else:
            seen = [x for levels in self.levels for x in levels.values() if x > -math.inf]
            limit = min(seen, default=0) - _DOUBLINGS_UNSEEN
            if settings.background:
                limit = math.log2(settings.background)
            self.dilutions, self.limits = np.zeros(len(pools)), np.full(len(pools), limit)

    def _levels(self, plate: Plate) -> dict[str, float]:
        """Each well's log₂ load, which is -inf for a negative."""
        values = np.array([*plate.values.values()])
        positive = self.settings.are_positive(values)
        to_level = load_from_ct if self.settings.scale == "ct" else np.log2
        levels = np.full(values.size, -np.inf)
        levels[positive] = to_level(values[positive])
        return dict(zip(plate.values, levels.tolist(), strict=True))

    def check(self) -> Doubt | None:
        stated = self._placed({})
        best, to_beat = None, stated.score + _MUCH_BETTER + _FOR_BINARY * self.settings.is_binary
        for misplacement, indices in self._alternatives():
            other = self._placed(dict.fromkeys(indices, misplacement.moved_to))
            score = other.score - _FOR_ONE_WELL * misplacement.is_by_one_well
            if _is_plausible(other, stated) and score > to_beat:
                best = self._doubt(misplacement.mistake, [self.plates[at] for at in indices])
                # Of two that fit about equally, the commoner mistake is named.
                to_beat = score + 1
        if best:
            return best
        if stated.fit < _BAD_FIT:
            warn(
                f"the readings of {self._named(self.plates)} fit {self.layout.path} badly: pools "
                "that share a sample do not amplify together. They may be another plate's, or "
                "pools may be mixed up or contaminated. Check before you rely on the calls."
            )
        return None

    def _alternatives(self) -> Iterator[tuple[Misplacement, Sequence[int]]]:
        """Each mistake, with the indices of the plates that it was made on."""
        used = {well for plate in self.plates for well in plate.pools}
        if not all(map(is_position, used)):
            return
        stated = [well for _, well in self.layout.places]
        size = smallest_plate([*stated, *(well for plate in self.plates for well in plate.values)])
        indices = range(len(self.plates))
        choices: list[Sequence[int]] = [indices]
        if 1 < len(indices) <= _MOST_TRIED_SINGLY:
            choices += [[index] for index in indices]
        for chosen in choices:
            for misplacement in misplacements(self.plates[0].pools, size):
                yield misplacement, chosen

    def _placed(self, moves: Mapping[int, Mapping[str, str]]) -> _Placement:
        """`moves` says where each well went, on the plates that are not as stated."""
        levels = np.full(self.design.n_pools, np.nan)
        positives, strays = set(), set()
        for index, (plate, read) in enumerate(zip(self.plates, self.levels, strict=True)):
            moved_to = moves.get(index) or {well: well for well in read}
            for well, pool in plate.pools.items():
                number, level = self.number_of[pool], read.get(moved_to.get(well, ""))
                if level is not None and (index in moves or pool not in self.run.doubtful):
                    levels[number] = np.fmax(levels[number], level)
            amplified = {well for well, level in read.items() if level > -math.inf}
            with_pools = set(map(moved_to.get, plate.pools))
            # A control may have moved with the pools, or have stayed where it should be.
            reserved = plate.reserved.union(map(moved_to.get, plate.reserved))
            positives |= {(index, well) for well in amplified & with_pools}
            strays |= {(index, well) for well in amplified - with_pools - reserved}
        fit = log_fit(self.design, levels + self.dilutions, self.limits, self.settings.qpcr)
        return _Placement(fit, positives, strays)

    def _named(self, plates: list[Plate]) -> str:
        return listing(map(self.run.label, plates))

    def _doubt(self, mistake: str, plates: list[Plate]) -> Doubt:
        amplified = [
            well if self.settings.is_binary else f"{well} ({value:g})"
            for plate in plates
            for well, value in plate.values.items()
            if self.settings.are_positive(np.array(value))
        ]
        return Doubt(
            {pool for plate in plates for pool in plate.pools.values()},
            f"the readings of {self._named(plates)} fit a plate that was {mistake} much better "
            "than they fit the layout",
            f"The amplified wells are {listing(amplified)}. Compare the plate with its map. If it "
            "was misplaced, correct the wells in a copy of the layout, or run the plate again.",
            is_misplaced=True,
        )


def _is_plausible(other: _Placement, stated: _Placement) -> bool:
    """A placement must explain the amplified wells, and not merely avoid them."""
    if other.fit < _BAD_FIT or len(other.positives) < max(2, len(stated.positives) / 2):
        return False
    if stated.fit > 0:
        # These pools explain their own readings. A second batch beside them is no evidence.
        if len(stated.positives & other.strays) > 1 or len(other.strays) >= _OTHER_WORK:
            return False
        return len(other.strays) < len(stated.strays) or other.fit > stated.fit + _FAR_BETTER
    if stated.positives:
        return True
    # Beside pools that are all negative, some wells of other work will look like pools by chance.
    return other.fit > _FAIR_FIT and len(other.strays) < _OTHER_WORK
