"""All that a decoder may know: the design, the readings and the priors, never the true loads."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridpool.model.arrays import Array, aligned, read_only
from gridpool.model.assays import Ideal
from gridpool.model.designs.design import Design
from gridpool.model.loads import Empirical, as_loads
from gridpool.model.protocols import Assay, LoadModel, offered

T = TypeVar("T")


@dataclass(frozen=True)
class Prior:
    """What is known before any pool is read."""

    p: float
    loads: LoadModel
    assay: Assay = Ideal()  # noqa: RUF009 (frozen)

    @cached_property
    def cdf(self) -> Callable[[Array], Array]:
        """P(load ≤ x) for a positive: the model's own, or else that of a fixed sample from it."""
        if own := offered(self.loads, "cdf", "draw"):
            return own
        sample = np.asarray(self.loads.draw(np.random.default_rng(0), 200_000))
        return Empirical(as_loads(sample, self.loads)).cdf


class Readings:
    """The (pools, replicates) `values` read on a `design`, and work that decoders share."""

    def __init__(self, design: Design, values: Array, prior: Prior | None = None) -> None:
        self.prior = prior
        self._folded = 0
        self.extend(design, values)

    def extend(self, design: Design, values: Array) -> None:
        """Move on to a design with further directions, keeping the work on the earlier ones."""
        self.design = design
        self.values = read_only(values)
        self._shared: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, run once for all decoders that ask with the same key."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def two_weakest(self) -> tuple[Array, Array]:
        """Each item's smallest and second smallest reading, as (items, replicates) arrays.

        On integer ranks the second is never below 1, so that two negative pools are not a tie.
        """
        design, values = self.design, self.values
        ranked = values.dtype.kind == "u"
        if self._folded == 0:
            shape = (design.n_items, values.shape[1])
            self._state = first, second, _, one = [aligned(shape, values.dtype) for _ in range(4)]
            first[:] = design.spread(values, 0)
            second.fill(np.iinfo(values.dtype).max if ranked else np.inf)
            one.fill(1)  # NumPy's maximum is several times slower against a scalar
            self._weakest = read_only(first), read_only(second)
            self._folded = 1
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
