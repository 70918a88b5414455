"""Own classes that use all that the first release documents."""

import numpy as np

from gridpool.model import Calls, Ideal


class Steps:
    levels = 8

    def __init__(self, items=2):
        self.items = items

    def draw(self, rng, size):
        return rng.integers(1, 9, (self.items, size)).min(axis=0)


class Halving(Ideal):
    def read(self, loads, rng):
        return loads.max(axis=0) / 2


class Votes:
    def __init__(self, rounds=2):
        self.rounds = rounds

    def decode(self, readings):
        design = readings.design
        assert design.pools.shape == (design.n * design.L, design.n) and readings.prior.p > 0
        seen = readings.shared("seen", lambda: readings.values[design.pools_of])
        smallest, _ = readings.two_weakest()
        sure = (smallest > 0) & (np.sum(seen == smallest[:, None], axis=1) >= self.rounds)
        return Calls(sure, (smallest > 0) & ~sure)
