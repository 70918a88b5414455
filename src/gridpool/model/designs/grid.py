"""The designs whose pools cut across rows of items: the paper's square grid, and rectangles."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from numbers import Real

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number
from gridpool.model.primes import nearest, prime_from, smallest_prime_factor

#: From here on, copying one item's replicates at a time beats copying whole rotated rows.
_MANY_REPLICATES = 32
#: The pools of a larger grid's items are worked out when they are needed, and not kept.
_MOST_LISTED = 10_000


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
        self.largest_batch, self.n_transfers, self.is_padded = (n * n, n * L), n * n * L, False

    def __repr__(self) -> str:
        return f"Grid(n={self.n}, L={self.L})"

    def slots_of(self, items: Array) -> Array:
        if self.n_items <= _MOST_LISTED:
            return super().slots_of(items)
        return self._worked_out(items)

    def _worked_out(self, items: Array) -> Array:
        i, j = np.divmod(items, self.n)
        directions = [i, *((j - slope * i) % self.n for slope in range(self.L - 1))]
        return np.stack(directions) + self.n * np.arange(self.L)[:, None]

    @cached_property
    def _pools_of(self) -> Array:
        return np.ascontiguousarray(self._worked_out(np.arange(self.n_items)).T)

    @cached_property
    def pool_sizes(self) -> Array:
        return np.full(self.n_pools, self.n)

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


class Rectangle(Design):
    """A design of rows of a prime length.

    It places the samples in n rows, and pools across the rows in L directions, so that no two
    samples share more than one pool. A row's length is the smallest prime that is at least n, L and
    any given batch size divided by n.

    The items fill rows of that length w in turn. Item (i, j) is in pool (j − a·i) mod w of
    direction a = 0 … L − 1. Rows are not pools, so any n works.

    Args:
        n: The pool size n. That is the number of rows.
        L: The number L of pools per sample.
        items: The batch size. If left out, it is n full rows.

    >>> design = Rectangle(4, 2)
    >>> design.width, design.n_items, design.efficiency
    (5, 20, 0.5)
    """

    ranges = {"n": (3, 1000), "L": (2, 16), "items": (16, 100_000)}

    def __init__(self, n: int, L: int, items: int | None = None) -> None:
        n, L = whole_number("n", n), whole_number("L", L)
        per_row = 1 if items is None else -(-whole_number("items", items) // n)
        self.width = prime_from(max(n, L, per_row))
        # Its formula needs no list of its pools, so its size is checked only for that.
        self.n_items, self.n_pools, self.L = int(items or n * self.width), L * self.width, L
        self.family = (type(self), self.width, self.n_items)
        self.n_transfers, self.is_padded = self.n_items * L, False
        if self.n_items >= self.width:  # a full first row reaches every pool
            rows = -(-self.n_items // self.width)
            # Each item past the first row links L neighbouring columns.
            linking = self.n_items - self.width
            columns = min(self.width, linking + L - 1) if linking else 1
            self.largest_batch = (rows, 1) if L == 1 else (columns + linking, columns * L)
            self.n_tests, self.largest_pool = self.n_pools, rows

    @cached_property
    def _pools_of(self) -> Array:
        self.check_size()
        # In each direction, a row's pools are a rotation of the first row's.
        width, slope = self.width, np.arange(self.L)[:, None]
        first_row = np.arange(self.n_pools).reshape(self.L, width, 1)
        turns = -slope * np.arange(-(-self.n_items // width)) % width
        return _rotations(first_row)[slope, turns].reshape(self.L, -1)[:, : self.n_items].T

    @cached_property
    def pool_sizes(self) -> Array:
        rows, rest = divmod(self.n_items, self.width)
        last_row = across_rows(np.full(rest, rows), np.arange(rest), self.width, self.L)
        return rows + np.bincount(last_row.ravel(), minlength=self.n_pools)

    def independent_pools(self) -> dict[int, float]:
        is_full = self.n_items % self.width == 0
        return {self.L: 1.0} if is_full else super().independent_pools()


def across_rows(row: Array, column: Array, width: int, directions: int) -> Array:
    """(items, directions) pool numbers of the items at these places."""
    slopes = np.arange(directions)
    return (column[:, None] - slopes * row[:, None]) % width + slopes * width


class ByRisk(Rectangle):
    """The scheme of the paper's Section 8 that pools by risk.

    It handles each risk class separately, by single tests or as the scheme `rectangle` does, with
    its own n and L. The limits apply to all classes together.

    An instance is one class's rectangle. Classes share no pool, so each is simulated apart, and
    `study.by_risk` adds up their combinations.

    Args:
        n: The pool size n.
        L: The number L of pools per sample.
        items: The batch size. Each class gets its share.
    """

    for_each_class = True
    ranges = {"n": (3, 1000), "L": (2, 16)}

    def __init__(self, n: int, L: int, items: int = 10_000) -> None:
        super().__init__(n, L, items)
