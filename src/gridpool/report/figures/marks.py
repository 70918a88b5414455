"""What goes into one panel: the colours and markers of series, scales, limits and labels.

A colour means one thing in every figure. Series differ by marker too, so greyscale works.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from gridpool.analysis.measures.intervals import Interval
from gridpool.model.arrays import Array
from gridpool.results.finished import MethodName, Results

#: Keyword arguments for `plot`, which are of too many types to list.
Style: TypeAlias = Any

#: For values of ε. These three are the paper's, and more lie between a light blue and them.
_EPSILONS = ("#1f6fd0", "#9a3fb5", "#000000")
_MANY_EPSILONS = LinearSegmentedColormap.from_list("epsilons", ["#8fd0f5", *_EPSILONS])
#: For schemes and decoders.
_METHODS = (
    "#d55e00", "#00896b", "#2b3f5c", "#d6559b", "#d9a400",
    "#3fb8d9", "#6b8e00", "#8a6d4b", "#f08a80", "#8c1c13",
)  # fmt: skip
#: For data that belongs to no series, and for the rivals.
NEUTRAL = "0.35"
FAINT = "0.72"

_MARKERS = "os^Dv<>pPh"
_LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))


def of_epsilon(index: int, count: int) -> Style:
    is_few = count <= len(_EPSILONS)
    colour = _EPSILONS[index] if is_few else to_hex(_MANY_EPSILONS(index / (count - 1)))
    return _series(index, colour) | {"linestyle": "-"}


def of_method(index: int) -> Style:
    return _series(index, _METHODS[index % len(_METHODS)])


def of_pair(results: Results, method: MethodName) -> Style:
    """For a scheme with a decoder. It has the colour of the one that tells it from the others."""
    decoded = {one.scheme for one in results.methods if one.decoder != one.scheme}
    by_decoder = decoded == {method.scheme} and (results.decoders[1:] or not results.schemes[1:])
    colour = results.colour_of(method.decoder if by_decoder else method.scheme)
    return _series(results.methods.index(method), of_method(colour)["color"])


def of_step(index: int, count: int) -> Style:
    """For a number other than ε, such as L or K: from light to dark."""
    colour = colormaps["viridis"](0.72 - 0.66 * index / max(1, count - 1))
    return _series(index, to_hex(colour)) | {"linestyle": "-"}


def _series(index: int, colour: str) -> Style:
    marker, line = _MARKERS[index % len(_MARKERS)], _LINES[index % len(_LINES)]
    return {"color": colour, "marker": marker, "linestyle": line}


_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_TICKS = 7
LIMIT_LINE: Style = {"color": NEUTRAL, "linestyle": ":", "linewidth": 0.7}
#: Inches.
_LINE_OF_TEXT = 0.11
#: An axis is logarithmic if its values span this factor or more.
_WIDE_SPAN = 20
#: Where a label may go, from its point, in the order of preference.
_DIRECTIONS = [(1, 1), (-1, -1), (1, -1), (-1, 1), (1, 0), (0, 1), (-1, 0), (0, -1)]


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=NEUTRAL)


def number_scale(ax: Axes, name: str, values: Any) -> bool:
    """Set the x or the y axis up for the values. Returns whether that made it logarithmic."""
    values = np.asarray(values, float)
    low, high = values.min(), values.max()
    if is_log := bool(low > 0 and high >= _WIDE_SPAN * low):
        log_scale(ax, name, high / low)
    else:
        ticks = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=bool((values % 1 == 0).all()))
        getattr(ax, f"{name}axis").set_major_locator(ticks)
    return is_log


def fine_axis(ax: Axes, shares: Sequence[float]) -> Array:
    """Set the x axis up for values of p or ε, in order, and return a fine grid along it."""
    first, last = shares[0], shares[-1]
    if not number_scale(ax, "x", shares) and 1 < len(shares) <= 4:
        ax.set_xticks(shares, [f"{share:g}" for share in shares])
    if first == last:
        first, last = 0.7 * first, min(1.3 * last, 0.999)
    return np.geomspace(first, last, 25)


def log_scale(ax: Axes, name: str, span: float) -> None:
    """With plain numbers at the ticks. `span` is the largest value over the smallest."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    room = 2 * inches(ax) if name == "x" else _MOST_TICKS
    per_decade = room / max(1, math.log10(span))
    multiples = (1, 2, 5) if per_decade >= 3 else (1, 3) if per_decade >= 2 else (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=_MOST_TICKS + 2))
    axis.set_major_formatter(lambda value, _: _on_log_axis(value, min(axis.get_view_interval())))
    axis.set_minor_formatter("")


def _on_log_axis(value: float, lowest: float) -> str:
    """
    >>> _on_log_axis(0.02, 0.001), _on_log_axis(0.01, 1e-6), _on_log_axis(3e-5, 1e-5)
    ('0.02', '10⁻²', '3×10⁻⁵')
    """
    if lowest > 2e-4 or value >= 1:
        return f"{value:,.12g}"
    digit, power = f"{value:.0e}".split("e")
    return f"{digit}×10".removeprefix("1×") + str(int(power)).translate(_SUPERSCRIPTS)


def cost_scale(axes: Sequence[Axes], is_log: bool) -> None:
    """Give the panels one y axis that holds all that is drawn in them so far."""
    low, high = min(ax.dataLim.minposy for ax in axes), max(ax.dataLim.y1 for ax in axes)
    for ax in axes:
        if is_log and low < high:
            log_scale(ax, "y", high / low)
            ax.set_ylim(low / 1.2, high * 1.2)
        else:
            ax.set_ylim(0, 1.06 * high if high > 0 else 1)


