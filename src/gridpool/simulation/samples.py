"""One block's samples: their true loads, which stay here, and what the assay reads in them.

Loads and readings are held as lists of the positives. An assay that can read those takes no work
for the other samples. Any other gets whole arrays, of the pools that are tested.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from gridpool.model.abilities import checked_readings
from gridpool.model.arrays import Array, Sparse, divided, read_only
from gridpool.model.bench import Bench, Copies, Laboratory
from gridpool.model.designs.design import Design, PoolGroup
from gridpool.model.designs.matrices import Matrices
from gridpool.model.parts import Assay, PoolContents
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings
from gridpool.simulation.uneventful import Steering

#: The largest load is found sooner from a list, up to this share of positives for each byte of it.
_LISTED_PER_BYTE = 0.005
#: An assay that needs whole arrays gets only the tested pools, if they are under this share.
_FEW_TESTED = 0.1


class TrueLoads(Sparse):
    """The loads of a block's (items, replicates) samples. Their places rise."""

    def in_pools(self, design: Design) -> PoolContents:
        item, replicate = divided(self.places, self.shape[1])
        return design.pool_contents(item, replicate, self.values, self.shape[1])

    def in_copies(self, copies: Copies) -> PoolContents:
        design, items, replicate = copies
        places = items.astype(int, copy=False) * self.shape[1] + replicate
        positives = np.flatnonzero(self.positive.take(places))
        loads = self.values.take(self.places.searchsorted(places.take(positives) % self.size))
        item, copy = divided(positives, replicate.size or 1)
        return design.pool_contents(item, copy, loads, replicate.size)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


def reads_contents(assay: Assay) -> bool:
    """Whether an assay with these abilities can do with the positives alone."""
    return assay.read_contents is not None or assay.reads_largest


