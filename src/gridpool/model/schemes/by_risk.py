"""Pooling by risk, from the paper's Section 8: each risk class is pooled in its own way."""

import math

import numpy as np
from numpy.random import Generator

from gridpool.errors import require
from gridpool.model.abilities import PopulationAbilities
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.parts import People, Population
from gridpool.model.populations import positions


class ByRisk(Rectangle):
    """The scheme that gives each risk class a rectangle of its own, or tests it singly.

    An instance is one class's rectangle. Classes share no pool, so each is simulated apart, and
    `study.by_risk` adds up their combinations.

    Args:
        n: The size of a pool.
        L: The number of pools that each item is in.
        items: The items of a batch, of which each class gets its share.
    """

    for_each_class = True
    ranges = {"n": (3, 1000), "L": (2, 16)}

    def __init__(self, n: int, L: int, items: int = 10_000) -> None:
        super().__init__(n, L, items)


class OneClass(Population):
    """A population of the items of one risk class, in a batch of their own."""

    def __init__(self, whole: Population, risk_class: int) -> None:
        self.risk_classes = PopulationAbilities.of(whole).risk_classes
        self.risk_class = risk_class

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        chance = p * self.risk_classes[self.risk_class].relative_risk
        require(chance < 1, f"population: at p = {p:g} a class is all positive. Lower p.")
        places = positions(rng, math.prod(shape), chance)
        return People(places, np.full(shape, chance), np.full(shape, self.risk_class))
