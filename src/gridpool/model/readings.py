"""The readings of a design's pools, which are all that a decoder learns of the samples."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridpool.model.abilities import DECODER, checked_calls
from gridpool.model.arrays import (
    Array,
    Sparse,
    divided,
    lone_reading,
    marked,
    read_only,
    strongest_value,
)
from gridpool.model.designs.design import Design
from gridpool.model.parts import Calls, Decoder, Likely
from gridpool.model.prior import Prior

T = TypeVar("T")

#: Items are listed one by one if at most this share of them matters.
_FEW = 0.02
#: The same for the suspects, against a pass over integer ranks or over floats.
_FEW_AMONG_RANKS, _FEW_AMONG_LOADS = 0.002, 0.1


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
        rounds: The round in which each pool was read, if `prior.assay` did not read them all.
    """

    def __init__(
        self,
        design: Design,
        values: Array | Sparse,
        prior: Prior | None = None,
        chances: Array | None = None,
        rounds: Array | None = None,
    ) -> None:
        self.prior, self.rounds = prior, rounds
        self.chances = chances
        self._folded = 0
        self.extend(design, values)

    def extend(self, design: Design, values: Array | Sparse) -> None:
        """Move on to a design with further directions, keeping the work on the earlier ones."""
        self.design = design
        self._held = values if isinstance(values, Sparse) else read_only(values)
        self._shared: dict[Hashable, Any] = {}

    @property
    def values(self) -> Array:
        """The (pools, replicates) readings."""
        return self._held.dense if isinstance(self._held, Sparse) else self._held

    @property
    def positive(self) -> Array:
        """(pools, replicates) booleans that mark the positive pools."""
        if isinstance(self._held, Sparse):
            return self._held.positive
        return self.shared("positive", lambda: read_only(self.values > 0))

    @property
    def shape(self) -> tuple[int, int]:
        """(items, replicates)."""
        return self.design.n_items, self._held.shape[1]

    def by_round(self) -> list[tuple[Prior, Array | slice]]:
        """The prior that has each round's assay, and which of the pools it read."""
        assert self.prior
        if self.rounds is None or not self.prior.later_assays:
            return [(self.prior, slice(None))]
        rounds = np.flatnonzero(np.bincount(self.rounds)).tolist()
        return [(self.prior.in_round(number), self.rounds == number) for number in rounds]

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
            return self.design.spread(self.positive, 0)
        if self._folded:
            return self.two_weakest()[0] > 0
        if self.has_few_suspects:
            return marked(self.shape, self.suspect_places())
        return ~self.design.in_any(~self.positive)

    def suspect_places(self) -> Array:
        """Their places in the flattened (items, replicates) array, in order."""
        return self.shared("suspects", lambda: self._with_negative_pools_up_to(0))

    @property
    def has_few_suspects(self) -> bool:
        """Whether listing them is likely to be quicker than a pass over all items."""
        values = self.values
        if values.dtype.kind == "u":  # a pass over ranks is too quick to count the positive pools
            share = self.prior.p * self.design.largest_pool if self.prior else 1
            return share**self.design.L + share / self.design.largest_pool < _FEW_AMONG_RANKS
        share = np.count_nonzero(self.positive) / max(values.size, 1)
        return float(share) ** self.design.L < _FEW_AMONG_LOADS

    def two_weakest_of_suspects(self) -> tuple[Array, Array]:
        """As `two_weakest`, for the items at `suspect_places` alone."""

        def work_out() -> tuple[Array, Array]:
            first, *others = self.of_items(self.suspect_places())[1]
            second = np.full_like(first, strongest_value(first.dtype))
            for reading in others:
                second = np.maximum(first, np.minimum(second, reading))
                first = np.minimum(first, reading)
            return np.minimum(first, lone_reading(first.dtype)), second

        return self.shared("two weakest of suspects", work_out)

    def _with_negative_pools_up_to(self, most: int) -> Array:
        """The places of such items. One bit stands for a pool, so a word serves many replicates."""
        design, replicates = self.design, self.shape[1]
        bits = min(64, max(8, 1 << (replicates - 1).bit_length()))
        width = -(-replicates // bits) * bits
        padded = np.zeros((design.n_pools, width), bool)
        padded[:, :replicates] = self.positive
        words = np.packbits(padded).view(f"u{bits // 8}").reshape(design.n_pools, -1)

        # within[k] marks the items with at most k negative pools among those seen so far.
        within = [np.array(design.spread(words, 0))]
        within += [np.full_like(within[0], strongest_value(words.dtype)) for _ in range(most)]
        for slot in range(1, design.L):
            is_positive = design.spread(words, slot)
            for k in range(most, 0, -1):
                within[k] &= is_positive
                within[k] |= within[k - 1]
            within[0] &= is_positive

        found = np.flatnonzero(within[most] != 0)
        ones = np.unpackbits(within[most].take(found).view(np.uint8)).view(bool)
        word, bit = divided(np.flatnonzero(ones), bits)
        item, replicate = divided(found.take(word) * bits + bit, width)
        return (item * replicates + replicate)[replicate < replicates]

    def pools_at(self, places: Array) -> Array:
        """The (L, items) places of the pools of the items at these places; below 0 for none."""
        item, replicate = divided(places, self.shape[1])
        return self.design.slots_of(item) * self.shape[1] + replicate

    def of_items(self, places: Array) -> tuple[Array, Array]:
        """For the items at these places: the (L, items) places of their pools, and what those read.

        Uneven pools are put on one scale, as in `two_weakest`. A pool that an item does not have is
        at a place below 0, and reads stronger than any other.
        """
        pools = self.pools_at(places)
        values = self._comparable.take(pools)
        if self.design.is_padded:
            values[pools < 0] = strongest_value(values.dtype)
        return pools, values

    def candidates(self, widest_gap: float = 0.0) -> Candidates:
        """Each suspect, with those of its pools that read no stronger than its weakest one."""
        suspects = self.suspect_places()
        pools, values = self.of_items(suspects)
        with np.errstate(invalid="ignore"):  # for an item in no pool
            is_weakest = values - values.min(axis=0) <= widest_gap
        suspect, slot = divided(np.flatnonzero((is_weakest & (pools >= 0)).T), len(pools))
        return Candidates(suspects, suspect, pools.take(slot * suspects.size + suspect))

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
        may_list = not (ranked or design.is_padded or design.L == 1)
        if may_list and (listed := self.shared("two weakest", self._two_weakest_by_list)):
            return listed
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

    def _two_weakest_by_list(self) -> tuple[Array, Array] | None:
        """Both are 0 for an item with two negative pools. None unless nearly all items have."""
        share = np.count_nonzero(self.positive) / self.positive.size
        if self.design.L * share ** (self.design.L - 1) > _FEW:
            return None
        places = self._with_negative_pools_up_to(1)
        first, second = np.sort(self.of_items(places)[1], axis=0)[:2]
        return Sparse(self.shape, places, first).dense, Sparse(self.shape, places, second).dense

    def _start_folding(self, values: Array) -> None:
        """The two weakest readings of each item's first two pools."""
        design = self.design
        shape = (design.n_items, values.shape[1])
        self._state = first, second, buffer, one = np.empty((4, *shape), values.dtype)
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


class Placed(NamedTuple):
    """The readings of some items of a block, and each one's place among its flattened items."""

    readings: Readings
    places: Array


def calls_of(decoder: Decoder, pieces: Iterable[Placed], shape: tuple[int, int]) -> Calls:
    """The calls of a block that is decoded in pieces. Items in none of them are negative."""
    positive, inconclusive = np.zeros((2, *shape), bool)
    retests = DECODER.declared(decoder, "asks_for_retests")
    for readings, places in pieces:
        calls = checked_calls(decoder.decode, decoder.decode(readings), places.shape)
        positive.ravel()[places[calls.positive]] = True
        if calls.inconclusive is not None:
            inconclusive.ravel()[places[calls.inconclusive]] = retests = True
    return Calls(positive, inconclusive if retests else None)


def likely_of(posterior: Any, pieces: Iterable[Placed]) -> Likely:
    """As `Readings.likely`, of a block that is decoded in pieces."""
    found = []
    for readings, places in pieces:
        own = posterior.likely(readings)
        found.append(Likely(places.take(own.places), own.probability))
    return Likely.joined(found)
