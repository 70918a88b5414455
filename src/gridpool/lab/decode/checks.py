"""Checks of a run as a whole: whether its controls worked, and its plates were placed as stated."""

import numpy as np

from gridpool.errors import listing, warn
from gridpool.lab.decode.placement import check_placement
from gridpool.lab.decode.run import Doubt, Run
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings


def check_run(layout: Layout, run: Run, settings: DecodeSettings) -> list[Doubt]:
    """What puts the run in doubt. Lesser signs of trouble draw warnings."""
    _warn_of_blank_plates(run, settings)
    return [*check_placement(layout, run, settings), *_failed_controls(run)]


def _failed_controls(run: Run) -> list[Doubt]:
    """One doubt for the controls that were run with the same pools."""
    labels: dict[frozenset[int], list[str]] = {}
    for control in run.controls:
        if control.failed:
            labels.setdefault(control.pools, []).append(control.label)
    advice = "Check the reagents and which way round the plate was, and run it again."
    return [
        Doubt(pools, f"the positive control in {listing(dict.fromkeys(own))} failed", advice)
        for pools, own in labels.items()
    ]


def _warn_of_blank_plates(run: Run, settings: DecodeSettings) -> None:
    controlled = {pool for control in run.controls for pool in control.pools}
    blank = []
    for plate in run.plates:
        amplified = settings.are_positive(np.array([*plate.values.values()]))
        if controlled.isdisjoint(plate.pools.values()) and not amplified.any():
            blank.append(run.label(plate))
    if blank:
        warn(
            f"{listing(blank)}: nothing amplified, and no positive control shows that the run "
            "worked. Check the run before you rely on its negatives."
        )
