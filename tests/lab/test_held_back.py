"""Readings that speak against a call make it inconclusive. S07 is in the pools P02 and P12."""

import csv
import shutil
from collections import Counter
from pathlib import Path

import pytest
from conftest import ROOT

CASES = ROOT / "tests" / "cases"
OTHERS_OF_P02 = ["S02", "S14", "S21", "S28", "S35", "S42", "S48"]


@pytest.fixture
def decode(cli):
    """Returns each sample's row, and checks that every inconclusive one gives a reason."""
    for case in ("common", "held-back"):
        shutil.copytree(CASES / case, ".", dirs_exist_ok=True)

    def run(line, case=None):
        if case:
            shutil.copytree(CASES / case, ".", dirs_exist_ok=True)
        cli(f"decode layout.csv {line} -o calls.csv")
        rows = list(csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines()))
        assert all(row["note"] for row in rows if row["call"] == "inconclusive")
        return {row["sample"]: row for row in rows}

    return run


def called(rows, call):
    return [sample for sample, row in rows.items() if row["call"] == call]


def tally(rows):
    return Counter(row["call"] for row in rows.values())


def write_pools(readings, others="N/A", more=(), header="Sample,Ct"):
    lines = [f"P{pool:02},{readings.get(pool, others)}" for pool in range(1, 13)]
    Path("run.csv").write_text("\n".join([header, *lines, *more]))


@pytest.mark.parametrize("options", ["--scale ct", "--plan plan.json", "--scale ct --decoder comp"])
def test_a_weak_positive_does_not_clear_the_rest_of_a_strong_pool(decode, options):
    rows = decode(f"unexplained-pool.csv {options}")
    assert called(rows, "positive") == ["S07"] and called(rows, "inconclusive") == OTHERS_OF_P02
    if "plan" in options:  # it reaches the plan's retest threshold of 5% by itself
        assert 0.05 <= float(rows["S02"]["probability"]) < 0.06
    else:
        assert "P02" in rows["S02"]["note"]


def test_nor_does_it_among_loads(decode):
    write_pools({2: 90_000, 12: 7}, others=0, header="pool,load")
    assert set(OTHERS_OF_P02) <= set(called(decode("run.csv --scale load"), "inconclusive"))


def test_a_weak_retest_does_not_either(decode):
    write_pools({2: 18, 12: 18.2})
    Path("again.csv").write_text("Sample,Ct\nS07,33\n")
    rows = decode("run.csv --scale ct --retests again.csv")
    assert called(rows, "positive") == ["S07"] and tally(rows)["inconclusive"] == 15


def test_one_suspect_just_above_the_bound_does_not_clear_its_like(decode):
    write_pools({2: 18})
    rows = decode("run.csv --scale ct --prevalence 3%")
    between = (float(rows["S07"]["probability"]) + float(rows["S02"]["probability"])) / 2
    rows = decode(f"run.csv --scale ct --prevalence 3% --retest-above {between}")
    assert called(rows, "inconclusive") == sorted(["S07", *OTHERS_OF_P02])


def test_the_rules_hold_under_a_plan_whose_study_had_none(decode):
    rows = decode("r.csv --plan plan.json", "bare-plan")
    assert called(rows, "inconclusive") == sorted(["S07", *OTHERS_OF_P02])


def test_readings_like_an_amplified_no_template_control_give_no_positive(decode):
    rows = decode("ntc-amplified.csv --scale ct")
    assert tally(rows) == {"inconclusive": 1, "negative": 48}
    assert "no-template control" in rows["S07"]["note"]

    rows = decode("one-positive-pool.csv --scale ct --retests ntc-amplified-retests.csv")
    waiting = called(rows, "inconclusive")
    assert len(waiting) == 8 and called(rows, "positive") == ["S13"]
    assert all("no-template control" in rows[sample]["note"] for sample in waiting)


