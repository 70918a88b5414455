"""What is known of a run: how to read it, its readings, plates and controls, and its doubts."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gridpool.files.tables import InputRow
from gridpool.files.values import to_number
from gridpool.model.arrays import Array


@dataclass(frozen=True)
class ReadOptions:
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
    #: A replicate with a Ct at or past it is a negative one.
    cutoff: float = 40.0
    #: So is one with a load up to this.
    background: float = 0.0
    #: What messages call a pool: a retest's pools are samples.
    noun: str = "pool"
    #: Whether the user vouches for the run, whatever puts it in doubt.
    accept_run: bool = False


class Scale(NamedTuple):
    """Ct values, of which the lower is the stronger, or loads."""

    name: str
    cutoff: float
    background: float

    @property
    def is_ct(self) -> bool:
        return self.name == "ct"

    def is_positive(self, value: float) -> bool:
        return value < self.cutoff if self.is_ct else value > self.background

    def strongest(self, values: list[float]) -> float:
        return min(values) if self.is_ct else max(values)

    def loose_value(self, row: InputRow) -> float:
        """For a row on which no call rests, so that what is not a number may count as negative."""
        value = to_number(row["value"])
        if 0 < value < math.inf:
            return value
        return math.inf if self.is_ct else 0.0


@dataclass
class Plate:
    """What one file says of one plate, in the layout's wells and beyond them."""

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
    """A positive control."""

    #: Its well and name.
    label: str
    failed: bool
    #: The pools that were run with it.
    pools: frozenset[int]


@dataclass(frozen=True)
class Run:
    #: Each pool's load (0 if negative) or Ct (infinite if negative); not a number if it has none.
    values: Array
    #: Why a pool's reading cannot be trusted, by the pool's number.
    doubtful: dict[int, str]
    plates: Sequence[Plate] = ()
    controls: Sequence[Control] = ()

    def label(self, plate: Plate) -> str:
        """What messages call the plate."""
        shares_its_file = sum(other.path == plate.path for other in self.plates) > 1
        return f"plate {plate.name} of {plate.path}" if shares_its_file else str(plate.path)


class Doubt(NamedTuple):
    """Why the readings of some pools cannot clear their samples."""

    pools: Collection[int]
    #: A clause for each sample's note, and the sentences that follow it in the message.
    reason: str
    advice: str
    is_misplaced: bool = False
