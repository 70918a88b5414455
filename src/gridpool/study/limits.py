"""The limits that a design must meet, on its error rates and sizes, and the prices that it pays.

This module alone says whether the limits are met.

To add a limit, add an entry to `RATE_LIMITS` or `SIZE_LIMITS`. It becomes a key under `limits`,
holds in selection, certification and the search, and is stated in the summary.

A design is simulated on the patients of the sample, but its limits must hold for all patients.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.abilities import ASSAY
from gridpool.model.arrays import Array
from gridpool.model.loads import CtValues
from gridpool.study.rows import Model

#: The error rates that are tried, to find the largest that the limits allow.
_RATES_TRIED = np.geomspace(1e-100, 1, 40_001)[:-1]


class Costs(NamedTuple):
    """The prices of a test, of putting a sample into a pool, and of a sample's wait for a round."""

    test: float = 1.0
    transfer: float = 0.0
    round: float = 0.0

    def of(self, efficiency: Any, transfers: Any, mean_rounds: Any) -> Any:
        """The cost for each item, from numbers or arrays. What is free need not be known.

        >>> Costs(test=20, transfer=0.5).of(0.25, 3, math.nan)
        6.5
        """
        amounts = efficiency, transfers, mean_rounds
        return sum(price * amount for price, amount in zip(self, amounts, strict=True) if price)

    @property
    def of_a_retest(self) -> float:
        """A single test in the round after a sample's last."""
        return sum(self)

    @property
    def counts_only_tests(self) -> bool:
        """Whether the cheapest design is the one with the fewest tests."""
        return not (self.transfer or self.round)


class ErrorRates(NamedTuple):
    """The false negative and false positive rates, with the prevalence, as limits judge them.

    Each field is a number, or has one for each cell.
    """

    fn: Any
    fp: Any
    #: The share of the items that are positive on average.
    prevalence: Any


class RateLimit(NamedTuple):
    """The definition of one kind of limit on a design's errors, such as ε or the PPV."""

    #: In a study file.
    key: str
    #: What the summary calls it.
    name: str
    #: The share of something that is wrong. It must not fall as either error rate rises.
    wrong: Callable[[ErrorRates], Array]
    #: What designs that meet it do. The value goes in the braces.
    wording: str
    #: What one design does, given its own value.
    finding: str
    #: Whether the study gives the least share that is right, in place of the most that is wrong.
    is_a_least: bool = False


class SizeLimit(NamedTuple):
    """The definition of one kind of limit on a design's sizes, such as that of its pools."""

    key: str
    #: The column of rates.csv, and the field of `Demands`, that may be at most its value.
    column: str
    #: What follows "at most". The value goes in the braces.
    wording: str


def wrong_among(wrong: Array, right: Array) -> Array:
    """The share of one sort of call that is wrong. It is 0 if no such call is made."""
    calls = wrong + np.maximum(right, 0)
    return wrong / np.where(calls == 0, 1, calls)


def _false_among_positive_calls(rates: ErrorRates) -> Array:
    fn, fp, p = rates
    return wrong_among((1 - p) * np.minimum(fp, 1), p * (1 - fn))


RATE_LIMITS = [
    RateLimit(
        key="epsilon",
        name="ε",
        wrong=lambda rates: rates.fn,
        wording="miss under ε = {} of positives",
        finding="misses {} of positives",
    ),
    RateLimit(
        key="eta",
        name="η",
        wrong=lambda rates: rates.fp,
        wording="flag under η = {} of negatives",
        finding="flags {} of negatives",
    ),
    RateLimit(
        key="ppv",
        name="the PPV",
        wrong=_false_among_positive_calls,
        wording="have a PPV of at least {}",
        finding="has a PPV of {}",
        is_a_least=True,
    ),
]
SIZE_LIMITS = [
    SizeLimit("max_items", "batch_items", "{} sample(s) in a batch"),
    SizeLimit("max_pools", "batch_pools", "{} pool(s) in the first round"),
    SizeLimit("max_pool_size", "largest_pool", "{} sample(s) in a pool"),
    SizeLimit("max_splits", "most_splits", "{} pool(s) for a sample in any round"),
    SizeLimit("max_rounds", "rounds", "{} round(s)"),
]


