"""Loads in bins, and how well each bin fits a pool's reading.

A bin's likelihood is the mean over some points within it. A likelihood that is narrower than the
gaps between the points would be overlooked, so the points are first tried on the assay's readings.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridpool.errors import InputError, require
from gridpool.model.abilities import checked_readings, place_of
from gridpool.model.arrays import Array, read_only
from gridpool.model.assays import Binary, Qpcr
from gridpool.model.prior import Prior

#: Unless the assay has bins of its own, or the loads take no more values than this.
_BINS = 48
_POINTS_IN_BIN = 8
#: If those points are too far apart, so many quantiles of the loads are tried in turn.
_QUANTILES = (384, 3_072, 24_576)
#: No reading counts as impossible: this is its least likelihood, relative to its largest.
SURPRISE = 1e-5
#: Pools times points to ask the likelihood for at once, which is few enough for the cache.
_AT_ONCE = 30_000

#: The points are tried on the readings of so many loads, in groups of so many.
_TRIALS, _TRIALS_AT_ONCE = 512, 64
#: A reading is overlooked if its true load's bin fits so many times worse than the load and some
#: other bin do. So it is if the load fits clearly better than no positive, and its bin does not.
_FAR_WORSE, _CLEARLY_BETTER = 10_000, 100
#: The shares of the trials that the points may overlook, and that the likelihood may rule out.
_MOST_OVERLOOKED, _MOST_RULED_OUT = 0.01, 0.2
#: Likelihoods, relative to their largest, count as the same if they differ by less than this.
_SAME_FIT = 0.02
#: Bins of equal width tell loads apart too poorly if one holds more than this share of them.
_CROWDED = 0.75


class _Trial(NamedTuple):
    """The shares of an assay's readings that some bins cannot place."""

    #: The likelihood allows the reading, but not at any point near its true load.
    overlooked: float
    #: The likelihood is 0 at every point, and at the true load too.
    ruled_out: float


