"""The figure of each method's share of positives missed against its cost."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.rates import with_exact_values
from gridpool.analysis.optima.views import league_table
from gridpool.report.figures import captions, cost_axes, palette, words
from gridpool.report.figures.axes import (
    as_percentages,
    is_rightmost,
    join_points,
    limit_lines,
    note,
)
from gridpool.report.figures.page import Page
from gridpool.report.figures.setting_panels import setting_panels
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import MethodName, Results

#: Neighbours on a frontier are joined if their costs differ by no more than this factor.
_NEAR = 1.3
#: A point hides another if it is within this share of the panel's width and height.
_HIDING = 0.025


def draw(results: Results) -> StyledFigure:
    page, epsilons = Page(), results.epsilons
    is_certified = results.study.shown_rule == "certified"
    points, caption = (_certified if is_certified else _frontiers)(page, results)
    page.remark(captions.symbols(results))
    page.remark(captions.intervals(points))
    page.remark("Dotted lines mark ε.")

    panels = setting_panels(page, results, points, sharex=False)
    styles = _styles(results, points)
    top = 1.15 * max([epsilons[-1], *points["fn_rate"]])
    for panel in panels:
        if panel.rows.empty:
            note(panel.ax, "No design found")
        rows = panel.rows.assign(series=-1)
        for index, (method, rounds) in enumerate(styles):
            rows.loc[method.rows_of(rows[rows["rounds"] == rounds]).index, "series"] = index
        rows["covered"] = _times_covered(rows, top)
        if rows["covered"].any():
            page.remark("A point is drawn larger where another would hide it.")
        for index, ((method, rounds), style) in enumerate(styles.items()):
            _series(panel.ax, results, rows[rows["series"] == index], style)
            page.key(captions.with_rounds(method.name, rounds), **style)
        panel.ax.set_ylim(-0.03 * top, top)
        limits = {words.of_epsilon(epsilon): epsilon for epsilon in epsilons}
        limit_lines(panel.ax, limits, named=is_rightmost(panel.ax))
        as_percentages(panel.ax, "y")
        panel.ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return page.finish(caption, cost_axes.Y_LABEL, "Positives missed (%)")


def _certified(page: Page, results: Results) -> tuple[pd.DataFrame, str]:
    """Their rates rest on far more replicates than those of league.csv."""
    page.remark(captions.best_design(results))
    optima = results.chosen[results.chosen["epsilon"].isin(results.epsilons)]
    if not optima["feasible"].all():
        page.remark("There is no point for an ε at which no design was found.")
    return optima[optima["feasible"]].drop_duplicates(results.columns.cell), (
        "Positives missed against tests per item, for the best designs of each scheme and decoder. "
        "Nearer the lower left is better."
    )


def _frontiers(page: Page, results: Results) -> tuple[pd.DataFrame, str]:
    league = league_table(results.rates, results.study.limits, results.columns)
    league = with_exact_values(league[league["eta"] == results.eta])
    most_missed = 2 * results.epsilons[-1]
    is_shown = (league["fn_rate"] <= most_missed) & (league["efficiency"] <= 1)
    if not is_shown.all():
        page.remark(
            f"Designs that miss over {100 * most_missed:g}%, or take over one test per item, are "
            "left out."
        )
    if league["fn_exact"].isna().any():
        page.remark("A simulated point is the best of many, so it tends to understate the misses.")
    return league[is_shown], (
        "Positives missed against tests per item. Nearer the lower left is better. A design is "
        "shown if no other with the same scheme, decoder and number of rounds is both cheaper and "
        f"misses less. In the study's own setting, all of them {captions.other_limits(results)}."
    )


def _times_covered(rows: pd.DataFrame, top: float) -> list[int]:
    """For each point, the number of later series that have a point in the same place."""
    width = max(rows["efficiency"].max() - rows["efficiency"].min(), 1e-9)
    places = rows[["efficiency", "fn_rate"]].to_numpy(float) / [width, top]
    series = rows["series"].to_numpy()
    return [
        len(set(series[(series > own) & (np.abs(places - place) < _HIDING).all(axis=1)]))
        for own, place in zip(series, places, strict=True)
    ]


def _series(ax: Axes, results: Results, rows: pd.DataFrame, style: palette.Style) -> None:
    rows = rows.sort_values("efficiency")
    cost, missed = rows["efficiency"], rows["fn_rate"]
    bars: palette.Style = {"color": style["color"], "linewidth": 0.7, "alpha": 0.7}
    simulated = rows[rows["fn_exact"].isna()]
    ax.vlines(simulated["efficiency"], *results.interval(simulated, "fn_rate"), **bars)
    ax.hlines(simulated["fn_rate"], *results.interval(simulated, "efficiency"), **bars)
    size = 4.5 if len(rows) < 8 else 2.8
    for covered in sorted(set(rows["covered"])):
        some = rows[rows["covered"] == covered]
        ax.plot(some["efficiency"], some["fn_rate"], markersize=size * (1 + covered), **style)
    if "rule" not in rows:  # designs for different ε are no neighbours
        join_points(ax, cost, missed, style | {"linestyle": "-", "linewidth": 0.8}, _NEAR, share=0)


def _styles(results: Results, points: pd.DataFrame) -> dict[tuple[MethodName, int], palette.Style]:
    """By method and rounds. The colour is the scheme's, and the marker tells its decoders apart.

    A method's points are hollow where it takes more than its fewest rounds.
    """
    styles = {}
    for index, method in enumerate(results.methods):
        style = palette.of_method(results.colour_of(method.scheme))
        style |= {"marker": palette.of_method(index)["marker"], "linestyle": "none"}
        for rounds in sorted(set(method.rows_of(points)["rounds"])):
            styles[method, rounds] = style
            style = style | {"markerfacecolor": "white"}
    return styles
