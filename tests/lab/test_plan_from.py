"""From a study to a plan and its plates, and from a plan back to a study."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED

import gridpool
from gridpool.lab.plan.file import read_plan
from gridpool.results.in_memory import tables_of
from gridpool.study.studyfile import load_study

P = 0.05
LOOSE = "limits: {epsilon: 60%, eta: 30%}\n"
RECTANGLE = "schemes: {kind: rectangle, n: 7, L: 3}\n"
BINARY = "assay: {kind: binary, sensitivity: 0.9, specificity: 0.95}\n"
QPCR = "loads: {kind: ct_mixture, shift: 3}\nassay: {kind: qpcr, cutoff: 38, dropout: 0.03}\n"
#: Item i is in pools i mod 7 and 7 + i mod 5, and the even items are in a third.
UNEVEN = "sample,pool\n" + "".join(
    f"{i},{pool}\n" for i in range(35) for pool in (i % 7, 7 + i % 5, 12 + i % 3)[: 3 - i % 2]
)
STUDIES = {
    "qpcr": RECTANGLE + QPCR + "decoders: {kind: posterior, threshold: 0.2}",
    "qpcr, retests": RECTANGLE + QPCR + "decoders: {kind: posterior, retest_above: 0.2}",
    "qpcr, safe": RECTANGLE + QPCR + "decoders: {kind: safe_posterior, retest_above: 0.2}",
    "qpcr, dorfman": "schemes: {kind: dorfman, n: 6}\n" + QPCR,
    "binary": RECTANGLE + BINARY + "decoders: posterior",
    "binary, uneven": "schemes: {kind: file, path: ours.csv}\n" + BINARY + "decoders: suspects",
    "ideal": RECTANGLE + "decoders: paper",
    "ideal, posterior": "schemes: {kind: random, n: 7, L: 3, items: 49}\ndecoders: posterior",
}
QUICK = ("qpcr, dorfman", "binary, uneven")


@pytest.fixture(autouse=True)
def short_baselines(monkeypatch):
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 500)


def study_text(name, replicates):
    levels = "" if "qpcr" in name else ", K: 3"
    return f"replicates: {replicates}\ngrid: {{p: {P}{levels}}}\n{LOOSE}{STUDIES[name]}"


def read_pools(name, members, loads, rng):
    """Each assay from its definition. `loads` has a Ct or a level for each positive."""
    for pool, samples in members.items():
        own = np.array([loads[sample] for sample in samples if sample in loads])
        if "binary" in name:
            yield pool, int(rng.random() < (0.9 if own.size else 0.05))
        elif "ideal" in name:
            yield pool, own.max(initial=0)
        else:
            template = (2.0**-own * (rng.random(own.size) > 0.03)).sum() / len(samples)
            ct = -np.log2(template) + rng.normal(0, 0.5) if template else 99
            yield pool, ct if ct < 38 else "Undetermined"


def on_plates(cli, name, plan, samples, rng):
    """The share missed, the share of negatives flagged and the tests, for each batch."""
    ids = np.array([f"s{number}" for number in range(samples // plan["samples"] * plan["samples"])])
    Path("ids.csv").write_text("\n".join(["sample", *ids]))
    cli("layout --plan plan.json --samples ids.csv --no-map -o layout.csv")
    members = pd.read_csv("layout.csv").groupby("pool")["sample"].agg(list).to_dict()
    truth = rng.random(ids.size) < P
    means, sds = np.array([(23.13, 32.41, 37.81), (3.60, 3.02, 1.31)])
    component = rng.choice(3, truth.sum(), p=[0.33, 0.54, 0.13])
    drawn = rng.normal(means[component], sds[component])
    drawn = drawn if "qpcr" in name else rng.integers(1, 4, truth.sum()) / 3
    loads = dict(zip(ids[truth], drawn, strict=True))
    header = {"ct": "Ct", "binary": "result", "load": "load"}[plan["scale"]]

    def measure(file, key, pools):
        readings = pd.DataFrame(read_pools(name, pools, loads, rng), columns=[key, header])
        readings.to_csv(file, index=False)

    measure("readings.csv", "pool", members)
    decode = "decode layout.csv readings.csv --plan plan.json -o calls.csv"
    assert "departs from the plan" not in cli(decode)
    calls = pd.read_csv("calls.csv", index_col="sample")["call"][ids].to_numpy()
    retested = (calls == "inconclusive") & (plan["rounds"] == 2)
    if retested.any():
        measure("again.csv", "sample", {sample: [sample] for sample in ids[retested]})
        cli(f"{decode} --retests again.csv")
    called = pd.read_csv("calls.csv", index_col="sample")["call"][ids].to_numpy() == "positive"
    marks = {
        "fn_rate": (truth & ~called) / P,
        "fp_rate": (called & ~truth) / (1 - P),
        "efficiency": retested + len(members) / ids.size,
    }
    return {key: one.reshape(-1, plan["samples"]).mean(axis=1) for key, one in marks.items()}


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        *((name, 1500) for name in QUICK),
        *(pytest.param(name, 6000, marks=pytest.mark.slow) for name in STUDIES),
    ],
)
def test_plates_that_follow_a_studys_winner_have_the_studys_rates(
    cli, here, results_of, name, samples
):
    here(UNEVEN, "ours.csv")
    results = results_of(study_text(name, 60 if "dorfman" in name else samples // 5))
    (winner,) = results.optimal.query("rule == 'estimate'").to_dict("records")
    Path("ours.csv").unlink()
    cli("plan --from results/study -o plan.json")
    plan = json.loads(Path("plan.json").read_text())
    assert plan["plan_format"] == 2 and plan["rounds"] == winner["rounds"]
    assert "1%" not in plan["guarantee"]  # nothing was certified
    for key, each in on_plates(cli, name, plan, samples, np.random.default_rng(1)).items():
        assert plan[key] == pytest.approx(winner[key])
        of_study = winner[key.removesuffix("_rate") + "_se"]
        error = max(np.hypot(each.std(ddof=1) / np.sqrt(each.size), of_study), 1 / samples)
        assert abs(each.mean() - winner[key]) < 4 * error, key


@pytest.mark.parametrize("name", ["qpcr, safe", "qpcr, dorfman", "ideal, posterior"])
def test_the_study_of_a_plan_gives_the_counts_of_the_study_that_it_came_from(cli, results_of, name):
    first = results_of(study_text(name, 40)).rates
    cli("plan --from results/study -o plan.json")
    cli("init again.yaml --from plan.json")
    again = tables_of(load_study(["again.yaml"], ["replicates=40"]), with_baselines=False).rates
    rates = ["efficiency", "fn_rate", "fp_rate", "rounds"]
    assert again[rates].to_numpy().tolist() == first[rates].to_numpy().tolist()


@pytest.mark.parametrize("decoder", ["posterior", "safe_posterior"])
def test_decode_retests_a_lone_positive_pool_only_if_the_study_did(cli, results_of, decoder):
    results_of(study_text("qpcr, retests", 20).replace("kind: posterior", f"kind: {decoder}"))
    cli("plan --from results/study -o plan.json")
    cli("layout --plan plan.json --no-map -o layout.csv")
    first, *others = pd.read_csv("layout.csv")["pool"].unique()
    rows = ["pool,Ct", f"{first},25", *(f"{pool},Undetermined" for pool in others)]
    Path("readings.csv").write_text("\n".join(rows))
    assert first in cli("decode layout.csv readings.csv --plan plan.json -o calls.csv")
    retests = (pd.read_csv("calls.csv")["call"] == "inconclusive").sum()
    assert retests == (7 if decoder == "safe_posterior" else 0)


@pytest.mark.parametrize("pinned", ["528554e/improvable", "2a9d298/plan"])
def test_a_released_plan_becomes_a_study_that_is_ready_for_scenarios(cli, pinned):
    shutil.copy(RELEASED / pinned / "plan.json", ".")
    plan = json.loads(Path("plan.json").read_text())
    cli("init again.yaml --from plan.json")
    study = Path("again.yaml")
    study.write_text(re.sub(r"(?m)^# (?=scenarios|  )", "", study.read_text()))
    results = tables_of(load_study([study], ["replicates=300"]), with_baselines=False)
    (rates,) = results.rates.to_dict("records")
    assert abs(rates["fn_rate"] - plan["fn_rate"]) < 4 * np.hypot(rates["fn_se"], plan["fn_se"])
    assert rates["rounds"] == plan["rounds"] and rates["batch_pools"] == plan["pools"]
    assert results.scenarios["true_p"].max() == 2 * plan["prevalence"]
    assert "exists already" in cli("init again.yaml --from plan.json", fails=True)


def test_g5_a_plan_keeps_the_ct_values_and_the_design_that_its_study_read(cli, here, results_of):
    here("Ct\n" + "".join(f"{20 + i / 2}\n" for i in range(30)), "ct.csv")
    here(UNEVEN, "ours.csv")
    results_of(
        f"replicates: 50\ngrid: {{p: {P}}}\n{LOOSE}schemes: {{kind: file, path: ours.csv}}\n"
        "loads: {kind: ct_file, path: ct.csv, shift: 2}\nassay: qpcr\ndecoders: posterior\n"
        "scenarios: {surge: {p_factor: 2, required: false}}"
    )
    here("Ct\n11\n", "ct.csv")
    assert "surge" in cli("plan --from results/study -o plan.json")
    plan = read_plan(Path("plan.json"))
    assert plan.content["ct_values"] == [22 + i / 2 for i in range(30)]
    assert plan.content["fn_upper_for_all_patients"] > plan.content["fn_rate"] + 0.1

    cli("init elsewhere/again.yaml --from plan.json")
    study = load_study(["elsewhere/again.yaml"], ())
    assert (
        study.models[0].parts.loads.build().values.tolist() == plan.settings.loads.values.tolist()
    )
    assert np.array_equal(study.schemes[0].part({}).build().pools_of, plan.design.pools_of)
    assert [one.p_factor for one in study.scenarios] == [2]


def test_each_listed_winner_is_chosen_by_its_options_or_has_one_named_in_its_place(cli, results_of):
    results = results_of(
        "replicates: 30\ngrid: {p: [0.01, 0.02], K: 1}\nlimits: {epsilon: 60%, eta: 30%}\n"
        "assay: {kind: binary, sensitivity: [0.9, 0.99]}\ndecoders: comp\nschemes:\n"
        "- {kind: rectangle, n: 7, L: 3}\n- {kind: dorfman, n: 8}\n"
        "- {kind: three_stage, n: 16, subpool: 4}"
    )
    optima = results.optimal.query("rule == 'estimate'")
    optima = optima.set_index(["p", "assay_sensitivity", "rounds"])
    assert len(re.findall(r"(?m)^  --", cli("plan --from results/study", fails=True))) == 12

    start = "plan --from results/study --json --prevalence 2% --where sensitivity=0.9"
    one, two, three = re.findall(r"(?m)^  (--.*?):", cli(start, fails=True))
    instead = re.search(r"--scheme \w+ --decoder \w+", cli(f"{start} {three}", fails=True))[0]
    for options, rounds in ((one, 1), (two, 2), (f"{three} {instead}", 2)):
        plan = json.loads(cli(f"{start} {options}"))
        assert plan["efficiency"] == optima["efficiency"][0.02, 0.9, rounds]
        assert plan["assay"]["sensitivity"] == 0.9
    assert "0.01, 0.02" in cli("plan --from results/study --prevalence 3%", fails=True)
    assert "--ppv" in cli("plan --from results/study --ppv 90%", fails=True)


def test_the_cheapest_of_several_certified_optima_claims_the_sum_of_their_risks(cli, results_of):
    results_of(
        f"replicates: 30\ngrid: {{p: {P}, K: 9}}\n{LOOSE}{RECTANGLE}decoders: [paper, comp]\n"
        "certify: {budget: 1e5}"
    )
    for options, risk in (("", "2"), ("--decoder paper", "1")):
        plan = json.loads(cli(f"plan --from results/study --json {options}"))
        assert re.search(r"at most (\d+)%", plan["guarantee"])[1] == risk


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("assay: gaussian\ndecoders: comp", "gaussian"),
        ("decoders: scomp", "scomp"),
        ("population: risk\ndecoders: posterior", "risk"),
    ],
)
def test_what_decode_cannot_follow_is_refused(cli, here, results_of, keys, named):
    results_of(f"replicates: 20\ngrid: {{p: {P}, K: 9}}\n{LOOSE}{RECTANGLE}{keys}")
    assert named in cli("plan --from results/study -o plan.json", fails=True)
    assert not Path("plan.json").exists()


def test_a_released_search_gives_a_plan_of_its_winner(cli):
    shutil.copytree(RELEASED / "2a9d298" / "results", "results")
    optimal = gridpool.load("results/searched").optimal.query("scheme == 'rectangle' and feasible")
    winner = optimal.iloc[0]
    chosen = f"--scheme rectangle --epsilon {winner['epsilon']}"
    cli(f"plan --from results/searched {chosen} -o plan.json")
    plan = read_plan(Path("plan.json"))
    assert plan.design.efficiency == pytest.approx(winner["efficiency"])
    assert (plan.settings.name, plan.settings.tolerance) == ("paper", winner["tolerance"])


@pytest.mark.parametrize(("K", "call"), [(30, "inconclusive"), (1, "positive")])
def test_a_plan_for_measured_loads_does_not_call_0_and_1_as_such(cli, results_of, K, call):
    results = results_of(f"replicates: 5\ngrid: {{n: 7, L: 2, p: 0.01, K: {K}}}\n{LOOSE}")
    cli(f"plan --from {results.folder} -o plan.json")
    cli("layout --plan plan.json --no-map -o layout.csv")
    readings = (f"P{pool:02},{int(pool in (1, 2, 8, 9))}" for pool in range(1, 15))
    Path("run.csv").write_text("\n".join(["pool,load", *readings]))
    cli("decode layout.csv run.csv --plan plan.json -o calls.csv")
    calls = pd.read_csv("calls.csv")["call"]
    assert list(calls[calls != "negative"]) == [call] * 4


def test_a_plan_states_the_shift_of_its_ct_values(cli, here, results_of):
    here("Ct\n20\n25\n30\n", "ct.csv")
    loads = "loads: {kind: ct_file, path: ct.csv, shift: 2}\nassay: qpcr\n"
    results = results_of(
        f"replicates: 5\ngrid: {{n: 6, p: 0.05}}\nschemes: dorfman\n{loads}{LOOSE}"
    )
    assert "shifted by 2" in " ".join(cli(f"plan --from {results.folder} -o plan.json").split())
    assert json.loads(Path("plan.json").read_text())["ct_values"] == [22, 27, 32]


def test_a_design_that_an_earlier_release_certified_gets_no_guarantee(cli):
    shutil.copytree(RELEASED / "2a9d298" / "results" / "searched", "old")
    printed = " ".join(cli("plan --from old --epsilon 10% --rounds 1").split())
    assert "run the study again" in printed and "at most 1%" not in printed
