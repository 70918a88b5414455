"""Assays: what a pool reads, given its members' loads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import SFC64, Generator

from gridpool.errors import require
from gridpool.model.arrays import Array, Signs, Sparse, largest_of_each_pool
from gridpool.model.designs.design import NoSuchDesign, whole_number
from gridpool.model.loads import LAST_CYCLE
from gridpool.model.parts import Assay, PoolContents, Unset
from gridpool.model.populations import positions

#: Stray template alone would read uniformly within this many cycles before the cutoff.
STRAY_CYCLES = 20.0
#: A pool reads stronger than its strongest member when another is nearly as strong.
#: The likelihood allows for it with these (share of pools, cycles stronger).
_COMPANIONS = ((0.92, 0.0), (0.08, 0.6))
_STRONGEST_CT = 6
#: What a positive pool reads when noise would take it to 0 or below.
_FAINTEST = 1e-9
#: No simulation is long enough to meet an event that is rarer than this.
_NEVER = 1e-15


@dataclass(frozen=True)
class Ideal(Assay):
    """The paper's assay. It reads the largest load in a pool, with no error."""

    # Set these to False if you make `read` do anything else.
    ordinal = True
    reads_largest = True

    def read(self, loads: Array, rng: Generator) -> Array:
        return largest_of_each_pool(loads)


@dataclass(frozen=True)
class Diluted(Ideal):
    """An assay with no noise, in which a large pool dilutes weak loads until they read 0.

    It reads the largest load in a pool of n if that is above a detection limit, which is
    proportional to log₂ n.

    Args:
        per_doubling: The detection limit per doubling. A pool of n hides loads up to this · log₂ n.
    """

    per_doubling: float = 0.05

    reads_largest = True

    def __post_init__(self) -> None:
        require(0 <= self.per_doubling < math.inf, "per_doubling must be 0 or more.")

    def hides_up_to(self, sizes: Array | int) -> Array:
        """The largest load that a pool of each size reads as 0."""
        # Rounded, so that a load of 0.3 is not above 0.1 · 3, or below it, by rounding alone.
        return np.round(self.per_doubling * np.log2(sizes), 12)

    def read(self, loads: Array, rng: Generator) -> Array:
        largest = largest_of_each_pool(loads)
        return np.where(largest > self.hides_up_to(len(loads)), largest, 0.0)


class FromContents(Assay):
    """The base of assays that draw only what is rare: positive pools' noise, and failed tests.

    A subclass writes `read_contents`. Each kind of event needs a stream of its own, or else a
    pool's reading would depend on how many pools follow it.
    """

    def read(self, loads: Array, rng: Generator) -> Array:
        assert self.read_contents
        readings = self.read_contents(PoolContents.of(loads), rng)
        return readings.dense.reshape(loads.shape[1:]).astype(float)


def _stream(rng: Generator) -> Generator:
    return Generator(SFC64(rng.integers(2**63)))


def _struck(rng: Generator, among: int, chance: float) -> Array:
    """Which of so many have an event of that chance, in order, by a stream of their own."""
    if chance < _NEVER:
        return np.empty(0, int)
    stream = _stream(rng)
    return positions(stream, among, chance) if among else np.empty(0, int)


@dataclass(frozen=True)
class Gaussian(FromContents):
    """A noisy assay. It reads the largest load in a positive pool, plus Gaussian noise.

    A pool with a positive always reads above 0, and any other reads 0.

    Args:
        noise_sd: The noise SD. That is a standard deviation on the scale of the loads.
    """

    noise_sd: float = 0.05

    def __post_init__(self) -> None:
        require(0 <= self.noise_sd < math.inf, "noise_sd must be 0 or more.")

    def read_contents(self, contents: PoolContents, rng: Generator) -> Sparse:
        largest = contents.largest()
        noisy = largest.values + rng.normal(0, self.noise_sd, largest.values.size)
        return Sparse(largest.shape, largest.places, np.maximum(noisy, _FAINTEST))

    def binary_accuracy(self, sizes: Array | int) -> tuple[float, float]:
        """The noise never decides whether a pool is positive."""
        return 1.0, 1.0

    def likelihood(self, readings: Array, sizes: Array, loads: Array) -> Array:
        """(pools, loads) density of each reading, were that the pool's largest load."""
        from scipy.special import ndtr

        # With no noise at all, a reading between two of the loads would fit neither.
        least_sd = np.full(loads.size, loads.max() / 1000)
        if np.median(loads) < loads.max() / 100:  # loads that span several orders of magnitude
            least_sd = np.where(loads > 0, loads / 50, 1)
        sd = np.maximum(self.noise_sd, least_sd)
        # With a row for each load, since long rows are quicker.
        gap = (readings - loads[:, None]) / sd[:, None]
        peak = (loads > 0) / (sd * math.sqrt(2 * math.pi))
        chance = np.exp(-0.5 * gap**2) * peak[:, None]
        chance[:, readings <= _FAINTEST] = ((loads > 0) * ndtr(-loads / sd))[:, None]
        chance[:, readings <= 0] = (loads == 0)[:, None]
        return chance.T


