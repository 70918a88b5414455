"""The figure of the best design's cost against the prevalence, which is the paper's Figure 3."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.report import doubts
from gridpool.report.figures import captions, cost_axes, palette, words
from gridpool.report.figures.page import MOST_PANELS, Page, joined
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import MOST_SHOWN, Results


def draw(results: Results) -> StyledFigure:
    page = Page()
    methods = page.some(results.methods, MOST_PANELS, "methods")
    models = page.models(results, MOST_PANELS // len(methods))
    epsilons = page.epsilons(results, MOST_SHOWN)
    shown = list(product(methods, models))
    titles = [(results.named(method), words.of_model(results, model)) for method, model in shown]
    height = 2.8 if len(shown) < 3 else 2.0
    axes = page.panels(titles, height=height, sharex=True, sharey=True)
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results, defines_p=False))

    chosen = results.chosen[results.chosen["epsilon"].isin(epsilons)]
    optima = [results.of_model(method.rows_of(chosen), model) for method, model in shown]
    ps = cost_axes.prevalence_axis(axes[0], results)
    for index, epsilon in enumerate(epsilons):
        style = palette.of_epsilon(index)
        style["markersize"] = cost_axes.point_size(results, index, axes[0])
        page.key(words.of_epsilon(epsilon), **style)
        for ax, rows in zip(axes, optima, strict=True):
            points = rows[(rows["epsilon"] == epsilon) & rows["feasible"]]
            ax.plot(points["p"], points["efficiency"], **style | {"linestyle": "none"}, mew=0)
            if len(points) > 1:
                _regression_line(page, ax, points, style["color"])
            if len(exceeding := points[doubts.exceed_a_limit(points)]):
                hollow = style | {"linestyle": "none", "mfc": "white", "mew": 0.8}
                ax.plot(exceeding["p"], exceeding["efficiency"], **hollow)
    if doubts.exceed_a_limit(pd.concat(optima)).any():
        page.key("Exact rates exceed a limit", marker="o", mfc="white", mew=0.8)
    for baseline in (cost_axes.DORFMAN, cost_axes.MEZARD):
        baseline.explain(page, results)
        for ax in axes:
            ax.plot(ps, baseline.along(ps), **baseline.style)
    cost_axes.cost_axis(axes)

    subjects = [joined(*title) for title in titles]
    page.remark(captions.shortfalls(results, list(zip(subjects, optima, strict=True))))
    caption = "Tests per item of the best design against the prevalence p."
    return page.finish(caption, cost_axes.X_LABEL, cost_axes.Y_LABEL)


def _regression_line(page: Page, ax: Axes, points: pd.DataFrame, colour: str) -> None:
    """It is straight on the panel's own axes."""
    is_log = ax.get_xscale() == "log"
    values = points[["p", "efficiency"]].to_numpy(float).T
    x, y = np.log(values) if is_log else values
    ends = np.polynomial.Polynomial.fit(x, y, 1).linspace(2)
    ax.plot(*(np.exp(ends) if is_log else ends), color=colour, linewidth=0.8)
    fitted = "the logarithms" if is_log else "the points"
    page.remark(f"The line for each ε is a least-squares fit to {fitted}.")
