"""The parts of a study: what each must do, and what it may declare about itself.

Loads and readings share one scale: 0 is negative, and larger is stronger. Arrays hold replicates
on their last axis. A user's class need not derive from these, so gridpool reads what a part
declares through `abilities`, which fills in the defaults given here.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from gridpool.model.arrays import Array, Sparse

#: The lowest and highest value that a search may give each parameter. Two integers stand for whole
#: numbers.
Ranges = Mapping[str, tuple[float, float]]


class Unset(float):
    """The default of a parameter that the study's other parts may have a better value for."""


class People(NamedTuple):
    """A population's draw: who is positive, and what is known of each item beforehand.

    Attributes:
        positive: (items, replicates) booleans, or else the positives' places in that array,
            flattened.
        chances: Each item's chance of being positive, as it is known before any test.
        risk_class: Each item's position in `Population.risk_classes`.
    """

    positive: Array
    chances: Array | None = None
    risk_class: Array | None = None


class RiskClass(NamedTuple):
    """A part of a population whose members are known to have a prevalence of their own.

    Attributes:
        share: Its share of all items.
        relative_risk: Its prevalence, over that of the whole population.
    """

    share: float
    relative_risk: float


class Population:
    """The base of populations, which say who in a batch is positive.

    A subclass writes `draw`. The attributes say what else may be assumed of it.
    """

    #: Whether each item is positive with chance p whatever the others are, as the formulas assume.
    items_are_independent: bool = False
    #: Whether no rare kind of batch has far more positives than the rest, as in an outbreak. It
    #: follows from independence. Without it, confidence limits allow for such a kind.
    batches_are_alike: bool = False
    #: The classes that rates are also reported for, if `draw` gives each item's.
    risk_classes: Sequence[RiskClass] = ()
    #: `draw_places(rng, shape, p, with_chances)`: the same people as `draw` gives, but with the
    #: positives as places, and with `chances` only if they are asked for. It is far quicker.
    draw_places: Callable[[Generator, tuple[int, int], float, bool], People] | None = None

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People | Array:
        """Draws who is positive in some batches.

        Args:
            rng: The only source of randomness that it may use.
            shape: (items, replicates), where each replicate is one batch.
            p: The share that must be positive on average.

        Returns:
            Booleans of that shape, or `People` if more is known of each item.
        """
        raise NotImplementedError

    def share_positive(self, items: int, p: float) -> float:
        """The share of a batch that `draw` makes positive on average. Rates are divided by it."""
        return p

    def highest_prevalence(self, share: float, p: float) -> float:
        """That among the riskiest neighbouring items that make up this share of a batch."""
        return p

    @property
    def has_one_kind_of_batch(self) -> bool:
        """Whether confidence limits need not allow for outbreaks."""
        return self.items_are_independent or self.batches_are_alike


class LoadModel:
    """The base of load models, which say how strong a positive item is.

    A subclass writes `draw`. The attributes say what else may be assumed of it.
    """

    #: Whether its loads are `load_from_ct` of Ct values.
    ct_scale: bool = False
    #: Integers from `draw` count in steps of 1 / this.
    levels: float | None = None
    #: P(load ≤ x) for an array of x. The posterior otherwise learns it from a sample.
    cdf: Callable[[Array], Array] | None = None
    #: Whether two loads are never equal. The exact rates of K = ∞ then apply.
    atomless: bool = False
    #: K, if the loads are uniform on {1/K, …, 1}.
    uniform_levels: float | None = None

    def draw(self, rng: Generator, size: int) -> Array:
        """Draws the loads of some positive items.

        Args:
            rng: The only source of randomness that it may use.
            size: The number of items.

        Returns:
            That many loads, all above 0. Larger is stronger.
        """
        raise NotImplementedError


class PoolContents(NamedTuple):
    """A round's pools, which are numbered from 0, given by their positive members alone.

    At a low prevalence nearly every member is negative, and this form takes no work for those. The
    pools and members of a design come before any that a larger L adds to it.
    """

    pools: int
    #: For each positive member of each pool: the pool's number and size, and the member's load.
    pool: Array
    size: Array
    load: Array

    @classmethod
    def of(cls, loads: Array) -> "PoolContents":
        """From the loads of equally large pools, whose first axis is the members."""
        pools, places = loads.size // len(loads), np.flatnonzero(loads > 0)
        return cls(pools, places % pools, np.full(places.size, len(loads)), loads.take(places))

    @classmethod
    def joined(cls, several: Sequence["PoolContents"]) -> "PoolContents":
        """One's pools after another's."""
        if len(several) == 1:
            return several[0]
        counts, pools, sizes, loads = zip(*several, strict=True)
        *firsts, total = np.cumsum([0, *counts]).tolist()
        pools = tuple(map(np.add, pools, firsts))
        return cls(total, *map(np.concatenate, (pools, sizes, loads)))

    def largest(self) -> Sparse:
        """The largest load of each pool, in the order of the pools."""
        return Sparse.combined(np.maximum, self.pools, self.pool, self.load)


