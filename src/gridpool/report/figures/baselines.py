"""The lines that a study's costs are set against: two classical schemes, and the lower bound.

All go by the study's prices.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gridpool.analysis.measures.formulas import bound_for
from gridpool.model.arrays import Array
from gridpool.report.answers import is_priced
from gridpool.report.figures import words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import Case, Page
from gridpool.report.prose import given_percent
from gridpool.results.finished import Results
from gridpool.study.limits import Costs
from gridpool.theory.optima import best_dorfman, best_mezard


class Baseline(NamedTuple):
    """A cost that a formula gives, with its look and its words."""

    #: The cost in a case, whose p or ε may be an array. It is NaN where there is none.
    cost: Callable[[Case], Any]
    style: Style
    name: str
    #: For the caption.
    meaning: Callable[[Results], str]

    def draw(
        self, page: Page, ax: Axes, case: Case, x: str, along: Array, divisor: Any = 1.0
    ) -> None:
        """A curve over these values of `p` or `epsilon`."""
        varied: Any = {x: along}
        costs = np.broadcast_to(self.cost(case._replace(**varied)), along.shape)
        if np.isfinite(costs).any():
            ax.plot(along, costs / divisor, **self.style)
            self._explain(page, case.results)

    def mark(self, page: Page, ax: Axes, case: Case) -> None:
        """An upright line, in a panel that has the cost along its x axis."""
        if np.isfinite(cost := float(self.cost(case))):
            ax.axvline(cost, **self.style)
            ax.update_datalim([(cost, 0)], updatey=False)
            self._explain(page, case.results)

    def _explain(self, page: Page, results: Results) -> None:
        has_own_assay = self is not BOUND and not results.study.ideal_assay
        page.key(self.name + ", ideal assay" * has_own_assay, **self.style)
        page.remark(self.meaning(results))


@cache
def _cheapest(best: Callable[..., Any], costs: Costs, p: float) -> float:
    return costs.of(*best(p, costs.of).amounts)


def _classical(best: Callable[..., Any], case: Case) -> Any:
    return np.vectorize(partial(_cheapest, best, case.results.study.costs))(case.p)


DORFMAN = Baseline(
    partial(_classical, best_dorfman),
    {"color": "0.72", "linestyle": "-", "linewidth": 2, "zorder": 1},
    "Dorfman",
    lambda _: "Dorfman's scheme has its best pool size, and two rounds of error-free tests.",
)
MEZARD = Baseline(
    partial(_classical, best_mezard),
    {"color": "0.5", "linestyle": "--", "linewidth": 1.2, "zorder": 1.5},
    "Mézard",
    lambda _: "Mézard and Toninelli's scheme has two rounds of error-free tests, by their formula.",
)


def _bound(case: Case) -> Any:
    bound = bound_for(case.results.study, case.model)
    least = bound.cost(case.p, case.epsilon, case.results.eta) if bound else 0.0
    return np.where(least > 0, least, np.nan)


_AT_LEAST = " It prices the tests, and one transfer and round for each item that must be tested."


def _of_the_bound(results: Results) -> str:
    return (
        "By information theory, no method with this assay and any number of rounds costs less than "
        f"the lower bound, if it misses no more and flags at most {given_percent(results.eta)} "
        "of negatives." + (_AT_LEAST if is_priced(results) else "")
    )


_DOTTED: Style = {"color": "black", "linestyle": (0, (1, 1.2)), "linewidth": 1.2}
BOUND = Baseline(_bound, _DOTTED, "Lower bound", _of_the_bound)


def remark_on_epsilon(page: Page, cases: Sequence[Case], epsilons: Sequence[float]) -> None:
    """For panels that show several values of ε, and one bound that holds for them all."""
    if epsilons[1:] and any(bound_for(case.results.study, case.model) for case in cases):
        page.remark(f"The bound is drawn for the loosest limit, {words.of_epsilon(epsilons[-1])}.")
