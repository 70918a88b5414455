"""The rectangle: a design of rows of a prime length, pooled along directions across the rows."""

from functools import cached_property

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, whole_number
from gridpool.model.primes import prime_from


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
        self._set_size(int(items or n * self.width), L * self.width, L)
        self.family = (type(self), self.width, self.n_items)
        if self.n_items >= self.width:  # a full first row reaches every pool
            rows = -(-self.n_items // self.width)
            # Each item past the first row links L neighbouring columns.
            linking = self.n_items - self.width
            columns = min(self.width, linking + L - 1) if linking else 1
            self.largest_batch = (rows, 1) if L == 1 else (columns + linking, columns * L)
            self.n_tests, self.largest_pool = self.n_pools, rows

    @cached_property
    def _pools_of(self) -> Array:
        return across_rows(*np.divmod(np.arange(self.n_items), self.width), self.width, self.L)

    def independent_pools(self) -> dict[int, float]:
        is_full = self.n_items % self.width == 0
        return {self.L: 1.0} if is_full else super().independent_pools()


def across_rows(row: Array, column: Array, width: int, directions: int) -> Array:
    """(items, directions) pool numbers of the items at these places."""
    slopes = np.arange(directions)
    return (column[:, None] - slopes * row[:, None]) % width + slopes * width
