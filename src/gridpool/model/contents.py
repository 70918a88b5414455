"""The contents of a round's pools, given by their positive members alone.

At a low prevalence nearly every member is negative. An assay that reads this form does no work for
those, yet draws the same random numbers as if it read each group of pools in turn.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array


class PoolContents(NamedTuple):
    """Groups of equally large pools, which are numbered from 0 through all the groups."""

    #: For each group: its number of pools, and each pool's number of members.
    counts: Array
    sizes: Array
    #: For each positive member of each pool: the pool's number, and the member's load.
    pool: Array
    load: Array
    #: Gives each such member's position within its pool, which few assays need.
    position: Callable[[], Array]

    @classmethod
    def of(cls, loads: Array) -> "PoolContents":
        """One group, from loads whose first axis is the members."""
        count = loads.size // len(loads)
        is_positive = loads > 0
        position, pool = np.divmod(np.flatnonzero(is_positive), count or 1)
        counts, sizes = np.array([[count], [len(loads)]])
        return cls(counts, sizes, pool, loads[is_positive], lambda: position)

    @classmethod
    def joined(cls, several: Sequence["PoolContents"]) -> "PoolContents":
        """One's groups after another's."""
        pools, first = [], 0
        for one in several:
            pools.append(one.pool + first)
            first += sum(one.counts.tolist())
        return cls(
            np.concatenate([one.counts for one in several]),
            np.concatenate([one.sizes for one in several]),
            np.concatenate(pools),
            np.concatenate([one.load for one in several]),
            lambda: np.concatenate([one.position() for one in several]),
        )

    def group_of(self, pools: Array) -> Array:
        """The group of each of the numbered pools."""
        return self.counts.cumsum().searchsorted(pools, "right")

    def members_by_group(self) -> list[Array]:
        """The numbers of each group's positive members, by their position and then by pool."""
        group = self.group_of(self.pool)
        order = np.lexsort((self.pool, self.position(), group))
        return np.split(order, np.bincount(group, minlength=self.counts.size).cumsum()[:-1])
