"""Mézard and Toninelli's two-stage scheme, simulated on random regular designs."""

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.populations import positions
from gridpool.simulation.seeding import Stream, generator

#: Below this prevalence a large enough population does not fit in memory.
SMALLEST_P = 1e-4
_DESIGNS = 12
#: Each bit of a word is one population, so a design is tried on 64 at once.
_POPULATIONS = 64


def retested(positive: Array, layers: list[Array]) -> Array:
    """Which items the first stage leaves undecided. Each layer is (members, pools) item numbers."""
    cleared = np.zeros_like(positive)
    for layer in layers:
        cleared[layer] |= ~np.bitwise_or.reduce(positive[layer])
    sure = np.zeros_like(positive)
    for layer in layers:
        left = ~cleared[layer]
        several = np.bitwise_or.reduce(left[1:] & np.bitwise_or.accumulate(left)[:-1])
        sure[layer] |= left & ~several
    return ~(cleared | sure)


def simulate_mezard(
    p: float, pools_per_item: int, pool_size: int, seed: int
) -> tuple[float, float]:
    """Tests per item and its standard error, from the spread between populations."""
    # Enough pools that two items seldom share more than one, and enough positives to be precise.
    items = pool_size * max(600, 10_000 // pool_size)
    tests = []
    for design in range(_DESIGNS):
        rng = generator(seed, Stream.MEZARD, p, design)
        item, bit = np.divmod(positions(rng, items * _POPULATIONS, p), _POPULATIONS)
        positive = np.zeros(items, np.uint64)
        np.bitwise_or.at(positive, item, np.uint64(1) << bit.astype(np.uint64))
        layers = [rng.permutation(items).reshape(pool_size, -1) for _ in range(pools_per_item)]
        second_stage = retested(positive, layers)
        bits = np.unpackbits(second_stage[second_stage > 0].view(np.uint8))
        tests.append(pools_per_item / pool_size + bits.reshape(-1, _POPULATIONS).sum(0) / items)
    each = np.concatenate(tests)
    return float(each.mean()), float(each.std(ddof=1) / np.sqrt(each.size))
