"""One block's samples: their true loads, which stay here, and what the assay reads in them."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from gridpool.model.abilities import checked_readings
from gridpool.model.arrays import Array, aligned, read_only
from gridpool.model.bench import Bench, Copies, Laboratory
from gridpool.model.designs.design import Design
from gridpool.model.designs.grid import Grid
from gridpool.model.designs.matrices import Matrices
from gridpool.model.parts import PoolContents
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings

#: A grid of more items is read without listing its transfers. L must have no say in that, since
#: the two ways of reading give different numbers.
_MOST_LISTED = 100_000


class TrueLoads:
    """The loads of a block's (items, replicates) samples, of which only the positives are held."""

    def __init__(self, shape: tuple[int, int], places: Array, strengths: Array) -> None:
        """`places` are those of the positives in the flattened array."""
        if strengths.dtype.kind == "f" and not (np.diff(places, prepend=-1) > 0).all():
            # A user's population may give them in any order. The last mention of each counts.
            places, last = np.unique(places[::-1] % (shape[0] * shape[1]), return_index=True)
            strengths = strengths[::-1][last]
        self.shape, self.places, self.strengths = shape, places, strengths

    @cached_property
    def dense(self) -> Array:
        """Every sample's load."""
        loads = aligned(self.shape, self.strengths.dtype)
        loads.fill(0)
        loads.ravel()[self.places] = self.strengths
        return read_only(loads)

    @cached_property
    def is_positive(self) -> Array:
        if self.strengths.dtype.kind == "u":  # ranks, which every assay reads in the dense form
            return self.dense > 0
        marks = np.zeros(self.shape, bool)
        marks.ravel()[self.places] = True
        return marks

    def in_pools(self, design: Design) -> PoolContents:
        item, replicate = np.divmod(self.places, self.shape[1])
        return design.pool_contents(item, replicate, self.strengths, self.shape[1])

    def in_copies(self, copies: Copies) -> PoolContents:
        design, items, replicate = copies
        places = items * self.shape[1] + replicate
        positives = self.is_positive.take(places).ravel().nonzero()[0]
        loads = self.strengths.take(self.places.searchsorted(places.take(positives) % self._size))
        item, copy = np.divmod(positives, replicate.size or 1)
        return design.pool_contents(item, copy, loads, replicate.size)

    def singly(self) -> PoolContents:
        return PoolContents(self._size, self.places, np.ones(self.places.size), self.strengths)

    @property
    def _size(self) -> int:
        return self.shape[0] * self.shape[1]


