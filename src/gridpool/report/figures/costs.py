"""The figures of the best designs' cost, against the prevalence or method by method."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.claims import paper
from gridpool.model.arrays import Array
from gridpool.report import doubts
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import cost
from gridpool.results.finished import MOST_SHOWN, MethodName, Results
from gridpool.study.columns import METHOD
from gridpool.study.rows import Model
from gridpool.theory import asymptotic_efficiency, two_stage_efficiency
from gridpool.theory.optima import best_dorfman, best_mezard, counting_bound


class Baseline(NamedTuple):
    """A curve of cost against prevalence, from a classical scheme or a bound, for comparison."""

    name: str
    #: Tests per item at a prevalence.
    cost: Callable[[float], float]
    style: Style
    #: For the caption.
    meaning: str

    def explain(self, page: Page, results: Results) -> None:
        page.key(self.name + ("" if results.study.ideal_assay else ", ideal assay"), **self.style)
        page.remark(self.meaning)

    def along(self, ps: Array) -> Array:
        return np.array([self.cost(p) for p in ps])


DORFMAN = Baseline(
    "Dorfman",
    cache(lambda p: best_dorfman(p).efficiency),
    {"color": "0.72", "linestyle": "-", "linewidth": 2, "zorder": 1},
    "Dorfman's scheme has its best pool size, and two rounds of error-free tests.",
)
MEZARD = Baseline(
    "Mézard",
    cache(lambda p: best_mezard(p).efficiency),
    {"color": "#c8501e", "linestyle": "--", "linewidth": 1, "zorder": 1.5},
    "Mézard and Toninelli's scheme also takes two such rounds, and its curve is by their formula.",
)
COUNTING_BOUND = Baseline(
    "Counting bound",
    counting_bound,
    {"color": "0.3", "linestyle": ":", "linewidth": 1, "zorder": 1},
    "The counting bound is the least cost of error-free binary tests, for independent items of "
    "equal risk. A scheme that reads loads, or makes some errors, can be cheaper.",
)


def _prevalence_axis(ax: Axes, results: Results) -> Array:
    """Set the x axis up, and return a fine grid along it."""
    ps = results.study.grid.p
    low, high = (ps[0], ps[-1]) if len(ps) > 1 else (0.7 * ps[0], min(1.3 * ps[0], 0.999))
    if not marks.number_scale(ax, "x", ps) and 1 < len(ps) <= 4:
        ax.set_xticks(ps, [f"{p:g}" for p in ps])
    return np.geomspace(low, high, 40)


def _cost_axis(axes: list[Axes]) -> None:
    """Set the shared y axis up, once all is drawn. It is logarithmic if the x axis is."""
    low, high = min(ax.dataLim.y0 for ax in axes), max(ax.dataLim.y1 for ax in axes)
    if axes[0].get_xscale() == "log":
        marks.log_scale(axes[0], "y", high / low)
        axes[0].set_ylim(low / 1.2, high * 1.2)
    else:
        axes[0].set_ylim(0, 1.05 * high)


def _by_method(
    page: Page, results: Results, methods: list[MethodName]
) -> list[tuple[Axes, MethodName, pd.DataFrame]]:
    """A panel for each method and model, with its rows of optimal.csv for the ε that are shown."""
    methods = page.some(methods, MOST_PANELS, "methods", len(results.methods))
    shown = list(product(methods, page.models(results, MOST_PANELS // len(methods))))
    titles = [(results.named(method), words.of_model(results, model)) for method, model in shown]
    axes = page.panels(titles, height=2.8 if len(shown) < 3 else 2.0, sharex=True, sharey=True)
    chosen = results.chosen[results.chosen["epsilon"].isin(page.epsilons(results, MOST_SHOWN))]
    optima = [results.of_model(method.rows_of(chosen), model) for method, model in shown]
    page.remark_on_best_designs(results)
    subjects = [(words.commas(*title), rows) for title, rows in zip(titles, optima, strict=True)]
    page.remark(words.shortfalls(results, subjects))
    return list(zip(axes, [method for method, _ in shown], optima, strict=True))


def _by_epsilon(
    page: Page, results: Results, ax: Axes, optima: pd.DataFrame
) -> Iterator[tuple[float, pd.DataFrame, Style]]:
    """Each ε with its designs and their style. Later ones are smaller, and so hide none."""
    inches_for_each = marks.inches(ax) / len(results.study.grid.p)
    for index, epsilon in enumerate(results.epsilons):
        size = (4.4 if inches_for_each < 0.25 else 6.6) * (0.55 if index else 1)
        style = marks.of_epsilon(index) | {"markersize": size, "linestyle": "none"}
        page.key(words.of_epsilon(epsilon), **style)
        yield epsilon, optima[(optima["epsilon"] == epsilon) & optima["feasible"]], style


def draw_efficiency(results: Results) -> StyledFigure:
    """The best design's cost against the prevalence, which is the paper's Figure 3."""
    page = Page()
    panels = _by_method(page, results, results.methods)
    axes = [ax for ax, _, _ in panels]
    ps = _prevalence_axis(axes[0], results)
    for ax, _, optima in panels:
        for _, points, style in _by_epsilon(page, results, ax, optima):
            ax.plot(points["p"], points["efficiency"], **style, mew=0)
            if len(points) > 1:
                _regression_line(page, ax, points, style["color"])
            if len(exceeding := points[doubts.exceed_a_limit(points)]):
                ax.plot(exceeding["p"], exceeding["efficiency"], **style, mfc="white", mew=0.8)
        if doubts.exceed_a_limit(optima).any():
            page.key("Exact rates exceed a limit", marker="o", mfc="white", mew=0.8)
    for baseline, ax in product((DORFMAN, MEZARD), axes):
        ax.plot(ps, baseline.along(ps), **baseline.style)
        baseline.explain(page, results)
    _cost_axis(axes)
    caption = "Tests per item of the best design against the prevalence."
    return page.finish(caption, words.P_AXIS, words.COST_AXIS)


def _regression_line(page: Page, ax: Axes, points: pd.DataFrame, colour: str) -> None:
    """It is straight on the panel's own axes."""
    is_log = ax.get_xscale() == "log"
    values = points[["p", "efficiency"]].to_numpy(float).T
    x, y = np.log(values) if is_log else values
    ends = np.polynomial.Polynomial.fit(x, y, 1).linspace(2)
    ax.plot(*(np.exp(ends) if is_log else ends), color=colour, linewidth=0.8)
    fitted = "the logarithms" if is_log else "the points"
    page.remark(f"The line for each ε is a least-squares fit to {fitted}.")


