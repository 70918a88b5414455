"""Tests per positive, E/p, against the asymptotes of Section 6 and the rivals."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from gridpool.analysis import paper
from gridpool.analysis.results import Results
from gridpool.figures import cost_axes
from gridpool.figures.style import finish, joined, panels, selection_note
from gridpool.theory import asymptotic_efficiency, two_stage_efficiency


def draw(results: Results) -> Figure:
    study = results.study
    methods = [method for method in results.methods if method.scheme == paper.grid_label(study)]
    shown = list(product(methods, results.models))
    figure, axes = panels(len(shown), height=2.3 if len(shown) > 3 else 3, sharex=True, sharey=True)
    highest = 0.0
    for ax, (method, model) in zip(axes, shown, strict=True):
        ax.set_title(joined(method.name, results.describe(model)))
        ps = cost_axes.prevalence_axis(ax, results, log=True)
        chosen = results.of_model(method.rows_of(results.chosen), model)
        for index, epsilon in enumerate(results.epsilons):
            style = cost_axes.marker(index, results)
            rows = chosen[chosen["epsilon"] == epsilon]
            per_positive = rows["efficiency"] / rows["p"]
            cost_axes.optima(ax, rows, per_positive, style)
            ax.plot([], [], **style | {"linestyle": "none"}, label=f"ε = {epsilon:g}")
            highest = np.nanmax([highest, *per_positive])
            if method.decoder == paper.algorithm_1(study):
                limit = asymptotic_efficiency(1.0, epsilon)
                label = f"Asymptote, ε = {epsilon:g}"
                ax.plot(ps, np.full_like(ps, limit), **style | {"marker": None}, label=label)
                highest = max(highest, limit)
        if method.decoder == paper.two_stage(study):
            limits = [two_stage_efficiency(p) / p for p in ps]
            ax.plot(ps, limits, color="#d55e00", dashes=(8, 2), label="Asymptote, two stages")
        cost_axes.rivals(ax, results, model, ps, per_positive=True)
    # Dorfman's curve grows as 2/√p, and may leave the panel.
    axes[0].set_ylim(0, 1.25 * max(highest, two_stage_efficiency(ps[0]) / ps[0]))
    title = f"Cost per positive, against the asymptotes for K = ∞ ({selection_note(results)})"
    return finish(figure, title, cost_axes.X_LABEL, "Tests per positive E/p")
