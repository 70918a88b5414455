"""Scenarios: the truth differs, the decoder is not told, and a design must hold in the required."""

from dataclasses import dataclass

import pandas as pd
import pytest
from in_process import graph_of, run, tables

import gridpool
from gridpool.analysis.optima.jobs import Jobs
from gridpool.model import Binary, Calls
from gridpool.report.prose import percent
from gridpool.report.summary import summary_blocks
from gridpool.simulation.counts import CellCounts
from gridpool.study.catalogue import catalogue_of

LISTS = "replicates: 200\ngrid: {n: [7, 11], L: [2, 3], p: 0.02, K: 30}\nlimits: {epsilon: 0.1}\n"
SEARCH = (
    "grid: {n: auto, L: auto, p: 0.02, K: 30}\nlimits: {epsilon: 0.1}\ncertify: {budget: 1e6}\n"
)
SURGE = "scenarios:\n  surge: {p_factor: 2}\n"
FLOOD = "  flood: {p: 30%, required: false}\n"


def test_a_decoder_that_needs_no_prior_has_the_rates_of_a_study_at_the_true_p(results_of):
    scenarios = results_of(LISTS + SURGE).scenarios.query("rule.isna()")
    at_true_p = gridpool.simulate([7, 11], [2, 3], 0.04, 30)
    assert list(scenarios)[: at_true_p.shape[1]] == list(at_true_p)
    pd.testing.assert_frame_equal(
        scenarios[at_true_p.columns].drop(columns="p"),
        at_true_p.drop(columns="p"),
        check_dtype=False,
    )
    assert set(zip(scenarios["p"], scenarios["true_p"], strict=True)) == {(0.02, 0.04)}
    within = (at_true_p["fn_rate"] < 0.1) & (at_true_p["fp_rate"] < 0.01)
    assert list(scenarios["meets_limits"]) == list(within) and 0 < within.sum() < 4


@pytest.mark.parametrize(
    ("assumed", "true", "missed"), [(0.01, 0.01, 0.062), (0.05, 0.05, 0.069), (0, 0.05, 0.116)]
)
def test_it_matters_whether_the_decoder_is_told_the_dropout(
    results_of, monkeypatch, assumed, true, missed
):
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 100)
    study = (
        "replicates: 800\ngrid: {n: 20, L: 4, p: 0.03}\nschemes: {kind: rectangle, items: 450}\n"
        f"loads: ct_mixture\nassay: {{kind: qpcr, cutoff: 40, dropout: {assumed}}}\n"
        "decoders: {kind: posterior, threshold: 0.038}\ncertify: false\n"
    )
    if true == assumed:
        (cell,) = results_of(study).rates.itertuples()
    else:
        scenario = f"scenarios: {{poor: {{assay: {{Dropout: {true}}}}}}}"
        (cell,) = results_of(study + scenario).scenarios.itertuples()
    assert abs(cell.fn_rate - missed) < 3 * (cell.fn_se**2 + 0.002**2) ** 0.5


def test_nothing_that_a_decoder_is_given_tells_it_the_truth():
    seen = set()

    class Spy:
        def decode(self, readings):
            prior = readings.prior
            seen.add((prior.p, prior.assay.sensitivity, round(readings.chances.max(), 9)))
            return Calls(readings.suspects())

    scenario = {"p_factor": 3, "assay": {"sensitivity": 0.5}}
    keys = {"population": "risk", "assay": Binary(0.9), "decoders": Spy, "replicates": 40}
    optimal = gridpool.optimize(5, 2, 0.01, 1, **keys, scenarios={"worse": scenario})
    assert seen == {(0.01, 0.9, 0.064)} and not optimal["feasible"].any()


def test_each_rule_needs_the_required_scenarios_and_no_others(results_of):
    study = LISTS.replace("[7, 11]", "[7, 11, 13]").replace("200", "2000")
    results = results_of(study + "certify: {budget: 2e6}\n" + SURGE + FLOOD)
    optimal = results.optimal.set_index("rule")
    exact = {(n, L): gridpool.exact_rates(n, L, 0.04, 30) for n in (7, 11, 13) for L in (2, 3)}
    sound = [design for design, rates in exact.items() if rates.fn < 0.1 and rates.fp < 0.01]
    best = min(sound, key=lambda design: design[1] / design[0])
    chosen = dict(zip(optimal.index, zip(optimal["n"], optimal["L"], strict=True), strict=True))
    assert chosen["exact"] == best and set(chosen.values()) <= set(sound)
    assert len(sound) < (results.rates["fn_exact"] < 0.1).sum()

    certified = results.scenarios.dropna(subset="rule").set_index("scenario")
    assert list(certified["meets_limits"]) == list(certified["required"]) == [True, False]
    table = summary_blocks(results.results)[1]
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert [row["Missed in A"], row["Missed in B"]] == [*map(percent, certified["fn_rate"])]