_ONE_ROUND: Style = {"linestyle": ":", "linewidth": 1}
_TWO_ROUNDS: Style = {"linestyle": "-", "linewidth": 0.8, "color": "#00896b"}


def draw_asymptotes(results: Results) -> StyledFigure:
    """Tests per positive, E/p, beside the asymptotes of the paper's Section 6."""
    page, study = Page(), results.study
    on_grid = sorted(method for method in results.methods if method.scheme in paper.grids(study))
    panels = _by_method(page, results, on_grid)
    axes = [ax for ax, _, _ in panels]
    ps = _prevalence_axis(axes[0], results)
    if ps[-1] > 10 * ps[0]:  # the asymptotes are for its lower end
        marks.log_scale(axes[0], "x", ps[-1] / ps[0])
    for ax, method, optima in panels:
        for epsilon, points, style in _by_epsilon(page, results, ax, optima):
            ax.plot(points["p"], points["efficiency"] / points["p"], **style, mew=0)
            if method.decoder in paper.algorithm_1(study):
                limit = np.full_like(ps, asymptotic_efficiency(1.0, epsilon))
                ax.plot(ps, limit, color=style["color"], **_ONE_ROUND)
        if method.decoder in paper.algorithm_1(study):
            page.key("Asymptote, one round", **_ONE_ROUND)
            page.remark("The asymptote of Algorithm 1 is −ln ε / (ln 2)², in the colour of ε.")
        if method.decoder in paper.two_stage(study):
            ax.plot(ps, [two_stage_efficiency(p) / p for p in ps], **_TWO_ROUNDS)
            page.key("Asymptote, two rounds", **_TWO_ROUNDS)
            page.remark("With a second round of single tests, the asymptote is −ln p / (ln 2)².")
        ax.plot(ps, MEZARD.along(ps) / ps, **MEZARD.style)
    # Dorfman's cost per positive grows as 2/√p, and would dwarf the rest.
    axes[0].set_ylim(0, 1.15 * max(ax.dataLim.y1 for ax in axes))
    axes[0].locator_params("y", nbins=4, steps=[1, 2, 5, 10])
    for ax in axes:
        ax.plot(ps, DORFMAN.along(ps) / ps, **DORFMAN.style)
    for baseline in (DORFMAN, MEZARD):
        baseline.explain(page, results)
    caption = (
        "Tests for each positive item of the best design, beside the asymptotes that Section 6 of "
        "the paper gives for small p and ε, and K = ∞."
    )
    return page.finish(caption, words.P_AXIS, "Tests per positive E/p")


#: Fewer values of p than these make no curve, and get a panel each.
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
    caption = "Tests per item of each scheme's best design."
    if len(results.methods) > len(rivals):
        caption += " Each scheme is shown with the decoder that serves it best."
    return _rivals(results, rivals, caption, COUNTING_BOUND)


