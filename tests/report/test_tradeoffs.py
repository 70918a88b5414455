"""Figures and the summary go by the study's prices, show all its values, and keep to the bound."""

import io
import math
import re
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text

from gridpool.report.figures.index import possible_figures
from gridpool.report.figures.page import Page
from gridpool.report.summary import summary, summary_blocks

EPSILONS = [0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25]
SMALL = """
replicates: 40
grid: {n: [7, 13, 19], L: [3, 5, 7], p: 5%, K: 30}
schemes: [grid, {kind: dorfman, n: [3, 5, 8]}]
"""
TWELVE = SMALL + f"limits: {{epsilon: {EPSILONS}}}\ndecoders: [paper, retest]\n"


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def points_of(ax, marker):
    lines = [one for one in ax.lines if one.get_marker() == marker]
    return sorted(xy for one in lines for xy in one.get_xydata().tolist())


def line_named(figure, label, ax):
    key = figure.legends[0].legend_handles[legend_of(figure).index(label)]
    look = key.get_color(), key.get_linestyle(), key.get_linewidth()
    (line,) = (x for x in ax.lines if (x.get_color(), x.get_linestyle(), x.get_linewidth()) == look)
    return line


def rows_of(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def least_tests(p, K, epsilon, eta):
    def h(x):
        return -x * math.log2(x) - (1 - x) * math.log2(1 - x) if x else 0

    bits = h(p * (1 - epsilon) + (1 - p) * eta) - p * h(epsilon) - (1 - p) * h(eta)
    return bits / min(math.log2(K + 1), h(p) / p)


def test_the_league_and_the_rest_show_all_twelve_values_of_epsilon(results_of):
    stored = results_of(TWELVE)
    figure, best = stored.figure("league"), stored.optimal.query("rule == 'certified' and feasible")
    (ax,) = figure.axes
    assert [bar[0, 0] for bar in ax.collections[0].get_segments()] == EPSILONS
    for marker, method in zip("os^", stored.results.methods, strict=True):
        expected = method.rows_of(best)[["fn_rate", "cost"]].drop_duplicates()
        assert points_of(ax, marker) == sorted(expected.to_numpy().tolist()) != []

    misses, bound = line_named(figure, "Lower bound", ax).get_data()
    assert bound == pytest.approx([least_tests(0.05, 30, one, 0.01) for one in misses])
    assert (best["cost"] > np.interp(best["fn_rate"], misses, bound)).all()

    assert len(stored.figure("selection").axes[0].get_yticks()) == 3 * 12
    assert len(stored.figure("optimal_n").axes[0].get_xticks()) == 12
    assert sum("ε = " in name for name in legend_of(stored.figure("efficiency"))) == 12
    figure = stored.figure("decoders")
    retest = best.query("decoder == 'retest'")[["epsilon", "cost"]].to_numpy().tolist()
    assert points_of(figure.axes[0], "D") == retest and not figure.get_suptitle()


@given(st.lists(st.integers(1, 15), min_size=4, max_size=4), st.integers(1, 50))
def test_a_figure_has_every_case_that_fits_and_itself_says_what_it_lacks(counts, room):
    methods, models, ps, epsilons = ([*range(count)] for count in counts)
    limits, grid = SimpleNamespace(epsilon=epsilons), SimpleNamespace(p=ps)
    study = SimpleNamespace(models=models, grid=grid, limits=limits)
    results = SimpleNamespace(study=study, methods=methods, models=models, varying=["K"])
    results.typical_model = results.usual_epsilon = 0
    page = Page()
    cases = page.cases(results, ["method", "model", "p", "epsilon"], room)
    shown = [sorted(set(values)) for values in zip(*(case[2:] for case in cases), strict=True)]
    assert [case[2:] for case in cases] == [*product(*shown)]
    assert min(room / 2, math.prod(counts)) <= len(cases) <= room
    assert len(shown[0]) == min(counts[0], room)
    lacking = [(len(some), of) for some, of in zip(shown, counts, strict=True) if len(some) < of]
    said = re.findall(r"(\d+) of the (\d+)", " ".join(page._left_out.values()))
    assert [tuple(map(int, pair)) for pair in said] == lacking
    assert bool(lacking) == (math.prod(counts) > room)


def test_what_a_figure_leaves_out_is_written_in_the_image(results_of):
    stored = results_of(
        "replicates: 0\ngrid: {n: 7, L: 3, p: 2%, K: [2, 5, 30]}\nfigures: {K: 5}\n"
        "limits: {eta: [1%, 5%]}"
    )
    note = " ".join(stored.figure("efficiency").get_suptitle().split())
    assert all(part in note for part in ("K = 5", "1 of the 3 values of K", "2 values of η"))


def test_with_prices_the_summary_and_the_figures_go_by_cost(results_of):
    stored = results_of(
        SMALL + "limits: {epsilon: 10%}\ncosts: {test: 20, transfer: 1.5, round: 0.5}"
    )
    best = stored.optimal.query("rule == 'certified'").set_index("scheme")
    assert best["efficiency"].idxmin() == "grid" and best["cost"].idxmin() == "dorfman"
    heading, table, *_ = summary_blocks(stored.results)
    assert "testing singly costs 22.0" in heading and "saves nothing" not in summary(stored.results)
    titles = ["Cost", "Tests", "Transfers", "Mean rounds"]
    columns = ["cost", "efficiency", "transfers", "mean_rounds"]
    shown = [[float(row[title]) for title in titles] for row in rows_of(table)]
    assert shown == pytest.approx(best.loc[["dorfman", "grid"], columns].to_numpy(), rel=0.005)

    def dorfman(size):
        retests = 1 - 0.95**size
        return 20 * (1 / size + retests) + 2 * (1 + retests)

    cheapest = min(map(dorfman, range(2, 30)))
    assert f"a cost of {cheapest:#.3g} per item" in " ".join(summary(stored.results).split())
    figure = stored.figure("efficiency")
    assert figure.axes[0].get_ylabel() == "Cost per item"
    line = line_named(figure, "Dorfman", figure.axes[0])
    assert np.interp(0.05, *line.get_data()) == pytest.approx(cheapest, rel=1e-3)
    for name in ("schemes", "selection"):
        assert [x for x, _ in points_of(stored.figure(name).axes[0], "o")] == sorted(best["cost"])


def test_differences_are_drawn_for_each_design_with_their_paired_intervals(results_of):
    stored = results_of(
        "replicates: 40\ngrid: {n: [7, 11], L: [3, 4], p: 8%, K: 5}\ncertify: false\n"
        "decoders: [paper, retest]\nreference: paper"
    )
    figure = stored.figure("differences")
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    rows = stored.differences
    assert names == [f"n = {row.n}, L = {row.L}" for row in rows.itertuples()]
    for ax, stem in zip(figure.axes, ("fn", "fp", "success", "cost"), strict=True):
        factor, column = 1 if stem == "cost" else 100, f"{stem}_difference"
        assert ax.lines[0].get_xdata() == pytest.approx(factor * rows[column].to_numpy())
        bars = np.array(ax.collections[0].get_segments())[..., 0]
        assert bars == pytest.approx(factor * rows[[f"{column}_low", f"{column}_high"]].to_numpy())


def test_a_sweep_over_pools_gives_curves_of_differences_and_the_pools_for_success(results_of):
    stored = results_of(
        "replicates: 200\ngrid: {p: 0.05, K: 1}\npopulation: fixed\ncertify: false\n"
        "schemes: {kind: bernoulli, items: 40, pools: [10, 15, 25, 30], density: 0.33}\n"
        "decoders: [comp, scomp]\nreference: comp"
    )
    line = stored.figure("differences").axes[2].lines[0]
    expected = stored.differences[["pools", "success_difference"]].to_numpy() * [1, 100]
    assert line.get_xydata() == pytest.approx(expected)
    enough = stored.rates.query("success_rate >= 0.95").groupby("decoder")["pools"].min()
    assert [*enough.index] == ["scomp"]
    needed = {row["Method"]: row["Pools"] for row in rows_of(summary_blocks(stored.results)[3])}
    assert needed == {"comp": "over 30", "scomp": f"{enough['scomp']:g}"}


FORMULAS = "replicates: 0\ngrid: {p: [1e-6, 1e-2], K: inf}\nlimits: {epsilon: 2%}\n"


def test_the_asymptotes_have_a_line_of_section_5_and_the_exact_cost_for_each_fixed_L(results_of):
    stored = results_of(FORMULAS)
    figure = stored.figure("asymptotes")
    free, fixed = figure.axes
    assert legend_of(figure)[0] == "Algorithm 1"
    assert points_of(free, "o")[0] == pytest.approx([1e-6, 8.84], rel=2e-3)
    at_lowest_p = np.array([line.get_ydata()[0] for line in fixed.lines])
    assert at_lowest_p[0::2] == pytest.approx([98.7, 19.3, 10.1], rel=5e-3)
    assert at_lowest_p[1::2] == pytest.approx([200, 36.7, 19.9], rel=5e-3)
    assert not re.search("simulat|replicate|confidence", figure.caption + summary(stored.results))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("sizes", "key"),
    [("", "claims: true"), ("n: [101, 1009], L: [2, 3, 5], ", "costs: {round: 1}")],
)
def test_no_figure_of_formulas_alone_is_empty_or_speaks_of_simulation(results_of, sizes, key):
    stored = results_of(
        FORMULAS.replace("{p:", f"{{{sizes}p:") + f"schemes: [grid, dorfman]\n{key}\n"
        "decoders: [paper, retest]\nscenarios: {surge: {p_factor: 2, required: false}}\n"
        "reference: paper\nfigures: {sweeps: {x: p, y: fn_rate}}"
    )
    for name in possible_figures(stored.study, stored.results.outline):
        figure = stored.figure(name)
        figure.savefig(io.BytesIO(), dpi=20)
        text = " ".join([figure.caption, *(one.get_text() for one in figure.findobj(Text))])
        assert not re.search(r"(?i)simulat|replicate|confidence|\bnan\b", text), name
        assert any(np.isfinite(ax.dataLim.x1) for ax in figure.axes), name


def test_a_swept_parameter_keeps_its_unit(results_of):
    stored = results_of(
        "replicates: 3\ngrid: {n: [5, 7], L: 2, p: 0.4}\nloads: ct_mixture\ndecoders: [comp]\n"
        "assay: {kind: qpcr, noise_sd: [0.5, 1]}\ncertify: false"
    )
    figure = stored.figure("sweep", x="noise_sd", y="fn_rate")
    assert figure.axes[0].get_xlabel() == "Noise SD (cycles)" and "SD (cycles)" in figure.caption
    titles = [ax.get_title() for ax in stored.figure("league").axes]
    assert titles == ["noise SD = 0.5 cycles", "noise SD = 1 cycle"]
    assert "Lower bound" not in legend_of(stored.figure("league"))  # qPCR reads a mean
