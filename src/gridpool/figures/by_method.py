"""The cost of several methods' best designs, against prevalence."""

from collections.abc import Mapping
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures import cost_axes
from gridpool.figures.style import finish, joined, panels, selection_note


def draw_costs(results: Results, column: str, title: str) -> Figure:
    """A series for each scheme or each decoder, as `column` says, at its cheapest."""
    epsilons = evenly_spaced(results.epsilons, 3)
    shown = list(product(results.models, epsilons))
    columns = len(epsilons) if len(epsilons) > 1 else None
    figure, axes = panels(len(shown), columns, sharex=True, sharey=True)
    groups = []
    for ax, (model, epsilon) in zip(axes, shown, strict=True):
        ax.set_title(joined(results.describe(model), f"ε = {epsilon:g}"))
        chosen = results.of_model(results.chosen[results.chosen["epsilon"] == epsilon], model)
        series = _cheapest_of_each(chosen, column)
        groups.append(list(series.values()))
        for index, (name, rows) in enumerate(series.items()):
            style = cost_axes.marker(index, results)
            ax.plot([], [], **style, label=name)
            ax.plot(rows["p"], rows["efficiency"], **style | {"marker": None})
            cost_axes.optima(ax, rows, rows["efficiency"], style)
        cost_axes.rivals(ax, results, model, cost_axes.prevalence_axis(ax, results))
    cost_axes.mark_gaps(axes, groups, results)
    title = f"{title} ({selection_note(results)})"
    return finish(figure, title, cost_axes.X_LABEL, cost_axes.Y_LABEL)


def _cheapest_of_each(chosen: pd.DataFrame, column: str) -> Mapping[str, pd.DataFrame]:
    cheapest = chosen.sort_values("efficiency", kind="stable").drop_duplicates([column, "p"])
    cheapest = cheapest.sort_values("p")
    return {name: cheapest[cheapest[column] == name] for name in chosen[column].unique()}
