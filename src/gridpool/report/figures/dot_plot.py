"""Panels with a named row for each thing compared, and its values as points along the row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import Interval
from gridpool.report.figures.page import Page, literal
from gridpool.report.figures.palette import Style


def row_panels(
    page: Page,
    titles: Sequence[Sequence[str]],
    rows: Sequence[str],
    columns: int | None = None,
    series: int = 1,
    **shared: Any,
) -> list[Axes]:
    """Row i lies at y = i, from the top down, with room for so many series."""
    axes = page.panels(titles, columns, height(rows, series), is_table=True, sharey=True, **shared)
    for ax in axes:
        ax.set_yticks(range(len(rows)), [*map(literal, rows)])
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.tick_params("y", length=0, pad=6)
        ax.spines["left"].set_visible(False)
        for row in range(0, len(rows), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.955", linewidth=0, zorder=0)
    return axes


def height(rows: Sequence[str], series: int) -> float:
    """The inches that a panel needs for rows of these names, each with so many series."""
    lines = max(row.count("\n") + 1 for row in rows)
    return max(0.45 + len(rows) * max(0.07 + 0.1 * series, 0.13 * lines + 0.03), 1.0)


def offset(index: int, series: int) -> float:
    """From the middle of a row, so that its series do not hide each other."""
    return (index - (series - 1) / 2) * 0.84 / series


def dots(ax: Axes, values: Any, y: Any, interval: Interval, style: Style) -> None:
    ax.hlines(np.asarray(y), *interval, color=style["color"], linewidth=0.9)
    ax.plot(values, y, **style | {"linestyle": "none"}, clip_on=False, in_layout=False)


def at_right(ax: Axes, y: float, text: str, colour: str) -> None:
    """In a column of numbers at the panel's right end."""
    place: Any = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center_baseline"}
    ax.text(0.99, y, text, color=colour, fontsize=6.5, in_layout=False, **place)
