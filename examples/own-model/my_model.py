"""A load model, an assay and a decoder of one's own. study.yaml, beside this file, uses them."""

import numpy as np


class MostlyWeak:
    """Loads on (0, 1] that crowd toward 0 as `skew` grows."""

    def __init__(self, skew=2.0):
        self.skew = skew

    def draw(self, rng, size):
        return (1 - rng.random(size)) ** self.skew


class Rounding:
    """Reads the largest load, rounded up to a multiple of `step`."""

    def __init__(self, step=0.05):
        self.step = step

    def read(self, loads, rng):
        # loads has the shape (members, pools, replicates).
        return np.ceil(loads.max(axis=0) / self.step) * self.step


class Votes:
    """Algorithm 1, but the smallest reading must occur `votes` times."""

    def __init__(self, votes=2):
        self.votes = votes

    def decode(self, readings):
        seen = readings.values[readings.design.pools_of]  # (items, L, replicates)
        smallest = seen.min(axis=1)
        return (smallest > 0) & ((seen == smallest[:, None]).sum(axis=1) >= self.votes)
