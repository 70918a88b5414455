"""The decoder of compressed sensing, for pools that read the sum of their loads."""

import math
from dataclasses import dataclass

import numpy as np

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array
from gridpool.model.parts import Decoder
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings

#: Fitting some items at a time pays with more items than this for each pool. With a smaller share
#: of readings at 0 than this, there is seldom only one optimum.
_ITEMS_A_POOL, _SHARE_AT_0, _MOST_TRIALS = 5, 0.12, 20


@dataclass(frozen=True)
class Nnls(Decoder):
    """The decoder for readings that are sums.

    It fits loads of at least 0 to the readings by least squares (NNLS), and calls a sample positive
    if its fitted load reaches the threshold.

    Args:
        threshold: The threshold. It is on the scale of the loads. If left out, it is half of the
            smallest load of a positive, or the assay's noise SD if that is more.
    """

    threshold: float | None = None

    ranges = {"threshold": (0.005, 1.0)}
    most_entries = 1_000_000

    def __post_init__(self) -> None:
        if self.threshold is not None:
            require(0 < self.threshold < math.inf, "threshold must be above 0.")

    def decode(self, readings: Readings) -> Array:
        design = readings.design
        require(
            design.n_items * design.n_pools <= self.most_entries,
            f"nnls: {design.n_items:,} items × {design.n_pools:,} pools is past its limit of "
            f"{self.most_entries:,}. Take a smaller design.",
        )
        threshold = self.threshold
        if threshold is None:
            if readings.prior is None:
                raise InputError("nnls needs a threshold, or a prior with the loads and the assay.")
            threshold = readings.prior.derived(_usual_threshold)
        # A load of exactly the threshold must not fall short of it by rounding.
        least = threshold * (1 - 1e-9)
        return readings.shared(_Fit, lambda: _Fit(readings)).reaching(least)


def _usual_threshold(prior: Prior) -> float:
    return max(float(prior.sample.min()) / 2, getattr(prior.assay, "noise_sd", 0))


class _Fit:
    """The fitted loads of some readings. A replicate is fitted only once a call depends on it.

    At the optimum, the fitted sums of an item's pools add up to their readings, unless its load
    is 0. So no item's load exceeds its mean reading.
    """

    def __init__(self, readings: Readings) -> None:
        design, self._values = readings.design, readings.values.astype(float)
        item, pool = design.transfers()
        self._matrix = np.zeros((design.n_pools, design.n_items))
        self._matrix[pool, item] = 1
        splits = np.maximum(np.bincount(item, minlength=design.n_items), 1)[:, None]
        self._mean_reading = design.summed(self._values) / splits
        #: For each replicate that is not yet fitted, the most that any load in it can be.
        self._most = self._mean_reading.max(axis=0)
        self._loads = np.zeros(readings.shape)

    def reaching(self, least: float) -> Array:
        """Marks the items whose fitted load is at least that."""
        for replicate in np.flatnonzero(self._most >= least):
            # With noise, a pool that reads 0 clears nobody. Only all of an item's pools can.
            items = np.flatnonzero(self._mean_reading[:, replicate] > 0)
            matrix = self._matrix if items.size == len(self._loads) else self._matrix.take(items, 1)
            self._loads[items, replicate] = _fitted(matrix, self._values[:, replicate])
            self._most[replicate] = 0
        return self._loads >= least


def _fitted(matrix: Array, values: Array) -> Array:
    """The loads that the solver fits, given the (pools, items) matrix.

    A fit has at most one positive load for each pool. So of many items it first gets only a few:
    those with a load so far, and those that would lower the error most. If every other item would
    raise the error, that is the only optimum, and so the one that the solver would find among all.
    """
    from scipy.optimize import nnls

    pools, items = matrix.shape
    if items > _ITEMS_A_POOL * pools and np.mean(values == 0) > _SHARE_AT_0:
        loads, rounding = np.zeros(items), 1e-9 * values.max()
        # The first are the items with the fewest weak pools.
        chosen = np.argsort(-np.einsum("pi,p->i", matrix, values**0.25))[: pools + pools // 2]
        for _ in range(_MOST_TRIALS):
            columns = matrix.take(chosen, 1)
            loads[chosen] = nnls(columns, values, maxiter=30 * pools)[0]
            residual = values - np.einsum("pi,i->p", columns, loads[chosen])
            slope = np.where(loads > 0, -np.inf, np.einsum("pi,p->i", matrix, residual))
            if slope.max() < -rounding:
                return loads
            if slope.max() < rounding:
                break
            chosen = np.union1d(np.flatnonzero(loads), np.argsort(-slope)[: pools // 2 + 1])
    return nnls(matrix, values, maxiter=30 * pools)[0]
