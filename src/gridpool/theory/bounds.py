"""The paper's upper bounds (Section 3) and their limit for small np (Section 4).

All take numbers or arrays.
"""

from typing import Any

import numpy as np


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
