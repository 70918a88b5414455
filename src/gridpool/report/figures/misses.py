"""The figures of the positives that each method misses, with a panel for each setting."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import of_share
from gridpool.analysis.measures.rates import with_exact_values
from gridpool.analysis.optima.views import at_shared_design, best_variants, league_table
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import cost, given_percent, joined, span
from gridpool.results.finished import MethodName, Results
from gridpool.study.rows import Model


class _Panel(NamedTuple):
    """One panel of a figure, with its setting and the rows of a table that it shows."""

    ax: Axes
    model: Model
    p: float
    rows: pd.DataFrame


def _panels(
    page: Page,
    results: Results,
    cells: pd.DataFrame,
    sharex: bool = True,
    of_one_design: bool = False,
) -> list[_Panel]:
    """_Panels with their rows of `cells`, for up to three models and three p.

    If all of a panel's rows are of one design, its title names that too.
    """
    ps = page.some(results.study.grid.p, 3, "values of p")
    shown = list(product(page.models(results, 3), ps))
    of_panels = [results.of_model(cells[cells["p"] == p], model) for model, p in shown]
    titles = [[words.of_model(results, model), f"p = {p:g}"] for model, p in shown]
    for title, rows in zip(titles, of_panels, strict=True):
        if of_one_design and len(rows):
            title.append(_design(results, rows))
            page.remark_on_sizes(rows)
    if of_one_design:
        page.remark("A design has pools of n items, and puts each item in L pools.")
    columns = len(ps) if ps[1:] else len(shown)
    height = 2.8 if len(shown) <= 3 else 2.3
    axes = page.panels(titles, columns, height, sharex=sharex, sharey=True)
    return [
        _Panel(ax, model, p, rows)
        for ax, (model, p), rows in zip(axes, shown, of_panels, strict=True)
    ]


def _design(results: Results, rows: pd.DataFrame) -> str:
    design = rows.iloc[0]
    sizes = [f"{size} = {design[size]:g}" for size in ("n", "L") if pd.notna(design[size])]
    return ", ".join([design["scheme"], *sizes] if len(results.schemes) > 1 else sizes)


def _bars(ax: Axes, results: Results, rows: pd.DataFrame, x: str, **style: Any) -> None:
    """The intervals of points that have the misses against another measure."""
    ax.vlines(rows[x], *results.interval(rows, "fn_rate"), **style)
    ax.hlines(rows["fn_rate"], *results.interval(rows, x), **style)


#: Neighbours on a frontier are joined if their costs differ by no more than this factor.
_NEAR = 1.3
#: A point hides another if it is within this share of the panel's width and height.
_HIDING = 0.025


def draw_league(results: Results) -> StyledFigure:
    """Each method's share of positives missed against its cost."""
    page, epsilons = Page(), results.epsilons
    is_certified = results.study.shown_rule == "certified"
    points, caption = (_certified if is_certified else _frontiers)(page, results)
    page.remark(words.symbols(results))
    page.remark(words.intervals(points))
    page.remark("Dotted lines mark ε.")

    panels = _panels(page, results, points, sharex=False)
    styles = _styles(results, points)
    top = 1.15 * max([epsilons[-1], *points["fn_rate"]])
    for panel in panels:
        if panel.rows.empty:
            marks.note(panel.ax, "No design found")
        rows = panel.rows.assign(series=-1)
        for index, (method, rounds) in enumerate(styles):
            rows.loc[method.rows_of(rows[rows["rounds"] == rounds]).index, "series"] = index
        rows["covered"] = _times_covered(rows, top)
        if rows["covered"].any():
            page.remark("A point is drawn larger where another would hide it.")
        for index, ((method, rounds), style) in enumerate(styles.items()):
            _series(panel.ax, results, rows[rows["series"] == index], style)
            page.key(words.with_rounds(method.name, rounds), **style)
        panel.ax.set_ylim(-0.03 * top, top)
        limits = {words.of_epsilon(epsilon): epsilon for epsilon in epsilons}
        marks.limit_lines(panel.ax, limits, named=marks.is_rightmost(panel.ax))
        marks.as_percentages(panel.ax, "y")
        panel.ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return page.finish(caption, words.COST_AXIS, "Positives missed (%)")


