"""Schemes that split each positive pool, down to single tests."""

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.bench import Bench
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


class ThreeStage(Scheme):
    """The scheme of three rounds.

    It tests pools of n samples, splits each positive pool into subpools, and then tests each member
    of a positive subpool.

    A pool's last subpool may be short. If it has one member, its reading is that member's call.

    Args:
        n: The pool size n.
        subpool: The subpool size. It is below n.
        items: The batch size. If left out, it is the fewest whole pools that hold 1,000 samples.
    """

    n: int
    L = 1
    ordinal = True
    ranges = {"n": (4, 10_000), "subpool": (2, 300), "items": (16, 100_000)}

    def __init__(self, n: int, subpool: int, items: int | None = None) -> None:
        self.n, subpool = whole_number("n", n), whole_number("subpool", subpool, least=2)
        if subpool >= self.n:
            raise NoSuchDesign(f"A subpool of {subpool} needs n = {subpool + 1} or more.")
        self.n_items = batch_for(self.n, items)
        self.pools = consecutive_pools(self.n_items, self.n)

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
