"""The scales of readings: Ct values, loads and binary results. Each class says how its own differs.

A reading is a number. A negative one is infinite as a Ct, and 0 as a load or a binary result.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gridpool.errors import InputError, require
from gridpool.files import spellings
from gridpool.files.exports.cells import (
    IN_DOUBT,
    NEGATIVE,
    POSITIVE,
    Column,
    column_under,
    has_word,
    is_negative,
    outcome,
    to_number,
    word_in,
)
from gridpool.files.tables import folded
from gridpool.files.workbooks import fault_of
from gridpool.model.arrays import Array
from gridpool.model.loads import LAST_CYCLE, ct_from_load, load_from_ct

#: Measured loads are taken as spread evenly over their range and so many doublings beyond.
DOUBLINGS_BEYOND = 3
#: A pool misses half of the signals that are so many doublings above the least that it could show.
HALF_MISSED = 2.0
#: Instruments and people write the run's last cycle for a well that stayed flat.
_LAST_CYCLES = (40, 45)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
#: By their separator, numbers whose thousands are set apart.
_THOUSANDS = {
    ",": re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ \xa0\u202f'’][0-9]{3})+([.,][0-9]+)?")
_WHICH_SCALE = "Give --scale ct or --scale load."


@dataclass(frozen=True)
class Scale:
    """A kind of reading. The fields of a subclass are the user's limits for what is negative."""

    name: ClassVar[str]
    #: The headers of its readings, the preferred one first.
    headers: ClassVar[Sequence[str]]
    #: What messages call a reading, how to write one, and what to do if nearly all are positive.
    noun: ClassVar[str]
    remedy: ClassVar[str]
    if_crowded: ClassVar[str]
    #: Whether a positive reading has a strength.
    is_measured: ClassVar[bool] = True
    negative: ClassVar[float] = 0.0
    #: No specimen gives a reading below this.
    least: ClassVar[float] = 0.0
    #: The words that stand for a reading that is missing, and not for a negative.
    missing: ClassVar[Sequence[str]] = ()

    def is_positive(self, readings: Array | float) -> Any:
        """Of one reading, or of each in an array."""
        return readings > 0

    def amplified(self, text: str) -> bool:
        return self.is_positive(self.value(text))

    def strongest(self, readings: Iterable[float]) -> float:
        """The strongest of the positive readings, or else a negative."""
        return max(filter(self.is_positive, readings), default=self.negative)

    def value(self, text: str) -> float:
        """The reading that a text gives on this scale. Not a number if it gives none.

        >>> CtScale().value("40"), CtScale().value("40.2"), CtScale(cutoff=38).value("38.5")
        (inf, 40.2, inf)
        """
        if is_negative(text) or outcome(text) is NEGATIVE:
            return self.negative
        value = self._number_in(text)
        return value if math.isnan(value) or self.is_positive(value) else self.negative

    def _number_in(self, text: str) -> float:
        return to_number(text) if 0 < to_number(text) < math.inf else math.nan

    def read(self, text: str, blank_is_negative: bool) -> float:
        """A reading on which calls will rest. Not a number for a result such as invalid."""
        require(not fault_of(text), fault_of(text))
        if not text or word_in(text) in self.missing:
            remedy = "Fill it in, or pass --blank-is-negative if that means negative."
            require(blank_is_negative, f"the {self.noun} is {text or 'empty'}. {remedy}")
            return self.negative
        if not self._can_read(text):
            other = " If the results are only positive or negative, give --scale binary."
            remedy = self.remedy + (other if outcome(text) is POSITIVE else "")
            raise InputError(f"cannot read '{text}' as a {self.noun}. {remedy}")
        return self.value(text) if self.is_measured or outcome(text) is not IN_DOUBT else math.nan

    def _can_read(self, text: str) -> bool:
        return not math.isnan(self.value(text))

    def without_thousands(self, texts: Sequence[str]) -> list[str | None]:
        """The texts with no thousands separators. None for one whose mark may be a decimal one."""
        return list(texts)

    def check_header(self, header: str, is_given: bool) -> None:
        """Refuse readings that may be of another scale. One that is not given is a plan's."""

    def shown(self, reading: float) -> str:
        """A reading as the calls file gives it."""
        if not self.is_positive(reading):
            return "negative"
        return f"{reading:.10g}" if self.is_measured else "positive"

    def doublings(self, readings: Array | float) -> Array:
        """The readings as logarithms to the base 2 of loads, with -inf for a negative one."""
        with np.errstate(divide="ignore"):
            return np.log2(np.where(self.is_positive(readings), readings, 0))

    def dilutions(self, pool_sizes: Array) -> Array:
        """The doublings by which each pool is taken to read weaker than its positive alone."""
        return np.zeros(len(pool_sizes))

    def faintest(self, seen: Iterable[float]) -> float:
        """The least that a well could show, given the positive readings. Both are in doublings."""
        return -math.inf

    def as_loads(self, readings: Array) -> Array:
        """The readings as decoders take them: 0 for a negative, and larger for stronger."""
        return np.where(self.is_positive(readings), readings, 0.0)

    def estimates(self, loads: Array) -> Array:
        """The reverse, for the loads that a decoder gives the samples."""
        return loads


