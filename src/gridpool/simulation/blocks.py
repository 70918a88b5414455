"""The blocks that replicates come in, and their streams of random numbers.

A block's size depends on the number of items and on p alone, and each block has its own streams.
So a result cannot depend on how blocks are dealt out to workers or jobs.
"""

import struct
from enum import IntEnum

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

#: So many items' arrays stay in the processor's cache.
_CACHED_ITEMS = 450_000
#: Where positives are rare, more are held at once, or else the set-up would take longest.
_POSITIVES, _MOST_ITEMS, _MOST_REPLICATES = 10_000, 3_600_000, 16_000
#: A block is longer still if few of its batches have a positive, since the others take no work.
_MOST_LENGTHENED = 30


def held_at_once(items: int, p: float = 1) -> int:
    """The replicates in one array. Those for p = 1 fit the cache, and divide those for any p."""
    fits = _CACHED_ITEMS // items
    least = next((size for size in (2000, 1000, 200, 40) if size <= fits), fits or 1)
    wanted = min(min(_POSITIVES / p, _MOST_ITEMS) / items, _MOST_REPLICATES)
    return least * max(1, int(wanted / least))


def block_size(items: int, p: float) -> int:
    """The replicates in a full block."""
    return held_at_once(items, p) * max(1, int(min(1 / (p * items), _MOST_LENGTHENED)))


def blocks_starting_in(items: int, p: float, first: int, stop: int) -> range:
    """The blocks whose first replicate is in [first, stop)."""
    size = block_size(items, p)
    return range(-(-first // size), -(-stop // size))


class Stream(IntEnum):
    """The uses of random numbers within a block, each of which has a generator of its own."""

    POPULATION = 0
    LATER_ROUNDS = 1
    SCHEME = 2
    EVENTS = 3


def generator(seed: int, stream: Stream, *key: float) -> Generator:
    """A generator that is independent of that of any other seed, stream or key."""
    words = np.frombuffer(struct.pack(f"<QI{len(key)}d", seed, stream, *key), "<u4")
    return Generator(SFC64(SeedSequence(words.astype(np.uint32, copy=False))))
