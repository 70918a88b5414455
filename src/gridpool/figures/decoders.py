"""The best efficiency of each decoder, against prevalence."""

from itertools import product

from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures import cost_axes
from gridpool.figures.style import finish, joined, panels, selection_note


def draw(results: Results) -> Figure:
    epsilons = evenly_spaced(results.epsilons, 3)
    shown = list(product(results.models, epsilons))
    columns = len(epsilons) if len(epsilons) > 1 else None
    figure, axes = panels(len(shown), columns, sharex=True, sharey=True)
    groups = []
    for ax, (model, epsilon) in zip(axes, shown, strict=True):
        ax.set_title(joined(results.describe(model), f"ε = {epsilon:g}"))
        chosen = results.of_model(results.chosen[results.chosen["epsilon"] == epsilon], model)
        groups.append([chosen[chosen["decoder"] == decoder] for decoder in results.decoders])
        for index, (decoder, rows) in enumerate(zip(results.decoders, groups[-1], strict=True)):
            style = cost_axes.marker(index, results)
            ax.plot([], [], **style, label=decoder)
            ax.plot(rows["p"], rows["efficiency"], **style | {"marker": None})
            cost_axes.optima(ax, rows, rows["efficiency"], style)
        cost_axes.rivals(ax, results, model, cost_axes.prevalence_axis(ax, results))
    cost_axes.mark_gaps(axes, groups, results)
    title = f"Efficiency of each decoder's best design ({selection_note(results)})"
    return finish(figure, title, cost_axes.X_LABEL, cost_axes.Y_LABEL)
