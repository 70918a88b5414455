"""The cheapest grid, and the cheapest of the classical schemes, by their formulas."""

import math
from bisect import bisect_left
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.designs.grid import Grid, admissible
from gridpool.theory.exact import level_rule, many_rates


class BestSizes(NamedTuple):
    """The sizes at which a classical scheme is cheapest, and its tests per item there."""

    efficiency: float
    pool_size: int
    pools_per_item: int


SINGLE_TESTING = BestSizes(1.0, 1, 1)


def dorfman_efficiency(p: float, pool_size: Any) -> Any:
    """Tests per item when every member of a positive pool is retested singly.

    >>> round(float(dorfman_efficiency(0.01, 11)), 4)
    0.1956
    """
    return 1 / pool_size - np.expm1(pool_size * math.log1p(-p))


def best_dorfman(p: float) -> BestSizes:
    sizes = np.arange(2, int(2 / math.sqrt(p)) + 3)
    cost = dorfman_efficiency(p, sizes)
    return min(SINGLE_TESTING, BestSizes(float(cost.min()), int(sizes[cost.argmin()]), 1))


def mezard_efficiency(p: float, pools_per_item: int, pool_size: Any) -> Any:
    """Mézard and Toninelli's two stages on a random regular design, for a large population."""
    r, s, q = pools_per_item, pool_size, 1 - p
    crowded = -np.expm1((s - 1) * math.log1p(-p))
    sure_negative = q * (1 - crowded ** (r - 1))
    return r / s + q * crowded**r + p * (1 - sure_negative ** (s - 1)) ** r


def best_mezard(p: float) -> BestSizes:
    """The best (r, s): a coarse scan of s, then every s beside the best one found."""
    best = SINGLE_TESTING
    coarse = np.unique(np.geomspace(2, 3 / p + 2, 200).astype(int))
    for r in range(1, 4 + int(-math.log2(p))):
        at = int(mezard_efficiency(p, r, coarse).argmin())
        near = coarse[max(at - 1, 0) : at + 2]
        sizes = np.arange(near[0], near[-1] + 1)
        cost = mezard_efficiency(p, r, sizes)
        best = min(best, BestSizes(float(cost.min()), int(sizes[cost.argmin()]), r))
    return best


def counting_bound(p: float) -> float:
    """The binary entropy of p. No error-free binary scheme does better; load readings may."""
    return -(p * math.log(p) + (1 - p) * math.log1p(-p)) / math.log(2)


MAX_POOL_SIZE = 1_000_000
_BATCH = 32


def best_design(
    p: float,
    K: float,
    epsilon: float,
    eta: float,
    max_pool_size: int = MAX_POOL_SIZE,
    max_splits: int = MAX_POOL_SIZE,
    ppv: float = 0.0,
) -> Grid | None:
    """The grid with L < n and the least L/n whose FN rate is below ε and FP rate below η.

    More than the share `ppv` of its positive calls must be right.
    The FN rate is not monotone in n, so the search scans n downward from a proven ceiling.

    >>> best_design(0.05, 30, 0.02, 0.01)
    Grid(n=19, L=8)
    """
    # The FP rate at which a grid that missed nobody would have just that PPV.
    most_fp = p * (1 - ppv) / ((1 - p) * ppv) if ppv else math.inf
    eta, max_pool_size = min(eta, most_fp), min(max_pool_size, MAX_POOL_SIZE)

    @cache
    def ceiling(L: int) -> int:
        sizes = range(2, max_pool_size + 1)
        return 1 + bisect_left(sizes, True, key=lambda n: _hopeless(n, L, p, K, epsilon, eta))

    def most_splits(limit: int, efficiency: float) -> int:
        # A cheaper design has L < efficiency · ceiling(L), and the ceiling never falls as L grows.
        while limit >= 2 and (lower := math.floor(efficiency * ceiling(limit))) < limit:
            limit = lower
        return limit

    best, L = None, 2
    limit = most_splits(min(max_splits, max_pool_size - 1), 1.0)
    while limit >= L:
        dearest = L * best.n // best.L if best else L
        sizes = [n for n in range(ceiling(L), dearest, -1) if admissible(n, L)]
        if n := _first_feasible(sizes, L, p, K, epsilon, eta, most_fp):
            best = Grid(n, L)
            limit = most_splits(limit, best.efficiency)
        L += 1
    return best


def _first_feasible(
    sizes: list[int], L: int, p: float, K: float, epsilon: float, eta: float, most_fp: float
) -> int | None:
    for start in range(0, len(sizes), _BATCH):
        rates = many_rates(sizes[start : start + _BATCH], L, p, K)
        feasible = (rates.fn < epsilon) & (rates.fp < eta) & (rates.fp / most_fp < 1 - rates.fn)
        if feasible.any():
            return sizes[start + int(feasible.argmax())]
    return None


def _hopeless(n: int, L: int, p: float, K: float, epsilon: float, eta: float) -> bool:
    """A proof that (n, L) is infeasible, which then holds for every larger n and smaller L."""
    # A negative is falsely called when all its pools read the top level.
    if (-math.expm1((n - 1) * math.log1p(-p / K))) ** L >= eta:
        return True
    # A positive that is the strongest in at most one pool is missed, unless its pools tie above
    # it, as they would for a negative. So the chance of that is at most FN + FP.
    depth, weight = level_rule(K)
    log_G = (n - 1) * np.log1p(-p * depth)
    S = -np.expm1(log_G)
    hidden = float(weight @ ((L * np.exp(log_G) + S) * S ** (L - 1)))
    return hidden >= (epsilon + (eta if math.isfinite(K) else 0)) * (1 + 1e-9)
