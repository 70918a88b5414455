"""Populations: who is positive, and what is known of each item beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from gridpool.errors import InputError, require
from gridpool.model.abilities import POPULATION
from gridpool.model.arrays import Array, count_by_replicate
from gridpool.model.parts import People, Population, RiskClass

_MOST_CLASSES = 100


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


class Risk(Population):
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

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        shares, relative = np.array(self.risk_classes).T
        require(
            p * relative.max() < 1,
            f"population: at p = {p:g} the riskiest class would have a prevalence of "
            f"{p * relative.max():.3g}. Lower p, or that class's relative risk.",
        )
        risk_class = shares.cumsum()[:-1].searchsorted(rng.random(shape), "right")
        chances = (p * relative)[risk_class]
        return People(rng.random(shape) < chances, chances, risk_class)


class OneClass(Population):
    """A population of the items of one risk class, in a batch of their own."""

    def __init__(self, whole: Population, risk_class: int) -> None:
        self.risk_classes = POPULATION.of(whole).risk_classes
        self.risk_class = risk_class

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        chance = p * self.risk_classes[self.risk_class].relative_risk
        require(chance < 1, f"population: at p = {p:g} a class is all positive. Lower p.")
        places = positions(rng, math.prod(shape), chance)
        return People(places, np.full(shape, chance), np.full(shape, self.risk_class))


def positions(rng: Generator, items: int, p: float) -> Array:
    """Which of `items` are positive, in order. Only the positives are drawn, by geometric gaps."""
    scale = 1 / np.log1p(-p)
    found, last = [], -1
    while last < items - 1:
        expected = (items - 1 - last) * p
        gaps = rng.random(int(expected + 4 * expected**0.5) + 4)
        np.log(np.subtract(1, gaps, out=gaps), out=gaps)
        gaps *= scale
        steps = gaps.astype(np.int64)
        steps += 1
        steps[0] += last
        found.append(np.cumsum(steps, out=steps))
        last = int(steps[-1])
    where = found[0] if len(found) == 1 else np.concatenate(found)
    return where[: where.searchsorted(items)]
