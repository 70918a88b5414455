"""Studies with `replicates: 0`, which simulate nothing."""

import numpy as np
import pytest
from in_process import graph_of

import gridpool
from gridpool.errors import InputError


@pytest.fixture(autouse=True)
def nothing_is_simulated(monkeypatch):
    def refuse(*_):
        pytest.fail("Something was simulated, or a design's pools were listed.")

    monkeypatch.setattr("gridpool.simulation.engine._draw", refuse)
    monkeypatch.setattr("gridpool.model.designs.design.Design.pools_of", property(refuse))


def test_lists_reach_the_lowest_prevalence(results_of):
    results = results_of(
        "replicates: 0\nclaims: true\ndecoders: [paper, retest]\nlimits: {epsilon: 0.02}\n"
        "grid: {n: {from: 100000, to: 10000000, points: 41, log: true, primes: true}, L: [3, 8],\n"
        "  p: 1e-6, K: inf}\nschemes: [grid, {kind: dorfman, n: 1000}]\n"
        "scenarios: {surge: {p_factor: 2, required: false}}"
    )
    assert {step.rule for step in graph_of().simulations} <= {"certify_optima", "simulate_scenario"}
    rates = results.rates.query("decoder == 'paper'")
    assert np.allclose(rates["fn_rate"], gridpool.exact_rates(rates.n, rates.L, 1e-6, np.inf).fn)
    assert (rates["items"] == rates["n"] ** 2).all() and (rates["replicates"] == 0).all()
    assert results.rates.groupby("decoder")["rounds"].max().tolist() == [2, 1, 2]
    optimal = results.optimal.query("decoder == 'paper'")
    assert optimal["rule"].tolist() == ["exact", "certified"]
    assert optimal["cost"].between(8.84e-6, 1.13 * 8.84e-6).all()
    assert results.baselines["efficiency_se"].isna().all()
    assert results.scenarios["fn_rate"].notna().all()


def test_a_search_finds_the_best_of_all_grids():
    best = gridpool.optimize(p=[1e-6, 1e-5], K=np.inf, replicates=0, limits={"epsilon": 0.02})
    assert best.loc[1, ["n", "L"]].tolist() == [90517, 8]
    assert (best["cost"] / best["p"]).round(2).tolist() == [8.84, 8.84]


def test_a_rectangle_may_be_too_large_to_list():
    (row,) = gridpool.simulate(10**6, 5, 1e-6, 30, 0, schemes="rectangle").itertuples()
    assert row.fn_rate == pytest.approx(gridpool.theory.poisson_limit(1, 5, 30).fn, rel=1e-5)
    with pytest.raises(InputError, match="past the limit"):
        gridpool.simulate(p=1e-6, K=30, schemes={"kind": "rectangle", "n": 2900, "L": 9})


def test_staged_schemes_and_their_baselines_go_by_formula_under_binary_tests(results_of):
    results = results_of(
        "replicates: 0\ngrid: {n: 6, p: 4%}\nschemes: dorfman\nlimits: {max_rounds: 2}\n"
        "assay: {kind: binary, sensitivity: 97%, specificity: 99%}"
    )
    for table in (results.rates, results.baselines.query("method == 'dorfman_noisy'")):
        found = table[["efficiency", "transfers", "fn_rate", "fp_rate"]].iloc[0].tolist()
        assert found == pytest.approx([0.38522, 1.21855, 0.05910, 0.001872], abs=5e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("decoders: [paper, scomp]", "needs a formula for every candidate, and grid with scomp"),
        ("assay: gaussian", "has none for the assay gaussian"),
        ("population: fixed\nschemes: dorfman", "dorfman .* the population fixed"),
        (
            "schemes: {kind: sterrett, n: 5}\n"
            "assay: {kind: binary, sensitivity: 1, specificity: 1}\n"
            "scenarios: {faint: {assay: {sensitivity: 0.9}}}",
            "in the scenario faint",
        ),
        ("figures: {rule: estimate}", "figures.rule: estimate needs replicates"),
    ],
)
def test_a_candidate_with_no_formula_is_refused(graph_from, text, message):
    with pytest.raises(InputError, match=message):
        graph_from(f"replicates: 0\ngrid: {{n: 5, L: 2, p: 0.1, K: 5}}\n{text}")
