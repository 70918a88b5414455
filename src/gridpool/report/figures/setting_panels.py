"""The layout with a panel for each setting, in which methods are shown side by side."""

from itertools import product
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from gridpool.report.figures import words
from gridpool.report.figures.page import Page
from gridpool.results.finished import Results
from gridpool.study.rows import Model


class Panel(NamedTuple):
    """One panel of a figure, with its setting and the rows of a table that it shows."""

    ax: Axes
    model: Model
    p: float
    rows: pd.DataFrame


def setting_panels(
    page: Page,
    results: Results,
    cells: pd.DataFrame,
    sharex: bool = True,
    of_one_design: bool = False,
) -> list[Panel]:
    """Panels with their rows of `cells`, for up to three models and three p.

    If all of a panel's rows are of one design, its title names that too.
    """
    ps = page.some(results.study.grid.p, 3, "values of p")
    shown = list(product(page.models(results, 3), ps))
    of_panels = [results.of_model(cells[cells["p"] == p], model) for model, p in shown]
    titles = [[words.of_model(results, model), f"p = {p:g}"] for model, p in shown]
    for title, rows in zip(titles, of_panels, strict=True):
        if of_one_design and len(rows):
            title.append(_design(results, rows))
            page.remark_on_sizes(rows)
    if of_one_design:
        page.remark("A design has pools of n items, and puts each item in L pools.")
    columns = len(ps) if ps[1:] else len(shown)
    height = 2.8 if len(shown) <= 3 else 2.3
    axes = page.panels(titles, columns, height, sharex=sharex, sharey=True)
    return [
        Panel(ax, model, p, rows)
        for ax, (model, p), rows in zip(axes, shown, of_panels, strict=True)
    ]


def _design(results: Results, rows: pd.DataFrame) -> str:
    design = rows.iloc[0]
    sizes = [f"{size} = {design[size]:g}" for size in ("n", "L") if pd.notna(design[size])]
    return ", ".join([design["scheme"], *sizes] if len(results.schemes) > 1 else sizes)