@dataclass(frozen=True)
class Limits:
    """What a design must achieve: one value of each limit that a study sets.

    Its methods give shares: how much of a limit is taken up. A limit is met if that is below 1.
    """

    epsilon: float
    eta: float
    #: The key and the value of each other limit.
    further: tuple[tuple[str, float], ...] = ()

    @cached_property
    def values(self) -> dict[str, float]:
        """By their keys."""
        return {"epsilon": self.epsilon, "eta": self.eta, **dict(self.further)}

    @property
    def on_rates(self) -> list[RateLimit]:
        return [kind for kind in RATE_LIMITS if kind.key in self.values]

    @property
    def on_sizes(self) -> list[SizeLimit]:
        return [kind for kind in SIZE_LIMITS if kind.key in self.values]

    def with_pair(self, epsilon: float, eta: float) -> "Limits":
        return replace(self, epsilon=epsilon, eta=eta)

    def allowed(self, kind: RateLimit) -> float:
        """The share that may be wrong."""
        return 1 - self.values[kind.key] if kind.is_a_least else self.values[kind.key]

    def shares(self, rates: ErrorRates) -> dict[str, Array]:
        """Of each limit on the errors, by its key."""
        return {kind.key: kind.wrong(rates) / self.allowed(kind) for kind in self.on_rates}

    def share(self, rates: ErrorRates) -> Array:
        """Of the limit that is nearest, or furthest exceeded. NaN if a rate is unknown."""
        return reduce(np.maximum, self.shares(rates).values())

    def are_met_by(self, rates: ErrorRates) -> Array:
        return self.share(rates) < 1

    def size_shares(self, sizes: Mapping[str, Any] | Any) -> dict[str, Array]:
        """Of each limit on a size. A size may equal its limit, so half is taken off."""
        return {
            kind.key: (np.asarray(sizes[kind.column], float) - 0.5) / self.values[kind.key]
            for kind in self.on_sizes
        }

    def leave_room_for(self, sizes: Mapping[str, Any]) -> bool:
        return all(share < 1 for share in self.size_shares(sizes).values())

    def relaxed(self, key: str, share: float) -> float:
        """The value of a limit that just allows this share of it. NaN if that is no limit."""
        kind = next((kind for kind in self.on_rates if kind.key == key), None)
        if kind is None:
            return round(self.values[key] * share + 0.5)
        allowed = self.allowed(kind) * share
        if allowed >= 1:
            return math.nan
        return 1 - allowed if kind.is_a_least else allowed

    def fewest_errors(self, prevalence: float) -> float:
        """The misses or false calls per item of a design at the limits, whichever are fewer."""

        def largest(rates: ErrorRates) -> float:
            return float(_RATES_TRIED[self.are_met_by(rates)].max(initial=_RATES_TRIED[0]))

        fn = largest(ErrorRates(_RATES_TRIED, 0.0, prevalence))
        fp = largest(ErrorRates(fn / 2, _RATES_TRIED, prevalence))
        return min(fn * prevalence, fp * (1 - prevalence))

    def imply(self, other: "Limits") -> bool:
        """Whether a design that meets these limits also meets the others."""
        is_stricter = self.epsilon <= other.epsilon and self.eta <= other.eta
        return is_stricter and self.further == other.further


#: That of the one-sided limit for the share of all patients who are missed.
CONFIDENCE = 0.99
#: The ε of a sample that is too small for the study's own. No design can be shown to meet it.
_OUT_OF_REACH = 1e-12
_BISECTIONS = 50


def measured_values(model: Model) -> int:
    """The number of measured Ct values that the model's misses depend on, or else 0."""
    if not isinstance(loads := model.parts.loads.build(), CtValues):
        return 0
    assays = (ASSAY.of(part.build()) for part in model.parts.assay.of_each_round)
    sees_every_load = all(one.reads_largest and not one.hides_up_to for one in assays)
    return 0 if sees_every_load else loads.values.size


def most_missed(values: int, missed: float) -> float:
    """The most that a design may miss of all patients, if it misses this share of so many.

    It is Clopper and Pearson's upper limit, for a count of `missed` × `values` out of `values`.

    >>> round(most_missed(30, 0), 3)
    0.142
    """
    from scipy.special import betaincinv

    count = min(missed, 1) * values
    return float(betaincinv(count + 1, values - count, CONFIDENCE)) if count < values else 1.0


def values_needed(epsilon: float) -> int:
    """The fewest values that can show a design to meet ε, which must then miss none of them.

    >>> values_needed(0.04)
    113
    """
    return math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-epsilon))


def among_the_measured(limits: Limits, values: int) -> Limits:
    """What a design must achieve on so many measured values, to meet the limits for all patients.

    >>> round(among_the_measured(Limits(0.1, 0.01), 400).epsilon, 3)
    0.065
    """
    if not values:
        return limits
    allowed, too_many = 0.0, limits.epsilon
    for _ in range(_BISECTIONS):
        middle = (allowed + too_many) / 2
        if most_missed(values, middle) < limits.epsilon:
            allowed = middle
        else:
            too_many = middle
    return replace(limits, epsilon=max(allowed, _OUT_OF_REACH))
