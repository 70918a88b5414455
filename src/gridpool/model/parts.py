"""The parts of a study: what each must do, and what it may declare about itself.

Loads and readings share one scale: 0 is negative, and larger is stronger. Arrays hold replicates
on their last axis. A user's class need not derive from these: it is given their defaults.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from enum import Enum, auto
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from gridpool.model.arrays import Array

if TYPE_CHECKING:
    from numpy.random import Generator

    from gridpool.model.bench import Bench
    from gridpool.model.readings import Readings


class Role:
    """A kind of part, with one method to be written."""

    __slots__ = ()
    #: That method's name and arguments.
    required_method: ClassVar[tuple[str, ...]]
    #: The abilities that describe the method. A subclass that overrides it does not inherit these,
    #: as they would be stale.
    describing_it: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        role: Any = next(base for base in cls.__mro__ if "required_method" in vars(base))
        for ability in role.describing_it:
            if cls.outgrew(ability):
                setattr(cls, ability, vars(role)[ability])
        if hasattr(cls, "__getattr__"):
            for name, default in vars(role).items():
                is_own = any(name in vars(base) for base in cls.__mro__ if base is not role)
                if not (is_own or name in role.describing_it or callable(default)):
                    setattr(cls, name, _Delegated(name, default))

    @classmethod
    def outgrew(cls, ability: str) -> bool:
        """Whether the method was overridden since the ability was declared."""
        for owner in cls.__mro__:
            if ability in vars(owner):
                return False
            if cls.required_method[0] in vars(owner):
                return True
        return False

    @classmethod
    def adopt(cls, part: Any) -> Self:
        """The part itself, or else a twin of it that has this role's defaults."""
        if isinstance(part, cls):
            return part
        try:
            twin = copy.copy(part)
            object.__setattr__(twin, "__class__", with_role(type(part), cls))
        except TypeError:  # an object of one of Python's own types, such as a SimpleNamespace
            twin = type(type(part).__name__, (cls,), {})()
        if hasattr(part, "__dict__"):
            object.__setattr__(twin, "__dict__", part.__dict__)
        return twin


class _Delegated(NamedTuple):
    """A role's default, which gives way to what the part's own `__getattr__` finds."""

    name: str
    default: Any

    def __get__(self, part: Any, owner: type) -> Any:
        try:
            return self.default if part is None else part.__getattr__(self.name)
        except AttributeError:
            return self.default


def with_role(own: Any, role: Any) -> type:
    if issubclass(own, role):
        return own
    names = {"__slots__": (), "__module__": own.__module__, "__qualname__": own.__qualname__}
    return type(own.__name__, (own, role), names)


class People(NamedTuple):
    """A population's draw, as (items, replicates) arrays."""

    #: Booleans; or else the positives' places in the flattened array, in order.
    positive: Array
    #: Each item's chance of being positive, as it is known before any test.
    chances: Array | None = None
    #: Each item's position in `Population.risk_classes`.
    risk_class: Array | None = None


class RiskClass(NamedTuple):
    share: float
    #: Its prevalence, over that of the whole population.
    relative_risk: float


class Population(Role):
    __slots__ = ()
    required_method = ("draw", "rng", "shape", "p")
    describing_it = ("items_are_independent",)

    #: Whether each item is positive with chance p whatever the others are, as the formulas assume.
    items_are_independent = False
    #: The classes that rates are also reported for, if `draw` gives each item's.
    risk_classes: Sequence[RiskClass] = ()

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People | Array:
        """Who is positive, of shape (items, replicates). On average a share p must be."""
        raise NotImplementedError


class LoadModel(Role):
    __slots__ = ()
    required_method = ("draw", "rng", "size")
    describing_it = ("cdf", "atomless", "uniform_levels")

    #: Whether its loads are `load_from_ct` of Ct values.
    ct_scale = False
    #: Integers from `draw` count in steps of 1 / this.
    levels: Any = None
    #: P(load ≤ x) for an array of x. The posterior otherwise learns it from a sample.
    cdf: Any = None
    #: Whether two loads are never equal. The exact rates of K = ∞ then apply.
    atomless: Any = False
    #: K, if the loads are uniform on {1/K, …, 1}.
    uniform_levels: Any = None

    def draw(self, rng: Generator, size: int) -> Array:
        """The loads of `size` positive items, all above 0."""
        raise NotImplementedError


def levels_of(model: Any) -> float | None:
    """A user's class may have an attribute `levels` for a purpose of its own, such as a list."""
    levels = getattr(model, "levels", None)
    return float(levels) if isinstance(levels, Real) else None


