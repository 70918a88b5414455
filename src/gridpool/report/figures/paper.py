"""The figures that illustrate the paper's algorithm and its theory."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.claims import paper
from gridpool.model import Grid, decode
from gridpool.model.arrays import Array
from gridpool.report.answers import cost_name, is_priced
from gridpool.report.figures import baselines, marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, MOST_SERIES, Case, Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import number
from gridpool.results.finished import Results, evenly_spaced
from gridpool.study.schema import Study
from gridpool.theory import (
    asymptotic_efficiency,
    efficiency_for_rates,
    fn_bound,
    fp_bound,
    poisson_limit,
    two_stage_efficiency,
)
from gridpool.theory.exact import many_rates
from gridpool.theory.optima import best_design_with

_GRID = Grid(5, 3)
#: Loads by (row, column), placed to show each outcome.
_POSITIVES = {(0, 0): 0.9, (1, 3): 0.6, (3, 4): 0.6, (0, 3): 0.2}
#: By (positive, called positive): the name, the fill and the sign.
_OUTCOMES = {
    (True, True): ("Positive, found", "#8fd0b9", "+"),
    (True, False): ("Positive, missed", "#f5c869", "−"),
    (False, True): ("Negative, called positive", "#ef9a93", "+"),
}
_TITLES = [
    "(a) Loads", "(b) Readings of rows", "(c) Readings of columns", "(d) Readings of diagonals",
    "(e) Smallest reading", "(f) Calls",
]  # fmt: skip


def draw_toy_example(_: object) -> StyledFigure:
    """A small grid with its pools, readings and calls, as in the paper's Figure 1."""
    n = _GRID.n
    loads = np.zeros((n, n))
    for place, load in _POSITIVES.items():
        loads[place] = load
    readings = _GRID.read(loads.ravel())
    seen = readings[_GRID.pools_of].reshape(n, n, -1)
    called = decode(_GRID, readings).reshape(n, n)

    page = Page()
    axes = page.panels([[title] for title in _TITLES], height=2.25)
    _board(axes[0], loads)
    for direction, ax in enumerate(axes[1:4]):
        _board(ax, seen[..., direction])
        for (i, j), pool in np.ndenumerate(_GRID.pools_of[:, direction].reshape(n, n)):
            corner: Any = {"fontsize": 5.5, "va": "top", "color": "0.3", "in_layout": False}
            ax.text(j - 0.44, i - 0.44, f"{pool + 1}", **corner)
    _board(axes[4], seen.min(axis=2))
    _lines(axes[5], n)
    for (i, j), call in np.ndenumerate(called):
        if outcome := _OUTCOMES.get((bool(loads[i, j]), bool(call))):
            name, fill, sign = outcome
            corners = j + np.array([-0.5, 0.5, 0.5, -0.5]), i + np.array([-0.5, -0.5, 0.5, 0.5])
            axes[5].fill(*corners, color=fill, linewidth=0, label=name)
            axes[5].text(j, i, sign, fontsize=10, ha="center", va="center_baseline")
        else:
            axes[5].text(j, i, "−", fontsize=10, color="0.55", ha="center", va="center_baseline")
    return page.finish(
        f"Algorithm 1 on {n * n} items in {_GRID.n_pools} pools, with n = {n} items in a pool and "
        f"each item in L = {_GRID.L} pools. (a) Four items are positive, and have a load above 0. "
        "(b to d) A pool reads the largest load in it. Each item shows the reading of its pool, "
        "with the pool's number in the corner. (e) The smallest of each item's readings. (f) An "
        "item is called positive if that reading is above 0, and at least two of its pools share "
        "it. The weakest positive is hidden by stronger ones in two of its pools, and is missed. "
        "A negative is called positive where two of its pools happen to read the same."
    )


