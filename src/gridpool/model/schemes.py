"""The classical adaptive schemes, which ask only whether a pool is positive.

A search by formula builds very many, so a scheme lists its pools only once it is run.
"""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import require
from gridpool.model import expectations
from gridpool.model.abilities import is_built_in
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench, Copies
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number, with_room_for
from gridpool.model.parts import Demands, Expected, Scheme
from gridpool.model.prior import Prior

#: About so many items make a batch, unless `items` is given.
_BATCH = 1000
_LARGEST_STERRETT = 1000


def consecutive_pools(items: int, n: int) -> Design:
    """Each n items in turn are a pool. The last may be short."""
    return Design.unchecked(np.arange(items)[:, None] // n)


def batch_for(n: int, items: int | None) -> int:
    """The items of a batch that is cut into pools of n: those asked for, or else whole pools."""
    return n * -(-_BATCH // n) if items is None else with_room_for(n, items)


class Single(Scheme):
    """Individual testing. It tests every sample by itself.

    Args:
        items: The batch size.
    """

    n = L = 1
    ordinal = True

    def __init__(self, items: int = _BATCH) -> None:
        self.n_items = whole_number("items", items)

    def run(self, bench: Bench) -> Array:
        return bench.read_singly(np.ones(bench.shape, bool))

    def demands(self) -> Demands:
        """What it asks of a laboratory."""
        return Demands(1, batch_pools=1, largest_pool=1, most_splits=1, rounds=1)

    def exact(self, prior: Prior) -> Expected | None:
        """Its exact costs and error rates, if the assay has a formula."""
        return expectations.of_stages([(1, 1)], lambda *_: 1, 1, prior, settles_from=1)


class FromPools(Scheme):
    """A scheme whose first round is `pools`, in which each n items in turn are together."""

    n: int
    L = 1
    ordinal = True
    #: The most that a batch can need.
    _rounds: int

    def __init__(self, n: int, items: int | None = None) -> None:
        self.n = whole_number("n", n, least=2)
        self.n_items = batch_for(self.n, items)

    @cached_property
    def pools(self) -> Design:
        """Those of the first round."""
        return consecutive_pools(self.n_items, self.n)

    def run(self, bench: Bench) -> Array:
        require(
            self._rounds == 2 or self._has_usual_pools,
            f"{type(self).__name__} cuts pools of neighbouring items, so its `pools` cannot be "
            "replaced. Derive your class from Scheme, and write `run`.",
        )
        return self._calls(bench)

    @cached_property
    def _has_usual_pools(self) -> bool:
        """A subclass may have others."""
        if is_built_in(type(self)):
            return True
        return np.array_equal(self.pools.pools_of, consecutive_pools(self.n_items, self.n).pools_of)

    def demands(self) -> Demands:
        """What it asks of a laboratory."""
        n = self.n
        return Demands(n, batch_pools=1, largest_pool=n, most_splits=1, rounds=self._rounds)

    def exact(self, prior: Prior) -> Expected | None:
        """Its exact costs and error rates, if the assay has a formula."""
        if not self._has_usual_pools:
            return None
        whole, rest = divmod(self.n_items, self.n)
        return self._exact({self.n: whole, rest: 1} if rest else {self.n: whole}, prior)

    def _calls(self, bench: Bench) -> Array:
        """Apart from `run`, since a class that replaces `run` loses `ordinal` and `exact`."""
        raise NotImplementedError

    def _exact(self, first: dict[int, int], prior: Prior) -> Expected | None:
        """`first` has the number of the first round's pools of each size."""
        raise NotImplementedError


class _Stage(NamedTuple):
    """A round of pools, and what becomes of them."""

    pools: Design
    #: For each pool, the one of the round before that it is cut from.
    parent: Array
    #: The pools whose one item was settled in an earlier round, and which are never tested.
    idle: Array
    #: The pools that settle their one item, and those items.
    settling: Array
    settled: Array


class _Staged(FromPools):
    """A scheme that cuts each positive pool into subpools, round by round, down to single tests."""

    #: The size of the pools of each round.
    _sizes: tuple[int, ...]
    #: From this round on, a pool of one item gives that item's call.
    _settles_from = 2

    def _set_sizes(self, items: int | None, **sizes: int) -> None:
        """Those of every round but the last, by their parameters' names."""
        sizes = {name: whole_number(name, size, least=2) for name, size in sizes.items()}
        for larger, smaller in pairwise(sizes):
            if sizes[smaller] >= sizes[larger]:
                raise NoSuchDesign(
                    f"A {smaller} of {sizes[smaller]} needs {larger} = {sizes[smaller] + 1} or "
                    "more, since the sizes must fall from round to round."
                )
        self._sizes, self._rounds = (*sizes.values(), 1), len(sizes) + 1
        FromPools.__init__(self, self._sizes[0], items)

    def _cut(self, number: int, size: Any) -> Any:
        """The size of the subpools that this round cuts a pool of that size into."""
        return self._sizes[number - 1]

    @cached_property
    def _stages(self) -> list[_Stage]:
        """Every round but the last, which is of single tests."""
        stages: list[_Stage] = []
        pools, parent = self.pools, np.zeros(0, int)
        is_idle = np.zeros(pools.n_pools, bool)
        for number in range(1, self._rounds):
            sizes = pools.pool_sizes
            first_item = sizes.cumsum() - sizes
            is_settled = (sizes == 1) & (number >= self._settles_from)
            settling = np.flatnonzero(is_settled & ~is_idle)
            idle = np.flatnonzero(is_idle)
            stages.append(_Stage(pools, parent, idle, settling, first_item[settling]))
            if number + 1 < self._rounds:
                pool = pools.pools_of[:, 0]
                place = np.arange(self.n_items) - first_item[pool]
                begins = place % self._cut(number + 1, sizes[pool]) == 0
                pools, parent = Design.unchecked(begins.cumsum()[:, None] - 1), pool[begins]
                is_idle = is_settled[parent]
        return stages

    def _calls(self, bench: Bench) -> Array:
        readings, settled = bench.read(self.pools), []
        for stage in self._stages:
            if stage.parent.size:
                tested = readings.positive.take(stage.parent, 0)
                tested[stage.idle] = False
                readings = bench.read(stage.pools, tested)
            if stage.settled.size:
                settled.append((stage.settled, readings.positive[stage.settling]))

        suspects = readings.suspects()
        if (last_settled := self._stages[-1].settled).size:
            suspects = suspects.copy()
            suspects[last_settled] = False
        called = bench.read_singly(suspects)
        for items, are_positive in settled:
            called[items] = are_positive
        return called

    def _exact(self, first: dict[int, int], prior: Prior) -> Expected | None:
        pools = [*first.items()]
        return expectations.of_stages(pools, self._cut, self._rounds, prior, self._settles_from)


class Dorfman(_Staged):
    """Dorfman's scheme.

    It tests pools of n samples, and then each member of a positive pool (Dorfman, 1943).

    Args:
        n: The pool size n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ranges = {"n": (2, 3000), "items": (16, 100_000)}

    def __init__(self, n: int, items: int | None = None) -> None:
        self._set_sizes(items, n=n)


class ThreeStage(_Staged):
    """The scheme of three rounds.

    It tests pools of n samples, splits each positive pool into subpools, and then tests each member
    of a positive subpool.

    A pool's last subpool may be short. If it has one member, its reading is that member's call.

    Args:
        n: The pool size n.
        subpool: The subpool size. It is below n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ranges = {"n": (4, 30_000), "subpool": (2, 300), "items": (16, 100_000)}

    def __init__(self, n: int, subpool: int, items: int | None = None) -> None:
        self._set_sizes(items, n=n, subpool=subpool)


class FourStage(_Staged):
    """The scheme of four rounds.

    It tests pools of n samples, splits each positive pool into subpools, splits each positive
    subpool again, and then tests each member of a positive pool of that third round.

    A pool's last subpool may be short. If it has one member, its reading is that member's call.

    Args:
        n: The pool size n.
        subpool: The subpool size. It is below n.
        subsubpool: The third round's pool size. It is below `subpool`.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ranges = {
        "n": (4, 100_000),
        "subpool": (3, 3000),
        "subsubpool": (2, 100),
        "items": (16, 100_000),
    }

    def __init__(self, n: int, subpool: int, subsubpool: int, items: int | None = None) -> None:
        self._set_sizes(items, n=n, subpool=subpool, subsubpool=subsubpool)


class Halving(_Staged):
    """A scheme. It tests pools of n samples, and halves each positive one down to single samples.

    Args:
        n: The pool size n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
        skip_implied: The rule that a positive pool's second half needs no test after a negative
            first half. It saves tests, and takes about twice the rounds.
    """

    ranges = {"n": (2, 10_000), "items": (16, 100_000)}
    _settles_from = 1

    def __init__(self, n: int, items: int | None = None, skip_implied: bool = False) -> None:
        super().__init__(n, items)
        self.skip_implied = skip_implied
        self._rounds = 1 + (_rounds_to_skip(self.n) if skip_implied else (self.n - 1).bit_length())

    def _cut(self, number: int, size: Any) -> Any:
        return _first_half(size)

    def _calls(self, bench: Bench) -> Array:
        if self.skip_implied:
            return _first_parts_first(self, bench, _first_half)
        return super()._calls(bench)

    def _exact(self, first: dict[int, int], prior: Prior) -> Expected | None:
        if self.skip_implied:
            return expectations.of_first_parts(first, _first_half, prior)
        return super()._exact(first, prior)


class Sterrett(FromPools):
    """Sterrett's scheme.

    It tests the members of a positive pool of n one at a time until one is positive, and then pools
    the rest and goes on in the same way. The last member of a positive pool is called positive
    without a test, if the others were negative.

    Args:
        n: The pool size n. At most 1,000.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ranges = {"n": (2, 300), "items": (16, 100_000)}

    def __init__(self, n: int, items: int | None = None) -> None:
        super().__init__(whole_number("n", n, least=2, most=_LARGEST_STERRETT), items)
        self._rounds = 2 * self.n - 1  # as many as a pool of only positives takes

    def _calls(self, bench: Bench) -> Array:
        return _first_parts_first(self, bench, lambda _: 1)

    def _exact(self, first: dict[int, int], prior: Prior) -> Expected | None:
        return expectations.of_first_parts(first, lambda _: 1, prior)


def _first_half(size: Any) -> Any:
    return size - size // 2


@cache
def _rounds_to_skip(size: int) -> int:
    """The most once a pool of that size is known to be positive. A second half may wait a round."""
    if size == 1:
        return 0
    return max(1 + _rounds_to_skip(_first_half(size)), 2 + _rounds_to_skip(size // 2))


def _first_parts_first(scheme: FromPools, bench: Bench, first_part: Callable[[Any], Any]) -> Array:
    """Tests the first part of each positive pool. The rest is positive if that is negative."""
    called = np.zeros(bench.shape, bool)
    positive_pools = np.flatnonzero(bench.read(scheme.pools).positive)
    pool, replicate = np.divmod(positive_pools, bench.shape[1])
    # A run of items that is known to hold a positive has its first part tested, and any other all.
    first, size, known = pool * scheme.n, scheme.pools.pool_sizes[pool], np.ones(pool.size, bool)
    for _ in range(scheme._rounds - 1):
        if not first.size:
            bench.read_together([])
            continue
        is_found = known & (size == 1)
        called[first[is_found], replicate[is_found]] = True
        first, size, known, replicate = _those(~is_found, first, size, known, replicate)

        tested = np.where(known, first_part(size), size)
        is_positive = _read_runs(bench, first, tested, replicate)
        positives = _those(is_positive, first, tested, is_positive, replicate)
        rests = _those(known, first + tested, size - tested, ~is_positive, replicate)
        first, size, known, replicate = map(np.concatenate, zip(positives, rests, strict=True))
    called[first, replicate] = True
    return called


def _read_runs(bench: Bench, first: Array, size: Array, replicate: Array) -> Array:
    """In one round, whether each pool of `size` items from `first` on is positive."""
    groups = {n: (size == n).nonzero()[0] for n in np.bincount(size).nonzero()[0].tolist()}
    copies = [
        Copies(_one_pool(n), first[group] + np.arange(n)[:, None], replicate[group])
        for n, group in groups.items()
    ]
    is_positive = np.zeros(first.size, bool)
    for group, readings in zip(groups.values(), bench.read_together(copies), strict=True):
        is_positive[group] = readings.positive[0]
    return is_positive


@lru_cache(_LARGEST_STERRETT)
def _one_pool(n: int) -> Design:
    return consecutive_pools(n, n)


def _those(kept: Array, *arrays: Array) -> list[Array]:
    places = kept.nonzero()[0]
    return [array[places] for array in arrays]


class SquareArray(Scheme):
    """The scheme of an array and single tests.

    It tests the rows and columns of an array of n × n samples, and then each sample whose row and
    column are both positive. If only rows or only columns are positive, it tests all their samples.

    Args:
        n: The side n of an array.
        items: The batch size. If left out, it is the fewest whole arrays that hold 1,000 samples.
    """

    n: int
    L = 2
    ordinal = True
    ranges = {"n": (2, 3000)}
    _has_master = False

    def __init__(self, n: int, items: int | None = None) -> None:
        self.n = n = whole_number("n", n, least=2, most=3000)
        self.n_items = batch_for(n * n, None) if items is None else whole_number("items", items)
        if self.n_items % n**2:
            raise NoSuchDesign(f"items must be a multiple of n² = {n * n}, to fill whole arrays.")

    @cached_property
    def _masters(self) -> Design:
        return consecutive_pools(self.n_items, self.n**2)

    @cached_property
    def _lines(self) -> Design:
        n = self.n
        array, row, column = np.indices((self.n_items // n**2, n, n)).reshape(3, -1)
        return Design.unchecked(2 * n * array[:, None] + np.column_stack([row, n + column]))

    def run(self, bench: Bench) -> Array:
        tested = None
        if self._has_master:
            tested = bench.read(self._masters).positive.repeat(2 * self.n, axis=0)
        lines = bench.read(self._lines, tested).positive.reshape(-1, 2, self.n, bench.shape[1])
        # If only one direction has positive lines, every line of the other counts as positive.
        has_any = lines.max(axis=2, keepdims=True)
        rows, columns = (lines | (has_any[:, ::-1] > has_any)).swapaxes(0, 1)
        return bench.read_singly((rows[:, :, None] & columns[:, None]).reshape(bench.shape))

    def demands(self) -> Demands:
        """What it asks of a laboratory."""
        n = self.n
        if self._has_master:
            return Demands(n * n, batch_pools=1, largest_pool=n * n, most_splits=2, rounds=3)
        return Demands(n * n, batch_pools=2 * n, largest_pool=n, most_splits=2, rounds=2)

    def exact(self, prior: Prior) -> Expected | None:
        """Its exact costs and error rates, if the assay has a formula."""
        return expectations.of_array(self.n, self._has_master, prior)


class MasterArray(SquareArray):
    """The scheme of a master pool, an array and single tests.

    It tests n² samples as one pool, then the rows and columns of their array if that is positive,
    and then the samples that those point to (Kim et al., 2007).

    Those are the ones that `SquareArray` tests.

    Args:
        n: The side n of an array.
        items: The batch size. If left out, it is the fewest whole arrays that hold 1,000 samples.
    """

    L = 1
    ranges = {"n": (2, 300)}
    _has_master = True
