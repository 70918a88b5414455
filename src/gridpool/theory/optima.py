"""The cheapest of the classical schemes, and the cheapest grid with a given L, by formula."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.designs.grid import Grid, admissible
from gridpool.theory.exact import many_rates


class BestSizes(NamedTuple):
    """The sizes at which a classical scheme is cheapest, and its tests per item there."""

    efficiency: float
    pool_size: int
    pools_per_item: int

    @property
    def amounts(self) -> tuple[Any, Any, Any]:
        """Its tests, transfers and mean rounds. All tests but those of its pools are retests."""
        retests = self.efficiency - self.pools_per_item / self.pool_size
        return self.efficiency, self.pools_per_item + retests, 1 + retests


SINGLE_TESTING = BestSizes(1.0, 1, 1)
#: The cost of such amounts, as `Costs.of` gives it.
Price = Callable[[Any, Any, Any], Any]


def _tests(efficiency: Any, transfers: Any, mean_rounds: Any) -> Any:
    return efficiency


def best_dorfman(p: float, price: Price = _tests) -> BestSizes:
    """Every member of a positive pool is retested singly.

    >>> round(best_dorfman(0.01).efficiency, 4)
    0.1956
    """
    sizes = np.arange(2, int(2 / math.sqrt(p)) + 3)
    pooled = _cheapest(1 / sizes - np.expm1(sizes * math.log1p(-p)), sizes, 1, price)
    return min(SINGLE_TESTING, pooled, key=lambda one: price(*one.amounts))


def _cheapest(efficiency: Any, sizes: Any, L: int, price: Price) -> BestSizes:
    at = price(*BestSizes(efficiency, sizes, L).amounts).argmin()
    return BestSizes(float(efficiency[at]), int(sizes[at]), L)


def mezard_efficiency(p: float, pools_per_item: int, pool_size: Any) -> Any:
    """Mézard and Toninelli's two stages on a random regular design, for a large population."""
    r, s, q = pools_per_item, pool_size, 1 - p
    crowded = -np.expm1((s - 1) * math.log1p(-p))
    sure_negative = q * (1 - crowded ** (r - 1))
    return r / s + q * crowded**r + p * (1 - sure_negative ** (s - 1)) ** r


def best_mezard(p: float, price: Price = _tests) -> BestSizes:
    """The best (r, s): a coarse scan of s, then every s beside the best one found."""
    found = [SINGLE_TESTING]
    coarse = np.unique(np.geomspace(2, 3 / p + 2, 200).astype(int))
    for r in range(1, 4 + int(-math.log2(p))):
        roughly = _cheapest(mezard_efficiency(p, r, coarse), coarse, r, price)
        at = int(coarse.searchsorted(roughly.pool_size))
        near = coarse[max(at - 1, 0) : at + 2]
        sizes = np.arange(near[0], near[-1] + 1)
        found.append(_cheapest(mezard_efficiency(p, r, sizes), sizes, r, price))
    return min(found, key=lambda one: price(*one.amounts))


#: By their names in baselines.csv.
CLASSICAL = {"dorfman": best_dorfman, "mezard": best_mezard}

_BATCH = 32
#: In a pool, on average. No grid with more meets any useful limits.
_MOST_POSITIVES = 100


def best_design_with(L: int, p: float, K: float, epsilon: float, eta: float) -> Grid | None:
    """The largest grid with this L that meets ε and η, for Section 5. It is found by ever finer
    scans, and so takes no longer at a low p.

    >>> best_design_with(8, 1e-5, math.inf, 0.02, 0.01)
    Grid(n=90517, L=8)
    """

    def sound_among(sizes: Any) -> Any:
        rates = many_rates(sizes, L, p, K)
        return np.flatnonzero((rates.fn < epsilon) & (rates.fp < eta))

    low, high = L + 1, max(L + 1, math.ceil(_MOST_POSITIVES / p))
    while True:
        sizes = np.unique(np.geomspace(low, high, 4 * _BATCH).round().astype(int))
        if not (sound := sound_among(sizes)).size:
            return None
        low, high = sizes[sound[-1]], sizes[min(sound[-1] + 1, sizes.size - 1)]
        if high - low <= 1:
            near = [*islice((n for n in range(low, L, -1) if admissible(n, L)), _BATCH)]
            return next((Grid(near[at], L) for at in sound_among(near)), None) if near else None
