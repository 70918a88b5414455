"""Populations: who is positive, and what is known of each item beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import SFC64, Generator

from gridpool.errors import InputError, require
from gridpool.model.abilities import POPULATION
from gridpool.model.arrays import Array, count_by_replicate, marked
from gridpool.model.parts import People, Population, RiskClass

_MOST_CLASSES = 100
#: (items, replicates)
Shape = tuple[int, int]


@dataclass(frozen=True)
class Independent(Population):
    """The paper's population. It makes samples positive independently, with probability p."""

    items_are_independent = True

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        return People(positions(rng, math.prod(shape), p))


@dataclass(frozen=True)
class Fixed(Population):
    """A population with a fixed number of positives.

    It has p × the batch size positives in every batch, rounded and placed at random.
    """

    batches_are_alike = True

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> Array:
        items, replicates = shape
        positives = round(p * items)
        # The smaller group is drawn with replacement, and what that repeats is drawn again.
        wanted, chosen = min(positives, items - positives), np.zeros(shape, bool)
        while (lacking := wanted - count_by_replicate(chosen)).any():
            replicate = np.arange(replicates).repeat(lacking)
            chosen[rng.integers(items, size=replicate.size), replicate] = True
        return chosen if wanted == positives else ~chosen

    def share_positive(self, items: int, p: float) -> float:
        return round(p * items) / items


class _KnownRisks(Population):
    """The base of populations whose items have chances of their own. They write `draw_places`."""

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        assert self.draw_places
        people = self.draw_places(rng, shape, p, True)
        return people._replace(positive=marked(shape, people.positive))


class Risk(_KnownRisks):
    """A population of risk classes.

    It puts each sample in a risk class that is known before testing, and makes it positive
    independently, with the classes' risks scaled to an overall prevalence of p.

    Args:
        classes: The list of each class's share and relative risk.

    >>> [round(0.05 * one.relative_risk, 3) for one in Risk([[0.9, 1], [0.1, 16]]).risk_classes]
    [0.02, 0.32]
    """

    items_are_independent = True

    def __init__(self, classes: Sequence[Sequence[float]] = ((0.9, 1), (0.1, 16))) -> None:
        form = "classes must be rows of [share, relative risk], such as [[0.9, 1], [0.1, 16]]"
        try:
            shares, risks = np.array(classes, float).reshape(len(classes), 2).T
        except (TypeError, ValueError):
            raise InputError(f"{form}.") from None
        positive = np.all((shares > 0) & (risks > 0) & np.isfinite(risks))
        require(positive and 0 < shares.size <= _MOST_CLASSES, f"{form}, all above 0.")
        require(abs(shares.sum() - 1) < 1e-6, "the shares in classes must add up to 1.")
        relative = risks / (shares * risks).sum()
        self.risk_classes = list(map(RiskClass, shares.tolist(), relative.tolist()))

    def draw_places(self, rng: Generator, shape: Shape, p: float, with_chances: bool) -> People:
        shares, relative = np.array(self.risk_classes).T
        require(
            p * relative.max() < 1,
            f"population: at p = {p:g} the riskiest class would have a prevalence of "
            f"{p * relative.max():.3g}. Lower p, or that class's relative risk.",
        )
        # Only what is rare is drawn: the items outside the largest class, and those that would be
        # positive at the highest risk.
        risk_class = np.full(shape, shares.argmax(), np.uint8)
        if (others := np.delete(np.arange(shares.size), shares.argmax())).size:
            rest = shares[others].sum()
            places = positions(rng, risk_class.size, rest)
            risk_class.ravel()[places] = rng.choice(others, places.size, p=shares[others] / rest)
        exposed = positions(rng, risk_class.size, p * relative.max())
        luck = rng.uniform(0, relative.max(), exposed.size)
        positive = exposed[luck < relative.take(risk_class.take(exposed))]
        return People(
            positive, (p * relative).take(risk_class) if with_chances else None, risk_class
        )


