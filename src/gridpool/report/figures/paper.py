"""The figures that illustrate the paper's algorithm and its theory."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridpool.analysis.claims import paper
from gridpool.model import Grid, decode
from gridpool.model.arrays import Array
from gridpool.report.figures import marks, words
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import number
from gridpool.results.finished import Results
from gridpool.theory import fn_bound, fp_bound, poisson_limit
from gridpool.theory.exact import many_rates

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


def draw_toy_example(_: object) -> StyledFigure:
    """A small grid with its pools, readings and calls, as in the paper's Figure 1."""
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


_LEVELS = (2, 5, 10, 30, 200, math.inf)
_DIRECTIONS = range(2, 15)


def draw_poisson_limit(_: object) -> StyledFigure:
    """Both error rates against L as np → ln 2, which stands for the paper's Figure 2."""
    page = Page()
    misses, false_calls = page.panels([[], []], height=2.6)
    for index, K in enumerate(_LEVELS):
        rates = [poisson_limit(math.log(2), L, K) for L in _DIRECTIONS]
        style = marks.of_step(index, len(_LEVELS)) | {"markersize": 3, "linewidth": 0.8}
        misses.plot(_DIRECTIONS, [one.fn for one in rates], **style, label=f"K = {number(K)}")
        false_calls.plot(_DIRECTIONS, [one.fp for one in rates], **style)
    for ax, name in ((misses, "False negative rate (%)"), (false_calls, "False positive rate (%)")):
        ax.set(ylabel=name, xticks=_DIRECTIONS[::2])
        marks.rate_scale(ax, "y", 0.7, 1e-6)
    page.remark(words.RATES)
    caption = (
        "The error rates of Algorithm 1 in the limit of large pools, with the pool size n times "
        "the prevalence p held at ln 2, as the paper's Section 6 recommends. More load levels K "
        "mean fewer false positives, and none at K = ∞. They also mean more misses, because ties "
        "by chance rescue some hidden positives."
    )
    return page.finish(caption, "Pools per item L")


#: Beyond these few values of L, the rates are too small to be seen in a simulation.
_LOWEST_L = 7


def draw_bounds(results: Results) -> StyledFigure:
    """The exact and simulated rates, beside the bounds of the paper's Section 3."""
    page, study = Page(), results.study
    # With K = 1 nothing is missed, and with K = inf nothing is falsely called.
    both = [m for m in (results.typical_model, *study.models) if 1 < m.columns["K"] < math.inf]
    model, p = (both or study.models)[0], study.grid.p[0]
    rates = results.of_model(results.rates[results.rates["p"] == p], model)
    is_grid = rates["scheme"].isin(paper.grids(study))
    rates = rates[is_grid & rates["decoder"].isin(paper.algorithm_1(study))]
    rates = rates.dropna(subset="fn_exact").drop_duplicates(["n", "L"]).sort_values("n")
    every_L = sorted(set(rates["L"].astype(int)))
    directions = page.some(every_L[:_LOWEST_L], 3, "values of L", len(every_L))
    K, smallest, largest = model.columns["K"], rates["n"].min(), rates["n"].max()
    if largest < 2 * smallest:  # as in a search, which simulates only its winners
        smallest, largest = max(2, smallest // 8), 1.5 * largest
    sizes = np.unique(np.geomspace(smallest, largest, 60).round())
    axes = page.panels([[words.of_setting(results, model, p)]] * 2, height=2.8)
    for ax, error, name in zip(axes, ("fn", "fp"), ("negative", "positive"), strict=True):
        ax.set_ylabel(f"False {name} rate (%)")
        for index, L in enumerate(directions):
            cells, style = rates[rates["L"] == L], marks.of_step(index, len(directions))
            colour, exact = style["color"], many_rates(sizes, L, p, K)
            bound = fn_bound(sizes, L, p) if error == "fn" else fp_bound(sizes, L, p, K)
            ax.plot(sizes, bound, "--", color=colour, linewidth=0.9)
            ax.plot(sizes, getattr(exact, error), color=colour, linewidth=0.9)
            seen = cells[cells[f"{error}_rate"] > 0]
            if len(seen) < len(cells):
                page.remark("A design has no point if the simulation saw no such error.")
            ax.vlines(seen["n"], *results.interval(seen, f"{error}_rate"), colour, linewidth=0.6)
            style |= {"linestyle": "none", "markersize": 3}
            ax.plot(seen["n"], seen[f"{error}_rate"], **style, label=f"L = {L}")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if largest > 30 * smallest:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        marks.rate_scale(ax, "y", min(ax.dataLim.y1, 1), 1e-4 if error == "fn" else 1e-5)
    page.key("Simulated", marker="o", markersize=3)
    page.key("Exact", linestyle="-")
    page.key("Bound", linestyle="--")
    for sentence in (words.RATES, words.INTERVALS, words.symbols(results)):
        page.remark(sentence)
    caption = (
        "The error rates of Algorithm 1 with each item in L pools, beside the upper bounds of the "
        "paper's Section 3. The axes of rates are logarithmic, with 0 added. The form of the bound "
        "on false positives is reconstructed from the paper's proof."
    )
    return page.finish(caption, "Pool size n")
