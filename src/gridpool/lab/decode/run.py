"""The records of a run: the options for reading it, its readings, plates, controls and doubts."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gridpool.model.arrays import Array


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
    #: A Ct at or past the user's own cutoff is negative.
    cutoff: float = math.inf
    #: So is a load up to this.
    background: float = 0.0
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


@dataclass(frozen=True)
class Control:
    """A positive control of a run, and whether it worked."""

    #: Its well and name.
    label: str
    failed: bool
    #: The pools that were run with it.
    pools: frozenset[int]


class NoTemplate(NamedTuple):
    """A no-template control that amplified."""

    #: Its well and name.
    label: str
    value: float
    #: The pools that were run with it.
    pools: frozenset[int]


@dataclass(frozen=True)
class Run:
    """The readings of all pools, with the plates and the controls that they came with."""

    #: Each pool's load (0 if negative) or Ct (infinite if negative); not a number if it has none.
    values: Array
    #: Why a pool's reading cannot be trusted, by the pool's number.
    doubtful: dict[int, str]
    plates: list[Plate] = field(default_factory=list)
    controls: list[Control] = field(default_factory=list)
    #: The scale on which the files were read. Empty for a run that was not read from files.
    scale: str = ""
    no_template: list[NoTemplate] = field(default_factory=list)
    #: The readings that the files give for single samples, by the sample's number.
    own: dict[int, float] = field(default_factory=dict)
    #: Signs of a positive that give no one pool a reading.
    unplaced: list["Doubt"] = field(default_factory=list)

    def label(self, plate: Plate) -> str:
        """What messages call the plate."""
        shares_its_file = sum(other.path == plate.path for other in self.plates) > 1
        return f"plate {plate.name} of {plate.path}" if shares_its_file else str(plate.path)


class Doubt(NamedTuple):
    """A reason why the readings of some pools cannot clear their samples."""

    pools: Collection[int]
    #: A clause for each sample's note, and the sentences that follow it in the message.
    reason: str
    advice: str = ""
