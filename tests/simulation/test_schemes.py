"""Schemes of several rounds, populations and the assays of Section 8."""

import math

import numpy as np
import pytest
from conftest import ROOT
from in_process import run, tables

import gridpool
from gridpool import simulate
from gridpool.errors import InputError
from gridpool.model import (
    Copies,
    Deconvolution,
    Design,
    Ideal,
    Independent,
    Posterior,
    Prior,
    Rectangle,
    Scheme,
    Uniform,
)
from gridpool.simulation import engine

RISK = {"kind": "risk", "classes": [[0.9, 1], [0.1, 16]]}


def agrees(row, column, expected, errors=4):
    return abs(row[column] - expected) <= errors * row[column.removesuffix("_rate") + "_se"] + 1e-9


@pytest.mark.parametrize(
    ("n", "subpool", "p", "se", "sp", "tests", "overall_se", "overall_sp"),
    [
        (10, None, 0.01, 0.99, 0.99, 0.20370557, 0.980100, 0.99905247),
        (5, None, 0.05, 0.95, 0.98, 0.43038373, 0.902500, 0.99614982),
        (25, 5, 0.01, 0.99, 0.99, 0.13537382, 0.970299, 0.99959570),
        (9, 3, 0.05, 0.95, 0.98, 0.36568701, 0.857375, 0.99814397),
        (9, 3, 0.02, 1, 1, 0.22533652, 1, 1),
    ],
)
def test_the_values_of_bingroup2(n, subpool, p, se, sp, tests, overall_se, overall_sp):
    scheme = {"kind": "three_stage", "subpool": subpool} if subpool else "dorfman"
    assay = {"kind": "binary", "sensitivity": se, "specificity": sp}
    row = simulate(n, p=p, K=1, replicates=2000, schemes=scheme, assay=assay).iloc[0]
    assert agrees(row, "efficiency", tests) and row["rounds"] == (3 if subpool else 2)
    assert agrees(row, "fn_rate", 1 - overall_se) and agrees(row, "fp_rate", 1 - overall_sp)
    assert row["decoder"] == row["scheme"]


def test_short_pools_and_subpools_cost_what_their_formulas_say():
    schemes = [{"kind": "dorfman", "items": 23}, {"kind": "three_stage", "subpool": 3, "items": 23}]
    table = simulate([7, 9], p=0.1, K=5, replicates=20_000, schemes=[*schemes, "single"])
    assert len(table) == 5 and not table[["fn_mean", "fp_mean", "fn_exact"]].to_numpy().any()
    assert all(agrees(row, "efficiency", row["efficiency_exact"]) for _, row in table.iterrows())
    whole = simulate(9, p=0.02, K=1, schemes={"kind": "three_stage", "subpool": 3})
    assert whole["efficiency_exact"][0] == pytest.approx(0.22533652, abs=1e-8)


@pytest.mark.parametrize("K", [10, math.inf])
def test_dilution_has_its_exact_rates(K):
    assay = {"kind": "diluted", "per_doubling": [0.1, 0.4]}
    decoders = ["paper", "retest", "comp", "suspects"]
    table = simulate(8, 3, 0.1, K, 6000, assay=assay, decoders=decoders)
    for _, row in table.iterrows():
        assert agrees(row, "fn_rate", row["fn_exact"]) and agrees(row, "fp_rate", row["fp_exact"])
        assert agrees(row, "efficiency", row["efficiency_exact"])
    # A pool of 8 hides loads up to 0.3, unless all three of an item's pools are positive anyway.
    comp = table.query("decoder == 'comp'")["fn_exact"].tolist()
    assert comp == pytest.approx([0.3 * (1 - (1 - 0.93**7) ** 3), 1])


def test_deconvolution_meets_its_target_on_a_fresh_seed():
    scheme = {"kind": "deconvolution", "group": 5, "directions": 2, "items": 10_000}
    decoders = ["paper", {"kind": "posterior", "threshold": 0.1}]
    (row,) = simulate(11, None, 0.05, 30, 200, 92, schemes=scheme, decoders=decoders).iloc
    assert row["efficiency"] <= 0.29 and row["fn_upper"] < 0.02 and row["fp_upper"] < 0.01
    assert row["rounds"] == 2


class Counting(Ideal):
    def __init__(self):
        object.__setattr__(self, "pools", [])

    reads_largest = True

    def read(self, loads, rng):
        self.pools.append(loads[0].size)
        return loads.max(axis=0)


@pytest.mark.parametrize(("n", "group", "directions"), [(7, 5, 2), (6, 4, 3), (5, 2, 1), (7, 9, 2)])
def test_deconvolution_pays_for_every_pool_that_is_read_in_short_groups_too(
    n, group, directions, monkeypatch
):
    monkeypatch.setattr("gridpool.simulation.samples.reads_contents", lambda assay: False)
    assay, scheme = Counting(), Deconvolution(n, group, directions, items=100)
    method, prior = engine.Method(scheme, [Posterior(1e-6)]), Prior(0.1, Uniform(1), assay)
    counts = engine.run(engine.Experiment([method], prior, Independent(), 200, engine.Settings(0)))
    assert counts.moments("tests").total.item() == sum(assay.pools)
    assert counts.moments("fn").total.item() == 0


