"""The figures of the positives that each method misses, with a panel for each setting."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import of_share
from gridpool.analysis.measures.rates import with_exact_values
from gridpool.analysis.optima.views import at_shared_design, best_variants, league_table
from gridpool.model.arrays import Array
from gridpool.report.answers import cost_name, cost_singly, prices
from gridpool.report.figures import baselines, marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, Case, Page, across
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import cost, given_percent, joined, span
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD


class _Panel(NamedTuple):
    """One panel of a figure, with its setting and the rows of a table that it shows."""

    ax: Axes
    case: Case
    rows: pd.DataFrame


def _panels(
    page: Page,
    results: Results,
    cells: pd.DataFrame,
    *further: str,
    of_one_design: bool = False,
    sharey: bool = True,
) -> list[_Panel]:
    """One for each setting and each value of the further fields, with its rows of `cells`."""
    cases = page.cases(results, ["model", "p", *further], MOST_PANELS)
    rows, titles = [case.rows_of(cells) for case in cases], [case.title for case in cases]
    if of_one_design:
        titles = [[*title, _design(results, own)] for title, own in zip(titles, rows, strict=True)]
        page.remark_on_sizes(cells)
        page.remark(words.DESIGN)
        page.remark(words.SHARED_DESIGN)
        page.shows(pd.concat(rows).groupby(METHOD).ngroups, len(results.methods), "methods")
    height = 2.8 if len(cases) <= 3 else 2.1
    axes = page.panels(titles, across(cases), height, sharex=True, sharey=sharey)
    return [*map(_Panel, axes, cases, rows)]


def _design(results: Results, rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    design = rows.iloc[0]
    sizes = [f"{size} = {design[size]:g}" for size in ("n", "L") if pd.notna(design[size])]
    return ", ".join([design["scheme"], *sizes] if len(results.schemes) > 1 else sizes)


def _bars(ax: Axes, results: Results, rows: pd.DataFrame, x: str, y: str, **style: Any) -> None:
    """The intervals of points that have one measure against another."""
    ax.vlines(rows[x], *results.interval(rows, y), **style)
    ax.hlines(rows[y], *results.interval(rows, x), **style)


#: A point hides another if it is within this share of the panel's width and height.
_HIDING = 0.008
_EACH_EPSILON: Style = {"color": "0.88", "linestyle": "-", "linewidth": 0.5, "zorder": 0}


def draw_league(results: Results) -> StyledFigure:
    """Each method's cost against the share of positives that it misses, over all values of ε."""
    page, epsilons = Page(), results.study.limits.epsilon
    is_certified = results.study.shown_rule == "certified"
    points, which = (_certified if is_certified else _frontiers)(page, results)
    page.remark(words.intervals(points))
    most_missed = max([epsilons[-1], *points["fn_rate"]])
    series = _series(results, points)

    for ax, case, rows in _panels(page, results, points, sharey=False):
        if rows.empty:
            marks.note(ax, "No design found")
        if epsilons[-1] >= 10 * epsilons[0]:
            knee = 10.0 ** math.floor(math.log10(epsilons[0]))
            marks.rate_scale(ax, "x", most_missed, knee)
            page.remark(f"The axis of misses is logarithmic above {given_percent(knee)}.")
            ax.set_xlim(right=1.15 * most_missed)
        else:
            fewest = min([epsilons[0], *points["fn_rate"]])
            left = 0.9 * fewest if fewest > most_missed / 3 else -0.03 * most_missed
            ax.set_xlim(left, most_missed + 0.1 * (most_missed - left))
            ax.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
            marks.as_percentages(ax, "x")
        # Every design pays for one transfer and one round, so the axis need not start at 0.
        bound = baselines.BOUND.cost(case._replace(epsilon=most_missed))
        lowest = 0.9 * np.nanmin([results.study.costs.of(0, 1, 1), float(bound), *rows["cost"]])
        ax.set_ylim(lowest, 1.1 * max(rows["cost"], default=cost_singly(results)))
        ax.locator_params("y", nbins=6, steps=[1, 2, 5, 10])
        ax.vlines(epsilons, 0, 1, transform=ax.get_xaxis_transform(), **_EACH_EPSILON)
        curves = [rows[rows.index.isin(of_series)] for _, of_series, _ in series]
        for at, (label, _, style) in enumerate(series):
            covered = _times_covered(ax, curves[at], curves[at + 1 :])
            if covered.any():
                page.remark("A point is drawn larger where another would hide it.")
            _cost_curve(ax, results, curves[at].assign(covered=covered), style, most_missed)
            page.key(label, **style)
        misses = np.append(0, np.geomspace(epsilons[0] / 30, min(ax.get_xlim()[1], 1), 60))
        baselines.BOUND.draw(page, ax, case, "epsilon", misses)
    page.key("Limits ε" if epsilons[1:] else "Limit ε", **_EACH_EPSILON | {"linewidth": 1})
    caption = (
        f"{cost_name(results).capitalize()} against the positives missed, for each scheme and "
        f"decoder. Nearer the lower left is better. {which} Each lies at its own miss rate, and "
        "the steps follow the cheapest that misses no more."
    )
    return page.finish(caption, "Positives missed (%)", words.cost_axis(results))


