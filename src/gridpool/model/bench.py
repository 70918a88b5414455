"""The bench, from which a scheme orders its tests, and which counts the work that they take.

It never shows the samples' true loads.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridpool.model.arrays import Array, count_by_replicate
from gridpool.model.designs.design import Design
from gridpool.model.designs.matrices import Matrices
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings


class Copies(NamedTuple):
    """An order for `Bench.read_together`: one design, laid over any number of sets of items.

    Attributes:
        design: The pools of one copy.
        items: The (design's items, copies) numbers of the items in their batch.
        replicate: The replicate that each copy lies in.
    """

    design: Design
    items: Array
    replicate: Array


class Laboratory(NamedTuple):
    """Functions that read the samples in a given round. Only the simulator holds the samples."""

    read: Callable[[Design, int], Readings]
    read_singly: Callable[[int], Array]
    read_copies: Callable[[Sequence[Copies], int], list[Readings]]
    read_matrices: Callable[[Sequence[Matrices], int], list[Array]]
    #: Starts the stream from which a scheme draws its own random choices.
    scheme_rng: Callable[[], Generator]


class Bench:
    """The laboratory as a scheme sees it, which tests pools for many batches at once.

    The simulator passes one to `Scheme.run`. Each use of a `read…` method is one round, and returns
    only readings that it has counted as tests.

    Attributes:
        shape: (items, replicates), where each replicate is one batch.
        prior: What is known before any pool is read.
        chances: Each item's own chance of being positive, or None if all are alike.
    """

    def __init__(
        self, laboratory: Laboratory, shape: tuple[int, int], prior: Prior, chances: Array | None
    ) -> None:
        self._laboratory = laboratory
        self.shape = shape
        self.prior = prior
        self.chances = chances
        self._rounds = 0
        self._tests: int | Array = 0

    @property
    def rounds(self) -> int:
        """The rounds of testing so far."""
        return self._rounds

    @property
    def tests(self) -> int | Array:
        """The tests so far in each replicate, or one number if that is the same for all."""
        return self._tests

    @cached_property
    def rng(self) -> Generator:
        """For the scheme's own random choices. It is independent of the samples and the assay."""
        return self._laboratory.scheme_rng()

    def read(self, design: Design, where: Array | None = None) -> Readings:
        """Tests a design's pools, as one round.

        Args:
            design: It must have as many items as a batch.
            where: (pools, replicates) booleans, to test only some pools. The others read 0.

        Returns:
            The readings, whose `values` are (pools, replicates).
        """
        if design.n_items != self.shape[0]:
            raise ValueError(f"The design has {design.n_items} items, not {self.shape[0]}.")
        if where is None:
            self._pay(int(design.n_tests))
            return self._laboratory.read(design, self._rounds)
        _check_marks(where, (design.n_pools, self.shape[1]))
        self._pay(count_by_replicate(where & (design.pool_sizes > 0)[:, None]))
        values = self._laboratory.read(design, self._rounds).values
        return Readings(design, values * where, self.prior, self.chances)

    def read_together(self, several: Sequence[Copies]) -> list[Readings]:
        """Tests pools that differ between replicates, as one round.

        Args:
            several: Each design, with the items that its copies lie over.

        Returns:
            The readings of each, with a column for each copy.
        """
        tests = np.zeros(self.shape[1], np.int64)
        for design, items, replicate in several:
            if items.shape != (design.n_items, replicate.size):
                raise ValueError(f"Give items of shape {(design.n_items, replicate.size)}.")
            tests += design.n_tests * np.bincount(replicate, minlength=self.shape[1])
        self._pay(tests)
        return self._laboratory.read_copies(several, self._rounds)

    def read_matrices(self, several: Sequence[Matrices]) -> list[Array]:
        """Test each replicate on a matrix of its own. Empty pools count as tests too.

        Each of `several` holds the next replicates, and gets (replicates, pools) readings.
        """
        self._pay(several[0].pools)
        return self._laboratory.read_matrices(several, self._rounds)

    def read_singly(self, items: Array) -> Array:
        """Tests some items by themselves, as one round.

        Args:
            items: (items, replicates) booleans that mark them.

        Returns:
            Booleans of the same shape, which mark those that read positive.
        """
        _check_marks(items, self.shape)
        self._pay(count_by_replicate(items))
        return items & self._laboratory.read_singly(self._rounds)

    def _pay(self, tests: int | Array) -> None:
        self._rounds += 1
        self._tests = self._tests + tests


def _check_marks(marks: Array, shape: tuple[int, int]) -> None:
    if not (isinstance(marks, np.ndarray) and marks.dtype == bool and marks.shape == shape):
        raise ValueError(f"Mark what is to be tested in a boolean array of shape {shape}.")
