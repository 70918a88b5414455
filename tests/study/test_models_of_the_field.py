"""Assays that differ by round or by pool size, the assay `sum`, and the population `beta`."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from gridpool import optimize, simulate
from gridpool.analysis.measures.confidence import clumps_of
from gridpool.errors import InputError
from gridpool.model import (
    Beta,
    Binary,
    Design,
    Ideal,
    Posterior,
    Prior,
    Readings,
    Scheme,
    Sum,
    Uniform,
)
from gridpool.model.abilities import checked_people
from gridpool.report.methods import methods_text
from gridpool.report.parts import model_sentences
from gridpool.simulation.rivals import BaselineTask
from gridpool.study.catalogue import catalogue_of
from gridpool.study.preflight import preflight

BY_SIZE = {"kind": "binary", "sensitivity_by_size": {1: "99%", 6: "96%", 24: "90%"}}


def binary(sensitivity, specificity, later=None):
    assay = {"kind": "binary", "sensitivity": sensitivity, "specificity": specificity}
    return {"assay": assay, "assay_from_round": later}


def stages(*sizes):
    kind = ["dorfman", "three_stage", "four_stage"][len(sizes) - 1]
    return {"kind": kind} | dict(zip(["n", "subpool", "subsubpool"], sizes, strict=False))


def assert_agrees(row, **values):
    """By formula to the digits that are given, and by simulation."""
    for name, text in values.items():
        digits, value = len(text.partition(".")[2]), float(text)
        assert round(row[f"{name}_exact"], digits) == value
        error = row.get(f"{name}_se", 0.01 * value / 4)
        assert abs(row.get(f"{name}_rate", row.get(name)) - value) < 4 * error


@pytest.mark.parametrize(
    ("scheme", "p", "model", "values"),
    [
        (stages(6), 0.04, binary(0.97, 0.99), "0.38522 1.21855 0.05910 0.001872"),
        (stages(12, 3), 0.04, binary(0.97, 0.99), "0.32175 1.49295 0.08733 0.000766"),
        (
            stages(8),
            0.02,
            binary(0.95, 0.98, {2: {"sensitivity": 0.995, "specificity": 0.999}}),
            "0.28379 1.15879 0.05475 0.000143",
        ),
        (
            stages(24, 6),
            0.01,
            binary(0.9, 0.99, {2: {"sensitivity": 0.96}, 3: {"sensitivity": 0.99}}),
            "0.12717 1.25279 0.14464 0.000438",
        ),
        (
            stages(24, 6),
            0.01,
            {"assay": BY_SIZE | {"specificity": 0.99}},
            "0.12717 1.25279 0.14464 0.000438",
        ),
        (stages(48, 16, 4), 0.005, binary(0.95, 0.98), "0.07074 1.30945 0.18549 0.000278"),
    ],
)
def test_staged_schemes_under_the_binary_assay(scheme, p, model, values):
    (row,) = simulate(p=p, replicates=3000, schemes=scheme, **model).iloc
    efficiency, transfers, fn, fp = values.split()
    assert_agrees(row, efficiency=efficiency, transfers=transfers, fn=fn, fp=fp)
    assert_agrees(row, mean_rounds=transfers)


@pytest.mark.parametrize(
    ("n", "p", "model", "efficiency", "fn"),
    [
        (8, 0.01, binary(0.9, 0.99), "0.28138", "0.1798"),
        (10, 0.02, binary(0.95, 0.98), "0.25556", "0.1291"),
    ],
)
def test_the_array_has_the_rates_of_bingroup(n, p, model, efficiency, fn):
    (row,) = simulate(n, p=p, replicates=3000, schemes="array", **model).iloc
    assert_agrees(row, efficiency=efficiency, fn=fn)


def test_suspects_on_the_same_grid_misses_far_more_than_the_array():
    (row,) = simulate(8, 2, 0.01, None, 20_000, decoders="suspects", **binary(0.9, 0.99)).iloc
    assert abs(row["fn_rate"] - (1 - 0.9**3)) < 4 * row["fn_se"]


def test_priced_stages():
    keys = {"schemes": [stages(6), stages(12, 3)], "costs": {"test": 20, "transfer": 0.1}}
    table = simulate(p=0.04, replicates=2, **keys, **binary(0.97, 0.99))
    assert table["cost_exact"].round(3).tolist() == [7.826, 6.584]


def test_formulas_and_simulation_agree_with_both_keys_and_short_pools():
    schemes = [stages(23, 7, 3) | {"items": 100}, {"kind": "halving", "n": 11, "items": 102}]
    schemes += [{"kind": "master_array", "n": 4}, {"kind": "array", "n": 5}]
    assay = BY_SIZE | {"sensitivity_by_size": {1: 0.95, 24: 0.6}, "specificity": 0.8}
    later = {2: {"specificity": 0.9}, 3: {"sensitivity": 0.85}}
    table = simulate(p=0.05, replicates=4000, schemes=schemes, assay=assay, assay_from_round=later)
    for name, column in [("efficiency", "efficiency"), ("fn", "fn_rate"), ("fp", "fp_rate")]:
        assert (abs(table[column] - table[f"{name}_exact"]) < 4 * table[f"{name}_se"]).all()


def test_sensitivity_is_linear_in_the_logarithm_of_the_size_also_for_the_posterior():
    assay = Binary(sensitivity_by_size={24: 0.9, 1: 0.99, 6: 0.96})
    chances = assay.likelihood(np.array([1, 1, 0]), np.array([1, 12, 24]), np.array([0, 1]))
    assert chances == pytest.approx(np.array([[0.02, 0.99], [0.02, 0.93], [0.98, 0.1]]))

    # One item by itself and a pool of 24, which are both negative, against Bayes's rule.
    design, held = Design([[0]] + [[1]] * 24), 1 - 0.99**24
    readings = Readings(design, np.zeros((2, 1)), Prior(0.01, Uniform(1), assay))
    exact = [0.01**2 / (0.01**2 + 0.99 * 0.98), 0.01 * 0.1 / (held * 0.1 + (1 - held) * 0.98)]
    assert Posterior().decode(readings).probability[:2, 0] == pytest.approx(exact, rel=1e-3)


class Pools(Scheme):
    ranges = {"size": (2, 100)}

    def __init__(self, size):
        self.n_items, self.pools = 10 * size, Design(np.arange(10 * size)[:, None] // size)

    def run(self, bench):
        return bench.read_singly(bench.read(self.pools).suspects())


def test_a_pool_past_the_last_size_is_ruled_out(study_of):
    schemes = ["dorfman", "master_array", {"kind": Pools, "size": [24, 25]}, "grid"]
    table = simulate([4, 23, 29], 2, 0.001, replicates=2, schemes=schemes, assay=BY_SIZE)
    assert table["largest_pool"].tolist() == [4, 23, 16, 24, 4, 23]

    keys = {"p": 1e-4, "assay": BY_SIZE, "limits": {"epsilon": 0.3}}
    best = optimize(schemes=["dorfman", "four_stage"], **keys)
    assert best["n"].tolist() == [24, 24] and best["on_edge"].fillna("").tolist() == ["", ""]
    assert best["fn_rate"][0] == pytest.approx(1 - 0.9 * 0.99)

    study = study_of(
        "{grid: {p: 0.001}, assay: {kind: binary, sensitivity_by_size: {1: 1, 2: .5}},"
        " schemes: dorfman, assay_from_round: {2: {sensitivity: 0.8}}}"
    )
    preflight(study, catalogue_of(study))
    dorfman, single = BaselineTask(1, 0.001, study.models[0].parts).run()
    assert dorfman["pool_size"] == 2 and single["fn_rate"] == 0
    assert (dorfman["fn_rate"], dorfman["fn_se"]) == pytest.approx((0.6, 0))


@dataclass(frozen=True)
class Threshold(Ideal):
    """It is blind up to a load, and otherwise needs only the order of the loads."""

    least: float = 0.0

    @property
    def ordinal(self):
        return not self.least

    def read(self, loads, rng):
        largest = loads.max(axis=0)
        return largest * (largest > self.least)


@pytest.mark.parametrize("assay", [Threshold, Threshold()], ids=["class", "instance"])
def test_a_users_assay_changes_in_retests_and_leaves_the_fast_path(assay):
    keys = {"assay": assay, "assay_from_round": {2: {"least": [0, 0.5]}}, "decoders": "suspects"}
    table = simulate(5, 2, 0.05, 4, 2000, schemes=["grid", "dorfman"], **keys)
    assert table["least_from_round_2"].tolist() == [0, 0.5] * 2
    assert table["fn_rate"].tolist() == pytest.approx([0, 0.5] * 2, abs=0.04)
    assert table["fn_exact"].isna().all()


def test_a_scheme_and_its_readings_are_told_of_each_round_but_not_of_a_scenario():
    told = set()

    class Asks(Pools):
        def run(self, bench):
            told.add(tuple(bench.read(self.pools).prior.assay.sensitivity for _ in range(3)))
            return super().run(bench)

    scenarios = {"worse": {"assay_from_round": {2: {"sensitivity": 0.5}}}}
    keys = {"p": 0.1, "replicates": 20, "scenarios": scenarios, "certify": False}
    optimize(schemes={"kind": Asks, "size": 2}, **keys, **binary(0.9, 1, {3: {"sensitivity": 1}}))
    assert told == {(0.9, 0.9, 1)}


STUDY = """
grid: {n: [6, 48], p: 2%}
limits: {epsilon: 20%}
schemes: dorfman
assay:
  kind: binary
  Sensitivity_By_Size:
    "24": 0,9
    6: "96 %"
    1: 99%
