"""Strata of the positives' loads, and the estimate of misses that weights each by its known share.

Most of the variance of the misses comes from how many weak positives happen to be drawn. Their
expected number is known, so that part can be taken out. This is post-stratification.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpool.model.abilities import is_built_in
from gridpool.model.arrays import Array
from gridpool.model.loads import LAST_CYCLE, CtValues
from gridpool.model.readings import Prior
from gridpool.simulation.counts import Counts

#: The strata end at these quantiles of the loads. They are narrowest where positives are missed.
_QUANTILES = np.array([0.4, 0.8, 1.3, 1.9, 2.6, 3.4, 4.4, 5.6, 7, 9, 12, 16, 22, 32, 50]) / 100
#: Expected numbers are counted in units of 1 / this, since counts are whole numbers.
_UNITS = 2**20
#: With fewer positives than this to expect in some stratum, the plain count is kept.
_FEWEST_EXPECTED = 5
_BISECTIONS = 45
#: The histograms that `Stratified.counted` makes.
_NAMES = ("expected", "drawn", "missed", "with_misses", "with_each_other")


class Strata(NamedTuple):
    """A division of the loads. Each stratum but the last holds those up to its edge."""

    edges: Array
    #: The chance that a positive's load is in each.
    shares: Array


class Stratified(NamedTuple):
    """The positives of one block of replicates, and the strata that they fall in."""

    strata: Strata
    loads: Array
    #: The mean number of positives in a batch.
    expected: float

    def counted(self, replicate: Array, is_missed: Array, misses: Array) -> dict[str, Array]:
        """The histograms that `weighted` needs, each with a row for each cell.

        `replicate` has a value for each positive, and `is_missed` a row of them for each cell.
        `misses` is (cells, replicates).
        """
        (cells, replicates), strata = misses.shape, self.strata.shares.size
        stratum = self.strata.edges.searchsorted(self.loads)
        drawn = np.bincount(stratum * replicates + replicate, minlength=strata * replicates)
        drawn = drawn.reshape(strata, replicates).astype(float)
        cell, positive = np.nonzero(is_missed)
        missed = np.bincount(cell * strata + stratum[positive], minlength=cells * strata)
        histograms = (
            np.rint(self.strata.shares * self.expected * _UNITS) * replicates,
            drawn.sum(axis=1),
            missed.reshape(cells, strata),
            misses @ drawn.T,
            (drawn @ drawn.T).ravel(),
        )
        return {
            name: np.broadcast_to(values.astype(np.int64), (cells, values.shape[-1]))
            for name, values in zip(_NAMES, histograms, strict=True)
        }


def strata_of(prior: Prior) -> Strata | None:
    """None unless the shares are exact. A user's `cdf` is not relied on for that."""
    loads = prior.load_abilities
    is_exact = loads.atomless or loads.uniform_levels or isinstance(prior.loads, CtValues)
    if not (loads.cdf and is_built_in(loads.cdf) and is_exact):
        return None
    low, high = np.zeros(_QUANTILES.size), np.full(_QUANTILES.size, 2 * LAST_CYCLE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_past = loads.cdf(middle) >= _QUANTILES
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    below, distinct = np.unique(loads.cdf(high), return_index=True)
    edges, below = high[distinct][below < 1], below[below < 1]
    return Strata(edges, np.diff(below, prepend=0, append=1))


def weighted(counts: Counts) -> Counts:
    """With the misses weighted by stratum, if they were counted so, and without the strata.

    Each stratum's miss rate is multiplied by its expected positives. What varies between replicates
    is then a batch's misses, less those that its positives' strata make one expect. That varies
    less than a count does, so `fn_settled` holds the part of the total that is left without chance.
    """
    nothing = np.zeros(len(counts), object)
    sums, squares = {"fn_settled": nothing} | counts.sums, {"fn_settled": nothing} | counts.squares
    others = {name: each for name, each in counts.histograms.items() if name not in _NAMES}
    plain = replace(counts, sums=sums, squares=squares, histograms=others)
    if len(others) == len(counts.histograms):
        return plain
    in_units, drawn, missed, with_misses, with_each_other = (
        counts.histograms[name] for name in _NAMES
    )
    expected = in_units / _UNITS
    fewest = expected.min()
    if fewest < _FEWEST_EXPECTED or not drawn.all():
        return plain

    rate = missed / drawn
    products = with_each_other.reshape(len(counts), rate.shape[1], -1)
    # The residuals add up to 0, so these are sums of squares about their mean.
    residual = counts.squares["fn"].astype(float) - 2 * (rate * with_misses).sum(axis=1)
    residual += np.einsum("ci,cij,cj->c", rate, products, rate)
    if_independent = (drawn * rate * (1 - rate)).sum(axis=1)
    # The rates are estimates, and a stratum may hold fewer positives than expected.
    residual = np.maximum(residual, if_independent) * (1 + 2 / fewest)

    total, replicates = np.rint((rate * expected).sum(axis=1)), counts.replicates.astype(float)
    sums["fn"], squares["fn"] = _whole(total), _whole(np.ceil(residual + total**2 / replicates))
    sums["fn_settled"] = _whole(np.maximum(total - np.ceil(residual), 0))
    return plain


def _whole(numbers: Array) -> Array:
    return np.array([int(number) for number in numbers.tolist()], object)
