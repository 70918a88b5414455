"""Misses against false calls, as each decoder's parameters vary on one design."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.analysis.shared_design import at_shared_design
from gridpool.figures.side_by_side import shared_design_panels
from gridpool.figures.style import finish, rate_scale, series


def _interval(points: pd.DataFrame, error: str) -> list[Any]:
    margin = 1.96 * points[f"{error}_se"]
    return [margin.clip(upper=points[f"{error}_rate"]), margin]


def draw(results: Results) -> Figure:
    cells = at_shared_design(results.rates, results.study)
    figure, shown = shared_design_panels(results, cells)
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    for ax, model, rows in shown:
        for index, decoder in enumerate(cells["decoder"].unique()):
            points = rows[rows["decoder"] == decoder]
            points = points.sort_values(["fp_rate", "fn_rate"], ascending=[True, False])
            varied = [key for key in results.study.decoder_columns if points[key].nunique() > 1]
            ax.errorbar(
                points["fp_rate"],
                points["fn_rate"],
                _interval(points, "fn"),
                _interval(points, "fp"),
                **series(index) | ({} if len(varied) == 1 else {"linestyle": "none"}),
                markersize=3.5,
                elinewidth=0.6,
                label=decoder + (f", by {' and '.join(varied)}" if varied else ""),
            )
            if len(varied) == 1:
                for _, end in points.iloc[[0, -1]].iterrows():
                    at = end["fp_rate"], end["fn_rate"]
                    style = {"color": series(index)["color"], "fontsize": 6, "in_layout": False}
                    ax.annotate(
                        f"{end[varied[0]]:g}", at, (3, 3), textcoords="offset points", **style
                    )
        if len(noisy):
            point = results.of_model(noisy[noisy["p"] == rows["p"].iloc[0]], model)
            label = "Dorfman, this assay"
            ax.plot(point["fp_rate"], point["fn_rate"], "*", color="0.4", ms=7, label=label)
        limits: Any = {"color": "0.55", "linestyle": ":", "linewidth": 0.8, "zorder": 0}
        ax.axvline(results.eta, label="Limits ε and η", **limits)
        for epsilon in results.epsilons:
            ax.axhline(epsilon, **limits)
        rate_scale(ax, "x", max(cells["fp_rate"].max(), results.eta))
        rate_scale(ax, "y", max(cells["fn_rate"].max(), *results.epsilons))
    title = "Misses against false calls on the same readings, with 95% intervals"
    return finish(figure, title, "FP rate (%)", "FN rate (%)")
