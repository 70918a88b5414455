"""A measure of how well a plate's readings fit a design.

A positive sample shows in all its pools at about one strength, unless a stronger sample hides it.
So the pools are taken from the strongest down. Each that is not yet explained needs a new positive
among its members, whose other pools must then be explained already, agree with it, or have missed
it. The product of these steps approximates the likelihood of the readings, in a millisecond or two.
It is compared with that of wells which amplify independently of each other.
"""

import math

import numpy as np

from gridpool.lab.decode.inference import estimate_prevalence
from gridpool.model import Design, Qpcr
from gridpool.model.arrays import Array

#: Real runs are rougher than their models, so the check assumes at least these faults.
_LEAST_NOISE_SD = 0.5
_LEAST_DROPOUT = 0.02
_LEAST_CONTAMINATION = 0.002
#: A pool misses half of the signals this many cycles above the cutoff, and more of the weaker ones.
_HALF_MISSED = 2.0
#: The cycles over which a reading may lie, before anything is known of the others.
_RANGE = 25.0
#: Readings this close are counted together, in cycles.
_STEP = 0.25


def log_fit(design: Design, levels: Array, limits: Array, assay: Qpcr) -> float:
    """The log of a likelihood ratio: above 0 if the design explains the readings.

    `levels` has each pool's log₂ load with dilution undone: -inf if the pool is negative, and not a
    number if it was not read. `limits` has the least level that each pool could show.
    """
    is_read, is_positive = ~np.isnan(levels), np.isfinite(levels)
    read, positive = int(is_read.sum()), int(is_positive.sum())
    if not positive:
        return 0.0
    p = estimate_prevalence(is_positive[is_read], design.pool_sizes[is_read])
    share = min(positive, read - 0.5) / read
    # The scale of a Laplace distribution for the gap between two readings of one sample.
    spread = math.sqrt(2) * max(assay.noise_sd, _LEAST_NOISE_SD)
    dropout = max(assay.dropout, _LEAST_DROPOUT)
    stray = max(assay.contamination, _LEAST_CONTAMINATION)

    # Each array gains a last entry, which stands for the padding of `pools_of`.
    known = np.append(np.where(is_positive, levels, -np.inf), -np.inf)
    limits = np.append(limits, 0.0)
    settled = np.append(~is_read, True)
    by_chance = np.ones(known.size)
    by_chance[:-1][is_positive] = _density(levels[is_positive], spread) * share / (1 - share)

    total = -read * math.log(1 - share) - p * _exposure(design, levels)
    for pool in np.argsort(-known, kind="stable")[:positive]:
        if settled[pool]:
            continue
        settled[pool] = True
        pools = design.pools_of[design.pools[pool]]
        margin = np.clip(known[pool] - limits[pools] - _HALF_MISSED, -30, 30)
        missed = dropout + (1 - dropout) / (1 + np.exp(margin))
        agrees = (1 - dropout) * _laplace(known[pool] - known[pools], spread) / by_chance[pools]
        chances = p * np.where(settled[pools], 1, agrees + missed).prod(axis=1)
        total += math.log((stray + chances.sum()) * (1 - share) / share)
        best = chances.argmax()
        if chances[best] > stray:
            settled[pools[best][agrees[best] > missed[best]]] = True
    return total


def _laplace(gaps: Array, spread: float) -> Array:
    return np.exp(-np.abs(gaps) / spread) / (2 * spread)


def _density(levels: Array, spread: float) -> Array:
    """How usual each level is among the others. Where all are alike, agreeing shows nothing."""
    steps, step, counts = np.unique(
        np.round(levels / _STEP), return_inverse=True, return_counts=True
    )
    near = _laplace(_STEP * (steps[:, None] - steps), spread) @ counts
    return (near[step] - 1 / (2 * spread) + 1 / _RANGE) / levels.size


def _exposure(design: Design, levels: Array) -> float:
    """How many samples would have shown, had they been positive. Strong pools hide a share."""
    own = np.append(levels, np.nan)[design.pools_of]
    weakest = np.fmin.reduce(own, axis=1)
    seen = np.sort(levels[np.isfinite(levels)])
    hidden = seen.searchsorted(weakest[~np.isnan(weakest)]) / seen.size
    return float((1 - hidden).sum())
