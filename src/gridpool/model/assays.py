"""Assays: what a pool reads, given its members' loads."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from gridpool.errors import require
from gridpool.model.arrays import Array
from gridpool.model.loads import LAST_CYCLE
from gridpool.model.parts import Assay

#: Stray template alone would read uniformly within this many cycles before the cutoff.
_STRAY_CYCLES = 20.0
#: A pool reads stronger than its strongest member when another is nearly as strong.
#: The likelihood allows for it with these (share of pools, cycles stronger).
_COMPANIONS = ((0.92, 0.0), (0.08, 0.6))


@dataclass(frozen=True)
class Ideal(Assay):
    """The paper's assay: a pool reads the largest load in it."""

    # Set these to False if you make `read` do anything else.
    ordinal = True
    reads_largest = True
    cost_ns = 3.0

    def read(self, loads: Array, rng: Generator) -> Array:
        return np.maximum.reduce(loads)


@dataclass(frozen=True)
class Qpcr(Assay):
    """A pool reads −log₂(mean of 2^−Ct) plus Gaussian noise, and is negative from the cutoff on.

    `dropout` is the chance that a sample is left out of a pool, and `contamination` the chance that
    a pool receives stray template.
    """

    noise_sd: float = 0.5
    cutoff: float = 40.0
    dropout: float = 0.0
    contamination: float = 0.0

    ct_scale = True

    def __post_init__(self) -> None:
        require(0 <= self.noise_sd <= 5, "noise_sd must be from 0 to 5 cycles.")
        require(20 <= self.cutoff <= 55, "cutoff must be from 20 to 55 cycles.")
        require(0 <= self.dropout < 1, "dropout must be at least 0 and below 1.")
        require(0 <= self.contamination < 1, "contamination must be at least 0 and below 1.")

    @property
    def weakest(self) -> float:
        """The cutoff as a load."""
        return LAST_CYCLE - self.cutoff

    def read(self, loads: Array, rng: Generator) -> Array:
        present = loads > 0
        if self.dropout:
            present[present] = rng.random(np.count_nonzero(present)) >= self.dropout
        template = np.zeros(loads.shape)
        template[present] = np.exp2(loads[present])
        mean = template.mean(axis=0)
        if self.contamination:
            stray = np.exp2(self.weakest + rng.uniform(0, _STRAY_CYCLES, mean.shape))
            mean += stray * (rng.random(mean.shape) < self.contamination)
        with np.errstate(divide="ignore"):
            readings = np.log2(mean) + rng.normal(0, self.noise_sd, mean.shape)
        return np.where(readings > self.weakest, readings, 0.0)

    def dilution_shift(self, sizes: Array) -> Array:
        return np.log2(sizes)

    def likelihood(self, readings: Array, sizes: Array, loads: Array) -> Array:
        """(pools, loads) chance of each reading, were the pool's strongest member near that load.

        "Near" is within a bin one cycle wide. A load of 0 stands for no positive member.
        """
        from scipy.special import ndtr

        sd = math.sqrt(self.noise_sd**2 + 1 / 12)  # 1/12 is the variance within a bin
        clean = 1 - self.contamination
        distinct, which = np.unique(sizes, return_inverse=True)
        diluted = np.where(loads > 0, loads - np.log2(distinct)[:, None], -np.inf)
        chance = (clean * ndtr((self.weakest - diluted) / sd))[which]

        positive = readings > 0
        excess = (readings[positive, None] - diluted[which[positive]]) / sd
        density = sum(
            share * np.exp(-0.5 * (excess - cycles / sd) ** 2) for share, cycles in _COMPANIONS
        ) / (sd * math.sqrt(2 * math.pi))
        chance[positive] = clean * density + self.contamination / _STRAY_CYCLES * (excess > 0)
        return chance
