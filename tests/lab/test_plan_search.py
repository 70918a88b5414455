"""What a plan promises is what the bench gets."""

import csv
import json
import re
import shutil
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scan import best_design
from scipy.stats import beta

from gridpool.analysis.optima.jobs import Jobs
from gridpool.files.exports.scales import CtScale
from gridpool.lab.plan import read_plan
from gridpool.lab.plan.report import report
from gridpool.lab.plan.search import searching_study
from gridpool.model import NoSuchDesign, Qpcr
from gridpool.model.designs.families import fitted
from gridpool.model.designs.grid import admissible
from gridpool.report.prose import percent
from gridpool.study.catalogue import catalogue_of
from gridpool.study.limits import Limits
from gridpool.study.schema import validate
from gridpool.theory.exact import exact_rates

PLAN = "plan --prevalence 4% --eta 2% --samples 60 --max-pools 36 --max-splits 3"
IDEAL = "plan --prevalence 5% --levels 30 --epsilon 0.08 --eta 0.01"


@pytest.fixture(autouse=True)
def shorter_simulations(monkeypatch):
    monkeypatch.setattr("gridpool.lab.plan.winner._MOST_POSITIVES", 8000)
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 5000)
    monkeypatch.setattr("gridpool.lab.plan.search._MOST_WORKERS", 1)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def write_readings(name, key, members, ct, cutoff, rng):
    """The assay from its definition: mean template, lost transfers, stray template and noise."""
    lines = [f"{key},Ct"]
    for pool, samples in members.items():
        template = sum(2 ** -ct[s] for s in samples if s in ct and rng.random() >= 0.01)
        template /= len(samples)
        if rng.random() < 0.001:
            template += 2 ** -rng.uniform(cutoff - 20, cutoff)
        reading = -np.log2(template) + rng.normal(0, 0.5) if template else 99
        lines.append(f"{pool},{reading if reading < cutoff else 'Undetermined'}")
    Path(name).write_text("\n".join(lines))


def bench_rates(cli, plan, batches, rng):
    """Each rate and its standard error, on plates that share no code with the plan's."""
    names = [f"s{number}" for number in range(plan["samples"] * batches)]
    Path("ids.csv").write_text("\n".join(["sample", *names]))
    cli("layout --plan plan.json --samples ids.csv --no-map -o layout.csv")
    members = defaultdict(list)
    for row in rows("layout.csv"):
        members[row["pool"]].append(row["sample"])
    cutoff = plan["study"]["assay"]["cutoff"]
    mixture = [(20.13, 3.60), (29.41, 3.02), (34.81, 1.31)]
    truth = rng.random(len(names)) < plan["study"]["p"]
    ct = {
        s: rng.normal(*mixture[rng.choice(3, p=[0.33, 0.54, 0.13])]) for s in np.array(names)[truth]
    }
    write_readings("readings.csv", "pool", members, ct, cutoff, rng)

    decode = "decode layout.csv readings.csv --plan plan.json -o calls.csv"
    cli(decode)
    waiting = np.array([row["call"] == "inconclusive" for row in rows("calls.csv")])
    if plan["rounds"] == 2:
        write_readings(
            "again.csv", "sample", {s: [s] for s in np.array(names)[waiting]}, ct, cutoff, rng
        )
        cli(f"{decode} --retests again.csv")
    called = np.array([row["call"] == "positive" for row in rows("calls.csv")])
    shares = {"fn_rate": plan["study"]["p"], "fp_rate": 1 - plan["study"]["p"], "efficiency": 1}
    tests = waiting * (plan["rounds"] - 1) + len(members) / len(names)
    found = {}
    for name, marks in zip(shares, (truth & ~called, called & ~truth, tests), strict=True):
        each = marks.reshape(batches, -1).mean(axis=1) / shares[name]
        # Rare events come in clumps, and may not be seen at all. One clump of three is the floor.
        floor = 3 / (marks.size * shares[name])
        found[name] = each.mean(), max(each.std(ddof=1) / np.sqrt(batches), floor)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "epsilon", "cutoff"), [(1, 0.08, "--cutoff 40"), (2, 0.18, "")])
def test_independent_plates_bear_out_the_plan(cli, rounds, epsilon, cutoff):
    cli(f"{PLAN} {cutoff} --epsilon {epsilon} --rounds {rounds} -o plan.json")
    plan = json.loads(Path("plan.json").read_text())
    assert plan["pools"] <= 36 and plan["L"] <= 3 and plan["rounds"] == rounds
    assert plan["fn_rate"] < epsilon and plan["fp_rate"] < 0.02
    for name, (rate, error) in bench_rates(cli, plan, 300, np.random.default_rng(rounds)).items():
        assert abs(rate - plan[name]) < 4 * error, name

    cli("layout --n 5 --L 4 --no-map -o grid.csv")
    wrong = "decode grid.csv readings.csv --plan plan.json -o calls.csv"
    assert "is not a layout of the design" in cli(wrong, fails=True)