@dataclass(frozen=True)
class CtScale(Scale):
    """The cycles at which wells crossed their threshold. From `cutoff` on, they are negative."""

    cutoff: float = math.inf

    name, noun, headers = "ct", "Ct", spellings.CT_HEADERS
    remedy = f"Write a number below {LAST_CYCLE:g}, or Undetermined for a negative."
    if_crowded = "If clean wells drift over the threshold, set --cutoff below their Ct."
    negative, least = math.inf, 5

    def is_positive(self, readings: Array | float) -> Any:
        return (readings > 0) & (readings < self.cutoff)

    def strongest(self, readings: Iterable[float]) -> float:
        return min(filter(self.is_positive, readings), default=self.negative)

    def _number_in(self, text: str) -> float:
        number = to_number(text) if 0 < to_number(text) < LAST_CYCLE else math.nan
        return self.negative if number in _LAST_CYCLES else number

    def check_header(self, header: str, is_given: bool) -> None:
        is_of_loads = has_word(spellings.LOADS, header) and not has_word(Column.CT.value, header)
        require(is_given or not is_of_loads, f"'{header}' may head loads. {_WHICH_SCALE}")

    def doublings(self, readings: Array | float) -> Array:
        return np.where(self.is_positive(readings), load_from_ct(readings), -np.inf)

    def dilutions(self, pool_sizes: Array) -> Array:
        return np.log2(pool_sizes)

    def faintest(self, seen: Iterable[float]) -> float:
        """Not the model's limit of detection, which would excuse most shuffled readings."""
        return float(load_from_ct(min(*_LAST_CYCLES, self.cutoff + HALF_MISSED)))

    def as_loads(self, readings: Array) -> Array:
        return np.maximum(self.doublings(readings), 0)

    def estimates(self, loads: Array) -> Array:
        return np.round(ct_from_load(loads), 2)


@dataclass(frozen=True)
class LoadScale(Scale):
    """Quantities that grow with the load. Up to `background`, they are negative."""

    background: float = 0.0

    name, noun, headers = "load", "load", spellings.LOAD_HEADERS
    remedy = "Write a number, or 0 for a negative."
    if_crowded = "If clean pools read above 0, set --background. For Ct values, give --scale ct."
    missing = ("na", "nan")

    def __post_init__(self) -> None:
        require(0 <= self.background < math.inf, "--background must be 0 or more.")

    def is_positive(self, readings: Array | float) -> Any:
        return readings > self.background

    def _can_read(self, text: str) -> bool:
        return 0 <= to_number(text) < math.inf or word_in(text) in folded(spellings.NEGATIVE)

    def without_thousands(self, texts: Sequence[str]) -> list[str | None]:
        """A load such as 6,410.25 settles what a comma is. 1,250 alone is in doubt, and 1.250 is
        beside a whole number such as 980."""
        texts = [re.sub("[^0-9.,]", "", t) if _SPACED.fullmatch(t) else t for t in texts]
        for separator, grouped in _THOUSANDS.items():
            marked = [text for text in texts if separator in text]
            if all(map(grouped.fullmatch, marked)) and not all(map(_GROUPED.fullmatch, marked)):
                return [text.replace(separator, "") if text in marked else text for text in texts]
        commas, points = ([text for text in texts if mark in text] for mark in ",.")
        has_hundreds = any(re.fullmatch(r"[0-9]{3}", text) for text in texts)
        marked = commas or (points if has_hundreds else [])
        is_ambiguous = (commas and points) or all(map(_GROUPED.fullmatch, marked))
        return [None if is_ambiguous and text in marked else text for text in texts]

    def check_header(self, header: str, is_given: bool) -> None:
        """Ct values that are read as loads make the strongest sample the weakest."""
        as_loads = f"the readings under '{header}' would be read as loads. Give --scale ct."
        require(column_under(header) is not Column.CT, as_loads)
        says_so = has_word(spellings.READINGS, header)
        require(is_given or says_so, f"it does not say what its readings are. {_WHICH_SCALE}")

    def faintest(self, seen: Iterable[float]) -> float:
        below_all = min(seen, default=0) - DOUBLINGS_BEYOND
        return math.log2(self.background) if self.background else below_all


@dataclass(frozen=True)
class BinaryScale(Scale):
    """Results that are only positive, which reads 1, or negative."""

    name, noun, headers = "binary", "result", (*spellings.RESULT_HEADERS, "load")
    remedy = (
        "Write positive or negative, 1 or 0, or invalid if there is no result. "
        "For measured values, give --scale ct or load."
    )
    if_crowded = "Check that 1 stands for a positive pool, and that the run is not contaminated."
    is_measured = False

    def _number_in(self, text: str) -> float:
        return 1.0 if outcome(text) is POSITIVE or to_number(text) > 0 else math.nan

    def _can_read(self, text: str) -> bool:
        return bool(outcome(text))


SCALES = {scale.name: scale for scale in (CtScale(), LoadScale(), BinaryScale())}
