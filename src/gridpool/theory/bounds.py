"""The paper's upper bounds (Section 3) and their limit for small np (Section 4).

All take numbers or arrays.
"""

from typing import Any

import numpy as np


def _crowded(n: Any, p: Any) -> Any:
    """P(one of the n − 1 other members of a pool is positive)."""
    return -np.expm1((n - 1) * np.log1p(-p))


def fn_bound(n: Any, L: Any, p: Any, load: float = 0.0) -> Any:
    """A bound on P(missed | load), for any K. At load 0 it bounds the FN rate."""
    return L * _crowded(n, p * (1 - load)) ** (L - 1)


def fp_bound(n: Any, L: Any, p: Any, K: Any) -> Any:
    """A bound on the FP rate. Its form is reconstructed from the paper's proof."""
    return L * (L - 1) / (2 * K) * (n * p) ** 2 * _crowded(n, p) ** (L - 2)


def sparse_limit(n: Any, L: Any, p: Any, K: Any) -> tuple[Any, Any]:
    """What the (FN, FP) bounds tend to as np → 0. These are bounds too, at any np."""
    return L * (n * p) ** (L - 1), L * (L - 1) / (2 * K) * (n * p) ** L
