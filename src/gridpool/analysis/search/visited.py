"""What a search knows of each design that it has come to."""

import math
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Moments
from gridpool.study.limits import Limits
from gridpool.study.space import Point, Space
from gridpool.study.variants import Row, SchemeVariant

#: Standard errors by which a score is optimistic.
_OPTIMISM = 1.5
_TINY = 1e-300


class Visited:
    """A design that the search has come to. Each array has a value for each of its decoders."""

    def __init__(
        self, space: Space, point: Point, rows: list[Row], exact_cost: float | None
    ) -> None:
        self.space, self.point, self.rows = space, point, rows
        self.counts: Counts | None = None
        self.passes = 0
        self._has_exact_cost = exact_cost is not None
        #: Optimistic values of the cost, and in two rows, of each error rate over its limit.
        self.cost = np.full(len(rows), exact_cost or self.scheme.least_cost)
        self.shares = np.zeros((2, len(rows)))
        #: The standard errors by which it lies inside both limits.
        self.margin = np.zeros(len(rows))
        #: False once certification has had its say.
        self.is_open = np.ones(len(rows), bool)

    @property
    def scheme(self) -> SchemeVariant:
        return self.rows[0].scheme

    @property
    def share_of_limit(self) -> Array:
        return self.shares.max(axis=0)

    @property
    def replicates(self) -> int:
        return int(self.counts.replicates[0]) if self.counts else 0

    def learn(self, fresh: Counts, limits: Limits) -> None:
        self.counts = counts = self.counts + fresh if self.counts else fresh
        self.passes += 1
        items, prevalence = self.scheme.items, self.rows[0].prevalence
        if not self._has_exact_cost:
            tests = counts.moments("tests")
            self.cost = np.fmax(tests.mean - tests.standard_error, tests.mean / 2) / items

        simulated = self.replicates * items
        missed = _standing(counts.moments("fn"), simulated * prevalence, limits.epsilon)
        false_calls = _standing(counts.moments("fp"), simulated * (1 - prevalence), limits.eta)
        self.shares = np.array([missed.share_of_limit, false_calls.share_of_limit])
        self.margin = np.minimum(missed.margin, false_calls.margin)


class _Standing(NamedTuple):
    share_of_limit: Array
    margin: Array


def _standing(errors: Moments, at_risk: float, limit: float) -> _Standing:
    """Errors come in clumps, and the square root of their number has a constant standard error."""
    clump = np.fmax(errors.variance / np.maximum(errors.mean, _TINY), 1)
    root, standard_error = np.sqrt(errors.total), np.sqrt(clump) / 2
    fewest = np.maximum(root - _OPTIMISM * standard_error, 0) ** 2
    rate = np.minimum(fewest / max(at_risk, _TINY), 0.999)
    # As a ratio of odds, so that a design that misses every positive is never worth its low cost.
    share_of_limit = rate / (1 - rate) / (limit / (1 - limit))
    return _Standing(share_of_limit, (math.sqrt(limit * at_risk) - root) / standard_error)
