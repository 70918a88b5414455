"""The key `costs`, and the columns `transfers`, `mean_rounds` and `cost`."""

from pathlib import Path

import numpy as np
import pytest
from in_process import graph_of, run

import gridpool
from gridpool.errors import InputError
from gridpool.report.summary import summary
from gridpool.study.limits import Costs
from gridpool.theory.optima import best_dorfman, best_mezard

PRICES = {"test": 20, "transfer": 0.1}
BINARY = {"kind": "binary", "sensitivity": 0.97, "specificity": 0.99}


@pytest.mark.parametrize(
    ("scheme", "transfers", "cost"),
    [
        ({"kind": "dorfman", "n": 6}, 1.21855, 7.826),
        ({"kind": "three_stage", "n": 12, "subpool": 3}, 1.49295, 6.584),
    ],
)
def test_staged_schemes_have_their_known_costs(scheme, transfers, cost):
    (row,) = gridpool.simulate(p=0.04, schemes=scheme, assay=BINARY, costs=PRICES).itertuples()
    assert row.transfers_exact == row.mean_rounds_exact == pytest.approx(transfers, abs=5e-6)
    assert row.cost_exact == pytest.approx(cost, abs=5e-4)
    assert abs(row.transfers - transfers) < 4 * row.transfers_se
    assert abs(row.cost - cost) < 4 * row.cost_se
    assert row.cost_low < row.cost < row.cost_high


def test_a_retest_is_a_test_a_transfer_and_a_round():
    costs = PRICES | {"round": 0.5}
    rates = gridpool.simulate(7, 3, 0.1, 5, decoders=["paper", "retest"], costs=costs)
    for ending in ("", "_exact"):
        retests = rates[f"efficiency{ending}"] - 3 / 7
        assert retests[0] == pytest.approx(0) and retests[1] > 0.02
        assert np.allclose(rates[f"transfers{ending}"], 3 + retests)
        assert np.allclose(rates[f"mean_rounds{ending}"], 1 + retests)
        assert np.allclose(rates[f"cost{ending}"], 20 * 3 / 7 + 0.3 + 0.5 + 20.6 * retests)
    assert np.allclose(rates["cost_se"], 20.6 * rates["efficiency_se"])


def test_every_table_goes_by_the_prices_and_new_ones_repeat_no_shard(results_of):
    study = (
        "replicates: 20\ngrid: {n: 5, L: 2, p: 0.1, K: 5}\nlimits: {epsilon: 0.5, eta: 0.5}\n"
        "population: {kind: risk, classes: [[0.5, 1], [0.5, 2]]}\n"
        "schemes: [grid, dorfman, {kind: by_risk, items: 50}]\ndecoders: retest\ncertify: false\n"
        "scenarios: {surge: {p_factor: 2}}\n"
    )
    plain = results_of(study)
    assert plain.rates["cost"].equals(plain.rates["efficiency"])
    simulations = {step.path: step.path.stat().st_mtime_ns for step in graph_of().simulations}

    Path("study.yaml").write_text(study + "costs: {Test: 20, transfer: 0.1, ROUND: 0.5}")
    run()
    assert {
        step.path: step.path.stat().st_mtime_ns for step in graph_of().simulations
    } == simulations
    priced = gridpool.load("results/study")
    rivals = priced.baselines.query("method != 'counting_bound'")
    for table in (priced.rates, priced.optimal, priced.league, priced.scenarios, rivals):
        cost = 20 * table["efficiency"] + 0.1 * table["transfers"] + 0.5 * table["mean_rounds"]
        assert table["cost"].notna().any() and np.allclose(table["cost"], cost, equal_nan=True)
    dorfman = rivals.set_index("method").loc["dorfman"]
    assert dorfman["transfers"] == pytest.approx(2 - 0.9 ** dorfman["pool_size"])


def test_the_rivals_take_smaller_pools_when_waiting_is_dear():
    sizes = np.arange(2, 50)
    retests = 1 - 0.99**sizes
    cost = 1 / sizes + retests + 3 * (1 + retests)
    assert best_dorfman(0.01, Costs(round=3).of).pool_size == sizes[cost.argmin()] < 11
    assert best_mezard(0.01, Costs(transfer=1).of).pools_per_item == 1


def test_a_setting_replaces_only_the_prices_that_it_names(study_of):
    study = study_of("costs:\n  test: 20\n  transfer: 0,1", "costs={round: 2}")
    assert study.costs == (20, 0.1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("costs: {test: -1}", "costs: test: -1 is not a price"),
        ("costs: {round: inf}", "costs: round: inf is not a price"),
        ("costs: {test: 0}", "every design would cost 0"),
        ("costs: {tests: 3}", "unknown key 'tests'.*'test'"),
        ("costs: {test: 20, transfer: 0,1}", "the comma before 1"),
        ("costs: {test: [1, 2]}", "costs: test: must be one number"),
        ("costs: {test: $20}", "is not a number"),
        ("costs: 20", "test, transfer, round"),
        ("transfer: 2", "It goes under `costs:`"),
    ],
)
def test_bad_prices_are_refused(study_of, text, message):
    with pytest.raises(InputError, match=message):
        study_of(text)


def test_the_baselines_the_summary_and_a_plan_go_by_the_same_prices(results_of, cli):
    stored = results_of(
        "replicates: 0\ngrid: {p: 0.01, K: 5}\nschemes: {kind: dorfman, n: [4, 6, 11]}\n"
        "limits: {epsilon: 0.1}\ncosts: {round: 3}"
    )
    rivals = stored.baselines.set_index("method")
    least = min(1 / n + 3 + 4 * (1 - 0.99**n) for n in range(2, 50))
    assert rivals.loc["dorfman", ["pool_size", "cost"]].tolist() == pytest.approx([5, least])
    costs = [f"{cost:#.3g}" for cost in rivals.loc[["dorfman", "mezard"], "cost"]]
    assert "{} per item and Mézard's {}".format(*costs) in " ".join(summary(stored.results).split())
    printed = " ".join(cli("plan --from results/study").split())
    assert "1 for a test and 3 for a round" in printed and "fewer tests" not in printed


def test_baselines_go_by_their_formulas_where_the_assay_has_them(results_of):
    stored = results_of(
        "replicates: 2\ngrid: {p: 0.02}\nschemes: {kind: dorfman, n: 5}\ncertify: false\n"
        "assay: {kind: binary, sensitivity: 99%}"
    )
    missed = stored.baselines.set_index("method")["fn_rate"]
    assert missed[["single_noisy", "dorfman_noisy"]].tolist() == pytest.approx([0.01, 0.0199])