def _certified(page: Page, results: Results) -> tuple[pd.DataFrame, str]:
    """Their rates rest on far more replicates than those of league.csv."""
    page.remark(words.best_design(results))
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
            f"Designs that miss over {given_percent(most_missed)}, or take over one test per item, "
            "are left out."
        )
    if league["fn_exact"].isna().any():
        page.remark("A simulated point is the best of many, so it tends to understate the misses.")
    return league[is_shown], (
        "Positives missed against tests per item. Nearer the lower left is better. A design is "
        "shown if no other with the same scheme, decoder and number of rounds is both cheaper and "
        f"misses less. In the study's own setting, all of them {words.other_limits(results)}."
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


def _series(ax: Axes, results: Results, rows: pd.DataFrame, style: Style) -> None:
    rows = rows.sort_values("efficiency")
    simulated = rows[rows["fn_exact"].isna()]
    _bars(ax, results, simulated, "efficiency", color=style["color"], linewidth=0.7, alpha=0.7)
    size = 4.5 if len(rows) < 8 else 2.8
    for covered in sorted(set(rows["covered"])):
        some = rows[rows["covered"] == covered]
        ax.plot(some["efficiency"], some["fn_rate"], markersize=size * (1 + covered), **style)
    if "rule" not in rows:  # designs for different ε are no neighbours
        line = style | {"linestyle": "-", "linewidth": 0.8}
        marks.join_points(ax, rows["efficiency"], rows["fn_rate"], line, _NEAR, share=0)


def _styles(results: Results, points: pd.DataFrame) -> dict[tuple[MethodName, int], Style]:
    """By method and rounds. The colour is the scheme's, and the marker tells its decoders apart.

    A method's points are hollow where it takes more than its fewest rounds.
    """
    styles = {}
    for index, method in enumerate(results.methods):
        style = marks.of_method(results.colour_of(method.scheme))
        style |= {"marker": marks.of_method(index)["marker"], "linestyle": "none"}
        for rounds in sorted(set(method.rows_of(points)["rounds"])):
            styles[method, rounds] = style
            style = style | {"markerfacecolor": "white"}
    return styles


def draw_tradeoff(results: Results) -> StyledFigure:
    """Misses against false positives, as each decoder's parameters vary on one design."""
    page = Page()
    cells = at_shared_design(results.rates, results.study.limits, results.columns)
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    epsilons = page.epsilons(results, 3)
    linear_below = 1e-2 if min(cells["fn_rate"].min(), epsilons[0]) >= 0.01 else 1e-3
    for sentence in (words.RATES, words.SHARED_DESIGN, words.symbols(results)):
        page.remark(sentence)
    costs = []
    for panel in _panels(page, results, cells, of_one_design=True):
        ax, labels = panel.ax, []
        for decoder, points in panel.rows.groupby("decoder", sort=False):
            labels += _curve(panel, str(decoder), points, results)
        if len(noisy):
            point = results.of_model(noisy[noisy["p"] == panel.p], panel.model)
            star: Any = {"color": marks.NEUTRAL, "markersize": 7, "label": "Dorfman, this assay"}
            ax.plot(point["fp_rate"], point["fn_rate"], "*", **star)
        limit: Any = {"color": marks.FAINT, "linewidth": 0.8, "zorder": 0}
        ax.axvline(results.eta, label=f"η = {given_percent(results.eta)}", **limit)
        marks.rate_scale(ax, "x", max(cells["fp_rate"].max(), results.eta))
        marks.rate_scale(ax, "y", max(cells["fn_rate"].max(), *epsilons), linear_below)
        marks.limit_lines(
            ax, {words.of_epsilon(one): one for one in epsilons}, marks.is_rightmost(panel.ax)
        )
        marks.place_labels(ax, labels, panel.rows[["fp_rate", "fn_rate"]].to_numpy())
        if len(panel.rows):
            costs.append(
                f"{_costs(panel.rows)} at {words.of_setting(results, panel.model, panel.p)}"
            )
    if costs:
        page.remark(f"The tests per item are {'; '.join(costs)}.")
    page.remark(words.INTERVALS)
    caption = (
        "Each decoder's two error rates as its parameters vary. Nearer the lower left is better. "
        "Small numbers are a parameter's first and last values, and ε and η are the limits."
    )
    return page.finish(caption, "False positive rate (%)", "False negative rate (%)")


def _curve(
    panel: _Panel, decoder: str, points: pd.DataFrame, results: Results
) -> list[marks.Label]:
    """Draw a decoder's points, and return the labels of their ends."""
    style = marks.of_method(results.colour_of(decoder))
    points = points.sort_values(results.columns.decoder)
    varied = [key for key in results.columns.decoder if points[key].nunique() > 1]
    style |= {"markersize": 3.5} | ({} if len(varied) == 1 else {"linestyle": "none"})
    fp, fn = points["fp_rate"], points["fn_rate"]
    _bars(panel.ax, results, points, "fp_rate", color=style["color"], linewidth=0.5, alpha=0.6)
    names = joined([words.of_column(results, name) for name in varied])
    panel.ax.plot(fp, fn, **style, label=f"{decoder}, by {names}" if varied else decoder)
    ends = points.iloc[[0, -1]].to_dict("records") if len(varied) == 1 else []
    return [
        marks.Label(f"{e[varied[0]]:g}", e["fp_rate"], e["fn_rate"], style["color"]) for e in ends
    ]


def _costs(cells: pd.DataFrame) -> str:
    """What the design costs, and what each decoder that retests brings that to."""
    retests = cells["rounds"] > cells["rounds"].min()
    of_decoders = cells[retests].groupby("decoder")["efficiency"]
    more = [f"{span(costs, cost)} with {name}" for name, costs in of_decoders]
    return span(cells["efficiency"][~retests], cost) + (f" ({joined(more)})" if more else "")


_FEW_POSITIVES = 20
#: The axis starts so many cycles before any curve first falls below this share.
_LEAD, _FALLEN = 8, 0.9


def draw_sensitivity(results: Results) -> StyledFigure:
    """The share of positives that is found, by their Ct."""
    page = Page()
    if results.study.shown_rule == "certified" and results.chosen["feasible"].any():
        _draw_optima(page, results)
    else:
        _draw_shared_design(page, results)
    page.remark(words.symbols(results))
    caption = (
        "The share of positives that is found, by the sample's own Ct. A higher Ct is a weaker "
        "sample. Bands are 95% confidence intervals that take the positives as independent."
    )
    return page.finish(caption, "Ct of the sample", "Positives found (%)")


def _draw_shared_design(page: Page, results: Results) -> None:
    limits, columns = results.study.limits, results.columns
    best = best_variants(at_shared_design(results.rates, limits, columns), limits, columns)
    cells = results.sensitivity.merge(best[results.columns.cell])
    page.remark(words.SHARED_DESIGN)
    page.remark(
        "Each decoder has the parameters that miss least among those that "
        f"{words.other_limits(results)}, or else those that come nearest to that."
    )
    cells = _without_plateau(page, results, cells)
    for panel in _panels(page, results, cells, of_one_design=True):
        _curves(page, panel, results, "decoder", "No positive was simulated")


def _draw_optima(page: Page, results: Results) -> None:
    """Their certification saw far more positives than the study's own replicates."""
    epsilon = results.usual_epsilon
    column = "scheme" if len(results.schemes) > 1 else "decoder"
    optima = results.chosen[results.chosen["epsilon"] == epsilon]
    optima = optima.sort_values("efficiency", kind="stable")
    optima = optima.drop_duplicates([column, *results.columns.setting]).sort_index()
    cells = optima[optima["feasible"]][results.columns.cell].merge(results.sensitivity)
    which = f"Each {column} is shown with its" if results.methods[1:] else "The curve is for the"
    at = words.of_varied_epsilon(results, epsilon)
    page.remark(f"{which} best design at {at}." if at else f"{which} best design.")
    page.remark(words.best_design(results))
    for panel in _panels(page, results, _without_plateau(page, results, cells)):
        _curves(page, panel, results, column, "No design found")
    subjects = [(str(name), rows) for name, rows in optima.groupby(column, sort=False)]
    page.remark(words.no_design(results, subjects))


def _without_plateau(page: Page, results: Results, bins: pd.DataFrame) -> pd.DataFrame:
    """Strong samples are nearly all found, and would take up most of the axis."""
    has_fallen = (bins["sensitivity"] < _FALLEN) & (bins["positives"] >= _FEW_POSITIVES)
    start = bins["ct"][has_fallen].min() - _LEAD
    is_strong = bins["ct"] < start
    if is_strong.any():
        curves = bins[is_strong].groupby(results.columns.cell, dropna=False)
        least = (curves["found"].sum() / curves["positives"].sum()).min()
        rounded_down = int(1000 * least) / 1000
        page.remark(
            f"The axis starts at Ct {start:g}. Of the stronger samples, every method shown finds "
            f"at least {given_percent(rounded_down)}."
        )
    return bins[~is_strong]


def _curves(page: Page, panel: _Panel, results: Results, column: str, if_empty: str) -> None:
    ax = panel.ax
    if panel.rows.empty:
        marks.note(ax, if_empty)
        ax.update_datalim([(15, 0), (40, 100)])
    for index, (name, bins) in enumerate(panel.rows.groupby(column, sort=False)):
        style = marks.of_method(results.colour_of(str(name)))
        style["markersize"] = max(2.2, 4 - 0.5 * index)
        ct, found = bins["ct"] + 0.5, 100 * bins["sensitivity"]
        low, high = of_share(bins["found"].to_numpy(), bins["positives"].to_numpy())
        few = (bins["positives"] < _FEW_POSITIVES).to_numpy()
        band: Style = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
        ax.fill_between(ct, 100 * low, 100 * high, ~few, **band)
        ax.plot(ct, found, **style, label=name)
        if few.any():
            ax.plot(ct[few], found[few], **style | {"linestyle": "none"}, mfc="white")
            page.key(f"Fewer than {_FEW_POSITIVES} positives", marker="o", mfc="white")
            page.remark("A hollow point rests on so few positives that it is given no band.")
    ax.set_ylim(-3, 103)
    ax.locator_params(steps=[1, 2, 5, 10])
