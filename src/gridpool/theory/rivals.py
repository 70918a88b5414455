"""Tests per item of the classical schemes, with error-free binary tests."""

import math
from typing import Any, NamedTuple

import numpy as np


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
