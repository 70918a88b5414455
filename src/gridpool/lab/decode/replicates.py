"""The replicate wells of one pool and target: their joint reading, and whether they agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mean

#: Replicates further apart disagree. As loads, this is fourfold.
MAX_CYCLES_APART = 2


@dataclass(frozen=True)
class Well:
    """One well's reading of a pool, for one target."""

    #: The well's name, or else its row.
    label: str
    #: A load or a Ct, and how the file gives it.
    value: float
    text: str
    positive: bool
    #: Why it cannot be trusted. Empty if it can.
    doubt: str
    #: False for a result such as invalid, whose value is then 0.
    has_reading: bool = True


def combined(wells: Sequence[Well]) -> float:
    """The mean of the positive wells. Those in doubt count only if all are."""
    trusted = [well for well in wells if not well.doubt] or wells
    positives = [well.value for well in trusted if well.positive]
    return mean(positives) if positives else min(well.value for well in trusted)


def disagreement(wells: Sequence[Well], scale: str) -> str:
    """How the wells disagree. Empty if they agree."""
    wells = [well for well in wells if well.has_reading]
    positives = [well.value for well in wells if well.positive]
    if not positives:
        return ""
    low, high = min(positives), max(positives)
    furthest = low + MAX_CYCLES_APART if scale == "ct" else low * 2**MAX_CYCLES_APART
    if len(positives) == len(wells) and high <= furthest:
        return ""
    readings = ", ".join(f"{well.label}: {well.text or 'empty'}" for well in wells)
    return f"its replicate wells disagree ({readings})"
