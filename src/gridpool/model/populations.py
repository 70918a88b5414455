"""Who is positive."""

import numpy as np
from numpy.random import Generator

from gridpool.model.arrays import Array


def positions(rng: Generator, items: int, p: float) -> Array:
    """Which of `items` are positive, in order. Only the positives are drawn, by geometric gaps."""
    scale = 1 / np.log1p(-p)
    found, last = [], -1
    while last < items - 1:
        expected = (items - 1 - last) * p
        gaps = rng.random(int(expected + 4 * expected**0.5) + 4)
        np.log(np.subtract(1, gaps, out=gaps), out=gaps)
        gaps *= scale
        steps = gaps.astype(np.int64)
        steps += 1
        steps[0] += last
        found.append(np.cumsum(steps, out=steps))
        last = int(steps[-1])
    where = found[0] if len(found) == 1 else np.concatenate(found)
    return where[: where.searchsorted(items)]
