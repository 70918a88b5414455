"""The choice of a few evenly spaced values, where a figure or summary has no room for all."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def evenly_spaced(values: Sequence[T], most: int) -> list[T]:
    """At most so many of the values, the first and last included.

    >>> evenly_spaced("abcde", 3)
    ['a', 'c', 'e']
    """
    places = np.linspace(0, len(values) - 1, min(most, len(values)))
    return [values[place] for place in np.unique(places.round().astype(int))]
