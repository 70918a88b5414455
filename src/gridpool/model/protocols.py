"""What a load model, an assay and a decoder must do.

Loads and readings share one scale: 0 is negative, and larger is stronger. Arrays hold replicates
on their last axis. docs/own-models.md lists the optional attributes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from gridpool.model.arrays import Array

if TYPE_CHECKING:
    from numpy.random import Generator

    from gridpool.model.readings import Readings


class Calls(NamedTuple):
    """A decoder's answer, as (items, replicates) arrays."""

    positive: Array
    #: Items to test singly in a second stage, which then decides their call.
    inconclusive: Array | None = None
    probability: Array | None = None
    #: The item's estimated load, should it be positive.
    load: Array | None = None


class LoadModel(Protocol):
    def draw(self, rng: Generator, size: int) -> Array:
        """The loads of `size` positive items, all above 0.

        Integers count in steps of 1 / `self.levels`, if the model has that attribute.
        """


class Assay(Protocol):
    def read(self, loads: Array, rng: Generator) -> Array:
        """(pools, replicates) readings, from (members, pools, replicates) loads."""


class Decoder(Protocol):
    def decode(self, readings: Readings) -> Calls | Array:
        """The calls, or only the boolean array of positives."""


def offered(part: object, name: str, method: str) -> Any:
    """The part's attribute `name`, which describes its `method`; None if it has none.

    A subclass that overrides the method does not inherit the description, which would be stale.
    """
    for owner in type(part).__mro__:
        if name in vars(owner):
            return getattr(part, name)
        if method in vars(owner):
            break
    return None
