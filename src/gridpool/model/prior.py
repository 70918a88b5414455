"""What schemes and decoders know before any pool is read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridpool.model.abilities import ASSAY, LOADS
from gridpool.model.arrays import Array
from gridpool.model.assays import Ideal
from gridpool.model.loads import Empirical, as_loads
from gridpool.model.parts import Assay, LoadModel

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

    def in_round(self, number: int) -> "Prior":
        """With the assay of that round. The first is 1."""
        return self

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
