"""The figures of how the best designs fare in each scenario, and within each risk class."""

from collections.abc import Sequence
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes

from gridpool.report.answers import (
    answers,
    answers_in_scenarios,
    cost_in_words,
    parameters,
    stacked,
)
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_SERIES, Page
from gridpool.report.figures.style import StyledFigure, can_be_drawn
from gridpool.report.prose import cost, given_percent, joined, percent
from gridpool.results.finished import MethodName, Results
from gridpool.study.scenarios import Scenario

#: In a line of a row's name.
_LETTERS = 21
#: In the column `scenario`, this stands for the study's own setting. No scenario has such a name.
_OWN = "(own)"
_BINDING: Style = {"color": marks.NEUTRAL, "linestyle": "-", "linewidth": 0.8}
_NOT_BINDING: Style = _BINDING | {"linestyle": ":"}


def draw_scenarios(results: Results) -> StyledFigure:
    """The best designs' misses in each scenario, and in their own setting."""
    page = Page()
    page.remark_on_best_designs(results)
    points = _points(page, results)
    methods = page.some(results.methods, MOST_SERIES, "methods")
    points = pd.concat([method.rows_of(points) for method in methods])
    scenarios = _scenarios(page, results, points, page.room_for_rows(max(3, len(methods))) - 1)
    names = ["Study's own setting", *(_row_name(results, one) for one in scenarios)]
    room = page.room_for_panels(names, len(methods))
    cases = page.cases(results, ["model", "p", "epsilon"], min(room, 3) if page.is_narrow else room)
    axes = page.rows([case.title for case in cases], names, None, len(methods), sharex=True)

    place = {_OWN: 0} | {one.name: y for y, one in enumerate(scenarios, 1)}
    points = points.assign(y=points["scenario"].map(place)).dropna(subset="y")
    for ax, case in zip(axes, cases, strict=True):
        _panel(page, ax, results, methods, case.rows_of(points))
        _limit(ax, case.epsilon, scenarios)
        if len(cases) == 1:
            page.remark(_designs(results, methods, case.rows_of(points)))
    axes[0].set_xlim(0, 1.25 * max(ax.dataLim.x1 for ax in axes))
    marks.as_percentages(axes[0], "x")

    limit = "ε" if len({case.epsilon for case in cases}) > 1 else words.of_epsilon(cases[0].epsilon)
    page.key(f"Limit {limit}", **_BINDING)
    if not all(one.required for one in scenarios):
        page.key("Scenario not required", **_NOT_BINDING, marker="o", mfc="white")
        page.remark("A design need not meet the limits where its point is hollow.")
    page.remark(words.intervals_of_optima(results))
    page.remark(words.no_design(results, [(m.name, m.rows_of(results.chosen)) for m in methods]))
    changes = "; ".join(_changes(results, one) for one in scenarios)
    caption = (
        "Positives missed by each best design, in the setting that it was made for and when the "
        f"truth differs and the decoder is not told: {changes}."
    )
    return page.finish(caption, "Positives missed (%)")


def _points(page: Page, results: Results) -> pd.DataFrame:
    """Rows with the rates of a design, its ε, and the `scenario` that the rates are for."""
    own = answers(results).dropna(subset="efficiency").assign(scenario=_OWN, required=True)
    if not own["feasible"].all():
        page.remark("A method's only design is shown even where it does not meet the limits.")
    return stacked([own, answers_in_scenarios(results)], [*own.columns])


def _scenarios(page: Page, results: Results, points: pd.DataFrame, room: int) -> list[Scenario]:
    """The required ones come first. If there are many, those with the fewest misses go."""
    every = results.study.scenarios
    most_missed = points.groupby("scenario")["fn_rate"].max()
    worst = sorted(every, key=lambda one: -most_missed.get(one.name, 0))[:room]
    page.shows(len(worst), len(every), "scenarios")
    if len(worst) < len(every):
        page.remark("These scenarios have the most misses.")
    names = {one.name for one in worst}
    return sorted((one for one in every if one.name in names), key=lambda one: not one.required)


def _row_name(results: Results, scenario: Scenario) -> str:
    """A name with letters that the font lacks gives way to a number, which the caption explains."""
    if can_be_drawn(scenario.name):
        return fill(scenario.name, _LETTERS)
    return f"Scenario {[one.name for one in results.study.scenarios].index(scenario.name) + 1}"