@dataclass(frozen=True)
class Sum(FromContents):
    """A noisy assay. It reads the sum of a pool's loads plus Gaussian noise, or 0 if that is less.

    So half of the pools with no positive read above 0.

    Args:
        noise_sd: The noise SD. That is a standard deviation on the scale of the loads.
    """

    noise_sd: float = 0.05

    usual_decoder = "nnls"

    def __post_init__(self) -> None:
        require(0 <= self.noise_sd < math.inf, "noise_sd must be 0 or more.")

    def read_contents(self, contents: PoolContents, rng: Generator) -> Sparse:
        sums = Sparse.combined(np.add, contents.pools, contents.pool, contents.load.astype(float))
        if not self.noise_sd:
            return sums
        # Of a pool with no positive, one bit is the noise's sign. Only half then need its size.
        words = _stream(rng).bit_generator.random_raw(contents.pools // 64 + 1).astype("<u8")
        is_above = np.unpackbits(words.view(np.uint8), count=contents.pools).view(bool)
        for_sizes = _stream(rng)
        noisy = sums.values + rng.normal(0, self.noise_sd, sums.values.size)
        is_above[sums.places] = noisy > 0

        def values_at(places: Array) -> Array:
            values = np.abs(for_sizes.normal(0, self.noise_sd, places.size))
            at = places.searchsorted(sums.places)
            is_there = np.append(places, -1).take(at) == sums.places
            values[at[is_there]] = noisy[is_there]
            return values

        return Signs(is_above, values_at)


class PoolTooLarge(NoSuchDesign):
    """The error for a pool whose sensitivity is not known. A design that has one is left out."""

    @classmethod
    def check(cls, size: float, largest_known: float) -> None:
        if size > largest_known:
            raise cls(
                f"A pool of {size:,} is larger than {largest_known:,}, the last size in "
                "sensitivity_by_size. Take smaller pools, or give the sensitivity of larger ones."
            )


@dataclass(frozen=True)
class Binary(FromContents):
    """An assay. It reads only whether a pool has a positive, and errs independently for each pool.

    Args:
        sensitivity: The sensitivity. That is the chance that a pool with a positive reads 1.
        specificity: The specificity. That is the chance that a pool with no positive reads 0.
        sensitivity_by_size: The sensitivity by pool size. It takes the place of `sensitivity`, and
            starts at size 1. Between its sizes it is linear in the logarithm of the size, and a
            pool that is larger than the last is ruled out.
    """

    sensitivity: float = 0.95
    specificity: float = 0.98
    sensitivity_by_size: Mapping[int, float] | None = field(default=None, hash=False, kw_only=True)

    _in_place_of = {"sensitivity_by_size": "sensitivity"}

    def __post_init__(self) -> None:
        rates = {"sensitivity": self.sensitivity, "specificity": self.specificity}
        if self.sensitivity_by_size is not None:
            require(
                self.sensitivity == type(self).sensitivity,
                "give sensitivity or sensitivity_by_size, and not both.",
            )
            require(
                isinstance(self.sensitivity_by_size, Mapping) and 1 in self._by_size,
                "sensitivity_by_size must begin with single tests, as in {1: 99%, 6: 96%}.",
            )
            rates |= {f"the sensitivity at size {n}": rate for n, rate in self._by_size.items()}
        for name, value in rates.items():
            require(0 < value <= 1, f"{name} must be above 0 and at most 1, such as 0.95 or 95%.")

    @cached_property
    def _by_size(self) -> dict[int, float]:
        """In order of size. JSON has the sizes as texts."""
        table = (self.sensitivity_by_size or {}).items()
        return dict(sorted((whole_number("A size", float(size)), rate) for size, rate in table))

    @property
    def largest_known_pool(self) -> float:  # type: ignore[override]
        return max(self._by_size, default=math.inf)

    def read_contents(self, contents: PoolContents, rng: Generator) -> Sparse:
        # Every member of a pool has its size, so the largest of those is that size.
        sizes = Sparse.combined(np.maximum, contents.pools, contents.pool, contents.size)
        held, (sensitivity, _) = sizes.places, self.binary_accuracy(sizes.values)
        false = _struck(rng, contents.pools, 1 - self.specificity)
        at = false.searchsorted(held)
        false = np.delete(false, at[np.append(false, -1).take(at) == held])
        pools = np.append(held[rng.random(held.size) < sensitivity], false)
        return Sparse((contents.pools,), pools, np.ones(pools.size))

    def binary_accuracy(self, sizes: Array | int) -> tuple[Array | float, float]:
        """The sensitivity and specificity of pools of these sizes."""
        if not (table := self._by_size):
            return self.sensitivity, self.specificity
        PoolTooLarge.check(int(np.max(sizes, initial=1)), self.largest_known_pool)
        logarithms = np.log(np.maximum(sizes, 1), dtype=float)
        return np.interp(logarithms, np.log([*table]), [*table.values()]), self.specificity

    def load_bins(self) -> list[float]:
        """One load, since this assay tells none apart."""
        return [1.0]

    def likelihood(self, readings: Array, sizes: Array, loads: Array) -> Array:
        """(pools, loads) chance of each reading, were that the pool's largest load."""
        sensitivity, specificity = self.binary_accuracy(sizes)
        chance = np.where(loads > 0, np.reshape(sensitivity, (-1, 1)), 1 - specificity)
        return np.where(readings[:, None] > 0, chance, 1 - chance)


@dataclass(frozen=True)
class Qpcr(FromContents):
    """An assay that models qPCR, with dilution, noise, a cutoff and errors of handling.

    It reads −log₂ of the mean of 2^−Ct over a pool's members, plus Gaussian noise, and counts a Ct
    at or above the cutoff as negative.

    A reading is `load_from_ct` of that Ct value, and the loads must be on the Ct scale.

    Args:
        noise_sd: The noise SD, in cycles. That is the standard deviation of a pool's Ct value.
        cutoff: The cutoff, in cycles. That is the limit of detection, as a Ct value. If left out,
            it is 35.6 in a study of the built-in mixture of Ct values, and otherwise 40.
        dropout: The probability that a sample is left out of a pool.
        contamination: The probability that a pool is contaminated with stray template.
    """

    noise_sd: float = 0.5
    cutoff: float = Unset(40)
    dropout: float = 0.01
    contamination: float = 0.001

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

    def read_contents(self, contents: PoolContents, rng: Generator) -> Sparse:
        pool, diluted = contents.pool, np.exp2(contents.load, dtype=float) / contents.size
        diluted[_struck(rng, pool.size, self.dropout)] = 0
        if self.contamination:
            has_stray = _struck(rng, contents.pools, self.contamination)
            cycles = _stream(rng).uniform(0, STRAY_CYCLES, has_stray.size)
            pool = np.append(pool, has_stray)
            diluted = np.append(diluted, np.exp2(self.weakest + cycles))

        template = Sparse.combined(np.add, contents.pools, pool[diluted > 0], diluted[diluted > 0])
        noisy = np.log2(template.values) + rng.normal(0, self.noise_sd, template.values.size)
        return Sparse(template.shape, template.places, noisy).only(noisy > self.weakest)

    def load_bins(self) -> Array:
        """The loads that the posterior tells apart, one cycle from each other."""
        return np.arange(np.floor(self.weakest) - 1, LAST_CYCLE - _STRONGEST_CT + 1)

    def dilution_shift(self, sizes: Array) -> Array:
        """The cycles by which a pool of each size reads later than its strongest member."""
        return np.log2(sizes)

    def likelihood(self, readings: Array, sizes: Array, loads: Array) -> Array:
        """(pools, loads) chance of each reading, were the pool's strongest member near that load.

        "Near" is within a bin one cycle wide. A load of 0 stands for no positive member.
        """
        from scipy.special import ndtr

        sd = math.sqrt(self.noise_sd**2 + 1 / 12)  # 1/12 is the variance within a bin
        clean = 1 - self.contamination
        held = np.where(loads > 0, loads, -np.inf)
        undiluted = readings + np.log2(sizes)
        # In standard deviations, and with a row for each load, since long rows are quicker.
        excess = (undiluted / sd).astype(np.float32) - (held / sd).astype(np.float32)[:, None]
        chance = np.float32(self.contamination / STRAY_CYCLES) * (excess > 0)
        for share, cycles in _COMPANIONS:
            log_peak = math.log(share * clean / (sd * math.sqrt(2 * math.pi)))
            chance += np.exp(log_peak - 0.5 * (excess - cycles / sd) ** 2)
        if (negative := np.flatnonzero(readings <= 0)).size:
            diluted = held[:, None] - np.log2(sizes[negative])
            chance[:, negative] = clean * ndtr((self.weakest - diluted) / sd)
        return chance.T
