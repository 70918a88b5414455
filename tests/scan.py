"""The cheapest grid by a scan of its exact rates, which shares no code with the searches."""

import math
from bisect import bisect_left
from functools import cache

import numpy as np

from gridpool.model.designs.grid import Grid, admissible
from gridpool.theory.exact import level_rule, many_rates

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