def test_a_plan_assumes_the_qpcr_model_of_studies_and_a_ppv_of_90_percent(cli):
    printed = cli(f"{PLAN} --epsilon 30% -o plan.json")
    plan = read_plan(Path("plan.json"))
    assert plan.settings.assay == Qpcr(0.5, 35.6, 0.01, 0.001) and plan.settings.scale == CtScale()
    assert plan.limits.values["ppv"] == 0.9 < plan.ppv
    assert abs(plan.single.fn_rate - 0.057) < 4 * plan.single.fn_se
    assert all(words in " ".join(printed.split()) for words in ("Single tests", "cutoff = 35.6"))
    assert sorted(one.prevalence for one in plan.scenarios) == [0.02, 0.08]


@pytest.mark.slow
def test_the_default_ppv_rules_out_a_design_whose_positive_calls_are_often_false(cli):
    line = "plan --cutoff 40 --prevalence 1% --epsilon 8% --samples 96 --json"
    usual, unlimited = (json.loads(cli(f"{line} {ppv}")) for ppv in ("", "--ppv none"))
    assert unlimited["ppv"] < 0.8 and usual["ppv"] > 0.9 and usual["cutoff_is_given"]


def test_a_binary_plan_is_followed_by_decode(cli):
    cli(
        "plan --assay binary --sensitivity 99% --specificity 0.995 --prevalence 3% --epsilon 20% "
        "--samples 16 --max-pools 9 --max-splits 2 --rounds 2 -o plan.json"
    )
    plan = read_plan(Path("plan.json"))
    assert (plan.settings.assay.sensitivity, plan.settings.assay.specificity) == (0.99, 0.995)
    assert abs(plan.single.fn_rate - 0.01) < 4 * plan.single.fn_se
    cli("layout --plan plan.json --no-map -o layout.csv")
    layout = rows("layout.csv")
    own = {row["pool"] for row in layout if row["sample"] == layout[0]["sample"]}
    results = {f"{row['pool']},{int(row['pool'] in own)}" for row in layout}
    Path("results.csv").write_text("\n".join(["pool,result", *sorted(results)]))
    cli("decode layout.csv results.csv --plan plan.json -o calls.csv")
    flagged = [row["sample"] for row in rows("calls.csv") if row["call"] != "negative"]
    assert flagged == [layout[0]["sample"]]


@pytest.mark.slow
def test_a_plan_that_may_take_two_rounds_is_never_dearer_than_one_round(cli):
    line = "plan --cutoff 40 --prevalence 4% --epsilon 30% --eta 5% --ppv none --samples 60 --json"
    one, either = (json.loads(cli(f"{line} --rounds {rounds}")) for rounds in (1, 2))
    # With such loose limits, retests buy nothing.
    assert either["efficiency"] == one["efficiency"] and either["rounds"] == 1


def test_a_question_with_no_answer_says_what_to_relax_and_leaves_the_old_plan(cli):
    Path("plan.json").write_text("a working plan")
    printed = cli(f"{PLAN} --epsilon 3% -o plan.json", fails=True)
    assert [*Path().iterdir()] == [Path("plan.json")]
    assert Path("plan.json").read_text() == "a working plan" and "Even single tests" in printed

    looser = re.search(r"Relax (--epsilon) to about (\S+%)", printed)
    cli(f"{PLAN} {looser[1]} {looser[2]} -o plan.json")
    assert read_plan(Path("plan.json")).feasible
    assert Path("plan.old-1.json").read_text() == "a working plan"


def test_a_plan_is_printed_and_written_in_an_encoding_with_no_greek(project):
    project.env["PYTHONIOENCODING"] = "cp1252"
    run = f"import subprocess; subprocess.run({['gridpool', *IDEAL.split(), '-o', 'plan.json']}, "
    project.call(sys.executable, "-c", f"{run} stdout=open('out.txt', 'wb'), check=True)")
    assert "Mézard" in (project.folder / "out.txt").read_text("cp1252")
    assert read_plan(project.folder / "plan.json").n == 17


def test_an_ideal_plan_is_followed_too_and_points_to_qpcr(cli):
    printed = " ".join(cli(f"{IDEAL} -o plan.json").split())
    assert all(fact in printed for fact in ("--assay qpcr", "K = 30", "by its exact rates"))
    cli("init again.yaml --from plan.json")
    assert "{kind: grid, n: 17, L: 5}" in Path("again.yaml").read_text()
    assert "Samples: 289; pools: 85" in cli("layout --plan plan.json --no-map -o layout.csv")


