"""All that a scheme can touch."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridpool.model.arrays import Array, count_by_replicate
from gridpool.model.readings import Prior, Readings

if TYPE_CHECKING:
    from gridpool.model.designs.design import Design


class Laboratory(NamedTuple):
    """Functions that read the samples in a given round. Only the simulator holds the samples."""

    read: Callable[["Design", int], Readings]
    read_singly: Callable[[int], Array]


class Bench:
    """Reads pools through the assay, for many batches at once, and counts tests and rounds.

    Each call is one round, and gives only the readings that it counts.
    """

    def __init__(self, laboratory: Laboratory, shape: tuple[int, int], prior: Prior) -> None:
        self._laboratory = laboratory
        #: (items, replicates).
        self.shape = shape
        self.prior = prior
        self._rounds = 0
        self._tests: int | Array = 0

    @property
    def rounds(self) -> int:
        return self._rounds

    @property
    def tests(self) -> int | Array:
        """So far, in each replicate; one number if that is the same for all."""
        return self._tests

    def read(self, design: "Design") -> Readings:
        """Test the pools of a design for the whole batch."""
        if design.n_items != self.shape[0]:
            raise ValueError(f"The design has {design.n_items} items, not {self.shape[0]}.")
        self._pay(design.n_tests)
        return self._laboratory.read(design, self._rounds)

    def read_singly(self, items: Array) -> Array:
        """Test each item that is marked, by itself. Returns those that read positive."""
        _check_marks(items, self.shape)
        self._pay(count_by_replicate(items))
        return items & self._laboratory.read_singly(self._rounds)

    def _pay(self, tests: int | Array) -> None:
        self._rounds += 1
        self._tests = self._tests + tests


def _check_marks(marks: Array, shape: tuple[int, int]) -> None:
    if not (isinstance(marks, np.ndarray) and marks.dtype == bool and marks.shape == shape):
        raise ValueError(f"Mark what is to be tested in a boolean array of shape {shape}.")
