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
from gridpool.files.exports.scales import CtScale
from gridpool.lab.plan import read_plan
from gridpool.model import Qpcr, ct_from_load
from gridpool.results.tabulation import tables_of
from gridpool.study.studyfile import load_study

P = 0.05
LOOSE = "limits: {epsilon: 60%, eta: 30%}\ncertify: false\n"
RECTANGLE = "schemes: {kind: rectangle, n: 7, L: 3}\n"
BINARY = "assay: {kind: binary, sensitivity: 0.9, specificity: 0.95}\n"
QPCR = "loads: {kind: ct_mixture, shift: 3}\n"
QPCR += "assay: {kind: qpcr, cutoff: 38, dropout: 0.03, contamination: 0}\n"
#: Item i is in pools i mod 7 and 7 + i mod 5, and the even items are in a third.
UNEVEN = "sample,pool\n" + "".join(
    f"{i},{pool}\n" for i in range(35) for pool in (i % 7, 7 + i % 5, 12 + i % 3)[: 3 - i % 2]
)
STUDIES = {
    "qpcr": RECTANGLE + QPCR + "decoders: {kind: posterior, threshold: 0.2}",
    "qpcr, retests": RECTANGLE + QPCR + "decoders: {kind: posterior, retest_above: 0.2}",
    "qpcr, safe": RECTANGLE + QPCR + "decoders: {kind: safe_posterior, retest_above: 0.2}",
    "qpcr, array": "schemes: {kind: rectangle, n: 7, L: 2}\n" + QPCR + "decoders: suspects",
    "qpcr, dorfman": "schemes: {kind: dorfman, n: 6}\n" + QPCR,
    "binary": RECTANGLE + BINARY + "decoders: posterior",
    "binary, uneven": "schemes: {kind: file, path: ours.csv}\n" + BINARY + "decoders: suspects",
    "ideal": RECTANGLE + "decoders: paper",
    "ideal, posterior": "schemes: {kind: random, n: 7, L: 3, items: 49}\ndecoders: posterior",
}
#: The safety rules change the rates of these, so a plan simulates them again.
SIMULATED_AGAIN = ("qpcr, retests", "qpcr, array", "binary, uneven", "ideal, posterior")
CASES = Path(__file__).parents[1] / "cases"
QUICK = ("qpcr, dorfman", "binary, uneven")


@pytest.fixture(autouse=True)
def short_baselines(monkeypatch):
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 5000)


def study_text(name, replicates):
    levels = "" if "qpcr" in name else ", K: 3"
    return f"replicates: {replicates}\ngrid: {{p: {P}{levels}}}\n{LOOSE}{STUDIES[name]}"


