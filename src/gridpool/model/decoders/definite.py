"""Decoders that start from the items which the readings prove positive."""

from dataclasses import dataclass

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.local import Tolerant, under_any_assay
from gridpool.model.parts import Calls
from gridpool.model.readings import Candidates, Readings


@dataclass(frozen=True)
class Dd(Tolerant):
    """The decoder DD, which calls only the definite defectives positive.

    It calls a sample positive if it alone can explain the reading of one of its pools (DD).

    An item can explain the pools that have its weakest reading. With binary tests, it alone can if
    every other member of the pool is cleared.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    def decode(self, readings: Readings) -> Calls:
        found = _candidates(readings, self.widest_gap)
        return _calls(readings, found.suspects[_proven(found)])


@dataclass(frozen=True)
class Definite(Tolerant):
    """A decoder that adds retests to `Dd`, and so makes no error under the ideal assay.

    It calls a sample positive if it alone can explain the reading of one of its pools, and tests
    the other samples singly unless they are in a negative pool.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    def decode(self, readings: Readings) -> Calls:
        found = _candidates(readings, self.widest_gap)
        calls = _calls(readings, found.suspects[_proven(found)])
        return calls._replace(inconclusive=readings.suspects() ^ calls.positive)


@dataclass(frozen=True)
class Scomp(Tolerant):
    """The decoder SCOMP, which adds items to those of `Dd` until every pool is explained.

    It starts from the samples that alone can explain a pool, and adds those that explain the most
    of the remaining pools, of equals the first (SCOMP).

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    def decode(self, readings: Readings) -> Calls:
        found = _candidates(readings, self.widest_gap)
        chosen = _proven(found)
        item, pool = found.suspect, found.pool
        while item.size:
            explained = np.zeros(pool.max() + 1, bool)
            explained[pool[chosen[item]]] = True
            item, pool = item[~explained[pool]], pool[~explained[pool]]
            chosen[_best_in_all_their_pools(item, pool)] = True
        return _calls(readings, found.suspects[chosen])


def _candidates(readings: Readings, widest_gap: float) -> Candidates:
    return readings.shared((Candidates, widest_gap), lambda: readings.candidates(widest_gap))


def _proven(found: Candidates) -> Array:
    """Which of the suspects are the only candidate of some pool."""
    proven = np.zeros(found.suspects.size, bool)
    proven[found.suspect[np.bincount(found.pool)[found.pool] == 1]] = True
    return proven


def _best_in_all_their_pools(item: Array, pool: Array) -> Array:
    """Adding one item at a time would reach each of these before any rival for its pools."""
    pools_explained = np.bincount(item)
    merit = (pools_explained[item] + 1) * pools_explained.size - item
    best = np.zeros(pool.max(initial=0) + 1, merit.dtype)
    np.maximum.at(best, pool, merit)
    is_beaten = np.bincount(item, merit < best[pool]) > 0
    return item[~is_beaten[item]]


def _calls(readings: Readings, places: Array) -> Calls:
    weakest, _ = readings.two_weakest()
    positive = np.zeros(weakest.shape, bool)
    positive.ravel()[places] = True
    return Calls(positive, load=weakest)
