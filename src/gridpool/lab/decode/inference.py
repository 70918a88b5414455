"""The decoders in the lab: which one is used, and the posterior for each batch."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import warn
from gridpool.lab.decode.posterior import sampled_posterior
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Binary, Calls, Design, Ideal, Posterior, Prior, Qpcr, Readings
from gridpool.model.arrays import Array
from gridpool.model.decoders.belief_binned import Beliefs
from gridpool.model.loads import LAST_CYCLE, Empirical, Uniform
from gridpool.study.registry import BUILT_IN

#: With more batches than this that hold a positive, sampling them would take minutes.
_MOST_SAMPLED_BATCHES = 12
#: Measured loads are taken as spread evenly over their range and so many doublings beyond.
_DOUBLINGS_BEYOND = 3
#: The share of exact positive readings that may fit no sample.
_MOST_CONTAMINATED = 0.05
_PERFECT = Binary(1.0, 1.0)


class Inferred(NamedTuple):
    """A decoder's answer for a run. `calls` has (items, 1) arrays."""

    calls: Calls
    #: The prevalence assumed in each batch, if the decoder needs one.
    prevalences: list[float]


def estimate_prevalence(positive: Array, sizes: Array, assay: Binary = _PERFECT) -> float:
    """The prevalence at which as many pools are expected to be positive as were."""
    seen = np.clip(positive.sum(), 0.5, positive.size - 0.5)
    candidates = np.geomspace(1e-5, 0.5, 1000)
    size, count = np.unique(sizes, return_counts=True)
    clean = (1 - candidates[:, None]) ** size
    expected = ((1 - clean) * assay.sensitivity + clean * (1 - assay.specificity)) @ count
    return float(f"{candidates[np.abs(expected - seen).argmin()]:.2g}")


def are_exact(design: Design, loads: Array, settings: DecodeSettings) -> bool:
    """Whether loads are free of measurement error.

    Exact readings repeat, since each positive shows in several pools. Measured ones do not.
    Rounded ones repeat by chance, but then many a pool reads more than any of its suspects could.
    """
    _, counts = np.unique(loads[loads > 0], return_counts=True)
    if settings.background or 2 * counts[counts > 1].sum() < counts.sum():
        return False
    weakest, _ = Readings(design, loads[:, None]).two_weakest()
    most = design.read(weakest[:, 0])
    too_strong = np.count_nonzero((most > 0) & (most < loads))
    return bool(too_strong < max(2, _MOST_CONTAMINATED * counts.sum()))


def decoder_for(design: Design, values: Array, settings: DecodeSettings) -> str:
    is_open = not (settings.decoder or settings.tolerance)
    is_measured = settings.scale == "load" and not are_exact(design, values, settings)
    return "posterior" if is_open and is_measured else settings.name


def undiluted(design: Design, values: Array, settings: DecodeSettings) -> Array:
    """What a lone positive in the pool would read by itself, so that uneven pools compare."""
    if settings.scale != "ct":
        return values
    return np.where(values > 0, values + np.log2(np.maximum(design.pool_sizes, 1)), 0)


def has_tolerance(decoder: str) -> bool:
    return hasattr(BUILT_IN["decoders"][decoder], "tolerance")


def by_own_pools(name: str, design: Design, values: Array, settings: DecodeSettings) -> Inferred:
    """The calls of a decoder that needs no model of the assay."""
    maker = BUILT_IN["decoders"][name]
    decoder = maker(settings.tolerance) if has_tolerance(name) else maker()
    if settings.scale == "ct" and decoder.waits_for_ties:
        warn(f"{name} waits for equal readings, and Ct values never tie. Set --tolerance.")
    readings = Readings(design, undiluted(design, values, settings)[:, None])
    return Inferred(readings.decoded_by(decoder), [])