class Bins:
    """The states that the posterior tells apart: negative, and then loads from weak to strong."""

    def __init__(self, prior: Prior, points: Array, starts: Array, weigh: bool = False) -> None:
        """Each bin has the `points` from its start to the next. With `weigh`, by their chances."""
        self._take_assay(prior)
        self._points, self._starts = np.concatenate([[0.0], points]), starts
        self.has_several_points = points.size > starts.size
        counts = np.diff(starts, append=points.size)
        weights = _chances_near(points, prior, 1e-12) if weigh else np.ones(points.size)
        totals = np.add.reduceat(weights, starts)
        self._weights = weights / totals.repeat(counts)
        self.loads = np.add.reduceat(points * self._weights, starts)
        self._between = (points[starts[1:] - 1] + points[starts[1:]]) / 2
        # No bin is ruled out.
        mass = np.maximum(totals, 1e-5) if weigh else _chances_near(self.loads, prior, 1e-5)
        self.mass = mass / mass.sum()

    def _take_assay(self, prior: Prior) -> None:
        assay = prior.assay_abilities
        assert assay.likelihood
        self._likelihood, self._dilution_shift = assay.likelihood, assay.dilution_shift
        self._assay, self.dropout = prior.assay, assay.dropout
        self._negative: dict[int, Array] = {}

    def under(self, prior: Prior) -> "Bins":
        """The same bins under the assay of another round."""
        if prior.assay is self._assay:
            return self
        other = copy.copy(self)
        other._take_assay(prior)
        return other

    def fit(self, readings: Array, sizes: Array) -> Array:
        """(states, pools) likelihood, relative to each pool's largest."""
        states = self.loads.size + 1
        fit = np.empty((states, readings.size), np.float32)
        step = max(1, _AT_ONCE // self._points.size)
        for start in range(0, readings.size, step):
            some = slice(start, start + step)
            chances = self._by_state(self._chances(readings[some], sizes[some], self._points))
            chances = np.ascontiguousarray(chances.T)
            largest = chances.max(axis=0)
            np.divide(chances, np.where(largest > 0, largest, 1), out=fit[:, some])
            # A reading that no load could give says only whether the pool holds a positive.
            if (unexplained := start + np.flatnonzero(largest == 0)).size:
                fit[:, unexplained] = (readings[unexplained] > 0) == (np.c_[:states] > 0)
        return fit.clip(np.float32(SURPRISE), np.float32(1), out=fit)

    def fit_of_negative(self, sizes: Array) -> Array:
        """The fit of a negative pool of each size."""
        if new := [size for size in sizes.tolist() if size not in self._negative]:
            fit = self.fit(np.zeros(len(new)), np.array(new))
            self._negative.update(zip(new, fit.T, strict=True))
        return np.column_stack([self._negative[size] for size in sizes.tolist()])

    def tried_on(self, loads: Array, readings: Array, size: int) -> _Trial:
        """`readings` are those of pools of `size` members, each with one of the `loads` in it."""
        overlooked = ruled_out = 0
        for start in range(0, loads.size, _TRIALS_AT_ONCE):
            some = slice(start, start + _TRIALS_AT_ONCE)
            true, count = loads[some], self._points.size
            # In one call, since only ratios within a row count, and in order, as the points are.
            both, place = np.unique(np.append(self._points, true), return_inverse=True)
            chances = self._chances(readings[some], np.full(true.size, size), both)
            pool = np.arange(true.size)
            at_true = chances[pool, place[count:]]
            by_state = self._by_state(chances[:, place[:count]])
            in_bin = by_state[pool, 1 + self._between.searchsorted(true)]
            best, none = by_state.max(axis=1), by_state[:, 0]
            is_outdone = in_bin <= np.minimum(at_true, best) / _FAR_WORSE
            is_mute = (in_bin <= 2 * none) & (none < at_true / _CLEARLY_BETTER)
            # No points could help with a reading that its true load does not fit either.
            is_allowed = at_true > best / _CLEARLY_BETTER
            overlooked += int(np.count_nonzero((is_outdone | is_mute) & is_allowed))
            ruled_out += int(np.count_nonzero(best + at_true == 0))
        return _Trial(overlooked / loads.size, ruled_out / loads.size)

    def _chances(self, readings: Array, sizes: Array, loads: Array) -> Array:
        if shift := self._dilution_shift:  # a positive beyond the outer bins counts as in them
            weakest, strongest = np.maximum(self.loads[[0, -1], None] - shift(sizes), 1e-9)
            readings = np.where(readings > 0, readings.clip(weakest, strongest), readings)
        chances = np.asarray(self._likelihood(readings, sizes, loads))
        chances = chances if chances.dtype == np.float32 else chances.astype(float, copy=False)
        if chances.shape != (readings.size, loads.size):
            raise InputError(
                f"{place_of(self._likelihood)} must return chances of 0 or more, of shape "
                f"(pools, loads) = {(readings.size, loads.size)}, not {chances.shape}."
            )
        if not 0 <= chances.min() <= chances.max() < np.inf:
            pool, load = np.argwhere(~((chances >= 0) & (chances < np.inf)))[0]
            raise InputError(
                f"{place_of(self._likelihood)} returned {chances[pool, load]:g} for the reading "
                f"{readings[pool]:g} and the load {loads[load]:g}. It must return finite chances "
                "of 0 or more, and not their logarithms. If it divides by a width, keep that "
                "above 0."
            )
        return chances

    def _by_state(self, at_points: Array) -> Array:
        if not self.has_several_points:
            return at_points
        in_bins = np.add.reduceat(at_points[:, 1:] * self._weights, self._starts, axis=1)
        return np.column_stack([at_points[:, 0], in_bins])


def bins_for(prior: Prior, pool_size: int) -> Bins:
    """The bins with the fewest points that serve the assay's likelihood, in pools of that size."""
    return prior.derived(_Choice).for_pools_of(pool_size)


class _Choice:
    """A cache of the bins of loads that the posterior uses under one prior, by pool size."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._usual = _usual_bins(prior)
        self._by_size: dict[int, Bins] = {}

    def for_pools_of(self, size: int) -> Bins:
        if type(self._prior.assay) in (Qpcr, Binary):  # their likelihoods are made for their bins
            return self._usual
        if size not in self._by_size:
            self._by_size[size] = self._first_that_serves(size)
        return self._by_size[size]

    def _first_that_serves(self, size: int) -> Bins:
        prior = self._prior
        loads = np.zeros((size, _TRIALS, 1))
        loads[0, :, 0] = true = prior.sample[:_TRIALS]
        try:
            read = prior.assay.read
        except AttributeError:  # an assay that only serves to decode cannot be tried
            return self._usual
        try:
            readings = checked_readings(read, read_only(loads), np.random.default_rng(0))[:, 0]
        except NotImplementedError:
            return self._usual

        name, readings = place_of(prior.assay_abilities.likelihood), readings.astype(float)
        for bins in self._ever_finer():
            trial = bins.tried_on(true, readings, size)
            require(
                trial.ruled_out <= _MOST_RULED_OUT,
                f"{name} gives a chance of 0 to {trial.ruled_out:.0%} of the readings that the "
                "assay makes, even at their true loads. Make it describe what `read` does, with "
                "at least as much noise.",
            )
            if trial.overlooked <= _MOST_OVERLOOKED:
                return self._at_centres(bins, readings, size) if bins is self._usual else bins
        low, high = np.quantile(prior.sample, [0.25, 0.75])
        raise InputError(
            f"{name} is too narrow for the posterior, which would overlook {trial.overlooked:.0%} "
            f"of the readings. Widen it, to a standard deviation of about {(high - low) / 100:.1g} "
            "on the scale of the loads; `read` can stay as it is. If readings are exact, remove "
            "`likelihood` and set `reads_largest = True`."
        )

    def _at_centres(self, bins: Bins, readings: Array, size: int) -> Bins:
        """With one point for each bin, if the likelihood is so wide that more would add nothing."""
        centres = Bins(self._prior, bins.loads, np.arange(bins.loads.size))
        fine, coarse = (one.fit(readings, np.full(_TRIALS, size)) for one in (bins, centres))
        return centres if np.abs(fine - coarse).max() < _SAME_FIT else bins

    def _ever_finer(self) -> Iterator[Bins]:
        """The usual bins come first, unless most loads crowd into one of them."""
        prior, usual = self._prior, self._usual
        is_crowded = usual.has_several_points and usual.mass.max() > _CROWDED
        if not is_crowded:
            yield usual
        sample = np.sort(prior.sample)
        values = np.unique(sample)
        for count in _QUANTILES:
            ranks = np.linspace(0, sample.size - 1, count).astype(int)
            points = values if values.size <= count else np.unique(sample[ranks])
            starts = np.unique(np.arange(_BINS) * points.size // _BINS)
            yield Bins(prior, points, starts, weigh=True)
        if is_crowded:
            yield usual


def _usual_bins(prior: Prior) -> Bins:
    """The assay's own, or one for each value of the loads, or else bins of equal width."""
    if load_bins := prior.assay_abilities.load_bins:
        points = np.asarray(load_bins(), float)
        require(
            points.ndim == 1 and points.size and np.isfinite(points).all(),
            f"{place_of(load_bins)} must return a list of one or more finite loads.",
        )
        points = np.unique(points)
    elif (points := np.unique(prior.sample)).size > _BINS:
        edges = np.linspace(points[0], points[-1], _BINS * _POINTS_IN_BIN + 1)
        points = (edges[1:] + edges[:-1]) / 2
        return Bins(prior, points, np.arange(0, points.size, _POINTS_IN_BIN))
    return Bins(prior, points, np.arange(points.size))


def _chances_near(loads: Array, prior: Prior, least: float) -> Array:
    """For each of the loads, the chance that a positive's own is nearest to it."""
    between = (loads[1:] + loads[:-1]) / 2
    return np.maximum(np.diff(prior.cdf(between), prepend=0, append=1), least)