class Assay:
    """The base of assays, which say what a pool reads, given its members' loads.

    A subclass writes `read`. For `Posterior` it also needs `likelihood`, which is explained below.
    """

    #: Whether it needs loads on the Ct scale.
    ct_scale: bool = False
    #: Whether only the order of loads matters. The simulator may then pass small integer ranks.
    ordinal: bool = False
    #: Whether a pool reads exactly its largest load, so that the exact rates apply.
    reads_largest: bool = False
    #: `likelihood(readings, sizes, loads)`, for the posterior: the (pools, loads) chance of each
    #: reading in a pool of that size, were its largest load that one.
    likelihood: Callable[[Array, Array, Array], Array] | None = None
    #: `hides_up_to(sizes)`: with `reads_largest`, the largest load that such pools read as 0.
    hides_up_to: Callable[[Array | int], Array] | None = None
    #: `load_bins()`: the loads that the posterior is to tell apart, if not the load model's.
    load_bins: Callable[[], ArrayLike] | None = None
    #: `binary_accuracy(sizes)`: the sensitivity and specificity of such pools, if the chance of a
    #: positive reading depends only on whether a pool holds a positive.
    binary_accuracy: Callable[[Any], tuple[Any, float]] | None = None
    #: The largest pool that it is known to read. Larger ones are ruled out.
    largest_known_pool: float = math.inf
    #: The kind of decoder for a study that names none, if not the posterior or the paper's.
    usual_decoder: str = ""
    #: The chance that a member is left out of a pool, which `likelihood` then leaves aside.
    dropout: float = 0.0
    #: `dilution_shift(sizes)`: by how much a pool of each size reads below its strongest member.
    dilution_shift: Callable[[Array], Array] | None = None
    #: `read_contents(contents, rng)`: the pools that read above 0, from the positive members alone.
    #: A pool's reading must not depend on later pools. It is far quicker than `read`.
    read_contents: Callable[[PoolContents, Generator], Sparse] | None = None
    #: Whether tests err one at a time, so that no fault spoils a whole batch. Without it,
    #: confidence limits allow for such a fault. Schemes and decoders declare it of their errors.
    errors_are_local: bool = False

    def read(self, loads: Array, rng: Generator) -> Array:
        """Reads some pools, which are all of one size.

        Args:
            loads: (members, pools, replicates), so the first axis says how much each member is
                diluted.
            rng: The only source of randomness that it may use.

        Returns:
            (pools, replicates) readings: 0 for negative, and larger for stronger.
        """
        raise NotImplementedError


class Calls(NamedTuple):
    """A decoder's answer, as (items, replicates) arrays.

    Attributes:
        positive: Booleans that mark the items which are called positive.
        inconclusive: Items to test singly in a further round, which then decides their call.
        probability: Each item's chance of being positive, if the decoder gives one.
        load: The item's estimated load, should it be positive.
    """

    positive: Array
    inconclusive: Array | None = None
    probability: Array | None = None
    load: Array | None = None


class Likely(NamedTuple):
    """The few items whose probability of being positive reaches some threshold."""

    #: In the flattened (items, replicates) array, in any order.
    places: Array
    probability: Array

    @classmethod
    def among(cls, probability: Array, least: float) -> "Likely":
        """From the probabilities of all items."""
        places = np.flatnonzero(probability >= least)
        return cls(places, probability.take(places))

    @classmethod
    def joined(cls, several: Sequence["Likely"]) -> "Likely":
        """The items of all, which must be different ones."""
        nothing = cls(np.empty(0, int), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *several, strict=True)))


class Verdict(Enum):
    """What a decoder does with an item: it calls it positive or negative, or has it retested."""

    POSITIVE = auto()
    NEGATIVE = auto()
    RETEST = auto()


class Verdicts(NamedTuple):
    """What becomes of an item with no negative pool, by how often its weakest reading occurs."""

    if_twice: Verdict
    if_once: Verdict


