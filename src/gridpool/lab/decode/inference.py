"""What a run's readings imply: the decoder's own calls, and the prevalence.

The statistic is the number of positive pools. Pools that share samples are not independent, so its
distribution is simulated on the run's own design. Each sample draws a uniform number, and is
positive at any prevalence above it. One simulated run thus gives the count at every prevalence.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridpool.files.exports.scales import DOUBLINGS_BEYOND, CtScale, LoadScale, Scale
from gridpool.lab.decode.run import LATEST_LIMIT, DecodeSettings, Run
from gridpool.model import Binary, Calls, Design, Ideal, Prior, Readings
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import Safe, SafePosterior
from gridpool.model.loads import LAST_CYCLE, Empirical, Uniform
from gridpool.report.prose import percent

#: The share of exact positive readings that may fit no sample.
_MOST_CONTAMINATED = 0.05


def are_exact(design: Design, loads: Array, scale: Scale) -> bool:
    """Whether readings are loads that are free of measurement error.

    Exact readings repeat, since each positive shows in several pools. Measured ones do not.
    Rounded ones repeat by chance, but then many a pool reads more than any of its suspects could.
    """
    _, counts = np.unique(loads[loads > 0], return_counts=True)
    if scale != LoadScale(background=0) or 2 * sum(counts[counts > 1]) < sum(counts):
        return False
    weakest, _ = Readings(design, loads[:, None]).two_weakest()
    most = design.read(weakest[:, 0])
    too_strong = np.count_nonzero((most > 0) & (most < loads))
    return bool(too_strong < max(2, _MOST_CONTAMINATED * counts.sum()))


@dataclass(frozen=True)
class _MeasuredLoads(LoadScale):
    """Loads with measurement error, which count as Ct values do, by their logarithms."""

    #: In doublings: from a reading to the model's load, and what a pool of the usual size loses.
    shift: float = 0.0
    dilution: float = 0.0

    def as_loads(self, readings: Array) -> Array:
        loads = np.maximum(self.doublings(readings) + self.shift, 1e-9)
        return np.where(self.is_positive(readings), loads, 0.0)

    def estimates(self, loads: Array) -> Array:
        return np.array([float(f"{x:.4g}") for x in np.exp2(loads - self.dilution - self.shift)])


class RunModel:
    """The decoder, the prior and the scale by which a run is decoded.

    Args:
        design: The pools that can be trusted.
        measured: Their readings, on the scale of the settings.
    """

    def __init__(self, design: Design, measured: Array, settings: DecodeSettings) -> None:
        self.settings, self.scale = settings, settings.scale
        self.decoder = settings.decoder or "posterior"
        #: The prevalence assumed in each batch, if the decoder needs one.
        self.prevalences: list[float] = []
        self._prior = Prior(settings.prevalence or 0.01, settings.loads, settings.assay)
        if isinstance(self.scale, LoadScale):
            self._fit_loads(design, measured, self.scale)

    def _fit_loads(self, design: Design, measured: Array, scale: LoadScale) -> None:
        """Loads have no usual range or error, so their model comes from the readings."""
        settings, seen = self.settings, np.unique(measured[scale.is_positive(measured)])
        has_levels = isinstance(settings.loads, Uniform) and _are_levels(seen, settings.loads.K)
        is_exact = has_levels or not seen.size or are_exact(design, measured, scale)
        if not settings.decoder and (is_exact or settings.tolerance):
            self.decoder = "paper"
        if is_exact or self.decoder in ("paper", "retest", "definite"):
            loads = settings.loads if has_levels else Empirical(seen if seen.size else [1.0])
            self._prior = replace(self._prior, loads=loads, assay=Ideal())
            return
        assay = replace(settings.qpcr, cutoff=LATEST_LIMIT)
        shift = assay.weakest - scale.faintest(np.log2(seen))
        dilution = float(np.log2(np.median(design.pool_sizes[design.pool_sizes > 0])))
        self.scale = _MeasuredLoads(scale.background, shift, dilution)
        strongest = min(math.log2(seen[-1]) + shift + dilution + DOUBLINGS_BEYOND, LAST_CYCLE)
        loads = Empirical(np.linspace(assay.weakest + dilution, strongest, 2000))
        self._prior = replace(self._prior, loads=loads, assay=assay)

    def readings(self, design: Design, measured: Array) -> Readings:
        """The readings of a design's pools, as decoders take them."""
        return Readings(design, self.scale.as_loads(measured)[:, None], self._prior)

    def infer(self, readings: Readings, batches: list[Array]) -> Calls:
        """The posterior takes each batch alone, so that clean ones hide no positives."""
        settings, design = self.settings, readings.design
        if self.decoder != "posterior":
            return Safe(self.decoder, settings.tolerance).own_calls(readings)
        posterior = SafePosterior(settings.threshold, retest_above=settings.retest_above)
        probability, load = np.zeros((2, design.n_items, 1))
        for items in batches:
            part, pools = part_of(design, items)
            prior = self._prior.at(_assumed(part, readings.values[pools, 0] > 0, settings))
            self.prevalences.append(prior.p)
            calls = posterior.own_calls(Readings(part, readings.values[pools], prior))
            probability[items], load[items] = calls.probability, calls.load
        return posterior.calls_from(probability, load)


