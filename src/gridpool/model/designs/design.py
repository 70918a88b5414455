"""Any design: a checked incidence of items and pools."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import InputError, require
from gridpool.model.abilities import is_built_in
from gridpool.model.arrays import Array, strongest_value
from gridpool.model.contents import PoolContents
from gridpool.model.designs.counting import DesignType, counted
from gridpool.model.parts import Decoding, Demands, Scheme
from gridpool.model.readings import Gathered

if TYPE_CHECKING:
    from gridpool.model.bench import Bench

MAX_ITEMS = 9_000_000
MAX_POOLS = 9_000_000
#: Of a design that lists its transfers. The grid does not, and may have more.
MAX_TRANSFERS = 60_000_000


class NoSuchDesign(InputError):
    """The error for parameters that give no design. On a study's grid, they are skipped."""


def whole_number(name: str, value: Any, least: int = 1, most: int = MAX_ITEMS) -> int:
    if not (isinstance(value, Real) and least <= float(value) <= most and value % 1 == 0):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}.")
    return int(float(value))


def with_room_for(n: int, items: Any) -> int:
    """`items` as a number, if they can fill a pool of n."""
    if n > whole_number("items", items):
        raise NoSuchDesign(f"A pool of n = {n} needs that many items. Use n = {items} or less.")
    return int(items)


