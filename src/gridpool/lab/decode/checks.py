"""Checks of a run: its controls, readings that no specimen gives, and too many positive pools."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridpool.errors import listing, warn
from gridpool.lab.decode.inference import are_exact, part_of
from gridpool.lab.decode.placement import RunDoubt, check_placement
from gridpool.lab.decode.prevalence import implied_prevalence, percent
from gridpool.lab.decode.run import Run
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings
from gridpool.model.decoders.safe import CYCLES_APART

#: No specimen amplifies before this cycle.
_EARLIEST_CT = 5
#: A batch is crowded from this share of positive pools on, if it has at least so many pools.
_CROWDED, _FEWEST_POOLS = 0.75, 6
#: From this share on, a background is likelier than so many positives.
_NEARLY_ALL = 0.85
#: Exact loads are no background, unless this share of the pools reads the same.
_MOST_ALIKE = 0.25
_REMEDIES = {
    "ct": "If clean wells drift over the threshold, set --cutoff below their Ct.",
    "load": "If clean pools read above 0, set --background. For Ct values, give --scale ct.",
    "binary": "Check that 1 stands for a positive pool, and that the run is not contaminated.",
}


def with_suspect_readings(run: Run, settings: DecodeSettings) -> Run:
    """The run, in which the positive readings that may not be a specimen's are doubtful too."""
    reasons: dict[int, str] = {}
    strength = settings.doublings(run.values)
    for control in run.no_template:
        limit = settings.doublings(control.value) + CYCLES_APART
        reason = f"it is not clearly stronger than the no-template control in {control.label}"
        reasons |= {pool: reason for pool in control.pools if -np.inf < strength[pool] <= limit}
    if settings.scale == "ct":
        early = np.flatnonzero(run.values < _EARLIEST_CT).tolist()
        reasons |= dict.fromkeys(early, f"a Ct below {_EARLIEST_CT} is an artefact or a slip")
    return replace(run, doubtful=reasons | run.doubtful)


def check_run(layout: Layout, run: Run, settings: DecodeSettings) -> list[RunDoubt]:
    """What puts a batch, a plate or the whole run in doubt."""
    controlled = {pool for control in run.controls for pool in control.pools}
    blank = [
        run.label(plate)
        for plate in run.plates
        if controlled.isdisjoint(plate.pools.values())
        and not settings.are_positive(np.array([*plate.values.values()])).any()
    ]
    if blank:
        warn(f"{listing(blank)}: nothing amplified, and no positive control shows that it could.")
    return [
        *_crowded_batches(layout, run, settings),
        *check_placement(layout, run, settings),
        *doubts_of_negatives(run),
    ]


def doubts_of_negatives(run: Run) -> list[RunDoubt]:
    """The failed positive controls, and the signs of a positive that belong to no one pool."""
    labels: dict[frozenset[int], list[str]] = {}
    for control in run.controls:
        if control.failed:
            labels.setdefault(control.pools, []).append(control.label)
    advice = "Check the reagents and which way round the plate was, and run it again."
    return [RunDoubt(doubt.pools, doubt.reason, doubt.advice) for doubt in run.unplaced] + [
        RunDoubt(pools, f"the positive control in {listing(dict.fromkeys(own))} failed", advice)
        for pools, own in labels.items()
    ]


def _crowded_batches(layout: Layout, run: Run, settings: DecodeSettings) -> Iterator[RunDoubt]:
    """The batches with more positive pools than the stated prevalence, or any sound run, gives."""
    for batch, items in layout.batches.items():
        design, pools = part_of(layout.design, np.array(items))
        values = run.values[pools]
        positive = settings.are_positive(values)
        if positive.mean() < _CROWDED or pools.size < _FEWEST_POOLS:
            continue
        whose = f" of batch {batch}" if len(layout.batches) > 1 else ""
        reason = f"{positive.sum()} of {pools.size} pools{whose} are positive"
        implied = implied_prevalence(design, Run(values, {}), settings)
        if stated := settings.highest_prevalence or settings.prevalence:
            is_believed = implied.least <= stated
            reason += f", too many for a prevalence of {percent(stated)}"
        else:
            alike = np.unique(values[positive], return_counts=True)[1].max() / pools.size
            is_exact = alike < _MOST_ALIKE and are_exact(design, values, settings)
            is_believed = is_exact or positive.mean() < _NEARLY_ALL
        if not is_believed:
            if_true = f"If positives are that common, give --prevalence {percent(implied.low)}."
            advice = f"{_REMEDIES[settings.scale]} {if_true}"
            yield RunDoubt(pools.tolist(), reason, advice, spoils_positives=True)