assay_from_round:
  "2": {Specificity: [99%, 99.9%]}
scenarios:
  flat: {assay: {sensitivity: 95%}, required: false}
  late: {assay_from_round: {2: {sensitivity: 90%}}}
"""


def test_both_keys_reach_the_tables_scenarios_and_texts(results_of, study_of):
    results = results_of(STUDY)
    assert results.rates["specificity_from_round_2"].tolist() == [0.99, 0.999]
    assert results.rates["fp_exact"][0] == pytest.approx(10 * results.rates["fp_exact"][1])
    missed = results.scenarios.groupby("scenario")["fn_exact"].mean().to_dict()
    assert missed == pytest.approx({"flat": 1 - 0.95**2, "late": 1 - 0.96 * 0.9})

    study = study_of(STUDY)
    table = "0.99 at size 1, 0.96 at size 6 and 0.9 at size 24"
    assert list(model_sentences(study))[:2] == [
        f"The assay is binary, with specificity = 0.98 and sensitivity by pool size = {table}.",
        "From round 2 on, it has specificity = 0.99 or 0.999.",
    ]
    text = methods_text(study, catalogue_of(study), {})
    assert f"{table} (`sensitivity_by_size`)" in text and "sensitivity was 0.95," not in text
    assert "(`assay_from_round`), the specificity took the values 0.99 and 0.999" in text
    assert "from round 2 was 0.9 (`assay_from_round.2.sensitivity`)" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("assay_from_round: {1: {sensitivity: 0.9}}", "round 1: .*Begin at round 2"),
        ("assay_from_round: {0: {sensitivity: 0.9}}", "round 0: .*from 2"),
        ("assay_from_round: {2.5: {sensitivity: 0.9}}", "whole number"),
        ("assay_from_round: {sensitivity: 0.9}", "give each round the numbers"),
        ("assay_from_round: [2]", "give each round the numbers"),
        ("assay_from_round: {2: {specificity: 1}, 02: {sensitivity: 1}}", "given twice"),
        ("assay_from_round: {2: {cutoff: 37}}", "round 2: unknown key 'cutoff'"),
        ("assay_from_round: {2: {kind: qpcr}}", "only numbers can change"),
        ("assay_from_round: {2: {sensitivity_by_size: {1: 1}}}", "only numbers can change"),
        ("assay_from_round: {2: {sensitivity: 0,99}}", "decimals with a point"),
        ("assay_from_round: {3: {sensitivity: 99}}", "assay_from_round: round 3: sensitivity must"),
        ("assay_from_round: {2: {sensitivity: auto}}", "'auto' is not a number"),
        ("assay: ideal, assay_from_round: {2: {noise_sd: 1}}", "no numeric parameters"),
        ("scenarios: {a: {assay_from_round: {2: {noise: 1}}}}", "a: .*unknown key 'noise'"),
        ("assay: {kind: binary, sensitivity_by_size: 0.9}", "must give sizes their values"),
        ("assay: {kind: binary, sensitivity_by_size: {6: 0.9}}", "begin with single tests"),
        ("assay: {kind: binary, sensitivity_by_size: {1: 99}}", "at size 1 must be above 0"),
        ("assay: {kind: binary, sensitivity_by_size: {1: 0,99}}", "Decimals take a point"),
        ("assay: {kind: binary, sensitivity_by_size: {0: 1}}", "size 0: .*whole number"),
        (
            "assay: {kind: binary, sensitivity_by_size: {1: 1, 4: 1}}",
            "A pool of 5 is larger than 4",
        ),
        ("assay: {kind: binary, sensitivity: 0.95, sensitivity_by_size: {1: 1}}", "not both"),
        ("assay: sum, decoders: posterior", "Use the decoder nnls"),
        ("population: {kind: beta, alpha: 0}", "alpha must be"),
        ("schemes: {kind: four_stage, n: 9, subpool: 3, subsubpool: 3}", "sizes must fall"),
    ],
)
def test_bad_input_gets_a_message(study_of, keys, message):
    assay = "" if keys.startswith("assay:") else "assay: binary, "
    with pytest.raises(InputError, match=message):
        study = study_of(f"{{grid: {{n: 5, L: 2, p: 0.1, K: 1}}, {assay}{keys}}}")
        preflight(study, catalogue_of(study))


def test_a_pool_reads_the_sum_of_its_loads_with_noise(study_of):
    assert study_of("assay: sum").decoders[0].kind == "nnls"
    loads, rng = np.zeros((3, 2, 5000)), np.random.default_rng(0)
    loads[:2, 0] = [[0.5], [2]]
    assert Sum(0).read(loads, rng)[:, 0].tolist() == [2.5, 0]
    full, empty = Sum(0.1).read(loads, rng)
    assert stats.kstest(full, stats.norm(2.5, 0.1).cdf).pvalue > 0.001
    assert stats.kstest(empty[empty > 0], stats.halfnorm(0, 0.1).cdf).pvalue > 0.001
    assert empty.min() == 0 and (empty > 0).mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(("alpha", "p"), [(0.5, 0.05), (0.05, 0.01), (20, 0.6)])
def test_beta_agrees_with_drawing_each_risk_and_then_each_outcome(alpha, p, is_sorted):
    shape, rng = (10, 10_000), np.random.default_rng(1)
    people = checked_people(Beta(alpha, is_sorted), rng, shape, p)
    literal = rng.beta(alpha, alpha * (1 - p) / p, shape)
    literal = np.sort(literal, axis=0) if is_sorted else literal
    positive = np.isin(np.arange(literal.size), people.positive).reshape(shape)
    assert (np.diff(people.positive) > 0).all()
    assert (np.diff(people.chances, axis=0) >= 0).all() == is_sorted
    for place in (0, 6, 9):
        chances = people.chances[place]
        assert stats.ks_2samp(chances + 1e-12, literal[place] + 1e-12).pvalue > 1e-4
        # The chances are calibrated, among the higher and the lower ones alike.
        for some in (chances > np.median(chances), chances <= np.median(chances)):
            excess = positive[place, some].sum() - chances[some].sum()
            assert abs(excess) < 1 + 4 * chances[some].sum() ** 0.5


@pytest.mark.parametrize(("is_sorted", "tests"), [(True, 0.394), (False, 0.426)])
def test_sorting_by_risk_saves_tests_and_has_no_formula(is_sorted, tests):
    population = {"kind": "beta", "alpha": 0.5, "sorted": is_sorted}
    (row,) = simulate(
        5, p=0.05, K=1, replicates=2000, schemes="dorfman", population=population
    ).iloc
    assert abs(row["efficiency"] - tests) < 0.0005 + 4 * row["efficiency_se"]
    assert np.isnan(row["efficiency_exact"]) == is_sorted


def test_the_posterior_is_told_each_risk_and_changes_no_other_cell():
    keys = {"n": 9, "L": 2, "p": 0.1, "K": 1, "population": {"kind": "beta", "alpha": 0.2}}
    blind = {"kind": "posterior", "use_risk": False, "label": "blind"}
    comp, told, untold = simulate(**keys, decoders=["comp", "posterior", blind]).iloc
    assert told["fn_rate"] < 0.6 * untold["fn_rate"]
    assert comp["fp_rate"] == simulate(**keys, decoders="comp")["fp_rate"].item()


def test_confidence_limits_allow_for_losing_the_riskiest_pool_of_a_sorted_batch(study_of):
    text = "{grid: {n: 20, p: 0.02}, schemes: dorfman, assay: binary, population: %s}"
    (row,) = catalogue_of(study_of(text % "{kind: beta, alpha: 0.1, sorted: true}")).rows()
    risks = np.sort(np.random.default_rng(0).beta(0.1, 4.9, (200, 1000)))
    assert clumps_of([row]).fn > risks[:, -20:].sum(axis=1).mean() > 6


def test_a_prior_keeps_its_later_assays_at_another_prevalence():
    prior = Prior(0.1, Uniform(1), Binary(0.9), ((3, Binary(0.8)),)).at(0.2)
    assert [prior.in_round(number).assay.sensitivity for number in (2, 3, 9)] == [0.9, 0.8, 0.8]
    assert prior.in_round(3).p == 0.2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("assay: binary, assay_from_round: {2: {sensitivity: 1}}", "sets assay_from_round"),
        ("assay: {kind: binary, sensitivity_by_size: {1: 1, 5: 0.9}}", "sets sensitivity_by_size"),
        ("population: {kind: beta, sorted: true}", "does not sort the samples"),
    ],
)
def test_a_plan_is_refused_where_the_laboratory_would_not_follow_the_study(
    results_of, cli, monkeypatch, keys, reason
):
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 1000)
    grid = "grid: {n: 5, p: 0.05, K: 1}, limits: {epsilon: 0.2}"
    results_of(f"{{{grid}, schemes: dorfman, certify: false, {keys}}}")
    assert reason in cli("plan --from results/study", fails=True)
