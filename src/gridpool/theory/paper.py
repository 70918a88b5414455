"""The paper's own formulas: its bounds and limits, and the designs that it recommends.

All take numbers or arrays.
"""

import math
from itertools import count
from typing import Any

import numpy as np

from gridpool.errors import require
from gridpool.model.designs.grid import Grid, admissible
from gridpool.model.loads import check_levels


def _crowded(n: Any, p: Any) -> Any:
    """P(one of the n − 1 other members of a pool is positive)."""
    return -np.expm1((n - 1) * np.log1p(-p))


def fn_bound(n: Any, L: Any, p: Any, load: float = 0.0) -> Any:
    """The paper's bound on the chance that Algorithm 1 misses a positive, for any K (Section 3).

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        p: The prevalence.
        load: The positive's load, from 0 to 1. At 0 the result bounds the FN rate.

    Returns:
        The bound, which may exceed 1. It is an array if an argument is one.
    """
    return L * _crowded(n, p * (1 - load)) ** (L - 1)


def fp_bound(n: Any, L: Any, p: Any, K: Any) -> Any:
    """The paper's bound on the FP rate of Algorithm 1 (Section 3).

    Its form is reconstructed from the paper's proof.

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.

    Returns:
        The bound, which may exceed 1. It is an array if an argument is one.
    """
    return L * (L - 1) / (2 * K) * (n * p) ** 2 * _crowded(n, p) ** (L - 2)


def sparse_limit(n: Any, L: Any, p: Any, K: Any) -> tuple[Any, Any]:
    """What the two bounds tend to as np → 0 (Section 4). These are bounds too, at any np.

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.

    Returns:
        The pair of the FN and FP bounds. They are arrays if an argument is one.
    """
    return L * (n * p) ** (L - 1), L * (L - 1) / (2 * K) * (n * p) ** L


_LN2 = math.log(2)


def design_for_rates(L: int, p: float, K: float, epsilon: float, eta: float) -> Grid | None:
    """The grid that the paper's bounds recommend for limits on the error rates (Section 5).

    Args:
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.
        epsilon: The limit on the share of positives that are missed.
        eta: The limit on the share of negatives that are called positive.

    Returns:
        The largest admissible grid that the bounds allow, or None if there is none.

    >>> design_for_rates(5, 0.01, 30, epsilon=0.02, eta=0.01)
    Grid(n=25, L=5)
    """
    _check(L, p, K, epsilon, eta)
    return _largest_below(_most_positives(L, K, epsilon, eta) / p, L)


def efficiency_for_rates(L: Any, p: Any, K: Any, epsilon: Any, eta: Any) -> Any:
    """The cost that the paper's bounds promise for a fixed L, before n is rounded (Section 5).

    Args:
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.
        epsilon: The limit on the share of positives that are missed.
        eta: The limit on the share of negatives that are called positive.

    Returns:
        The tests per item, which are in proportion to p. It is an array if an argument is one.
    """
    return L * p / _most_positives(L, K, epsilon, eta)


def _most_positives(L: Any, K: Any, epsilon: Any, eta: Any) -> Any:
    """The largest np for which `sparse_limit` is within both limits."""
    return np.minimum((epsilon / L) ** (1 / (L - 1)), (2 * K * eta / (L * (L - 1))) ** (1 / L))


def design_for_counts(L: int, p: float, K: float, misses: float, false_calls: float) -> Grid | None:
    """The grid that the paper's bounds recommend for limits on a grid's errors (Section 5).

    Args:
        L: The number of pools that each item is in.
        p: The prevalence.
        K: The number of load levels, or inf for continuous loads.
        misses: The limit on the expected number of positives that a grid misses.
        false_calls: The limit on its expected number of false positives.

    Returns:
        The largest admissible grid that the bounds allow, or None if there is none.
    """
    _check(L, p, K, misses, false_calls)
    by_fn = (misses * p / L) ** (1 / (L + 1)) / p
    by_fp = (2 * K * false_calls * p * p / (L * (L - 1))) ** (1 / (L + 2)) / p
    return _largest_below(min(by_fn, by_fp), L)


def asymptotic_design(p: float, epsilon: float) -> Grid:
    """The grid that is best as p and ε tend to 0, for K = inf (Section 6).

    Args:
        p: The prevalence.
        epsilon: The limit on the share of positives that are missed.

    Returns:
        The admissible grid nearest to n = ln 2 / p and L = −log₂ ε. It need not meet ε.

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
    """The cost of the best grid as p and ε tend to 0 (Section 6).

    Args:
        p: The prevalence.
        epsilon: The limit on the share of positives that are missed.

    Returns:
        The tests per item, −p ln ε / (ln 2)².
    """
    require(0 < p <= 1 and 0 < epsilon < 1, "p and epsilon must lie between 0 and 1.")
    return -p * math.log(epsilon) / _LN2**2


def two_stage_design(p: float) -> Grid:
    """The grid that the paper recommends for the decoder `retest` (Remark 6.1).

    Args:
        p: The prevalence.

    Returns:
        The `asymptotic_design` for ε = p / (ln 2)².
    """
    return asymptotic_design(p, min(p / _LN2**2, 0.5))


def two_stage_efficiency(p: float) -> float:
    """The cost of `two_stage_design` as p → 0, which is also Mézard's asymptote (Remark 6.1).

    Args:
        p: The prevalence.

    Returns:
        The tests per item, −p ln p / (ln 2)².
    """
    return asymptotic_efficiency(p, p)


def _check(L: int, p: float, K: float, *limits: float) -> None:
    check_levels(K)
    require(
        L >= 2 and 0 < p < 1 and all(0 < limit < math.inf for limit in limits),
        "L must be at least 2, p between 0 and 1, and both limits above 0.",
    )


def _largest_below(limit: float, L: int) -> Grid | None:
    return next((Grid(n, L) for n in range(int(limit), 1, -1) if admissible(n, L)), None)
