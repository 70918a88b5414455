"""Panels in which all decoders work on the same design."""

from collections.abc import Iterator
from itertools import product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures.style import joined, panels
from gridpool.study.schema import Model


def shared_design_panels(
    results: Results, cells: pd.DataFrame
) -> tuple[Figure, Iterator[tuple[Axes, Model, pd.DataFrame]]]:
    """A titled panel, its model and its rows of `cells`, for up to three models and three p."""
    ps = evenly_spaced(results.study.grid.p, 3)
    shown = list(product(evenly_spaced(results.models, 3), ps))
    figure, axes = panels(len(shown), len(ps) if len(ps) > 1 else None, sharex=True, sharey=True)
    parts = [results.of_model(cells[cells["p"] == p], model) for model, p in shown]
    for ax, (model, p), rows in zip(axes, shown, parts, strict=True):
        design = f"\nn = {rows['n'].iloc[0]}, L = {rows['L'].iloc[0]}" if len(rows) else ""
        if len(rows) and results.rates["scheme"].nunique() > 1:
            design = f"\n{rows['scheme'].iloc[0]}, {design.strip()}"
        ax.set_title(joined(results.describe(model), f"p = {p:g}") + design)
    return figure, zip(axes, (model for model, _ in shown), parts, strict=True)
