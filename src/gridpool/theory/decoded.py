"""Exact rates of any decoder that goes by how often an item's weakest reading occurs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridpool.model.arrays import Array
from gridpool.model.parts import Verdict, Verdicts
from gridpool.theory.exact import chances


class DecodedRates(NamedTuple):
    """The exact FN and FP rates of a decoder, and the single tests that it asks for."""

    fn: Array
    fp: Array
    #: Single tests for each item, after the pools.
    retests: Array


def decoded_rates(
    n: ArrayLike, L: int, p: ArrayLike, K: float, verdicts: Verdicts, hidden: float = 0.0
) -> DecodedRates:
    """The exact rates of a decoder with these verdicts, for an item in L pools of n.

    `hidden` is the share of positives, the weakest, that no pool sees but a single test does. In
    the pools those behave as negatives, and the rest as at a lower prevalence.
    """
    p = np.asarray(p)
    if hidden >= 1:
        return DecodedRates(1 + 0 * p, 0 * p, 0 * p)
    visible = p * (1 - hidden)
    found = chances(n, L, visible, K if math.isinf(K) else round(K * (1 - hidden)))

    def of_visible(verdict: Verdict) -> Array:
        return _share(verdict, verdicts, 1 - found.positive_once, found.positive_once, 1 + 0 * p)

    def of_the_rest(verdict: Verdict) -> Array:
        twice, once = found.negative_twice, found.negative_once
        return _share(verdict, verdicts, twice, once, found.negative_at_all)

    fp, retested = of_the_rest(Verdict.POSITIVE), of_the_rest(Verdict.RETEST)
    fn = (1 - hidden) * of_visible(Verdict.NEGATIVE) + hidden * (1 - fp - retested)
    return DecodedRates(fn, fp, visible * of_visible(Verdict.RETEST) + (1 - visible) * retested)


def _share(verdict: Verdict, verdicts: Verdicts, twice: Array, once: Array, both: Array) -> Array:
    """The chance of that verdict for an item with no negative pool."""
    if verdicts.if_twice == verdict:
        return both if verdicts.if_once == verdict else twice
    return once if verdicts.if_once == verdict else np.zeros_like(once)