def test_an_ideal_plan_keeps_to_the_limits_and_reaches_a_million_samples(cli):
    plan = json.loads(cli(f"{IDEAL} --max-pool-size 12 --max-splits 4 --json"))
    assert plan["n"] <= 12 and plan["L"] <= 4 and plan["fn_rate"] < 0.08 and plan["fp_rate"] < 0.01
    assert plan["dorfman"]["efficiency"] == pytest.approx(1 / 5 + 1 - 0.95**5)
    assert plan["dorfman"]["efficiency"] > plan["mezard"]["efficiency"]
    cli("plan --prevalence 1e-5 --levels inf --epsilon 2% -o plan.json")
    assert repr(read_plan(Path("plan.json")).design) == "Grid(n=90517, L=8)"


@pytest.mark.slow
@given(st.floats(0.02, 0.1), st.sampled_from([1, 3, 30]), st.floats(0.5, 0.999))
def test_the_cheapest_grid_with_a_ppv_is_that_of_a_full_scan(p, K, ppv):
    def meets(n, L):
        rates = exact_rates(n, L, p, K)
        true, false = p * (1 - rates.fn), (1 - p) * rates.fp
        return rates.fn < 0.3 and rates.fp < 0.05 and true > ppv * (true + false)

    grids = [(n, L) for n in range(3, 20) for L in range(2, min(n, 7)) if admissible(n, L)]
    least = min((L / n for n, L in grids if meets(n, L)), default=None)
    best = best_design(p, K, 0.3, 0.05, max_pool_size=19, max_splits=6, ppv=ppv)
    assert (best and best.efficiency) == least


def test_an_ideal_plan_names_the_size_that_no_grid_has(cli):
    assert "No design has these sizes. Raise --max-pool-size." in cli(f"{IDEAL} --max-pool-size 2")


@pytest.mark.parametrize("setting", ["--prevalence 0.25", "--max-splits 2 --epsilon 0.01"])
def test_what_an_ideal_plan_says_to_relax_works(cli, setting):
    assert "'Single tests' meets your limits" in " ".join(cli(f"{IDEAL} {setting}").split())
    plan = json.loads(cli(f"{IDEAL} {setting} --json"))
    assert plan["feasible"] is False and plan["n"] is plan["efficiency"] is None and plan["relax"]
    looser = " ".join(re.fullmatch(r"Relax (\S+) to about (\S+)\.", *plan["relax"]).groups())
    assert json.loads(cli(f"{IDEAL} {setting} {looser} --json"))["feasible"]


@pytest.mark.parametrize(
    ("p", "K", "limits"),
    [
        (0.01, "inf", {"epsilon": 0.001, "eta": 0.01}),
        (1e-4, 1, {"epsilon": 0.02, "eta": 0.01}),
        (0.001, 5, {"epsilon": 1e-4, "eta": 1e-6, "max_pool_size": 40, "max_splits": 4}),
        (0.001, 500, {"epsilon": 1e-14, "eta": 1e-14}),
    ],
)
def test_an_ideal_plan_is_the_grid_that_a_scan_finds(cli, p, K, limits):
    options = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in limits.items())
    plan = json.loads(cli(f"plan --prevalence {p} --levels {K} {options} --json"))
    best = best_design(p, float(K), ppv=0.9, **limits)
    assert (plan["n"], plan["L"]) == (best.n, best.L)


def write_ct_values(values):
    Path("ours.csv").write_text("Ct\n" + "".join(f"{ct:.2f}\n" for ct in values))


def test_too_few_ct_values_for_epsilon_are_refused_with_the_number_needed(cli):
    write_ct_values(np.linspace(18, 30, 30))
    # With no miss among n, the 99% limit is 1 - 0.01 ** (1 / n), which is under 4% from n = 113.
    assert "113" in cli(f"{PLAN} --epsilon 4% --ct-file ours.csv", fails=True)


def test_a_choice_within_a_file_of_ct_values_is_asked_for_by_its_flag(cli):
    shutil.copy(Path(__file__).parents[1] / "cases" / "ct-column-unseen" / "positives.csv", ".")
    assert "--target" in cli(f"{PLAN} --epsilon 30% --ct-file positives.csv", fails=True)