def test_a_search_holds_in_a_required_scenario_and_one_that_is_not_repeats_no_search(here):
    here(SEARCH + SURGE)
    run()
    before = tables()
    (best,) = gridpool.load("results/study").optimal.itertuples()
    assert gridpool.exact_rates(best.n, best.L, 0.04, 30).fn < 0.1

    here(SEARCH + SURGE.replace("surge", "renamed") + FLOOD)
    assert "Searches: 0 to run of 1" in run()
    assert all(tables()[name] == before[name] for name in ("rates.csv", "optimal.csv"))
    scenarios = gridpool.load("results/study").scenarios
    assert list(scenarios["scenario"]) == ["renamed", "flood"]
    exact = [gridpool.exact_rates(best.n, best.L, p, 30).fn for p in (0.04, 0.3)]
    assert list(scenarios["fn_rate"]) == pytest.approx(exact)

    here(SEARCH + SURGE + FLOOD.replace("false", "true"))
    assert "Searches: 1 to run of 1" in run(stop_after=0)


@pytest.mark.slow
def test_scenarios_do_not_depend_on_the_sharding_and_equal_ones_count_once(here):
    here(LISTS + SURGE + "  again: {p_factor: 2, required: false}\n")
    run()
    run("study.yaml", "name=other", "shard_by=[n, L]")
    assert tables() == tables("results/other")
    assert len(graph_of().of_rule("simulate_shard")) == 2


def test_a_scenario_shifts_a_file_of_ct_values(here):
    here("Ct\n30\n38\n", "ct.csv")
    optimal = gridpool.optimize(
        2, 2, 0.3, schemes="single", loads={"kind": "ct_file", "path": "ct.csv"}, replicates=20,
        assay={"kind": "qpcr", "noise_sd": 0}, limits={"epsilon": [0.4, 0.6]},
        scenarios={"weak": {"loads": {"shift": 3}}},
    )  # fmt: skip
    assert list(optimal.query("rule == 'estimate'")["feasible"]) == [False, True]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("{a: {p_factor: 1}}", "scenarios: a: it changes nothing"),
        ("{a: {p: 2%}}", "scenarios: a: it changes nothing"),
        ("{a: {assay: {cutoff: 35.6}}}", "scenarios: a: it changes nothing"),
        ("{a: {required: false}}", "scenarios: a: it changes nothing"),
        ("{a: {p_factor: 60}}", "true prevalence would be 1.2"),
        ("{a: {p: 3%, p_factor: 2}}", "not both"),
        ("{a: {pp: 3%}}", "a: unknown key 'pp'"),
        ("{a: {assay: {cutof: 37}}}", "Did you mean 'cutoff'"),
        ("{a: {assay: {cutoff: 99}}}", "a: assay: cutoff must be from"),
        ("{a: {assay: {cutoff: [36, 37]}}}", "cutoff: must be one number"),
        ("{a: {assay: {kind: ideal}}}", "changes only numbers"),
        ("{a: {assay: binary}}", "name the numeric parameters"),
        ("{a: {population: {size: 2}}}", "has no numeric parameters"),
        ("{a: {p: 3%, required: perhaps}}", "true or false"),
        ("{=cmd: {p: 3%}}", "must begin with a letter"),
        ("[surge]", "a name and its changes"),
    ],
)
def test_a_wrong_scenario_is_named_before_any_job(here, scenario, message):
    here(f"grid: {{n: 5, L: 2, p: 2%}}\nloads: ct_mixture\nassay: qpcr\nscenarios: {scenario}")
    with pytest.raises(gridpool.InputError, match=f"study.yaml: .*{message}"):
        graph_of()


def test_an_instance_is_changed_only_if_it_can_be_made_again():
    class Made:
        def read(self, loads, rng):
            return loads.max(axis=0)

    @dataclass
    class Hiding:
        least: float = 0.0

        def read(self, loads, rng):
            return loads.max(axis=0) * (loads.max(axis=0) > self.least)

    keys = {"schemes": "single", "scenarios": {"a": {"assay": {"least": 0.5}}}, "replicates": 5}
    optimal = gridpool.optimize(
        2, 2, 0.3, 2, assay=Hiding(), limits={"epsilon": [0.4, 0.6]}, **keys
    )
    assert list(optimal.query("rule == 'estimate'")["feasible"]) == [False, True]
    with pytest.raises(gridpool.InputError, match="already made"):
        gridpool.optimize(2, 2, 0.3, 2, assay=Made(), **keys)


@pytest.mark.filterwarnings("ignore:.*no job can split")
@pytest.mark.parametrize(("p", "true_p"), [(0.001, 0.2), (0.2, 0.001)])
def test_a_scenario_gets_all_its_replicates_however_they_are_split(study_of, p, true_p):
    text = f"replicates: 9000\ngrid: {{n: 5, L: 2, p: {p}, K: 2}}\n"
    text += f"scenarios: {{other: {{p: {true_p}}}}}\n"
    found = []
    for split in ("", "replicates_per_job: 1000"):
        study = study_of(text + split)
        (jobs,) = Jobs(study, catalogue_of(study)).scenario_shards.values()
        found.append(CellCounts.merged([job.task.run() for job in jobs]).as_json())
    assert found[0] == found[1] and found[0]["counts"]["replicates"] == [9000]
