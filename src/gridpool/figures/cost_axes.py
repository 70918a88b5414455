"""What the plots of cost against prevalence share: optima, gaps and the rivals."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures.style import HOLLOW, series
from gridpool.model.arrays import Array
from gridpool.study.schema import Model
from gridpool.theory.rivals import best_dorfman, best_mezard, counting_bound

X_LABEL = "Prevalence p"
Y_LABEL = "Tests per item E"


def prevalence_axis(ax: Axes, results: Results, log: bool = False) -> Array:
    """Set the x axis up, and return a fine grid along it."""
    ps = results.study.grid.p
    low, high = (ps[0], ps[-1]) if len(ps) > 1 else (0.7 * ps[0], min(1.3 * ps[0], 0.999))
    if log or high > 100 * low:
        ax.set_xscale("log")
        ax.set_xlim(low / 1.15, high * 1.15)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        margin = 0.05 * (high - low)
        ax.set_xlim(low - margin, high + margin)
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if len(ps) == 1 or (high < 3 * low and ax.get_xscale() == "log"):
        ax.set_xticks(evenly_spaced(ps, 3))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    return np.geomspace(low, high, 60)


@cache
def _formulas(p: float) -> tuple[float, float, float]:
    return best_dorfman(p).efficiency, best_mezard(p).efficiency, counting_bound(p)


def rivals(ax: Axes, results: Results, model: Model, ps: Array, per_positive: bool = False) -> None:
    def plot(p: Any, efficiency: Any, *line: str, **style: Any) -> None:
        ax.plot(p, efficiency / p if per_positive else efficiency, *line, zorder=1, **style)

    ideal, table = results.ideal_note, results.baselines
    dorfman, mezard, bound = np.array([_formulas(p) for p in ps]).T
    plot(ps, dorfman, color="0.72", linewidth=2.4, label=f"Dorfman{ideal}")
    plot(ps, mezard, color="0.35", linewidth=0.7, label=f"Mézard{ideal}")
    simulated = table[(table["method"] == "mezard") & table["efficiency_se"].notna()]
    plot(
        simulated["p"],
        simulated["efficiency"],
        "+",
        color="0.35",
        label=f"Mézard{ideal}, simulated",
    )
    plot(ps, bound, ":", color="0.5", label=f"Counting bound{ideal}")
    if ideal:
        noisy = results.of_model(table[table["method"] == "dorfman_noisy"], model)
        low, high = (f"{100 * rate:.1f}" for rate in table["fn_rate"].agg(["min", "max"]))
        label = f"Dorfman, this assay (misses {low if low == high else f'{low}–{high}'}%)"
        plot(noisy["p"], noisy["efficiency"], "*", color="0.4", markersize=7, label=label)


def marker(index: int, results: Results) -> Any:
    """Later series are smaller, so that one does not hide another on the same point."""
    size = (3.8 if len(results.study.grid.p) > 12 else 6.5) * max(0.5, 1 - 0.18 * index)
    return series(index) | {"markersize": size, "markeredgewidth": 0.8}


def optima(ax: Axes, rows: pd.DataFrame, y: Any, style: Any) -> None:
    """Points, hollow where the optimum is on the edge of the grid."""
    points = style | {"linestyle": "none"}
    edge = rows["on_edge"].notna()
    ax.plot(rows["p"][~edge], y[~edge], **points)
    ax.plot(rows["p"][edge], y[edge], **points, markerfacecolor="white")
    if edge.any():
        ax.plot([], [], "o", color="0.3", markerfacecolor="white", label=HOLLOW)


def mark_gaps(
    axes: Sequence[Axes], groups: Sequence[Sequence[pd.DataFrame]], results: Results
) -> None:
    """Fix the shared y axis, with a band on top that marks each series' infeasible settings."""
    top = 1.06 * max(ax.dataLim.y1 for ax in axes)
    ticks = [
        tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, top) if tick <= top
    ]
    gaps = any(not rows["feasible"].all() for group in groups for rows in group)
    step, count = 0.045 * top, max(map(len, groups))
    ceiling = top + (count + 2) * step if gaps else top
    for ax, group in zip(axes, groups, strict=True):
        ax.set(ylim=(0, ceiling), yticks=ticks)
        if not gaps:
            continue
        ax.axhspan(top, ceiling, color="0.94", linewidth=0, zorder=0)
        text: Any = {"transform": ax.get_yaxis_transform(), "fontsize": 7, "va": "center"}
        ax.text(0.02, ceiling - 0.8 * step, "No feasible design", color="0.3", **text)
        for index, rows in enumerate(group):
            p = rows["p"][~rows["feasible"]]
            style = marker(index, results) | {"linestyle": "none"}
            style["markersize"] = min(style["markersize"], 4)
            ax.plot(p, np.full(len(p), top + (count - index - 0.3) * step), **style)