def shown(results):
    (winner,) = results.optimal.query("rule == 'estimate'").to_dict("records")
    return winner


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
    header = {"ct": "Ct", "binary": "result", "load": "load"}[
        read_plan(Path("plan.json")).settings.scale.name
    ]

    def measure(file, key, pools):
        readings = pd.DataFrame(read_pools(name, pools, loads, rng), columns=[key, header])
        readings.to_csv(file, index=False)

    measure("readings.csv", "pool", members)
    decode = "decode layout.csv readings.csv --plan plan.json -o calls.csv"
    cli(decode)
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
def test_plates_that_follow_a_studys_winner_have_the_plans_rates(
    cli, here, results_of, name, samples
):
    here(UNEVEN, "ours.csv")
    results = results_of(study_text(name, 60 if "dorfman" in name else samples // 5))
    winner = shown(results)
    Path("ours.csv").unlink()
    cli("plan --from results/study -o plan.json")
    plan = json.loads(Path("plan.json").read_text())
    assert plan["rounds"] == winner["rounds"]
    assert "1%" not in plan["guarantee"]  # nothing was certified
    for key, each in on_plates(cli, name, plan, samples, np.random.default_rng(1)).items():
        assert name in SIMULATED_AGAIN or plan[key] == pytest.approx(winner[key])
        of_plan = plan[key.removesuffix("_rate") + "_se"]
        error = max(np.hypot(each.std(ddof=1) / np.sqrt(each.size), of_plan), 1 / samples)
        assert abs(each.mean() - plan[key]) < 4 * error, key


def simulated(file, *settings):
    return tables_of(load_study([file], settings), with_baselines=False)


@pytest.mark.parametrize("name", ["qpcr, safe", "qpcr, dorfman", "ideal, posterior"])
def test_the_study_of_a_plan_gives_its_rates_with_the_same_replicates(cli, results_of, name):
    results_of(study_text(name, 40))
    cli("plan --from results/study -o plan.json")
    cli("init again.yaml --from plan.json")
    again = simulated("again.yaml", "replicates=40", "certify=false").rates
    for key in ("efficiency", "fn_rate", "fp_rate", "rounds"):
        assert again[key].item() == getattr(read_plan(Path("plan.json")), key)


def test_a_winner_with_retests_gets_the_rates_of_the_rules_that_decode_applies(cli, results_of):
    plans = []
    for name in ("qpcr, retests", "qpcr, safe"):
        results = results_of(study_text(name, 300).replace("contamination: 0", "contamination: 5%"))
        plans.append(json.loads(cli("plan --from results/study --json")))
        is_the_studys = plans[-1]["efficiency"] == shown(results)["efficiency"]
        assert is_the_studys == (name == "qpcr, safe")
    assert plans[0] == plans[1]


@pytest.mark.parametrize(
    ("case", "table"), [("risk-dropped", "rates"), ("shifted-twice", "scenarios")]
)
def test_a_plan_loses_nothing_between_two_studies(cli, here, results_of, case, table):
    shutil.copytree(CASES / case, ".", dirs_exist_ok=True)
    text = Path("w.yaml").read_text().replace("name: w", "certify: false")
    first = results_of(text)
    cli("plan --from results/study -o plan.json")
    cli("init again.yaml --from plan.json")
    again = simulated("again.yaml", f"replicates={first.study.replicates}", "certify=false")
    (missed,) = getattr(again, table)["fn_rate"]
    assert missed == getattr(first, table)["fn_rate"].item()
    assert 0.2 < missed < 0.27


def test_a_certified_winner_keeps_its_guarantee_and_its_scenarios(cli, results_of):
    keys = f"grid: {{p: {P}, K: 9}}\nlimits: {{epsilon: 60%}}\nscenarios: {{surge: {{p: 6%}}}}\n"
    for scheme, words in (
        ("grid, n: 7, L: 3", "exact rates"),
        ("hyper, items: 49, pools: 20, L: 2", "1%"),
    ):
        results_of(f"replicates: 30\n{keys}schemes: {{kind: {scheme}}}\ndecoders: paper")
        cli("plan --from results/study -o plan.json")
        plan = read_plan(Path("plan.json"))
        assert words in plan.guarantee and plan.highest_prevalence == 0.06
        assert [one.name for one in plan.scenarios] == ["surge"]


def test_single_tests_are_judged_in_each_required_scenario(cli, results_of):
    keys = "schemes: {kind: rectangle, n: 5, L: 4}\nassay: {kind: binary, specificity: 99.9%}\n"
    results_of(
        f"replicates: 30\ngrid: {{p: 1%}}\nlimits: {{epsilon: 60%, eta: 5%}}\n{keys}"
        "certify: false\nscenarios: {dirty: {assay: {specificity: 90%}}}"
    )
    single = json.loads(cli("plan --from results/study --json"))["single"]
    assert single["fp_rate"] < 0.01 and single["may_exceed"] == ["eta"]


def test_a_design_that_is_known_to_exceed_a_limit_gives_no_plan(cli, results_of):
    # Its few replicates happen to miss nobody.
    keys = "replicates: 3\ngrid: {n: 7, L: 3, p: 2%, K: 30}\nlimits: {epsilon: 0.1%}\n"
    results = results_of(f"{keys}certify: false")
    assert shown(results)["feasible"] and shown(results)["fn_exact"] > 0.001
    assert "exceeds a limit" in cli("plan --from results/study -o plan.json", fails=True)
    assert not Path("plan.json").exists()


def test_a_plan_keeps_the_ct_values_and_the_design_that_its_study_read(cli, here, results_of):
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
    assert plan.ct_values == [20 + i / 2 for i in range(30)]
    assert ct_from_load(plan.loads.values).min() == 22

    cli("init elsewhere/again.yaml --from plan.json")
    study = load_study(["elsewhere/again.yaml"], ())
    assert study.models[0].parts.loads.build().values.tolist() == plan.loads.values.tolist()
    assert np.array_equal(study.schemes[0].part({}).build().pools_of, plan.design.pools_of)
    assert [one.p_factor for one in study.scenarios] == [2]


def test_a_plan_holds_no_row_id_or_folder_of_the_users_files(cli, here, results_of):
    here("Sample,Ct\nPatientB,31\nPatientA,22\n", "private/ct.csv")
    here(UNEVEN.replace("\n", "\nTube").removesuffix("Tube"), "private/ours.csv")
    here(
        "class Mine:\n    def __init__(self, note): pass\n"
        "    def draw(self, rng, shape, p): return rng.random(shape) < p\n",
        "private/mine.py",
    )
    folder = Path("private").absolute()
    results_of(
        f"replicates: 20\ngrid: {{p: {P}}}\n{LOOSE}assay: qpcr\ndecoders: safe_posterior\n"
        f"schemes: {{kind: file, path: '{folder}/ours.csv'}}\n"
        f"loads: {{kind: ct_file, path: '{folder}/ct.csv'}}\n"
        f"population: {{kind: '{folder}/mine.py:Mine', note: '{folder}/ct.csv'}}"
    )
    cli("plan --from results/study -o plan.json")
    text = Path("plan.json").read_text()
    assert not re.search("Patient|Tube|private|/", text)
    assert json.loads(text)["ct_values"] == [22, 31] and "mine.py:Mine" in text


def test_each_listed_winner_is_chosen_by_its_options_or_has_one_named_in_its_place(cli, results_of):
    results = results_of(
        "replicates: 30\ngrid: {p: [0.01, 0.02], K: 1}\n"
        + LOOSE
        + "assay: {kind: binary, sensitivity: [0.9, 0.99]}\ndecoders: comp\nschemes:\n"
        "- {kind: rectangle, n: 7, L: 3}\n- {kind: dorfman, n: 8}\n"
        "- {kind: three_stage, n: 16, subpool: 4}"
    )
    optima = results.optimal.query("rule == 'estimate'")
    optima = optima.set_index(["p", "sensitivity", "rounds"])
    listed = re.findall(r"(?m)^  (--.*?):", cli("plan --from results/study", fails=True))
    assert len(listed) == 4 and listed[2].startswith("--prevalence 0.02")

    start = f"plan --from results/study --json {listed[2]}"
    instead = re.search(r"--scheme \w+ --decoder \w+", cli(start, fails=True))[0]
    for options, rounds in (("--rounds 1", 1), ("--rounds 2", 2), (instead, 2)):
        plan = json.loads(cli(f"{start} {options}"))
        assert plan["efficiency"] == optima["efficiency"][0.02, 0.9, rounds]
        assert plan["study"]["assay"]["sensitivity"] == 0.9
    by_flag = "plan --from results/study --json --prevalence 2% --sensitivity 90% --rounds 2"
    assert json.loads(cli(by_flag)) == plan
    assert "0.01, 0.02" in cli("plan --from results/study --prevalence 3%", fails=True)
    assert "--ppv" in cli("plan --from results/study --ppv 90%", fails=True)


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
    assert (plan.settings.decoder, plan.settings.tolerance) == ("paper", winner["tolerance"])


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
    assert "shift = 2" in " ".join(cli(f"plan --from {results.folder} -o plan.json").split())


@pytest.mark.parametrize(("assay", "cutoff"), [("qpcr", None), ("{kind: qpcr, cutoff: 40}", 40)])
def test_only_a_cutoff_that_the_user_gave_passes_through_plans_and_studies(
    cli, results_of, assay, cutoff
):
    keys = f"grid: {{n: 6, p: {P}}}\nschemes: dorfman\nloads: ct_mixture\nassay: {assay}\n"
    results_of(f"replicates: 5\n{keys}{LOOSE}")
    cli("plan --from results/study -o plan.json")
    cli("init again.yaml --from plan.json")
    text = re.sub("name: .*\nreplicates: .*", "replicates: 5", Path("again.yaml").read_text())
    results_of(f"certify: false\n{text}")
    cli("plan --from results/study -o again.json")
    for name in ("plan.json", "again.json"):
        settings = read_plan(Path(name)).settings
        assert (settings.scale.cutoff, settings.assay.cutoff) == (cutoff or np.inf, cutoff or 35.6)


def test_released_results_give_a_plan_with_the_assay_that_they_had(cli):
    shutil.copytree(RELEASED / "0e40fda" / "results" / "searched", "old")
    cli("plan --from old --scheme rectangle -o plan.json")
    settings = read_plan(Path("plan.json")).settings
    assert (settings.assay, settings.scale) == (Qpcr(0.5, 40, 0, 0), CtScale())


def test_an_earlier_certificate_on_too_few_ct_values_gives_no_plan(cli, monkeypatch, results_of):
    Path("ct.csv").write_text("Ct\n" + "".join(f"{18 + i / 3}\n" for i in range(30)))
    keys = "schemes: dorfman\nassay: qpcr\nloads: {kind: ct_file, path: ct.csv}\n"
    with monkeypatch.context() as earlier:
        earlier.setattr("gridpool.study.limits.most_missed", lambda values, missed: missed)
        results_of(f"replicates: 9\ngrid: {{n: 6, p: {P}}}\nlimits: {{epsilon: 4%}}\n{keys}")
    assert "113" in cli("plan --from results/study", fails=True)


def test_a_design_that_an_earlier_release_certified_gets_no_guarantee(cli):
    shutil.copytree(RELEASED / "2a9d298" / "results" / "searched", "old")
    printed = " ".join(cli("plan --from old --epsilon 10% --rounds 1").split())
    assert "was not certified" in " ".join(printed.split()) and "at most 1%" not in printed
