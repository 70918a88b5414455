"""Exact error rates of Algorithm 1. No sum has a negative term, so tiny rates stay accurate."""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import require
from gridpool.model.arrays import Array
from gridpool.model.designs.grid import Grid
from gridpool.model.loads import check_levels
from gridpool.theory.levels import level_rule

T = TypeVar("T", float, Array)


@dataclass(frozen=True)
class Rates(Generic[T]):
    """The exact rates of a grid, under Algorithm 1 and the decoders that are related to it.

    Attributes:
        fn: The chance that Algorithm 1 does not call a positive item positive.
        fp: The chance that it calls a negative item positive.
        retests: Single tests per item of the decoder `retest`, which keeps `fp` and misses nothing.
        comp_fp: The FP rate of the decoder `comp`, which misses nothing.
    """

    fn: T
    fp: T
    retests: T
    comp_fp: T


class Chances(NamedTuple):
    """The probabilities from which the exact error rates of the paper's decoders are computed.

    Each is the chance that all of an item's pools are positive, by how many of them give the
    lowest of their readings.
    """

    #: For a positive item. It has no negative pool, so otherwise the reading occurs twice or more.
    positive_once: Array
    #: For a negative item.
    negative_once: Array
    negative_twice: Array
    negative_at_all: Array

    def rates(self, p: ArrayLike) -> Rates[Array]:
        p = np.asarray(p)
        retests = p * self.positive_once + (1 - p) * self.negative_once
        return Rates(self.positive_once, self.negative_twice, retests, self.negative_at_all)


def exact_rates(n: int, L: int, p: float, K: float) -> Rates[float]:
    """The exact rates of the (n, L) grid, for uniform loads under the ideal assay.

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.

    Returns:
        `Rates`, whose `fn` and `fp` are the error rates of Algorithm 1.

    >>> rates = exact_rates(17, 5, 0.05, 30)
    >>> round(rates.fn, 6), round(rates.fp, 6)
    (0.07264, 0.003674)
    """
    grid = Grid(n, L)
    require(np.ndim(p) == 0 and 0 < p < 1, f"p must be one number between 0 and 1, not {p}.")
    check_levels(K)
    return _scalars(many_rates(grid.n, grid.L, p, K))


def many_rates(n: ArrayLike, L: int, p: ArrayLike, K: float) -> Rates[Array]:
    """`exact_rates` over arrays of n and p, without its checks."""
    return chances(n, L, p, K).rates(p)


def chances(n: ArrayLike, L: int, p: ArrayLike, K: float) -> Chances:
    """For an item in L pools of n, no two of which share another item."""
    others, p = np.asarray(n)[..., None] - 1, np.asarray(p)[..., None]
    depth, _ = level_rule(K)
    log_G = others * np.log1p(-p * depth)
    log_step = others * np.log1p(-p / K / (1 - p * depth))
    return _chances(log_G, log_step, (others * np.log1p(-p))[..., 0], L, K)


def poisson_limit(mean_positives: float, L: int, K: float) -> Rates[float]:
    """The exact rates as n grows and np tends to λ (Section 4).

    Args:
        mean_positives: λ, the mean number of positives in a pool.
        L: The number of pools that each item is in.
        K: The number of load levels, or inf for continuous loads.

    Returns:
        `Rates`, whose `fn` and `fp` are the error rates of Algorithm 1.
    """
    require(mean_positives > 0 and L >= 2 and L % 1 == 0, "λ must be above 0, and L whole, from 2.")
    check_levels(K)
    depth, _ = level_rule(K)
    lam = np.asarray(float(mean_positives))
    return _scalars(_chances(-lam * depth, -lam / K, -lam, int(L), K).rates(0.0))


def _chances(log_G: Array, log_step: Array, log_empty: Array, L: int, K: float) -> Chances:
    """From ln G_j, ln(G_(j−1) / G_j) and ln G_0, where G_j = P(no other member exceeds j)."""
    depth, weight = level_rule(K)

    def mean(terms: Array) -> Array:
        return (terms * weight).sum(axis=-1)

    G, S = np.exp(log_G), -np.expm1(log_G)
    all_positive = (-np.expm1(log_empty)) ** L
    rest_above = S ** (L - 1)
    if math.isinf(K):
        fn = mean((L * G + S) * rest_above)
        fp, lone = np.zeros_like(fn), all_positive
    else:
        g = -G * np.expm1(log_step)
        u = L * g * rest_above
        # Level j hides each of the j − 1 levels below it.
        fn = mean(L * G * rest_above + np.maximum(K * (1 - depth) - 1, 0) * u)
        lone = K * mean(u)
        # A tie at level j, summed over the position m of the second pool that reads j.
        tie, power, at_least = np.zeros_like(g), np.ones_like(g), S + g
        for m in range(2, L + 1):
            tie = tie * at_least + (m - 1) * power
            power *= S
        fp = K * mean(g * g * tie)
    return Chances(fn, lone, fp, all_positive)


def _scalars(rates: Rates[Array]) -> Rates[float]:
    return Rates(*map(float, vars(rates).values()))
