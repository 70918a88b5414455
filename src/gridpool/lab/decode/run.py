"""The records of a run: its settings and options, and its readings, plates and doubts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import require, suggest
from gridpool.files.exports.scales import SCALES, CtScale, Scale
from gridpool.model import Binary, CtMixture, LoadModel, Qpcr
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import PLAIN_DECODERS
from gridpool.model.loads import SARS_COV_2_CUTOFF

DECODERS = ("posterior", *PLAIN_DECODERS)
#: The assay that a study has with the built-in mixture of Ct values.
LAB_ASSAY = Qpcr(cutoff=SARS_COV_2_CUTOFF)
#: The latest limit of detection that the qPCR model allows.
LATEST_LIMIT = 55


@dataclass(frozen=True)
class DecodeSettings:
    """The settings of `decode`: the kind of the readings, the assay and the decoder."""

    #: Only the user sets its cutoff, and never the assay's model.
    scale: Scale = SCALES["ct"]
    #: Chosen from the readings, if left out.
    decoder: str | None = None
    #: Estimated from the share of positive pools, if left out.
    prevalence: float | None = None
    #: The highest that a plan's design was required to serve.
    highest_prevalence: float | None = None
    tolerance: float = 0.0
    threshold: float = 0.5
    retest_above: float | None = 0.1
    #: The model of the readings. One that does not suit the scale gives way to the usual one.
    assay: Qpcr | Binary = LAB_ASSAY
    #: The loads of positives.
    loads: LoadModel = field(default_factory=CtMixture)
    #: Whether the calls are those of Algorithm 1 as published, without the safety rules.
    as_published: bool = False

    def __post_init__(self) -> None:
        if self.scale.is_measured == isinstance(self.assay, Binary):
            object.__setattr__(self, "assay", LAB_ASSAY if self.scale.is_measured else Binary())
        if isinstance(self.assay, Binary):
            require(
                self.assay.sensitivity + self.assay.specificity > 1,
                "--sensitivity and --specificity must add up to more than 100%, or else a "
                "positive result is no sign of a positive. Give each as in 95% or 0.95.",
            )
        if kind := self.decoder:
            require(kind in DECODERS, f"No decoder '{kind}'. {suggest(kind, DECODERS)}")

    def given(self, options: Mapping[str, Any]) -> "DecodeSettings":
        """These settings, with the options that name a field of theirs, their scale or assay."""
        settings, scale = self, self.scale
        if (name := options.get("scale", scale.name)) != scale.name:
            require(name in SCALES, f"--scale must be ct, load or binary, not '{name}'.")
            scale = SCALES[name]
            if not scale.is_measured:  # a plan's thresholds were chosen for measured readings
                settings = DecodeSettings(scale, None, self.prevalence, self.highest_prevalence)
        require(
            name != "ct" or not options.get("background"),
            "--background is for loads. For Ct values, set --cutoff.",
        )
        settings = with_options(settings, {**options, "scale": with_options(scale, options)})
        if settings.prevalence != self.prevalence:
            settings = replace(settings, highest_prevalence=None)
        assay = with_options(settings.assay, options)
        return replace(settings, assay=assay, as_published=options.get("decoder") == "paper")

    def notices_binary(self, is_named: bool) -> bool:
        """Whether readings that are all 0 and 1 are to be taken for binary results.

        They are not if the user names a decoder for loads, or if the plan's study had just such
        readings, or a decoder that asks no more of a pool than whether it is positive.
        """
        if is_named:
            return self.decoder == "posterior"
        return not (getattr(self.loads, "K", 0) == 1 or self.decoder in ("comp", "suspects"))

    def in_view_of(self, readings: Array) -> "DecodeSettings":
        """With a later limit of detection, if the run shows that the assay detects more."""
        latest = readings[self.scale.is_positive(readings)].max(initial=0)
        if not isinstance(self.scale, CtScale) or latest <= self.qpcr.cutoff:
            return self
        return replace(self, assay=replace(self.qpcr, cutoff=min(latest + 1, LATEST_LIMIT)))

    @property
    def allowed_for(self) -> float | None:
        """The highest prevalence that the plan, or else the user, counts on."""
        return self.highest_prevalence or self.prevalence

    @property
    def qpcr(self) -> Qpcr:
        """The assay as the qPCR model has it, where a binary one's errors are those of handling."""
        if isinstance(self.assay, Qpcr):
            return self.assay
        return Qpcr(dropout=1 - self.assay.sensitivity, contamination=1 - self.assay.specificity)


def with_options(record: Any, options: Mapping[str, Any]) -> Any:
    """A copy with those of the options that are its fields."""
    return replace(record, **{f.name: options[f.name] for f in fields(record) if f.name in options})


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading the files of a run."""

    #: Several may be listed with commas. A pool is then positive if any of them is.
    target: str | None = None
    #: The headers of the values, and of the pools' names or wells.
    column: str | None = None
    key_column: str | None = None
    sheet: str | None = None
    #: The internal control's target. The usual names are recognised without it.
    control: str | None = None
    blank_is_negative: bool = False
    encoding: str | None = None
    #: What messages call a pool: a retest's pools are samples.
    noun: str = "pool"
    #: Whether the user vouches for the run, whatever puts it in doubt.
    accept_run: bool = False
    #: Whether readings that are only positive or negative are read as binary, whatever the scale.
    notices_binary: bool = False
    #: False if the scale is only the one that a plan suggests.
    is_scale_given: bool = True


@dataclass
class Plate:
    """One plate's readings as one file gives them, in the layout's wells and beyond them."""

    path: Path
    #: Empty if neither the file nor the layout names it.
    name: str
    #: Each well's load or Ct. A reading with no well is listed under its row.
    values: dict[str, float] = field(default_factory=dict)
    #: The pool that each well should hold.
    pools: dict[str, int] = field(default_factory=dict)
    #: The wells that the file gives to something else that may amplify, such as a control.
    reserved: set[str] = field(default_factory=set)


class NoTemplate(NamedTuple):
    """A no-template control that amplified."""

    #: Its well and name.
    label: str
    value: float
    #: The pools that were run with it.
    pools: frozenset[int]


class Doubt(NamedTuple):
    """A reason why the readings of some pools cannot clear their samples."""

    pools: Collection[int]
    #: A clause for each sample's note, and the sentences that follow it in the message.
    reason: str
    advice: str
    #: Whether the positive calls would be wrong too.
    spoils_positives: bool = False


@dataclass(frozen=True)
class Run:
    """The readings of all pools, with the plates and the controls that they came with."""

    scale: Scale
    #: Each pool's reading; not a number if it has none.
    values: Array
    #: Why a pool's reading cannot be trusted, by the pool's number.
    doubtful: dict[int, str] = field(default_factory=dict)
    plates: list[Plate] = field(default_factory=list)
    #: The failed positive controls, and the signs of a positive that give no one pool a reading.
    doubts: list[Doubt] = field(default_factory=list)
    #: The pools that were run with a positive control.
    controlled: set[int] = field(default_factory=set)
    no_template: list[NoTemplate] = field(default_factory=list)
    #: The readings that the files give for single samples, by the sample's number.
    own: dict[int, float] = field(default_factory=dict)

    @property
    def is_trusted(self) -> Array:
        """For each pool, whether its reading is beyond doubt."""
        return ~np.isin(np.arange(self.values.size), list(self.doubtful))

    def label(self, plate: Plate) -> str:
        """What messages call the plate."""
        shares_its_file = sum(other.path == plate.path for other in self.plates) > 1
        return f"plate {plate.name} of {plate.path}" if shares_its_file else str(plate.path)