def _changes(results: Results, scenario: Scenario) -> str:
    """Such as `in “surge”, p is multiplied by 2`."""
    changes = [f"p = {scenario.p:g}"] if scenario.p else []
    changes += [f"p is multiplied by {scenario.p_factor:g}"] if scenario.p_factor != 1 else []
    for role, parameter, value in scenario.changes:
        changes.append(words.of_value(results, f"{role}.{parameter}", value))
    alias = "" if can_be_drawn(scenario.name) else f" ({_row_name(results, scenario)})"
    return f"in “{scenario.name}”{alias}, {joined(changes)}"


def _panel(
    page: Page, ax: Axes, results: Results, methods: Sequence[MethodName], rows: pd.DataFrame
) -> None:
    if rows.empty:
        marks.note(ax, "No design found")
    for index, method in enumerate(methods):
        style = marks.of_pair(results, method) | {"linestyle": "none", "markersize": 4}
        of_method = method.rows_of(rows)
        for is_required, some in of_method.groupby("required"):
            y = some["y"] + marks.offset(index, len(methods))
            face = {} if is_required else {"markerfacecolor": "white"}
            marks.dots(ax, some["fn_rate"], y, results.interval(some, "fn_rate"), style | face)
            for at, missed, epsilon in zip(y, some["fn_rate"], some["epsilon"], strict=True):
                marks.at_right(ax, at, percent(missed, epsilon), style["color"])
        if len(of_method) and results.named(method):
            page.key(method.name, **style)


def _limit(ax: Axes, epsilon: float, scenarios: Sequence[Scenario]) -> None:
    """The line at ε is solid in the rows where a design must meet it."""
    border = 0.5 + sum(one.required for one in scenarios)
    ax.plot([epsilon] * 2, [-0.5, border], zorder=1, **_BINDING)
    ax.plot([epsilon] * 2, [border, len(scenarios) + 0.5], zorder=1, **_NOT_BINDING)


def _designs(results: Results, methods: Sequence[MethodName], rows: pd.DataFrame) -> str:
    """The parameters and the cost of each design in a panel."""
    designs = []
    for method in methods:
        for _, row in method.rows_of(rows[rows["scenario"] == _OWN]).iterrows():
            facts = [*parameters(results, row), cost_in_words(results, cost(row["cost"]))]
            designs.append(f"{results.named(method) or method.scheme} ({', '.join(facts)})")
    subject = "The designs are" if designs[1:] else "The design is"
    return f"{subject} {joined(designs)}." if designs else ""


_ERRORS = {"fn_rate": "Positives missed (%)", "fp_rate": "Negatives called positive (%)"}


def draw_classes(results: Results) -> StyledFigure:
    """The best designs' error rates within each risk class."""
    page = Page()
    page.remark_on_best_designs(results)
    table = results.classes
    numbers = page.some(sorted(set(table["class"])), MOST_SERIES, "classes")
    room = page.room_for_rows(len(numbers), panels=2)
    cases = page.cases(results, ["model", "p", "epsilon", "method"], room)
    axes = page.rows([[], []], page.distinct([case.title for case in cases]), 2, len(numbers))

    optima = pd.concat([case.rows_of(results.chosen).assign(y=y) for y, case in enumerate(cases)])
    cell = results.columns.cell
    rows = optima[optima["feasible"]][[*cell, "y"]].merge(table, on=cell)
    # For its intervals, a class is a batch of its own.
    rows = rows.assign(items=rows["items"] * rows["class_share"], p=rows["class_prevalence"])
    for ax, (measure, label), limit in zip(axes, _ERRORS.items(), ("epsilon", "eta"), strict=True):
        for index, which in enumerate(numbers):
            style = marks.of_step(index, len(numbers)) | {"linestyle": "none", "markersize": 4}
            of_class = rows[rows["class"] == which]
            y = of_class["y"] + marks.offset(index, len(numbers))
            marks.dots(ax, of_class[measure], y, results.interval(of_class, measure), style)
            page.key(_name(table[table["class"] == which]), **style)
        ax.vlines(optima[limit], optima["y"] - 0.5, optima["y"] + 0.5, **marks.LIMIT_LINE)
        ax.set(xlabel=label, xlim=(0, None))
        marks.as_percentages(ax, "x")
        ax.tick_params(labelbottom=True)
    page.key("Limit for all items together", **marks.LIMIT_LINE)

    page.remark(words.INTERVALS)
    lacking = optima[~optima["feasible"]]
    page.remark(words.no_design(results, [(m.name, m.rows_of(lacking)) for m in results.methods]))
    return page.finish(
        "The error rates of each method's best design within each risk class. "
        "The limits hold for all items together, so one class may lie past them."
    )


def _name(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    share = given_percent(round(first["class_share"], 4))
    risk = first["class_prevalence"] / first["p"]
    return f"Class {first['class']}: {share} of items, prevalence {risk:.2g} p"
