"""The figure of any measure against any numeric column of rates.csv. Nothing is averaged."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.differences import SUCCESS
from gridpool.analysis.measures.intervals import Interval
from gridpool.model.assays import Binary
from gridpool.model.populations import Fixed
from gridpool.report.answers import prices
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, MOST_SERIES, Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import given_percent, joined
from gridpool.results.finished import MethodName, Results, evenly_spaced

#: The limit that applies to a measure, by its key. These measures are shown in percent.
_LIMIT_ON = {
    "fn_rate": "epsilon", "fn_exact": "epsilon", "fn_upper": "epsilon",
    "fp_rate": "eta", "fp_exact": "eta", "fp_upper": "eta",
    "ppv": "ppv",
}  # fmt: skip


class _Line(NamedTuple):
    """One series of a sweep: the cells of a method that differ only along the x axis."""

    method: MethodName
    #: The values that tell it from the method's other lines.
    values: str
    #: The column whose order joins its points; None if they are not to be joined.
    along: str | None
    #: In every setting.
    rows: pd.DataFrame


def draw(results: Results, x: str, y: str) -> StyledFigure:
    page = Page()
    x_title, y_title = words.of_axis(results, x), words.of_axis(results, y)
    against = x_title[0].lower() + x_title[1:] if x_title[1:2].islower() else x_title
    caption = f"{y_title} against {against}."
    x_title += " (%)" if x in _LIMIT_ON else ""
    y_title += " (%)" if y in _LIMIT_ON else ""
    page.remark(words.MEANINGS.get(y, ""))
    page.remark(words.MEANINGS.get(x, ""))
    page.remark(prices(results) if "cost" in (x, y) and not _shows_optima(results, x) else "")
    page.remark(words.symbols(results, defines_p=x != "p"))
    rows = _plottable(page, results, x, y)
    if rows.empty:
        marks.note(page.panels([[]])[0], "No cell has both values")
        return page.finish(caption, x_title, y_title)

    setting = [column for column in results.columns.setting if column != x]
    setting += ["epsilon"] if _shows_optima(results, x) else []
    constant = [column for column in setting if rows[column].nunique() <= 1]
    varied = [column for column in setting if column not in constant]
    rows = rows.assign(setting=words.of_rows(results, rows, varied))
    methods = [method for method in results.methods if len(method.rows_of(rows))]
    lines = [line for method in methods for line in _lines(page, results, method, rows, x)]
    groups = _sharing_panels(page, results, lines)
    room = MOST_PANELS // len(groups)
    settings = _some_settings(page, results, rows.sort_values(setting[::-1]), x, room)

    shown = [(name, one) for name in groups for one in settings]
    height = 3.2 if len(shown) == 1 else 2.3
    fixed = words.of_rows(results, rows.head(1), constant)
    titles = [[name if results.methods[1:] else "", one, *fixed] for name, one in shown]
    axes = page.panels(titles, height=height, sharex=True, sharey=True)
    styles = _styles(results, [line for group in groups.values() for line in group], [*groups])
    marks.number_scale(axes[0], "x", rows[x])
    for ax, (name, one) in zip(axes, shown, strict=True):
        for line in groups[name]:
            label = _label(results, line, name)
            points = line.rows[line.rows["setting"] == one].sort_values(line.along or x)
            _draw_points(page, ax, results.interval(points, y), points[[x, y]], styles[label])
            if line.along:
                marks.join_points(ax, points[x], points[y], styles[label])
            if label:
                page.key(label, **styles[label] | ({} if line.along else {"linestyle": "none"}))
    of_panels = [rows[rows["setting"] == one] for _, one in shown]
    _mark_limits(page, results, axes, of_panels, x, y)
    if (x, y) == ("schemes.pools", "success_rate"):
        for ax, of_panel in zip(axes, of_panels, strict=True):
            _counting_bound(page, ax, results, of_panel)
    return page.finish(caption, x_title, y_title)


def _mark_limits(
    page: Page, results: Results, axes: list[Axes], of_panels: list[pd.DataFrame], x: str, y: str
) -> None:
    """Draw the limits on the measures of both axes, once all the points are there."""
    on_x, on_y = ([_limits_on(page, results, rows, name) for rows in of_panels] for name in (x, y))
    for ax, across, up in zip(axes, on_x, on_y, strict=True):
        for limit in across.values():
            ax.axvline(limit, zorder=0, **marks.LIMIT_LINE)
        ax.update_datalim([(1, limit) for limit in up.values()], updatex=False)
    if names := list(dict.fromkeys(name for limits in on_x for name in limits)):
        page.key(joined(names), **marks.LIMIT_LINE)
    axes[0].autoscale_view()
    for ax, limits in zip(axes, on_y, strict=True):
        is_named = marks.is_rightmost(ax) or limits != on_y[-1] or ax is axes[-1]
        marks.limit_lines(ax, limits, is_named)
    for axis, measure in (("x", x), ("y", y)):
        if measure in _LIMIT_ON:
            marks.as_percentages(axes[0], axis)


def _limits_on(page: Page, results: Results, rows: pd.DataFrame, measure: str) -> dict[str, float]:
    """Their values by their names. A panel of best designs has an ε of its own."""
    key, limits = _LIMIT_ON.get(measure), results.limits(results.usual_epsilon).values
    if key == "epsilon":
        epsilons = sorted(set(rows["epsilon"])) if "epsilon" in rows else page.epsilons(results)
        return {words.of_epsilon(epsilon): epsilon for epsilon in epsilons}
    if measure == "success_rate":
        return {given_percent(SUCCESS): SUCCESS}
    if key == "eta":
        return {f"η = {given_percent(eta)}": eta for eta in results.study.limits.eta}
    return {f"PPV = {given_percent(limits[key])}": limits[key]} if key in limits else {}


def _shows_optima(results: Results, x: str) -> bool:
    """A search tries other designs in each setting, so only its answers can be followed across."""
    return results.study.is_searched and x in results.columns.setting


def _plottable(page: Page, results: Results, x: str, y: str) -> pd.DataFrame:
    rates = results.rates
    if _shows_optima(results, x):
        rates = results.chosen[results.chosen["feasible"]]
        rates = rates.reindex(columns=rates.columns.union([y], sort=False))
        page.remark(f"Each point is a best design. {words.best_design(results)}")
        page.shows(1, len(results.study.limits.eta), "values of η")
        optima = [(method.name, method.rows_of(results.chosen)) for method in results.methods]
        page.remark(words.no_design(results, optima))
    is_finite = {name: np.isfinite(rates[name].to_numpy(float, na_value=np.nan)) for name in (x, y)}
    has_both = is_finite[x] & is_finite[y]
    page.shows(has_both.sum(), len(rates), "cells")
    if not has_both.all():
        names = " or ".join(
            words.of_column(results, n) for n in is_finite if not is_finite[n].all()
        )
        page.remark(f"Cells with no finite value of {names} are left out.")
    return rates.loc[has_both]


def _some_settings(
    page: Page, results: Results, rows: pd.DataFrame, x: str, room: int
) -> list[str]:
    """If not all fit, those of the models that other figures show, at a few p."""
    total = rows["setting"].nunique()
    if total > room:
        of_shown_models = pd.concat([results.of_model(rows, model) for model in results.models])
        rows = of_shown_models if len(of_shown_models) else rows
        if x != "p":
            per_model = room * rows["p"].nunique() // rows["setting"].nunique()
            rows = rows[rows["p"].isin(evenly_spaced(sorted(set(rows["p"])), max(1, per_model)))]
    settings = evenly_spaced(rows["setting"].unique().tolist(), room)
    page.shows(len(settings), total, "settings")
    return settings


def _lines(
    page: Page, results: Results, method: MethodName, rows: pd.DataFrame, x: str
) -> list[_Line]:
    """A line for each combination of the columns that vary apart from x."""
    columns, rows = results.columns, method.rows_of(rows)
    if _shows_optima(results, x):
        return [_Line(method, "", x, rows)]
    varied = [name for name in columns.chosen if name != x and rows[name].nunique(dropna=False) > 1]
    if x not in columns.cell or results.study.is_searched:
        # The points are scattered. A line can join them only if they differ in one parameter.
        free = _free(rows, ["setting"], varied + [x] * (x in columns.chosen))
        if free:
            names = joined([words.of_column(results, name) for name in free])
            page.remark(f"the points of a series differ in {names}.", about=method.scheme)
        return [_Line(method, "", free[0] if len(free) == 1 else None, rows)]

    free = _free(rows, ["setting", x], varied)
    rows = rows.sort_values([*free, x])
    lines = [
        _Line(method, str(values), x, of_line)
        for values, of_line in rows.groupby(
            np.array(words.of_rows(results, rows, free)), sort=False
        )
    ]
    changing = [name for name in varied if any(one.rows[name].nunique() > 1 for one in lines)]
    if changing:
        names = joined([words.of_column(results, name) for name in changing])
        verb = "changes" if len(changing) == 1 else "change"
        page.remark(f"{names} {verb} along with {words.of_column(results, x)}.", method.scheme)
    return lines


def _free(rows: pd.DataFrame, given: list[str], varied: list[str]) -> list[str]:
    """The fewest of the varied columns that, with the given ones, tell the rows apart.

    Sizes are the first to be dropped, since they often follow from a scheme's parameters.
    """
    free = list(varied)
    for column in sorted(varied, key=lambda name: name != "items"):
        others = [name for name in free if name != column]
        if not rows.duplicated([*given, *others]).any():
            free = others
    return free


def _sharing_panels(page: Page, results: Results, lines: list[_Line]) -> dict[str, list[_Line]]:
    """All the lines together, or if they are too many, some of each method's under its name."""
    methods = list(dict.fromkeys(line.method for line in lines))
    if len(lines) == len(methods) or (len(methods) > 1 and len(lines) <= MOST_SERIES):
        return {"": lines}
    groups = {}
    for method in page.some(methods, MOST_PANELS, "methods"):
        own = [line for line in lines if line.method == method]
        noun = f"lines of {method.name}" if methods[1:] else "lines"
        groups[method.name] = page.some(own, MOST_SERIES, noun)
    return groups


