"""The decoders that need no model of the assay, and `decode`, which applies any decoder.

Some look only at an item's own pools. The others start from the items that are proven positive.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import require
from gridpool.model.arrays import Array, marked
from gridpool.model.designs.design import Design
from gridpool.model.parts import Assay, Calls, Decoder, Verdict, Verdicts
from gridpool.model.prior import Prior
from gridpool.model.readings import Candidates, Readings

#: Keeps a gap of exactly the tolerance, such as 0.8 − 0.7 against 0.1, from failing by rounding.
_ROUNDING = 1 + 1e-9


def under_any_assay(decoder: Decoder, assay: Assay) -> bool:
    return True


@dataclass(frozen=True)
class Tolerant(Decoder):
    """The base of decoders for which two readings agree if they differ by at most `tolerance`."""

    tolerance: float = 0.0

    ranges = {"tolerance": (0.0, 5.0)}

    def __post_init__(self) -> None:
        require(0 <= self.tolerance < math.inf, "tolerance must be 0 or more.")

    @property
    def widest_gap(self) -> float:
        return self.tolerance * _ROUNDING

    @property
    def is_strict(self) -> bool:
        return self.tolerance == 0


@dataclass(frozen=True)
class Paper(Tolerant):
    """The paper's decoder.

    It is Joly and Mallein's Algorithm 1, which calls a sample positive if the smallest reading
    among its pools is above zero and occurs at least twice.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    @property
    def verdicts(self) -> Verdicts | None:  # type: ignore[override]
        return Verdicts(Verdict.POSITIVE, Verdict.NEGATIVE) if self.is_strict else None

    def decode(self, readings: Readings) -> Calls:
        if readings.has_few_suspects:
            is_positive = self._agree(*readings.two_weakest_of_suspects())
            return _calls(readings, readings.suspect_places()[is_positive])
        return Calls(self._agree(*readings.two_weakest()))

    def _agree(self, first: Array, second: Array) -> Array:
        if first.dtype.kind == "u" and not self.tolerance:
            return first == second  # on ranks, `second` is never 0
        return (first > 0) & (second - first <= self.widest_gap)


@dataclass(frozen=True)
class Retest(Paper):
    """The decoder of the paper's Remark 2.4, which adds a round of single tests.

    It follows Joly and Mallein's Algorithm 1, but tests a sample singly if the smallest reading
    among its pools is above zero and occurs only once.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    @property
    def verdicts(self) -> Verdicts | None:  # type: ignore[override]
        return Verdicts(Verdict.POSITIVE, Verdict.RETEST) if self.is_strict else None

    def decode(self, readings: Readings) -> Calls:
        calls = super().decode(readings)
        return calls._replace(inconclusive=readings.suspects() ^ calls.positive)


@dataclass(frozen=True)
class Comp(Decoder):
    """The decoder COMP. It calls a sample positive unless it is in a negative pool (COMP)."""

    ordinal = True
    needs_only_suspects = under_any_assay
    verdicts = Verdicts(Verdict.POSITIVE, Verdict.POSITIVE)

    def decode(self, readings: Readings) -> Calls:
        return Calls(readings.suspects())


@dataclass(frozen=True)
class Suspects(Decoder):
    """Array testing, if L = 2. It tests a sample singly unless it is in a negative pool."""

    ordinal = True
    needs_only_suspects = under_any_assay
    verdicts = Verdicts(Verdict.RETEST, Verdict.RETEST)

    def decode(self, readings: Readings) -> Calls:
        return Calls(np.zeros(readings.shape, bool), inconclusive=readings.suspects())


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
    return Calls(marked(readings.shape, places))


def decode(
    design: Design,
    readings: ArrayLike,
    decoder: Decoder | None = None,
    prior: Prior | None = None,
) -> Array:
    """Which items are called positive, given the readings of a design's pools.

    Args:
        design: The design that was tested.
        readings: One value for each pool, or a (pools, replicates) array. A negative pool reads 0,
            and larger is stronger. `load_from_ct` converts Ct values.
        decoder: The paper's Algorithm 1, if left out.
        prior: The prevalence, loads and assay, which `Posterior` needs.

    Returns:
        A boolean for each item, or an (items, replicates) array of them.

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
    positive = seen.decoded_by(decoder or Paper()).positive
    return positive.reshape(design.n_items, *values.shape[1:])
