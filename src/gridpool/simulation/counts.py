"""Error counts. Whole numbers that add up, so any split of the work gives the same total."""

from dataclasses import dataclass

import numpy as np

from gridpool.model.arrays import Array, aligned
from gridpool.model.loads import LAST_CYCLE, ct_from_load

#: Each is counted for every grid, and summed with its square for the standard error.
QUANTITIES = ("fn", "fp", "retests")
CT_BINS = int(LAST_CYCLE)


@dataclass(frozen=True)
class Counts:
    """Totals over replicates, as arrays whose first two axes are L and the decoder."""

    replicates: int
    #: (L, decoder, quantity, [sum, sum of squares]) Python integers, which cannot overflow.
    moments: Array
    #: (L, decoder, [positives, found], whole Ct), for loads on the Ct scale.
    by_ct: Array | None

    def __add__(self, other: "Counts") -> "Counts":
        by_ct = None if self.by_ct is None or other.by_ct is None else self.by_ct + other.by_ct
        return Counts(self.replicates + other.replicates, self.moments + other.moments, by_ct)


class Tally:
    """Compares one block's calls with the (items, replicates) truth."""

    def __init__(
        self, truth: Array, n: int, designs: int, decoders: int, by_load: tuple[Array, Array] | None
    ) -> None:
        self._truth, self._n = truth, n
        self._hits = aligned(truth.shape, bool)
        # Sums down the grid's columns, in the narrowest type that holds n, of the items called,
        # the positives called, and (once there are any) the items retested.
        width = truth.size // n
        self._columns = np.zeros((3, designs, decoders, width), np.min_scalar_type(n))
        self._kinds = 2
        # Up to 255 rows, no byte's sum can carry into the next, so eight are added as one word.
        self._word = np.uint64 if width % 8 == 0 else np.uint8
        self._by_ct = None
        if by_load:
            self._where, loads = by_load
            self._ct = np.clip(ct_from_load(loads), 0, CT_BINS - 1).astype(int)
            self._by_ct = np.zeros((designs, decoders, 2, CT_BINS), np.int64)
            self._by_ct[:, :, 0] = np.bincount(self._ct, minlength=CT_BINS)

    def add(self, design: int, decoder: int, positive: Array, retested: Array | None) -> None:
        self._count(positive, self._columns[0, design, decoder])
        np.logical_and(positive, self._truth, out=self._hits)
        self._count(self._hits, self._columns[1, design, decoder])
        if retested is not None:
            self._count(retested, self._columns[2, design, decoder])
            self._kinds = 3
        if self._by_ct is not None:
            found = self._ct[positive.ravel()[self._where]]
            self._by_ct[design, decoder, 1] = np.bincount(found, minlength=CT_BINS)

    def _count(self, flags: Array, out: Array) -> None:
        rows = flags.ravel().view(self._word).reshape(self._n, -1)
        for start in range(0, self._n, 255):
            out += np.add.reduce(rows[start : start + 255], 0, self._word).view(np.uint8)

    def _per_grid(self, columns: Array) -> Array:
        by_replicate = columns.reshape(*columns.shape[:-1], self._n, -1)
        return by_replicate.sum(-2, np.min_scalar_type(self._n**2)).astype(np.int64)

    def counts(self) -> Counts:
        positives = np.zeros_like(self._columns[0, 0, 0])
        self._count(self._truth, positives)
        called, found, *retests = self._per_grid(self._columns[: self._kinds])
        each_grid = [self._per_grid(positives) - found, called - found, *retests]
        moments = np.zeros((*called.shape[:2], len(QUANTITIES), 2), np.int64)
        for quantity, each in enumerate(each_grid):
            moments[:, :, quantity, 0] = each.sum(axis=2)
            moments[:, :, quantity, 1] = np.vecdot(each, each)
        return Counts(self._truth.shape[1], moments.astype(object), self._by_ct)
