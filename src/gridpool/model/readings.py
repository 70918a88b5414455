"""The readings of a design's pools, which are all that a decoder learns of the samples."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridpool.model.arrays import Array, aligned_each, read_only, strongest_value
from gridpool.model.designs.design import Design
from gridpool.model.parts import Calls, Decoder, Likely
from gridpool.model.prior import Prior

T = TypeVar("T")


class Candidates(NamedTuple):
    """The items that could be what a pool reads. Places are in the flattened arrays."""

    #: The place of each item with no negative pool.
    suspects: Array
    #: For each such pairing: the item, as a position in `suspects`, and the place of the pool.
    suspect: Array
    pool: Array


class Readings:
    """The readings of a design's pools, with the work on them that decoders share.

    Args:
        design: The design that was tested.
        values: (pools, replicates) readings: 0 for negative, and larger for stronger.
        prior: The prevalence, loads and assay, if they are known.
        chances: (items, replicates) chances of being positive, if items are known to differ.
    """

    def __init__(
        self,
        design: Design,
        values: Array,
        prior: Prior | None = None,
        chances: Array | None = None,
    ) -> None:
        self.prior = prior
        self.chances = chances
        self._folded = 0
        self.extend(design, values)

    def extend(self, design: Design, values: Array) -> None:
        """Move on to a design with further directions, keeping the work on the earlier ones."""
        self.design = design
        self.values = read_only(values)
        self._shared: dict[Hashable, Any] = {}

    @property
    def positive(self) -> Array:
        """(pools, replicates) booleans that mark the positive pools."""
        return self.values > 0

    def undiluted(self) -> Array:
        """The load of a lone positive that would give each pool its reading, or 0 if negative."""
        shift = self.prior and self.prior.assay_abilities.dilution_shift
        if not shift:
            return self.values
        lost = shift(np.maximum(self.design.pool_sizes, 1))
        return np.where(self.values > 0, self.values + lost[:, None], 0)

    @property
    def _comparable(self) -> Array:
        """A small pool reads stronger than a large one, with the same positive in it."""
        dilutes = self.prior and self.prior.assay_abilities.dilution_shift
        is_uneven = dilutes and not self.design.is_even
        return self.shared("comparable", self.undiluted) if is_uneven else self.values

    def decoded_by(self, decoder: Decoder) -> Calls:
        """The decoder's answer, always as `Calls`."""
        answer = decoder.decode(self)
        return answer if isinstance(answer, Calls) else Calls(answer)

    #: So they are a `Decoding`, which is what a design's `run` returns.
    __call__ = decoded_by

    def likely(self, posterior: Any) -> Likely:
        """Only the items that the posterior calls positive, which is quicker."""
        return posterior.likely(self)

    def suspects(self) -> Array:
        """Which items have no negative pool."""
        if self.design.L == 1:
            return self.design.spread(self.values > 0, 0)
        return self.two_weakest()[0] > 0

    def candidates(self, widest_gap: float = 0.0) -> Candidates:
        """Each suspect, with those of its pools that read no stronger than its weakest one."""
        weakest, _ = self.two_weakest()
        replicates = weakest.shape[1]
        suspects = np.flatnonzero(weakest > 0)
        item, replicate = np.divmod(suspects, replicates)
        pools = self.design.pools_of.take(item, 0)
        places = pools * replicates + replicate[:, None]
        gaps = self._comparable.take(places) - weakest.take(suspects)[:, None]
        pairings = np.flatnonzero((gaps <= widest_gap) & (pools >= 0))
        return Candidates(suspects, pairings // pools.shape[1], places.take(pairings))

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, run once for all decoders that ask with the same key."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def two_weakest(self) -> tuple[Array, Array]:
        """Each item's smallest and second smallest reading, as (items, replicates) arrays.

        Uneven pools are put on one scale, if the assay says how it dilutes. On integer ranks the
        second is never below 1, so that two negative pools are not a tie.
        """
        design, values = self.design, self._comparable
        ranked = values.dtype.kind == "u"
        if self._folded == 0:
            self._start_folding(values)
        first, second, buffer, one = self._state
        for slot in range(self._folded, design.L):
            reading = design.spread(values, slot, buffer)
            np.minimum(second, reading, out=second)
            np.maximum(second, first, out=second)
            np.minimum(first, reading, out=first)
            if ranked:
                np.maximum(second, one, out=second)
        self._folded = design.L
        return self._weakest

    def _start_folding(self, values: Array) -> None:
        """The two weakest readings of each item's first two pools."""
        design = self.design
        shape = (design.n_items, values.shape[1])
        self._state = first, second, buffer, one = aligned_each(4, shape, values.dtype)
        self._weakest = read_only(first), read_only(second)
        self._folded = min(design.L, 2)
        if design.L == 1:
            first[:] = design.spread(values, 0, first)
            second.fill(strongest_value(values.dtype))
        else:
            reading, other = design.spread(values, 0, one), design.spread(values, 1, buffer)
            np.minimum(reading, other, out=first)
            np.maximum(reading, other, out=second)
        if values.dtype.kind == "u":
            one.fill(1)  # NumPy's maximum is several times slower against a scalar
            np.maximum(second, one, out=second)
