"""Simulated against exact rates, and their standardised differences."""

import numpy as np
from matplotlib.figure import Figure

from gridpool.analysis.agreement import ENOUGH_ERRORS, standardised
from gridpool.analysis.results import Results
from gridpool.figures.style import finish, note, panels, series

_MOST_POINTS = 20_000


def draw(results: Results) -> Figure:
    figure, axes = panels(4, height=2.4)
    colour = series(0)["color"]
    for error, scatter, histogram in zip(("fn", "fp"), axes[:2], axes[2:], strict=True):
        name = f"{error.upper()} rate"
        pairs = results.rates[[f"{error}_exact", f"{error}_rate"]].to_numpy()
        pairs = pairs[(pairs > 0).all(axis=1)]
        scatter.set(title=name, xlabel=f"Exact {name}", ylabel=f"Simulated {name}")
        if len(pairs):
            points = pairs[:: -(-len(pairs) // _MOST_POINTS)].T
            scatter.loglog(*points, ".", color=colour, markersize=2.5, alpha=0.6, rasterized=True)
            span = [pairs.min() / 2, pairs.max() * 2]
            scatter.plot(span, span, color="black", linewidth=0.7, label="Simulated = exact")
            scatter.minorticks_off()
        else:
            note(scatter, "No errors were seen")

        z = standardised(results.rates, error)
        histogram.set(xlabel="(simulated − exact) / standard error", ylabel="Density")
        if len(z) < 2:
            note(histogram, f"Too few cells with {ENOUGH_ERRORS} errors")
            continue
        bins = np.linspace(-5, 5, 41 if len(z) > 300 else 21).tolist()
        histogram.hist(z.clip(-5, 5), bins, density=True, histtype="stepfilled", color="#a9c8ea")
        x = np.linspace(-5, 5, 200)
        histogram.plot(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), "k--", label="Standard normal")
        histogram.set_title(f"{len(z):,} cells: mean {z.mean():+.2f}, SD {z.std():.2f}")
    return finish(figure, "Simulated against exact rates, one point a cell")
