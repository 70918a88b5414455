"""The classical adaptive schemes, which ask only whether a pool is positive."""

from functools import cache, lru_cache

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.bench import Bench, Copies
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number, with_room_for
from gridpool.model.parts import Demands, Scheme

#: About so many items make a batch, unless `items` is given.
_BATCH = 1000


def consecutive_pools(items: int, n: int) -> Design:
    """Each n items in turn are a pool. The last may be short."""
    return Design.unchecked(np.arange(items)[:, None] // n)


def batch_for(n: int, items: int | None) -> int:
    """The items of a batch that is cut into pools of n: those asked for, or else whole pools."""
    return n * -(-_BATCH // n) if items is None else with_room_for(n, items)


def chance_of_a_positive(sizes: Array | int, p: float) -> Array:
    return -np.expm1(sizes * np.log1p(-p))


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

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""
        return 1.0


class FromPools(Scheme):
    """A scheme whose first round is `pools`, in which each n items in turn are together."""

    n: int
    L = 1

    def __init__(self, n: int, items: int | None = None) -> None:
        self.n = whole_number("n", n, least=2)
        self.n_items = batch_for(self.n, items)
        self.pools = consecutive_pools(self.n_items, self.n)


class Dorfman(FromPools):
    """Dorfman's scheme.

    It tests pools of n samples, and then each member of a positive pool (Dorfman, 1943).

    Args:
        n: The pool size n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ordinal = True
    ranges = {"n": (2, 3000), "items": (16, 100_000)}

    def run(self, bench: Bench) -> Array:
        return bench.read_singly(bench.read(self.pools).suspects())

    def demands(self) -> Demands:
        return Demands(self.n, batch_pools=1, largest_pool=self.n, most_splits=1, rounds=2)

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""
        sizes = self.pools.pool_sizes
        return (sizes.size + sizes @ chance_of_a_positive(sizes, p)) / self.n_items


class ThreeStage(FromPools):
    """The scheme of three rounds.

    It tests pools of n samples, splits each positive pool into subpools, and then tests each member
    of a positive subpool.

    A pool's last subpool may be short. If it has one member, its reading is that member's call.

    Args:
        n: The pool size n.
        subpool: The subpool size. It is below n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ordinal = True
    ranges = {"n": (4, 10_000), "subpool": (2, 300), "items": (16, 100_000)}

    def __init__(self, n: int, subpool: int, items: int | None = None) -> None:
        subpool = whole_number("subpool", subpool, least=2)
        if subpool >= whole_number("n", n):
            raise NoSuchDesign(f"A subpool of {subpool} needs n = {subpool + 1} or more.")
        super().__init__(n, items)

        pool, place = np.divmod(np.arange(self.n_items), self.n)
        begins_subpool = place % subpool == 0
        self.subpools = Design.unchecked(begins_subpool.cumsum()[:, None] - 1)
        self._pool_of_subpool = pool[begins_subpool]
        self._is_alone = self.subpools.pool_sizes[self.subpools.pools_of] == 1

    def run(self, bench: Bench) -> Array:
        positive_pools = bench.read(self.pools).values > 0
        suspects = bench.read(self.subpools, positive_pools[self._pool_of_subpool]).suspects()
        return bench.read_singly(suspects & ~self._is_alone) | (suspects & self._is_alone)

    def demands(self) -> Demands:
        return Demands(self.n, batch_pools=1, largest_pool=self.n, most_splits=1, rounds=3)

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""
        pools, subpools = self.pools.pool_sizes, self.subpools.pool_sizes
        second = chance_of_a_positive(pools[self._pool_of_subpool], p).sum()
        split = subpools[subpools > 1]
        return (pools.size + second + split @ chance_of_a_positive(split, p)) / self.n_items


_LARGEST_STERRETT = 1000


class Halving(FromPools):
    """A scheme. It tests pools of n samples, and halves each positive one down to single samples.

    Args:
        n: The pool size n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
        skip_implied: The rule that a positive pool's second half needs no test after a negative
            first half. It saves tests, and takes about twice the rounds.
    """

    ordinal = True
    ranges = {"n": (2, 10_000), "items": (16, 100_000)}

    def __init__(self, n: int, items: int | None = None, skip_implied: bool = False) -> None:
        super().__init__(n, items)
        self.skip_implied = skip_implied

    def run(self, bench: Bench) -> Array:
        called = np.zeros(bench.shape, bool)
        pool, replicate = np.nonzero(bench.read(self.pools).values)
        first, size = pool * self.n, self.pools.pool_sizes[pool]
        if self.skip_implied:
            self._first_halves_first(bench, called, first, size, replicate)
            return called
        for _ in range((self.n - 1).bit_length()):
            called[first[size == 1], replicate[size == 1]] = True
            first, size, replicate = _those(size > 1, first, size, replicate)
            half = size - size // 2
            first, size = np.append(first, first + half), np.append(half, size - half)
            replicate = np.append(replicate, replicate)
            is_positive = _read_runs(bench, first, size, replicate)
            first, size, replicate = _those(is_positive, first, size, replicate)
        called[first, replicate] = True
        return called

    def _first_halves_first(
        self, bench: Bench, called: Array, first: Array, size: Array, replicate: Array
    ) -> None:
        """Marks the positives in `called`, from the positive pools of the first round."""
        # A pool that is known to hold a positive has its first half tested. Any other is tested.
        known = np.ones(first.size, bool)
        for _ in range(_most_rounds_with_skips(self.n)):
            is_found = known & (size == 1)
            called[first[is_found], replicate[is_found]] = True
            first, size, known, replicate = _those(~is_found, first, size, known, replicate)

            tested = np.where(known, size - size // 2, size)
            is_positive = _read_runs(bench, first, tested, replicate)
            positives = _those(is_positive, first, tested, is_positive, replicate)
            second_halves = _those(known, first + tested, size - tested, ~is_positive, replicate)
            first, size, known, replicate = map(np.append, positives, second_halves)
        called[first, replicate] = True

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""

        @cache
        def later_tests(size: int) -> float:
            if size == 1:
                return 0.0
            half = size - size // 2
            first = float(chance_of_a_positive(size, p))
            second = float(chance_of_a_positive(half, p)) if self.skip_implied else first
            return first + second + (later_tests(size - half) + later_tests(half))

        return sum(1 + later_tests(size) for size in self.pools.pool_sizes.tolist()) / self.n_items


class Sterrett(FromPools):
    """Sterrett's scheme.

    It tests the members of a positive pool of n one at a time until one is positive, and then pools
    the rest and goes on in the same way. The last member of a positive pool is called positive
    without a test, if the others were negative.

    Args:
        n: The pool size n. At most 1,000.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    ordinal = True
    ranges = {"n": (2, 300), "items": (16, 100_000)}

    def __init__(self, n: int, items: int | None = None) -> None:
        super().__init__(whole_number("n", n, least=2, most=_LARGEST_STERRETT), items)

    def run(self, bench: Bench) -> Array:
        called = np.zeros(bench.shape, bool)
        pool, replicate = np.nonzero(bench.read(self.pools).values)
        # Of each pool: the members that are left, and whether they are known to hold a positive.
        first, left, known = pool * self.n, self.pools.pool_sizes[pool], np.ones(pool.size, bool)
        for _ in range(2 * self.n - 2):  # as many as a pool of only positives takes
            is_last = known & (left == 1)
            called[first[is_last], replicate[is_last]] = True
            first, left, known, replicate = _those(~is_last, first, left, known, replicate)

            is_positive = _read_runs(bench, first, np.where(known, 1, left), replicate)
            called[first[known & is_positive], replicate[known & is_positive]] = True
            goes_on = known | is_positive
            first, left, known = first + known, left - known, known != is_positive
            first, left, known, replicate = _those(goes_on, first, left, known, replicate)
        called[first, replicate] = True
        return called

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""
        n = self.pools.pool_sizes
        tests = 2 * n - (n - 2) * (1 - p) - chance_of_a_positive(n + 1, p) / p
        return tests.sum() / self.n_items


class MasterArray(Scheme):
    """The scheme of a master pool, an array and single tests.

    It tests n² samples as one pool, then the rows and columns of their array if that is positive,
    and then the samples that those point to (Kim et al., 2007).

    An item is retested if its row and column are positive. If no column is, the positive rows
    suffice, and likewise the other way round.

    Args:
        n: The side n of an array.
        items: The batch size. If left out, it is the fewest whole arrays that hold 1,000 samples.
    """

    n: int
    L = 1
    ordinal = True
    ranges = {"n": (2, 300)}

    def __init__(self, n: int, items: int | None = None) -> None:
        self.n = n = whole_number("n", n, least=2, most=3000)
        self.n_items = batch_for(n * n, None) if items is None else whole_number("items", items)
        if self.n_items % n**2:
            raise NoSuchDesign(f"items must be a multiple of n² = {n * n}, to fill whole arrays.")
        self.masters = consecutive_pools(self.n_items, n * n)
        array, row, column = np.indices((self.masters.n_pools, n, n)).reshape(3, -1)
        self.lines = Design(2 * n * array[:, None] + np.column_stack([row, n + column]))

    def run(self, bench: Bench) -> Array:
        positive_masters = bench.read(self.masters).values > 0
        lines = bench.read(self.lines, positive_masters.repeat(2 * self.n, axis=0)).values > 0
        rows, columns = lines.reshape(-1, 2, self.n, bench.shape[1]).swapaxes(0, 1)
        no_row, no_column = (~some.any(axis=1, keepdims=True) for some in (rows, columns))
        rows, columns = rows | (no_row & ~no_column), columns | (no_column & ~no_row)
        return bench.read_singly((rows[:, :, None] & columns[:, None]).reshape(bench.shape))

    def ideal_efficiency(self, p: float) -> float:
        """The exact tests per item at the prevalence p, under the ideal assay."""
        n = self.n
        retested = p + (1 - p) * chance_of_a_positive(n - 1, p) ** 2
        return float((1 + 2 * n * chance_of_a_positive(n * n, p)) / n**2 + retested)


@cache
def _most_rounds_with_skips(size: int) -> int:
    """After a pool of that size is known to be positive. Its second half may wait for a round."""
    if size == 1:
        return 0
    first, second = map(_most_rounds_with_skips, (size - size // 2, size // 2))
    return max(1 + first, 2 + second)


def _read_runs(bench: Bench, first: Array, size: Array, replicate: Array) -> Array:
    """In one round, whether each pool of `size` items from `first` on is positive."""
    groups = {n: np.flatnonzero(size == n) for n in np.unique(size).tolist()}
    copies = [
        Copies(_one_pool(n), first[group] + np.arange(n)[:, None], replicate[group])
        for n, group in groups.items()
    ]
    is_positive = np.zeros(first.size, bool)
    for group, readings in zip(groups.values(), bench.read_together(copies), strict=True):
        is_positive[group] = readings.values[0] > 0
    return is_positive


@lru_cache(_LARGEST_STERRETT)
def _one_pool(n: int) -> Design:
    return consecutive_pools(n, n)


def _those(kept: Array, *arrays: Array) -> list[Array]:
    return [array[kept] for array in arrays]
