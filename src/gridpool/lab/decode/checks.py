"""Checks of a run: its controls, its share of positive pools, and the placement of its plates.

A positive sample shows in all its pools at about one strength, unless a stronger sample hides it.
So the pools are taken from the strongest down. Each that is not yet explained needs a new positive
among its members, whose other pools must then be explained already, agree with it, or have missed
it. The product of these steps approximates the likelihood of the readings, in a millisecond or two.
It is compared with that of wells which amplify independently of each other.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpool.errors import listing, warn
from gridpool.files.exports.scales import HALF_MISSED, CtScale
from gridpool.lab.decode import inference
from gridpool.lab.decode.run import DecodeSettings, Doubt, Plate, Run
from gridpool.lab.layout import Layout
from gridpool.lab.plates import Misplacement, is_position, misplacements, smallest_plate
from gridpool.model import Design, Qpcr
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import CYCLES_APART
from gridpool.report.prose import given_percent, percent

#: A batch is crowded from this share of positive pools on, if it has at least so many pools.
_CROWDED, _FEWEST_POOLS = 0.75, 6
#: From this share on, a background is likelier than so many positives.
_NEARLY_ALL = 0.85
#: Exact loads are no background, unless this share of the pools reads the same.
_MOST_ALIKE = 0.25


def with_suspect_readings(run: Run) -> Run:
    """The run, in which the positive readings that may not be a specimen's are doubtful too."""
    reasons: dict[int, str] = {}
    scale, strength = run.scale, run.scale.doublings(run.values)
    for control in run.no_template:
        limit = scale.doublings(control.value) + CYCLES_APART
        reason = f"it is not clearly stronger than the no-template control in {control.label}"
        reasons |= {pool: reason for pool in control.pools if -np.inf < strength[pool] <= limit}
    early = np.flatnonzero(run.values < scale.least).tolist()
    reasons |= dict.fromkeys(early, f"a {scale.noun} below {scale.least} is an artefact or a slip")
    return replace(run, doubtful=reasons | run.doubtful)


def check_run(layout: Layout, run: Run, settings: DecodeSettings) -> list[Doubt]:
    """What puts a batch, a plate or the whole run in doubt."""
    blank = [
        run.label(plate)
        for plate in run.plates
        if run.controlled.isdisjoint(plate.pools.values())
        and not any(map(run.scale.is_positive, plate.values.values()))
    ]
    if blank:
        warn(f"{listing(blank)}: nothing amplified, and no positive control shows that it could.")
    groups = _linked(run.plates, layout.design)
    misplaced = (_PlacementCheck(plates, layout, run, settings.qpcr).check() for plates in groups)
    return [*_crowded_batches(layout, run, settings), *filter(None, misplaced), *run.doubts]


def _crowded_batches(layout: Layout, run: Run, settings: DecodeSettings) -> Iterator[Doubt]:
    """The batches with more positive pools than the stated prevalence, or any sound run, gives."""
    for batch, items in layout.batches.items():
        design, pools = inference.part_of(layout.design, np.array(items))
        values = run.values[pools]
        positive = run.scale.is_positive(values)
        if positive.mean() < _CROWDED or pools.size < _FEWEST_POOLS:
            continue
        whose = f" of batch {batch}" if len(layout.batches) > 1 else ""
        reason = f"{positive.sum()} of {pools.size} pools{whose} are positive"
        implied = inference.implied_prevalence(design, Run(run.scale, values), settings)
        if stated := settings.allowed_for:
            is_believed = implied.least <= stated
            reason += f", too many for a prevalence of {given_percent(stated)}"
        else:
            alike = np.unique(values[positive], return_counts=True)[1].max() / pools.size
            is_exact = alike < _MOST_ALIKE and inference.are_exact(design, values, run.scale)
            is_believed = is_exact or positive.mean() < _NEARLY_ALL
        if not is_believed:
            if_true = f"If positives are that common, give --prevalence {percent(implied.low)}."
            advice = f"{run.scale.if_crowded} {if_true}"
            yield Doubt(pools.tolist(), reason, advice, spoils_positives=True)


# Fits and their differences are natural logarithms of likelihood ratios.
#: Another placement must be this much better than the stated one.
_MUCH_BETTER = 4.5
#: A shift by one well must be better by this much more, since it may take a control for a pool.
_FOR_ONE_WELL = 1.5
#: So must any placement of binary results, which fit a wrong one by chance more often.
_FOR_BINARY = 1.5
#: Where the stated placement fits too, another must explain more wells or fit this much better.
_FAR_BETTER = 7.0
#: Readings that fit worse than this are in doubt, and make no case for another placement.
_BAD_FIT = -5.0
#: Readings that tie must also fit worse than all of so many simulated sound runs.
_SOUND_RUNS = 300
#: If no pool amplified where it should be, another placement must fit at least this well.
_FAIR_FIT = -2.0
#: What each amplified well outside the layout counts against a placement.
_FOR_A_STRAY = 2.5
#: From this many such wells on, the plate holds other work, and more of them say nothing.
_OTHER_WORK = 4
#: Of more plates than this that share samples, only a mistake common to all is looked for.
_MOST_TRIED_SINGLY = 12

