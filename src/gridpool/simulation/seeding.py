"""Seeded random populations.

Replicates come in blocks whose size depends on n alone, and each block has its own random streams.
A result therefore cannot depend on how blocks are dealt out to workers or jobs.
"""

import struct
from enum import IntEnum

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from gridpool.model.arrays import Array

#: Items in a block: few enough for its arrays to stay in the processor's cache.
BLOCK_ITEMS = 450_000
MAX_BLOCK = 2_000


class Stream(IntEnum):
    POPULATION = 0
    RETESTS = 1
    MEZARD = 2
    DORFMAN = 3


def generator(seed: int, stream: Stream, *key: float) -> Generator:
    """A generator that is independent of that of any other seed, stream or key."""
    words = np.frombuffer(struct.pack(f"<QI{len(key)}d", seed, stream, *key), "<u4")
    return Generator(SFC64(SeedSequence(words.astype(np.uint32, copy=False))))


def block_size(n: int) -> int:
    """Replicates in a full block. The sizes divide round counts; multiples of 8 are fastest."""
    fits = BLOCK_ITEMS // (n * n)
    return next((size for size in (MAX_BLOCK, 1000, 200, 40) if size <= fits), fits or 1)


def blocks_starting_in(n: int, first: int, stop: int) -> range:
    """The blocks whose first replicate is in [first, stop)."""
    size = block_size(n)
    return range(-(-first // size), -(-stop // size))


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


def ranks(loads: Array) -> Array:
    """The narrowest integers above 0 that are ordered, and tied, as the loads are."""
    if loads.dtype.kind == "f":
        loads = np.unique(loads, return_inverse=True)[1] + 1
    return loads.astype(np.min_scalar_type(loads.max(initial=1)), copy=False)
