import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import QUICK, SIZES
from in_process import run

from gridpool import load, simulate
from gridpool.report.figures.style import drawn
from gridpool.results.compare import Comparison
from gridpool.results.finished import Results


@pytest.fixture
def results_of(graph_from):
    def make(text, **changes):
        graph = graph_from(text)
        results, resolved = Results(graph.study, graph.outline, graph.root), graph.study.resolved()
        keys = {key: resolved[key] for key in ("loads", "assay", "decoders")}
        rates = simulate(**resolved["grid"], **keys | changes)
        results.rates = rates.rename(columns=results.columns.column)
        return results

    return make


@pytest.mark.slow
def test_a_new_seed_flags_next_to_nothing_in_the_papers_study(results_of):
    runs = [results_of(f"grid: {{{SIZES}}}", seed=seed) for seed in range(5)]
    pairs = [Comparison(a, b).cells for i, a in enumerate(runs) for b in runs[:i]]
    assert [len(cells) for cells in pairs] == [3504] * 10
    assert sum(cells["changed"].sum() <= 1 for cells in pairs) >= 9


@pytest.mark.parametrize(("cells", "flagged"), [(1, 1), (40, 0)])
def test_a_difference_counts_for_less_the_more_cells_are_compared(results_of, cells, flagged):
    """Three standard errors are significant at 1% in one cell, but not among forty."""
    old, new = (results_of("grid: {n: 11, L: 2, p: 0.3, K: 5}") for _ in range(2))
    old.rates = pd.concat([old.rates.assign(L=L, fn_se=0.02) for L in range(cells)])
    errors = np.array([3] + [0.1] * (cells - 1))
    new.rates = old.rates.assign(fn_rate=old.rates["fn_rate"] + errors * 0.02 * 2**0.5)
    compared = Comparison(old, new).cells
    assert compared["fn_rate_z"].to_numpy() == pytest.approx(errors)
    assert compared["changed"].sum() == flagged


def test_more_replicates_flag_nothing_where_few_saw_no_error(results_of):
    study = "grid: {n: [3, 5, 7], L: [2, 3, 4], p: 0.02, K: [2, 30]}"
    few, many = (results_of(study, replicates=count) for count in (20, 20_000))
    assert (few.rates["fp_mean"] == 0).any() and not Comparison(few, many).cells["changed"].any()


def test_a_changed_parameter_of_the_assay_is_found(results_of):
    study = "grid: {n: [7, 11], L: 3, p: 0.05}\nloads: ct_mixture\n"
    study += "decoders: {kind: paper, tolerance: [1, 2]}\nassay: {kind: qpcr, noise_sd: %s}"
    cells = Comparison(results_of(study % 0.2), results_of(study % 2)).cells
    assert len(cells) == 4 and cells["changed"].all() and (cells["fn_rate_z"] > 0).all()


def test_compare_names_an_edit_its_cells_and_its_optima(here, cli):
    model = "class A:\n def read(s, x, rng): return x.max(0) * (x.max(0) > %s)"
    here(QUICK.replace("0.4", "0.35") + "assay: mine.py:A\nlimits: {epsilon: 0.5, eta: 0.9}")
    here(model % 0, "mine.py")
    run()
    assert "history/" in cli("compare results/study", fails=True)
    here(model % 0.99, "mine.py")
    run()
    printed = cli("compare results/study -o moved.csv")
    assert "code mine.py changed" in printed and "→ none" in printed
    moved = pd.read_csv("moved.csv")
    assert moved["changed"].tolist() == [True] * 8 and "Wrote moved.csv and moved.png" in printed
    assert "0 of 8 common cells" in cli("compare results/study results/study")
    assert "'results/study'" in cli("compare results/stdy", fails=True)


def test_optima_are_put_down_to_chance_only_if_the_runs_had_the_same_designs(here, cli):
    study = "replicates: 5\ngrid: {p: 0.05, K: 30}\nschemes: {kind: dorfman, n: %s}\nseed: %d"
    study += "\ncertify: false"

    def best_size(seed):
        rates = simulate(p=0.05, K=30, n=[4, 5, 6], schemes="dorfman", replicates=5, seed=seed)
        return rates["n"][rates["cost"].idxmin()]

    first, printed = best_size(1), []
    other = next(seed for seed in range(2, 99) if best_size(seed) != first)
    for sizes, seed in [("[4, 5, 6]", 1), ("[4, 5, 6]", other), ("[2]", other)]:
        here(study % (sizes, seed))
        run()
        printed.append(cli("compare results/study", fails=not printed))
    assert all("Optima that changed: 3 of 3 by the estimate" in one for one in printed[1:])
    assert ["by chance alone." in one for one in printed[1:]] == [True, False]


