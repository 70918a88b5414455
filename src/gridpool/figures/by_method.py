"""The cost of several methods' best designs, against prevalence."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures import cost_axes, palette
from gridpool.figures.page import Page, joined, selection_note


def draw_costs(results: Results, column: str, title: str, *rivals: str) -> Figure:
    """A series for each scheme or each decoder, as `column` says, at its cheapest."""
    page = Page()
    epsilons = page.epsilons(results, 3)
    shown = list(product(page.models(results, 4), epsilons))
    columns = len(epsilons) if len(epsilons) > 1 else None
    axes = page.panels(len(shown), columns, 2.9, sharex=True, sharey=True)
    names = results.schemes if column == "scheme" else results.decoders
    panels: list[list[cost_axes.Series]] = []
    for ax, (model, epsilon) in zip(axes, shown, strict=True):
        ax.set_title(joined(results.describe(model), f"ε = {epsilon:g}"))
        chosen = results.of_model(results.chosen[results.chosen["epsilon"] == epsilon], model)
        panels.append([])
        for index, name in enumerate(names):
            style = cost_axes.sized(palette.of_method(results.colour_of(name)), index, results)
            series = cost_axes.Series(_cheapest(chosen[chosen[column] == name]), style)
            panels[-1].append(series)
            ax.plot([], [], **style, label=name)
            ax.plot(series.optima["p"], series.optima["efficiency"], **style | {"marker": None})
            cost_axes.mark_optima(page, ax, series)
        cost_axes.rival_curves(ax, results, cost_axes.prevalence_axis(ax, results), *rivals)
    cost_axes.mark_gaps(page, axes, panels)
    if len(results.methods) > len(names):
        page.remark(f"Each {column} is shown with the {_OTHER[column]} that serves it best.")
    title = f"{title} ({selection_note(results)})"
    return page.finish(title, cost_axes.X_LABEL, cost_axes.Y_LABEL)


_OTHER = {"scheme": "decoder", "decoder": "scheme"}


def _cheapest(optima: pd.DataFrame) -> pd.DataFrame:
    """At each p. Where no design was found, doubt comes before the certainty that there is none."""
    ranked = optima.sort_values(["efficiency", "efficiency_undecided"], kind="stable")
    return ranked.drop_duplicates("p").sort_values("p")