@dataclass(frozen=True)
class Beta(_KnownRisks):
    """A population in which each sample has a risk of its own.

    It draws each sample's probability of being positive from the beta distribution with the
    parameters α and α (1 − p) / p, whose mean is p. That probability is known before testing.

    Args:
        alpha: The shape α. The smaller it is, the more the risks differ.
        sorted: The sorting of each batch by risk. The lowest comes first.
    """

    alpha: float = 0.5
    sorted: bool = False

    batches_are_alike = True

    def __post_init__(self) -> None:
        require(0.01 <= self.alpha <= 10_000, "alpha must be from 0.01 to 10,000.")

    @property
    def items_are_independent(self) -> bool:  # type: ignore[override]
        return not self.sorted

    def draw_places(self, rng: Generator, shape: Shape, p: float, with_chances: bool) -> People:
        # The positives come first, and the risks given those: a positive's has the parameters
        # (a + 1, b), and a negative's (a, b + 1). Most schemes then take no work for the negatives.
        a, b = self.alpha, self.alpha * (1 - p) / p
        for_chances = Generator(SFC64(rng.integers(2**63)))
        if self.sorted:
            return _in_order_of_risk(rng, for_chances if with_chances else None, shape, p, a, b)
        places = positions(rng, math.prod(shape), p)
        if not with_chances:
            return People(places)
        chances = for_chances.beta(a, b + 1, shape)
        chances.ravel()[places] = for_chances.beta(a + 1, b, places.size)
        return People(places, chances)

    def highest_prevalence(self, share: float, p: float) -> float:
        from scipy.special import betaincc, betainccinv

        a, b = self.alpha, self.alpha * (1 - p) / p
        if not self.sorted:
            return p
        return min(1.0, p * float(betaincc(a + 1, b, betainccinv(a, b, min(share, 1)))) / share)


def _in_order_of_risk(
    rng: Generator, for_chances: Generator | None, shape: Shape, p: float, a: float, b: float
) -> People:
    """A risk's level is the share of negatives below it, so the negatives' levels are uniform."""
    from scipy.special import betainc

    items, replicates = shape
    positives = rng.binomial(items, p, replicates)
    is_there = np.arange(positives.max()) < positives[:, None]
    levels = np.ones(is_there.shape)
    levels[is_there] = betainc(a, b + 1, rng.beta(a + 1, b, positives.sum()))
    levels.sort(axis=1)
    gaps = np.diff(levels, prepend=0, append=1)
    negatives = rng.multinomial(items - positives, gaps)
    item = negatives.cumsum(axis=1)[:, :-1] + np.arange(positives.max())
    places = np.sort((item * replicates + np.arange(replicates)[:, None])[is_there])
    if not for_chances:
        return People(places)

    # Each gap's negatives lie uniformly within it, and its positive at its end.
    counts = (negatives + np.pad(is_there, [(0, 0), (0, 1)])).ravel()
    within = for_chances.random((replicates, items))
    within[np.nonzero(is_there)[0], item[is_there]] = 1
    within *= gaps.repeat(counts).reshape(within.shape)
    within += np.pad(levels, [(0, 0), (1, 0)]).repeat(counts).reshape(within.shape)
    within.sort(axis=1)
    return People(places, np.ascontiguousarray(np.interp(within, *_quantiles(a, b + 1)).T))


@lru_cache(16)
def _quantiles(a: float, b: float) -> tuple[Array, Array]:
    """Levels and quantiles of a beta distribution, close enough for lines to join them."""
    from scipy.special import betaincinv, expit

    levels = expit(np.linspace(-16, 30, 4000))
    return levels, betaincinv(a, b, levels)


class OneClass(_KnownRisks):
    """A population of the items of one risk class, in a batch of their own."""

    def __init__(self, whole: Population, risk_class: int) -> None:
        self.risk_classes = POPULATION.of(whole).risk_classes
        self.risk_class = risk_class

    def draw_places(self, rng: Generator, shape: Shape, p: float, with_chances: bool) -> People:
        chance = p * self.risk_classes[self.risk_class].relative_risk
        require(chance < 1, f"population: at p = {p:g} a class is all positive. Lower p.")
        places = positions(rng, math.prod(shape), chance)
        risk_class = np.full(shape, self.risk_class, np.min_scalar_type(self.risk_class))
        return People(places, np.full(shape, chance) if with_chances else None, risk_class)


def positions(rng: Generator, items: int, p: float) -> Array:
    """Which of `items` are positive, in order. Only the positives are drawn, by geometric gaps."""
    scale = -1 / np.log1p(-p)
    found, last = [], -1
    while last < items - 1:
        expected = (items - 1 - last) * p
        gaps = rng.standard_exponential(int(expected + 4 * expected**0.5) + 4)
        gaps *= scale
        steps = gaps.astype(np.int64)
        steps += 1
        steps[0] += last
        found.append(np.cumsum(steps, out=steps))
        last = int(steps[-1])
    where = found[0] if len(found) == 1 else np.concatenate(found)
    return where[: where.searchsorted(items)]