def part_of(design: Design, items: Array) -> tuple[Design, Array]:
    """The items' own design, and its pools' numbers in the whole."""
    padded = design.pools_of[items]
    pools = np.unique(padded[padded >= 0])
    return Design.unchecked(np.where(padded >= 0, pools.searchsorted(padded), -1)), pools


def _are_levels(loads: Array, K: float) -> bool:
    """Whether they are all among the loads of the uniform model."""
    return bool((loads <= 1).all() and (np.isinf(K) or (np.rint(loads * K) / K == loads).all()))


#: Simulated runs: as many as so many transfers allow, within these bounds.
_TRANSFERS = 2_000_000
_FEWEST_RUNS, _MOST_RUNS = 200, 4000
_TRANSFERS_AT_ONCE = 500_000
_SEED = 0
_PERFECT = Binary(1.0, 1.0)


class Prevalence(NamedTuple):
    """An estimate of the prevalence, with its 95% interval."""

    estimate: float
    low: float
    high: float
    #: At this prevalence, only one run in 500 would have so many positive pools.
    least: float = 0.0

    def __str__(self) -> str:
        interval = f"95% interval {percent(self.low)} to {percent(self.high)}"
        if self.high == 1:
            return f"at least {percent(self.low)} ({interval})"
        return f"{percent(self.estimate)} ({interval})"


def estimate_prevalence(positive: Array, sizes: Array, assay: Binary = _PERFECT) -> float:
    """The prevalence at which as many pools are expected to be positive as were."""
    seen = np.clip(positive.sum(), 0.5, positive.size - 0.5)
    candidates = np.geomspace(1e-5, 0.5, 1000)
    size, count = np.unique(sizes, return_counts=True)
    clean = (1 - candidates[:, None]) ** size
    expected = ((1 - clean) * assay.sensitivity + clean * (1 - assay.specificity)) @ count
    return float(f"{candidates[np.abs(expected - seen).argmin()]:.2g}")


def _assumed(design: Design, positive: Array, settings: DecodeSettings) -> float:
    """The prevalence that the posterior takes for a batch, given its positive pools."""
    seen = settings.prevalence or estimate_prevalence(positive, design.pool_sizes)
    if settings.prevalence or not isinstance(settings.assay, Binary):
        return seen
    # False positives could account for a few pools, but must not rule out a real one.
    least = min(seen, float(f"{1 / design.n_items:.2g}"))
    return max(estimate_prevalence(positive, design.pool_sizes, settings.assay), least)


def implied_prevalence(design: Design, run: Run, settings: DecodeSettings) -> Prevalence:
    """The mid-p interval and the median-unbiased estimate, from the pools that are not in doubt.

    With no positive pool the upper limit is the exact one, as the mid-p limit is then too low.
    """
    trusted = run.is_trusted
    count = int(np.count_nonzero(run.scale.is_positive(run.values) & trusted))
    transfers = int(design.pool_sizes.sum())
    runs = int(np.clip(_TRANSFERS // transfers, _FEWEST_RUNS, _MOST_RUNS))
    at_once = max(1, _TRANSFERS_AT_ONCE // transfers)

    rng, passages, first_found = np.random.default_rng(_SEED), [], []
    for done in range(0, runs, at_once):
        onsets = _onsets(design, settings, min(at_once, runs - done), rng)[trusted]
        # Row k is the prevalence from which k pools are positive.
        ordered = np.pad(np.sort(onsets, axis=0), ((1, 1), (0, 0)), constant_values=(0, 1))
        passages.append(ordered[max(count, 1) : count + 2].ravel())
        first_found.append(np.where(ordered > 0, ordered, 1).min(axis=0))
    shares = [0.002, 0.025, 0.5, 0.975]
    least, low, estimate, high = np.quantile(np.concatenate(passages), shares).tolist()
    if not run.scale.is_measured:
        # Fewer positive pools than chance alone gives would make the interval end at 0.
        high = max(high, float(np.quantile(np.concatenate(first_found), 0.975)))
    return Prevalence(estimate, low, high, least) if count else Prevalence(0.0, 0.0, high)


def _onsets(design: Design, settings: DecodeSettings, runs: int, rng: Generator) -> Array:
    """The (pools, runs) prevalence from which each pool is positive."""
    item, pool = design.transfers()
    by_pool = np.argsort(pool, kind="stable")
    item, pool = item[by_pool], pool[by_pool]
    onsets = rng.random((design.n_items, runs), np.float32)[item]
    assay, is_qpcr = settings.qpcr, isinstance(settings.scale, CtScale)
    if is_qpcr:
        loads = settings.loads.draw(rng, design.n_items * runs).reshape(-1, runs)
        limits = assay.weakest + assay.dilution_shift(design.pool_sizes)[:, None]
        limits = limits + rng.normal(0, assay.noise_sd, (design.n_pools, runs))
        dropped = rng.random(onsets.shape, np.float32) < assay.dropout
        onsets[dropped | (loads[item] <= limits[pool])] = 1
    earliest = np.minimum.reduceat(onsets, pool.searchsorted(np.arange(design.n_pools)))
    if is_qpcr:
        earliest[rng.random(earliest.shape) < assay.contamination] = 0
    if isinstance(settings.assay, Binary):
        luck = rng.random(earliest.shape)
        earliest[luck >= settings.assay.sensitivity] = 1
        earliest[luck < 1 - settings.assay.specificity] = 0
    return earliest