class Assay(Role):
    __slots__ = ()
    required_method = ("read", "loads", "rng")
    describing_it = ("ordinal", "reads_largest")

    #: Whether it needs loads on the Ct scale.
    ct_scale = False
    #: Whether only the order of loads matters. The simulator may then pass small integer ranks.
    ordinal: Any = False
    #: Whether a pool reads exactly its largest load, so that the exact rates apply.
    reads_largest = False
    #: `likelihood(readings, sizes, loads)`, for the posterior: the (pools, loads) chance of each
    #: reading in a pool of that size, were its largest load that one.
    likelihood: Any = None
    #: `hides_up_to(sizes)`: with `reads_largest`, the largest load that such pools read as 0.
    hides_up_to: Any = None
    #: `load_bins()`: the loads that the posterior is to tell apart, if not the load model's.
    load_bins: Any = None
    #: The chance that a member is left out of a pool, which `likelihood` then leaves aside.
    dropout = 0.0
    #: `dilution_shift(sizes)`: by how much a pool of each size reads below its strongest member.
    dilution_shift: Any = None
    #: Nanoseconds for each transfer, for the estimate of a job's cost.
    cost_ns = 8.0

    def read(self, loads: Array, rng: Generator) -> Array:
        """(pools, replicates) readings, from (members, pools, replicates) loads.

        The pools are all of one size, so the first axis says how much each member is diluted.
        """
        raise NotImplementedError


class Calls(NamedTuple):
    """A decoder's answer, as (items, replicates) arrays."""

    positive: Array
    #: Items to test singly in a further round, which then decides their call.
    inconclusive: Array | None = None
    probability: Array | None = None
    #: The item's estimated load, should it be positive.
    load: Array | None = None


class Verdict(Enum):
    POSITIVE = auto()
    NEGATIVE = auto()
    RETEST = auto()


class Verdicts(NamedTuple):
    """What becomes of an item with no negative pool, by how often its weakest reading occurs."""

    if_twice: Verdict
    if_once: Verdict


class Effort(NamedTuple):
    """What decoding takes for each transfer, for the estimate of a job's cost."""

    ns: float
    bytes: float
    #: Decoders with the same key do this work once between them.
    shared_as: Hashable = None


class Decoder(Role):
    __slots__ = ()
    required_method = ("decode", "readings")
    describing_it = ("ordinal", "verdicts", "waits_for_ties")

    #: Whether only the order of readings matters: see `Assay.ordinal`.
    ordinal: Any = False
    #: `Verdicts`, if they say all that it does. The exact rates then apply.
    verdicts: Any = None
    #: Whether it needs equal readings, which a noisy assay does not give.
    waits_for_ties: Any = False
    #: Whether it weighs all the evidence, and gives `Calls.probability`.
    gives_probability = False
    #: With that, whether it ever gives `Calls.inconclusive`.
    asks_for_retests: Any = False

    def decode(self, readings: Readings) -> Calls | Array:
        """The calls, or only the boolean array of positives."""
        raise NotImplementedError

    def effort_under(self, assay: Assay) -> Effort:
        return Effort(30.0, 60.0, id(self))

    def caveat_under(self, assay: Assay) -> str:
        """What the run should say of this pairing, if anything."""
        return ""


#: Given a decoder, the calls that it makes from the readings that a scheme has gathered.
Decoding = Callable[[Decoder], Calls]


class Scheme(Role):
    """Chooses the pools of each round, and makes the calls for a batch of `n_items` items."""

    __slots__ = ()
    required_method = ("run", "bench")
    describing_it = ("ordinal", "ideal_efficiency")

    n_items: int
    #: The largest pool of the first round, and the most pools that an item is in then.
    n: Any = None
    L: Any = None
    #: Whether `run` returns a `Decoding`, to be tried with each decoder that `suits` it.
    needs_decoder = False
    #: Whether only the order of readings matters: see `Assay.ordinal`.
    ordinal = False
    #: `ideal_efficiency(p)`: tests per item under the ideal assay, if it then makes no error.
    ideal_efficiency: Any = None
    #: Whether each risk class gets one of its variants, for its share of the `items`.
    for_each_class = False
    #: The parameters in which a cheaper scheme may lie past the study's range, each with the least
    #: value that is worth trying.
    tunable: Mapping[str, int] = {"n": 3, "L": 2}

    def run(self, bench: Bench) -> Array | Calls | Decoding:
        """The (items, replicates) calls, from whatever it pays the bench to read."""
        raise NotImplementedError

    def suits(self, decoder: Decoder) -> bool:
        return True

    def positions_of_suited(self, decoders: Sequence[Decoder]) -> list[int]:
        """The decoders that it is tried with: none if it makes its own calls."""
        return [at for at, one in enumerate(decoders) if self.needs_decoder and self.suits(one)]

    def extends(self, other: Scheme) -> bool:
        """Whether its pools begin with the other's, so that one pass can serve both."""
        return False
