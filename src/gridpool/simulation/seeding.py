"""The random streams of a simulation, and the blocks of replicates that they belong to.

Replicates come in blocks whose size depends on the number of items alone, and each block has its
own streams. A result therefore cannot depend on how blocks are dealt out to workers or jobs.
"""

import struct
from enum import IntEnum

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

#: Items in a block: few enough for its arrays to stay in the processor's cache.
BLOCK_ITEMS = 450_000
MAX_BLOCK = 2_000


class Stream(IntEnum):
    """The uses of random numbers within a block, each of which has a generator of its own."""

    POPULATION = 0
    LATER_ROUNDS = 1
    SCHEME = 2


def generator(seed: int, stream: Stream, *key: float) -> Generator:
    """A generator that is independent of that of any other seed, stream or key."""
    words = np.frombuffer(struct.pack(f"<QI{len(key)}d", seed, stream, *key), "<u4")
    return Generator(SFC64(SeedSequence(words.astype(np.uint32, copy=False))))


def block_size(items: int) -> int:
    """Replicates in a full block. The sizes divide round counts; multiples of 8 are fastest."""
    fits = BLOCK_ITEMS // items
    return next((size for size in (MAX_BLOCK, 1000, 200, 40) if size <= fits), fits or 1)


def blocks_starting_in(items: int, first: int, stop: int) -> range:
    """The blocks whose first replicate is in [first, stop)."""
    size = block_size(items)
    return range(-(-first // size), -(-stop // size))
