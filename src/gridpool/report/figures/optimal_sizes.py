"""The figures of the best design's L or n in each setting, as in the paper's Figures 4 and 5."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from gridpool.report import doubts
from gridpool.report.figures import captions, cost_axes, words
from gridpool.report.figures.page import Page, joined, literal
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import given_percent
from gridpool.results.finished import Results

_MOST_METHODS, _MOST_COLUMNS = 6, 8
#: Of the panels that stand above each other, so that the figure fits a page.
_MOST_ROWS = 42
_SHADES = LinearSegmentedColormap.from_list("sizes", ["#f4faf7", "#6fbf9f"])


def draw_L(results: Results) -> StyledFigure:
    return _draw(
        results, "L", "Each number is the best design's L, the number of pools that hold an item."
    )


def draw_n(results: Results) -> StyledFigure:
    return _draw(results, "n", "Each number is the best design's pool size n.")


def _draw(results: Results, size: str, caption: str) -> StyledFigure:
    page = Page()
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))
    optima = _labelled_optima(page, results, size)
    page.remark_on_sizes(optima)
    if not optima["feasible"].all():
        page.key("No design found", marker="_", color="black")
    page.remark(doubts.about_optima(optima))

    # The paper's tables have p down and K across. With one model, something else goes across.
    methods, models, ps, epsilons = optima[["method", "model", "p", "epsilon"]].nunique()
    if models > 1:
        titles, down, across = ["method", "limit"], "prevalence", "model_values"
    elif methods > 1 and ps <= _MOST_COLUMNS // 2:
        titles, down, across = ["model", "limit"], "method", "prevalence"
    else:
        titles, down, across = ["method", "model"], "prevalence", "limit_value"

    tables = dict(iter(optima.groupby(titles, sort=False)))
    rows = optima[down].nunique()
    height = 0.4 + (0.24 if rows <= 8 else 0.15) * rows
    columns = epsilons if "limit" in titles and epsilons > 1 else None
    names = [[*map(str, title)] for title in tables]
    axes = page.panels(names, columns, height, is_table=True, sharey=True)
    colours = ScalarMappable(Normalize(0, max(optima[size].fillna(1))), _SHADES)
    for ax, table in zip(axes, tables.values(), strict=True):
        _table(ax, table.rename(columns={size: "size"}), down, across, colours)
    if down == "method":
        axes[0].invert_yaxis()
    page.add_scale(colours, f"{words.of_axis(results, size)} of the best design")

    labels = {"prevalence": cost_axes.X_LABEL, "limit_value": "Limit ε", "method": ""}
    labels["model_values"] = joined(*(words.of_axis(results, key) for key in results.varying))
    is_low = down == "prevalence" and height < 1.1
    return page.finish(caption, labels[across], "p" if is_low else labels[down])


def _labelled_optima(page: Page, results: Results, size: str) -> pd.DataFrame:
    """The rows of optimal.csv that are shown, with the words for their places in the figure."""
    choosing = [m for m in results.methods if m.rows_of(results.rates)[size].nunique() > 1]
    if 0 < len(choosing) < len(results.methods):
        page.remark(f"Methods with no choice of {size} are left out.")
    methods = page.some(choosing or results.methods, _MOST_METHODS, "methods")
    epsilons = page.epsilons(results, 3)
    models = page.some(results.study.models, _MOST_COLUMNS, "models")
    stacked = max(len(methods), len(epsilons) if page.is_narrow and models[1:] else 1)
    ps = page.some(results.study.grid.p, _MOST_ROWS // stacked, "values of p")

    chosen = results.chosen[results.chosen["p"].isin(ps)].sort_values("p")
    parts = []
    for method, epsilon, model in product(methods, epsilons, models):
        rows = results.of_model(method.rows_of(chosen[chosen["epsilon"] == epsilon]), model)
        places = {
            "method": results.named(method),
            "limit": words.of_varied_epsilon(results, epsilon),
            "limit_value": given_percent(epsilon),
            "model": words.of_model(results, model),
            "model_values": joined(*(words.number(model.columns[key]) for key in results.varying)),
        }
        parts.append(rows.assign(**places, prevalence=[f"{p:.12g}" for p in rows["p"]]))
    return pd.concat(parts)


def _table(ax: Axes, optima: pd.DataFrame, down: str, across: str, colours: ScalarMappable) -> None:
    (ys, rows), (xs, columns) = pd.factorize(optima[down]), pd.factorize(optima[across])
    shades = np.full((len(rows), len(columns)), np.nan)
    place: Any = {"ha": "center", "va": "center_baseline", "in_layout": False}
    place["fontsize"] = 7.5 if colours.get_clim()[1] < 1000 else 6.5
    for x, y, size in zip(xs, ys, optima["size"], strict=True):
        ax.text(int(x), int(y), "–" if pd.isna(size) else str(size), **place)
        if pd.notna(size):
            shades[y, x] = size
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    scale: Any = {"cmap": colours.cmap, "norm": colours.norm}
    ax.pcolormesh(*edges, shades, edgecolor="white", linewidth=0.6, **scale)

    is_crowded = max(map(len, columns)) * len(columns) > 24
    ax.set_xticks(range(len(columns)), list(columns), rotation=90 if is_crowded else 0)
    ax.set_yticks(range(len(rows)), [*map(literal, rows)])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
