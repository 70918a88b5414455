"""The array type, its sparse form, and quick ways to count along its items."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Sorting an entry takes about as long as a pass over so many.
_SORTING_COST = 64
#: Up to this share of entries, looking each one up is quicker than a pass over booleans.
RARE = 0.015


class Sparse:
    """An array of loads or readings, held as its entries above 0.

    Work on it follows those entries. The whole array is made only for a part that asks for it.

    Attributes:
        places: Those of the entries in the flattened array, each once.
        values: The entries.
    """

    def __init__(self, shape: tuple[int, ...], places: Array, values: Array) -> None:
        self.shape, self.places, self.values = shape, places, values

    @staticmethod
    def combined(combine: np.ufunc, size: int, places: Array, values: Array) -> "Sparse":
        """A flat array from values above 0, of which several may have one place. It is in order.

        >>> Sparse.combined(np.add, 4, np.array([2, 0, 2]), np.array([1, 5, 3])).dense.tolist()
        [5, 0, 4, 0]
        """
        if places.size * _SORTING_COST < size:
            distinct, which = np.unique(places, return_inverse=True)
            totals = np.zeros(distinct.size, values.dtype)
            combine.at(totals, which, values)
            return Sparse((size,), distinct, totals)
        totals = np.zeros(size, values.dtype)
        combine.at(totals, places, values)
        distinct = np.flatnonzero(totals > 0)
        return Sparse((size,), distinct, totals.take(distinct))

    def only(self, is_kept: Array) -> "Sparse":
        """With 0 for the entries that are not marked."""
        return Sparse(self.shape, self.places[is_kept], self.values[is_kept])

    def masked(self, marks: Array) -> "Sparse":
        """With 0 wherever these booleans of its shape are false."""
        return self.only(marks.take(self.places))

    def reshaped(self, *shape: int) -> "Sparse":
        return Sparse(shape, self.places, self.values)

    def among(self, marks: Array) -> Array:
        """The marks of the entries alone."""
        if self.places.size > RARE * marks.size:
            return marks & self.positive
        return marked(self.shape, self.places[marks.take(self.places)])

    @cached_property
    def dense(self) -> Array:
        """The whole array."""
        whole = np.zeros(self.shape, self.values.dtype)
        whole.ravel()[self.places] = self.values
        return read_only(whole)

    @cached_property
    def positive(self) -> Array:
        """Booleans that mark the entries."""
        if "dense" in vars(self) and self.values.itemsize == 1:
            return read_only(self.dense > 0)
        return read_only(marked(self.shape, self.places))


class Signs(Sparse):
    """Readings of which too many are above 0 to list. Most schemes ask for no more than that.

    `values_at` draws the readings at some rising places, once they are asked for.
    """

    def __init__(self, positive: Array, values_at: Callable[[Array], Array]) -> None:
        self.shape, self.positive, self._values_at = positive.shape, read_only(positive), values_at

    @cached_property
    def places(self) -> Array:  # type: ignore[override]
        return np.flatnonzero(self.positive)

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self._values_at(self.places)

    def masked(self, marks: Array) -> Sparse:
        return Signs(self.among(marks), self._values_at)

    def reshaped(self, *shape: int) -> Sparse:
        return Signs(self.positive.reshape(shape), self._values_at)

    def among(self, marks: Array) -> Array:
        return marks & self.positive


def marked(shape: tuple[int, ...], places: Array) -> Array:
    """Booleans that are true at those places of the flattened array."""
    marks = np.zeros(shape, bool)
    marks.ravel()[places] = True
    return marks


def divided(places: Array, width: int) -> tuple[Array, Array]:
    """`np.divmod`, in a fraction of its time."""
    rows = places // width
    return rows, places - rows * width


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


def lone_reading(dtype: np.dtype[Any]) -> float:
    """What an item in no pool has for its only reading, so that it is neither cleared nor tied."""
    return strongest_value(dtype) - 1 if dtype.kind in "iu" else 1e30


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


def sum_by_replicate(numbers: Array) -> Array:
    """Of (items, replicates) small integers. NumPy adds long rows far faster than short ones.

    >>> sum_by_replicate(np.full((5000, 2), 200, np.uint8)).tolist()
    [1000000, 1000000]
    """
    items, replicates = numbers.shape
    joined = -(-2048 // replicates)
    whole = items - items % joined
    rows = np.add.reduce(numbers[:whole].reshape(-1, joined * replicates), 0, np.uint32)
    return np.concatenate([rows.reshape(joined, -1), numbers[whole:]]).sum(0, np.int64)
