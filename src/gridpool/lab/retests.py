"""The second round: single tests of the inconclusive samples finish their calls."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import warn
from gridpool.lab.calls import INCONCLUSIVE, NEGATIVE, POSITIVE
from gridpool.lab.layout import Layout
from gridpool.lab.readings import ReadOptions, read_run
from gridpool.lab.settings import Settings
from gridpool.model import Design

Rows = list[dict[str, Any]]


def to_retest(rows: Rows) -> Rows:
    """The likeliest first."""
    doubtful = [row for row in rows if row["call"] == INCONCLUSIVE]
    return sorted(doubtful, key=lambda row: row["retest_order"])


def finish_calls(
    rows: Rows, paths: Sequence[Path], settings: Settings, options: ReadOptions
) -> None:
    """Each inconclusive sample's own reading becomes its call, unless that is in doubt too."""
    retested = to_retest(rows)
    if not retested:
        warn(f"{paths[0]} was not read, since no sample needed a retest.")
        return
    names = [row["sample"] for row in retested]
    singly = Design(np.arange(len(names))[:, None])
    listed = Layout(Path("the retest list"), names, names, singly, [], "gives no wells", {})
    run = read_run(listed, paths, settings.scale, options)
    for number, (row, value) in enumerate(zip(retested, run.values.tolist(), strict=True)):
        if number in run.doubtful:
            row["note"] = f"retest: {run.doubtful[number]}"
            continue
        on_ct = settings.scale == "ct"
        is_positive = value < settings.assay.cutoff if on_ct else value > settings.background
        row["call"], row["retest_order"] = POSITIVE if is_positive else NEGATIVE, None
        row[settings.scale] = value if is_positive else None
        row["note"] = "called by its retest (the probability is from before)"
