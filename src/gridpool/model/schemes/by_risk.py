"""Pooling by risk, from the paper's Section 8: each risk class is pooled in its own way."""

import math

import numpy as np
from numpy.random import Generator

from gridpool.errors import require
from gridpool.model.abilities import POPULATION
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.parts import People, Population
from gridpool.model.populations import positions


class ByRisk(Rectangle):
    """The scheme of the paper's Section 8 that pools by risk.

    It handles each risk class separately, by single tests or as the scheme `rectangle` does, with
    its own n and L. The limits apply to all classes together.

    An instance is one class's rectangle. Classes share no pool, so each is simulated apart, and
    `study.by_risk` adds up their combinations.

    Args:
        n: The pool size n.
        L: The number L of pools per sample.
        items: The batch size. Each class gets its share.
    """

    for_each_class = True
    ranges = {"n": (3, 1000), "L": (2, 16)}

    def __init__(self, n: int, L: int, items: int = 10_000) -> None:
        super().__init__(n, L, items)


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
