"""Which designs meet the limits, over (n, L), with the optimum for each ε."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from gridpool.analysis.ratings import JUDGED_BY
from gridpool.figures import captions, palette
from gridpool.figures.page import Page
from gridpool.figures.style import StyledFigure
from gridpool.model.arrays import Array
from gridpool.results.finished import Results

_BREAKS = "#f0f0f0"
_MOST_ROWS = 5
#: Along an axis.
_MOST_LABELS = 7


def draw(results: Results) -> StyledFigure:
    page, study = Page(), results.study
    spanning = [m for m in results.methods if m.rows_of(results.rates)["L"].nunique() > 1]
    methods = page.some(spanning or results.methods, _MOST_ROWS, "methods", len(results.methods))
    models = page.models(results, 2 if len(methods) == 1 else 1)
    ps, epsilons = page.some(study.grid.p, 4, "values of p"), page.epsilons(results, 3)
    shown = list(product(methods, models, ps))
    titles = [
        (results.named(one), results.describe(model), f"p = {p:g}") for one, model, p in shown
    ]
    axes = page.panels(titles, len(ps) if ps[1:] else None, 1.9)
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))
    colours = [palette.epsilon_colour(epsilon, results.epsilons) for epsilon in epsilons]
    shades: list[Any] = [*(palette.tint(colour, 0.4) for colour in colours), _BREAKS]
    rule = study.shown_rule if study.shown_rule in JUDGED_BY else "estimate"
    exceeded = np.sum([~results.ratings.meet(results.limits(one), rule) for one in epsilons], 0)
    if study.shown_rule not in JUDGED_BY:
        page.remark("The shades are first estimates, corrected where the fresh replicates decided.")

    for ax, (method, model, p) in zip(axes, shown, strict=True):
        cells, chosen = (
            results.of_model(method.rows_of(table[table["p"] == p]), model).fillna({"n": 1, "L": 1})
            for table in (results.rates, results.chosen)
        )
        grades = exceeded[cells.index]
        if study.shown_rule not in JUDGED_BY:
            optima = chosen.set_index("epsilon").loc[epsilons]
            grades = _corrected(grades, cells, optima)
        sizes, directions = _shade(ax, cells, grades, shades)
        for index, epsilon in enumerate(epsilons):
            ax.fill([], [], color=shades[index], label=f"Meets ε = {epsilon:g}")
            best = chosen[(chosen["epsilon"] == epsilon) & chosen["feasible"]]
            # Each is smaller than the last, so that optima on one design show as rings.
            dot: Any = {"marker": "o", "markersize": 7.5 - 2.3 * index, "color": colours[index]}
            dot |= {"markeredgecolor": "white", "markeredgewidth": 0.5, "linestyle": "none"}
            place = np.searchsorted(sizes, best["n"]), np.searchsorted(directions, best["L"])
            ax.plot(*place, **dot, clip_on=False, in_layout=False)
            page.key(f"Best, ε = {epsilon:g}", **dot)
        ax.fill([], [], color=_BREAKS, label="Exceeds a limit")
    for method in methods:
        page.remark_on_sizes(method.rows_of(results.rates))
    caption = (
        "Each design, shaded by the strictest ε that it meets, with the best for each ε. White "
        "designs were not simulated. The values along each axis are drawn evenly spaced."
    )
    return page.finish(caption, "Pool size n", "Pools per item L")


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