def join_batches(batch_of: Array, items: Array, others: Array) -> None:
    """Puts each of the items in one batch with its other. Batches go by their lowest item.

    >>> batch_of = np.arange(4)
    >>> join_batches(batch_of, np.array([3, 1]), np.array([1, 0]))
    >>> batch_of.tolist()
    [0, 0, 2, 0]
    """
    while not np.array_equal(one := batch_of[items], other := batch_of[others]):
        np.minimum.at(batch_of, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(batch_of, batch_of[batch_of]):
            batch_of[:] = batch_of[batch_of]


class PoolGroup(NamedTuple):
    """The pools of a design that have the same size, with their members in one array."""

    pools: Array | slice
    #: (members, pools) item numbers.
    members: Array


class ReadingOrder(NamedTuple):
    """The order in which the simulator reads the pools that hold anything, group by group."""

    pools: Array
    #: Each pool's turn. Empty pools, and the number -1 of no pool, get -1.
    turn: Array
    #: For each group: its number of pools, and each pool's number of members.
    counts: Array
    sizes: Array


class _Slot(NamedTuple):
    """One column of `pools_of`."""

    checksum: bytes
    lowest_pool: int


class Design(Scheme, metaclass=DesignType):
    """Any pooling design, given as each item's pool numbers. Pools may be uneven and overlap.

    With a decoder, it is the scheme of one round.

    Args:
        pools_by_item: For each item, the numbers of its pools, from 0.

    Attributes:
        n_items, n_pools: The numbers of items and of pools.
        L: The most pools that any item is in.

    >>> Design([[0, 1], [1], [1, 2]]).pool_sizes.tolist()
    [1, 3, 1]
    """

    L: int
    needs_decoder = True
    ordinal = True
    #: Designs of one family differ only in L, so that each may begin with the pools of another.
    family: object = None
    #: How it was read from a file, if it was.
    origin = ""

    def __init__(self, pools_by_item: Sequence[Sequence[int]] | Array) -> None:
        self.pools_of = _checked(pools_by_item)
        self._set_size(len(self.pools_of), 1 + int(self.pools_of.max()), self.pools_of.shape[1])

    @staticmethod
    def unchecked(pools_of: Array, pools: int | None = None) -> "Design":
        """From an (items, L) array of integers that is known to be valid, which saves time."""
        design = Design.__new__(Design)
        design.pools_of = pools_of
        design._set_size(len(pools_of), pools or 1 + int(pools_of.max()), pools_of.shape[1])
        return design

    def _set_size(self, items: int, pools: int, L: int) -> None:
        """All that a subclass must set, if it works `pools_of` out only when that is needed."""
        require(
            items * L <= MAX_TRANSFERS and max(items, pools) <= MAX_ITEMS,
            f"{items:,} items in {L} of {pools:,} pools each is past the limit of {MAX_ITEMS:,} "
            f"items or pools and {MAX_TRANSFERS:,} transfers. Take a smaller design.",
        )
        self.n_items, self.n_pools, self.L = items, pools, L

    def _state_sizes(self, **sizes: object) -> None:
        """Sizes that a built-in design knows without counting.

        A user's subclass may change the pools, so it has these only while it works them out.
        """
        if is_built_in(type(self)):
            vars(self).update(sizes)
        else:
            self._stated_sizes = sizes

    @cached_property
    def pools_of(self) -> Array:
        """(items, L) pool numbers, padded with -1 for an item in fewer pools."""
        raise NotImplementedError("A design calls super().__init__(pools_by_item) first.")

    @counted
    def largest_pool(self) -> int:
        """The number of items in the largest pool."""
        return int(self.pool_sizes.max())

    @counted
    def n(self) -> int:
        """The number of items in the largest pool, as the tables give it."""
        return self.largest_pool

    @counted
    def n_tests(self) -> int:
        """The pools that hold anything."""
        return int(np.count_nonzero(self.pool_sizes))

    @property
    def efficiency(self) -> float:
        """Tests per item."""
        return self.n_tests / self.n_items

    def first_pools(self, count: int) -> Array:
        """The first `count` rows of `pools_of`."""
        return self.pools_of[:count]

    def transfers(self) -> tuple[Array, Array]:
        """The item and the pool of every membership, in item order."""
        items, slots = np.nonzero(self.pools_of >= 0)
        return items, self.pools_of[items, slots]

    def links(self) -> tuple[Array, Array, Array]:
        """For each transfer, its item and one member of its pool; and a member of every pool."""
        items, pools = self.transfers()
        member = np.zeros(self.n_pools, int)
        member[pools] = items
        return items, member[pools], member[self.pool_sizes > 0]

    @counted
    def largest_batch(self) -> tuple[int, int]:
        """The most items, and the most pools, that are linked by shared items."""
        items, others, members = self.links()
        batch_of = np.arange(self.n_items)
        join_batches(batch_of, items, others)
        return int(np.bincount(batch_of).max()), int(np.bincount(batch_of[members]).max())

    @counted
    def pool_sizes(self) -> Array:
        """The number of items in each pool."""
        return np.bincount(self.pools_of.ravel() + 1, minlength=self.n_pools + 1)[1:]

    @counted
    def is_even(self) -> bool:
        """Whether all pools are of one size."""
        return len(set(self.pool_sizes.tolist()) - {0}) == 1

    @counted
    def pools(self) -> Any:
        """The members of each pool: a (pools, n) array if all are of one size, or else a list."""
        members = self._by_pool()
        if self.is_even and self.n_tests == self.n_pools:
            return members.reshape(self.n_pools, -1)
        return np.split(members, self.pool_sizes.cumsum()[:-1])

    def _by_pool(self) -> Array:
        items, pools = self.transfers()
        # NumPy sorts numbers of up to 16 bits by radix, which is several times as fast.
        return items[np.argsort(pools.astype(np.min_scalar_type(self.n_pools)), kind="stable")]

    def shares_at_most_one_pool(self) -> bool:
        """Whether that is so of any two items, or equally, no two pools share two items."""
        slots = list(combinations(range(self.L), 2))
        if (self.pools_of >= 0).all() and self.n_items * len(slots) > self.n_pools**2 // 2:
            return False
        ordered = np.sort(self.pools_of, axis=1)
        pairs = [np.empty(0, int)]
        for low, high in slots:
            both = ordered[:, low] >= 0
            pairs.append(ordered[both, low] * self.n_pools + ordered[both, high])
        every_pair = np.sort(np.concatenate(pairs))  # far quicker than np.unique, which hashes
        return not (every_pair[1:] == every_pair[:-1]).any()

    def independent_pools(self) -> dict[int, float]:
        """The share of the items that are in each number of pools, if the exact rates apply."""
        if not (self.is_even and self.shares_at_most_one_pool()):
            return {}
        splits, items = np.unique((self.pools_of >= 0).sum(axis=1), return_counts=True)
        return dict(zip(splits.tolist(), (items / self.n_items).tolist(), strict=True))

    def run(self, bench: "Bench") -> Decoding:
        return Gathered(bench.read(self))

    def demands(self) -> Demands:
        """What it asks of a laboratory."""
        return Demands(*self.largest_batch, int(self.largest_pool), self.L, rounds=1)

    def extends(self, other: Scheme) -> bool:
        """A subclass inherits `family` whatever it does to the pools, so those are compared."""
        if self is other:
            return True
        if not (isinstance(other, Design) and self.family and self.family == other.family):
            return False
        shared, further = self._slot_contents[: other.L], self._slot_contents[other.L :]
        are_new = all(slot.lowest_pool >= other.n_pools for slot in further)
        return shared == other._slot_contents and are_new

    @counted
    def _slot_contents(self) -> list[_Slot]:
        return [_Slot(hashlib.sha256(pools).digest(), int(pools.min())) for pools in self._slots]

    @counted
    def reading_order(self) -> ReadingOrder:
        """The pools in layers of about one transfer an item, and within each layer by size.

        Layers keep the arrays small, and give a family's common pools the same groups.
        """
        pools = np.flatnonzero(self.pool_sizes)
        sizes = self.pool_sizes[pools]
        group = (sizes.cumsum() - 1) // self.n_items * (self.n_items + 1) + sizes
        order = np.argsort(group, kind="stable")
        pools, group = pools[order], group[order]
        ends = np.append(np.flatnonzero(group[1:] != group[:-1]) + 1, pools.size)
        counts = ends - np.append(0, ends[:-1])
        turn = np.full(self.n_pools + 1, -1)
        turn[pools] = np.arange(pools.size)
        return ReadingOrder(pools, turn, counts, self.pool_sizes[pools[ends - 1]])

    @counted
    def groups(self) -> list[PoolGroup]:
        """The members of the pools, in their `reading_order`."""
        members, order = self._by_pool(), self.reading_order
        starts = self.pool_sizes.cumsum() - self.pool_sizes
        each_groups_pools = np.split(order.pools, order.counts.cumsum()[:-1])
        return [
            PoolGroup(pools, members[starts[pools] + np.arange(size)[:, None]])
            for pools, size in zip(each_groups_pools, order.sizes.tolist(), strict=True)
        ]

    @counted
    def _member_positions(self) -> Array:
        """(items, L): how many items come before this one in each of its pools."""
        pools = self.pools_of.ravel()
        order = np.argsort(pools, kind="stable")
        positions = np.empty(pools.size, int)
        positions[order] = np.arange(pools.size) - pools[order].searchsorted(pools[order])
        return positions.reshape(self.pools_of.shape)

    def pool_contents(
        self, item: Array, replicate: Array, load: Array, replicates: int
    ) -> PoolContents:
        """The pools of all replicates, given each positive. Pools go by turn, then by replicate."""
        order = self.reading_order
        turn = order.turn.take(self.pools_of.take(item, 0))
        is_member = np.flatnonzero(turn >= 0) if self._is_padded else slice(None)
        return PoolContents(
            order.counts * replicates,
            order.sizes,
            (turn * replicates + replicate[:, None]).ravel()[is_member],
            load.repeat(self.L)[is_member],
            lambda: self._member_positions.take(item, 0).ravel()[is_member],
        )

    def pool_loads(self, loads: Array) -> Iterator[tuple[Array | slice, Array]]:
        """Each group's pools and their (members, pools, replicates) loads.

        `loads` is (items, replicates). Each array is valid until the next is asked for.
        """
        for group in self.groups:
            yield group.pools, loads.take(group.members, 0, mode="clip")

    def read(self, loads: ArrayLike) -> Array:
        """What the ideal assay reads in each pool, given one load an item."""
        loads = np.asarray(loads)
        require(
            loads.shape[:1] == (self.n_items,),
            f"Give one load for each of the {self.n_items} items, not shape {loads.shape}.",
        )
        items, pools = self.transfers()
        readings = np.zeros((self.n_pools, *loads.shape[1:]), loads.dtype)
        np.maximum.at(readings, pools, loads[items])
        return readings

    def spread(self, values: Array, slot: int, out: Array | None = None) -> Array:
        """The value of each item's `slot`-th pool; above any other if the item is in fewer pools.

        `out` is a buffer that the result may be written to.
        """
        pools = self._slots[slot]
        result = values.take(pools, 0, out, "clip")
        if self._is_padded:
            result[pools < 0] = strongest_value(values.dtype)
        return result

    @counted
    def _slots(self) -> Array:
        return np.ascontiguousarray(self.pools_of.T)

    @counted
    def _is_padded(self) -> bool:
        return bool(self.pools_of.min() < 0)


def _checked(pools_by_item: Sequence[Sequence[int]] | Array) -> Array:
    is_table = isinstance(pools_by_item, np.ndarray) and pools_by_item.ndim == 2
    try:
        if is_table:
            splits = np.full(len(pools_by_item), np.shape(pools_by_item)[1])
        else:
            splits = np.fromiter(map(len, pools_by_item), int)
    except TypeError:
        raise InputError("Give each item a list of its pools' numbers.") from None
    require(splits.size and splits.all(), "Every item needs a pool.")
    require(
        splits.size * splits.max() <= MAX_TRANSFERS,
        f"{splits.size:,} items in up to {splits.max():,} pools each is past the limit of "
        f"{MAX_TRANSFERS:,} transfers. Take a smaller design.",
    )
    listed = np.ravel(pools_by_item if is_table else list(chain.from_iterable(pools_by_item)))
    require(
        listed.ndim == 1 and listed.dtype.kind in "iuf" and np.all(listed == np.floor(listed)),
        "Pools go by whole numbers, from 0.",
    )
    outside = np.flatnonzero((listed < 0) | (listed >= MAX_POOLS))
    if outside.size:
        item = splits.cumsum().searchsorted(outside[0], "right")
        raise InputError(
            f"Item {item} is in pool {listed[outside[0]]}. Number pools from 0 to {MAX_POOLS:,}."
        )

    if listed.size == splits.size * splits.max():
        pools_of = listed.reshape(splits.size, -1).astype(int)
    else:
        pools_of = np.full((splits.size, splits.max()), -1)
        pools_of[np.arange(splits.max()) < splits[:, None]] = listed
    ordered = np.sort(pools_of, axis=1)
    repeated = np.argwhere((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0))
    if repeated.size:
        item, slot = repeated[0]
        raise InputError(f"Item {item} is in pool {ordered[item, slot]} twice. List it once.")
    return pools_of
