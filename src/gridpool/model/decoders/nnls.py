"""The decoder of compressed sensing, for pools that read the sum of their loads."""

import math
from dataclasses import dataclass

import numpy as np

from gridpool.errors import require
from gridpool.model.arrays import Array
from gridpool.model.parts import Decoder
from gridpool.model.readings import Readings


@dataclass(frozen=True)
class Nnls(Decoder):
    """The decoder for readings that are sums.

    It fits loads of at least 0 to the readings by least squares (NNLS), and calls a sample positive
    if its fitted load reaches the threshold.

    Args:
        threshold: The threshold. It is on the scale of the loads.
    """

    threshold: float = 0.5

    ranges = {"threshold": (0.005, 1.0)}
    most_entries = 1_000_000

    def __post_init__(self) -> None:
        require(0 < self.threshold < math.inf, "threshold must be above 0.")

    def decode(self, readings: Readings) -> Array:
        design = readings.design
        require(
            design.n_items * design.n_pools <= self.most_entries,
            f"nnls: {design.n_items:,} items × {design.n_pools:,} pools is past its limit of "
            f"{self.most_entries:,}. Take a smaller design.",
        )
        # A load of exactly the threshold must not fall short of it by rounding.
        least = self.threshold * (1 - 1e-9)
        return readings.shared(_Fit, lambda: _Fit(readings)).reaching(least)


class _Fit:
    """The fitted loads of some readings. A replicate is fitted only once a call depends on it.

    At the optimum, the fitted sums of an item's pools add up to their readings, unless its load
    is 0. So no item's load exceeds its mean reading.
    """

    def __init__(self, readings: Readings) -> None:
        design, self._values = readings.design, readings.values.astype(float)
        #: (items, pools).
        self._matrix = np.zeros((design.n_items, design.n_pools))
        self._matrix[design.transfers()] = 1
        splits = np.maximum(self._matrix.sum(axis=1, keepdims=True), 1)
        self._mean_reading = design.summed(self._values) / splits
        #: For each replicate that is not yet fitted, the most that any load in it can be.
        self._most = self._mean_reading.max(axis=0)
        self._loads = np.zeros(readings.shape)

    def reaching(self, least: float) -> Array:
        """Marks the items whose fitted load is at least that."""
        from scipy.optimize import nnls

        for replicate in np.flatnonzero(self._most >= least):
            # With noise, a pool that reads 0 clears nobody. Only all of an item's pools can.
            items = np.flatnonzero(self._mean_reading[:, replicate] > 0)
            matrix, values = self._matrix.take(items, 0).T, self._values[:, replicate]
            self._loads[items, replicate] = nnls(matrix, values, maxiter=30 * len(values))[0]
            self._most[replicate] = 0
        return self._loads >= least