#: Real runs are rougher than their models, so the check assumes at least these faults.
_LEAST_NOISE_SD = 0.5
_LEAST_DROPOUT = 0.02
_LEAST_CONTAMINATION = 0.002
#: The cycles over which a reading may lie, before anything is known of the others.
_RANGE = 25.0
#: Readings this close are counted together, in cycles.
_STEP = 0.25


def _linked(plates: Sequence[Plate], design: Design) -> list[list[Plate]]:
    """The plates in groups that have no sample in common."""
    groups: dict[frozenset[int], list[Plate]] = {}
    for plate in plates:
        own = frozenset(item for pool in plate.pools.values() for item in design.pools[pool])
        sharing = [samples for samples in groups if samples & own]
        joined = [other for samples in sharing for other in groups.pop(samples)]
        groups[own.union(*sharing)] = [*joined, plate]
    return list(groups.values())


class _Placement(NamedTuple):
    """One guess at where the pools are on the plates, and how well the readings fit it."""

    fit: float
    #: Each pool's log₂ load.
    levels: Array
    #: The amplified wells that then hold a pool, and those that hold nothing known.
    positives: set[tuple[int, str]]
    strays: set[tuple[int, str]]

    @property
    def score(self) -> float:
        return self.fit - _FOR_A_STRAY * min(len(self.strays), _OTHER_WORK)