def by_posterior(
    design: Design, values: Array, batches: dict[str, list[int]], settings: DecodeSettings
) -> Inferred:
    """The posterior's calls. Each batch is decoded alone, so that clean ones hide no positives."""
    decoder = Posterior(settings.threshold, retest_above=settings.retest_above)
    scale = _Scale(values, design, settings)
    parts = {batch: _part_of(design, items) for batch, items in batches.items()}
    with_positives = sum(values[pools].any() for _, pools in parts.values())
    few = with_positives <= _MOST_SAMPLED_BATCHES

    probability, load = np.zeros((2, design.n_items, 1))
    prevalences, approximated = [], 0
    for batch, (part, pools) in parts.items():
        prevalences.append(_prevalence(batch, part, values[pools] > 0, settings))
        prior = Prior(prevalences[-1], scale.loads, scale.assay)
        readings = scale.values[pools]
        beliefs = None
        wants_sampling = readings.any() and not settings.as_simulated
        if wants_sampling and (few or not part.shares_at_most_one_pool()):
            beliefs = sampled_posterior(part, readings, prior)
        if beliefs is None:
            approximated += bool(wants_sampling)
            calls: Any = decoder.decode(Readings(part, readings[:, None], prior))
            beliefs = Beliefs(calls.probability[:, 0], calls.load[:, 0])
        probability[batches[batch], 0], load[batches[batch], 0] = beliefs
    if approximated:
        warn(
            f"{approximated:,} batch(es) were too many or too crowded to sample. They were decoded "
            "by belief propagation, which is close if no two samples share several pools."
        )
    return Inferred(decoder.calls_from(probability, scale.measured(load)), prevalences)


class _Scale:
    """The model for a run's readings. Measured loads are taken as Ct values, by their logarithm."""

    def __init__(self, values: Array, design: Design, settings: DecodeSettings) -> None:
        self.values, self.loads, self._shift = values, settings.loads, None
        self.assay: Ideal | Qpcr | Binary = settings.assay
        if settings.scale != "load":
            return
        seen = np.unique(values[values > 0])
        if isinstance(self.loads, Uniform) and _are_levels(seen, self.loads.K):
            self.assay = Ideal()  # as in the study that a plan comes from
            return
        if not seen.size or are_exact(design, values, settings):
            self.loads, self.assay = Empirical(seen if seen.size else [1.0]), Ideal()
            return
        self.assay = replace(settings.qpcr, cutoff=55)
        least_seen = settings.background or seen[0] / 2**_DOUBLINGS_BEYOND
        self._shift = self.assay.weakest - np.log2(least_seen)
        self._dilution = float(np.log2(np.median(design.pool_sizes[design.pool_sizes > 0])))
        self.values = np.where(values > 0, np.log2(np.maximum(values, seen[0])) + self._shift, 0)
        strongest = min(self.values.max() + self._dilution + _DOUBLINGS_BEYOND, LAST_CYCLE)
        self.loads = Empirical(np.linspace(self.assay.weakest + self._dilution, strongest, 2000))

    def measured(self, load: Array) -> Array:
        """On the scale of the readings: what a pool of the usual size would read."""
        if self._shift is None:
            return load
        estimates = np.exp2(load - self._dilution - self._shift)
        return np.vectorize(lambda estimate: float(f"{estimate:.4g}"))(estimates)


def _are_levels(loads: Array, K: float) -> bool:
    """Whether they are all among the loads of the uniform model."""
    return bool((loads <= 1).all() and (np.isinf(K) or (np.rint(loads * K) / K == loads).all()))


def _part_of(design: Design, items: list[int]) -> tuple[Design, Array]:
    """The items' own design, and its pools' numbers in the whole."""
    padded = design.pools_of[items]
    pools = np.unique(padded[padded >= 0])
    return Design([pools.searchsorted(row[row >= 0]).tolist() for row in padded]), pools


def _prevalence(batch: str, design: Design, positive: Array, settings: DecodeSettings) -> float:
    seen = estimate_prevalence(positive, design.pool_sizes)
    if isinstance(settings.assay, Binary):
        # False positives could account for a few pools, but must not rule out a real one.
        least = min(seen, float(f"{1 / design.n_items:.2g}"))
        seen = max(estimate_prevalence(positive, design.pool_sizes, settings.assay), least)
    p = settings.prevalence or seen
    if seen > 2.5 * p and positive.mean() > 0.75:
        warn(
            f"{f'in batch {batch}, ' if batch else ''}{positive.sum()} of {positive.size} pools "
            f"are positive, which suggests a prevalence of {seen:g}, not {p:g}. "
            f"Negative calls there are unsafe: decode again with --prevalence {seen:g}."
        )
    return p