def inches(ax: Axes) -> float:
    """About how wide the panel will be."""
    return ax.get_window_extent().width / ax.figure.dpi


def join_points(
    ax: Axes, x: Any, y: Any, style: Style, factor: float = 2.55, share: float = 0.25
) -> None:
    """A line through the points, broken where they are too far apart to imply what lies between.

    That is where their x differ by more than `factor`, and by more than `share` of the line's span.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    if len(x) < 2:
        return
    places = np.log(x) if ax.get_xscale() == "log" else x
    smaller, larger = np.sort([x[:-1], x[1:]], axis=0)
    is_far = (larger > factor * smaller) & (abs(np.diff(places)) > share * np.ptp(places))
    breaks = np.flatnonzero(is_far & (smaller > 0)) + 1
    ax.plot(np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), **style | {"marker": None})


def rate_scale(ax: Axes, axes: str, largest: float, linear_below: float = 1e-3) -> None:
    """Percentages up to `largest`, on a scale that is logarithmic but has a place for 0."""
    top = 1.6 * max(largest, linear_below)
    powers = range(math.floor(math.log10(top)), round(math.log10(linear_below)) - 1, -1)
    most = _MOST_TICKS if axes == "y" else 9 if inches(ax) > 2 else 4
    step = math.ceil(len(powers) / most)
    multiples = (1, 2, 5) if 3 * len(powers) <= most else (1,)
    ticks = [m * 10.0**power for power in powers[::step] for m in multiples]
    for name in axes:
        axis = ax.xaxis if name == "x" else ax.yaxis
        set_scale = ax.set_xscale if name == "x" else ax.set_yscale
        set_scale("symlog", linthresh=linear_below, linscale=0.6 * step)
        ax.set(**{f"{name}lim": (-0.2 * linear_below, top)})
        axis.set_major_locator(FixedLocator([0, *(tick for tick in ticks if tick <= min(top, 1))]))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda rate, _: _percent(rate)))


def _percent(rate: float) -> str:
    """
    >>> _percent(0.01), _percent(1e-7), _percent(0)
    ('1', '10⁻⁵', '0')
    """
    if 0 < rate < 0.9e-4:
        return "10" + str(round(math.log10(100 * rate))).translate(_SUPERSCRIPTS)
    return f"{100 * rate:g}"


def is_rightmost(ax: Axes) -> bool:
    """Whether the panel is in the last column, where the margin has room for words."""
    place = ax.get_subplotspec()
    return place is None or place.is_last_col()


def as_percentages(ax: Axes, name: str) -> None:
    """Label the ticks of the x or the y axis, which shows shares, in percent."""
    getattr(ax, f"{name}axis").set_major_formatter(lambda share, _: f"{100 * share:g}")


def limit_lines(ax: Axes, limits: Mapping[str, float], named: bool) -> None:
    """A line across a panel at each limit, with its name in the right margin.

    Of a few, names that would overlap move apart. Of many, only those with room get their name.
    The y axis must have its scale and its limits.
    """
    lowest, gap = -math.inf, _LINE_OF_TEXT * ax.figure.dpi / ax.get_window_extent().height
    for name, limit in sorted(limits.items(), key=lambda item: item[1]):
        ax.axhline(limit, zorder=0, **LIMIT_LINE)
        _, y = (ax.transScale + ax.transLimits).transform([1, limit])
        if named and (y >= lowest or len(limits) <= 3):
            place: Any = {"transform": ax.transAxes, "va": "center", "fontsize": 7}
            ax.text(1.01, max(y, lowest), name, color=NEUTRAL, **place)
            lowest = max(y, lowest) + gap


class Label(NamedTuple):
    """A short text that is to stand beside a point of a panel."""

    text: str
    x: float
    y: float
    colour: str


def place_labels(ax: Axes, labels: Sequence[Label], points: Any) -> None:
    """Put each label on the side of its point that is clearest of the (n, 2) points and the rest.

    The axes' limits must be final.
    """
    in_panel = ax.transScale + ax.transLimits
    taken = in_panel.transform(points)
    reach = np.array([0.17 / inches(ax), 0.045])  # a label's half size, as a share of the panel
    for label in labels:
        options = in_panel.transform([label.x, label.y]) + reach * _DIRECTIONS
        room = (np.abs(options[:, None] - taken) / reach).max(axis=2).min(axis=1).clip(max=1.6)
        room[((options < 0.03) | (options > 0.97)).any(axis=1)] = -1
        centre = options[room.argmax()]
        style: Any = {"ha": "center", "va": "center", "fontsize": 6, "in_layout": False}
        x, y = centre
        ax.text(x, y, label.text, color=label.colour, transform=ax.transAxes, **style)
        taken = np.vstack([taken, centre + reach * [[-0.6, 0], [0, 0], [0.6, 0]]])


def offset(index: int, series: int) -> float:
    """From the middle of a row, so that its series do not hide each other."""
    return (index - (series - 1) / 2) * 0.84 / series


def dots(ax: Axes, values: Any, y: Any, interval: Interval, style: Style) -> None:
    ax.hlines(np.asarray(y), *interval, color=style["color"], linewidth=0.9)
    ax.plot(values, y, **style | {"linestyle": "none"}, clip_on=False, in_layout=False)


def at_right(ax: Axes, y: float, text: str, colour: str) -> None:
    """In a column of numbers at the panel's right end."""
    place: Any = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center_baseline"}
    ax.text(0.99, y, text, color=colour, fontsize=6.5, in_layout=False, **place)
