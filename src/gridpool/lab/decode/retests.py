"""The second round of a run, in which single tests of samples finish their calls."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridpool.errors import listing, warn
from gridpool.lab.decode.calls import INCONCLUSIVE, NEGATIVE, POSITIVE, SampleCalls
from gridpool.lab.decode.readings import NoHeader, read_run
from gridpool.lab.decode.run import ReadOptions, Run, Scale
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Design, load_from_ct


@dataclass(frozen=True)
class Retests:
    """The files with a reading for each inconclusive sample, and for any others retested."""

    paths: Sequence[Path]
    samples: list[str]
    settings: DecodeSettings
    options: ReadOptions

    def finish(self, verdicts: SampleCalls) -> None:
        """A sample's own reading becomes its call, unless that is in doubt too."""
        run = self._read(np.flatnonzero(verdicts.labels == INCONCLUSIVE).tolist())
        failed = [] if self.options.accept_run else [c for c in run.controls if c.failed]
        background = 0.0 if run.scale == "binary" else self.settings.background
        scale, overturned = Scale(run.scale, self.settings.qpcr.cutoff, background), []
        for item in np.flatnonzero(~np.isnan(run.values)).tolist():
            if item in run.doubtful:
                verdicts.notes[item] = f"retest: {run.doubtful[item]}"
                continue
            is_positive, before = scale.is_positive(run.values[item]), verdicts.labels[item]
            if not is_positive and any(item in control.pools for control in failed):
                verdicts.notes[item] = "retest: its positive control failed"
                continue
            verdicts.retested[item] = True
            verdicts.labels[item] = POSITIVE if is_positive else NEGATIVE
            if not is_positive:
                verdicts.load[item] = 0
            elif run.scale != "binary":  # such a result leaves the pools' estimate as it is
                value = run.values[item]
                verdicts.load[item] = load_from_ct(value) if scale.is_ct else value
            verdicts.notes[item] = "called by its retest (the probability is from before)"
            if before not in (INCONCLUSIVE, verdicts.labels[item]):
                verdicts.notes[item] = f"called by its retest, though its pools made it {before}"
                overturned.append(self.samples[item])
        if overturned:
            warn(f"the retests overturn the pools' calls of {listing(overturned)}.")

    def _read(self, needed: list[int]) -> Run:
        names = self.samples
        singly = Design(np.arange(len(names))[:, None])
        listed = Layout(Path("the retest list"), [], names, singly, [], "gives no wells", {})
        options = replace(self.options, key_column=None, noun="sample", notices_binary=True)
        try:
            return read_run(listed, self.paths, self.settings.scale, options, needed)
        except NoHeader:
            # Single tests are often exported otherwise than the pools were.
            for scale in (self.settings.scale, *(["ct"] if self.settings.is_binary else [])):
                with suppress(NoHeader):
                    return read_run(
                        listed, self.paths, scale, replace(options, column=None), needed
                    )
            raise
