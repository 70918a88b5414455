"""The figures that set rates against what they should equal: the exact ones, or another run's."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import ENOUGH_ERRORS, standardised
from gridpool.report.figures import marks, words
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.results.compare import Comparison
from gridpool.results.finished import Results

_WIDEST = 5
_NAMES = {"fn": "false negative", "fp": "false positive"}
_DIAGONAL: Any = {"color": marks.FAINT, "linewidth": 0.8, "zorder": 0}
_WITHIN: Any = {"color": "0.6", "marker": ".", "markersize": 3}
_MOVED: Any = {"color": "#e0002a", "marker": "x", "markersize": 3.5, "markeredgewidth": 0.7}


def draw_agreement(results: Results) -> StyledFigure:
    """Simulated against exact rates, with their standardised differences."""
    page = Page()
    axes = page.panels([[]] * 4, height=2.3)
    cells = results.rates.dropna(subset="fn_exact")
    moments = []
    for error, scatter, histogram in zip(_NAMES, axes[:2], axes[2:], strict=True):
        scatter.set_title(f"{_NAMES[error].capitalize()} rate")
        _scatter(scatter, cells, error)
        z = standardised(cells, error)
        _histogram(page, histogram, z)
        if len(z) > 1:
            numbers = f"{z.mean():.2f} and {z.std():.2f}".replace("-", "−")
            moments.append(f"{numbers} for the {_NAMES[error]} rate ({len(z):,} cells)")
    if moments:
        page.remark(f"The differences' mean and standard deviation are {', and '.join(moments)}.")
    page.remark(words.RATES)
    if len(cells) < len(results.rates):
        page.remark(f"{len(results.rates) - len(cells):,} cells have no exact rates.")
    return page.finish(
        "A check of the simulation against the exact rates. Above, each point is a cell of the "
        "study, on logarithmic axes with 0 added at the end. Below are the differences in "
        f"standard errors (SE), for the cells that expect at least {ENOUGH_ERRORS} errors. Cells "
        "that differ only in L or in the decoder share their populations, so the histograms are "
        "rougher than their counts suggest."
    )


def _scatter(ax: Axes, cells: pd.DataFrame, error: str) -> None:
    exact, simulated = cells[f"{error}_exact"], cells[f"{error}_rate"]
    ax.set(xlabel="Exact (%)", ylabel="Simulated (%)")
    ax.plot(exact, simulated, ".", color=marks.NEUTRAL, markersize=2.5, alpha=0.5, rasterized=True)
    ax.plot([0, 2], [0, 2], **_DIAGONAL, label="Simulated = exact")
    smallest = simulated[simulated > 0].min() if simulated.any() else 1e-3
    largest = max(exact.max(), simulated.max())
    marks.rate_scale(ax, "xy", largest, 10.0 ** math.floor(math.log10(smallest)))


def _histogram(page: Page, ax: Axes, z: "pd.Series[float]") -> None:
    ax.set(xlabel="Difference, in SE", ylabel="Density")
    if len(z) < 2:
        marks.note(ax, "Too few errors")
        return
    bins = np.linspace(-_WIDEST, _WIDEST, 41 if len(z) > 300 else 21).tolist()
    ax.hist(z.clip(-_WIDEST, _WIDEST), bins, density=True, histtype="stepfilled", color="0.8")
    if z.abs().max() > _WIDEST:
        page.remark(f"The outer bars hold all beyond ±{_WIDEST}.")
    x = np.linspace(-_WIDEST, _WIDEST, 200)
    normal = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    ax.plot(x, normal, "--", color=marks.NEUTRAL, label="Standard normal")


def draw_comparison(comparison: Comparison) -> StyledFigure:
    """One run against another: the common cells' error rates, and the optima's costs."""
    page = Page()
    *rate_axes, cost = page.panels([[]] * 3, height=2.2)
    cells = comparison.cells
    for ax, (error, name) in zip(rate_axes, _NAMES.items(), strict=True):
        ax.set_title(f"{name.capitalize()} rate (%)")
        moved = "Cell moved, in any measure"
        _before_and_after(ax, cells, f"{error}_rate", "Within Monte-Carlo error", moved)
        largest = cells[[f"{error}_rate_old", f"{error}_rate_new"]].to_numpy().max(initial=0)
        marks.rate_scale(ax, "xy", largest)

    rule = comparison.new.study.shown_rule
    optima = comparison.optima[comparison.optima["rule"] == rule]
    feasible = optima[["feasible_old", "feasible_new"]].sum(axis=1)
    cost.set_title("Tests per item of the optima")
    _before_and_after(cost, optima[feasible == 2], "efficiency", "", "Optimum changed", marker="+")
    cost.set(xlim=(0, 1.05), ylim=(0, 1.05))
    caption = (
        "The figure shows the error rates of the cells that both runs have, and the costs of the "
        f"optima that both found by the {rule} rule."
    )
    return page.finish(caption, "Before", "After")


def _before_and_after(
    ax: Axes, rows: pd.DataFrame, measure: str, same: str, moved: str, **mark: Any
) -> None:
    if rows.empty:
        marks.note(ax, "Nothing in common")
    ax.plot([0, 2], [0, 2], **_DIAGONAL)
    for changed, style, label in ((False, _WITHIN, same), (True, _MOVED | mark, moved)):
        points = rows[rows["changed"] == changed]
        before, after = points[f"{measure}_old"], points[f"{measure}_new"]
        ax.plot(before, after, linestyle="none", label=label, rasterized=True, **style)
