"""The paper's Figure 1: a small grid, its pools, their readings and the calls."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridpool.figures.page import Page
from gridpool.model import Grid, decode
from gridpool.model.arrays import Array

_GRID = Grid(5, 3)
#: Loads by (row, column), placed to show each outcome.
_POSITIVES = {(0, 0): 0.9, (1, 3): 0.6, (3, 4): 0.6, (0, 3): 0.2}
#: By (positive, called positive).
_OUTCOMES = {
    (True, True): ("Found", "0.15", "white", "found"),
    (True, False): ("Missed", "0.85", "black", "missed"),
    (False, True): ("False call", "0.5", "white", "false"),
}


def draw(_: object) -> Figure:
    n = _GRID.n
    loads = np.zeros((n, n))
    for place, load in _POSITIVES.items():
        loads[place] = load
    readings = _GRID.read(loads.ravel())
    seen = readings[_GRID.pools_of].reshape(n, n, -1)
    called = decode(_GRID, readings).reshape(n, n)

    page = Page()
    axes = page.panels(6, height=2.1)
    _board(axes[0], "(a) Loads", loads)
    for direction, name in enumerate(("(b) Rows", "(c) Columns", "(d) Diagonals")):
        ax, pools = axes[1 + direction], _GRID.pools_of[:, direction].reshape(n, n)
        _board(ax, f"{name}: pool and reading", seen[..., direction])
        for (i, j), pool in np.ndenumerate(pools):
            ax.text(j - 0.43, i - 0.43, f"P{pool + 1}", fontsize=5.5, va="top", in_layout=False)
    _board(axes[4], "(e) Smallest reading V", seen.min(axis=2))
    _board(axes[5], "(f) Calls: V > 0, read twice", np.zeros((n, n)), numbers=False)
    for (i, j), call in np.ndenumerate(called):
        if outcome := _OUTCOMES.get((bool(loads[i, j]), bool(call))):
            name, fill, ink, sign = outcome
            corners = j + np.array([-0.5, 0.5, 0.5, -0.5]), i + np.array([-0.5, -0.5, 0.5, 0.5])
            axes[5].fill(*corners, color=fill, label=name)
            axes[5].text(j, i, sign, color=ink, fontsize=6.5, ha="center", va="center")
    return page.finish(
        f"Algorithm 1 on {n * n} items in {_GRID.n_pools} pools (n = {n}, L = {_GRID.L})"
    )


def _board(ax: Axes, title: str, values: Array, numbers: bool = True) -> None:
    edges = np.arange(len(values) + 1) - 0.5
    shaded = np.where(values > 0, values, np.nan)
    ax.pcolormesh(edges, edges, shaded, cmap="Greys", vmin=-0.3, vmax=2)
    ax.hlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    ax.vlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    for (i, j), value in np.ndenumerate(values) if numbers else ():
        ink = "black" if value else "0.5"
        ax.text(j, i + 0.08, f"{value:g}", color=ink, ha="center", va="center", in_layout=False)
    ax.set(title=title, aspect="equal", xlim=edges[[0, -1]], ylim=edges[[-1, 0]])
    ax.set_axis_off()