class _Round:
    """One round's assay and noise, with which it reads pools in each of their forms."""

    def __init__(self, loads: TrueLoads, true: Prior, rng: Generator) -> None:
        self._loads, self._rng = loads, rng
        self._assay, self._abilities = true.assay, true.assay_abilities
        self._is_listed = reads_contents(self._abilities)

    def design(self, design: Design, where: Array | None = None) -> Sparse | Array:
        """The (pools, replicates) readings, with 0 for those that are not tested."""
        loads = self._loads
        is_common = loads.places.size > _LISTED_PER_BYTE * loads.values.itemsize * loads.size
        if self._is_listed and not (self._abilities.reads_largest and is_common):
            found = self._listed([loads.in_pools(design)], [design], [loads.shape[1]])[0]
            return found if where is None else found.masked(where)
        if where is not None and not self._is_listed and _are_few(where):
            return self.only_tested(design.groups, where)
        values = self._whole(design, loads.dense)
        return values if where is None else values * where

    def all_singly(self) -> Sparse:
        """What each item reads by itself."""
        loads, assay = self._loads, self._abilities
        if assay.reads_largest and not assay.hides_up_to:
            return loads
        if self._is_listed:
            alone = np.ones(loads.places.size, int)
            found = self._contents(PoolContents(loads.size, loads.places, alone, loads.values))
            return found.reshaped(*loads.shape)
        readings = checked_readings(self._assay.read, loads.dense[None], self._rng)
        places = np.flatnonzero(readings > 0)
        return Sparse(loads.shape, places, readings.take(places))

    def copies(self, several: Sequence[Copies]) -> Sequence[Sparse | Array]:
        """Each one's (pools, copies) readings."""
        if not self._is_listed:
            dense = self._loads.dense
            return [self._whole(one.design, dense[one.items, one.replicate]) for one in several]
        contents = [self._loads.in_copies(one) for one in several]
        counts = [one.replicate.size for one in several]
        return self._listed(contents, [one.design for one in several], counts)

    def matrices(self, matrices: Matrices, first: int) -> Array:
        """The (replicates, pools) readings of the replicates from `first` on."""
        if self._is_listed:
            item, replicate = divided(self._loads.places, self._loads.shape[1])
            own = (first <= replicate) & (replicate < first + matrices.replicates)
            positives = item[own], replicate[own] - first, self._loads.values[own]
            found = self._contents(matrices.pool_contents(*positives))
            if self._abilities.read_contents:  # an empty pool reads 0
                found = found.only(matrices.pool_sizes.take(found.places) > 0)
            return found.dense.reshape(-1, matrices.pools)
        loads = self._loads.dense[:, first : first + matrices.replicates]
        values = np.zeros((matrices.pool_sizes.size, 1), loads.dtype)
        for pools, members in matrices.pool_loads(loads):
            values[pools] = checked_readings(self._assay.read, members, self._rng)
        return values.reshape(-1, matrices.pools)

    def _contents(self, contents: PoolContents) -> Sparse:
        assay = self._abilities
        if assay.read_contents:
            return assay.read_contents(contents, self._rng)
        if assay.hides_up_to:
            is_seen = contents.load > assay.hides_up_to(contents.size)
            contents = PoolContents(contents.pools, *(each[is_seen] for each in contents[1:]))
        return contents.largest()

    def _listed(
        self, contents: Sequence[PoolContents], designs: Sequence[Design], columns: Sequence[int]
    ) -> list[Sparse]:
        """The readings of each design in so many columns, all drawn at once."""
        together = self._contents(PoolContents.joined(contents))
        found, first = [], 0
        for design, count in zip(designs, columns, strict=True):
            own = together
            if len(designs) > 1:
                own = Sparse(together.shape, together.places - first, together.values)
                own = own.only((own.places >= 0) & (own.places < design.n_pools * count))
            own = own.reshaped(design.n_pools, count)
            if design.n_tests < design.n_pools:  # an empty pool is not tested
                own = own.only(design.pool_sizes.take(own.places // count) > 0)
            found.append(own)
            first += design.n_pools * count
        return found

    def _whole(self, design: Design, loads: Array) -> Array:
        values = np.zeros((design.n_pools, loads.shape[1]), loads.dtype)
        if values.size:
            for pools, members in design.pool_loads(loads):
                values[pools] = checked_readings(self._assay.read, members, self._rng)
        return values

    def only_tested(self, groups: Sequence[PoolGroup], where: Array) -> Sparse:
        """Each replicate's tested pools move to the top of its column, and the rest is cut off.

        A column is still one replicate, since an assay may give a whole batch one error.
        """
        loads, replicates = self._loads.dense, where.shape[1]
        places, values = [np.empty(0, int)], [np.empty(0, loads.dtype)]
        for pools, members in groups:
            pool, replicate = divided(np.flatnonzero(where[pools]), replicates)
            if not pool.size:
                continue
            order = np.argsort(replicate.astype(np.min_scalar_type(replicates)), kind="stable")
            pool, replicate = pool.take(order), replicate.take(order)
            counts = np.bincount(replicate)
            row = np.arange(pool.size) - (counts.cumsum() - counts).take(replicate)
            column = ((counts > 0).cumsum() - 1).take(replicate)
            table = np.zeros((len(members), counts.max(), np.count_nonzero(counts)), loads.dtype)
            table[:, row, column] = loads.take(members.take(pool, 1) * replicates + replicate)
            values.append(checked_readings(self._assay.read, table, self._rng)[row, column])
            places.append(np.arange(len(where))[pools].take(pool) * replicates + replicate)
        found = Sparse(where.shape, np.concatenate(places), np.concatenate(values))
        return found.only(found.values > 0)


def _are_few(marks: Array) -> bool:
    return int(np.count_nonzero(marks)) < _FEW_TESTED * marks.size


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
        self._loads, self._true, self._prior = loads, true, prior
        self._chances = None if chances is None else read_only(chances)
        self._rng, self._later, self._scheme_rng = rng, later, scheme_rng
        self._start = rng.bit_generator.state
        self._read_ahead: Design | None = None
        self._values = np.empty(0)
        self._first_round: Readings | None = None
        self._singly: dict[int, Sparse] = {}

    def benches(self, steering: Steering | None = None) -> Callable[[], Bench]:
        """Makes a new bench at each call."""

        def read(design: Design, where: Array | None, number: int) -> Readings:
            readings = self._read(design, where, number)
            return steering(readings, where, number) if steering else readings

        # Kept on `self`, this would be a cycle, and each block's arrays would outlive it.
        laboratory = Laboratory(
            read, self._read_singly, self._read_copies, self._read_matrices, self._scheme_rng
        )
        items, replicates = self._loads.shape
        return partial(Bench, laboratory, (items, replicates), self._prior, self._chances)

    def read_ahead(self, design: Design) -> None:
        """Read a first round, which also serves every design that this one extends."""
        self._rng.bit_generator.state = self._start
        values = _Round(self._loads, self._true, self._rng).design(design)
        self._values = values.dense if isinstance(values, Sparse) else values
        self._read_ahead, self._first_round = design, None

    def _round(self, number: int) -> _Round:
        return _Round(self._loads, self._true.in_round(number), self._later(number))

    def _read(self, design: Design, where: Array | None, number: int) -> Readings:
        if number == 1 and where is None:
            return self._read_first(design)
        values = self._round(number).design(design, where)
        return Readings(design, values, self._prior.in_round(number), self._chances)

    def _read_first(self, design: Design) -> Readings:
        if not (self._read_ahead and self._read_ahead.extends(design)):
            self.read_ahead(design)
        values = self._values[: design.n_pools]
        if self._first_round and design.extends(self._first_round.design):
            self._first_round.extend(design, values)
        else:
            self._first_round = Readings(design, values, self._prior, self._chances)
        return self._first_round

    def _read_singly(self, items: Array, number: int) -> Array:
        """Where that is quick, all items are read once, and all decoders' retests share that."""
        if not reads_contents(self._true.in_round(number).assay_abilities) and _are_few(items):
            each_alone = PoolGroup(slice(None), np.arange(len(items))[None])
            return self._round(number).only_tested([each_alone], items).among(items)
        if number not in self._singly:
            self._singly[number] = self._round(number).all_singly()
        return self._singly[number].among(items)

    def _read_copies(self, several: Sequence[Copies], number: int) -> list[Readings]:
        if not several:
            return []
        prior, found = self._prior.in_round(number), []
        for copies, values in zip(several, self._round(number).copies(several), strict=True):
            design, items, replicate = copies
            chances = None if self._chances is None else self._chances[items, replicate]
            found.append(Readings(design, values, prior, chances))
        return found

    def _read_matrices(self, several: Sequence[Matrices], number: int) -> list[Array]:
        this_round = self._round(number)
        firsts = np.cumsum([0, *(matrices.replicates for matrices in several)]).tolist()
        return list(map(this_round.matrices, several, firsts))
