"""The figures that set rates against what they should equal: the exact ones, or another run's."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import ENOUGH_ERRORS, standardised
from gridpool.report.answers import cost_name
from gridpool.report.figures import marks, words
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.results.compare import SIDES, Comparison
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD

_WIDEST = 5
_NAMES = {"fn": "false negative", "fp": "false positive"}
_DIAGONAL: Any = {"color": marks.FAINT, "linewidth": 0.8, "zorder": 0}
#: Hollow and small, and then filled and large.
_BY_CHANGE: Any = {False: {"markersize": 2.5, "mfc": "none", "mew": 0.4}, True: {"markersize": 4.5}}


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
    page.shows(len(cells), len(results.rates), "cells")
    if len(cells) < len(results.rates):
        page.remark("Cells with no exact rates are left out.")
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
    rule, cells, optima = comparison.new.study.shown_rule, comparison.cells, comparison.optima
    optima = optima[(optima["rule"] == rule) & optima["feasible_old"] & optima["feasible_new"]]
    cells, optima = (rows.assign(method=_method_names(rows)) for rows in (cells, optima))
    methods = sorted({*cells["method"], *optima["method"]})
    new = comparison.new
    usual = {", ".join(dict.fromkeys(one[:2])): marks.of_pair(new, one) for one in new.methods}
    looks = {name: marks.of_method(len(usual) + at) for at, name in enumerate(methods)} | usual
    styles = {name: looks[name] | {"linestyle": "none"} for name in methods}
    for ax, (error, name) in zip(rate_axes, _NAMES.items(), strict=True):
        ax.set_title(f"{name.capitalize()} rate (%)")
        marks.rate_scale(ax, "xy", _before_and_after(ax, cells, f"{error}_rate", styles))
    cost.set_title(f"{cost_name(comparison.new).capitalize()} of the optima")
    dearest = 1.1 * _before_and_after(cost, optima, "cost", styles) or 1
    cost.set(xlim=(0, dearest), ylim=(0, dearest))

    page.remark("Both costs are at the new prices." if comparison.is_repriced else "")
    for name, style in styles.items():
        page.key(name, **style)
    page.key("Unchanged, or within its error", marker="o", **_BY_CHANGE[False])
    page.key("Cell moved in any measure, or optimum changed", marker="o", **_BY_CHANGE[True])
    caption = (
        "The figure shows the error rates of the cells that both runs have, and the costs of the "
        f"optima that both found by the {rule} rule."
    )
    return page.finish(caption, "Before", "After")


def _method_names(rows: pd.DataFrame) -> list[str]:
    """Such as `grid, paper`, or `grid, paper → comp` if the runs had one decoder each."""
    labels = [
        zip(*(rows[column if column in rows else column + side] for side in SIDES), strict=True)
        for column in METHOD
    ]
    return [
        ", ".join(dict.fromkeys(" → ".join(dict.fromkeys(both)) for both in method))
        for method in zip(*labels, strict=True)
    ]


def _before_and_after(ax: Axes, rows: pd.DataFrame, measure: str, styles: Any) -> float:
    """Returns the largest value."""
    if rows.empty:
        marks.note(ax, "Nothing in common")
    both = [measure + side for side in SIDES]
    largest = rows[both].fillna(0).to_numpy(float).max(initial=0)
    ax.plot([0, 2 * largest + 1], [0, 2 * largest + 1], **_DIAGONAL)
    for (changed, method), points in rows.groupby(["changed", "method"]):
        ax.plot(
            *points[both].to_numpy().T, **styles[method], **_BY_CHANGE[changed], rasterized=True
        )
    return largest
