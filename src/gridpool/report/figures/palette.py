"""The colours and markers of series.

A colour means one thing in every figure. Series differ by marker too, so greyscale works.
"""

from typing import Any, TypeAlias

from matplotlib import colormaps
from matplotlib.colors import to_hex

#: Keyword arguments for `plot`, which are of too many types to list.
Style: TypeAlias = Any

#: For values of ε. The first three are the paper's.
_EPSILONS = ("#1f6fd0", "#9a3fb5", "#000000", "#17387a", "#c58bd9", "#7fb3ee")
#: For schemes and decoders.
_METHODS = (
    "#d55e00", "#00896b", "#d9a400", "#d6559b", "#8c1c13",
    "#3fb8d9", "#6b8e00", "#8a6d4b", "#f08a80", "#4d5d6b",
)  # fmt: skip
#: For data that belongs to no series, and for the rivals.
NEUTRAL = "0.35"
FAINT = "0.72"

_MARKERS = "os^Dv<>pPh"
_LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))


def of_epsilon(index: int) -> Style:
    return _series(index, _EPSILONS[index % len(_EPSILONS)]) | {"linestyle": "-"}


def epsilon_colour(epsilon: float, every_epsilon: list[float]) -> str:
    return of_epsilon(every_epsilon.index(epsilon))["color"]


def of_method(index: int) -> Style:
    return _series(index, _METHODS[index % len(_METHODS)])


def of_step(index: int, count: int) -> Style:
    """For a number other than ε, such as L or K: from light to dark."""
    colour = colormaps["viridis"](0.72 - 0.66 * index / max(1, count - 1))
    return _series(index, to_hex(colour)) | {"linestyle": "-"}


def _series(index: int, colour: str) -> Style:
    marker, line = _MARKERS[index % len(_MARKERS)], _LINES[index % len(_LINES)]
    return {"color": colour, "marker": marker, "linestyle": line}
