"""Decoders that look only at an item's own pools."""

import math
from dataclasses import dataclass

import numpy as np

from gridpool.errors import require
from gridpool.model.parts import Assay, Calls, Decoder, Verdict, Verdicts
from gridpool.model.readings import Readings

#: Keeps a gap of exactly the tolerance, such as 0.8 − 0.7 against 0.1, from failing by rounding.
_ROUNDING = 1 + 1e-9


def under_any_assay(decoder: Decoder, assay: Assay) -> bool:
    return True


@dataclass(frozen=True)
class Tolerant(Decoder):
    """The base of decoders for which two readings agree if they differ by at most `tolerance`."""

    tolerance: float = 0.0

    ranges = {"tolerance": (0.0, 5.0)}

    def __post_init__(self) -> None:
        require(0 <= self.tolerance < math.inf, "tolerance must be 0 or more.")

    @property
    def widest_gap(self) -> float:
        return self.tolerance * _ROUNDING

    @property
    def is_strict(self) -> bool:
        return self.tolerance == 0


@dataclass(frozen=True)
class Paper(Tolerant):
    """The paper's decoder.

    It is Joly and Mallein's Algorithm 1, which calls a sample positive if the smallest reading
    among its pools is above zero and occurs at least twice.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    @property
    def verdicts(self) -> Verdicts | None:  # type: ignore[override]
        return Verdicts(Verdict.POSITIVE, Verdict.NEGATIVE) if self.is_strict else None

    def decode(self, readings: Readings) -> Calls:
        first, second = readings.two_weakest()
        if first.dtype.kind == "u" and not self.tolerance:
            return Calls(first == second, load=first)  # on ranks, `second` is never 0
        return Calls((first > 0) & (second - first <= self.widest_gap), load=first)


@dataclass(frozen=True)
class Retest(Paper):
    """The decoder of the paper's Remark 2.4, which adds a round of single tests.

    It follows Joly and Mallein's Algorithm 1, but tests a sample singly if the smallest reading
    among its pools is above zero and occurs only once.

    Args:
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    ordinal = waits_for_ties = Tolerant.is_strict
    needs_only_suspects = under_any_assay

    @property
    def verdicts(self) -> Verdicts | None:  # type: ignore[override]
        return Verdicts(Verdict.POSITIVE, Verdict.RETEST) if self.is_strict else None

    def decode(self, readings: Readings) -> Calls:
        calls = super().decode(readings)
        return calls._replace(inconclusive=readings.suspects() ^ calls.positive)


@dataclass(frozen=True)
class Comp(Decoder):
    """The decoder COMP. It calls a sample positive unless it is in a negative pool (COMP)."""

    ordinal = True
    needs_only_suspects = under_any_assay
    verdicts = Verdicts(Verdict.POSITIVE, Verdict.POSITIVE)

    def decode(self, readings: Readings) -> Calls:
        first, _ = readings.two_weakest()
        return Calls(first > 0, load=first)


@dataclass(frozen=True)
class Suspects(Decoder):
    """Array testing, if L = 2. It tests a sample singly unless it is in a negative pool."""

    ordinal = True
    needs_only_suspects = under_any_assay
    verdicts = Verdicts(Verdict.RETEST, Verdict.RETEST)

    def decode(self, readings: Readings) -> Calls:
        first, _ = readings.two_weakest()
        return Calls(np.zeros(first.shape, bool), inconclusive=first > 0, load=first)
