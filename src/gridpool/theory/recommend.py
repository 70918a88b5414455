"""The designs that the paper recommends, rounded to those that Lemma 2.1 admits."""

import math
from itertools import count

from gridpool.errors import require
from gridpool.model.designs.grid import Grid, admissible
from gridpool.model.loads import check_levels

_LN2 = math.log(2)


def design_for_rates(L: int, p: float, K: float, epsilon: float, eta: float) -> Grid | None:
    """Section 5: the grid for a fixed L with FN rate ≤ ε and FP rate ≤ η; None if there is none.

    >>> design_for_rates(5, 0.01, 30, epsilon=0.02, eta=0.01)
    Grid(n=25, L=5)
    """
    _check(L, p, K, epsilon, eta)
    by_fn = (epsilon / L) ** (1 / (L - 1)) / p
    by_fp = (2 * K * eta / (L * (L - 1))) ** (1 / L) / p
    return _largest_below(min(by_fn, by_fp), L)


def design_for_counts(L: int, p: float, K: float, misses: float, false_calls: float) -> Grid | None:
    """Section 5: the grid for a fixed L with at most so many errors expected in each grid."""
    _check(L, p, K, misses, false_calls)
    by_fn = (misses * p / L) ** (1 / (L + 1)) / p
    by_fp = (2 * K * false_calls * p * p / (L * (L - 1))) ** (1 / (L + 2)) / p
    return _largest_below(min(by_fn, by_fp), L)


def asymptotic_design(p: float, epsilon: float) -> Grid:
    """Section 6: n ≈ ln 2 / p and L ≈ −log₂ ε, for K = inf. It need not meet ε.

    >>> asymptotic_design(0.01, 0.02)
    Grid(n=71, L=6)
    """
    require(0 < p < 1 and 0 < epsilon < 1, "p and epsilon must lie between 0 and 1.")
    L = max(2, round(-math.log2(epsilon)))
    ideal = _LN2 / p
    above = Grid(next(n for n in count(math.ceil(ideal)) if admissible(n, L)), L)
    below = _largest_below(ideal, L)
    return below if below and ideal - below.n <= above.n - ideal else above


def asymptotic_efficiency(p: float, epsilon: float) -> float:
    """Section 6: tests per item as p and ε tend to 0."""
    require(0 < p <= 1 and 0 < epsilon < 1, "p and epsilon must lie between 0 and 1.")
    return -p * math.log(epsilon) / _LN2**2


def two_stage_design(p: float) -> Grid:
    """Remark 6.1: the design for the `retest` decoder, which takes ε = p / (ln 2)²."""
    return asymptotic_design(p, min(p / _LN2**2, 0.5))


def two_stage_efficiency(p: float) -> float:
    """Remark 6.1: its tests per item as p → 0, which is also Mézard's asymptote."""
    return asymptotic_efficiency(p, p)


def _check(L: int, p: float, K: float, *limits: float) -> None:
    check_levels(K)
    require(
        L >= 2 and 0 < p < 1 and all(0 < limit < math.inf for limit in limits),
        "L must be at least 2, p between 0 and 1, and both limits above 0.",
    )


def _largest_below(limit: float, L: int) -> Grid | None:
    return next((Grid(n, L) for n in range(int(limit), 1, -1) if admissible(n, L)), None)
