"""Which item goes into which pool."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array, aligned

#: From here on, copying one item's replicates at a time beats copying whole rotated rows.
_MANY_REPLICATES = 32


@cache
def smallest_prime_factor(n: int) -> int:
    return next((d for d in range(2, math.isqrt(n) + 1) if n % d == 0), n)


def admissible(n: int, L: int) -> bool:
    """Lemma 2.1: do any two items of the grid share at most one pool?

    >>> admissible(9, 4), admissible(9, 5)
    (True, False)
    """
    return n >= 2 and 0 <= L - 2 < smallest_prime_factor(n)


class Design:
    """Any pooling design, given as each item's pool numbers. Pools may be uneven and overlap."""

    def __init__(self, pools_by_item: Sequence[Sequence[int]]) -> None:
        require(len(pools_by_item) and all(map(len, pools_by_item)), "Every item needs a pool.")
        self.n_items = len(pools_by_item)
        self.n_pools = 1 + int(max(map(max, pools_by_item)))
        #: The largest number of pools that an item is in.
        self.L = max(map(len, pools_by_item))
        self._listed = pools_by_item

    @cached_property
    def pools_of(self) -> Array:
        """(items, L) pool numbers, padded with -1 for an item in fewer pools."""
        return np.array([[*pools, *[-1] * (self.L - len(pools))] for pools in self._listed])

    def transfers(self) -> tuple[Array, Array]:
        """The item and the pool of every membership, in item order."""
        items, slots = np.nonzero(self.pools_of >= 0)
        return items, self.pools_of[items, slots]

    @cached_property
    def pool_sizes(self) -> Array:
        return np.bincount(self.transfers()[1], minlength=self.n_pools)

    def read(self, loads: ArrayLike) -> Array:
        """What the ideal assay reads in each pool, given one load an item."""
        loads = np.asarray(loads)
        require(
            loads.shape[:1] == (self.n_items,),
            f"Give one load for each of the {self.n_items} items, not shape {loads.shape}.",
        )
        items, pools = self.transfers()
        readings = np.zeros((self.n_pools, *loads.shape[1:]), loads.dtype)
        np.maximum.at(readings, pools, loads[items])
        return readings

    def spread(self, values: Array, slot: int, out: Array | None = None) -> Array:
        """The value of each item's `slot`-th pool; infinite if the item is in fewer pools.

        `out` is a buffer that the result may be written to.
        """
        pools = self.pools_of[:, slot]
        return np.where(pools[:, None] >= 0, values[pools], np.inf)


class Grid(Design):
    """n² items, filled row by row, each pooled along L directions.

    Pools are numbered rows first, then columns, then the diagonals (j − a·i) mod n by slope a.

    >>> Grid(3, 3).pools[[0, 3, 6]].tolist()
    [[0, 1, 2], [0, 3, 6], [0, 4, 8]]
    """

    def __init__(self, n: int, L: int) -> None:
        if not all(isinstance(x, Real) and float(x) >= 2 and x % 1 == 0 for x in (n, L)):
            raise InputError(f"n and L must be whole numbers of at least 2, not n = {n}, L = {L}.")
        self.n, self.L = n, L = int(n), int(L)
        if not admissible(n, L):
            raise InputError(
                f"With n = {n} and L = {L} two items would share several pools (Lemma 2.1). "
                f"Use L of at most {smallest_prime_factor(n) + 1}, or a larger prime n."
            )
        self.n_items, self.n_pools = n * n, n * L

    def __repr__(self) -> str:
        return f"Grid(n={self.n}, L={self.L})"

    @property
    def efficiency(self) -> float:
        """Tests per item."""
        return self.L / self.n

    def first_pools(self, count: int) -> Array:
        """The first `count` rows of `pools_of`, without the rest."""
        i, j = np.divmod(np.arange(count), self.n)
        directions = [i, *((j - slope * i) % self.n for slope in range(self.L - 1))]
        return np.stack(directions, axis=1) + self.n * np.arange(self.L)

    @cached_property
    def pools_of(self) -> Array:
        return self.first_pools(self.n_items)

    @cached_property
    def pools(self) -> Array:
        """(n·L, n) item numbers: the members of each pool."""
        return (np.argsort(self.pools_of.ravel(), kind="stable") // self.L).reshape(-1, self.n)

    def members(self, loads: Array) -> Iterator[Array]:
        """Each direction's (members, pools, replicates) loads, from (items, replicates) loads.

        Each array is valid until the next is asked for.
        """
        n = self.n
        square = loads.reshape(n, n, -1)
        yield square.swapaxes(0, 1)
        yield square
        if loads.shape[1] < _MANY_REPLICATES:
            rotations, rows = _rotations(square), np.arange(n)
            for slope in range(1, self.L - 1):
                yield rotations[rows, slope * rows % n]
        else:
            buffer = aligned(square.shape, loads.dtype)
            for slope in range(1, self.L - 1):
                yield loads.take(_members(n, slope), 0, buffer, "clip")

    def spread(self, values: Array, slot: int, out: Array | None = None) -> Array:
        n = self.n
        direction = values[slot * n : (slot + 1) * n]
        if slot == 0:
            return direction.repeat(n, axis=0)
        slope = slot - 1
        if values.shape[1] < _MANY_REPLICATES:
            return _rotations(direction[None])[0, -slope * np.arange(n) % n].reshape(n * n, -1)
        return direction.take(_diagonal_of(n, slope), 0, out, "clip")


def _rotations(rows: Array) -> Array:
    """A view whose [i, s] is row i rotated by s: one contiguous run of the row written twice."""
    twice = np.ascontiguousarray(np.concatenate([rows, rows], axis=1))
    count, n, replicates = rows.shape
    row, item, replicate = twice.strides
    shape, strides = (count, n, n, replicates), (row, item, item, replicate)
    return np.ndarray(shape, twice.dtype, twice, 0, strides)


@lru_cache(256)
def _diagonal_of(n: int, slope: int) -> Array:
    i = np.arange(n)
    return ((i - slope * i[:, None]) % n).ravel()


@lru_cache(256)
def _members(n: int, slope: int) -> Array:
    i = np.arange(n)
    return n * i[:, None] + (i + slope * i[:, None]) % n
