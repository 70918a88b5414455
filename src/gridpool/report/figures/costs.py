"""The figures of the best designs' cost, against the prevalence or method by method."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.report import doubts
from gridpool.report.answers import cost_name
from gridpool.report.figures import baselines, marks, words
from gridpool.report.figures.baselines import Baseline
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, Case, Page, across
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import cost
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD


def draw_efficiency(results: Results) -> StyledFigure:
    """The best design's cost against the prevalence, which is the paper's Figure 3."""
    page = Page()
    cases, epsilons = page.cases(results, ["method", "model"], MOST_PANELS), page.epsilons(results)
    height = 2.8 if len(cases) < 3 else 2.0
    axes = page.panels([one.title for one in cases], height=height, sharex=True, sharey=True)
    chosen = results.chosen[results.chosen["epsilon"].isin(epsilons)]
    page.remark_on_best_designs(results)
    subjects = [(words.commas(*one.title), one.rows_of(chosen)) for one in cases]
    page.remark(words.shortfalls(results, subjects))

    ps = marks.fine_axis(axes[0], results.study.grid.p)
    is_dense = marks.inches(axes[0]) / len(results.study.grid.p) < 0.25
    for ax, case, (_, optima) in zip(axes, cases, subjects, strict=True):
        for index, epsilon in enumerate(epsilons):
            size = (4.4 if is_dense else 6.6) * (0.55 if index else 1)  # so the first still shows
            style = marks.of_epsilon(index, len(epsilons))
            style |= {"markersize": size, "linestyle": "none"}
            page.key(words.of_epsilon(epsilon), **style)
            points = optima[(optima["epsilon"] == epsilon) & optima["feasible"]]
            ax.plot(points["p"], points["cost"], **style, mew=0)
            if len(points) > 1:
                _regression_line(page, ax, points, style["color"])
            if len(exceeding := points[doubts.exceed_a_limit(points)]):
                ax.plot(exceeding["p"], exceeding["cost"], **style, mfc="white", mew=0.8)
        if doubts.exceed_a_limit(chosen).any():
            page.key("Exact rates exceed a limit", marker="o", mfc="white", mew=0.8)
        for baseline in (baselines.DORFMAN, baselines.MEZARD, baselines.BOUND):
            baseline.draw(page, ax, case._replace(epsilon=epsilons[-1]), "p", ps)
    baselines.remark_on_epsilon(page, cases, epsilons)
    marks.cost_scale(axes, axes[0].get_xscale() == "log")
    caption = f"{cost_name(results).capitalize()} of the best design against the prevalence."
    return page.finish(caption, words.P_AXIS, words.cost_axis(results))


def _regression_line(page: Page, ax: Axes, points: pd.DataFrame, colour: str) -> None:
    """It is straight on the panel's own axes."""
    is_log = ax.get_xscale() == "log"
    values = points[["p", "cost"]].to_numpy(float).T
    x, y = np.log(values) if is_log else values
    ends = np.polynomial.Polynomial.fit(x, y, 1).linspace(2)
    ax.plot(*(np.exp(ends) if is_log else ends), color=colour, linewidth=0.8)
    fitted = "the logarithms" if is_log else "the points"
    page.remark(f"The line for each ε is a least-squares fit to {fitted}.")


#: Fewer values of p or ε than these make no curve.
_FEWEST_ON_A_CURVE = 5


class _Rival(NamedTuple):
    """A scheme or decoder that is compared with others, with its best designs."""

    label: str
    style: Style
    #: Rows of optimal.csv: its cheapest in each setting and for each ε.
    optima: pd.DataFrame


def draw_schemes(results: Results) -> StyledFigure:
    """The cost of each scheme's best design, for each number of rounds that it may take."""
    rounds = results.rates.groupby(METHOD)["rounds"].max()
    methods = results.chosen.join(rounds.rename("most"), on=METHOD)
    # Where a method found no design, it counts by the most rounds that it could have taken.
    taken = methods.groupby(METHOD)["rounds"].transform("max")
    # One with no design small enough to be simulated has no known number of rounds.
    taken = taken.fillna(methods["most"]).fillna(0).astype(int)
    rivals: list[_Rival] = []
    for count, scheme in product(sorted(set(taken), key=lambda n: n or np.inf), results.schemes):
        optima = results.chosen[(taken == count) & (methods["scheme"] == scheme)]
        if len(optima):
            style = marks.of_method(results.colour_of(scheme))
            if any(rival.style == style for rival in rivals):
                style |= {"markerfacecolor": "white"}
            label = words.with_rounds(scheme, count) if count else scheme
            rivals.append(_Rival(label, style, _cheapest(results, optima)))
    caption = f"{cost_name(results).capitalize()} of each scheme's best design."
    if len(results.methods) > len(rivals):
        caption += " Each scheme is shown with the decoder that serves it best."
    return _rivals(results, rivals, caption, [baselines.BOUND])


