"""The options of `decode` and `layout` that have no effect on a run.

Each function returns such options by their names, with a clause that follows "has no effect".
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from gridpool.files.workbooks import is_workbook
from gridpool.lab.decode.inference import are_exact, has_tolerance
from gridpool.lab.decode.run import Run
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Design

_HANDLING = ("noise_sd", "dropout", "contamination")
_BINARY = ("sensitivity", "specificity")


def for_the_calls(
    given: Collection[str], settings: DecodeSettings, decoder: str, design: Design, run: Run
) -> dict[str, str]:
    """Those of the given options that the scale or the decoder has no use for."""
    reasons: dict[str, str] = {}

    def idle(names: Sequence[str], reason: str) -> None:
        reasons.update({name: reason for name in names if name in given and name not in reasons})

    if settings.is_binary:
        idle(_HANDLING, "on binary results, whose errors are --sensitivity and --specificity")
        idle(["cutoff", "background", "tolerance"], "on binary results")
    else:
        idle(_BINARY, "without --scale binary")
    if settings.scale == "load" and not run.has_ct_beside:
        idle(["cutoff"], "on loads, for which there is --background")

    of_decoder = f"on the calls of the {decoder} decoder"
    if not has_tolerance(decoder):
        idle(["tolerance"], of_decoder)
    if decoder != "posterior":
        idle(["prevalence", "threshold", "retest_above", *_HANDLING, *_BINARY], of_decoder)
    elif settings.scale == "load":
        trusted = ~np.isin(np.arange(design.n_pools), list(run.doubtful))
        if are_exact(design, run.values * trusted, settings):
            idle(_HANDLING, "on these loads, which are taken as exact since they repeat")
    if settings.retest_above is not None and settings.retest_above >= settings.threshold:
        idle(["retest_above"], f"unless it is below the threshold, {settings.threshold:g}")
    return reasons


def for_files(given: Collection[str], paths: Sequence[Path]) -> dict[str, str]:
    """Those of the given options that suit none of these files: a sheet, or an encoding."""
    # A pipe cannot be read again, and so may have been either.
    if not given or not all(path.is_file() for path in paths):
        return {}
    are_workbooks = [_is_workbook(path) for path in paths]
    reasons = {}
    for name in given:
        if name.endswith("sheet") and not any(are_workbooks):
            reasons[name] = "on a file that is not a workbook"
        if name == "encoding" and all(are_workbooks):
            reasons[name] = "on a workbook"
    return reasons


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return is_workbook(file.read(8))
