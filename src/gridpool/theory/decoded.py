"""Exact rates of any decoder that goes by how often an item's weakest reading occurs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridpool.model.arrays import Array
from gridpool.model.parts import Verdict, Verdicts
from gridpool.theory.exact import chances


class DecodedRates(NamedTuple):
    fn: Array
    fp: Array
    #: Single tests for each item, after the pools.
    retests: Array


def decoded_rates(n: ArrayLike, L: int, p: ArrayLike, K: float, verdicts: Verdicts) -> DecodedRates:
    p = np.asarray(p)
    found = chances(n, L, p, K)

    def of_positives(verdict: Verdict) -> Array:
        return _share(verdict, verdicts, 1 - found.positive_once, found.positive_once, 1 + 0 * p)

    def of_negatives(verdict: Verdict) -> Array:
        twice, once = found.negative_twice, found.negative_once
        return _share(verdict, verdicts, twice, once, found.negative_at_all)

    retests = p * of_positives(Verdict.RETEST) + (1 - p) * of_negatives(Verdict.RETEST)
    return DecodedRates(of_positives(Verdict.NEGATIVE), of_negatives(Verdict.POSITIVE), retests)


def _share(verdict: Verdict, verdicts: Verdicts, twice: Array, once: Array, both: Array) -> Array:
    """The chance of that verdict for an item with no negative pool."""
    if verdicts.if_twice == verdict:
        return both if verdicts.if_once == verdict else twice
    return once if verdicts.if_once == verdict else np.zeros_like(once)