def _label(results: Results, line: _Line, panel: str) -> str:
    return words.commas("" if panel else results.named(line.method), line.values)


def _styles(results: Results, lines: list[_Line], panels: list[str]) -> dict[str, Style]:
    """By label. Where methods share a panel, the colour is the decoder's if there are several."""
    if panels != [""]:
        labels = list(dict.fromkeys(line.values for line in lines))
        return {label: marks.of_step(at, len(labels)) for at, label in enumerate(labels)}
    styles, taken = {}, list[int]()
    for line in lines:
        scheme, decoder, _ = line.method
        number = results.colour_of(decoder if len(results.decoders) > 1 else scheme)
        pattern = marks.of_method(taken.count(number))
        style = marks.of_method(number) | {"linestyle": pattern["linestyle"]}
        styles[_label(results, line, "")] = style | ({"mfc": "white"} if number in taken else {})
        taken.append(number)
    return styles


def _draw_points(
    page: Page, ax: Axes, interval: Interval, points: pd.DataFrame, style: Style
) -> None:
    x, y = points.to_numpy(float).T
    if (interval.high > interval.low).any():
        ax.vlines(x, *interval, color=style["color"], linewidth=0.7)
        page.remark(words.INTERVALS)
    size = 3.5 if len(x) <= 30 else 2
    ax.plot(x, y, **style | {"linestyle": "none"}, markersize=size, mew=0.8, zorder=3)


