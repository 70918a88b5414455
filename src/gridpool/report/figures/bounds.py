"""The figure of the exact and simulated rates, beside the bounds of the paper's Section 3."""

import math

import numpy as np

from gridpool.analysis.claims import paper
from gridpool.report.figures import captions, palette, words
from gridpool.report.figures.axes import rate_scale
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results
from gridpool.theory import fn_bound, fp_bound
from gridpool.theory.exact import many_rates

#: Beyond these few values of L, the rates are too small to be seen in a simulation.
_LOWEST_L = 7


def draw(results: Results) -> StyledFigure:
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
            cells, style = rates[rates["L"] == L], palette.of_step(index, len(directions))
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
        rate_scale(ax, "y", min(ax.dataLim.y1, 1), 1e-4 if error == "fn" else 1e-5)
    page.key("Simulated", marker="o", markersize=3)
    page.key("Exact", linestyle="-")
    page.key("Bound", linestyle="--")
    for sentence in (captions.RATES, captions.INTERVALS, captions.symbols(results)):
        page.remark(sentence)
    caption = (
        "The error rates of Algorithm 1 with each item in L pools, beside the upper bounds of the "
        "paper's Section 3. The axes of rates are logarithmic, with 0 added. The form of the bound "
        "on false positives is reconstructed from the paper's proof."
    )
    return page.finish(caption, "Pool size n")