class Decoder:
    """The base of decoders, which turn the readings of pools into a call for each item.

    A subclass writes `decode`. The attributes say what else may be assumed of it.
    """

    #: Whether only the order of readings matters: see `Assay.ordinal`.
    ordinal: bool = False
    #: What it does with an item, if that says all. The exact rates then apply.
    verdicts: Verdicts | None = None
    #: Whether it needs equal readings, which a noisy assay does not give.
    waits_for_ties: bool = False
    #: Whether it weighs all the evidence, and gives `Calls.probability`.
    gives_probability: bool = False
    #: With that, whether it ever gives `Calls.inconclusive`.
    asks_for_retests: bool = False
    #: Whether items that share no pools, even through others, never sway one another's calls.
    #: Designs that are drawn for each replicate are then handed over side by side, as one design.
    keeps_batches_apart: bool = False
    #: The most items × pools that it decodes.
    most_entries: float = float("inf")
    #: See `Assay.errors_are_local`.
    errors_are_local: bool = False
    #: For the parameters that a study may set to `auto`.
    ranges: Ranges = {}

    def decode(self, readings: Any) -> Calls | Array:
        """Calls the items of some batches.

        Args:
            readings: `Readings`, which hold the design, what its pools read, and the prior.

        Returns:
            `Calls`, or only the (items, replicates) booleans that mark the positives.
        """
        raise NotImplementedError

    def caveat_under(self, assay: Assay) -> str:
        """What the run should say of this pairing, if anything."""
        return ""

    def needs_only_suspects(self, assay: Assay) -> bool:
        """Whether items with a negative pool are negative, and sway no other call.

        Batches must not sway one another either. Designs that are drawn for each replicate then
        hand over the other items of many replicates as one design, which is far quicker.
        """
        return False


class Demands(NamedTuple):
    """The sizes that a laboratory must handle at once. Each is a column of rates.csv."""

    #: The fewest samples that must be tested together. Pools that share no sample with one another
    #: in any round, such as Dorfman's, are separate batches.
    batch_items: int
    #: The tests of such a batch in the first round.
    batch_pools: int
    #: In any round.
    largest_pool: int
    #: The pools that hold one sample, within any one round.
    most_splits: int
    #: Without the single retests that a decoder may add.
    rounds: int


class Expected(NamedTuple):
    """A scheme's exact costs for each item, and its exact error rates."""

    efficiency: float
    transfers: float
    mean_rounds: float
    fn: float
    fp: float


#: Given a decoder, the calls that it makes from the readings that a scheme has gathered.
Decoding = Callable[[Decoder], Calls]


class Scheme:
    """The base of schemes, which choose the pools of each round for a batch of `n_items` items.

    A subclass sets `n_items` and writes `run`. The other attributes say what may be assumed of it.
    """

    n_items: int
    #: The largest pool of the first round, and the most pools that an item is in then.
    n: int | None = None
    L: int | None = None
    #: Whether `run` returns a `Decoding`, to be tried with each decoder that `suits` it.
    needs_decoder: bool = False
    #: Whether only the order of readings matters: see `Assay.ordinal`.
    ordinal: bool = False
    #: `exact(prior)`: its `Expected` for independent items, or None if the assay has no formula.
    exact: Callable[[Any], Expected | None] | None = None
    #: Whether it holds a design for each replicate, and so must not get too many at once.
    draws_designs: bool = False
    #: Whether each risk class gets one of its variants, for its share of the `items`.
    for_each_class: bool = False
    #: See `Assay.errors_are_local`.
    errors_are_local: bool = False
    #: For the parameters that a study may set to `auto`.
    ranges: Ranges = {}
    #: The least value that is worth trying, of parameters that have no range.
    tunable: Mapping[str, int] = {"n": 3, "L": 2}

    def run(self, bench: Any) -> Array | Calls | Decoding:
        """Tests some batches, and calls their items.

        Args:
            bench: The `Bench`, which reads the pools that it is asked for, and counts the tests.

        Returns:
            (items, replicates) booleans that mark the positives, or `Calls`. With `needs_decoder`,
                it is a function that gives the calls of any decoder.
        """
        raise NotImplementedError

    def suits(self, decoder: Decoder) -> bool:
        """Whether a study is to try the scheme with this decoder."""
        return True

    def extends(self, other: "Scheme") -> bool:
        """Whether its pools begin with the other's, so that one pass can serve both."""
        return False
