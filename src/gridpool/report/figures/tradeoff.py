"""The figure of misses against false positives, as each decoder's parameters vary on one design."""

from typing import Any

import pandas as pd

from gridpool.analysis.optima.views import at_shared_design
from gridpool.report.figures import captions, palette, words
from gridpool.report.figures.axes import Label, is_rightmost, limit_lines, place_labels, rate_scale
from gridpool.report.figures.page import Page, listed
from gridpool.report.figures.setting_panels import Panel, setting_panels
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results


def draw(results: Results) -> StyledFigure:
    page = Page()
    cells = at_shared_design(results.rates, results.study.limits, results.columns)
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    epsilons = page.epsilons(results, 3)
    linear_below = 1e-2 if min(cells["fn_rate"].min(), epsilons[0]) >= 0.01 else 1e-3
    for sentence in (captions.RATES, captions.SHARED_DESIGN, captions.symbols(results)):
        page.remark(sentence)
    costs = []
    for panel in setting_panels(page, results, cells, of_one_design=True):
        ax, labels = panel.ax, []
        for decoder, points in panel.rows.groupby("decoder", sort=False):
            labels += _curve(panel, str(decoder), points, results)
        if len(noisy):
            point = results.of_model(noisy[noisy["p"] == panel.p], panel.model)
            star: Any = {"color": palette.NEUTRAL, "markersize": 7, "label": "Dorfman, this assay"}
            ax.plot(point["fp_rate"], point["fn_rate"], "*", **star)
        limit: Any = {"color": palette.FAINT, "linewidth": 0.8, "zorder": 0}
        ax.axvline(results.eta, label=f"η = {100 * results.eta:g}%", **limit)
        rate_scale(ax, "x", max(cells["fp_rate"].max(), results.eta))
        rate_scale(ax, "y", max(cells["fn_rate"].max(), *epsilons), linear_below)
        limit_lines(ax, {words.of_epsilon(one): one for one in epsilons}, is_rightmost(panel.ax))
        place_labels(ax, labels, panel.rows[["fp_rate", "fn_rate"]].to_numpy())
        if len(panel.rows):
            costs.append(
                f"{_costs(panel.rows)} at {words.of_setting(results, panel.model, panel.p)}"
            )
    if costs:
        page.remark(f"The tests per item are {'; '.join(costs)}.")
    page.remark(captions.INTERVALS)
    caption = (
        "Each decoder's two error rates as its parameters vary. Nearer the lower left is better. "
        "Small numbers are a parameter's first and last values, and ε and η are the limits."
    )
    return page.finish(caption, "False positive rate (%)", "False negative rate (%)")


def _curve(panel: Panel, decoder: str, points: pd.DataFrame, results: Results) -> list[Label]:
    """Draw a decoder's points, and return the labels of their ends."""
    style = palette.of_method(results.colour_of(decoder))
    points = points.sort_values(results.columns.decoder)
    varied = [key for key in results.columns.decoder if points[key].nunique() > 1]
    style |= {"markersize": 3.5} | ({} if len(varied) == 1 else {"linestyle": "none"})
    fp, fn = points["fp_rate"], points["fn_rate"]
    bars: Any = {"color": style["color"], "linewidth": 0.5, "alpha": 0.6}
    panel.ax.vlines(fp, *results.interval(points, "fn_rate"), **bars)
    panel.ax.hlines(fn, *results.interval(points, "fp_rate"), **bars)
    names = listed([words.of_column(results, name) for name in varied])
    panel.ax.plot(fp, fn, **style, label=f"{decoder}, by {names}" if varied else decoder)
    ends = points.iloc[[0, -1]].to_dict("records") if len(varied) == 1 else []
    return [Label(f"{e[varied[0]]:g}", e["fp_rate"], e["fn_rate"], style["color"]) for e in ends]


def _costs(cells: pd.DataFrame) -> str:
    """What the design costs, and what each decoder that retests brings that to."""

    def span(rows: pd.DataFrame) -> str:
        low, high = (f"{cost:#.2g}" for cost in rows["efficiency"].agg(["min", "max"]))
        return low if low == high else f"{low} to {high}"

    retests = cells["rounds"] > cells["rounds"].min()
    more = [f"{span(rows)} with {name}" for name, rows in cells[retests].groupby("decoder")]
    return span(cells[~retests]) + (f" ({listed(more)})" if more else "")