def test_with_one_seed_a_change_of_code_is_not_put_down_to_chance(here, cli):
    """The edit moves no cell by more than its error, but it takes the only design past ε."""
    model = "class A:\n def read(s, x, rng): return x.max(0) * (x.max(0) > %s)"
    here("replicates: 30\ngrid: {n: 7, L: 4, p: 0.05, K: 100}\nassay: mine.py:A\ncertify: false")
    here(model % 0, "mine.py")
    run()
    limits = f"limits={{epsilon: {load('results/study').rates['fn_rate'][0] + 0.001}}}"
    run("study.yaml", limits)
    here(model % 0.03, "mine.py")
    run("study.yaml", limits)
    printed = cli("compare results/study")
    assert load("results/study").optimal.query("rule == 'estimate'")["status"].item() == "undecided"
    assert "0 of 1 common cells" in printed and "1 of 1 by the estimate" in printed
    assert "→ undecided" in printed and "none" not in printed and "by chance" not in printed


def test_an_optimum_that_goes_from_undecided_to_none_has_changed(here, cli):
    here("grid: {n: 7, L: 3, p: 0.05, K: 30}\nlimits: {epsilon: 0.03}\ncertify: false")
    few = {"n": 7, "L": 3, "p": 0.05, "K": 30, "replicates": 6}
    seed = next(one for one in range(99) if 0.03 < simulate(**few, seed=one)["fn_rate"][0] < 0.1)
    for replicates in (6, 5000):
        run("study.yaml", f"replicates={replicates}", f"seed={seed}")
    assert "undecided → none" in cli("compare results/study")


def test_only_the_parameter_that_differs_is_named_and_a_typed_default_is_none(here, cli):
    here(
        "replicates: 5\ngrid: {n: 5, L: 2, p: 0.4}\nloads: ct_mixture\nassay: qpcr\ncertify: false"
    )
    run()
    typed = ["assay={kind: qpcr, cutoff: 35.6, dropout: 0.1}", "decoders=posterior"]
    run("study.yaml", *typed)
    lines = [line for line in cli("compare results/study").splitlines() if "  setting" in line]
    assert lines == ["  setting assay: dropout: 0.01 → 0.1"]


def test_compare_and_plot_keep_the_files_that_they_would_write_over(here, cli):
    here(QUICK)
    run()
    mine = ["fig3.csv", "fig3.png", "out/efficiency.png"]
    for name in mine:
        here(name, name)
    for _ in range(2):
        cli("compare results/study results/study -o fig3.csv")
        cli("plot results/study efficiency -o out")
    assert sorted(path.read_text() for path in Path().rglob("*.old-*")) == mine
    assert Path("fig3.png").read_bytes().startswith(b"\x89PNG")


def test_the_largest_changes_in_misses_come_first_and_each_point_names_its_method(here, cli):
    study = "replicates: 300\ngrid: {n: [5, 11], L: 3, p: 0.05, K: 30}\ncertify: false\n"
    study += "decoders: [paper, comp]\nassay: {kind: diluted, per_doubling: %s}"
    for hidden in (0, 0.1):
        here(study % hidden)
        run()
    printed = cli("compare results/study -o moved.csv")
    moves = re.findall(r"fn_rate ([\d.]+) → ([\d.]+)", printed)
    changes = [abs(float(new) - float(old)) for old, new in moves]
    assert len(changes) == 4 and changes == sorted(changes, reverse=True)

    new = load("results/study").results
    figure = drawn("checks.draw_comparison", Comparison(new, new))
    legend = figure.legends[0]
    markers = {
        t.get_text(): key.get_marker()
        for t, key in zip(legend.texts, legend.legend_handles, strict=True)
    }
    for decoder, rows in new.rates.groupby("decoder"):
        (line,) = (x for x in figure.axes[0].lines if x.get_marker() == markers[f"grid, {decoder}"])
        assert sorted(line.get_ydata()) == sorted(rows["fn_rate"])


def test_a_simulation_that_saw_no_error_agrees_with_formulas_that_expect_few(here, cli):
    study = "grid: {n: 5, L: [2, 3], p: 0.01, K: 5}\ndecoders: [paper, retest]\ncertify: false\n"
    for name, replicates in (("simulated", 20), ("exact", 0)):
        here(study + f"name: {name}\nreplicates: {replicates}")
        run()
    simulated, exact = (load(f"results/{name}").results for name in ("simulated", "exact"))
    assert (simulated.rates[["fp_se", "efficiency_se"]].iloc[-1] == 0).all()
    assert not Comparison(simulated, exact).cells["changed"].any()
    exact.rates["fp_rate"] += 0.1
    assert Comparison(exact, simulated).cells["changed"].all()


def test_optima_under_other_prices_are_compared_at_the_new_ones(here, cli):
    study = "replicates: 0\ngrid: {p: 0.03, K: 5}\n"
    study += "schemes: [single, {kind: dorfman, n: [3, 6]}]\n"
    for prices in ("{test: 1}", "{test: 1, round: 9}"):
        here(study + f"limits: {{epsilon: 0.1}}\ncosts: {prices}")
        run()
    old, new = (1 / n + 9 + 10 * (1 - 0.97**n) for n in (6, 3))
    printed = cli("compare results/study")
    assert f"{old:#.3g} (n = 6, L = 1) → {new:#.3g} (n = 3, L = 1)" in printed
    assert new > 10 and "eta = 0.01: dorfman → single" in printed
