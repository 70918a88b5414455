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
    view.flags.writeable = False
    return view
