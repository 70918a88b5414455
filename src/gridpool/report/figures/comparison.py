"""The figure of one run against another: the common cells' error rates, and the optima's costs."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gridpool.report.figures.axes import note, rate_scale
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.results.compare import Comparison

_WITHIN: Any = {"color": "0.6", "marker": ".", "markersize": 3}
_MOVED: Any = {"color": "#e0002a", "marker": "x", "markersize": 3.5, "markeredgewidth": 0.7}


def draw(comparison: Comparison) -> StyledFigure:
    page = Page()
    *rate_axes, cost = page.panels([[]] * 3, height=2.2)
    cells = comparison.cells
    for ax, measure, title in zip(
        rate_axes, ("fn_rate", "fp_rate"), ("False negative", "False positive"), strict=True
    ):
        ax.set_title(f"{title} rate (%)")
        _scatter(ax, cells, measure, "Within Monte-Carlo error", "Cell moved, in any measure")
        largest = cells.filter(like=f"{measure}_").filter(regex="old|new").to_numpy().max(initial=0)
        rate_scale(ax, "xy", largest)

    rule = comparison.new.study.shown_rule
    optima = comparison.optima[comparison.optima["rule"] == rule]
    feasible = optima[["feasible_old", "feasible_new"]].sum(axis=1)
    cost.set_title("Tests per item of the optima")
    _scatter(cost, optima[feasible == 2], "efficiency", "", "Optimum changed", marker="+")
    cost.set(xlim=(0, 1.05), ylim=(0, 1.05))
    caption = (
        "The figure shows the error rates of the cells that both runs have, and the costs of the "
        f"optima that both found by the {rule} rule."
    )
    return page.finish(caption, "Before", "After")


def _scatter(
    ax: Axes, rows: pd.DataFrame, measure: str, same: str, moved: str, **mark: Any
) -> None:
    if rows.empty:
        note(ax, "Nothing in common")
    ax.plot([0, 2], [0, 2], color="0.8", linewidth=0.7, zorder=0)
    for changed, style, label in ((False, _WITHIN, same), (True, _MOVED | mark, moved)):
        points = rows[rows["changed"] == changed]
        before, after = points[f"{measure}_old"], points[f"{measure}_new"]
        ax.plot(before, after, linestyle="none", label=label, rasterized=True, **style)
