"""All that schemes and decoders may know: the priors, the readings and the bench that gives them.

None of these shows the samples' true loads.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from gridpool.model.abilities import ASSAY, LOADS
from gridpool.model.arrays import (
    Array,
    aligned_each,
    count_by_replicate,
    read_only,
    strongest_value,
)
from gridpool.model.assays import Ideal
from gridpool.model.designs.design import Design
from gridpool.model.designs.matrices import Matrices
from gridpool.model.loads import Empirical, as_loads
from gridpool.model.parts import Assay, Calls, Decoder, Likely, LoadModel

T = TypeVar("T")


@dataclass(frozen=True)
class Prior:
    """What a decoder knows before any pool is read.

    Args:
        p: The prevalence.
        loads: The distribution of a positive's load.
        assay: How a pool is read. It is the ideal assay if left out.
    """

    p: float
    loads: LoadModel
    assay: Assay = Ideal()  # noqa: RUF009 (frozen)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.p, self.loads, self.assay)  # without what it has worked out

    def at(self, p: float) -> "Prior":
        """At another prevalence. What is known of the loads and the assay is worked out once."""
        other = Prior(p, self.loads, self.assay)
        vars(other).update(load_abilities=self.load_abilities, assay_abilities=self.assay_abilities)
        vars(other)["_derived"] = vars(self).setdefault("_derived", {})
        return other

    @cached_property
    def load_abilities(self) -> LoadModel:
        """What the load model declares about itself."""
        return LOADS.of(self.loads)

    @cached_property
    def assay_abilities(self) -> Assay:
        """What the assay declares about itself."""
        return ASSAY.of(self.assay)

    @cached_property
    def cdf(self) -> Callable[[Array], Array]:
        """P(load ≤ x) for a positive: the model's own, or else that of a fixed sample from it."""
        return self.load_abilities.cdf or Empirical(self.sample).cdf

    @cached_property
    def sample(self) -> Array:
        """A large, fixed sample of loads from the model."""
        return as_loads(np.asarray(self.loads.draw(np.random.default_rng(0), 200_000)), self.loads)

    def derived(self, make: Callable[["Prior"], T]) -> T:
        """`make(self)`, worked out once. It must not depend on p."""
        known = vars(self).setdefault("_derived", {})
        if make not in known:
            known[make] = make(self)
        return known[make]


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


class Copies(NamedTuple):
    """An order for `Bench.read_together`: one design, laid over any number of sets of items.

    Attributes:
        design: The pools of one copy.
        items: The (design's items, copies) numbers of the items in their batch.
        replicate: The replicate that each copy lies in.
    """

    design: Design
    items: Array
    replicate: Array


class Laboratory(NamedTuple):
    """Functions that read the samples in a given round. Only the simulator holds the samples."""

    read: Callable[[Design, int], Readings]
    read_singly: Callable[[int], Array]
    read_copies: Callable[[Sequence[Copies], int], list[Readings]]
    read_matrices: Callable[[Sequence[Matrices], int], list[Array]]
    #: Starts the stream from which a scheme draws its own random choices.
    scheme_rng: Callable[[], Generator]


class Bench:
    """The laboratory as a scheme sees it, which tests pools for many batches at once.

    The simulator passes one to `Scheme.run`. Each use of a `read…` method is one round, and returns
    only readings that it has counted as tests.

    Attributes:
        shape: (items, replicates), where each replicate is one batch.
        prior: What is known before any pool is read.
        chances: Each item's own chance of being positive, or None if all are alike.
    """

    def __init__(
        self, laboratory: Laboratory, shape: tuple[int, int], prior: Prior, chances: Array | None
    ) -> None:
        self._laboratory = laboratory
        self.shape = shape
        self.prior = prior
        self.chances = chances
        self._rounds = 0
        self._tests: int | Array = 0

    @property
    def rounds(self) -> int:
        """The rounds of testing so far."""
        return self._rounds

    @property
    def tests(self) -> int | Array:
        """The tests so far in each replicate, or one number if that is the same for all."""
        return self._tests

    @cached_property
    def rng(self) -> Generator:
        """For the scheme's own random choices. It is independent of the samples and the assay."""
        return self._laboratory.scheme_rng()

    def read(self, design: Design, where: Array | None = None) -> Readings:
        """Tests a design's pools, as one round.

        Args:
            design: It must have as many items as a batch.
            where: (pools, replicates) booleans, to test only some pools. The others read 0.

        Returns:
            The readings, whose `values` are (pools, replicates).
        """
        if design.n_items != self.shape[0]:
            raise ValueError(f"The design has {design.n_items} items, not {self.shape[0]}.")
        if where is None:
            self._pay(int(design.n_tests))
            return self._laboratory.read(design, self._rounds)
        _check_marks(where, (design.n_pools, self.shape[1]))
        self._pay(count_by_replicate(where & (design.pool_sizes > 0)[:, None]))
        values = self._laboratory.read(design, self._rounds).values
        return Readings(design, values * where, self.prior, self.chances)

    def read_together(self, several: Sequence[Copies]) -> list[Readings]:
        """Tests pools that differ between replicates, as one round.

        Args:
            several: Each design, with the items that its copies lie over.

        Returns:
            The readings of each, with a column for each copy.
        """
        tests = np.zeros(self.shape[1], np.int64)
        for design, items, replicate in several:
            if items.shape != (design.n_items, replicate.size):
                raise ValueError(f"Give items of shape {(design.n_items, replicate.size)}.")
            tests += design.n_tests * np.bincount(replicate, minlength=self.shape[1])
        self._pay(tests)
        return self._laboratory.read_copies(several, self._rounds)

    def read_matrices(self, several: Sequence[Matrices]) -> list[Array]:
        """Test each replicate on a matrix of its own. Empty pools count as tests too.

        Each of `several` holds the next replicates, and gets (replicates, pools) readings.
        """
        self._pay(several[0].pools)
        return self._laboratory.read_matrices(several, self._rounds)

    def read_singly(self, items: Array) -> Array:
        """Tests some items by themselves, as one round.

        Args:
            items: (items, replicates) booleans that mark them.

        Returns:
            Booleans of the same shape, which mark those that read positive.
        """
        _check_marks(items, self.shape)
        self._pay(count_by_replicate(items))
        return items & self._laboratory.read_singly(self._rounds)

    def _pay(self, tests: int | Array) -> None:
        self._rounds += 1
        self._tests = self._tests + tests


def _check_marks(marks: Array, shape: tuple[int, int]) -> None:
    if not (isinstance(marks, np.ndarray) and marks.dtype == bool and marks.shape == shape):
        raise ValueError(f"Mark what is to be tested in a boolean array of shape {shape}.")
