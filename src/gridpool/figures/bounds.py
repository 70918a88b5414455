"""The bounds of Section 3 against the exact and simulated rates."""

import math

from matplotlib.figure import Figure

from gridpool.analysis import paper
from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures.style import finish, note, panels, series
from gridpool.theory import fn_bound, fp_bound


def draw(results: Results) -> Figure:
    study = results.study
    # With K = 1 nothing is missed, and with K = inf nothing is falsely called.
    both = [m for m in (results.typical_model, *study.models) if 1 < m.columns["K"] < math.inf]
    model, p = (both or study.models)[0], study.grid.p[0]
    rates = results.of_model(results.rates, model).dropna(subset="fn_exact")
    rates = rates[(rates["decoder"] == paper.algorithm_1(study)) & (rates["p"] == p)]
    rates = rates[rates["scheme"] == paper.grid_label(study)]
    directions = sorted(set(rates["L"]))
    figure, axes = panels(2, height=2.9)
    for ax, error in zip(axes, ("fn", "fp"), strict=True):
        ax.set_ylabel(f"{error.upper()} rate")
        if not rates[f"{error}_exact"].any():
            note(ax, f"The rate is 0 for {results.describe(model)}")
            continue
        for index, L in enumerate(evenly_spaced(directions[:7], 3)):
            cells, style = rates[rates["L"] == L], series(index)
            n, colour = cells["n"], style["color"]
            bound = fn_bound(n, L, p) if error == "fn" else fp_bound(n, L, p, cells["K"])
            ax.plot(n, bound, "--", color=colour, marker=style["marker"], mfc="white", ms=3)
            ax.plot(n, cells[f"{error}_exact"], color=colour, marker="_" if len(n) == 1 else None)
            seen = cells[cells[f"{error}_rate"] > 0]
            ax.errorbar(
                seen["n"],
                seen[f"{error}_rate"],
                1.96 * seen[f"{error}_se"],
                **style | {"linestyle": "none"},
                markersize=3.5,
                elinewidth=0.7,
                label=f"Simulated, L = {L}",
            )
        ax.plot([], [], "-", color="0.4", label="Exact")
        ax.plot([], [], "--o", color="0.4", mfc="white", ms=3, label="Bound")
        ax.axhline(1, color="0.8", linewidth=0.6, zorder=0)
        ax.set_yscale("log")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if rates["n"].max() > 30 * rates["n"].min():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-8))
        ax.minorticks_off()
    setting = f"p = {p:g}, {results.describe(model)}"
    title = f"Bounds, exact rates and simulation with 95% intervals ({setting})"
    return finish(figure, title, "Pool size n")
