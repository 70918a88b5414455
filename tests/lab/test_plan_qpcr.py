"""What a plan promises is what the bench gets."""

import csv
import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from conftest import RELEASED
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from gridpool.analysis.jobs import Jobs
from gridpool.lab.plan.qpcr import PlanRequest, searching_study
from gridpool.lab.plan.report import report
from gridpool.model import NoSuchDesign, Qpcr
from gridpool.model.designs.fitted import fitted
from gridpool.study.catalogue import catalogue_of
from gridpool.study.limits import Limits

PLAN = "plan --assay qpcr --prevalence 4% --eta 2% --samples 60 --max-pools 36 --max-splits 3"


@pytest.fixture(autouse=True)
def shorter_simulations(monkeypatch):
    monkeypatch.setattr("gridpool.lab.plan.qpcr._MOST_POSITIVES", 8000)
    monkeypatch.setattr("gridpool.lab.plan.qpcr._FEWER_POSITIVES", 2000)
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 5000)
    monkeypatch.setattr("gridpool.cli.plan._MOST_WORKERS", 1)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def write_readings(name, key, members, ct, rng):
    """The assay from its definition: mean template, lost transfers, stray template and noise."""
    lines = [f"{key},Ct"]
    for pool, samples in members.items():
        template = sum(2 ** -ct[s] for s in samples if s in ct and rng.random() >= 0.01)
        template /= len(samples)
        if rng.random() < 0.001:
            template += 2 ** -rng.uniform(20, 40)
        reading = -np.log2(template) + rng.normal(0, 0.5) if template else 99
        lines.append(f"{pool},{reading if reading < 40 else 'Undetermined'}")
    Path(name).write_text("\n".join(lines))


def bench_rates(cli, plan, batches, rng):
    """Each rate and its standard error, on plates that share no code with the plan's."""
    names = [f"s{number}" for number in range(plan["samples"] * batches)]
    Path("ids.csv").write_text("\n".join(["sample", *names]))
    cli("layout --plan plan.json --samples ids.csv --no-map -o layout.csv")
    members = defaultdict(list)
    for row in rows("layout.csv"):
        members[row["pool"]].append(row["sample"])
    mixture = [(20.13, 3.60), (29.41, 3.02), (34.81, 1.31)]
    truth = rng.random(len(names)) < plan["prevalence"]
    ct = {
        s: rng.normal(*mixture[rng.choice(3, p=[0.33, 0.54, 0.13])]) for s in np.array(names)[truth]
    }
    write_readings("readings.csv", "pool", members, ct, rng)

    decode = "decode layout.csv readings.csv --plan plan.json -o calls.csv"
    cli(decode)
    waiting = np.array([row["call"] == "inconclusive" for row in rows("calls.csv")])
    if plan["rounds"] == 2:
        write_readings("again.csv", "sample", {s: [s] for s in np.array(names)[waiting]}, ct, rng)
        cli(f"{decode} --retests again.csv")
    called = np.array([row["call"] == "positive" for row in rows("calls.csv")])
    shares = {"fn_rate": plan["prevalence"], "fp_rate": 1 - plan["prevalence"], "inconclusive": 1}
    found = {}
    for name, marks in zip(shares, (truth & ~called, called & ~truth, waiting), strict=True):
        each = marks.reshape(batches, -1).mean(axis=1) / shares[name]
        # Rare events come in clumps, and may not be seen at all. One clump of three is the floor.
        floor = 3 / (marks.size * shares[name])
        found[name] = each.mean(), max(each.std(ddof=1) / np.sqrt(batches), floor)
    return found


