"""Random regular designs."""

from functools import cached_property

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, whole_number, with_room_for

#: Pools that overlap at random link nearly all of so many items, so that is not worth counting.
_SURELY_LINKED = 200


class Random(Design):
    """A fixed design. It puts each sample in L pools of about n, chosen once, at random.

    Args:
        n: The pool size n. Pools are as near that size as can be.
        L: The number L of pools per sample.
        items: The batch size. If left out, it is n².
        seed: The seed of the design.

    >>> sorted(set(Random(n=10, L=3, items=47).pool_sizes.tolist()))
    [10, 11]
    """

    ranges = {"n": (3, 1000), "L": (2, 16), "items": (16, 100_000)}

    def __init__(self, n: int, L: int, items: int | None = None, seed: int = 0) -> None:
        n, L = whole_number("n", n), whole_number("L", L)
        items = n * n if items is None else with_room_for(n, items)
        whole_number("seed", seed, 0, 2**63)
        self._seed = int(seed)
        self._set_size(items, round(items * L / n), L)
        self.n_tests, self.largest_pool = self.n_pools, -(-items * L // self.n_pools)
        if L > 1 and n > 2 and items > _SURELY_LINKED:
            self.largest_batch = items, self.n_pools

    @cached_property
    def _pools_of(self) -> Array:
        """The pools are cut, one after another, from L shuffles of the items laid end to end."""
        items = self.n_items
        rng = np.random.default_rng([self._seed, items, self.n_pools, self.L])
        pools_of = np.empty((items, self.L), np.intp)
        for slot in range(self.L):
            places = np.arange(slot * items, (slot + 1) * items)
            pools = places * self.n_pools // (items * self.L)
            order = rng.permutation(items)
            if slot:
                # A pool that spans two shuffles must not get one of its members again.
                is_member = pools_of[order, slot - 1] == pools[0]
                first = np.flatnonzero(~is_member)[: np.count_nonzero(pools == pools[0])]
                order = np.concatenate([order[first], rng.permutation(np.delete(order, first))])
            pools_of[order, slot] = pools
        return pools_of