def draw_decoders(results: Results) -> StyledFigure:
    """The cost of each decoder's best design."""
    rivals = []
    for decoder in results.decoders:
        optima = _cheapest(results, results.chosen[results.chosen["decoder"] == decoder])
        rivals.append(_Rival(decoder, marks.of_method(results.colour_of(decoder)), optima))
    caption = f"{cost_name(results).capitalize()} of each decoder's best design, retests included."
    if len(results.schemes) > 1:
        caption += " Each decoder is shown with the scheme that serves it best."
    return _rivals(results, rivals, caption, [baselines.DORFMAN, baselines.BOUND])


def _cheapest(results: Results, optima: pd.DataFrame) -> pd.DataFrame:
    ranked = optima.sort_values(["cost", *METHOD])
    return ranked.drop_duplicates([*results.columns.setting, "epsilon"]).sort_values(
        ["p", "epsilon"]
    )


def _rivals(
    results: Results, rivals: list[_Rival], caption: str, lines: list[Baseline]
) -> StyledFigure:
    page, cost_axis = Page(), words.cost_axis(results)
    page.remark_on_best_designs(results)
    page.remark(words.intervals_of_optima(results))
    if len(results.study.grid.p) >= _FEWEST_ON_A_CURVE:
        cases, labels = _curves(page, results, rivals, lines, "p"), (words.P_AXIS, cost_axis)
    elif len(results.study.limits.epsilon) >= _FEWEST_ON_A_CURVE:
        cases, labels = _curves(page, results, rivals, lines, "epsilon"), ("Limit ε (%)", cost_axis)
    else:
        cases, labels = _side_by_side(page, results, rivals, lines), (cost_axis, "")
    subjects = []
    for rival in rivals:
        shown = pd.concat([case.rows_of(rival.optima) for case in cases])
        by_model = [(model, results.of_model(shown, model)) for model in results.models]
        by_model = [(model, rows) for model, rows in by_model if len(rows)]
        for model, rows in by_model:
            name = words.of_model(results, model) if by_model[1:] else ""
            subjects.append((words.commas(rival.label, name), rows))
    page.remark(words.shortfalls(results, subjects))
    return page.finish(caption, *labels)


def _side_by_side(
    page: Page, results: Results, rivals: list[_Rival], lines: list[Baseline]
) -> list[Case]:
    """A panel for each setting, with a row for each rival."""
    names, epsilons = [rival.label for rival in rivals] or ["no decoder"], page.epsilons(results)
    cases = page.cases(results, ["model", "p"], page.room_for_panels(names, len(epsilons)))
    axes = page.rows([case.title for case in cases], names, None, len(epsilons))
    is_crowded = page.is_narrow and len(axes) > 3
    for ax, case in zip(axes, cases, strict=True):
        optima = [case.rows_of(rival.optima) for rival in rivals]
        for index, epsilon in enumerate(epsilons):
            style = marks.of_epsilon(index, len(epsilons)) | {"markersize": 4, "linestyle": "none"}
            page.key(words.of_epsilon(epsilon), **style)
            for row, rows in enumerate(optima):
                best = rows[rows["epsilon"] == epsilon]
                y, least = row + marks.offset(index, len(epsilons)), best["cost"].item()
                marks.dots(ax, [least], [y], results.interval(best, "cost"), style)
                marks.at_right(ax, y, cost(least), style["color"])
        for line in lines:
            line.mark(page, ax, case._replace(epsilon=epsilons[-1]))
        ax.set_xlim(0, ax.dataLim.x1 * (1.55 if is_crowded else 1.33) if ax.dataLim.x1 > 0 else 1)
        ax.locator_params("x", nbins=4 if is_crowded else 5, steps=[1, 2, 5, 10])
    baselines.remark_on_epsilon(page, cases, epsilons)
    return cases


def _curves(
    page: Page, results: Results, rivals: list[_Rival], lines: list[Baseline], x: str
) -> list[Case]:
    """A curve for each rival along p or ε, with a panel for each model and value of the other."""
    cases = page.cases(results, ["model", "epsilon" if x == "p" else "p"], MOST_PANELS)
    axes = page.panels([case.title for case in cases], across(cases), 2.6, sharex=True, sharey=True)
    study = results.study
    along = marks.fine_axis(axes[0], study.grid.p if x == "p" else study.limits.epsilon)
    for ax, case in zip(axes, cases, strict=True):
        for rival in rivals:
            optima, style = case.rows_of(rival.optima), rival.style | {"markersize": 3.5}
            ax.vlines(optima[x], *results.interval(optima, "cost"), style["color"], linewidth=0.7)
            ax.plot(optima[x], optima["cost"], **style | {"linestyle": "none"})
            marks.join_points(ax, optima[x], optima["cost"], style)
            page.key(rival.label, **style)
        for line in lines:
            line.draw(page, ax, case, x, along)
    if x == "epsilon":
        marks.as_percentages(axes[0], "x")
    marks.cost_scale(axes, x == "p" and axes[0].get_xscale() == "log")
    return cases
