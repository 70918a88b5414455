"""The figures of the cost of each scheme's, or each decoder's, best design."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.report.figures import captions, cost_axes, dot_plot, palette, words
from gridpool.report.figures.axes import join_points
from gridpool.report.figures.page import Page, joined
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD
from gridpool.study.rows import Model

#: Fewer values of p than these make no curve, and get a panel each.
_FEWEST_ON_A_CURVE = 5


class _Rival(NamedTuple):
    """A scheme or decoder that is compared with others, with its best designs."""

    label: str
    style: palette.Style
    #: Rows of optimal.csv: its cheapest in each setting and for each ε.
    optima: pd.DataFrame


def draw_schemes(results: Results) -> StyledFigure:
    rounds = results.rates.groupby(["scheme", "decoder"])["rounds"].max()
    methods = results.chosen.join(rounds.rename("most"), on=["scheme", "decoder"])
    # Where a method found no design, it counts by the most rounds that it could have taken.
    taken = methods.groupby(["scheme", "decoder"])["rounds"].transform("max")
    # One with no design small enough to be simulated has no known number of rounds.
    taken = taken.fillna(methods["most"]).fillna(0).astype(int)
    rivals: list[_Rival] = []
    for count, scheme in product(sorted(set(taken), key=lambda n: n or np.inf), results.schemes):
        optima = results.chosen[(taken == count) & (methods["scheme"] == scheme)]
        if len(optima):
            style = palette.of_method(results.colour_of(scheme))
            if any(rival.style == style for rival in rivals):
                style |= {"markerfacecolor": "white"}
            label = captions.with_rounds(scheme, count) if count else scheme
            rivals.append(_Rival(label, style, _cheapest(results, optima)))
    caption = "Tests per item of each scheme's best design."
    if len(results.methods) > len(rivals):
        caption += " Each scheme is shown with the decoder that serves it best."
    return _draw(results, rivals, caption, cost_axes.COUNTING_BOUND)


def draw_decoders(results: Results) -> StyledFigure:
    rivals = []
    for decoder in results.decoders:
        optima = _cheapest(results, results.chosen[results.chosen["decoder"] == decoder])
        rivals.append(_Rival(decoder, palette.of_method(results.colour_of(decoder)), optima))
    caption = "Tests per item of each decoder's best design, retests included."
    if len(results.schemes) > 1:
        caption += " Each decoder is shown with the scheme that serves it best."
    return _draw(results, rivals, caption, cost_axes.DORFMAN)


def _cheapest(results: Results, optima: pd.DataFrame) -> pd.DataFrame:
    ranked = optima.sort_values(["efficiency", *METHOD])
    return ranked.drop_duplicates([*results.columns.setting, "epsilon"]).sort_values("p")


def _draw(
    results: Results, rivals: list[_Rival], caption: str, baseline: cost_axes.Baseline
) -> StyledFigure:
    page = Page()
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))
    page.remark(captions.intervals_of_optima(results))
    if len(results.study.grid.p) < _FEWEST_ON_A_CURVE:
        _side_by_side(page, results, rivals, baseline)
        labels = [cost_axes.Y_LABEL]
    else:
        _against_prevalence(page, results, rivals, baseline)
        labels = [cost_axes.X_LABEL, cost_axes.Y_LABEL]
    baseline.explain(page, results)
    return page.finish(caption, *labels)


def _side_by_side(
    page: Page, results: Results, rivals: list[_Rival], baseline: cost_axes.Baseline
) -> None:
    ps, epsilons = results.study.grid.p, page.epsilons(results, 3)
    models = page.models(results, 2 if ps[1:] else 3)
    shown = list(product(models, ps))
    titles = [(words.of_model(results, model), f"p = {p:g}") for model, p in shown]
    names = [rival.label for rival in rivals] or ["no decoder is used"]
    across = len(ps) if 1 < len(ps) < 4 else None
    axes = dot_plot.row_panels(page, titles, names, across, len(epsilons))
    is_crowded = page.is_narrow and len(axes) > 3
    for ax, (model, p) in zip(axes, shown, strict=True):
        ax.axvline(baseline.cost(p), **baseline.style)
        dearest = baseline.cost(p)
        for index, epsilon in enumerate(epsilons):
            style = palette.of_epsilon(index) | {"markersize": 4, "linestyle": "none"}
            page.key(words.of_epsilon(epsilon), **style)
            for row, rival in enumerate(rivals):
                optima = results.of_model(rival.optima, model)
                best = optima[(optima["p"] == p) & (optima["epsilon"] == epsilon)]
                y, cost = row + dot_plot.offset(index, len(epsilons)), best["efficiency"].item()
                dot_plot.dots(ax, [cost], [y], results.interval(best, "efficiency"), style)
                dot_plot.at_right(ax, y, "–" if np.isnan(cost) else f"{cost:#.3g}", style["color"])
                dearest = np.fmax(dearest, cost)
        ax.set_xlim(0, dearest * (1.55 if is_crowded else 1.33))
        ax.locator_params("x", nbins=4 if is_crowded else 5, steps=[1, 2, 5, 10])
    _remark_on_gaps(page, results, rivals, models, epsilons)


def _against_prevalence(
    page: Page, results: Results, rivals: list[_Rival], baseline: cost_axes.Baseline
) -> None:
    epsilons, models = page.epsilons(results, 3), page.models(results, 3)
    shown = list(product(models, epsilons))
    titles = [
        (words.of_model(results, model), words.of_varied_epsilon(results, epsilon))
        for model, epsilon in shown
    ]
    across = len(epsilons) if epsilons[1:] else None
    axes = page.panels(titles, across, 2.6, sharex=True, sharey=True)
    ps = cost_axes.prevalence_axis(axes[0], results)
    for ax, (model, epsilon) in zip(axes, shown, strict=True):
        for rival in rivals:
            optima = results.of_model(rival.optima[rival.optima["epsilon"] == epsilon], model)
            style, p, cost = rival.style | {"markersize": 3.5}, optima["p"], optima["efficiency"]
            ax.vlines(p, *results.interval(optima, "efficiency"), style["color"], linewidth=0.7)
            ax.plot(p, cost, **style | {"linestyle": "none"})
            join_points(ax, p, cost, style)
            page.key(rival.label, **style)
        ax.plot(ps, baseline.along(ps), **baseline.style)
    cost_axes.cost_axis(axes)
    _remark_on_gaps(page, results, rivals, models, epsilons)


def _remark_on_gaps(
    page: Page, results: Results, rivals: list[_Rival], models: list[Model], epsilons: list[float]
) -> None:
    subjects = [
        (
            joined(rival.label, words.of_model(results, model) if models[1:] else ""),
            results.of_model(rival.optima[rival.optima["epsilon"].isin(epsilons)], model),
        )
        for rival, model in product(rivals, models)
    ]
    page.remark(captions.shortfalls(results, subjects))
