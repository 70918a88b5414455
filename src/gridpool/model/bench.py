"""The bench, from which a scheme orders its tests, and which counts the work that they take.

It never shows the samples' true loads.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridpool.model.arrays import Array, count_by_replicate, sum_by_replicate
from gridpool.model.designs.design import Design
from gridpool.model.designs.matrices import Matrices
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings

#: This bounds the memory of a scheme with many rounds.
_MOST_ROUNDS_KEPT = 32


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

    read: Callable[[Design, Array | None, int], Readings]
    read_singly: Callable[[Array, int], Array]
    read_copies: Callable[[Sequence[Copies], int], list[Readings]]
    read_matrices: Callable[[Sequence[Matrices], int], list[Array]]
    #: Starts the stream from which a scheme draws its own random choices.
    scheme_rng: Callable[[], Generator]


class Work(NamedTuple):
    """What testing a batch has taken: a number for each replicate, or one that holds for all."""

    tests: int | Array
    #: Each time that a sample is put into a pool, or tested by itself.
    transfers: int | Array
    #: The sum over the samples of the last round in which each was tested.
    last_rounds: int | Array


class _PartialRound(NamedTuple):
    """A round in which only some items were tested."""

    number: int
    #: Gives them: as (items, replicates) booleans if `is_marked`, or else as places in that array.
    #: One that stands for all such rounds up to this one gives `Bench._later_by`.
    tested: Callable[[], Array]
    is_marked: bool = False
    #: How many they are in each replicate, if that is known already.
    how_many: Array | None = None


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
        self._transfers: int | Array = 0
        self._last_full_round = 0
        self._since: tuple[_PartialRound, ...] = ()
        self._work: Work | None = None

    @property
    def rounds(self) -> int:
        """The rounds of testing so far."""
        return self._rounds

    @property
    def tests(self) -> int | Array:
        """The tests so far in each replicate, or one number if that is the same for all."""
        return self._tests

    @property
    def work(self) -> Work:
        """All that has been counted so far."""
        self._work = self._work or Work(self._tests, self._transfers, self._last_rounds())
        return self._work

    def _last_rounds(self) -> int | Array:
        full, since = self._last_full_round, self._since
        total: int | Array = full * self.shape[0]
        if not all(one.is_marked for one in since):
            return total + sum_by_replicate(self._later_by())
        # Each round counts the items that are tested in it or in a later one.
        later = None
        for one in reversed(since):
            if later is None and one.how_many is not None:
                later, count = one.tested(), one.how_many
            else:
                later = one.tested() if later is None else later | one.tested()
                count = count_by_replicate(later)
            total = total + count
        return total

    def _later_by(self) -> Array:
        """By how many rounds each item's last test followed the last round that tested all."""
        later_by = np.zeros(self.shape, np.min_scalar_type(self._rounds))
        for one in self._since:
            tested, step = one.tested(), later_by.dtype.type(one.number - self._last_full_round)
            if tested.ndim == 1:
                later_by.ravel()[tested] = step
            elif one.is_marked:
                np.maximum(later_by, tested.view(np.uint8) * step, out=later_by)
            else:
                later_by[:] = tested
        return later_by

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
            self._pay(int(design.n_tests), design.n_transfers)
        else:
            _check_marks(where, (design.n_pools, self.shape[1]))
            tests = transfers = np.zeros(self.shape[1], np.int64)
            for size, pools in design.pools_by_size.items():
                count = count_by_replicate(where[pools])
                tests, transfers = tests + count, transfers + size * count
            self._pay(tests, transfers, partial(design.in_any, where.copy()), is_marked=True)
        return self._laboratory.read(design, where, self._rounds)

    def read_together(self, several: Sequence[Copies]) -> list[Readings]:
        """Tests pools that differ between replicates, as one round.

        Args:
            several: Each design, with the items that its copies lie over.

        Returns:
            The readings of each, with a column for each copy.
        """
        tests, transfers = np.zeros((2, self.shape[1]), np.int64)
        places = [np.empty(0, int)]
        for design, items, replicate in several:
            if items.shape != (design.n_items, replicate.size):
                raise ValueError(f"Give items of shape {(design.n_items, replicate.size)}.")
            copies = np.bincount(replicate, minlength=self.shape[1])
            tests += design.n_tests * copies
            transfers += design.n_transfers * copies
            places.append((items.astype(int, copy=False) * self.shape[1] + replicate).ravel())
        self._pay(tests, transfers, partial(np.concatenate, places))
        return self._laboratory.read_copies(several, self._rounds)

    def read_matrices(self, several: Sequence[Matrices]) -> list[Array]:
        """Test each replicate on a matrix of its own. Empty pools count as tests too.

        Each of `several` holds the next replicates, and gets (replicates, pools) readings.
        """
        tested, first = np.ones(self.shape, bool), 0
        for matrices in several:
            replicate, item = matrices.unpooled()
            tested[item, first + replicate] = False
            first += matrices.replicates
        transfers = np.concatenate([matrices.transfers() for matrices in several])
        self._pay(several[0].pools, transfers, None if tested.all() else tested.view, True)
        return self._laboratory.read_matrices(several, self._rounds)

    def read_singly(self, items: Array) -> Array:
        """Tests some items by themselves, as one round.

        Args:
            items: (items, replicates) booleans that mark them.

        Returns:
            Booleans of the same shape, which mark those that read positive.
        """
        _check_marks(items, self.shape)
        tested, count = items.copy(), count_by_replicate(items)
        self._pay(count, count, tested.view, is_marked=True, how_many=count)
        return self._laboratory.read_singly(items, self._rounds)

    def _pay(
        self,
        tests: int | Array,
        transfers: int | Array,
        tested: Callable[[], Array] | None = None,
        is_marked: bool = False,
        how_many: Array | None = None,
    ) -> None:
        """One round. It tests every item, unless `tested` says which."""
        self._rounds += 1
        self._tests, self._transfers = self._tests + tests, self._transfers + transfers
        self._work = None
        if tested:
            self._since += (_PartialRound(self._rounds, tested, is_marked, how_many),)
        else:
            self._last_full_round, self._since = self._rounds, ()
        if len(self._since) > _MOST_ROUNDS_KEPT:
            self._since = (_PartialRound(self._rounds, self._later_by().view),)


def _check_marks(marks: Array, shape: tuple[int, int]) -> None:
    if not (isinstance(marks, np.ndarray) and marks.dtype == bool and marks.shape == shape):
        raise ValueError(f"Mark what is to be tested in a boolean array of shape {shape}.")