def _counting_bound(page: Page, ax: Axes, results: Results, rows: pd.DataFrame) -> None:
    """T binary readings can tell no more than 2^T of the C(N, k) sets of positives apart.

    It is drawn only if it holds for all of the rows: T is all their tests, on the same N and k.
    """
    study = results.study
    is_binary = (study.assay.built_in is Binary) | (study.ideal_assay & (rows["K"] == 1))
    has_just_these = rows["efficiency"] * rows["items"] < rows["schemes.pools"] + 1e-6
    holds = (
        is_binary & has_just_these & (rows["rounds"] == 1) & (study.population.built_in is Fixed)
    )
    if not holds.all() or rows["items"].nunique() != 1:
        return
    items = int(rows["items"].iloc[0])
    positives = round(rows["p"].iloc[0] * items)
    bits = math.log2(math.comb(items, positives))
    low, high = rows["schemes.pools"].agg(["min", "max"])
    pools = np.arange(max(1, min(low, math.floor(bits) - 8)), high + 1)
    bound = 2.0 ** np.minimum(pools - bits, 0)
    ax.plot(pools, bound, color="black", linestyle=":", zorder=1)
    page.key("Counting bound (upper)", color="black", linestyle=":")
    page.remark(
        "The counting bound is 2^T / C(N, k), for k positives among N items: no method with one "
        "round of T binary tests succeeds more often."
    )
    page.remark(f"With N = {items}, a prevalence of {rows['p'].iloc[0]:g} makes k = {positives}.")
