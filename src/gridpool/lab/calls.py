"""From a layout and its readings to a call for each sample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import listing, require, suggest, warn
from gridpool.lab.layout import Layout
from gridpool.model import (
    Calls,
    Comp,
    CtMixture,
    Design,
    Ideal,
    Paper,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Retest,
    ct_from_load,
    load_from_ct,
)
from gridpool.model.arrays import Array
from gridpool.model.loads import Empirical

DECODERS = ("paper", "retest", "comp", "posterior")
#: A pool that reads this many cycles stronger than its called samples predict is not explained.
UNEXPLAINED_CYCLES = 3.0


@dataclass(frozen=True)
class Settings:
    scale: str
    #: Algorithm 1 for loads and the posterior for Ct, if left out.
    decoder: str | None = None
    #: Estimated from the share of positive pools, if left out.
    prevalence: float | None = None
    tolerance: float = 0.0
    threshold: float = 0.5
    retest_above: float = 0.1
    #: At the bench, handling errors do happen.
    assay: Qpcr = Qpcr(dropout=0.01, contamination=0.001)  # noqa: RUF009 (frozen)

    def __post_init__(self) -> None:
        require(self.scale in ("ct", "load"), f"--scale must be ct or load, not '{self.scale}'.")
        require(self.name in DECODERS, f"No decoder '{self.name}'. {suggest(self.name, DECODERS)}")

    @property
    def name(self) -> str:
        return (self.decoder or ("posterior" if self.scale == "ct" else "paper")).casefold()


class Decoded(NamedTuple):
    rows: list[dict[str, Any]]
    #: The positive pools that no call explains, each as `name (reading)`.
    unexplained: list[str]
    #: The prevalence assumed in each batch, if the decoder needs one.
    prevalences: list[float]


def estimate_prevalence(positive: Array, sizes: Array) -> float:
    """The prevalence at which as many pools are expected to be positive as were."""
    seen = np.clip(positive.sum(), 0.5, positive.size - 0.5)
    candidates = np.geomspace(1e-5, 0.5, 1000)
    size, count = np.unique(sizes, return_counts=True)
    expected = (1 - (1 - candidates[:, None]) ** size) @ count
    return float(f"{candidates[np.abs(expected - seen).argmin()]:.2g}")


def call_samples(layout: Layout, measured: Array, settings: Settings) -> Decoded:
    """Decode `measured`, which holds each pool's load or Ct as `read_readings` gives it."""
    design, on_ct = layout.design, settings.scale == "ct"
    values = load_from_ct(measured) if on_ct else measured
    if on_ct:
        late = (values > 0) & (values <= settings.assay.weakest)
        values = np.where(late, 0.0, values)
        if late.any():
            pools = listing(layout.pools[pool] for pool in np.flatnonzero(late))
            warn(f"read as negative, being at or past --cutoff {settings.assay.cutoff:g}: {pools}.")
    # What a lone positive in the pool would read by itself, so that uneven pools compare.
    undiluted = np.where(values > 0, values + np.log2(design.pool_sizes), 0) if on_ct else values

    prevalences: list[float] = []
    if settings.name == "posterior":
        calls, prevalences = _posterior_by_batch(layout, values, settings)
    else:
        if on_ct and settings.name != "comp" and not settings.tolerance:
            warn("Algorithm 1 waits for equal readings, and Ct values never tie. Set --tolerance.")
        local = {"paper": Paper, "retest": Retest}.get(settings.name)
        readings = Readings(design, undiluted[:, None])
        calls = (local(settings.tolerance) if local else Comp()).decode(readings)

    labels, load = _labels(calls), np.asarray(calls.load)[:, 0]
    shown = [f"{x:.10g}" if 0 < x < np.inf else "negative" for x in measured]
    estimates = np.round(ct_from_load(load), 2) if on_ct else load
    expected = design.read(np.where(labels == "negative", 0, load))
    slack = max(settings.tolerance, UNEXPLAINED_CYCLES if on_ct else 0) * (1 + 1e-9)
    unexplained = (values > 0) & ((expected == 0) | (undiluted - expected > slack))
    rows = []
    for item, (sample, padded) in enumerate(zip(layout.samples, design.pools_of, strict=True)):
        pools = padded[padded >= 0]
        probability = None if calls.probability is None else calls.probability[item, 0]
        rows.append(
            {
                "sample": sample,
                "call": str(labels[item]),
                settings.scale: None if labels[item] == "negative" else float(estimates[item]),
                "probability": None if probability is None else round(float(probability), 4),
                "readings": " | ".join(f"{layout.pools[pool]}: {shown[pool]}" for pool in pools),
                "unexplained": " | ".join(layout.pools[pool] for pool in pools[unexplained[pools]]),
            }
        )
    names = [f"{layout.pools[pool]} ({shown[pool]})" for pool in np.flatnonzero(unexplained)]
    return Decoded(rows, names, prevalences)


def _posterior_by_batch(
    layout: Layout, values: Array, settings: Settings
) -> tuple[Calls, list[float]]:
    """Each batch by itself, so that clean ones do not hide a crowded one's positives."""
    levels = np.unique(values[values > 0]) if values.any() else [1.0]
    model = (
        (CtMixture(), settings.assay) if settings.scale == "ct" else (Empirical(levels), Ideal())
    )
    decoder = Posterior(settings.threshold, retest_above=settings.retest_above)
    parts, prevalences = [], []
    for batch, items in layout.batches.items():
        padded = layout.design.pools_of[items]
        pools = np.unique(padded[padded >= 0])
        design = Design([pools.searchsorted(row[row >= 0]).tolist() for row in padded])
        positive = values[pools] > 0
        seen = estimate_prevalence(positive, design.pool_sizes)
        p = settings.prevalence or seen
        if seen > 2.5 * p and positive.mean() > 0.75:
            warn(
                f"{f'in batch {batch}, ' if batch else ''}{positive.sum()} of {pools.size} pools "
                f"are positive, which suggests a prevalence of {seen:g}, not {p:g}. "
                "Negative calls there are unsafe: decode again without --prevalence."
            )
        parts.append(decoder.decode(Readings(design, values[pools, None], Prior(p, *model))))
        prevalences.append(p)
    order = np.argsort(np.concatenate(list(layout.batches.values())))
    return Calls(*(np.concatenate(field)[order] for field in zip(*parts, strict=True))), prevalences


def _labels(calls: Calls) -> Array:
    labels = np.where(calls.positive, "positive", "negative")
    if calls.inconclusive is not None:
        labels = np.where(calls.inconclusive, "inconclusive", labels)
    return labels[:, 0]
