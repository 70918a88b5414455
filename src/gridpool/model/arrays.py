"""The array type, and buffers laid out for vector instructions."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Like `np.empty`, but starting on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % _CACHE_LINE)


def aligned_each(count: int, shape: tuple[int, int], dtype: DTypeLike) -> list[Array]:
    """Several such arrays, at about the cost of making one."""
    size = shape[0] * shape[1]
    rows = aligned((count, -(-size // _CACHE_LINE) * _CACHE_LINE), dtype)
    return list(rows[:, :size].reshape(count, *shape))


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each temporary array to the system, only to fault it in again.

    Freeing one large block raises its thresholds to that size (see mallopt(3)), which makes the
    simulation nearly twice as fast. The block is never touched, and other allocators ignore it.
    """
    np.empty(30 << 20, np.uint8)


def read_only(array: Array) -> Array:
    """A view that one part cannot change for the next."""
    view = array.view()
    view.setflags(write=False)
    return view


def largest_of_each_pool(loads: Array) -> Array:
    """The maximum over the first axis, of (members, pools, replicates) loads.

    Where a pool's members lie side by side in memory, NumPy's own maximum takes a few replicates at
    a time. Folding the members in half is then up to forty times as fast.

    >>> largest_of_each_pool(np.arange(12).reshape(2, 3, 2).swapaxes(0, 1)).tolist()
    [[4, 5], [10, 11]]
    """
    if loads.ndim == 3 and 1 < loads.shape[2] < 64 and loads.strides[0] < loads.strides[1]:
        while len(loads) > 1:
            half = (len(loads) + 1) // 2
            loads = np.maximum(loads[:half], loads[-half:])
    return np.maximum.reduce(loads)


@cache
def strongest_value(dtype: np.dtype[Any]) -> float:
    """A value that no reading of this type reaches."""
    return np.iinfo(dtype).max if dtype.kind in "iu" else np.inf


class ReplicateCounter:
    """A counter of the marks in each replicate of (items, replicates) booleans. It beats `sum`.

    The items are folded into about √items rows. Up to 255 rows, no byte's sum can carry into the
    next, so eight are added as one word.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._items, self._replicates = shape
        self._rows = math.isqrt(self._items)
        self._width = self._items // self._rows * self._replicates
        self._sum_type, self._total_type = map(np.min_scalar_type, (self._rows + 1, self._items))
        self._word = np.uint64 if self._width % 8 == 0 else np.uint8

    def blank(self, *shape: int) -> Array:
        return np.zeros((*shape, self._width), self._sum_type)

    def fold(self, marks: Array, partial_sums: Array) -> None:
        """`partial_sums` is a blank row."""
        marks, whole_rows = marks.ravel(), self._rows * self._width
        rows = marks[:whole_rows].view(self._word).reshape(self._rows, -1)
        if self._rows < 255:
            np.add.reduce(rows, 0, self._word, out=partial_sums.view(self._word))
        else:
            for start in range(0, self._rows, 255):
                some = rows[start : start + 255]
                partial_sums += np.add.reduce(some, 0, self._word).view(np.uint8)
        if left_over := marks.size - whole_rows:
            partial_sums[:left_over] += marks[whole_rows:]

    def finish(self, partial_sums: Array) -> Array:
        by_replicate = partial_sums.reshape(*partial_sums.shape[:-1], -1, self._replicates)
        return by_replicate.sum(-2, self._total_type).astype(np.int64)

    def count(self, marks: Array) -> Array:
        partial_sums = self.blank()
        self.fold(marks, partial_sums)
        return self.finish(partial_sums)


def count_by_replicate(marks: Array) -> Array:
    """
    >>> count_by_replicate(np.eye(7, 2, dtype=bool) | [False, True]).tolist()
    [1, 7]
    """
    return ReplicateCounter(marks.shape).count(marks)