def test_a_scheme_sees_neither_the_loads_nor_a_pool_that_it_did_not_pay_for():
    seen = []

    class Peeking(Scheme):
        n_items = 6

        def run(self, bench):
            paid = np.zeros((3, bench.shape[1]), bool)
            paid[0] = True
            readings = bench.read(Design([[0], [0], [1], [1], [2], [2]]), paid)
            pair = Copies(Design([[0], [0]]), np.array([[0], [1]]), np.array([0]))
            (copy,) = bench.read_together([pair])
            seen[:] = bench, readings, copy, bench.read_singly(np.zeros(bench.shape, bool))
            return seen[-1]

    row = simulate(p=0.9, K=30, replicates=50, schemes=Peeking()).iloc[0]
    bench, readings, copy, singly = seen
    assert readings.values[0].any() and not readings.values[1:].any() and not singly.any()
    assert copy.values.shape == (1, 1) and row["efficiency"] == pytest.approx(51 / 300)
    # No array that it holds, nor one that such an array is a view of, tells of another item.
    for holder in (bench, readings, copy):
        for array in (value for value in vars(holder).values() if isinstance(value, np.ndarray)):
            whole = array if array.base is None else array.base
            assert whole.dtype.kind != "f" or np.isin(whole, [0, *readings.values[0]]).all()
    assert row["rounds"] == 3 and math.isnan(row["n"])


def test_by_risk_adds_up_its_classes_and_meets_its_target_on_a_fresh_seed():
    decoder = {"kind": "posterior", "threshold": 0.1}
    cell = {"L": 4, "K": 30, "replicates": 100, "seed": 93, "decoders": decoder}
    table = simulate(40, p=0.05, schemes="by_risk", population=RISK, **cell)
    assert table[["n_1", "n_2"]].to_numpy().tolist() == [[40, 40], [40, 1], [1, 40], [1, 1]]
    row = table.iloc[1]
    assert row["efficiency"] <= 0.2 and row["fn_upper"] < 0.02 and row["fp_upper"] < 0.01

    low = simulate(p=0.02, schemes=Rectangle(40, 4, 9000), **cell).iloc[0]
    assert row["efficiency"] == pytest.approx(0.9 * low["efficiency"] + 0.1)
    assert agrees(row, "fn_rate", low["fn_rate"] * 0.02 * 0.9 / 0.05, 4 * math.sqrt(2))
    assert row["fp_se"] == pytest.approx(low["fp_se"] * 0.98 * 0.9 / 0.95, rel=0.5)


@pytest.mark.slow
def test_rates_by_class_add_up_and_nothing_depends_on_the_sharding(here):
    here(
        "replicates: 60\ngrid: {n: [4, 9], L: 2, p: 0.35, K: 5}\nlimits: {epsilon: 0.6, eta: 0.5}\n"
        "population: {kind: risk, classes: [[0.75, 1], [0.25, 4]]}\n"
        "assay: {kind: gaussian, noise_sd: 0.1}\ndecoders: [comp, posterior]\nschemes:\n"
        "  [rectangle, dorfman, {kind: by_risk, items: 400}, {kind: deconvolution, group: 3, "
        "n: 4, items: 9000}]"
    )
    run(summary=True)
    run("study.yaml", "name=other", "shard_by=[scheme, n]", "replicates_per_job=40")
    assert tables() == tables("results/other")

    results = gridpool.load("results/study")
    classes = results.classes
    weight = classes["class_share"] * classes["class_prevalence"] / classes["p"]
    overall = (weight * classes["fn_rate"]).to_numpy().reshape(-1, 2).sum(axis=1)
    assert overall == pytest.approx(results.rates["fn_rate"].to_numpy())

    method = ["scheme", "decoder", "rounds"]
    for names, front in results.league.groupby(method):
        assert (
            front["efficiency"].is_monotonic_increasing and (front["fn_rate"].diff() < 0)[1:].all()
        )
        same = (results.rates[method] == list(names)).all(axis=1)
        for _, cell in results.rates[same].query("fp_rate < 0.5").iterrows():
            assert (
                (front[["efficiency", "fn_rate"]] <= cell[["efficiency", "fn_rate"]])
                .all(axis=1)
                .any()
            )


def test_risk_classes_leave_the_exact_rates_as_they_are():
    row = simulate(11, 4, 0.05, 30, 4000, population=RISK).iloc[0]
    assert agrees(row, "fn_rate", row["fn_exact"]) and agrees(row, "fp_rate", row["fp_exact"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"schemes": "by_risk"}, "needs fixed risk classes"),
        ({"schemes": {"kind": "deconvolution", "group": 5}}, "Add `posterior`"),
        ({"schemes": {"kind": "three_stage", "subpool": 9}}, "needs n = 10 or more"),
        ({"population": RISK}, "prevalence of 1.28"),
        ({"population": {"kind": "risk", "classes": [[0.5, 1], [0.4, 2]]}}, "add up to 1"),
        ({"population": {"kind": "risk", "classes": [0.9, 0.1]}}, "rows of"),
        ({"assay": {"kind": "binary", "sensitivity": 95}}, "at most 1"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(7, 3, 0.2, 5, **keys)


def test_the_example_of_a_users_scheme_among_households(here):
    run(ROOT / "examples" / "own-scheme" / "study.yaml", summary=True)
    rates = (
        gridpool.load("results/own-scheme").rates.query("n == 8").set_index(["scheme", "attack"])
    )
    assert agrees(rates.loc["Twice", 0.25], "fn_rate", 1 - (1 - 0.05**2) * 0.95)
    # Households that fall ill together leave more pools clean.
    clean = (1 - 0.05 / 0.75 * (1 - 0.25**4)) ** 2
    assert agrees(rates.loc["dorfman", 0.75], "efficiency", 1 / 8 + 0.95 - 0.93 * clean)


def test_a_small_class_keeps_the_designs_that_fit_it():
    by_risk = {"kind": "by_risk", "n": [5, 40], "items": 400}
    table = simulate(L=2, p=0.02, K=5, replicates=2, schemes=by_risk, population=RISK)
    assert set(table["n_2"]) == {1, 5} and set(table["n_1"]) == {1, 5, 40}