def _certified(page: Page, results: Results) -> tuple[pd.DataFrame, str]:
    """Their rates rest on far more replicates than those of league.csv."""
    page.remark_on_best_designs(results)
    chosen = results.chosen
    if not chosen["feasible"].all():
        page.remark("There is no point for an ε at which no design was found.")
    optima = chosen[chosen["feasible"]].sort_values("replicates", ascending=False, kind="stable")
    optima = optima.drop_duplicates(results.columns.cell)
    return optima, "The points are the best designs for the study's values of ε."


def _frontiers(page: Page, results: Results) -> tuple[pd.DataFrame, str]:
    league = league_table(results.rates, results.study.limits, results.columns)
    league = with_exact_values(league[league["eta"] == results.eta])
    page.shows(1, len(results.study.limits.eta), "values of η")
    page.remark(prices(results))
    page.remark(words.symbols(results))
    most_missed = 2 * results.study.limits.epsilon[-1]
    if (league["fn_rate"] > most_missed).any():
        page.remark(f"Designs that miss over {given_percent(most_missed)} lie beyond the axis.")
    if league["fn_exact"].isna().any():
        page.remark("A simulated point is the best of many, so it tends to understate the misses.")
    return league[league["fn_rate"] <= most_missed], (
        "A design is shown if no other with the same scheme, decoder and number of rounds is both "
        f"cheaper and misses less. In the study's own setting, all {words.other_limits(results)}."
    )


def _series(results: Results, points: pd.DataFrame) -> list[tuple[str, pd.Index, Style]]:
    """The label, points and style of each method and number of rounds.

    A method's points are hollow where it takes more than its fewest rounds.
    """
    series = []
    for method in results.methods:
        own, style = method.rows_of(points), marks.of_pair(results, method) | {"markersize": 3.8}
        if own.empty:
            series.append((f"{method.name}: no design", own.index, style))
        for rounds in sorted(set(own["rounds"])):
            label = words.with_rounds(method.name, rounds)
            series.append((label, own.index[own["rounds"] == rounds], style))
            style = style | {"markerfacecolor": "white"}
    return series


def _times_covered(ax: Axes, rows: pd.DataFrame, later: list[pd.DataFrame]) -> Array:
    """For each point, the number of later series that have a point in the same place."""
    in_panel = ax.transScale + ax.transLimits
    own, *others = (
        in_panel.transform(one[["fn_rate", "cost"]].to_numpy(float)) for one in (rows, *later)
    )
    hidden = [(np.abs(own[:, None] - other) < _HIDING).all(axis=2).any(axis=1) for other in others]
    return np.sum([np.zeros(len(own), int), *hidden], axis=0)


def _cost_curve(ax: Axes, results: Results, rows: pd.DataFrame, style: Style, end: float) -> None:
    if rows.empty:
        return
    rows = rows.sort_values(["fn_rate", "cost"], ascending=[True, False])
    simulated = rows[rows["fn_exact"].isna()]
    _bars(ax, results, simulated, "fn_rate", "cost", color=style["color"], linewidth=0.7)
    steps = [*rows["fn_rate"], end], [*rows["cost"].cummin(), rows["cost"].min()]
    ax.step(*steps, where="post", **style | {"marker": None, "linewidth": 0.9})
    for covered in sorted(set(rows["covered"]), reverse=True):
        some, size = rows[rows["covered"] == covered], style["markersize"] * (1 + covered)
        ax.plot(some["fn_rate"], some["cost"], **style | {"linestyle": "none", "markersize": size})


