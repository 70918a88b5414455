"""Any design: a checked incidence of items and pools."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import chain, combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array, read_only, strongest_value
from gridpool.model.parts import Decoding, Demands, PoolContents, Scheme

MAX_ITEMS = 9_000_000
MAX_POOLS = 9_000_000
#: Of a design that lists its transfers. The grid does not, and may have more.
MAX_TRANSFERS = 60_000_000
#: A design's sizes are counted once, or known from how it is built, and would then be wrong.
_SETTLED = (
    "A design's pools cannot be replaced. Derive your class from Design itself, and pass all its "
    "pools to super().__init__, as in super().__init__(Grid(n, L).pools_of[::-1])."
)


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


class Design(Scheme):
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
    #: Designs of one family differ only in L, and each begins with the pools of those before.
    family: object = None
    #: How it was read from a file, if it was.
    origin = ""

    def __init__(self, pools_by_item: Sequence[Sequence[int]] | Array) -> None:
        require(not (self._is_constructed or "_pools_of" in vars(self)), _SETTLED)
        self._pools_of = _checked(pools_by_item)
        self._set_size(len(self.pools_of), 1 + int(self.pools_of.max()), self.pools_of.shape[1])

    def __init_subclass__(cls) -> None:
        require(cls.pools_of is Design.pools_of, _SETTLED)

    @staticmethod
    def unchecked(pools_of: Array, pools: int | None = None) -> "Design":
        """From an (items, L) array of integers that is known to be valid, which saves time."""
        design = Design.__new__(Design)
        design._pools_of = pools_of
        design._set_size(len(pools_of), pools or 1 + int(pools_of.max()), pools_of.shape[1])
        return design

    def _set_size(self, items: int, pools: int, L: int) -> None:
        """All that a subclass must set, if it works `_pools_of` out only when that is needed."""
        self.n_items, self.n_pools, self.L = items, pools, L
        self.check_size()

    def check_size(self) -> None:
        """Refuses a design whose pools are too many to list."""
        items, pools, L = self.n_items, self.n_pools, self.L
        require(
            items * L <= MAX_TRANSFERS and max(items, pools) <= MAX_ITEMS,
            f"{items:,} items in {L} of {pools:,} pools each is past the limit of {MAX_ITEMS:,} "
            f"items or pools and {MAX_TRANSFERS:,} transfers. Take a smaller design.",
        )

    @property
    def pools_of(self) -> Array:
        """(items, L) pool numbers, padded with -1 for an item in fewer pools."""
        return read_only(self._pools_of)

    @pools_of.setter
    def pools_of(self, pools_of: Array) -> None:
        raise InputError(_SETTLED)

    @cached_property
    def _pools_of(self) -> Array:
        raise NotImplementedError("A design calls super().__init__(pools_by_item) first.")

    @property
    def _is_constructed(self) -> bool:
        """Whether it is of a built-in kind, which works its pools out from its parameters."""
        return type(self)._pools_of is not Design._pools_of

    @cached_property
    def largest_pool(self) -> int:
        """The number of items in the largest pool."""
        return int(self.pool_sizes.max())

    @cached_property
    def n(self) -> int:  # type: ignore[override]
        """The number of items in the largest pool, as the tables give it."""
        return self.largest_pool

    @cached_property
    def n_tests(self) -> int:
        """The pools that hold anything."""
        return int(np.count_nonzero(self.pool_sizes))

    @property
    def efficiency(self) -> float:
        """Tests per item."""
        return self.n_tests / self.n_items

    @cached_property
    def n_transfers(self) -> int:
        """The memberships of items in pools."""
        return int(self.pool_sizes.sum())

    def slots_of(self, items: Array) -> Array:
        """The (L, items) pools of some items, as in `pools_of`."""
        return self._slots.take(items, 1)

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

    @cached_property
    def largest_batch(self) -> tuple[int, int]:
        """The most items, and the most pools, that are linked by shared items."""
        items, others, members = self.links()
        batch_of = np.arange(self.n_items)
        join_batches(batch_of, items, others)
        return int(np.bincount(batch_of).max()), int(np.bincount(batch_of[members]).max())

    @cached_property
    def pool_sizes(self) -> Array:
        """The number of items in each pool."""
        return np.bincount(self.pools_of.ravel() + 1, minlength=self.n_pools + 1)[1:]

    @cached_property
    def is_even(self) -> bool:
        """Whether all pools are of one size."""
        return len(self.pools_by_size) == 1

    @cached_property
    def pools_by_size(self) -> dict[int, Array | slice]:
        """The pools of each size above 0."""
        sizes = self.pool_sizes
        if sizes.min() == sizes.max():
            return {int(sizes[0]): slice(None)}
        return {size: np.flatnonzero(sizes == size) for size in set(sizes.tolist()) - {0}}

    @cached_property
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

    @cached_property
    def first_twin(self) -> Array:
        """For each item, the first that is in exactly the same pools, which may be itself."""
        # Two sums of these weights are equal only if their terms are. The last is for no pool.
        weights = np.append(np.random.default_rng(0).integers(1, 2**56, self.n_pools), 0)
        _, first, group, _ = np.unique_all(weights[self.pools_of].sum(axis=1))
        return first[group]

    @cached_property
    def has_twin(self) -> Array:
        """For each item, whether another is in exactly the same pools."""
        return np.bincount(self.first_twin)[self.first_twin] > 1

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

    def run(self, bench: Any) -> Decoding:
        return bench.read(self)

    def demands(self) -> Demands:
        """What it asks of a laboratory."""
        return Demands(*self.largest_batch, int(self.largest_pool), self.L, rounds=1)

    def extends(self, other: Scheme) -> bool:
        if not (self._is_constructed and self.family and isinstance(other, Design)):
            return self is other
        return self.family == other.family and self.L >= other.L

    @cached_property
    def groups(self) -> list[PoolGroup]:
        """The pools that hold anything, in layers of about one transfer an item, and then by size.

        Layers keep the arrays small, and give a family's common pools the same groups.
        """
        members, sizes = self._by_pool(), self.pool_sizes
        starts = sizes.cumsum() - sizes
        group = (starts + sizes - 1) // self.n_items * (self.n_items + 1) + sizes
        pools = np.flatnonzero(sizes)
        pools = pools[np.argsort(group[pools], kind="stable")]
        return [
            PoolGroup(some, members[starts[some] + np.arange(sizes[some[0]])[:, None]])
            for some in np.split(pools, np.flatnonzero(np.diff(group[pools])) + 1)
        ]

    def pool_contents(
        self, item: Array, replicate: Array, load: Array, replicates: int
    ) -> PoolContents:
        """The flattened (pools, replicates), given each positive. Members go slot by slot."""
        pool = self.slots_of(item)
        is_member = np.flatnonzero(pool >= 0) if self.is_padded else slice(None)
        return PoolContents(
            self.n_pools * replicates,
            (pool * replicates + replicate).ravel()[is_member],
            self.pool_sizes.take(pool).ravel()[is_member],
            np.tile(load, self.L)[is_member],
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
        if self.is_padded:
            result[pools < 0] = strongest_value(values.dtype)
        return result

    def summed(self, values: Array) -> Array:
        """For each item, the sum of the (pools, replicates) values of its pools, in their type."""
        if self.is_padded:
            values = np.concatenate([values, np.zeros_like(values[:1])])  # for pool −1
            terms = (values.take(pools, 0) for pools in self._slots)
        else:
            terms = (self.spread(values, slot) for slot in range(self.L))
        total = np.array(next(terms))
        for term in terms:
            total += term
        return total

    def in_any(self, pools: Array) -> Array:
        """Which items are in one of the pools that the (pools, replicates) booleans mark."""
        if self.L == 1 and not self.is_padded:
            return self.spread(pools, 0)
        return ~reduce(np.logical_and, (self.spread(~pools, slot) for slot in range(self.L)))

    @cached_property
    def _slots(self) -> Array:
        return np.ascontiguousarray(self._pools_of.T)

    @cached_property
    def is_padded(self) -> bool:
        """Whether some item is in fewer than L pools."""
        return bool(self.pools_of.min(initial=0) < 0)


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
