"""The settings by which a plate is decoded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gridpool.errors import require, suggest
from gridpool.model import Binary, CtMixture, LoadModel, Qpcr
from gridpool.model.arrays import Array

SCALES = ("ct", "load", "binary")
DECODERS = ("posterior", "paper", "retest", "comp", "suspects", "definite")
#: In the lab, handling errors do happen.
LAB_ASSAY = Qpcr(dropout=0.01, contamination=0.001)
#: Its earlier name, which programs may import.
BENCH_ASSAY = LAB_ASSAY


@dataclass(frozen=True)
class DecodeSettings:
    """The settings of `decode`: the kind of the readings, the assay and the decoder."""

    #: One of `SCALES`. Binary readings are 1 for a positive pool and 0 for a negative one.
    scale: str
    #: Chosen from the readings, if left out.
    decoder: str | None = None
    #: Estimated from the share of positive pools, if left out.
    prevalence: float | None = None
    tolerance: float = 0.0
    threshold: float = 0.5
    retest_above: float | None = 0.1
    #: The model of the readings. One that does not suit the scale gives way to the usual one.
    assay: Qpcr | Binary = LAB_ASSAY
    #: Ct values from here on are negative. Only the user sets it, and never the assay's model.
    cutoff: float | None = None
    #: Loads up to this are negative.
    background: float = 0.0
    #: The Ct values of positives.
    loads: LoadModel = field(default_factory=CtMixture)
    #: Whether the posterior must be the one that a plan's simulation used.
    as_simulated: bool = False
    #: Whether the decoder's calls stand as they are, because a study simulated no further retests.
    is_bare: bool = False

    def __post_init__(self) -> None:
        require(self.scale in SCALES, f"--scale must be ct, load or binary, not '{self.scale}'.")
        if self.is_binary != isinstance(self.assay, Binary):
            object.__setattr__(self, "assay", Binary() if self.is_binary else LAB_ASSAY)
        if isinstance(self.assay, Binary):
            object.__setattr__(self, "background", 0.0)
            require(
                self.assay.sensitivity + self.assay.specificity > 1,
                "--sensitivity and --specificity must add up to more than 100%, or else a "
                "positive result is no sign of a positive. Give each as in 95% or 0.95.",
            )
        require(self.name in DECODERS, f"No decoder '{self.name}'. {suggest(self.name, DECODERS)}")
        require(0 <= self.background < float("inf"), "--background must be 0 or more.")
        require(
            self.scale == "load" or not self.background,
            "--background is for loads. For Ct values, set --cutoff.",
        )

    def given(self, options: Mapping[str, Any]) -> "DecodeSettings":
        """These settings, with the options that name a field of theirs or of their assay."""
        settings = replace(self, **_fields_among(options, self))
        return replace(
            settings, assay=replace(settings.assay, **_fields_among(options, settings.assay))
        )

    def value_of(self, option: str) -> Any:
        """The field of that name, here or in the assay. None if neither has one."""
        return getattr(self, option, getattr(self.assay, option, None))

    @property
    def is_binary(self) -> bool:
        return self.scale == "binary"

    @property
    def qpcr(self) -> Qpcr:
        """The assay as the qPCR model has it, where a binary one's errors are those of handling."""
        if isinstance(self.assay, Qpcr):
            return self.assay
        return Qpcr(dropout=1 - self.assay.sensitivity, contamination=1 - self.assay.specificity)

    def are_positive(self, readings: Array) -> Array:
        """Which of the readings are positive, on the scale in which they were read."""
        if self.scale == "ct":
            return np.less(readings, self.qpcr.cutoff)
        return np.greater(readings, self.background)

    @property
    def name(self) -> str:
        """The decoder that was asked for, or else the usual one for the scale."""
        return (self.decoder or ("paper" if self.scale == "load" else "posterior")).casefold()


def _fields_among(options: Mapping[str, Any], record: Any) -> dict[str, Any]:
    return {own.name: options[own.name] for own in fields(record) if own.name in options}


#: Its earlier name, which programs may import.
Settings = DecodeSettings