def _board(ax: Axes, values: Array) -> None:
    edges = np.arange(len(values) + 1) - 0.5
    ax.pcolormesh(
        edges, edges, np.where(values > 0, values, np.nan), cmap="Blues", vmin=-0.2, vmax=2
    )
    for (i, j), value in np.ndenumerate(values):
        ink = "black" if value else "0.55"
        ax.text(j, i + 0.1, f"{value:g}", color=ink, ha="center", va="center", in_layout=False)
    _lines(ax, len(values))


def _lines(ax: Axes, n: int) -> None:
    edges = np.arange(n + 1) - 0.5
    ax.hlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    ax.vlines(edges, edges[0], edges[-1], "0.6", linewidth=0.5, clip_on=False)
    ax.set(aspect="equal", xlim=edges[[0, -1]], ylim=edges[[-1, 0]])
    ax.set_axis_off()


_LEVELS = (2, 5, 10, 30, 200, math.inf)
_DIRECTIONS = range(2, 15)


def draw_poisson_limit(_: object) -> StyledFigure:
    """Both error rates against L as np → ln 2, which stands for the paper's Figure 2."""
    page = Page()
    misses, false_calls = page.panels([[], []], height=2.6)
    for index, K in enumerate(_LEVELS):
        rates = [poisson_limit(math.log(2), L, K) for L in _DIRECTIONS]
        style = marks.of_step(index, len(_LEVELS)) | {"markersize": 3, "linewidth": 0.8}
        misses.plot(_DIRECTIONS, [one.fn for one in rates], **style, label=f"K = {number(K)}")
        false_calls.plot(_DIRECTIONS, [one.fp for one in rates], **style)
    for ax, name in ((misses, "False negative rate (%)"), (false_calls, "False positive rate (%)")):
        ax.set(ylabel=name, xticks=_DIRECTIONS[::2])
        marks.rate_scale(ax, "y", 0.7, 1e-6)
    page.remark(words.RATES)
    caption = (
        "The error rates of Algorithm 1 in the limit of large pools, with the pool size n times "
        "the prevalence p held at ln 2, as the paper's Section 6 recommends. More load levels K "
        "mean fewer false positives, and none at K = ∞. They also mean more misses, because ties "
        "by chance rescue some hidden positives."
    )
    return page.finish(caption, "Pools per item L")


#: Beyond so many values of L, the rates are too small to be seen, and the lines of Section 5 meet.
_LOWEST_L = 6
_MOST_SETTINGS = 4


def draw_bounds(results: Results) -> StyledFigure:
    """The exact and simulated rates, beside the upper bounds of the paper's Section 3."""
    page, study = Page(), results.study
    rates = results.rates[results.rates["scheme"].isin(paper.grids(study))]
    rates = rates[rates["decoder"].isin(paper.algorithm_1(study))].dropna(subset="fn_exact")
    page.shows(rates.groupby(["scheme", "decoder"]).ngroups, len(results.methods), "methods")
    room = _MOST_SETTINGS if len(results.models) * len(study.grid.p) <= _MOST_SETTINGS else 1
    cases = page.cases(results, ["model", "p"], room)
    every_L = sorted(set(rates["L"].astype(int)))
    directions = evenly_spaced(every_L[: _LOWEST_L + 1], 4)
    page.shows(len(directions), len(every_L), "values of L")
    titles = [case.title for case in cases for _ in "ab"]
    axes = page.panels(titles, 2, 2.1 if cases[1:] else 2.8)
    for at, case in enumerate(cases):
        cells = case.rows_of(rates).drop_duplicates(["n", "L"]).sort_values("n")
        for ax, error in zip(axes[2 * at :], ("fn", "fp"), strict=False):
            _upper_bounds(page, ax, case, cells, error, directions)
    if study.replicates:
        page.key("Simulated", marker="o", markersize=3)
        page.remark(words.INTERVALS)
    page.key("Exact", linestyle="-")
    page.key("Paper's upper bound", linestyle="--")
    page.remark(words.RATES)
    page.remark(words.symbols(results))
    caption = (
        "The error rates of Algorithm 1 with each item in L pools, beside the upper bounds of the "
        "paper's Section 3. The axes of rates are logarithmic, with 0 added. The form of the bound "
        "on false positives is reconstructed from the paper's proof."
    )
    return page.finish(caption, "Pool size n")


