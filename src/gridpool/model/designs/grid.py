"""The paper's square grid, which never has to list its transfers."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from numbers import Real

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.primes import nearest, smallest_prime_factor

#: From here on, copying one item's replicates at a time beats copying whole rotated rows.
_MANY_REPLICATES = 32


def admissible(n: int, L: int) -> bool:
    """Lemma 2.1: do any two items of the grid share at most one pool?

    >>> admissible(9, 4), admissible(9, 5)
    (True, False)
    """
    return n >= 2 and 0 <= L - 2 < smallest_prime_factor(n)


class Grid(Design):
    """The paper's design.

    It places n² samples in a square, and pools its rows, its columns and L − 2 families of
    diagonals, so that no two samples share more than one pool.

    The items fill the square row by row. Pools are numbered rows first, then columns, then the
    diagonals (j − a·i) mod n by slope a.

    Args:
        n: The pool size n. That is the side of the square.
        L: The number L of pools per sample. From 2 up to one more than the least prime factor of n.

    >>> Grid(3, 3).pools[[0, 3, 6]].tolist()
    [[0, 1, 2], [0, 3, 6], [0, 4, 8]]
    """

    ranges = {"n": (3, 3000), "L": (2, 40)}

    def __init__(self, n: int, L: int) -> None:
        if not all(isinstance(x, Real) and float(x) >= 2 and x % 1 == 0 for x in (n, L)):
            raise NoSuchDesign(
                f"n and L must be whole numbers of at least 2, not n = {n}, L = {L}."
            )
        self.n, self.L = n, L = int(n), int(L)
        if not admissible(n, L):
            others = nearest(n, lambda other: admissible(other, L))
            raise NoSuchDesign(
                f"With n = {n} and L = {L} two items would share several pools (Lemma 2.1). "
                f"Use L of at most {smallest_prime_factor(n) + 1}, or n = {others}."
            )
        self.n_items, self.n_pools = n * n, n * L
        self.family = (type(self), n)
        self.n_tests, self.largest_pool, self.is_even = self.n_pools, n, True
        self.largest_batch = n * n, n * L

    def __repr__(self) -> str:
        return f"Grid(n={self.n}, L={self.L})"

    def first_pools(self, count: int) -> Array:
        """The first `count` rows of `pools_of`, without the rest."""
        i, j = np.divmod(np.arange(count), self.n)
        directions = [i, *((j - slope * i) % self.n for slope in range(self.L - 1))]
        return np.stack(directions, axis=1) + self.n * np.arange(self.L)

    @cached_property
    def _pools_of(self) -> Array:
        return Grid.first_pools(self, self.n_items)

    def independent_pools(self) -> dict[int, float]:
        return {self.L: 1.0}

    def pool_loads(self, loads: Array) -> Iterator[tuple[Array | slice, Array]]:
        n = self.n
        square = loads.reshape(n, n, -1)
        yield slice(0, n), square.swapaxes(0, 1)
        yield slice(n, 2 * n), square
        rows = np.arange(n)
        by_rotation = self.L > 2 and loads.shape[1] < _MANY_REPLICATES
        rotations = _rotations(square) if by_rotation else None
        for slope in range(1, self.L - 1):
            if rotations is None:
                members = loads.take(_members(n, slope), 0, mode="clip")
            else:
                members = rotations[rows, slope * rows % n]
            yield slice((slope + 1) * n, (slope + 2) * n), members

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
