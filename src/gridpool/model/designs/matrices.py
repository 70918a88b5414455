"""A test matrix for each replicate, held as bits or as lists of pools."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from gridpool.errors import require
from gridpool.model.arrays import Array, divided, lone_reading, strongest_value
from gridpool.model.designs.design import Design
from gridpool.model.parts import PoolContents

#: Items in a word.
_WORD = 64


class Matrices:
    """The test matrices of several replicates, one for each.

    Pools are numbered through all the replicates: `pools` of the first, then of the second.
    """

    def __init__(self, pieces: Iterable[Array], pools: int, items: int) -> None:
        """Each piece holds some of the replicates, in a form that `Redrawn.draw` may return."""
        self.pools, self.items = pools, items
        self._words = _as_words(pieces, pools)
        self.replicates = self._words.shape[1]

    @staticmethod
    def of(pieces: Iterator[Array], pools: int, items: int) -> "Matrices":
        """Held in the form in which they were drawn."""
        first = next(pieces)
        form = Matrices if first.dtype == bool else Listed
        return form(chain([first], pieces), pools, items)

    @cached_property
    def _members_in_word(self) -> Array:
        return np.bitwise_count(self._words)

    @cached_property
    def pool_sizes(self) -> Array:
        """(replicates, pools)."""
        return self._members_in_word.sum(axis=0, dtype=np.int32)

    def transfers(self) -> Array:
        """The number of memberships in each replicate."""
        return self.pool_sizes.sum(axis=1)

    def unpooled(self) -> tuple[Array, Array]:
        """The replicate and number of each item that is in no pool."""
        return self.suspects(np.ones((self.replicates, self.pools), bool))

    def pool_contents(self, item: Array, replicate: Array, load: Array) -> PoolContents:
        """The flattened (replicates, pools), given each positive."""
        which, pool = self._transfers(replicate, item)
        pool += replicate.take(which) * self.pools
        pools = self.replicates * self.pools
        return PoolContents(pools, pool, self.pool_sizes.take(pool), load.take(which))

    def suspects(self, is_negative: Array) -> tuple[Array, Array]:
        """The replicate and number of each item in none of the (replicates, pools) marked."""
        cleared = np.bitwise_or.reduce(self._words * is_negative, axis=2)
        octets = np.ascontiguousarray(~cleared.T, "<u8").view(np.uint8)
        is_suspect = np.unpackbits(octets, 1, self.items, "little").view(bool)
        return divided(np.flatnonzero(is_suspect), self.items)

    def designs(self) -> Iterator["Drawn"]:
        """That of each replicate."""
        replicate, item = divided(np.arange(self.replicates * self.items), self.items)
        table = _padded(item.size, *self._transfers(replicate, item))
        table = table.reshape(self.replicates, self.items, -1)
        # Each is only as wide as its own items need.
        widths = np.maximum((table.max(axis=1) >= 0).sum(axis=1), 1).tolist()
        for number, L in enumerate(widths):
            sizes = partial(lambda at: self.pool_sizes[at], number)
            yield Drawn(table[number, :, :L].copy(), self.pools, sizes)

    def side_by_side(self, replicate: Array, item: Array) -> "Drawn":
        """One design that lists only these items, in the pools of all the replicates."""
        which, pool = self._transfers(replicate, item)
        pool += replicate.take(which) * self.pools
        table, pools = _padded(item.size, which, pool), self.replicates * self.pools
        return Drawn(table, pools, lambda: self.pool_sizes.ravel(), replicate)

    def pool_loads(self, loads: Array) -> Iterator[tuple[Array, Array]]:
        """As `Design.pool_loads`, for one column of all the pools. Only positives are looked up."""
        item, replicate, pool = self._transfers_of_positives(loads)

        # The tables of members, one for each size of pool, lie end to end in one array.
        sizes = self.pool_sizes.ravel()
        by_size = np.argsort(sizes.astype(np.min_scalar_type(self.items)), kind="stable")
        widths = np.bincount(sizes)
        first_pool = widths.cumsum() - widths
        areas = widths * np.arange(widths.size)
        starts = areas.cumsum() - areas
        position = np.empty_like(by_size)
        position[by_size] = np.arange(by_size.size)

        size = sizes[pool]
        row, column = self._members_before(item, pool), position[pool] - first_pool[size]
        tables = np.zeros(areas.sum(), loads.dtype)
        tables[starts[size] + row * widths[size] + column] = loads[item, replicate]
        for n in np.flatnonzero(areas):
            pools = by_size[first_pool[n] :][: widths[n]]
            yield pools, tables[starts[n] :][: areas[n]].reshape(n, -1, 1)

    def _transfers(self, replicate: Array, item: Array) -> tuple[Array, Array]:
        """For each membership of these items: which of them it is, and its replicate's pool."""
        octets = self._words.view(np.uint8).reshape(*self._words.shape, 8)
        rows = octets[item // _WORD, replicate, :, item % _WORD // 8]
        rows &= (1 << item % 8).astype(np.uint8)[:, None]
        return divided(np.flatnonzero(rows != 0), self.pools)

    def _transfers_of_positives(self, loads: Array) -> tuple[Array, Array, Array]:
        item, replicate = divided(np.flatnonzero(loads > 0), self.replicates)
        which, pool = self._transfers(replicate, item)
        return item[which], replicate[which], pool + replicate[which] * self.pools

    def _members_before(self, item: Array, pool: Array) -> Array:
        """How many members of each pool have a lower number than its item."""
        in_earlier_words = np.zeros(self._words.shape, np.int32)
        for word, members in enumerate(self._members_in_word[:-1]):
            np.add(in_earlier_words[word], members, out=in_earlier_words[word + 1])
        place = item // _WORD * self.pool_sizes.size + pool
        own_bit = np.uint64(1) << (item % _WORD).astype(np.uint64)
        in_own_word = np.bitwise_count(self._words.take(place) & (own_bit - 1))
        return in_earlier_words.take(place) + in_own_word


class Listed(Matrices):
    """Test matrices that are held as the numbers of each item's pools.

    Most work needs no bits, so they are made on demand.
    """

    def __init__(self, pieces: Iterable[Array], pools: int, items: int) -> None:
        self.pools, self.items = pools, items
        self._pieces = []
        for piece in pieces:
            require(piece.dtype != bool, "draw must return the same form of matrix every time.")
            self._pieces.append(piece.astype(np.min_scalar_type(pools)))
        # A repeated pool changes nothing, so the last one fills up a shorter list.
        slots = np.arange(max(piece.shape[1] for piece in self._pieces))
        #: (replicates, L, items).
        self._chosen = np.concatenate([one.take(slots, 1, mode="clip") for one in self._pieces])
        self.replicates = len(self._chosen)

    @cached_property
    def _words(self) -> Array:  # type: ignore[override]
        return _as_words(self._pieces, self.pools)

    @cached_property
    def _is_new(self) -> Array:
        """(replicates, L, items) marks of the pools that an item has not drawn before."""
        is_new = np.ones(self._chosen.shape, bool)
        for slot in range(self._chosen.shape[1] - 1):
            is_new[:, slot + 1 :] &= self._chosen[:, slot + 1 :] != self._chosen[:, slot, None]
        return is_new

    @cached_property
    def pool_sizes(self) -> Array:
        pools = self._chosen + np.arange(self.replicates)[:, None, None] * self.pools
        sizes = np.bincount(pools.ravel(), minlength=self.replicates * self.pools)
        sizes -= np.bincount(pools[~self._is_new], minlength=sizes.size)
        return sizes.reshape(self.replicates, self.pools)

    def transfers(self) -> Array:
        return np.array([np.count_nonzero(marks) for marks in self._is_new])

    def unpooled(self) -> tuple[Array, Array]:
        return np.empty(0, int), np.empty(0, int)

    def suspects(self, is_negative: Array) -> tuple[Array, Array]:
        first_pool = np.arange(self.replicates)[:, None] * self.pools
        is_cleared = np.zeros((self.replicates, self.items), bool)
        for pool in self._chosen.swapaxes(0, 1):
            is_cleared |= is_negative.take(first_pool + pool)
        return divided(np.flatnonzero(~is_cleared), self.items)

    def _transfers(self, replicate: Array, item: Array) -> tuple[Array, Array]:
        pools = np.sort(self._chosen[replicate, :, item].astype(np.intp))
        # An item that drew a pool twice is in it once.
        is_new = np.diff(pools, prepend=-1) != 0
        places = np.flatnonzero(is_new)
        return places // pools.shape[1], pools.take(places)


class Drawn(Design):
    """A design that may have empty pools and items in no pool, and may list only some items."""

    def __init__(
        self, pools_of: Array, pools: int, sizes: Callable[[], Array], replicate: Array | int = 0
    ) -> None:
        """`replicate` is each item's, if several lie side by side."""
        (self.n_items, self.L), self.n_pools = pools_of.shape, pools
        self._pools_of, self._sizes, self._replicate = pools_of, sizes, replicate

    @cached_property
    def pool_sizes(self) -> Array:
        """With the members that it does not list."""
        return self._sizes()

    @cached_property
    def first_twin(self) -> Array:
        """Items in no pool are twins only within their replicate."""
        first = super().first_twin
        unpooled = np.flatnonzero(self.pools_of[:, 0] < 0)
        replicate = np.broadcast_to(self._replicate, self.n_items).take(unpooled)
        first[unpooled] = unpooled.take(replicate.searchsorted(replicate))
        return first

    def spread(self, values: Array, slot: int, out: Array | None = None) -> Array:
        """It allows for items in no pool."""
        missing = strongest_value(values.dtype) if slot else lone_reading(values.dtype)
        # Pool −1 is the last.
        padded = np.append(values, np.full_like(values[:1], missing), axis=0)
        return padded.take(self._slots[slot], 0)


def _padded(items: int, item: Array, pool: Array) -> Array:
    """As `Design.pools_of`. Transfer t puts item[t] into pool[t], and they go item by item."""
    starts = np.append(0, np.bincount(item, minlength=items).cumsum())
    L = int(np.diff(starts).max(initial=1))
    table = np.full(items * L, -1)
    table[np.arange(item.size) + (np.arange(items) * L - starts[:-1]).take(item)] = pool
    return table.reshape(items, L)


def _as_words(pieces: Iterable[Array], pools: int) -> Array:
    """(words, replicates, pools). Item i is bit i % 64 of word i // 64."""
    words = []
    for piece in pieces:
        matrices = piece if piece.dtype == bool else _as_booleans(piece, pools)
        replicates, _, items = matrices.shape
        packed = np.zeros((replicates, pools, -(-items // _WORD)), "<u8")
        packed.view(np.uint8)[..., : -(-items // 8)] = np.packbits(matrices, 2, "little")
        words.append(np.ascontiguousarray(packed.transpose(2, 0, 1)))
    return np.concatenate(words, axis=1, dtype="<u8")


def _as_booleans(chosen: Array, pools: int) -> Array:
    replicates, _, items = chosen.shape
    matrices = np.zeros((replicates, pools, items), bool)
    in_first_pool = np.arange(replicates)[:, None] * pools * items + np.arange(items)
    for pool in chosen.swapaxes(0, 1):
        matrices.ravel()[in_first_pool + pool.astype(np.intp) * items] = True
    return matrices
