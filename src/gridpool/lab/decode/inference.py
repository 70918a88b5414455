"""A run in the decoders' terms: the model of its readings, and the decoder's own calls."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpool.lab.decode.prevalence import assumed_prevalence
from gridpool.lab.settings import LATEST_LIMIT, DecodeSettings
from gridpool.model import Calls, Design, Ideal, Prior, Readings, ct_from_load
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import Safe, SafePosterior
from gridpool.model.loads import LAST_CYCLE, Empirical, Uniform

#: Measured loads are taken as spread evenly over their range and so many doublings beyond.
DOUBLINGS_BEYOND = 3
#: The share of exact positive readings that may fit no sample.
_MOST_CONTAMINATED = 0.05


class Inferred(NamedTuple):
    """A decoder's answer for a run. `calls` has (items, 1) arrays."""

    calls: Calls
    #: The prevalence assumed in each batch, if the decoder needs one.
    prevalences: list[float]


def are_exact(design: Design, loads: Array, settings: DecodeSettings) -> bool:
    """Whether readings are loads that are free of measurement error.

    Exact readings repeat, since each positive shows in several pools. Measured ones do not.
    Rounded ones repeat by chance, but then many a pool reads more than any of its suspects could.
    """
    _, counts = np.unique(loads[loads > 0], return_counts=True)
    if settings.scale != "load" or settings.background or 2 * sum(counts[counts > 1]) < sum(counts):
        return False
    weakest, _ = Readings(design, loads[:, None]).two_weakest()
    most = design.read(weakest[:, 0])
    too_strong = np.count_nonzero((most > 0) & (most < loads))
    return bool(too_strong < max(2, _MOST_CONTAMINATED * counts.sum()))


class RunModel:
    """The decoder and the prior for a run. Measured loads count as Ct values, by their logarithm.

    Args:
        design: The pools that can be trusted.
        measured: Their readings, on the scale of the settings.
    """

    def __init__(self, design: Design, measured: Array, settings: DecodeSettings) -> None:
        self.settings, self._shift = settings, None
        self.decoder = settings.decoder or "posterior"
        self._prior = Prior(settings.prevalence or 0.01, settings.loads, settings.assay)
        if settings.scale != "load":
            return
        seen = np.unique(measured[settings.are_positive(measured)])
        has_levels = isinstance(settings.loads, Uniform) and _are_levels(seen, settings.loads.K)
        is_exact = has_levels or not seen.size or are_exact(design, measured, settings)
        if not settings.decoder and (is_exact or settings.tolerance):
            self.decoder = "paper"
        if is_exact or self.decoder in ("paper", "retest", "definite"):
            loads = settings.loads if has_levels else Empirical(seen if seen.size else [1.0])
            self._prior = replace(self._prior, loads=loads, assay=Ideal())
            return
        assay = replace(settings.qpcr, cutoff=LATEST_LIMIT)
        self._shift = assay.weakest - np.log2(settings.background or seen[0] / 2**DOUBLINGS_BEYOND)
        self._dilution = float(np.log2(np.median(design.pool_sizes[design.pool_sizes > 0])))
        strongest = self.as_loads(seen).max() + self._dilution + DOUBLINGS_BEYOND
        loads = Empirical(
            np.linspace(assay.weakest + self._dilution, min(strongest, LAST_CYCLE), 2000)
        )
        self._prior = replace(self._prior, loads=loads, assay=assay)

    def as_loads(self, measured: Array) -> Array:
        """Readings on the decoders' scale: 0 for negative, and larger for stronger."""
        values = measured
        if self.settings.scale == "ct" or self._shift is not None:
            values = np.maximum(self.settings.doublings(measured) + (self._shift or 0), 1e-9)
        return np.where(self.settings.are_positive(measured), values, 0.0)

    def as_measured(self, loads: Array) -> Array:
        """The reverse: a sample's own Ct, or the load that a pool of the usual size would read."""
        if self.settings.scale == "ct":
            return np.round(ct_from_load(loads), 2)
        if self._shift is None:
            return loads
        return np.array([float(f"{x:.4g}") for x in np.exp2(loads - self._dilution - self._shift)])

    def readings(self, design: Design, measured: Array) -> Readings:
        """The readings of a design's pools, as decoders take them."""
        return Readings(design, self.as_loads(measured)[:, None], self._prior)

    def infer(self, readings: Readings, batches: list[Array]) -> Inferred:
        """The posterior takes each batch alone, so that clean ones hide no positives."""
        settings, design = self.settings, readings.design
        if self.decoder != "posterior":
            return Inferred(Safe(self.decoder, settings.tolerance).own_calls(readings), [])
        posterior = SafePosterior(settings.threshold, retest_above=settings.retest_above)
        probability, load = np.zeros((2, design.n_items, 1))
        prevalences = []
        for items in batches:
            part, pools = part_of(design, items)
            prevalences.append(assumed_prevalence(part, readings.values[pools, 0] > 0, settings))
            prior = self._prior.at(prevalences[-1])
            calls = posterior.own_calls(Readings(part, readings.values[pools], prior))
            probability[items], load[items] = calls.probability, calls.load
        return Inferred(posterior.calls_from(probability, load), prevalences)


def part_of(design: Design, items: Array) -> tuple[Design, Array]:
    """The items' own design, and its pools' numbers in the whole."""
    padded = design.pools_of[items]
    pools = np.unique(padded[padded >= 0])
    return Design.unchecked(np.where(padded >= 0, pools.searchsorted(padded), -1)), pools


def _are_levels(loads: Array, K: float) -> bool:
    """Whether they are all among the loads of the uniform model."""
    return bool((loads <= 1).all() and (np.isinf(K) or (np.rint(loads * K) / K == loads).all()))
