"""The paper's Figure 3: the best efficiency against prevalence, with a fitted line for each ε."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures import cost_axes
from gridpool.figures.style import finish, joined, panels, selection_note


def draw(results: Results) -> Figure:
    shown = list(product(results.methods, results.models))
    figure, axes = panels(
        len(shown), height=3.0 if len(shown) < 3 else 2.4, sharex=True, sharey=True
    )
    groups = []
    for ax, (method, model) in zip(axes, shown, strict=True):
        ax.set_title(joined(results.named(method), results.describe(model)))
        chosen = results.of_model(method.rows_of(results.chosen), model)
        groups.append([chosen[chosen["epsilon"] == epsilon] for epsilon in results.epsilons])
        for index, (epsilon, rows) in enumerate(zip(results.epsilons, groups[-1], strict=True)):
            style = cost_axes.marker(index, results)
            ax.plot([], [], **style, label=f"ε = {epsilon:g}")
            rows = rows[rows["feasible"]]
            cost_axes.optima(ax, rows, rows["efficiency"], style)
            if len(rows) > 1:
                line = np.polynomial.Polynomial.fit(rows["p"], rows["efficiency"], 1)
                ax.plot(*line.linspace(), **style | {"marker": None})
        cost_axes.rivals(ax, results, model, cost_axes.prevalence_axis(ax, results))
    cost_axes.mark_gaps(axes, groups, results)
    title = f"Efficiency of the best design, with least-squares lines ({selection_note(results)})"
    return finish(figure, title, cost_axes.X_LABEL, cost_axes.Y_LABEL)
