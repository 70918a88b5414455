"""Predictive values and the success rate, against formulas and a batch-by-batch count."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from in_process import run

import gridpool
from gridpool.analysis.claims.paper import algorithm_1
from gridpool.analysis.measures.tables import with_all_measures
from gridpool.model import Binary, Single
from gridpool.report.parts import model_sentences
from gridpool.simulation.engine import Settings
from gridpool.study.schema import Study

RELEASED = Path(__file__).parents[1] / "released"


def predictive_values(p, fn, fp):
    q = 1 - p
    return p * (1 - fn) / (p * (1 - fn) + q * fp), q * (1 - fp) / (q * (1 - fp) + p * fn)


def test_single_tests_have_the_values_of_their_assay():
    (row,) = gridpool.simulate(
        p=0.1, K=1, replicates=40_000, schemes=Single(20), assay=Binary(0.9, 0.97)
    ).itertuples()
    assert (row.ppv, row.npv) == pytest.approx(predictive_values(0.1, 0.1, 0.03), abs=0.004)
    success = (1 - 0.1 * 0.1 - 0.9 * 0.03) ** 20
    assert row.success_se == pytest.approx((success * (1 - success) / 40_000) ** 0.5, rel=0.01)
    assert abs(row.success_rate - success) < 4 * row.success_se


def test_the_standard_error_of_dorfmans_cost_is_that_of_its_positive_pools():
    (row,) = gridpool.simulate(n=5, p=0.1, K=1, replicates=4000, schemes="dorfman").itertuples()
    positive, pools = 1 - 0.9**5, row.items / 5
    expected = (positive * (1 - positive) / pools / 4000) ** 0.5
    assert row.efficiency_se == pytest.approx(expected, rel=4 / (2 * 4000) ** 0.5)


@pytest.mark.parametrize("spoiled", [0.0, 0.5])
def test_no_formula_applies_once_a_new_study_key_is_set(monkeypatch, graph_from, spoiled):
    @dataclass(frozen=True)
    class WithNewKey(Settings):
        spoiled: float = 0.0

    monkeypatch.setattr(Study, "settings", WithNewKey(2020, spoiled=spoiled))
    rates = gridpool.simulate(5, 2, 0.1, 5, replicates=8, schemes=["grid", "dorfman"])
    exact = rates[["fn_exact", "fp_exact", "efficiency_exact"]]
    assert set(exact.isna().to_numpy().flat) == {bool(spoiled)}
    study = graph_from("grid: {n: [5, 7]}").study
    assert bool(algorithm_1(study)) != bool(spoiled)
    assert ("The study sets spoiled = 0.5." in model_sentences(study)) == bool(spoiled)


class Always:
    def __init__(self, call):
        self.call = bool(call)

    def decode(self, readings):
        return np.full((readings.design.n_items, readings.values.shape[1]), self.call)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_call_that_is_never_made_has_no_predictive_value(seed):
    decoders = {"kind": Always, "call": [0, 1]}
    never, always = gridpool.simulate(5, 2, 0.1, 1, seed=seed, decoders=decoders).itertuples()
    assert np.isnan(never.ppv) and never.npv == pytest.approx(0.9, abs=0.02)
    assert np.isnan(always.npv) and always.ppv == pytest.approx(0.1, abs=0.02)
    assert always.success_rate == 0
    assert abs(never.success_rate - 0.9**25) < 4 * never.success_se


def test_the_exact_rule_has_exact_predictive_values(here):
    here("replicates: 20\ngrid: {n: 7, L: 3, p: 0.05, K: 5}\nlimits: {epsilon: 0.5, eta: 0.5}")
    run()
    optimal = gridpool.load("results/study").optimal.set_index("rule")
    exact, estimate = optimal.loc["exact"], optimal.loc["estimate"]
    expected = predictive_values(0.05, exact["fn_exact"], exact["fp_exact"])
    assert (exact["ppv"], exact["npv"]) == pytest.approx(expected)
    assert np.isnan(exact["success_rate"]) and 0 < estimate["success_rate"] < 1


def test_risk_classes_count_by_their_whole_numbers_of_items(here):
    """Of 25 items, 22 and 2 fall in the classes, so the batch's prevalence is not p."""
    here(
        "replicates: 4000\ngrid: {p: 0.05, K: 1}\nlimits: {epsilon: 0.9, eta: 0.9}\nassay: binary\n"
        "population: risk\ndecoders: comp\nschemes: {kind: by_risk, n: 4, L: 2, items: 25}"
    )
    run()
    results = gridpool.load("results/study")
    (singly,) = results.rates.query("n == 1").itertuples()
    expected = predictive_values((22 * 0.02 + 2 * 0.32) / 24, singly.fn_rate, singly.fp_rate)
    assert (singly.ppv, singly.npv) == pytest.approx(expected)
    success = (1 - 0.02 * 0.05 - 0.98 * 0.02) ** 22 * (1 - 0.32 * 0.05 - 0.68 * 0.02) ** 2
    assert abs(singly.success_rate - success) < 4 * singly.success_se

    for table in (results.rates, results.optimal):
        again = with_all_measures(table.drop(columns=["ppv", "npv"]), results.rates)
        assert np.allclose(again[["ppv", "npv"]], table[["ppv", "npv"]], equal_nan=True)


@pytest.mark.parametrize("folder", ["results/stored", "528554e/results/format3"])
def test_stored_results_gain_predictive_values(folder):
    results = gridpool.load(RELEASED / folder)
    for table in (results.rates, results.optimal.query("feasible")):
        expected = predictive_values(table["p"], table["fn_rate"], table["fp_rate"])
        assert np.allclose([table["ppv"], table["npv"]], expected)
        assert table[["success_rate", "success_se"]].isna().all(axis=None)