class Samples:
    """The true loads of a block of batches, and the assay's readings of them.

    Schemes share what they can, yet each gets the readings that it would get by itself.
    """

    def __init__(
        self,
        loads: TrueLoads,
        true: Prior,
        prior: Prior,
        chances: Array | None,
        rng: Generator,
        later: Callable[[int], Generator],
        scheme_rng: Callable[[], Generator],
    ) -> None:
        """`rng` gives the first round's noise, and `later(round)` that of each other round.

        The samples are read by the assay in `true`. Schemes and decoders are given `prior`.
        """
        self._loads, self._prior = loads, prior
        self._assay, self._abilities = true.assay, true.assay_abilities
        self._chances = None if chances is None else read_only(chances)
        self._rng, self._later, self._scheme_rng = rng, later, scheme_rng
        self._start = rng.bit_generator.state
        self._read_ahead: Design | None = None
        self._values = np.empty(0)
        self._first_round: Readings | None = None
        self._singly: dict[int, Array] = {}

    def benches(self) -> Callable[[], Bench]:
        """Makes a new bench at each call."""
        # Kept on `self`, this would be a cycle, and each block's arrays would outlive it.
        laboratory = Laboratory(
            self._read, self._read_singly, self._read_copies, self._read_matrices, self._scheme_rng
        )
        return partial(Bench, laboratory, self._loads.shape, self._prior, self._chances)

    def read_ahead(self, design: Design) -> None:
        """Read a first round, which also serves every design that this one extends."""
        self._rng.bit_generator.state = self._start
        self._values = self._measure(design, self._rng)
        self._read_ahead, self._first_round = design, None

    def _read(self, design: Design, round_number: int) -> Readings:
        if round_number == 1:
            return self._read_first(design)
        values = self._measure(design, self._later(round_number))
        return Readings(design, values, self._prior, self._chances)

    def _read_first(self, design: Design) -> Readings:
        if not (self._read_ahead and self._read_ahead.extends(design)):
            self.read_ahead(design)
        values = self._values[: design.n_pools]
        if self._first_round and design.extends(self._first_round.design):
            self._first_round.extend(design, values)
        else:
            self._first_round = Readings(design, values, self._prior, self._chances)
        return self._first_round

    def _read_singly(self, round_number: int) -> Array:
        if round_number not in self._singly:
            rng = self._later(round_number)
            if read_contents := self._abilities.read_contents:
                values = read_contents(self._loads.singly(), rng).reshape(self._loads.shape)
            else:
                values = checked_readings(self._assay.read, self._loads.dense[None], rng)
            self._singly[round_number] = values > 0
        return self._singly[round_number]

    def _read_copies(self, several: Sequence[Copies], round_number: int) -> list[Readings]:
        rng, found = self._later(round_number), []
        designs = [copies.design for copies in several]
        if several and self._reads_contents(designs):
            contents = PoolContents.joined([self._loads.in_copies(one) for one in several])
            counts = [copies.replicate.size for copies in several]
            each_ones = self._measure_contents(contents, designs, counts, rng)
        else:
            each_ones = [
                self._measure_loads(design, self._loads.dense[items, replicate], rng)
                for design, items, replicate in several
            ]
        for (design, items, replicate), values in zip(several, each_ones, strict=True):
            chances = None if self._chances is None else self._chances[items, replicate]
            found.append(Readings(design, values, self._prior, chances))
        return found

    def _read_matrices(self, several: Sequence[Matrices], round_number: int) -> list[Array]:
        rng, found, first = self._later(round_number), [], 0
        for matrices in several:
            loads = self._loads.dense[:, first : first + matrices.replicates]
            found.append(self._measure_each(matrices, loads, rng).reshape(-1, matrices.pools))
            first += matrices.replicates
        return found

    def _measure_each(self, matrices: Matrices, loads: Array, rng: Generator) -> Array:
        assay = self._abilities
        if assay.reads_largest and not assay.hides_up_to:
            return matrices.largest_loads(loads)
        values = np.zeros((matrices.pool_sizes.size, 1), loads.dtype)
        for pools, members in matrices.pool_loads(loads):
            values[pools] = checked_readings(self._assay.read, members, rng)
        return values

    def _measure(self, design: Design, rng: Generator) -> Array:
        if not self._reads_contents([design]):
            return self._measure_loads(design, self._loads.dense, rng)
        contents = self._loads.in_pools(design)
        return self._measure_contents(contents, [design], [self._loads.shape[1]], rng)[0]

    def _reads_contents(self, designs: Sequence[Design]) -> bool:
        """Whether the assay can do with the positives alone, and the designs can list those."""
        is_too_large = (isinstance(one, Grid) and one.n_items > _MOST_LISTED for one in designs)
        return self._abilities.read_contents is not None and not any(is_too_large)

    def _measure_contents(
        self,
        contents: PoolContents,
        designs: Sequence[Design],
        replicates: Sequence[int],
        rng: Generator,
    ) -> list[Array]:
        """Each design's (pools, replicates) readings. `contents` has their pools in turn."""
        assert self._abilities.read_contents
        in_turn, found = self._abilities.read_contents(contents, rng), []
        for design, count in zip(designs, replicates, strict=True):
            size = design.n_pools * count
            values, in_turn = in_turn[:size].reshape(design.n_pools, count), in_turn[size:]
            if design.n_tests < design.n_pools:  # an empty pool is not tested
                values[design.pool_sizes == 0] = 0
            found.append(values)
        return found

    def _measure_loads(self, design: Design, loads: Array, rng: Generator) -> Array:
        values = np.zeros((design.n_pools, loads.shape[1]), loads.dtype)
        if values.size:
            for pools, members in design.pool_loads(loads):
                values[pools] = checked_readings(self._assay.read, members, rng)
        return values
