"""Decoders that look only at an item's own pools."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import require
from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design
from gridpool.model.protocols import Calls, Decoder
from gridpool.model.readings import Prior, Readings

#: Keeps a gap of exactly the tolerance, such as 0.8 − 0.7 against 0.1, from failing by rounding.
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Paper:
    """Algorithm 1: positive iff the two weakest readings are positive and agree.

    They agree when they differ by at most `tolerance`, in cycles on the Ct scale.
    """

    tolerance: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.tolerance < math.inf, "tolerance must be 0 or more.")

    @property
    def ordinal(self) -> bool:
        """Whether the simulator may pass ranks for loads: see `Ideal.ordinal`."""
        return self.tolerance == 0

    def decode(self, readings: Readings) -> Calls:
        first, second = readings.two_weakest()
        if first.dtype.kind == "u" and not self.tolerance:
            return Calls(first == second, load=first)  # on ranks, `second` is never 0
        return Calls((first > 0) & (second - first <= self.tolerance * _ROUNDING), load=first)


@dataclass(frozen=True)
class Retest(Paper):
    """Remark 2.4: as Algorithm 1, but any other item with no negative pool is tested singly."""

    ordinal = Paper.ordinal

    def decode(self, readings: Readings) -> Calls:
        first, _ = readings.two_weakest()
        calls = super().decode(readings)
        return calls._replace(inconclusive=(first > 0) ^ calls.positive)


@dataclass(frozen=True)
class Comp:
    """Ignore the loads: positive iff every one of the item's pools is positive."""

    ordinal = True

    def decode(self, readings: Readings) -> Calls:
        first, _ = readings.two_weakest()
        return Calls(first > 0, load=first)


def as_calls(answer: Calls | Array) -> Calls:
    return answer if isinstance(answer, Calls) else Calls(answer)


def decode(
    design: Design,
    readings: ArrayLike,
    decoder: Decoder | None = None,
    prior: Prior | None = None,
) -> Array:
    """Which items are called positive, by Algorithm 1 unless another decoder is given.

    `readings` has one value a pool, or is a (pools, replicates) array.

    >>> from gridpool import Grid
    >>> grid = Grid(3, 2)
    >>> decode(grid, grid.read([0, 0, 0, 0, 0.7, 0, 0, 0, 0])).nonzero()[0].tolist()
    [4]
    """
    values = np.asarray(readings, float)
    require(
        values.ndim <= 2 and values.shape[:1] == (design.n_pools,),
        f"Give one reading for each of the {design.n_pools} pools, not shape {values.shape}.",
    )
    require(
        np.all(np.isfinite(values) & (values >= 0)),
        "Every reading must be a finite number: 0 for a negative pool, above 0 for a positive one.",
    )
    seen = Readings(design, values.reshape(design.n_pools, -1), prior)
    positive = as_calls((decoder or Paper()).decode(seen)).positive
    return positive.reshape(design.n_items, *values.shape[1:])
