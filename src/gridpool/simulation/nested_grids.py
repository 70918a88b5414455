"""A shortcut for the paper's own study: Algorithm 1 on grids that differ only in L.

Such a cell takes so little time that a bench and its checks would add noticeably to it. The calls
are those of `Paper`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gridpool.model.arrays import Array, aligned_each
from gridpool.model.decoders.local import Paper
from gridpool.model.designs.grid import Grid
from gridpool.model.readings import Readings


def calls_of_each(grids: Sequence[Grid], ranks: Array) -> Iterator[Array]:
    """Each grid's (items, replicates) calls, which are valid until the next are asked for.

    L must not fall from one grid to the next. `ranks` are the readings of the last.
    """
    has_spare_bit = ranks.max() <= np.iinfo(ranks.dtype).max // 2
    return _in_place(grids, ranks) if has_spare_bit else _by_the_decoder(grids, ranks)


def _by_the_decoder(grids: Sequence[Grid], ranks: Array) -> Iterator[Array]:
    decoder, readings = Paper(), Readings(grids[0], ranks[: grids[0].n_pools])
    for grid in grids:
        readings.extend(grid, ranks[: grid.n_pools])
        yield decoder.decode(readings).positive


def _in_place(grids: Sequence[Grid], ranks: Array) -> Iterator[Array]:
    fullest, shape = grids[-1], (grids[-1].n_items, ranks.shape[1])
    # Less 1, a negative pool is the lowest reading as a signed number and the highest as an
    # unsigned one. So it stays an item's weakest, and never becomes its second weakest.
    readings, signed = ranks - 1, f"i{ranks.itemsize}"
    weakest, second, larger, buffer = aligned_each(4, shape, readings.dtype)
    called = buffer.reshape(-1).view(bool)[: buffer.size].reshape(shape)
    signed_weakest = weakest.view(signed)
    weakest[:] = fullest.spread(readings, 0)
    second.fill(np.iinfo(signed).max)

    directions = 1
    for grid in grids:
        for slot in range(directions, grid.L):
            reading = fullest.spread(readings, slot, buffer)
            np.minimum(second, np.maximum(weakest, reading, out=larger), out=second)
            np.minimum(signed_weakest, reading.view(signed), out=signed_weakest)
        directions = grid.L
        yield np.equal(weakest, second, out=called)