def _upper_bounds(
    page: Page, ax: Axes, case: Case, rates: pd.DataFrame, error: str, directions: list[int]
) -> None:
    p, K = case.p, case.model.columns["K"]
    smallest, largest = (rates["n"].min(), rates["n"].max()) if len(rates) else (2, 2 / p)
    if largest < 2 * smallest:  # as in a search, which has only its winners
        smallest, largest = max(2, smallest // 8), 1.5 * largest
    sizes = np.unique(np.geomspace(smallest, largest, 60).round())
    for index, L in enumerate(directions):
        style = marks.of_step(index, len(directions)) | {"markersize": 3, "linewidth": 0.9}
        colour = style["color"]
        page.key(f"L = {L}", **style)
        bound = fn_bound(sizes, L, p) if error == "fn" else fp_bound(sizes, L, p, K)
        ax.plot(sizes, bound, "--", color=colour, linewidth=0.7)
        ax.plot(sizes, getattr(many_rates(sizes, L, p, K), error), color=colour, linewidth=0.9)
        cells = rates[(rates["L"] == L) & (rates["replicates"] > 0)]
        seen = cells[cells[f"{error}_rate"] > 0]
        if len(seen) < len(cells):
            page.remark("A design has no point if the simulation saw no such error.")
        ax.vlines(seen["n"], *case.results.interval(seen, f"{error}_rate"), colour, linewidth=0.6)
        ax.plot(seen["n"], seen[f"{error}_rate"], **style | {"linestyle": "none"})
    marks.number_scale(ax, "x", sizes)
    ax.set_ylabel(f"False {'negative' if error == 'fn' else 'positive'} rate (%)")
    marks.rate_scale(ax, "y", min(ax.dataLim.y1, 1), 1e-4 if error == "fn" else 1e-5)


_SECTION_5: Style = {"linestyle": (0, (4, 2)), "linewidth": 0.8, "mfc": "white", "markersize": 3.5}
_ONE_ROUND: Style = {"color": "black", "linestyle": "-", "linewidth": 0.7}
_TWO_ROUNDS: Style = _ONE_ROUND | {"linestyle": "-."}
#: For a study that lists none.
_USUAL_L = (2, 3, 5)
_POINTS_ON_A_LINE = 13
#: What the literature calls the decoders that a study gives no label.
_IN_PRINT = {"paper": "Algorithm 1", "retest": "Algorithm 1 with retests", "comp": "COMP"}
_BEYOND_THE_SCALE = (baselines.DORFMAN, baselines.BOUND)


def draw_asymptotes(results: Results) -> StyledFigure:
    """The cost for each positive, with L free as in the paper's Section 6, and fixed as in 5."""
    page = Page()
    page.remark_on_best_designs(results)
    cases = page.cases(results, ["model", "epsilon"], MOST_PANELS // 2)
    titles = [[*case.title, side] for case in cases for side in ("best L", "fixed L")]
    axes = page.panels(titles, 4 if cases[3:] else 2, 2.5 if cases[1:] else 3.0, sharex=True)
    free, fixed = axes[::2], axes[1::2]
    ps = marks.fine_axis(axes[0], results.study.grid.p)
    for case, ax in zip(cases, free, strict=True):
        _with_best_L(page, ax, case, ps)
        baselines.MEZARD.draw(page, ax, case, "p", ps, ps)
    marks.cost_scale(free, is_log=is_priced(results) and ps[-1] > 10 * ps[0])
    # Dorfman's cost for each positive grows as 2/√p, and would dwarf the rest.
    for (case, ax), line in product(zip(cases, free, strict=True), _BEYOND_THE_SCALE):
        line.draw(page, ax, case, "p", ps, ps)
    for case, ax in zip(cases, fixed, strict=True):
        _with_fixed_L(page, ax, case, ps)
    marks.cost_scale(fixed, is_log=True)
    shown = pd.concat([case.rows_of(results.chosen) for case in cases])
    page.remark(words.shortfalls(results, [(m.name, m.rows_of(shown)) for m in results.methods]))
    caption = (
        f"The {cost_name(results)} divided by the prevalence, beside the paper's formulas for "
        "small p. With the best L, the points are the study's best designs. With L fixed, they "
        "are Algorithm 1 on the largest grid whose exact rates meet ε and η. Section 5 chooses n "
        "by upper bounds on the error rates, and so takes more tests."
    )
    for ax in axes:
        ax.set_ylabel("Cost per positive" if is_priced(results) else "Tests per positive E/p")
    return page.finish(caption, words.P_AXIS)


def _with_best_L(page: Page, ax: Axes, case: Case, ps: Array) -> None:
    results = case.results
    study, optima = results.study, case.rows_of(results.chosen).sort_values("p")
    for method in page.some(results.methods, MOST_SERIES, "methods"):
        rows = method.rows_of(optima)
        style = marks.of_pair(results, method) | {"linestyle": "none", "markersize": 3.4}
        ax.plot(rows["p"], rows["cost"] / rows["p"], **style, zorder=3)
        page.key(_IN_PRINT.get(method.name, method.name), **style)
    if paper.algorithm_1(study):
        tests = ps * asymptotic_efficiency(1.0, case.epsilon)
        ax.plot(ps, study.costs.of(tests, -math.log2(case.epsilon), 1) / ps, **_ONE_ROUND)
        page.key("Section 6, one round", **_ONE_ROUND)
        page.remark("For small ε and K = ∞, Section 6 gives −ln ε / (ln 2)² tests per positive.")
    if paper.two_stage(study):
        tests = np.array([two_stage_efficiency(p) for p in ps])
        ax.plot(ps, study.costs.of(tests, -np.log2(ps), 1) / ps, **_TWO_ROUNDS)
        page.key("Section 6, two rounds", **_TWO_ROUNDS)
        page.remark("With a second round of single tests, Section 6 gives −ln p / (ln 2)².")


def _with_fixed_L(page: Page, ax: Axes, case: Case, fine: Array) -> None:
    study = case.results.study
    limits = case.model.columns["K"], case.epsilon, case.results.eta
    ps = np.array(evenly_spaced(study.grid.p, _POINTS_ON_A_LINE))
    listed = _listed_L(study)
    directions = listed[:_LOWEST_L] or _USUAL_L
    page.shows(len(directions), len(listed), "fixed values of L")
    for index, L in enumerate(directions):
        style = marks.of_step(index, len(directions)) | {"markersize": 3, "linewidth": 0.9}
        style["marker"] = marks.of_method(len(case.results.methods) + index)["marker"]
        grids = [best_design_with(L, p, *limits) for p in ps]
        exact = np.array([grid.efficiency if grid else math.nan for grid in grids])
        ax.plot(ps, study.costs.of(exact, L, 1) / ps, **style)
        by_section_5 = study.costs.of(efficiency_for_rates(L, fine, *limits), L, 1)
        ax.plot(fine, by_section_5 / fine, **style | _SECTION_5, markevery=(3, 9))
        page.key(f"L = {L}", **style)
    page.key("Section 5, for each L", **_SECTION_5, marker="o")


def _listed_L(study: Study) -> list[int]:
    """The values that the study gives for the paper's grid. There are none if L is `auto`."""
    grids = [spec for spec in study.schemes if spec.built_in is Grid and "L" not in spec.auto]
    axes = [spec.axes.get("L", study.grid.L) for spec in grids]
    return sorted({int(L) for axis in axes if isinstance(axis, tuple) for L in axis if L and L > 1})