def draw_tradeoff(results: Results) -> StyledFigure:
    """Misses against false positives, as each decoder's parameters vary on one design."""
    page = Page()
    cells = at_shared_design(results.rates, results.study.limits, results.columns)
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    epsilons, etas = page.epsilons(results), results.study.limits.eta
    linear_below = 1e-2 if min(cells["fn_rate"].min(), epsilons[0]) >= 0.01 else 1e-3
    for sentence in (words.RATES, prices(results), words.symbols(results)):
        page.remark(sentence)
    costs = []
    for panel in _panels(page, results, cells, of_one_design=True):
        ax, labels = panel.ax, []
        for decoder, points in panel.rows.groupby("decoder", sort=False):
            labels += _curve(panel, str(decoder), points, results)
        if len(noisy):
            point = panel.case.rows_of(noisy)
            star: Any = {"color": marks.NEUTRAL, "markersize": 7, "label": "Dorfman, this assay"}
            ax.plot(point["fp_rate"], point["fn_rate"], "*", **star)
        limit: Any = {"color": marks.FAINT, "linewidth": 0.8, "zorder": 0}
        for eta in etas:
            ax.axvline(eta, label=f"η = {joined([*map(given_percent, etas)])}", **limit)
        marks.rate_scale(ax, "x", max(cells["fp_rate"].max(), *etas))
        marks.rate_scale(ax, "y", max(cells["fn_rate"].max(), *epsilons), linear_below)
        marks.limit_lines(
            ax, {words.of_epsilon(one): one for one in epsilons}, marks.is_rightmost(panel.ax)
        )
        marks.place_labels(ax, labels, panel.rows[["fp_rate", "fn_rate"]].to_numpy())
        if len(panel.rows):
            costs.append(f"{_costs(panel.rows)} at {words.commas(*panel.case.title)}")
    if costs:
        page.remark(f"The designs' {cost_name(results)}: {'; '.join(costs)}.")
    page.remark(words.INTERVALS if results.study.replicates else "")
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
    _bars(panel.ax, results, points, "fp_rate", "fn_rate", color=style["color"], lw=0.5, alpha=0.6)
    names = joined([words.of_column(results, name) for name in varied])
    panel.ax.plot(fp, fn, **style, label=f"{decoder}, by {names}" if varied else decoder)
    ends = points.iloc[[0, -1]].to_dict("records") if len(varied) == 1 else []
    return [
        marks.Label(f"{e[varied[0]]:g}", e["fp_rate"], e["fn_rate"], style["color"]) for e in ends
    ]


def _costs(cells: pd.DataFrame) -> str:
    """What the design costs, and what each decoder that retests brings that to."""
    retests = cells["rounds"] > cells["rounds"].min()
    of_decoders = cells[retests].groupby("decoder")["cost"]
    more = [f"{span(costs, cost)} with {name}" for name, costs in of_decoders]
    return span(cells["cost"][~retests], cost) + (f" ({joined(more)})" if more else "")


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
    page.remark(
        "Each decoder has the parameters that miss least among those that "
        f"{words.other_limits(results)}, or else those that come nearest to that."
    )
    cells = _without_plateau(page, results, cells)
    for panel in _panels(page, results, cells, of_one_design=True):
        _curves(page, panel, results, "No positive was simulated")


def _draw_optima(page: Page, results: Results) -> None:
    """Their certification saw far more positives than the study's own replicates."""
    chosen, cell = results.chosen, results.columns.cell
    cells = chosen[chosen["feasible"]][[*cell, "epsilon"]].merge(results.sensitivity, on=cell)
    page.remark("Each curve is for a best design.")
    page.remark_on_best_designs(results)
    cells = _without_plateau(page, results, cells)
    for panel in _panels(page, results, cells, "epsilon"):
        _curves(page, panel, results, "No design found")
    page.remark(words.no_design(results, [(m.name, m.rows_of(chosen)) for m in results.methods]))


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


def _curves(page: Page, panel: _Panel, results: Results, if_empty: str) -> None:
    ax = panel.ax
    if panel.rows.empty:
        marks.note(ax, if_empty)
        ax.update_datalim([(15, 0), (40, 100)])
    for index, method in enumerate(m for m in results.methods if len(m.rows_of(panel.rows))):
        bins, style = method.rows_of(panel.rows), marks.of_pair(results, method)
        style["markersize"] = max(2.2, 4 - 0.5 * index)
        ct, found = bins["ct"] + 0.5, 100 * bins["sensitivity"]
        low, high = of_share(bins["found"].to_numpy(), bins["positives"].to_numpy())
        few = (bins["positives"] < _FEW_POSITIVES).to_numpy()
        band: Style = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
        ax.fill_between(ct, 100 * low, 100 * high, ~few, **band)
        ax.plot(ct, found, **style, label=method.name)
        if few.any():
            ax.plot(ct[few], found[few], **style | {"linestyle": "none"}, mfc="white")
            page.key(f"Fewer than {_FEW_POSITIVES} positives", marker="o", mfc="white")
            page.remark("A hollow point rests on so few positives that it is given no band.")
    ax.set_ylim(-3, 103)
    ax.locator_params(steps=[1, 2, 5, 10])
