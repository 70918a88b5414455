"""The figure of tests per positive, E/p, beside the asymptotes of the paper's Section 6."""

from itertools import product

import numpy as np

from gridpool.analysis.claims import paper
from gridpool.report.figures import captions, cost_axes, palette, words
from gridpool.report.figures.axes import log_scale
from gridpool.report.figures.page import MOST_PANELS, Page, joined
from gridpool.report.figures.style import StyledFigure
from gridpool.results.finished import MOST_SHOWN, Results
from gridpool.theory import asymptotic_efficiency, two_stage_efficiency

_ONE_ROUND: palette.Style = {"linestyle": ":", "linewidth": 1}
_TWO_ROUNDS: palette.Style = {"linestyle": "-", "linewidth": 0.8, "color": "#00896b"}


def draw(results: Results) -> StyledFigure:
    page, study = Page(), results.study
    on_grid = sorted(method for method in results.methods if method.scheme in paper.grids(study))
    methods = page.some(on_grid, MOST_PANELS, "methods", len(results.methods))
    shown = list(product(methods, page.models(results, MOST_PANELS // len(methods))))
    epsilons = page.epsilons(results, MOST_SHOWN)
    titles = [(results.named(method), words.of_model(results, model)) for method, model in shown]
    axes = page.panels(titles, height=2.3 if len(shown) > 3 else 2.8, sharex=True, sharey=True)
    page.remark(captions.best_design(results))
    page.remark(captions.symbols(results))

    ps = cost_axes.prevalence_axis(axes[0], results)
    if ps[-1] > 10 * ps[0]:  # the asymptotes are for its lower end
        log_scale(axes[0], "x", ps[-1] / ps[0])
    optima = [results.of_model(method.rows_of(results.chosen), model) for method, model in shown]
    for ax, (method, _), rows in zip(axes, shown, optima, strict=True):
        for index, epsilon in enumerate(epsilons):
            style = palette.of_epsilon(index) | {"linestyle": "none", "markeredgewidth": 0}
            style["markersize"] = cost_axes.point_size(results, index, axes[0])
            points = rows[rows["epsilon"] == epsilon]
            ax.plot(
                points["p"],
                points["efficiency"] / points["p"],
                **style,
                label=words.of_epsilon(epsilon),
            )
            if method.decoder in paper.algorithm_1(study):
                limit = np.full_like(ps, asymptotic_efficiency(1.0, epsilon))
                ax.plot(ps, limit, color=style["color"], **_ONE_ROUND)
                page.key("Asymptote, one round", **_ONE_ROUND)
                page.remark("The asymptote of Algorithm 1 is −ln ε / (ln 2)², in the colour of ε.")
        if method.decoder in paper.two_stage(study):
            ax.plot(ps, [two_stage_efficiency(p) / p for p in ps], **_TWO_ROUNDS)
            page.key("Asymptote, two rounds", **_TWO_ROUNDS)
            page.remark("With a second round of single tests, the asymptote is −ln p / (ln 2)².")
        ax.plot(ps, cost_axes.MEZARD.along(ps) / ps, **cost_axes.MEZARD.style)
    # Dorfman's cost per positive grows as 2/√p, and would dwarf the rest.
    axes[0].set_ylim(0, 1.15 * max(ax.dataLim.y1 for ax in axes))
    axes[0].locator_params("y", nbins=4, steps=[1, 2, 5, 10])
    for ax in axes:
        ax.plot(ps, cost_axes.DORFMAN.along(ps) / ps, **cost_axes.DORFMAN.style)
    for baseline in (cost_axes.DORFMAN, cost_axes.MEZARD):
        baseline.explain(page, results)

    subjects = [joined(*title) for title in titles]
    page.remark(captions.shortfalls(results, list(zip(subjects, optima, strict=True))))
    caption = (
        "Tests for each positive item of the best design, beside the asymptotes that Section 6 of "
        "the paper gives for small p and ε, and K = ∞."
    )
    return page.finish(caption, cost_axes.X_LABEL, "Tests per positive E/p")