def draw_decoders(results: Results) -> StyledFigure:
    """The cost of each decoder's best design."""
    rivals = []
    for decoder in results.decoders:
        optima = _cheapest(results, results.chosen[results.chosen["decoder"] == decoder])
        rivals.append(_Rival(decoder, marks.of_method(results.colour_of(decoder)), optima))
    caption = "Tests per item of each decoder's best design, retests included."
    if len(results.schemes) > 1:
        caption += " Each decoder is shown with the scheme that serves it best."
    return _rivals(results, rivals, caption, DORFMAN)


def _cheapest(results: Results, optima: pd.DataFrame) -> pd.DataFrame:
    ranked = optima.sort_values(["efficiency", *METHOD])
    return ranked.drop_duplicates([*results.columns.setting, "epsilon"]).sort_values("p")


def _rivals(
    results: Results, rivals: list[_Rival], caption: str, baseline: Baseline
) -> StyledFigure:
    page = Page()
    page.remark_on_best_designs(results)
    page.remark(words.intervals_of_optima(results))
    epsilons = page.epsilons(results, 3)
    is_curve = len(results.study.grid.p) >= _FEWEST_ON_A_CURVE
    layout = _against_prevalence if is_curve else _side_by_side
    models = layout(page, results, rivals, baseline, epsilons)
    subjects = []
    for rival, model in product(rivals, models):
        name = words.commas(rival.label, words.of_model(results, model) if models[1:] else "")
        optima = rival.optima[rival.optima["epsilon"].isin(epsilons)]
        subjects.append((name, results.of_model(optima, model)))
    page.remark(words.shortfalls(results, subjects))
    baseline.explain(page, results)
    x, y = (words.P_AXIS, words.COST_AXIS) if is_curve else (words.COST_AXIS, "")
    return page.finish(caption, x, y)


def _side_by_side(
    page: Page, results: Results, rivals: list[_Rival], baseline: Baseline, epsilons: list[float]
) -> list[Model]:
    """A panel for each setting, with a row for each rival. Returns the models that it shows."""
    ps = results.study.grid.p
    models = page.models(results, 2 if ps[1:] else 3)
    shown = list(product(models, ps))
    titles = [(words.of_model(results, model), f"p = {p:g}") for model, p in shown]
    names = [rival.label for rival in rivals] or ["no decoder is used"]
    across = len(ps) if 1 < len(ps) < 4 else None
    axes = page.rows(titles, names, across, len(epsilons))
    is_crowded = page.is_narrow and len(axes) > 3
    for ax, (model, p) in zip(axes, shown, strict=True):
        ax.axvline(baseline.cost(p), **baseline.style)
        dearest = baseline.cost(p)
        for index, epsilon in enumerate(epsilons):
            style = marks.of_epsilon(index) | {"markersize": 4, "linestyle": "none"}
            page.key(words.of_epsilon(epsilon), **style)
            for row, rival in enumerate(rivals):
                optima = results.of_model(rival.optima, model)
                best = optima[(optima["p"] == p) & (optima["epsilon"] == epsilon)]
                y, least = row + marks.offset(index, len(epsilons)), best["efficiency"].item()
                marks.dots(ax, [least], [y], results.interval(best, "efficiency"), style)
                marks.at_right(ax, y, cost(least), style["color"])
                dearest = np.fmax(dearest, least)
        ax.set_xlim(0, dearest * (1.55 if is_crowded else 1.33))
        ax.locator_params("x", nbins=4 if is_crowded else 5, steps=[1, 2, 5, 10])
    return models


def _against_prevalence(
    page: Page, results: Results, rivals: list[_Rival], baseline: Baseline, epsilons: list[float]
) -> list[Model]:
    """A panel for each model and ε, with a curve for each rival. Returns the models."""
    models = page.models(results, 3)
    shown = list(product(models, epsilons))
    titles = [
        (words.of_model(results, model), words.of_varied_epsilon(results, epsilon))
        for model, epsilon in shown
    ]
    across = len(epsilons) if epsilons[1:] else None
    axes = page.panels(titles, across, 2.6, sharex=True, sharey=True)
    ps = _prevalence_axis(axes[0], results)
    for ax, (model, epsilon) in zip(axes, shown, strict=True):
        for rival in rivals:
            optima = results.of_model(rival.optima[rival.optima["epsilon"] == epsilon], model)
            style, p, costs = rival.style | {"markersize": 3.5}, optima["p"], optima["efficiency"]
            ax.vlines(p, *results.interval(optima, "efficiency"), style["color"], linewidth=0.7)
            ax.plot(p, costs, **style | {"linestyle": "none"})
            marks.join_points(ax, p, costs, style)
            page.key(rival.label, **style)
        ax.plot(ps, baseline.along(ps), **baseline.style)
    _cost_axis(axes)
    return models
