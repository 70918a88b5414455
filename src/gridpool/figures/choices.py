"""The paper's Figures 4 and 5: the chosen L or n, as a number at each setting."""

from itertools import product

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures.style import finish, joined, panels, selection_note

_SHADES = LinearSegmentedColormap.from_list("shades", ["#eef4fb", "#79aade"])
_MOST_P = 40
_MOST_MODELS = 8


def draw_choices(results: Results, column: str, title: str) -> Figure:
    ps = evenly_spaced(results.study.grid.p, _MOST_P)
    models = evenly_spaced(results.study.models, _MOST_MODELS)
    shown = list(product(results.methods, results.epsilons))
    row_height = 0.28 if len(ps) <= 8 else 0.16
    columns = len(results.epsilons) if 1 < len(results.epsilons) <= 3 else None
    figure, axes = panels(len(shown), columns, 0.6 + row_height * len(ps), sharey=True)
    everything = results.chosen[column].dropna()
    low, high = (everything.min(), everything.max()) if len(everything) else (0, 1)
    for ax, (method, epsilon) in zip(axes, shown, strict=True):
        chosen = method.rows_of(results.chosen[results.chosen["epsilon"] == epsilon])
        values = np.full((len(ps), len(models)), np.nan)
        for x, model in enumerate(models):
            rows = results.of_model(chosen, model).set_index("p").loc[ps]
            values[:, x] = rows[column].to_numpy(float, na_value=np.nan)
            for y, (value, edge) in enumerate(
                zip(values[:, x], rows["on_edge"].notna(), strict=True)
            ):
                text = "–" if np.isnan(value) else f"{value:.0f}" + "*" * edge
                size = 8 if len(text) * len(models) <= 24 else 6.5
                ax.text(x, y, text, ha="center", va="center", fontsize=size, in_layout=False)
        edges = np.arange(len(models) + 1) - 0.5, np.arange(len(ps) + 1) - 0.5
        ax.pcolormesh(*edges, values, cmap=_SHADES, vmin=low, vmax=high, ec="white", lw=0.6)
        ax.set_title(joined(results.named(method), f"ε = {epsilon:g}"))
        labels = [results.describe(model, named=False) for model in models]
        crowded = max(map(len, labels)) * len(labels) > 24
        ax.set_xticks(range(len(models)), labels, rotation=90 if crowded else 0)
        ax.set_yticks(range(len(ps)), [f"{p:g}" for p in ps])
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
    key = "– no feasible design"
    key += "     * on the edge of the grid" * bool(results.chosen["on_edge"].notna().any())
    figure.supxlabel(key, fontsize=8)
    x_label = "Load levels K" if results.varying == ["K"] else joined(*results.varying)
    return finish(figure, f"{title} ({selection_note(results)})", x_label, "Prevalence p")
