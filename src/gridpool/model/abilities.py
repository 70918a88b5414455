"""The abilities of a part: what it declares about itself, with a default for what it does not.

`parts` explains each ability and gives its default. A part may be any object that has its role's
method, so nothing else in gridpool asks a part for its abilities.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeVar

from gridpool.model.parts import Assay, Decoder, LoadModel, Population, Ranges, Scheme, Verdicts

#: The steps of built-in parts' methods that a subclass may replace.
_STEPS = ("draw", "pool_loads", "read_contents", "calls_from", "_infer")
#: A user's class may have an attribute of such a name, and another type, for a purpose of its own.
_TYPES: dict[str, Any] = {
    "levels": Real,
    "verdicts": Verdicts,
    **dict.fromkeys(["cdf", "likelihood", "ideal_efficiency"], Callable),
}
#: These follow from the abilities, or take a design long to count.
_NOT_ASKED = ("has_one_kind_of_batch", "n", "L")

Base = TypeVar("Base")


def is_built_in(code: object) -> bool:
    """Whether a class or function is gridpool's own, and not a user's."""
    return getattr(code, "__module__", "").startswith("gridpool.")


class Role(NamedTuple, Generic[Base]):
    """A sort of part, such as the assay, with the method that every such part must have.

    It reads the abilities that such a part declares.
    """

    base: type[Base]
    method: str
    arguments: tuple[str, ...]
    #: The abilities that describe the method. A subclass that overrides the method does not
    #: inherit them, as they would be stale.
    describing_it: tuple[str, ...]

    def of(self, part: object) -> Base:
        """All the part's abilities, as the attributes of a plain instance of the base."""
        found = self.base()
        for name in vars(self.base):
            if not (name.startswith("_") or name == self.method or name in _NOT_ASKED):
                setattr(found, name, self.declared(part, name))
        return found

    def declared(self, part: object, name: str) -> Any:
        """One ability of the part, or else its default."""
        default = getattr(self.base(), name)
        if name in self.describing_it and self.has_outgrown(part, name):
            return default
        value = getattr(part, name, default)
        return value if isinstance(value, _TYPES.get(name, object)) else default

    def has_outgrown(self, part: object, name: str) -> bool:
        """Whether the part's method was written after the ability was declared."""
        classes = [vars(owner) for owner in type(part).__mro__ if owner is not self.base]
        for written in [getattr(part, "__dict__", {}), *classes]:
            if name in written or self.method in written:
                return name not in written
        return False

    def errors_are_local(self, part: object) -> bool:
        """That is so of gridpool's own methods, also where a user's class inherits them.

        Such a class may still decide what the method does, as with the `draw` of a redrawn design.
        """
        methods = (getattr(part, name, None) for name in (self.method, *_STEPS))
        is_ours = all(is_built_in(one) for one in methods if callable(one))
        is_stale = self.has_outgrown(part, "errors_are_local")
        return is_ours or (not is_stale and bool(self.declared(part, "errors_are_local")))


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
ROLES: dict[str, Role[Any]] = {
    "schemes": SCHEME,
    "population": POPULATION,
    "loads": LOADS,
    "assay": ASSAY,
    "decoders": DECODER,
}


def ranges_of(maker: object) -> Ranges:
    """Those of a scheme's or decoder's class, since a search needs them before it builds one."""
    ranges = getattr(maker, "ranges", None)
    return ranges if isinstance(ranges, Mapping) else {}
