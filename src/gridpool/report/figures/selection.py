"""The figure of each chosen design's cost, beside the exact optimum and any undecided design."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gridpool.report import doubts
from gridpool.report.figures import captions, cost_axes, words
from gridpool.report.figures.axes import number_scale
from gridpool.report.figures.dot_plot import at_right, row_panels
from gridpool.report.figures.page import Page
from gridpool.report.figures.palette import NEUTRAL, Style
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results

_MOST_ROWS, _MOST_METHODS, _MOST_P = 36, 12, 6

_CHOSEN: Style = {"marker": "o", "color": "#17387a", "markersize": 4.2, "markeredgewidth": 0.9}
_EXCEEDS: Style = _CHOSEN | {"marker": "D", "color": "#d1242f", "markersize": 3.8}
_EXACT: Style = {"marker": "|", "color": "black", "markersize": 9, "markeredgewidth": 1}
_UNDECIDED: Style = {"marker": "<", "color": "#d9930d", "markersize": 4, "linewidth": 1.2}
_SAVING = "#8a6100"
#: Where words may stand in a row, and how far from its points, as shares of the panel's width.
_PLACES, _CLEARANCE = (0.5, 0.25, 0.75), 0.22


def draw(results: Results) -> StyledFigure:
    page, study = Page(), results.study
    rule = study.shown_rule
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))

    epsilons = page.epsilons(results, 3)
    room = min(_MOST_ROWS, 50 // len(epsilons)) if page.is_narrow else _MOST_ROWS
    methods = page.some(results.methods, _MOST_METHODS, "methods")
    ps = page.some(study.grid.p, min(_MOST_P, room // len(methods)), "values of p")
    room //= len(methods) * len(ps)
    models = study.models if len(study.models) <= room else page.models(results, room)
    shown = list(product(methods, models, ps))
    names = [
        (results.named(method), words.of_model(results, model), f"p = {p:g}")
        for method, model, p in shown
    ]
    row_names = [name or methods[0].scheme for name in page.distinct(names)]
    titles = [[words.of_varied_epsilon(results, epsilon)] for epsilon in epsilons]
    axes = row_panels(page, titles, row_names, len(epsilons), sharex=True)

    optimal = results.optimal[results.optimal["eta"] == results.eta]
    of_rows = [
        results.of_model(method.rows_of(optimal[optimal["p"] == p]), model).assign(y=y)
        for y, (method, model, p) in enumerate(shown)
    ]
    optimal = pd.concat(of_rows).query("rule in (@rule, 'exact') and epsilon in @epsilons")
    _cost_axis(axes[0], optimal)
    for ax, epsilon in zip(axes, epsilons, strict=True):
        rows = optimal[optimal["epsilon"] == epsilon]
        _chosen(page, ax, rows[rows["rule"] == rule])
        if rule != "exact":
            _exact(page, ax, rows[(rows["rule"] == "exact") & rows["feasible"]])
        _without_design(ax, rows, rule)
    for ax, epsilon in zip(axes, epsilons, strict=True):
        _undecided(page, ax, optimal[(optimal["epsilon"] == epsilon) & (optimal["rule"] == rule)])
    caption = "The cost of each best design, and the doubt about that choice."
    return page.finish(caption, cost_axes.Y_LABEL)


def _cost_axis(ax: Axes, optimal: pd.DataFrame) -> None:
    costs = pd.concat([optimal["efficiency"], optimal["efficiency_undecided"]]).dropna()
    if len(costs) and number_scale(ax, "x", costs):
        ax.set_xlim(costs.min() / 1.3, costs.max() * (costs.max() / costs.min()) ** 0.27)
    else:
        ax.set_xlim(0, 1.27 * costs.max() if len(costs) else 1)
        ax.locator_params("x", nbins=5)


def _chosen(page: Page, ax: Axes, rows: pd.DataFrame) -> None:
    found = rows[rows["feasible"]]
    exceeds = doubts.exceed_a_limit(found)
    for style, points in ((_CHOSEN, found[~exceeds]), (_EXCEEDS, found[exceeds])):
        for is_on_edge, some in points.groupby(points["on_edge"].notna()):
            fill = "white" if is_on_edge else style["color"]
            ax.plot(some["efficiency"], some["y"], linestyle="none", mfc=fill, zorder=3, **style)

    page.key("Best design", **_CHOSEN)
    if exceeds.any():
        page.key("Best, but its exact rates exceed a limit", **_EXCEEDS)
    if found["on_edge"].notna().any():
        page.key("Best, at the end of a range", **_CHOSEN | {"color": NEUTRAL}, mfc="white")
        page.remark(
            "A hollow point has a parameter at the end of the range that was tried, so a cheaper "
            "design may lie beyond it."
        )


def _exact(page: Page, ax: Axes, rows: pd.DataFrame) -> None:
    if len(rows):
        ax.plot(rows["efficiency"], rows["y"], linestyle="none", **_EXACT)
        page.key("Exact optimum", **_EXACT)
        page.remark("The exact optimum is the choice that the exact rates would make.")


def _without_design(ax: Axes, rows: pd.DataFrame, rule: str) -> None:
    """Say so in the row, clear of any exact optimum or undecided design that it has."""
    style: Any = {"transform": ax.get_yaxis_transform(), "fontsize": 6.5, "color": "0.45"}
    for y in rows["y"][(rows["rule"] == rule) & ~rows["feasible"]]:
        costs = rows[rows["y"] == y][["efficiency", "efficiency_undecided"]].stack().dropna()
        taken = [(ax.transScale + ax.transLimits).transform([cost, y])[0] for cost in costs]
        x = max(_PLACES, key=lambda x: min([_CLEARANCE, *(abs(x - one) for one in taken)]))
        ax.text(x, y, "no design", ha="center", va="center_baseline", in_layout=False, **style)


def _undecided(page: Page, ax: Axes, rows: pd.DataFrame) -> None:
    rows = rows.dropna(subset="efficiency_undecided")
    if rows.empty:
        return
    found, colour = rows[rows["feasible"]], _UNDECIDED["color"]
    ax.hlines(found["y"], found["efficiency_undecided"], found["efficiency"], colour, zorder=1)
    ax.plot(rows["efficiency_undecided"], rows["y"], linestyle="none", zorder=1, **_UNDECIDED)
    for y, saving in zip(found["y"], found["possible_saving"], strict=True):
        at_right(ax, y, f"{saving:.0%}" if saving >= 0.01 else "<1%", _SAVING)
    if len(found):
        heading: Any = {"ha": "right", "va": "bottom", "fontsize": 6, "color": _SAVING}
        ax.text(0.99, 1.01, "Possible\nsaving", transform=ax.transAxes, **heading)
    page.key("Cheaper design that may meet the limits", **_UNDECIDED)
    page.remark(
        "A triangle is the cheapest design that had too few replicates to be either accepted or "
        "ruled out. The percentage is the share of the tests that it would save."
    )
