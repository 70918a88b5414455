"""The figure of the designs that meet the limits, over n and L, with the best for each ε."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from gridpool.model.arrays import Array
from gridpool.report.figures import captions, palette, words
from gridpool.report.figures.axes import note
from gridpool.report.figures.page import Page, joined
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results

#: For the designs that meet each ε, from the strictest on, and for those that meet none.
_MEETS, _EXCEEDS = ("#e59a2c", "#f3c468", "#fbe6ad"), "#e9ebee"
_MOST_ROWS = 5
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


def draw(results: Results) -> StyledFigure:
    page = Page()
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))
    epsilons = page.epsilons(results, len(_MEETS))
    maps, across = _maps(page, results, epsilons)
    filled = [one for one in maps if (one.grades < len(epsilons)).any()]
    if filled and len(filled) < len(maps):
        names = [joined(*one.title) for one in maps if not (one.grades < len(epsilons)).any()]
        page.remark(f"No design meets the limits for {'; '.join(names)}, so there is no panel.")
        maps, across = filled, None

    axes = page.panels([one.title for one in maps], across, 1.9)
    shades = [*_MEETS[: len(epsilons)], _EXCEEDS]
    for ax, one in zip(axes, maps, strict=True):
        sizes, directions = _shade(ax, one.cells, one.grades, shades)
        if not filled:
            note(ax, "No design\nmeets the limits")
        for index, epsilon in enumerate(epsilons):
            ax.fill([], [], color=shades[index], label=f"Meets {words.of_epsilon(epsilon)}")
            best = one.optima[(one.optima["epsilon"] == epsilon) & one.optima["feasible"]]
            # Each is smaller than the last, so that optima on one design show as rings.
            dot: Any = {"marker": "o", "markersize": 7.5 - 2.1 * index, "linestyle": "none"}
            dot |= {"color": palette.epsilon_colour(epsilon, results.epsilons)}
            dot |= {"markeredgecolor": "white", "markeredgewidth": 0.5}
            place = np.searchsorted(sizes, best["n"]), np.searchsorted(directions, best["L"])
            ax.plot(*place, **dot, clip_on=False, in_layout=False)
            page.key(f"Best, {words.of_epsilon(epsilon)}", **dot)
        ax.fill([], [], color=_EXCEEDS, label="Exceeds a limit")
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
    methods = page.some(spanning or results.methods, _MOST_ROWS, "methods", len(results.methods))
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
