"""What a design must achieve. This module alone says whether rates and sizes meet the limits.

To add a limit on the errors, add a `RateLimit` to `RATE_LIMITS`. It becomes a key under `limits`,
and holds in selection, certification and the search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array


class ErrorRates(NamedTuple):
    """The rates that limits are judged by. Each field is a number, or has one for each cell."""

    fn: Any
    fp: Any
    #: The share of the items that are positive on average.
    prevalence: Any


class RateLimit(NamedTuple):
    """A kind of limit on a design's errors."""

    #: In a study file.
    key: str
    #: What the summary calls it.
    name: str
    #: The share of something that is wrong. It must not fall as either error rate rises.
    wrong: Callable[[ErrorRates], Array]
    #: What a design that meets it does. The value goes in the braces.
    wording: str


RATE_LIMITS = [
    RateLimit("epsilon", "ε", lambda rates: rates.fn, "miss under {} of positives"),
    RateLimit("eta", "η", lambda rates: rates.fp, "flag under {} of negatives"),
]


@dataclass(frozen=True)
class Limits:
    """One value of each limit that a study sets."""

    epsilon: float
    eta: float

    @property
    def values(self) -> dict[str, float]:
        """By their keys."""
        return {"epsilon": self.epsilon, "eta": self.eta}

    def with_pair(self, epsilon: float, eta: float) -> "Limits":
        return replace(self, epsilon=epsilon, eta=eta)

    def shares(self, rates: ErrorRates) -> dict[str, Array]:
        """The share of each limit that the rates take up. A limit is met if that is below 1."""
        values = self.values
        return {one.key: one.wrong(rates) / values[one.key] for one in RATE_LIMITS}

    def share(self, rates: ErrorRates) -> Array:
        """That of the limit which is nearest, or furthest exceeded. NaN if a rate is unknown."""
        return reduce(np.maximum, self.shares(rates).values())

    def are_met_by(self, rates: ErrorRates) -> Array:
        return self.share(rates) < 1

    def relaxed(self, key: str, factor: float) -> float:
        """The value of a limit that allows so many times as much. NaN if that is no limit."""
        allowed = self.values[key] * factor
        return allowed if allowed < 1 else math.nan
