"""How a plate is to be decoded."""

from dataclasses import dataclass, field

import numpy as np

from gridpool.errors import require, suggest
from gridpool.model import CtMixture, LoadModel, Qpcr
from gridpool.model.arrays import Array

DECODERS = ("posterior", "paper", "retest", "comp", "suspects", "definite")
#: In the lab, handling errors do happen.
LAB_ASSAY = Qpcr(dropout=0.01, contamination=0.001)
#: Its earlier name, which programs may import.
BENCH_ASSAY = LAB_ASSAY


@dataclass(frozen=True)
class DecodeSettings:
    scale: str
    #: Chosen from the readings, if left out.
    decoder: str | None = None
    #: Estimated from the share of positive pools, if left out.
    prevalence: float | None = None
    tolerance: float = 0.0
    threshold: float = 0.5
    retest_above: float | None = 0.1
    assay: Qpcr = LAB_ASSAY
    #: Loads up to this are negative.
    background: float = 0.0
    #: The Ct values of positives.
    loads: LoadModel = field(default_factory=CtMixture)
    #: Whether the posterior must be the one that a plan's simulation used.
    as_simulated: bool = False

    def __post_init__(self) -> None:
        require(self.scale in ("ct", "load"), f"--scale must be ct or load, not '{self.scale}'.")
        require(self.name in DECODERS, f"No decoder '{self.name}'. {suggest(self.name, DECODERS)}")
        require(0 <= self.background < float("inf"), "--background must be 0 or more.")
        require(
            self.scale == "load" or not self.background,
            "--background is for loads. For Ct values, set --cutoff.",
        )

    def are_positive(self, readings: Array) -> Array:
        """For Ct values or loads as they were read."""
        if self.scale == "ct":
            return np.less(readings, self.assay.cutoff)
        return np.greater(readings, self.background)

    @property
    def name(self) -> str:
        return (self.decoder or ("posterior" if self.scale == "ct" else "paper")).casefold()


#: Its earlier name, which programs may import.
Settings = DecodeSettings