@pytest.mark.parametrize(
    ("scale", "header", "pools", "others", "control", "call"),
    [
        ("ct", "Ct", (32.6, 32.4), "N/A", 33, "inconclusive"),
        ("ct", "Ct", (28.6, 28.4), "N/A", 33, "positive"),
        ("load", "load", (60, 55), 0, 40, "inconclusive"),
        ("load", "load", (900, 950), 0, 40, "positive"),
        ("binary", "result", ("pos", "pos"), "neg", "pos", "inconclusive"),
    ],
)
def test_a_pool_must_be_clearly_stronger_than_the_no_template_control(
    decode, scale, header, pools, others, control, call
):
    write_pools({2: pools[0], 12: pools[1]}, others, [f"NTC,{control}"], f"Sample,{header}")
    assert decode(f"run.csv --scale {scale}")["S07"]["call"] == call


def test_an_early_ct_is_no_positive_in_a_pool_or_a_retest(decode):
    rows = decode("early-ct.csv --scale ct")
    assert called(rows, "inconclusive") == ["S07"] and "artefact" in rows["S07"]["note"]
    Path("again.csv").write_text("Sample,Ct\nS07,2.5\n")
    assert decode("early-ct.csv --scale ct --retests again.csv")["S07"]["call"] == "inconclusive"
    write_pools({2: 3.1})
    assert tally(decode("run.csv --scale ct")) == {"inconclusive": 8, "negative": 41}


@pytest.mark.parametrize("options", ["", "--prevalence 3%", "--decoder posterior"])
@pytest.mark.parametrize("name", ["load-background.csv", "ct-as-load.csv"])
def test_a_run_whose_pools_are_all_positive_is_held(decode, name, options):
    rows = decode(f"{name} --scale load {options}")
    assert tally(rows) == {"inconclusive": 49} and "12 of 12 pools" in rows["S07"]["note"]


def test_the_right_option_mends_such_a_run_and_accepting_it_is_noted(decode):
    assert called(decode("load-background.csv --scale load --background 2"), "positive") == ["S07"]
    rows = decode("load-background.csv --scale load --accept-run")
    assert called(rows, "positive") and all("accepted" in row["note"] for row in rows.values())


def test_shuffled_readings_are_held(decode):
    assert tally(decode("r.csv --scale ct", "shuffled")) == {"inconclusive": 361}


@pytest.mark.parametrize("ct", [37, 40.2, 44])
@pytest.mark.parametrize("options", ["--scale ct", "--plan plan.json", "--plan late-plan.json"])
def test_only_the_users_cutoff_makes_a_late_ct_negative(decode, ct, options):
    """The limit of detection is 40 in the first plan, and 35.6 otherwise."""
    write_pools({2: ct, 12: ct + 0.2})
    rows = decode(f"run.csv {options}")
    assert rows["S07"]["call"] != "negative"
    assert float(rows["S07"]["ct"]) == pytest.approx(ct - 3, abs=1)
    write_pools({2: ct})
    assert tally(decode(f"run.csv {options}"))["inconclusive"] == 8
    assert tally(decode(f"run.csv {options} --cutoff 36.5")) == {"negative": 49}


@pytest.mark.parametrize(("pools", "own"), [({}, 36.5), ({2: 25, 12: 25}, "N/A")])
def test_a_samples_own_reading_may_speak_against_its_pools(decode, pools, own):
    write_pools(pools, more=[f"S07,{own}"])
    rows = decode("run.csv --scale ct")
    assert called(rows, "inconclusive") == ["S07"] and "own reading" in rows["S07"]["note"]


def test_a_different_old_calls_file_is_kept(decode):
    decode("early-ct.csv --scale ct")
    first = Path("calls.csv").read_bytes()
    decode("early-ct.csv --scale ct")
    assert not Path("calls.old-1.csv").exists()
    decode("unexplained-pool.csv --scale ct")
    assert Path("calls.old-1.csv").read_bytes() == first != Path("calls.csv").read_bytes()
