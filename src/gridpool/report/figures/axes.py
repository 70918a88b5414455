"""Scales and labels for one panel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from gridpool.report.figures.palette import NEUTRAL, Style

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


def log_scale(ax: Axes, name: str, span: float) -> None:
    """With plain numbers at the ticks. `span` is the largest value over the smallest."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    room = 2 * _inches(ax) if name == "x" else _MOST_TICKS
    per_decade = room / max(1, math.log10(span))
    multiples = (1, 2, 5) if per_decade >= 3 else (1, 3) if per_decade >= 2 else (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=_MOST_TICKS))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _inches(ax: Axes) -> float:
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
    most = _MOST_TICKS if axes == "y" or _inches(ax) > 2 else 4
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

    Names that would overlap move apart, so the y axis must have its scale and its limits.
    """
    lowest, gap = -math.inf, _LINE_OF_TEXT * ax.figure.dpi / ax.get_window_extent().height
    for name, limit in sorted(limits.items(), key=lambda item: item[1]):
        ax.axhline(limit, zorder=0, **LIMIT_LINE)
        if named:
            _, y = (ax.transScale + ax.transLimits).transform([1, limit])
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
    reach = np.array([0.17 / _inches(ax), 0.045])  # a label's half size, as a share of the panel
    for label in labels:
        options = in_panel.transform([label.x, label.y]) + reach * _DIRECTIONS
        room = (np.abs(options[:, None] - taken) / reach).max(axis=2).min(axis=1).clip(max=1.6)
        room[((options < 0.03) | (options > 0.97)).any(axis=1)] = -1
        centre = options[room.argmax()]
        style: Any = {"ha": "center", "va": "center", "fontsize": 6, "in_layout": False}
        x, y = centre
        ax.text(x, y, label.text, color=label.colour, transform=ax.transAxes, **style)
        taken = np.vstack([taken, centre + reach * [[-0.6, 0], [0, 0], [0.6, 0]]])