class _PlacementCheck:
    """The check for a misplaced plate, on one group of plates that have samples in common."""

    def __init__(self, plates: list[Plate], layout: Layout, run: Run, assay: Qpcr) -> None:
        self.plates, self.layout, self.run, self.assay = plates, layout, run, assay
        self.scale = run.scale
        pools = sorted({pool for plate in plates for pool in plate.pools.values()})
        self.number_of = {pool: number for number, pool in enumerate(pools)}
        pools_of: dict[int, list[int]] = {}
        for number, pool in enumerate(pools):
            for item in layout.design.pools[pool].tolist():
                pools_of.setdefault(item, []).append(number)
        self.design = Design(list(pools_of.values()))
        self.levels = [self._levels(plate) for plate in plates]
        seen = (level for levels in self.levels for level in levels.values() if level > -math.inf)
        self.dilutions = self.scale.dilutions(self.design.pool_sizes)
        self.limits = self.scale.faintest(seen) + self.dilutions

    def _levels(self, plate: Plate) -> dict[str, float]:
        """Each well's log₂ load, which is -inf for a negative."""
        levels = self.scale.doublings(np.array([*plate.values.values()]))
        return dict(zip(plate.values, levels.tolist(), strict=True))

    def check(self) -> Doubt | None:
        stated = self._placed({})
        margin = _MUCH_BETTER if self.scale.is_measured else _MUCH_BETTER + _FOR_BINARY
        best, to_beat = None, stated.score + margin
        for misplacement, indices in self._alternatives():
            other = self._placed(dict.fromkeys(indices, misplacement.moved_to))
            score = other.score - _FOR_ONE_WELL * misplacement.is_by_one_well
            if _is_plausible(other, stated) and score > to_beat:
                best = self._doubt(misplacement.mistake, [self.plates[at] for at in indices])
                # Of two that fit about equally, the commoner mistake is named.
                to_beat = score + 1
        # Where no sample is in two pools, any readings fit.
        fits = stated.fit >= _BAD_FIT or self.design.L == 1
        if best or fits or self._sound_ties_fit_as_badly(stated):
            return best
        return Doubt(
            list(self.number_of),
            f"the readings of {self._named(self.plates)} fit {self.layout.path} badly",
            "Pools that share a sample do not amplify together. The readings may be another "
            "plate's, or pools may be mixed up or contaminated.",
            spoils_positives=True,
        )

    def _sound_ties_fit_as_badly(self, stated: _Placement) -> bool:
        """The fit underrates readings that tie, so those are compared with simulated sound runs."""
        design, assay, rng = self.design, self.assay, np.random.default_rng(0)
        is_positive = np.isfinite(stated.levels)
        seen = np.exp2(stated.levels[is_positive])
        if isinstance(self.scale, CtScale) or 2 * np.unique(seen).size > seen.size:
            return False
        p = inference.estimate_prevalence(is_positive, design.pool_sizes)
        for _ in range(_SOUND_RUNS):
            loads = design.read(rng.choice(seen, design.n_items) * (rng.random(design.n_items) < p))
            luck = rng.random(design.n_pools)
            loads[luck < assay.dropout] = 0
            loads[luck > 1 - assay.contamination] = rng.choice(seen)
            if log_fit(design, self.scale.doublings(loads), self.limits, assay) <= stated.fit:
                return True
        return False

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
        fit = log_fit(self.design, levels + self.dilutions, self.limits, self.assay)
        return _Placement(fit, levels, positives, strays)

    def _named(self, plates: list[Plate]) -> str:
        return listing(map(self.run.label, plates))

    def _doubt(self, mistake: str, plates: list[Plate]) -> Doubt:
        amplified = [
            f"{well} ({value:g})" if self.scale.is_measured else well
            for plate in plates
            for well, value in plate.values.items()
            if self.scale.is_positive(value)
        ]
        return Doubt(
            {pool for plate in plates for pool in plate.pools.values()},
            f"the readings of {self._named(plates)} fit a plate that was {mistake} much better "
            "than they fit the layout",
            f"The amplified wells are {listing(amplified)}. Compare the plate with its map. If it "
            "was misplaced, correct the wells in a copy of the layout, or run the plate again.",
            spoils_positives=True,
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


def log_fit(design: Design, levels: Array, limits: Array, assay: Qpcr) -> float:
    """The log of a likelihood ratio: above 0 if the design explains the readings.

    `levels` has each pool's log₂ load with dilution undone: -inf if the pool is negative, and not a
    number if it was not read. `limits` has the least level that each pool could show.
    """
    is_read, is_positive = ~np.isnan(levels), np.isfinite(levels)
    read, positive = int(is_read.sum()), int(is_positive.sum())
    if not positive:
        return 0.0
    p = inference.estimate_prevalence(is_positive[is_read], design.pool_sizes[is_read])
    share = min(positive, read - 0.5) / read
    # The scale of a Laplace distribution for the gap between two readings of one sample.
    spread = math.sqrt(2) * max(assay.noise_sd, _LEAST_NOISE_SD)
    dropout = max(assay.dropout, _LEAST_DROPOUT)
    stray = max(assay.contamination, _LEAST_CONTAMINATION)

    # Each array gains a last entry, which stands for the padding of `pools_of`.
    known = np.append(np.where(is_positive, levels, -np.inf), -np.inf)
    limits = np.append(limits, 0.0)
    settled = np.append(~is_read, True)
    by_chance = np.ones(known.size)
    by_chance[:-1][is_positive] = _density(levels[is_positive], spread) * share / (1 - share)

    total = -read * math.log(1 - share) - p * _exposure(design, levels)
    for pool in np.argsort(-known, kind="stable")[:positive]:
        if settled[pool]:
            continue
        settled[pool] = True
        pools = design.pools_of[design.pools[pool]]
        margin = np.clip(known[pool] - limits[pools] - HALF_MISSED, -30, 30)
        missed = dropout + (1 - dropout) / (1 + np.exp(margin))
        agrees = (1 - dropout) * _laplace(known[pool] - known[pools], spread) / by_chance[pools]
        chances = p * np.where(settled[pools], 1, agrees + missed).prod(axis=1)
        total += math.log((stray + chances.sum()) * (1 - share) / share)
        best = chances.argmax()
        if chances[best] > stray:
            settled[pools[best][agrees[best] > missed[best]]] = True
    return total


def _laplace(gaps: Array, spread: float) -> Array:
    return np.exp(-np.abs(gaps) / spread) / (2 * spread)


def _density(levels: Array, spread: float) -> Array:
    """How usual each level is among the others. Where all are alike, agreeing shows nothing."""
    steps, step, counts = np.unique(
        np.round(levels / _STEP), return_inverse=True, return_counts=True
    )
    near = _laplace(_STEP * (steps[:, None] - steps), spread) @ counts
    return (near[step] - 1 / (2 * spread) + 1 / _RANGE) / levels.size


def _exposure(design: Design, levels: Array) -> float:
    """How many samples would have shown, had they been positive. Strong pools hide a share."""
    own = np.append(levels, np.nan)[design.pools_of]
    weakest = np.fmin.reduce(own, axis=1)
    seen = np.sort(levels[np.isfinite(levels)])
    hidden = seen.searchsorted(weakest[~np.isnan(weakest)]) / seen.size
    return float((1 - hidden).sum())
