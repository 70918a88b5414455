"""The figure of a small grid with its pools, readings and calls, as in the paper's Figure 1."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridpool.model import Grid, decode
from gridpool.model.arrays import Array
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure

_GRID = Grid(5, 3)
#: Loads by (row, column), placed to show each outcome.
_POSITIVES = {(0, 0): 0.9, (1, 3): 0.6, (3, 4): 0.6, (0, 3): 0.2}
#: By (positive, called positive): the name, the fill and the sign.
_OUTCOMES = {
    (True, True): ("Positive, found", "#8fd0b9", "+"),
    (True, False): ("Positive, missed", "#f5c869", "−"),
    (False, True): ("Negative, called positive", "#ef9a93", "+"),
}
_TITLES = [
    "(a) Loads", "(b) Readings of rows", "(c) Readings of columns", "(d) Readings of diagonals",
    "(e) Smallest reading", "(f) Calls",
]  # fmt: skip


def draw(_: object) -> StyledFigure:
    n = _GRID.n
    loads = np.zeros((n, n))
    for place, load in _POSITIVES.items():
        loads[place] = load
    readings = _GRID.read(loads.ravel())
    seen = readings[_GRID.pools_of].reshape(n, n, -1)
    called = decode(_GRID, readings).reshape(n, n)

    page = Page()
    axes = page.panels([[title] for title in _TITLES], height=2.25)
    _board(axes[0], loads)
    for direction, ax in enumerate(axes[1:4]):
        _board(ax, seen[..., direction])
        for (i, j), pool in np.ndenumerate(_GRID.pools_of[:, direction].reshape(n, n)):
            corner: Any = {"fontsize": 5.5, "va": "top", "color": "0.3", "in_layout": False}
            ax.text(j - 0.44, i - 0.44, f"{pool + 1}", **corner)
    _board(axes[4], seen.min(axis=2))
    _lines(axes[5], n)
    for (i, j), call in np.ndenumerate(called):
        if outcome := _OUTCOMES.get((bool(loads[i, j]), bool(call))):
            name, fill, sign = outcome
            corners = j + np.array([-0.5, 0.5, 0.5, -0.5]), i + np.array([-0.5, -0.5, 0.5, 0.5])
            axes[5].fill(*corners, color=fill, linewidth=0, label=name)
            axes[5].text(j, i, sign, fontsize=10, ha="center", va="center_baseline")
        else:
            axes[5].text(j, i, "−", fontsize=10, color="0.55", ha="center", va="center_baseline")
    return page.finish(
        f"Algorithm 1 on {n * n} items in {_GRID.n_pools} pools, with n = {n} items in a pool and "
        f"each item in L = {_GRID.L} pools. (a) Four items are positive, and have a load above 0. "
        "(b to d) A pool reads the largest load in it. Each item shows the reading of its pool, "
        "with the pool's number in the corner. (e) The smallest of each item's readings. (f) An "
        "item is called positive if that reading is above 0, and at least two of its pools share "
        "it. The weakest positive is hidden by stronger ones in two of its pools, and is missed. "
        "A negative is called positive where two of its pools happen to read the same."
    )


def _board(ax: Axes, values: Array) -> None:
    edges = np.arange(len(values) + 1) - 0.5
    ax.pcolormesh(
        edges, edges, np.where(values > 0, values, np.nan), cmap="Blues", vmin=-0.2, vmax=2
    )
    for (i, j), value in np.ndenumerate(values):
        ink = "black" if value else "0.55"
        ax.text(j, i + 0.1, f"{value:g}", color=ink, ha="center", va="center", in_layout=False)
    _lines(ax, len(values))


def _lines(ax: Axes, n: int) -> None:
    edges = np.arange(n + 1) - 0.5
    ax.hlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    ax.vlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    ax.set(aspect="equal", xlim=edges[[0, -1]], ylim=edges[[-1, 0]])
    ax.set_axis_off()
