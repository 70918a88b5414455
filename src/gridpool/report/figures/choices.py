"""The figures of which designs were chosen, among which others, and how sure that choice is."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize

from gridpool.model.arrays import Array
from gridpool.report import doubts
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure, literal
from gridpool.report.prose import given_percent, number, percent
from gridpool.results.finished import Results

_MOST_TABLES, _MOST_COLUMNS = 6, 8
#: Of the panels that stand above each other, so that the figure fits a page.
_MOST_STACKED = 42
_SHADES = LinearSegmentedColormap.from_list("sizes", ["#f4faf7", "#6fbf9f"])


def draw_L(results: Results) -> StyledFigure:
    """The best design's L in each setting, as in the paper's Figure 4."""
    return _sizes(results, "L", "L, the number of pools that hold an item")


def draw_n(results: Results) -> StyledFigure:
    """The best design's n in each setting, as in the paper's Figure 5."""
    return _sizes(results, "n", "pool size n")


def _sizes(results: Results, size: str, meaning: str) -> StyledFigure:
    page = Page()
    page.remark_on_best_designs(results)
    optima = _labelled_optima(page, results, size)
    page.remark_on_sizes(optima)
    if not optima["feasible"].all():
        page.key("No design found", marker="_", color="black")
    page.remark(doubts.about_optima(optima))

    # The paper's tables have p down and K across. With one model, something else goes across.
    methods, models, ps, epsilons = optima[["method", "model", "p", "epsilon"]].nunique()
    if models > 1:
        titles, down, across = ["method", "limit"], "prevalence", "model_values"
    elif methods > 1 and ps <= _MOST_COLUMNS // 2:
        titles, down, across = ["model", "limit"], "method", "prevalence"
    else:
        titles, down, across = ["method", "model"], "prevalence", "limit_value"

    tables = dict(iter(optima.groupby(titles, sort=False)))
    rows = optima[down].nunique()
    height = 0.4 + (0.24 if rows <= 8 else 0.15) * rows
    columns = epsilons if "limit" in titles and epsilons > 1 else None
    names = [[*map(str, title)] for title in tables]
    axes = page.panels(names, columns, height, is_table=True, sharey=True)
    colours = ScalarMappable(Normalize(0, max(optima[size].fillna(1))), _SHADES)
    for ax, table in zip(axes, tables.values(), strict=True):
        _table(ax, table.rename(columns={size: "size"}), down, across, colours)
    if down == "method":
        axes[0].invert_yaxis()
    page.add_scale(colours, f"{words.of_axis(results, size)} of the best design")

    labels = {"prevalence": words.P_AXIS, "limit_value": "Limit ε", "method": ""}
    labels["model_values"] = words.commas(*(words.of_axis(results, key) for key in results.varying))
    is_low = down == "prevalence" and height < 1.1
    caption = f"Each number is the best design's {meaning}."
    return page.finish(caption, labels[across], "p" if is_low else labels[down])


def _labelled_optima(page: Page, results: Results, size: str) -> pd.DataFrame:
    """The rows of optimal.csv that are shown, with the words for their places in the figure."""
    choosing = [m for m in results.methods if m.rows_of(results.rates)[size].nunique() > 1]
    if 0 < len(choosing) < len(results.methods):
        page.remark(f"Methods with no choice of {size} are left out.")
    methods = page.some(choosing or results.methods, _MOST_TABLES, "methods")
    epsilons = page.epsilons(results, 3)
    models = page.some(results.study.models, _MOST_COLUMNS, "models")
    stacked = max(len(methods), len(epsilons) if page.is_narrow and models[1:] else 1)
    ps = page.some(results.study.grid.p, _MOST_STACKED // stacked, "values of p")

    chosen = results.chosen[results.chosen["p"].isin(ps)].sort_values("p")
    parts = []
    for method, epsilon, model in product(methods, epsilons, models):
        rows = results.of_model(method.rows_of(chosen[chosen["epsilon"] == epsilon]), model)
        places = {
            "method": results.named(method),
            "limit": words.of_varied_epsilon(results, epsilon),
            "limit_value": given_percent(epsilon),
            "model": words.of_model(results, model),
            "model_values": words.commas(*(number(model.columns[key]) for key in results.varying)),
        }
        parts.append(rows.assign(**places, prevalence=rows["p"].map(number)))
    return pd.concat(parts)


def _table(ax: Axes, optima: pd.DataFrame, down: str, across: str, colours: ScalarMappable) -> None:
    (ys, rows), (xs, columns) = pd.factorize(optima[down]), pd.factorize(optima[across])
    shades = np.full((len(rows), len(columns)), np.nan)
    place: Any = {"ha": "center", "va": "center_baseline", "in_layout": False}
    place["fontsize"] = 7.5 if colours.get_clim()[1] < 1000 else 6.5
    for x, y, size in zip(xs, ys, optima["size"], strict=True):
        ax.text(int(x), int(y), "–" if pd.isna(size) else str(size), **place)
        if pd.notna(size):
            shades[y, x] = size
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    scale: Any = {"cmap": colours.cmap, "norm": colours.norm}
    ax.pcolormesh(*edges, shades, edgecolor="white", linewidth=0.6, **scale)

    is_crowded = max(map(len, columns)) * len(columns) > 24
    ax.set_xticks(range(len(columns)), list(columns), rotation=90 if is_crowded else 0)
    ax.set_yticks(range(len(rows)), [*map(literal, rows)])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


#: For the designs that meet each ε, from the strictest on, and for those that meet none.
_MEETS, _FAILS = ("#e59a2c", "#f3c468", "#fbe6ad"), "#e9ebee"
_MOST_MAPPED = 5
#: Along an axis.
_MOST_LABELS = 7


class _Map(NamedTuple):
    """What one panel shows: the designs of a method in a setting."""

    title: tuple[str, ...]
    #: Rows of rates.csv, and how many of the shown values of ε each fails at.
    cells: pd.DataFrame
    grades: Array
    #: A row of optimal.csv for each ε.
    optima: pd.DataFrame


def draw_feasible_map(results: Results) -> StyledFigure:
    """The designs that meet the limits, over n and L, with the best for each ε."""
    page = Page()
    page.remark_on_best_designs(results)
    epsilons = page.epsilons(results, len(_MEETS))
    maps, across = _maps(page, results, epsilons)
    filled = [one for one in maps if (one.grades < len(epsilons)).any()]
    if filled and len(filled) < len(maps):
        names = [words.commas(*one.title) for one in maps if not (one.grades < len(epsilons)).any()]
        page.remark(f"No design meets the limits for {'; '.join(names)}, so there is no panel.")
        maps, across = filled, None

    axes = page.panels([one.title for one in maps], across, 1.9)
    shades = [*_MEETS[: len(epsilons)], _FAILS]
    for ax, one in zip(axes, maps, strict=True):
        sizes, directions = _shade(ax, one.cells, one.grades, shades)
        if not filled:
            marks.note(ax, "No design\nmeets the limits")
        for index, epsilon in enumerate(epsilons):
            ax.fill([], [], color=shades[index], label=f"Meets {words.of_epsilon(epsilon)}")
            best = one.optima[(one.optima["epsilon"] == epsilon) & one.optima["feasible"]]
            # Each is smaller than the last, so that optima on one design show as rings.
            dot: Any = {"marker": "o", "markersize": 7.5 - 2.1 * index, "linestyle": "none"}
            dot |= {"color": marks.of_epsilon(results.epsilons.index(epsilon))["color"]}
            dot |= {"markeredgecolor": "white", "markeredgewidth": 0.5}
            place = np.searchsorted(sizes, best["n"]), np.searchsorted(directions, best["L"])
            ax.plot(*place, **dot, clip_on=False, in_layout=False)
            page.key(f"Best, {words.of_epsilon(epsilon)}", **dot)
        ax.fill([], [], color=_FAILS, label="Exceeds a limit")
        page.remark_on_sizes(one.cells)
    caption = (
        "Each design, shaded by the strictest ε at which it meets the limits. White designs were "
        "not simulated. The values along each axis are drawn evenly spaced."
    )
    return page.finish(caption, "Pool size n", "Pools per item L")


def _maps(page: Page, results: Results, epsilons: list[float]) -> tuple[list[_Map], int | None]:
    """One for each method and setting that there is room for, and how many belong in a row."""
    study = results.study
    spanning = [m for m in results.methods if m.rows_of(results.rates)["L"].nunique() > 1]
    methods = page.some(spanning or results.methods, _MOST_MAPPED, "methods", len(results.methods))
    models = page.models(results, 2 if len(methods) == 1 else 1)
    ps = page.some(study.grid.p, 4, "values of p")
    ratings, is_certified = results.ratings, study.shown_rule == "certified"

    def exceeded_by(rule: str) -> Array:
        return np.sum([~ratings.meet(results.limits(one), rule) for one in epsilons], 0)

    exceeded = exceeded_by("estimate" if is_certified else study.shown_rule)
    if is_certified:
        exceeded = np.where(ratings.are_known("exact"), exceeded_by("exact"), exceeded)
        if not ratings.are_known("exact").all():
            page.remark(
                "Where a design has no exact rates, its shade is a first estimate, corrected if "
                "the fresh replicates decided."
            )

    maps = []
    for method, model, p in product(methods, models, ps):
        cells, optima = (
            results.of_model(method.rows_of(table[table["p"] == p]), model).fillna({"n": 1, "L": 1})
            for table in (results.rates, results.chosen)
        )
        grades = exceeded[cells.index]
        if is_certified:
            grades = _corrected(grades, cells, optima.set_index("epsilon").loc[epsilons])
        title = results.named(method), words.of_model(results, model), f"p = {p:g}"
        maps.append(_Map(title, cells, grades, optima))
    return maps, len(ps) if ps[1:] else None


def _corrected(grades: Array, cells: pd.DataFrame, optima: pd.DataFrame) -> Array:
    """An optimum meets its ε. No design does that is cheaper than all the undecided ones."""
    floors = optima[["efficiency", "efficiency_undecided"]].min(axis=1).fillna(np.inf)
    dearest = cells["efficiency"] + 4 * cells["efficiency_se"].fillna(0)  # retests vary
    for grade, floor in enumerate(floors):
        ruled_out = dearest < floor * (1 - 1e-9)
        grades = np.where(ruled_out, np.maximum(grades, grade + 1), grades)
    for grade, (_, best) in enumerate(optima.iterrows()):
        if best["feasible"]:
            is_best = (cells["n"] == best["n"]) & (cells["L"] == best["L"])
            grades = np.where(is_best, np.minimum(grades, grade), grades)
    return grades


def _shade(
    ax: Axes, cells: pd.DataFrame, grades: Array, shades: list[Any]
) -> tuple[list[int], list[int]]:
    """Returns the values along the axes, which are evenly spaced."""
    sizes, directions = (sorted(set(cells[axis].astype(int))) for axis in ("n", "L"))
    if cells.empty:
        return sizes, directions
    image = np.full((len(directions), len(sizes)), np.nan)
    # A design counts by the best of the variants that share its n and L.
    place = np.searchsorted(directions, cells["L"]), np.searchsorted(sizes, cells["n"])
    np.fmin.at(image, place, grades)
    edges = np.arange(len(sizes) + 1) - 0.5, np.arange(len(directions) + 1) - 0.5
    ax.pcolormesh(*edges, image, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(shades) - 0.5)
    for axis, values in ((ax.xaxis, sizes), (ax.yaxis, directions)):
        ticks = range(0, len(values), -(-len(values) // _MOST_LABELS))
        axis.set_ticks(ticks, [str(values[tick]) for tick in ticks])
    ax.tick_params(labelsize=7, length=2, pad=1.5)
    ax.tick_params("x", rotation=90 if max(sizes, default=0) >= 100 else 0)
    return sizes, directions


_MOST_ROWS, _MOST_METHODS, _MOST_P = 36, 12, 6

_CHOSEN: Style = {"marker": "o", "color": "#17387a", "markersize": 4.2, "markeredgewidth": 0.9}
_EXCEEDS: Style = _CHOSEN | {"marker": "D", "color": "#d1242f", "markersize": 3.8}
_EXACT: Style = {"marker": "|", "color": "black", "markersize": 9, "markeredgewidth": 1}
_UNDECIDED: Style = {"marker": "<", "color": "#d9930d", "markersize": 4, "linewidth": 1.2}
_SAVING = "#8a6100"
#: Where words may stand in a row, and how far from its points, as shares of the panel's width.
_PLACES, _CLEARANCE = (0.5, 0.25, 0.75), 0.22


def draw_selection(results: Results) -> StyledFigure:
    """Each chosen design's cost, beside the exact optimum and any undecided design."""
    page, study = Page(), results.study
    rule = study.shown_rule
    page.remark_on_best_designs(results)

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
    axes = page.rows(titles, row_names, len(epsilons), sharex=True)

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
    return page.finish(caption, words.COST_AXIS)


def _cost_axis(ax: Axes, optimal: pd.DataFrame) -> None:
    costs = pd.concat([optimal["efficiency"], optimal["efficiency_undecided"]]).dropna()
    if len(costs) and marks.number_scale(ax, "x", costs):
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
        page.key("Best, at the end of a range", **_CHOSEN | {"color": marks.NEUTRAL}, mfc="white")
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
        marks.at_right(ax, y, percent(saving), _SAVING)
    if len(found):
        heading: Any = {"ha": "right", "va": "bottom", "fontsize": 6, "color": _SAVING}
        ax.text(0.99, 1.01, "Possible\nsaving", transform=ax.transAxes, **heading)
    page.key("Cheaper design that may meet the limits", **_UNDECIDED)
    page.remark(
        "A triangle is the cheapest design that had too few replicates to be either accepted or "
        "ruled out. The percentage is the share of the tests that it would save."
    )
