"""The axes and the baselines that the figures of cost against prevalence share."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gridpool.model.arrays import Array
from gridpool.report.figures.axes import log_scale, number_scale
from gridpool.report.figures.page import Page
from gridpool.report.figures.palette import Style
from gridpool.results.finished import Results
from gridpool.theory.optima import best_dorfman, best_mezard, counting_bound

X_LABEL = "Prevalence p"
Y_LABEL = "Tests per item E"


class Baseline(NamedTuple):
    """A curve of cost against prevalence, from a classical scheme or a bound, for comparison."""

    name: str
    #: Tests per item at a prevalence.
    cost: Callable[[float], float]
    style: Style
    #: For the caption.
    meaning: str

    def explain(self, page: Page, results: Results) -> None:
        page.key(self.name + ("" if results.study.ideal_assay else ", ideal assay"), **self.style)
        page.remark(self.meaning)

    def along(self, ps: Array) -> Array:
        return np.array([self.cost(p) for p in ps])


DORFMAN = Baseline(
    "Dorfman",
    cache(lambda p: best_dorfman(p).efficiency),
    {"color": "0.72", "linestyle": "-", "linewidth": 2, "zorder": 1},
    "Dorfman's scheme has its best pool size, and two rounds of error-free tests.",
)
MEZARD = Baseline(
    "Mézard",
    cache(lambda p: best_mezard(p).efficiency),
    {"color": "#c8501e", "linestyle": "--", "linewidth": 1, "zorder": 1.5},
    "Mézard and Toninelli's scheme also takes two such rounds, and its curve is by their formula.",
)
COUNTING_BOUND = Baseline(
    "Counting bound",
    counting_bound,
    {"color": "0.3", "linestyle": ":", "linewidth": 1, "zorder": 1},
    "The counting bound is the least cost of error-free binary tests, for independent items of "
    "equal risk. A scheme that reads loads, or makes some errors, can be cheaper.",
)


def prevalence_axis(ax: Axes, results: Results) -> Array:
    """Set the x axis up, and return a fine grid along it."""
    ps = results.study.grid.p
    low, high = (ps[0], ps[-1]) if len(ps) > 1 else (0.7 * ps[0], min(1.3 * ps[0], 0.999))
    if not number_scale(ax, "x", ps) and 1 < len(ps) <= 4:
        ax.set_xticks(ps, [f"{p:g}" for p in ps])
    return np.geomspace(low, high, 40)


def cost_axis(axes: list[Axes]) -> None:
    """Set the shared y axis up, once all is drawn. It is logarithmic if the x axis is."""
    low, high = min(ax.dataLim.y0 for ax in axes), max(ax.dataLim.y1 for ax in axes)
    if axes[0].get_xscale() == "log":
        log_scale(axes[0], "y", high / low)
        axes[0].set_ylim(low / 1.2, high * 1.2)
    else:
        axes[0].set_ylim(0, 1.05 * high)


def point_size(results: Results, index: int, ax: Axes) -> float:
    """Later series are smaller, so that one does not hide another on the same point."""
    inches_for_each = ax.get_window_extent().width / ax.figure.dpi / len(results.study.grid.p)
    return (4.4 if inches_for_each < 0.25 else 6.6) * (0.55 if index else 1)
