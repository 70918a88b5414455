"""Exact error rates of Algorithm 1, and of any decoder that goes by an item's weakest readings.

No sum has a negative term, so tiny rates stay accurate.
"""

import math
from dataclasses import astuple, dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array
from gridpool.model.designs.grid import Grid
from gridpool.model.loads import check_levels
from gridpool.model.parts import Verdict, Verdicts

_NODES = 32
_HALVINGS = 13
#: Cells at a time, since each takes a row of up to 416 load levels.
AT_A_TIME = 2_000


@lru_cache(64)
def level_rule(K: float) -> tuple[Array, Array]:
    """Depths d = 1 − j/K below the top load, and weights that average over j = 1 … K.

    Few levels are listed one by one. Many are covered by Gaussian quadrature for evenly spaced
    points, on panels that halve toward the top load, where a crowded pool's reading lies.

    >>> depth, weight = level_rule(10**6)
    >>> round(float(weight @ depth), 10)
    0.4999995
    """
    if K <= _NODES * _HALVINGS:
        return np.arange(K) / K, np.full(int(K), 1 / K)
    edges = np.concatenate([[0], 0.5 ** np.arange(_HALVINGS)[::-1]])
    if math.isfinite(K):
        edges = np.unique(np.rint(edges * K)) / K
    depths, weights = [], []
    for low, high in pairwise(edges):
        width = high - low
        nodes, weight = _gauss(round(width * K) if math.isfinite(K) else K)
        depths.append(low + width * nodes)
        weights.append(width * weight)
    return np.concatenate(depths), np.concatenate(weights)


def _gauss(count: float) -> tuple[Array, Array]:
    """The Gauss rule for a mean over 0, 1/count, … below 1, by Golub and Welsch's method."""
    if count <= _NODES:
        return np.arange(count) / count, np.full(int(count), 1 / count)
    k = np.arange(1, _NODES)
    # The recurrence of the discrete Chebyshev polynomials; Legendre's when count is infinite.
    coupling = k / 2 * np.sqrt((1 - (k / count) ** 2) / (4 * k * k - 1))
    nodes, vectors = np.linalg.eigh(np.diag(coupling, -1))
    return nodes + (1 - 1 / count) / 2, vectors[0] ** 2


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


def exact_rates(n: ArrayLike, L: ArrayLike, p: ArrayLike, K: ArrayLike) -> Rates[Any]:
    """The exact rates of the (n, L) grid, for uniform loads under the ideal assay.

    Each argument is a number or an array, and arrays are broadcast together.

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.

    Returns:
        `Rates`, whose `fn` and `fp` are the error rates of Algorithm 1. They are arrays if an
        argument is one.

    >>> rates = exact_rates(17, 5, 0.05, 30)
    >>> round(rates.fn, 6), round(rates.fp, 6)
    (0.07264, 0.003674)
    """
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in (n, L, p, K)))
    except (TypeError, ValueError):
        raise InputError(
            "n, L, p and K must be numbers, or arrays whose shapes can be broadcast together."
        ) from None
    sizes, splits, prevalences, levels = (values.ravel() for values in arrays)
    for pair in np.unique([sizes, splits], axis=1).T.tolist():
        Grid(*(int(size) if size.is_integer() else size for size in pair))
    for wrong in prevalences[~((prevalences > 0) & (prevalences < 1))]:
        raise InputError(f"p must be between 0 and 1, not {wrong:g}.")

    found = np.empty((4, sizes.size))
    for one_L, one_K in np.unique([splits, levels], axis=1).T.tolist():
        check_levels(one_K)
        alike = np.flatnonzero((splits == one_L) & (levels == one_K))
        for at in np.array_split(alike, -(-alike.size // AT_A_TIME)):
            found[:, at] = astuple(many_rates(sizes[at], int(one_L), prevalences[at], one_K))
    rates = Rates(*found.reshape(4, *arrays[0].shape))
    return rates if arrays[0].ndim else _scalars(rates)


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
