"""The figure of the best designs' error rates within each risk class."""

from itertools import product

import pandas as pd

from gridpool.report.figures import captions, dot_plot, palette, words
from gridpool.report.figures.axes import as_percentages
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import Results

_MOST_ROWS, _MOST_CLASSES = 18, 4
_ERRORS = {"fn_rate": "Positives missed (%)", "fp_rate": "Negatives called positive (%)"}


def draw(results: Results) -> StyledFigure:
    page = Page()
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))
    (model,), epsilon = page.models(results, 1), results.usual_epsilon
    methods = page.some(results.methods, _MOST_ROWS, "methods")
    ps = page.some(results.study.grid.p, min(3, _MOST_ROWS // len(methods)), "values of p")
    shown = list(product(ps, methods))
    names = [
        (
            f"p = {p:g}",
            results.named(method),
            words.of_model(results, model),
            words.of_varied_epsilon(results, epsilon),
        )
        for p, method in shown
    ]
    table = results.of_model(results.classes, model)
    numbers = page.some(sorted(set(table["class"])), _MOST_CLASSES, "classes")
    axes = dot_plot.row_panels(page, [[], []], page.distinct(names), 2, len(numbers))

    optima = results.of_model(results.chosen[results.chosen["epsilon"] == epsilon], model)
    of_rows = [m.rows_of(optima[optima["p"] == p]).assign(y=y) for y, (p, m) in enumerate(shown)]
    optima = pd.concat(of_rows)
    cell = results.columns.cell
    rows = optima[optima["feasible"]][[*cell, "y"]].merge(table, on=cell)
    # For its intervals, a class is a batch of its own.
    rows = rows.assign(items=rows["items"] * rows["class_share"], p=rows["class_prevalence"])
    for ax, (measure, label), limit in zip(
        axes, _ERRORS.items(), (epsilon, results.eta), strict=True
    ):
        for index, number in enumerate(numbers):
            style = palette.of_step(index, len(numbers)) | {"linestyle": "none", "markersize": 4}
            of_class = rows[rows["class"] == number]
            y = of_class["y"] + dot_plot.offset(index, len(numbers))
            dot_plot.dots(ax, of_class[measure], y, results.interval(of_class, measure), style)
            page.key(_name(table[table["class"] == number]), **style)
        ax.axvline(limit, color=palette.NEUTRAL, linestyle=":", linewidth=0.8)
        ax.set(xlabel=label, xlim=(0, None))
        as_percentages(ax, "x")
        ax.tick_params(labelbottom=True)
    page.key("Limit for all items together", linestyle=":", linewidth=0.8)

    page.remark(captions.INTERVALS)
    lacking = optima[~optima["feasible"]]
    page.remark(captions.no_design(results, [(m.name, m.rows_of(lacking)) for m in methods]))
    return page.finish(
        "The error rates of each method's best design within each risk class. "
        "The limits hold for all items together, so one class may lie past them."
    )


def _name(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    share, risk = 100 * first["class_share"], first["class_prevalence"] / first["p"]
    return f"Class {first['class']}: {share:.3g}% of items, prevalence {risk:.2g} p"
