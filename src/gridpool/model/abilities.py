"""The abilities of a part: what it declares about itself, read once into a typed record.

`parts` explains each ability and gives its default. A part may be any object that has its role's
method, so nothing else in gridpool asks a part for its abilities.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import isfunction
from numbers import Real
from types import MethodType
from typing import Any, NamedTuple, Self

from numpy.random import Generator
from numpy.typing import ArrayLike

from gridpool.model.arrays import Array
from gridpool.model.contents import PoolContents
from gridpool.model.parts import (
    Assay,
    Decoder,
    LoadModel,
    Population,
    Ranges,
    RiskClass,
    Scheme,
    Verdicts,
)

#: The steps of built-in parts' methods that a subclass may replace.
_STEPS = ("draw", "pool_loads", "read_contents", "calls_from", "_infer")


def is_built_in(code: object) -> bool:
    """Whether a class or function is gridpool's own, and not a user's."""
    return getattr(code, "__module__", "").startswith("gridpool.")


class Role(NamedTuple):
    """A sort of part, such as the assay, with the method that every such part must have.

    It reads the abilities that such a part declares.
    """

    base: type
    method: str
    arguments: tuple[str, ...]
    #: The abilities that describe the method. A subclass that overrides the method does not
    #: inherit them, as they would be stale.
    describing_it: tuple[str, ...]

    def has_outgrown(self, part: object, name: str) -> bool:
        """Whether the part's method was written after the ability was declared."""
        return self._is_stale(name, self._owners(part))

    def _is_stale(self, name: str, owners: list[Mapping[str, Any]]) -> bool:
        for owner in owners:
            if name in owner:
                return False
            if self.method in owner:
                return True
        return False

    def declared(self, part: object, name: str) -> Any:
        return self.all_declared(part, [name])[name]

    def all_declared(self, part: Any, names: Sequence[str]) -> dict[str, Any]:
        owners = self._owners(part)
        written = set().union(*owners)
        found = {}
        for name in names:
            default = getattr(self.base, name)
            found[name] = MethodType(default, part) if isfunction(default) else default
            if name in self.describing_it and self._is_stale(name, owners):
                continue
            if name in written:
                found[name] = getattr(part, name)
            elif "__getattr__" in written:  # a wrapper may pass the question on
                with suppress(AttributeError):
                    found[name] = part.__getattr__(name)
        return found

    def errors_are_local(self, part: object) -> bool:
        """That is so of gridpool's own methods, also where a user's class inherits them.

        Such a class may still decide what the method does, as with the `draw` of a redrawn design.
        """
        methods = (getattr(part, name, None) for name in (self.method, *_STEPS))
        is_ours = all(is_built_in(one) for one in methods if callable(one))
        is_stale = self.has_outgrown(part, "errors_are_local")
        return is_ours or (not is_stale and bool(self.declared(part, "errors_are_local")))

    def _owners(self, part: object) -> list[Mapping[str, Any]]:
        classes = [vars(owner) for owner in type(part).__mro__ if owner is not self.base]
        return [getattr(part, "__dict__", {}), *classes]


SCHEME = Role(Scheme, "run", ("bench",), ("ordinal", "ideal_efficiency"))
POPULATION = Role(
    Population, "draw", ("rng", "shape", "p"), ("items_are_independent", "batches_are_alike")
)
LOADS = Role(LoadModel, "draw", ("rng", "size"), ("cdf", "atomless", "uniform_levels"))
ASSAY = Role(Assay, "read", ("loads", "rng"), ("ordinal", "reads_largest", "read_contents"))
DECODER = Role(
    Decoder,
    "decode",
    ("readings",),
    ("ordinal", "verdicts", "waits_for_ties", "needs_only_suspects"),
)

#: By the study's key.
ROLES = {
    "schemes": SCHEME,
    "population": POPULATION,
    "loads": LOADS,
    "assay": ASSAY,
    "decoders": DECODER,
}


def _if_callable(value: Any) -> Any:
    """A user's class may have an attribute of the same name for a purpose of its own."""
    return value if callable(value) else None


def levels_of(model: LoadModel) -> float | None:
    levels = LOADS.declared(model, "levels")
    return float(levels) if isinstance(levels, Real) else None


def ranges_of(maker: object) -> Ranges:
    """Those of a scheme's or decoder's class, since a search needs them before it builds one."""
    ranges = getattr(maker, "ranges", None)
    return ranges if isinstance(ranges, Mapping) else {}


class PopulationAbilities(NamedTuple):
    """What a population declares about itself. `parts.Population` explains each field."""

    items_are_independent: bool
    risk_classes: Sequence[RiskClass]
    share_positive: Callable[[int, float], float]
    batches_are_alike: bool

    @property
    def has_one_kind_of_batch(self) -> bool:
        return self.items_are_independent or self.batches_are_alike

    @classmethod
    def of(cls, population: Population) -> Self:
        return cls(**POPULATION.all_declared(population, cls._fields))


class LoadAbilities(NamedTuple):
    """What a load model declares about itself. `parts.LoadModel` explains each field."""

    ct_scale: bool
    levels: float | None
    cdf: Callable[[Array], Array] | None
    atomless: bool
    uniform_levels: float | None

    @classmethod
    def of(cls, model: LoadModel) -> Self:
        found = cls(**LOADS.all_declared(model, cls._fields))
        return found._replace(levels=levels_of(model), cdf=_if_callable(found.cdf))


class AssayAbilities(NamedTuple):
    """What an assay declares about itself. `parts.Assay` explains each field."""

    ct_scale: bool
    ordinal: bool
    reads_largest: bool
    likelihood: Callable[[Array, Array, Array], Array] | None
    hides_up_to: Callable[[Array | int], Array] | None
    load_bins: Callable[[], ArrayLike] | None
    dropout: float
    dilution_shift: Callable[[Array], Array] | None
    read_contents: Callable[[PoolContents, Generator], Array] | None

    @classmethod
    def of(cls, assay: Assay) -> Self:
        found = cls(**ASSAY.all_declared(assay, cls._fields))
        return found._replace(likelihood=_if_callable(found.likelihood))


class DecoderAbilities(NamedTuple):
    """What a decoder declares about itself. `parts.Decoder` explains each field."""

    ordinal: bool
    verdicts: Verdicts | None
    waits_for_ties: bool
    gives_probability: bool
    asks_for_retests: bool
    caveat_under: Callable[[Assay], str]
    needs_only_suspects: Callable[[Assay], bool]

    @classmethod
    def of(cls, decoder: Decoder) -> Self:
        found = cls(**DECODER.all_declared(decoder, cls._fields))
        return found if isinstance(found.verdicts, Verdicts) else found._replace(verdicts=None)


class SchemeAbilities(NamedTuple):
    """What a scheme declares about itself. `parts.Scheme` explains each field."""

    needs_decoder: bool
    ordinal: bool
    ideal_efficiency: Callable[[float], float] | None
    tunable: Mapping[str, int]
    suits: Callable[[Decoder], bool]
    extends: Callable[[Scheme], bool]

    @classmethod
    def of(cls, scheme: Scheme) -> Self:
        found = cls(**SCHEME.all_declared(scheme, cls._fields))
        return found._replace(ideal_efficiency=_if_callable(found.ideal_efficiency))

    def is_tried_with(self, decoder: Decoder) -> bool:
        return self.needs_decoder and self.suits(decoder)
