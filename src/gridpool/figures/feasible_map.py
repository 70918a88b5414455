"""Which designs meet the limits, over (n, L), with the optimum for each ε."""

from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.analysis.selection import JUDGED_BY
from gridpool.figures.style import finish, joined, note, panels, selection_note, series


def draw(results: Results) -> Figure:
    study, epsilons = results.study, results.epsilons
    models = (
        evenly_spaced(results.models, 2) if len(results.methods) == 1 else [results.typical_model]
    )
    # The highest prevalences seldom have a feasible design.
    ps = evenly_spaced(study.grid.p[: max(3, len(study.grid.p) // 2 + 1)], 3)
    shown = list(product(results.methods, models, ps))
    figure, axes = panels(len(shown), len(ps) if len(ps) > 1 else None, 2.1)
    shades = [*colormaps["Blues"](np.linspace(0.85, 0.35, len(epsilons))), "#ebebeb"]
    names = [*(f"Meets ε = {epsilon:g}" for epsilon in epsilons), "Breaks ε or η"]
    fn, fp, _ = JUDGED_BY.get(study.shown_rule, JUDGED_BY["estimate"])
    for ax, (method, model, p) in zip(axes, shown, strict=True):
        cells, chosen = (
            results.of_model(method.rows_of(table[table["p"] == p]), model)
            for table in (results.rates, results.chosen)
        )
        cells, chosen = (table.fillna({"n": 1, "L": 1}) for table in (cells, chosen))
        sizes, directions = (sorted(set(cells[axis].astype(int))) for axis in ("n", "L"))
        edges = np.arange(len(sizes) + 1) - 0.5, np.arange(len(directions) + 1) - 0.5
        met = np.searchsorted(epsilons, cells[fn], "right")
        grade = np.full((len(directions), len(sizes)), np.nan)
        at = np.searchsorted(directions, cells["L"]), np.searchsorted(sizes, cells["n"])
        # A design counts by the decoder's best variant on it.
        np.fmin.at(grade, at, np.where(cells[fp] < results.eta, met, len(epsilons)))
        ax.pcolormesh(*edges, grade, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(shades) - 0.5)
        if not chosen["feasible"].any():
            note(ax, "No feasible design")
        for shade, name in zip(shades, names, strict=True):
            ax.fill([], [], color=shade, label=name)
        for index, epsilon in enumerate(epsilons):
            best = chosen[(chosen["epsilon"] == epsilon) & chosen["feasible"]]
            ax.plot(
                np.searchsorted(sizes, best["n"]),
                np.searchsorted(directions, best["L"]),
                series(index)["marker"],
                color="black",
                markerfacecolor="white",
                markersize=7 - index,
                clip_on=False,
                in_layout=False,
                label=f"Optimum, ε = {epsilon:g}",
            )
        ax.set_title(joined(results.named(method), results.describe(model), f"p = {p:g}"))
        for axis, values in ((ax.xaxis, sizes), (ax.yaxis, directions)):
            ticks = range(0, len(values), -(-len(values) // 7))
            axis.set_ticks(ticks, [str(values[tick]) for tick in ticks])
    title = f"Feasible designs; white ones are not in the study ({selection_note(results)})"
    return finish(figure, title, "Pool size n", "Pools for each item L")