def test_the_limits_hold_for_all_patients_and_up_to_the_highest_prevalence(cli):
    positives = np.linspace(18, 33, 150).round(2)
    write_ct_values([*positives, *[40] * 100])  # 40 stands for a negative
    options = "--max-prevalence 8% --epsilon 20% --samples 40 --ct-file ours.csv -o plan.json"
    printed = cli(f"{PLAN} {options}")
    plan = read_plan(Path("plan.json"))
    assert plan.ct_values == positives.tolist() and plan.single.fn_rate < 0.02
    assert plan.highest_prevalence == 0.08 and plan.settings.scale == CtScale()
    (surge,) = (one for one in plan.scenarios if one.prevalence == 0.08)
    for rates in (surge, plan):
        most = beta.ppf(0.99, 150 * rates.fn_rate + 1, 150 * (1 - rates.fn_rate))
        assert most < 0.2 and rates.fp_rate < 0.02 and rates.ppv > 0.9
    assert f"up to {percent(most)}" in " ".join(printed.split())

    # A rate beyond a limit is marked, and one just inside is not rounded up to it.
    surge.fn_rate, plan.fn_rate = 0.25, 0.19999
    assert re.search(r"25%.*epsilon", report(plan)) and "19.999%" in report(plan)


def test_plans_with_and_without_retests_share_one_risk_of_1_percent():
    limits = Limits(0.1, 0.01, (("max_rounds", 2),))
    question = {"grid": {"p": 0.04}, "limits": limits.values, "assay": "binary"}
    study = validate(searching_study(question, 0.04, limits, 60), "plan", Path())
    (search,) = Jobs(study, catalogue_of(study)).searches
    decoders = search.task.catalogue.decoder_parts
    assert {"retest_above" in one.parameters for one in decoders} == {False, True}
    assert search.task.risk == 0.01


@pytest.mark.slow
def test_the_search_may_choose_the_batch(cli):
    line = "plan --cutoff 40 --prevalence 2% --epsilon 10% --max-pools 40 --json --samples"
    small, free = (json.loads(cli(f"{line} {samples}")) for samples in (30, "auto"))
    assert free["pools"] <= 40 and free["efficiency"] < 0.8 * small["efficiency"]
    assert free["efficiency"] == pytest.approx(free["pools"] / free["samples"])


@pytest.mark.parametrize(
    ("options", "exceeded"),
    [
        ("--rounds 2", []),
        ("--rounds 1", ["max_rounds"]),
        ("--rounds 2 --max-pools 5", ["max_pools"]),
        ("--rounds 2 --contamination 0.05 --eta 20%", ["ppv"]),
        ("--rounds 2 --contamination 0.05 --eta 2% --ppv none", []),
        ("--rounds 2 --contamination 0.05 --eta 2% --ppv none --max-prevalence 30%", ["eta"]),
    ],
)
def test_dorfman_is_recommended_only_within_every_limit(cli, options, exceeded):
    # No design has only one pool for each sample, so there is no search to wait for.
    line = "plan --cutoff 40 --prevalence 4% --epsilon 10% --samples 60 --max-splits 1"
    assert json.loads(cli(f"{line} {options} --json"))["dorfman"]["may_exceed"] == exceeded
    assert cli(f"{line} {options}").count("Dorfman") == (1 if exceeded else 2)


@given(st.integers(4, 80), st.integers(3, 30), st.integers(2, 5))
def test_a_fitted_design_has_just_its_sizes_and_tells_all_items_apart(items, pools, L):
    try:
        rows = [frozenset(row) for row in fitted(items, pools, L).pools_of.tolist()]
    except NoSuchDesign:
        return
    assert len(set(rows)) == len(rows) == items and {*map(len, rows)} == {L}
    assert len(frozenset.union(*rows)) == pools


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{PLAN} --epsilon 5% --rounds 3", "--rounds"),
        ("plan --epsilon 5%", "--prevalence"),
        (f"{PLAN} --epsilon 5% --max-prevalence 1%", "--max-prevalence"),
        (f"{PLAN} --epsilon 5% --samples many", "--samples"),
        (f"{PLAN} --epsilon 5% --scheme grid", "--from"),
        ("init again.yaml --from other.json", "other.json: not a plan"),
        (f"{PLAN} --epsilon 5% --assay ideal", "Give --levels"),
        (f"{IDEAL} --assay qpcr", "--levels"),
        (f"{IDEAL} --samples 96", "--samples"),
        (f"{IDEAL} --cutoff 38", "--cutoff"),
        (f"{PLAN} --epsilon 5% --sensitivity 90%", "--sensitivity"),
        (f"{PLAN} --epsilon 5% --assay binary --ct-file other.json", "--ct-file"),
        (f"{PLAN} --epsilon 5% --ct-file other.json -o other.json", "also an input"),
        (f"{PLAN} --epsilon 5% --column Ct", "--ct-file"),
        (f"{PLAN} --epsilon 5% --dropout some", "--dropout"),
        (f"{PLAN} --epsilon 5% --cutoff 5", "cutoff must be"),
        ("layout -o out.csv", "either --plan"),
        ("layout --plan other.json -o out.csv", "other.json: not a plan"),
    ],
)
def test_bad_input_is_named(cli, line, message):
    Path("other.json").write_text("[1]")
    assert message in cli(line, fails=True)
