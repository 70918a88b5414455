"""The prevalence that a run's pools imply: a quick estimate, and one with a 95% interval.

The statistic is the number of positive pools. Pools that share samples are not independent, so its
distribution is simulated on the run's own design. Each sample draws a uniform number, and is
positive at any prevalence above it. One simulated run thus gives the count at every prevalence.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gridpool.lab.decode.run import Run
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Binary, Design
from gridpool.model.arrays import Array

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


def percent(share: float) -> str:
    """
    >>> percent(0.03141), percent(1)
    ('3.1%', '100%')
    """
    return f"{float(f'{100 * share:.2g}'):g}%"


def estimate_prevalence(positive: Array, sizes: Array, assay: Binary = _PERFECT) -> float:
    """The prevalence at which as many pools are expected to be positive as were."""
    seen = np.clip(positive.sum(), 0.5, positive.size - 0.5)
    candidates = np.geomspace(1e-5, 0.5, 1000)
    size, count = np.unique(sizes, return_counts=True)
    clean = (1 - candidates[:, None]) ** size
    expected = ((1 - clean) * assay.sensitivity + clean * (1 - assay.specificity)) @ count
    return float(f"{candidates[np.abs(expected - seen).argmin()]:.2g}")


def assumed_prevalence(design: Design, positive: Array, settings: DecodeSettings) -> float:
    """The one that the posterior takes for a batch, given which of its pools are positive."""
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
    trusted = ~np.isin(np.arange(design.n_pools), list(run.doubtful))
    count = int(np.count_nonzero(settings.are_positive(run.values) & trusted))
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
    if settings.is_binary:
        # Fewer positive pools than chance alone gives would make the interval end at 0.
        high = max(high, float(np.quantile(np.concatenate(first_found), 0.975)))
    return Prevalence(estimate, low, high, least) if count else Prevalence(0.0, 0.0, high)


def _onsets(design: Design, settings: DecodeSettings, runs: int, rng: Generator) -> Array:
    """The (pools, runs) prevalence from which each pool is positive."""
    item, pool = design.transfers()
    by_pool = np.argsort(pool, kind="stable")
    item, pool = item[by_pool], pool[by_pool]
    onsets = rng.random((design.n_items, runs), np.float32)[item]
    assay, is_qpcr = settings.qpcr, settings.scale == "ct"
    if is_qpcr:
        loads = settings.loads.draw(rng, design.n_items * runs).reshape(-1, runs)
        limits = assay.weakest + np.log2(design.pool_sizes)[:, None]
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