@pytest.mark.parametrize(
    ("rounds", "epsilon"), [(1, 0.08), pytest.param(2, 0.04, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_independent_plates_bear_out_the_plan(cli, rounds, epsilon):
    printed = cli(f"{PLAN} --epsilon {epsilon} --rounds {rounds} -o plan.json")
    plan = json.loads(Path("plan.json").read_text())
    released = json.loads((RELEASED / "2a9d298" / "plan" / "plan.json").read_text())
    assert released.keys() - {"ct_values"} <= plan.keys() and plan["plan_format"] == 1
    for key in ("at_half_prevalence", "at_twice_prevalence", "dorfman", "single"):
        assert released[key].keys() <= plan[key].keys()
        assert f"{plan[key]['efficiency']:.4f}" in printed
    # G8: the assay and the loads that it assumed.
    assert all(value in " ".join(printed.split()) for value in ("Ct 40", "0.1%", "SARS-CoV-2"))
    assert plan["loads"]["kind"] == "ct_mixture"
    assert plan["pools"] <= 36 and plan["L"] <= 3 and (plan["retests"] > 0) == (rounds == 2)
    assert plan["fn_rate"] < epsilon and plan["fp_rate"] < 0.02
    for name, (rate, error) in bench_rates(cli, plan, 300, np.random.default_rng(rounds)).items():
        assert abs(rate - plan[name]) < 4 * error, name

    cli("layout --n 7 --L 3 -o grid.csv")
    assert Path("grid.map.pdf").read_bytes().startswith(b"%PDF")
    wrong = "decode grid.csv readings.csv --plan plan.json -o calls.csv"
    assert "is not a layout of the design" in cli(wrong, fails=True)


def test_s4_a_plan_that_may_take_two_rounds_is_never_dearer_than_one_round(cli):
    line = "plan --assay qpcr --prevalence 4% --epsilon 30% --eta 5% --samples 60 --json --rounds"
    one, either = (json.loads(cli(f"{line} {rounds}")) for rounds in (1, 2))
    # With such loose limits, retests buy nothing.
    assert either["efficiency"] == one["efficiency"] and either["rounds"] == 1


@pytest.mark.slow
def test_s4_nor_for_a_plate_of_384_samples(cli, monkeypatch):
    monkeypatch.setattr("gridpool.lab.plan.qpcr._MOST_POSITIVES", 60_000)
    line = "plan --assay qpcr --prevalence 2% --epsilon 5% --eta 1% --json --rounds"
    one, either = (json.loads(cli(f"{line} {rounds}")) for rounds in (1, 2))
    assert either["efficiency"] <= one["efficiency"] < 0.19


def test_it_says_when_dilution_alone_breaks_the_limit(cli):
    Path("ours.csv").write_text("Ct\n22\n25\n38.5\n39\n")
    printed = cli(f"{PLAN} --epsilon 0.1 --ct-file ours.csv -o plan.json")
    # In pools of 60 * 2 / 36, both readings of the weak two pass 40 with chances 0.47 and 0.87.
    assert re.search(r"33\.\d%", printed) and "--epsilon" in printed
    assert "found no design" in cli("layout --plan plan.json -o layout.csv", fails=True)


def test_an_ideal_plan_is_followed_too_and_points_to_qpcr(cli):
    line = "plan --prevalence 5% --levels 30 --epsilon 0.08 --eta 0.01 -o plan.json"
    assert all(fact in cli(line) for fact in ("--assay qpcr", "30 levels"))
    cli("init again.yaml --from plan.json")
    assert "{kind: grid, n: 17, L: 5}" in Path("again.yaml").read_text()
    assert "Samples: 289; pools: 85" in cli("layout --plan plan.json --no-map -o layout.csv")
    assert "0.0000 " not in cli("plan --prevalence 1e-5 --levels inf --epsilon 0.9 --eta 0.5")


def test_g3_g5_the_ppv_holds_up_to_the_highest_prevalence_for_so_many_ct_values(cli):
    Path("ours.csv").write_text("Ct\n" + "".join(f"{18 + i / 2}\n" for i in range(30)))
    printed = cli(
        "plan --assay qpcr --prevalence 4% --max-prevalence 8% --epsilon 15% --ppv 90% "
        "--samples 40 --max-splits 3 --ct-file ours.csv -o plan.json"
    )
    plan = json.loads(Path("plan.json").read_text())
    (surge,) = plan["scenarios"]
    assert surge["prevalence"] == 0.08 and surge["truth"]["required"] and plan["eta"] == 0.01
    for rates in (plan, surge):
        p, fn, fp = rates["prevalence"], rates["fn_rate"], rates["fp_rate"]
        assert fn < 0.15 and fp < 0.01 and p * (1 - fn) / (p * (1 - fn) + (1 - p) * fp) > 0.9
    (shown,) = re.findall(r"if p is 8% +\S+ +(\S+)%", printed)
    assert shown == f"{100 * surge['fn_rate']:.2f}"

    missed = 30 * plan["fn_rate"]
    most = beta.ppf(0.99, missed + 1, 30 - missed)
    assert plan["fn_upper_for_all_patients"] == pytest.approx(most)
    assert re.search(rf"\b30\b.* {most:.0%}", printed, re.DOTALL)

    # A rate beyond a limit is marked, and one just inside is not rounded up to it.
    plan["at_half_prevalence"]["fn_rate"], plan["fn_rate"] = 0.2, 0.149999
    assert re.search(r"20\.00%.*epsilon", report(plan)) and "15.00%" not in report(plan)


def test_plans_with_and_without_retests_share_one_risk_of_1_percent():
    study = searching_study(PlanRequest(0.04, Limits(0.1, 0.01, (("max_rounds", 2),)), 60, Qpcr()))
    (search,) = Jobs(study, catalogue_of(study)).searches
    decoders = search.task.catalogue.decoder_variants
    assert {"retest_above" in one.part.parameters for one in decoders} == {False, True}
    assert search.task.risk == 0.01


@pytest.mark.slow
def test_the_search_may_choose_the_batch(cli):
    line = "plan --assay qpcr --prevalence 2% --epsilon 10% --max-pools 40 --json --samples"
    small, free = (json.loads(cli(f"{line} {samples}")) for samples in (30, "auto"))
    assert free["pools"] <= 40 and free["efficiency"] < 0.8 * small["efficiency"]
    assert free["efficiency"] == pytest.approx(free["pools"] / free["samples"])


@pytest.mark.parametrize(
    ("options", "exceeded"),
    [
        ("--rounds 2", []),
        ("--rounds 1", ["max_rounds"]),
        ("--rounds 2 --max-pools 5", ["max_pools"]),
        ("--rounds 2 --contamination 0.05 --eta 20% --ppv 90%", ["ppv"]),
        ("--rounds 2 --contamination 0.05 --eta 2%", []),
        ("--rounds 2 --contamination 0.05 --eta 2% --max-prevalence 30%", ["eta"]),
    ],
)
def test_dorfman_is_recommended_only_within_every_limit(cli, options, exceeded):
    # No design has only one pool for each sample, so there is no search to wait for.
    line = "plan --assay qpcr --prevalence 4% --epsilon 10% --samples 60 --max-splits 1"
    printed = cli(f"{line} {options} -o plan.json")
    assert json.loads(Path("plan.json").read_text())["dorfman"]["may_exceed"] == exceeded
    assert printed.count("Dorfman") == (1 if exceeded else 2)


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
        ("plan --prevalence 2% --epsilon 5% --eta 1%", "Give --levels"),
        ("plan --prevalence 2% --epsilon 5% --eta 1% --levels 5 --samples 96", "add --assay qpcr"),
        (f"{PLAN} --epsilon 5% --cutoff 5", "cutoff must be"),
        ("layout -o out.csv", "either --plan"),
        ("layout --plan other.json -o out.csv", "other.json: not a plan"),
        ("decode a.csv b.csv -o out.csv", "Give --scale"),
    ],
)
def test_bad_input_is_named(cli, line, message):
    Path("other.json").write_text("[1]")
    assert message in cli(line, fails=True)
