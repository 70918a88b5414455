"""The figure of the share of positives that is found, by their Ct."""

import pandas as pd

from gridpool.analysis.measures.intervals import of_share
from gridpool.analysis.optima.views import at_shared_design, best_variants
from gridpool.report.figures import captions, palette, words
from gridpool.report.figures.axes import note
from gridpool.report.figures.page import Page
from gridpool.report.figures.setting_panels import Panel, setting_panels
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results

_FEW_POSITIVES = 20
#: The axis starts so many cycles before any curve first falls below this share.
_LEAD, _FALLEN = 8, 0.9


def draw(results: Results) -> StyledFigure:
    page = Page()
    if results.study.shown_rule == "certified" and results.chosen["feasible"].any():
        _draw_optima(page, results)
    else:
        _draw_shared_design(page, results)
    page.remark(captions.symbols(results))
    caption = (
        "The share of positives that is found, by the sample's own Ct. A higher Ct is a weaker "
        "sample, and dilution in a pool of n adds log₂ n cycles. Bands are 95% confidence "
        "intervals that take the positives as independent."
    )
    return page.finish(caption, "Ct of the sample", "Positives found (%)")


def _draw_shared_design(page: Page, results: Results) -> None:
    limits, columns = results.study.limits, results.columns
    best = best_variants(at_shared_design(results.rates, limits, columns), limits, columns)
    cells = results.sensitivity.merge(best[results.columns.cell])
    page.remark(captions.SHARED_DESIGN)
    page.remark(
        "Each decoder has the parameters that miss least among those that "
        f"{captions.other_limits(results)}, or else those that come nearest to that."
    )
    cells = _without_plateau(page, results, cells)
    for panel in setting_panels(page, results, cells, of_one_design=True):
        _curves(page, panel, results, "decoder", "No positive was simulated")


def _draw_optima(page: Page, results: Results) -> None:
    """Their certification saw far more positives than the study's own replicates."""
    epsilon = results.usual_epsilon
    column = "scheme" if len(results.schemes) > 1 else "decoder"
    optima = results.chosen[results.chosen["epsilon"] == epsilon]
    optima = optima.sort_values("efficiency", kind="stable")
    optima = optima.drop_duplicates([column, *results.columns.setting]).sort_index()
    cells = optima[optima["feasible"]][results.columns.cell].merge(results.sensitivity)
    which = f"Each {column} is shown with its" if results.methods[1:] else "The curve is for the"
    at = words.of_varied_epsilon(results, epsilon)
    page.remark(f"{which} best design at {at}." if at else f"{which} best design.")
    page.remark(captions.best_design(results))
    for panel in setting_panels(page, results, _without_plateau(page, results, cells)):
        _curves(page, panel, results, column, "No design found")
    subjects = [(str(name), rows) for name, rows in optima.groupby(column, sort=False)]
    page.remark(captions.no_design(results, subjects))


def _without_plateau(page: Page, results: Results, bins: pd.DataFrame) -> pd.DataFrame:
    """Strong samples are nearly all found, and would take up most of the axis."""
    has_fallen = (bins["sensitivity"] < _FALLEN) & (bins["positives"] >= _FEW_POSITIVES)
    start = bins["ct"][has_fallen].min() - _LEAD
    is_strong = bins["ct"] < start
    if is_strong.any():
        curves = bins[is_strong].groupby(results.columns.cell, dropna=False)
        least = (curves["found"].sum() / curves["positives"].sum()).min()
        percent_rounded_down = int(1000 * least) / 10
        page.remark(
            f"The axis starts at Ct {start:g}. Of the stronger samples, every method shown finds "
            f"at least {percent_rounded_down:g}%."
        )
    return bins[~is_strong]


def _curves(page: Page, panel: Panel, results: Results, column: str, if_empty: str) -> None:
    ax = panel.ax
    if panel.rows.empty:
        note(ax, if_empty)
        ax.update_datalim([(15, 0), (40, 100)])
    for index, (name, bins) in enumerate(panel.rows.groupby(column, sort=False)):
        style = palette.of_method(results.colour_of(str(name)))
        style["markersize"] = max(2.2, 4 - 0.5 * index)
        ct, found = bins["ct"] + 0.5, 100 * bins["sensitivity"]
        low, high = of_share(bins["found"].to_numpy(), bins["positives"].to_numpy())
        few = (bins["positives"] < _FEW_POSITIVES).to_numpy()
        band: palette.Style = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
        ax.fill_between(ct, 100 * low, 100 * high, ~few, **band)
        ax.plot(ct, found, **style, label=name)
        if few.any():
            ax.plot(ct[few], found[few], **style | {"linestyle": "none"}, mfc="white")
            page.key(f"Fewer than {_FEW_POSITIVES} positives", marker="o", mfc="white")
            page.remark("A hollow point rests on so few positives that it is given no band.")
    ax.set_ylim(-3, 103)
    ax.locator_params(steps=[1, 2, 5, 10])
