"""Batches with no positive and no false reading, which all have one outcome.

At a low prevalence most batches are such. One of them is simulated and stands for all. The others
are drawn given that they hold a positive, or else given the round of their first false reading. So
the counts have the same distribution as if every batch had been simulated.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridpool.model.arrays import Array, Sparse, divided
from gridpool.model.designs.design import Design
from gridpool.model.parts import People, PoolContents, Population
from gridpool.model.populations import positions
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings

#: If more of the pools with no positive read above 0, too few batches are uneventful to gain by it,
#: and a block's false readings would not fit in memory.
_MOST_FALSE, _POOLS_TRIED = 0.15, 2000
_NO_POSITIVE = np.empty(0, int), np.empty(0, int), np.empty(0)


def _false_readings(prior: Prior, pools: int, rng: Generator) -> Sparse:
    """What so many pools with no positive read. An assay that reads the largest load gives none."""
    contents = PoolContents(pools, *_NO_POSITIVE)
    read = prior.assay_abilities.read_contents
    return read(contents, rng) if read else contents.largest()


def seldom_reads_falsely(prior: Prior) -> bool:
    """Whether that is so of the assay of every round."""
    rng = np.random.default_rng(0)
    found = (_false_readings(one, _POOLS_TRIED, rng) for one in prior.of_each_assay)
    return all(one.places.size < _MOST_FALSE * _POOLS_TRIED for one in found)


class Nobody(Population):
    """A population with no positive."""

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        return People(np.empty(0, int))


class SomeoneInEach(Population):
    """A population of independent items, given that each `size` in turn hold a positive."""

    def __init__(self, size: int) -> None:
        self._size = size

    def chance(self, p: float) -> float:
        """That so many items hold a positive."""
        return -math.expm1(self._size * math.log1p(-p))

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        (items, replicates), size = shape, self._size
        # The first positive's place is geometric, cut off at the last of those items.
        within = rng.random((items // size, replicates)) * self.chance(p)
        first = np.minimum(np.log1p(-within) // math.log1p(-p), size - 1).astype(int)
        first += np.arange(0, items, size)[:, None]
        others = positions(rng, items * replicates, p)
        item, replicate = divided(others, replicates)
        later = others[item > first[item // size, replicate]]
        return People(np.sort(np.append(first * replicates + np.arange(replicates), later)))


class FalseReadings(NamedTuple):
    """The (pools, batches) readings of the round in which some batches first read positive."""

    round_number: int
    values: Sparse


class Steering:
    """A bench's readings of batches with no positive: 0 up to a given round, and then as given."""

    def __init__(self, first: FalseReadings | None = None) -> None:
        self._first = first
        #: By round, the design that was read while all read 0, and which of its pools were tested.
        self.path: dict[int, tuple[Design, Array]] = {}

    def __call__(self, readings: Readings, where: Array | None, number: int) -> Readings:
        design = readings.design
        if self._first and number > self._first.round_number:
            return readings
        if self._first and number == self._first.round_number:
            return Readings(design, self._first.values, readings.prior)
        is_tested = design.pool_sizes > 0
        self.path[number] = design, is_tested if where is None else is_tested & where[:, 0]
        return Readings(design, np.zeros_like(readings.values), readings.prior)

    @property
    def tests(self) -> int:
        return sum(int(is_tested.sum()) for _, is_tested in self.path.values())

    def departures(
        self, batches: int, at_once: int, true: Prior, rng: Generator
    ) -> Iterator[FalseReadings]:
        """Of so many batches with no positive, those that leave the path, some at a time."""
        for number, (design, is_tested) in self.path.items():
            tested = np.flatnonzero(is_tested)
            false = _false_readings(true.in_round(number), batches * tested.size, rng)
            batch, pool = divided(false.places, tested.size or 1)
            distinct, column = np.unique(batch, return_inverse=True)
            batches -= distinct.size
            for first in range(0, distinct.size, at_once):
                width = min(at_once, distinct.size - first)
                own = np.flatnonzero((first <= column) & (column < first + width))
                places = tested.take(pool.take(own)) * width + column.take(own) - first
                values = Sparse((design.n_pools, width), places, false.values.take(own))
                yield FalseReadings(number, values)
