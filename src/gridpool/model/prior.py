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
        later_assays: Each round from which another assay reads, in order, with that assay.
    """

    p: float
    loads: LoadModel
    assay: Assay = Ideal()  # noqa: RUF009 (frozen)
    later_assays: tuple[tuple[int, Assay], ...] = ()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Without what it has worked out.
        return type(self), (self.p, self.loads, self.assay, self.later_assays)

    def at(self, p: float) -> "Prior":
        """At another prevalence. What is known of the loads and the assay is worked out once."""
        other = Prior(p, self.loads, self.assay, self.later_assays)
        vars(other).update(load_abilities=self.load_abilities, assay_abilities=self.assay_abilities)
        vars(other)["_derived"] = vars(self).setdefault("_derived", {})
        vars(other)["_later"] = {first: prior.at(p) for first, prior in self._later.items()}
        return other

    def in_round(self, number: int) -> "Prior":
        """With the assay of that round. The first is 1."""
        begun = [prior for first, prior in self._later.items() if first <= number]
        return begun[-1] if begun else self

    @property
    def of_each_assay(self) -> list["Prior"]:
        """This one, and that of each later assay."""
        return [self, *self._later.values()]

    @property
    def is_ordinal(self) -> bool:
        """Whether only the order of the loads matters to the assay of every round."""
        return all(one.assay_abilities.ordinal for one in self.of_each_assay)

    @property
    def largest_pool(self) -> float:
        """Any larger one is ruled out, since the assay is not known to read it."""
        return min(one.assay_abilities.largest_known_pool for one in self.of_each_assay)

    @cached_property
    def _later(self) -> dict[int, "Prior"]:
        return {first: Prior(self.p, self.loads, assay) for first, assay in self.later_assays}

    @property
    def has_accuracy(self) -> bool:
        """Whether `accuracy` says all about which pools read positive, in every round."""
        return all(one._accuracy for one in self.of_each_assay)

    def accuracy(self, number: int, sizes: Any) -> tuple[Any, float]:
        """The sensitivity and specificity of pools of these sizes in that round."""
        accuracy = self.in_round(number)._accuracy
        assert accuracy
        return accuracy(sizes)

    @property
    def makes_no_error(self) -> bool:
        """Whether just those pools that hold a positive read positive, in every round."""
        if not self.has_accuracy:
            return False
        for one in self.of_each_assay:
            largest = one.assay_abilities.largest_known_pool
            sizes = np.arange(1, 1 + (largest if largest < np.inf else 1))
            if any(np.min(rate) < 1 for rate in one.accuracy(1, sizes)):
                return False
        return True

    @cached_property
    def _accuracy(self) -> Callable[[Any], tuple[Any, float]] | None:
        assay = self.assay_abilities
        if assay.reads_largest and not assay.hides_up_to:
            return lambda _: (1.0, 1.0)
        return assay.binary_accuracy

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
