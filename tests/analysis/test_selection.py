import math

import numpy as np
import pandas as pd
import pytest
from conftest import SIZES, TINY

from gridpool.analysis.measures.confidence import upper_mean
from gridpool.analysis.measures.rates import rates_table
from gridpool.analysis.optima.selection import Selection
from gridpool.simulation.counts import CellCounts
from gridpool.study.by_risk import counts_of


def rates_of(graph):
    simulated = CellCounts.merged([step.task.run() for step in graph.of_rule("simulate_shard")])
    rows = graph.catalogue.rows()
    return rates_table(rows, counts_of(rows, simulated), graph.outline.columns)


def select(rates, graph):
    selection = Selection(rates, graph.catalogue.rows(), graph.outline.columns)
    return selection.table(graph.study.limits.each)


@pytest.mark.slow
def test_each_rule_picks_what_a_plain_search_picks(graph_from):
    graph = graph_from(
        "grid: {n: [5, 9, 11, 19], L: {from: 2, to: 14}, p: [0.05, 0.2], K: [5, inf]}\n"
        "limits: {eta: [0.01, 0.05]}\n"
        "decoders: [retest, {kind: paper, tolerance: [0, 0.1]}, posterior]"
    )
    rates = rates_of(graph)
    optimal = select(rates, graph)
    assert len(optimal) == (3 + 3 + 2) * 2 * 2 * 3 * 2
    assert 0 < optimal["feasible"].sum() < len(optimal)
    for row in optimal.itertuples():
        suffix = {"estimate": "rate", "confident": "upper", "exact": "exact"}[row.rule]
        cells = rates[(rates.decoder == row.decoder) & (rates.p == row.p) & (rates.K == row.K)]
        cells = cells[(cells[f"fn_{suffix}"] < row.epsilon) & (cells[f"fp_{suffix}"] < row.eta)]
        assert row.feasible == (len(cells) > 0)
        if row.feasible:
            cost = cells["efficiency_exact" if row.rule == "exact" else "efficiency"]
            assert row.efficiency == cost.min() == cost[row.rates_row]
            assert (row.n, row.L) == tuple(cells.loc[row.rates_row, ["n", "L"]])
        else:
            assert pd.isna(row.n) and pd.isna(row.efficiency)


def test_a_rate_at_its_limit_is_discarded(graph_from):
    graph = graph_from(TINY)
    optimal = select(rates_of(graph).assign(fn_rate=0.08, fp_rate=0.0), graph)
    assert optimal.query("rule == 'estimate'")["feasible"].tolist() == [False, False, True]


def test_the_papers_exact_optima(graph_from):
    graph = graph_from(f"replicates: 1\ngrid: {{{SIZES}}}")
    rates = rates_of(graph)
    optimal = select(rates, graph)
    exact = optimal[optimal["rule"] == "exact"]
    best = exact.query("p == 0.05 and K == 30")[["n", "L"]].to_numpy().tolist()
    assert best == [[19, 8], [17, 5], [19, 4]]
    assert not exact.query("p == 0.2 and epsilon <= 0.08")["feasible"].any()
    assert not optimal.query("rule == 'confident'")["feasible"].any()
    by_K = exact.query("p == 0.05 and epsilon == 0.02").set_index("K")["efficiency"]
    assert (by_K[5], by_K[500]) == pytest.approx((0.412, 0.462), abs=5e-4)


def test_an_optimum_on_the_edge_is_marked(graph_from):
    graph = graph_from(f"replicates: 1\ngrid: {{{SIZES}, p: [0.005, 0.05], K: 30}}")
    exact = select(rates_of(graph), graph).query("rule == 'exact'")
    assert exact["on_edge"].tolist() == ["n"] * 3 + [""] * 3


@pytest.mark.slow
def test_confident_seldom_breaks_a_limit_over_ten_seeds(graph_from):
    # The paper's study, without the large n that no optimum has and most of the time goes to.
    study = "grid: {n: {from: 3, to: 29, primes: true}, L: {from: 2, to: 10}}\nshard_by: []"
    studies = [graph_from(study, f"seed={seed}") for seed in range(10)]
    optimal = pd.concat([select(rates_of(graph), graph) for graph in studies]).query("feasible")
    broken = 1 - optimal.groupby("rule")["meets_limits"].mean()
    assert (optimal["rule"] == "confident").sum() > 200
    assert broken["exact"] == 0 and broken["confident"] <= 0.02 < broken["estimate"]


@pytest.mark.parametrize(("clumps", "size"), [(0.5, 1), (3, 1), (3, 2), (8, 2), (30, 5), (900, 3)])
def test_the_upper_limit_covers_rare_and_clumped_errors(clumps, size):
    replicates, trials = 200, 4000
    errors = size * np.random.default_rng(0).poisson(clumps / replicates, (trials, replicates))
    upper = upper_mean(errors.sum(axis=1).astype(float), errors.var(axis=1, ddof=1), replicates)
    assert (upper < size * clumps / replicates).mean() < 0.01 + 4 * math.sqrt(0.01 / trials)


def test_the_exact_rule_gives_its_rates_where_the_simulation_saw_no_error(results_of):
    stored = results_of("replicates: 2\ngrid: {n: 7, L: 4, p: 0.005, K: 30}")
    assert not stored.rates[["fn_rate", "fp_rate"]].any(axis=None)
    exact = stored.optimal.query("rule == 'exact'")
    assert (exact["fn_rate"] == exact["fn_exact"]).all() and exact["fn_rate"].min() > 0
