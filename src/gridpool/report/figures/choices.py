"""The figures of which designs were chosen, among which others, and how sure that choice is."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize

from gridpool.model.arrays import Array
from gridpool.report import doubts
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, MOST_SERIES, Case, Page, across
from gridpool.report.figures.style import StyledFigure, literal
from gridpool.report.prose import given_percent, number, percent
from gridpool.results.finished import Results

_SHADES = LinearSegmentedColormap.from_list("sizes", ["#f4faf7", "#6fbf9f"])


def draw_L(results: Results) -> StyledFigure:
    """The best design's L in each setting, as in the paper's Figure 4."""
    return _sizes(results, "L", "L, the number of pools that hold an item")


def draw_n(results: Results) -> StyledFigure:
    """The best design's n in each setting, as in the paper's Figure 5."""
    return _sizes(results, "n", "pool size n")


def _sizes(results: Results, size: str, meaning: str) -> StyledFigure:
    """The paper's tables have p down and K across. Other studies may be long in other ways."""
    page, study = Page(), results.study
    page.remark_on_best_designs(results)
    methods = [m for m in results.methods if m.rows_of(results.rates)[size].nunique() > 1]
    if 0 < len(methods) < len(results.methods):
        page.remark(f"Methods with no choice of {size} are left out.")
    values: Any = {"method": methods or results.methods, "model": study.models}
    down = "method" if methods[1:] and not study.grid.p[1:] else "p"
    has_models = len(study.models) > 1 and len(study.limits.epsilon) <= max(3, len(study.models))
    along = "model" if has_models else "epsilon"
    rest = [field for field in ("method", "model", "p", "epsilon") if field not in (down, along)]

    columns = page.cases(results, [along], MOST_SERIES, **values)
    side_by_side = max(1, min(3, (12 if page.is_narrow else 24) // len(columns)))
    panels = page.cases(results, rest, 4 * side_by_side, **values)
    side_by_side = min(side_by_side, len(panels))
    stacked = len(panels) if page.is_narrow and not panels[3:] else len(panels) / side_by_side
    rows = page.cases(results, [down], page.room_for_rows() // math.ceil(stacked) - 3, **values)

    def name(case: Case) -> str:
        of_model = words.commas(*(number(case.model.columns[key]) for key in results.varying))
        names = {"method": case.method.name, "model": of_model, "p": number(case.p)}
        return names.get(case.by[0], given_percent(case.epsilon))

    optima = results.chosen
    for field, cases in (("x", columns), ("y", rows), ("panel", panels)):
        optima = pd.concat([c.rows_of(optima).assign(**{field: at}) for at, c in enumerate(cases)])
    page.remark_on_sizes(optima)
    if not optima["feasible"].all():
        page.key("No design found", marker="_", color="black")
    page.remark(doubts.about_optima(results, optima))

    height = 0.4 + (0.24 if len(rows) <= 8 else 0.15) * len(rows)
    titles = [case.title for case in panels]
    axes = page.panels(titles, side_by_side, height, is_table=True, sharey=True)
    colours = ScalarMappable(Normalize(0, max(optima[size].fillna(1))), _SHADES)
    for at, table in optima.rename(columns={size: "size"}).groupby("panel"):
        _table(axes[int(str(at))], table, [*map(name, rows)], [*map(name, columns)], colours)
    if down == "method":
        axes[0].invert_yaxis()
    page.add_scale(colours, f"{words.of_axis(results, size)} of the best design")

    of_models = words.commas(*(words.of_axis(results, key) for key in results.varying))
    y_label = "" if down == "method" else "p" if height < 1.1 else words.P_AXIS
    caption = f"Each number is the best design's {meaning}."
    return page.finish(caption, of_models if has_models else "Limit ε", y_label)


def _table(
    ax: Axes, optima: pd.DataFrame, rows: list[str], columns: list[str], colours: ScalarMappable
) -> None:
    shades = np.full((len(rows), len(columns)), np.nan)
    place: Any = {"ha": "center", "va": "center_baseline", "in_layout": False}
    place["fontsize"] = 7.5 if colours.get_clim()[1] < 1000 else 6.5
    for x, y, size in zip(optima["x"], optima["y"], optima["size"], strict=True):
        ax.text(x, y, "–" if pd.isna(size) else str(size), **place)
        if pd.notna(size):
            shades[y, x] = size
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    scale: Any = {"cmap": colours.cmap, "norm": colours.norm}
    ax.pcolormesh(*edges, shades, edgecolor="white", linewidth=0.6, **scale)

    is_crowded = max(map(len, columns)) * len(columns) > 11 * marks.inches(ax) + 4
    ax.set_xticks(range(len(columns)), columns, rotation=90 if is_crowded else 0)
    ax.set_yticks(range(len(rows)), [*map(literal, rows)])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


#: For the designs that meet each ε, from the strictest on, and for those that meet none.
_MEETS = LinearSegmentedColormap.from_list("meets", ["#a8480b", "#e59a2c", "#f3c468", "#fbe6ad"])
_FAILS = "#e9ebee"
#: Along an axis.
_MOST_LABELS = 7


def draw_feasible_map(results: Results) -> StyledFigure:
    """The designs that meet the limits, over n and L, with the best for each ε."""
    page = Page()
    page.remark_on_best_designs(results)
    epsilons = page.epsilons(results)
    spanning = [m for m in results.methods if m.rows_of(results.rates)["L"].nunique() > 1]
    if 0 < len(spanning) < len(results.methods):
        page.remark("Methods with no choice of L are left out.")
    by = ["method", "model", "p"]
    cases = page.cases(results, by, MOST_PANELS, method=spanning or results.methods)
    axes = page.panels([case.title for case in cases], across(cases), 1.9)
    exceeded = _exceeded(page, results, epsilons)
    is_few = len(epsilons) <= 3
    shades = [*_MEETS(np.linspace(1 / 3 if is_few else 0, 1, len(epsilons))), _FAILS]
    for ax, case in zip(axes, cases, strict=True):
        cells, optima = (
            case.rows_of(table).fillna({"n": 1, "L": 1})
            for table in (results.rates, results.chosen)
        )
        optima, grades = optima.set_index("epsilon").loc[epsilons], exceeded[cells.index]
        if results.study.shown_rule == "certified":
            grades = _corrected(grades, cells, optima)
        sizes, directions = _shade(ax, cells, grades, shades)
        if (grades >= len(epsilons)).all():
            marks.note(ax, "No design\nmeets the limits")
        for index, best in enumerate(optima.to_dict("records")):
            # Of a few, each is smaller than the last, so that optima on one design show as rings.
            dot: Any = {"marker": "o", "linestyle": "none", "mec": "white", "mew": 0.5}
            dot["markersize"] = 7.5 - 2.1 * index if is_few else 4
            dot["color"] = marks.of_epsilon(index, len(epsilons))["color"] if is_few else "black"
            if best["feasible"]:
                place = sizes.index(best["n"]), directions.index(best["L"])
                ax.plot(*place, **dot, clip_on=False, in_layout=False)
            name = f"Best, {words.of_epsilon(epsilons[index])}" if is_few else "Best for some ε"
            page.key(name, **dot)
        page.remark_on_sizes(cells)
    names = [*(f"Meets {words.of_epsilon(epsilon)}" for epsilon in epsilons), "Exceeds a limit"]
    for shade, name in zip(shades, names, strict=True):
        axes[0].fill([], [], color=shade, label=name)
    caption = (
        "Each design, shaded by the strictest ε at which it meets the limits. White designs are "
        "not in the study. The values along each axis are drawn evenly spaced."
    )
    return page.finish(caption, "Pool size n", "Pools per item L")


def _exceeded(page: Page, results: Results, epsilons: list[float]) -> Array:
    """For each row of rates.csv, at how many of these values of ε it exceeds a limit."""
    ratings, rule = results.ratings, results.study.shown_rule

    def exceeded_by(rule: str) -> Array:
        return np.sum([~ratings.meet(results.limits(one), rule) for one in epsilons], 0)

    if rule != "certified":
        return exceeded_by(rule)
    if not ratings.are_known("exact").all():
        page.remark(
            "Where a design has no exact rates, its shade is a first estimate, corrected if "
            "the fresh replicates decided."
        )
    return np.where(ratings.are_known("exact"), exceeded_by("exact"), exceeded_by("estimate"))


def _corrected(grades: Array, cells: pd.DataFrame, optima: pd.DataFrame) -> Array:
    """An optimum meets its ε. No design does that is cheaper than all the undecided ones."""
    floors = optima[["cost", "cost_undecided"]].min(axis=1).fillna(np.inf)
    dearest = cells["cost"] + 4 * cells["cost_se"].fillna(0)  # retests vary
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

    epsilons = study.limits.epsilon
    in_panels = len(epsilons) <= 4
    by = ["method", "model", "p"] + ["epsilon"] * (not in_panels)
    titles = [[words.of_varied_epsilon(results, one)] for one in epsilons] if in_panels else [[]]
    room = page.room_for_rows(panels=len(titles))
    answers = len(results.methods) * len(study.models) * len(study.grid.p) * len(epsilons)
    fits = answers <= room * len(titles)
    cases = page.cases(results, by, room, model=study.models if fits else results.models)
    names = [name or cases[0].method.scheme for name in page.distinct([c.title for c in cases])]
    axes = page.rows(titles, names, len(titles), sharex=True)

    optimal = results.optimal.query("eta == @results.eta and rule in (@rule, 'exact')")
    optimal = pd.concat([case.rows_of(optimal).assign(y=y) for y, case in enumerate(cases)])
    _cost_axis(axes[0], optimal)
    of_panels = [optimal[optimal["epsilon"] == one] for one in epsilons] if in_panels else [optimal]
    for ax, rows in zip(axes, of_panels, strict=True):
        _chosen(page, ax, rows[rows["rule"] == rule])
        if rule != "exact":
            _exact(page, ax, rows[(rows["rule"] == "exact") & rows["feasible"]])
        _without_design(ax, rows, rule)
    for ax, rows in zip(axes, of_panels, strict=True):
        _undecided(page, ax, rows[rows["rule"] == rule])
    caption = "The cost of each best design, and the doubt about that choice."
    return page.finish(caption, words.cost_axis(results))


def _cost_axis(ax: Axes, optimal: pd.DataFrame) -> None:
    costs = pd.concat([optimal["cost"], optimal["cost_undecided"]]).dropna()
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
            ax.plot(some["cost"], some["y"], linestyle="none", mfc=fill, zorder=3, **style)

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
        ax.plot(rows["cost"], rows["y"], linestyle="none", **_EXACT)
        page.key("Exact optimum", **_EXACT)
        page.remark("The exact optimum is the choice that the exact rates would make.")


def _without_design(ax: Axes, rows: pd.DataFrame, rule: str) -> None:
    """Say so in the row, clear of any exact optimum or undecided design that it has."""
    style: Any = {"transform": ax.get_yaxis_transform(), "fontsize": 6.5, "color": "0.45"}
    ys, every_cost = rows["y"].to_numpy(), rows[["cost", "cost_undecided"]].to_numpy(float)
    for y in rows["y"][(rows["rule"] == rule) & ~rows["feasible"]]:
        costs = every_cost[(ys == y)[:, None] & ~np.isnan(every_cost)]
        taken = [(ax.transScale + ax.transLimits).transform([cost, y])[0] for cost in costs]
        x = max(_PLACES, key=lambda x: min([_CLEARANCE, *(abs(x - one) for one in taken)]))
        ax.text(x, y, "no design", ha="center", va="center_baseline", in_layout=False, **style)


def _undecided(page: Page, ax: Axes, rows: pd.DataFrame) -> None:
    rows = rows.dropna(subset="cost_undecided")
    if rows.empty:
        return
    found, colour = rows[rows["feasible"]], _UNDECIDED["color"]
    ax.hlines(found["y"], found["cost_undecided"], found["cost"], colour, zorder=1)
    ax.plot(rows["cost_undecided"], rows["y"], linestyle="none", zorder=1, **_UNDECIDED)
    for y, saving in zip(found["y"], found["possible_saving"], strict=True):
        marks.at_right(ax, y, percent(saving), _SAVING)
    if len(found):
        heading: Any = {"ha": "right", "va": "bottom", "fontsize": 6, "color": _SAVING}
        ax.text(0.99, 1.01, "Possible\nsaving", transform=ax.transAxes, **heading)
    page.key("Cheaper design that may meet the limits", **_UNDECIDED)
    page.remark(
        "A triangle is the cheapest design that had too few replicates to be either accepted or "
        "ruled out. The percentage is the share of the cost that it would save."
    )
