"""The figure of simulated against exact rates, with their standardised differences."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import ENOUGH_ERRORS, standardised
from gridpool.report.figures import captions
from gridpool.report.figures.axes import note, rate_scale
from gridpool.report.figures.page import Page
from gridpool.report.figures.palette import FAINT, NEUTRAL
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results

_WIDEST = 5
_NAMES = {"fn": "false negative", "fp": "false positive"}


def draw(results: Results) -> StyledFigure:
    page = Page()
    axes = page.panels([[]] * 4, height=2.3)
    cells = results.rates.dropna(subset="fn_exact")
    moments = []
    for error, scatter, histogram in zip(_NAMES, axes[:2], axes[2:], strict=True):
        scatter.set_title(f"{_NAMES[error].capitalize()} rate")
        _scatter(scatter, cells, error)
        z = standardised(cells, error)
        _histogram(page, histogram, z)
        if len(z) > 1:
            numbers = f"{z.mean():.2f} and {z.std():.2f}".replace("-", "−")
            moments.append(f"{numbers} for the {_NAMES[error]} rate ({len(z):,} cells)")
    if moments:
        page.remark(f"The differences' mean and standard deviation are {', and '.join(moments)}.")
    page.remark(captions.RATES)
    if len(cells) < len(results.rates):
        page.remark(f"{len(results.rates) - len(cells):,} cells have no exact rates.")
    return page.finish(
        "A check of the simulation against the exact rates. Above, each point is a cell of the "
        "study, on logarithmic axes with 0 added at the end. Below are the differences in "
        f"standard errors (SE), for the cells that expect at least {ENOUGH_ERRORS} errors. Cells "
        "that differ only in L or in the decoder share their populations, so the histograms are "
        "rougher than their counts suggest."
    )


def _scatter(ax: Axes, cells: pd.DataFrame, error: str) -> None:
    exact, simulated = cells[f"{error}_exact"], cells[f"{error}_rate"]
    ax.set(xlabel="Exact (%)", ylabel="Simulated (%)")
    ax.plot(exact, simulated, ".", color=NEUTRAL, markersize=2.5, alpha=0.5, rasterized=True)
    ax.plot([0, 2], [0, 2], color=FAINT, linewidth=0.8, zorder=0, label="Simulated = exact")
    smallest = simulated[simulated > 0].min() if simulated.any() else 1e-3
    largest = max(exact.max(), simulated.max())
    rate_scale(ax, "xy", largest, 10.0 ** math.floor(math.log10(smallest)))


def _histogram(page: Page, ax: Axes, z: "pd.Series[float]") -> None:
    ax.set(xlabel="Difference, in SE", ylabel="Density")
    if len(z) < 2:
        note(ax, "Too few errors")
        return
    bins = np.linspace(-_WIDEST, _WIDEST, 41 if len(z) > 300 else 21).tolist()
    ax.hist(z.clip(-_WIDEST, _WIDEST), bins, density=True, histtype="stepfilled", color="0.8")
    if z.abs().max() > _WIDEST:
        page.remark(f"The outer bars hold all beyond ±{_WIDEST}.")
    x = np.linspace(-_WIDEST, _WIDEST, 200)
    normal = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    ax.plot(x, normal, "--", color=NEUTRAL, label="Standard normal")
