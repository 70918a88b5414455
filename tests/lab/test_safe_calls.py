"""decode on the inputs of tests/cases, and on any layout and readings."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpool.files.exports.scales import SCALES
from gridpool.lab.decode.calls import call_samples, rows_of
from gridpool.lab.decode.run import DECODERS, DecodeSettings, Run
from gridpool.lab.layout import Layout
from gridpool.model import Design


@pytest.fixture
def decode(cli):
    """Returns what was printed, and each sample's row."""

    def run(case, files="layout.csv readings.csv", options="--scale ct"):
        shutil.copytree(ROOT / "tests" / "cases" / case, ".", dirs_exist_ok=True)
        printed = cli(f"decode {files} {options} -o calls.csv")
        rows = csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines())
        return printed, {row["sample"]: row for row in rows}

    return run


def called(rows, call):
    return [sample for sample, row in rows.items() if row["call"] == call]


@pytest.mark.parametrize(
    ("case", "files", "options"),
    [
        ("measured-loads", "layout.csv readings.csv", "--scale load --background 3"),
        ("replicate-wells", "layout.csv readings.csv", "--scale ct"),
        ("cfx-native-xlsx", "layout.csv readings.xlsx", "--scale ct"),
        ("matrix-layout", "bare.txt readings.csv", "--scale ct"),
        ("matrix-layout", "labelled.csv bare_ct.txt", "--scale ct"),
        ("headers-and-sheets", "layout.csv key.csv", "--scale ct"),
        ("headers-and-sheets", "layout.csv twice.csv", "--scale ct"),
        ("headers-and-sheets", "layout.csv quantity.tsv", "--scale load --blank-is-negative"),
    ],
)
def test_the_fifth_sample_is_the_one_positive(decode, case, files, options):
    printed, rows = decode(case, files, options)
    assert [row["call"] for row in rows.values()] == ["negative"] * 4 + ["positive"] + [
        "negative"
    ] * 4
    assert "Every positive pool is explained" in printed


def test_a_positive_pool_is_not_left_with_only_negative_samples(decode):
    printed, rows = decode("big-pool-all-negative")
    assert called(rows, "inconclusive") == [f"u{number}" for number in range(100, 116)]
    assert "Retest singly, the likeliest first: u100" in printed
    _, bare = decode("big-pool-all-negative", options="--scale ct --decoder paper --tolerance 1")
    assert len(called(bare, "negative")) == len(bare)


@pytest.mark.parametrize(
    ("readings", "options"),
    [("readings.csv", "--scale load --decoder posterior"), ("ct.csv", "--scale ct")],
)
def test_twins_share_the_probability_and_are_named(decode, readings, options):
    _, rows = decode(
        "rivals-both-positive", f"layout.csv {readings}", f"{options} --prevalence 0.03"
    )
    assert called(rows, "inconclusive") == ["ta", "tb"] and not called(rows, "positive")
    assert float(rows["ta"]["probability"]) == pytest.approx(0.51, abs=0.02)
    assert "cannot tell these apart: ta, tb" in rows["ta"]["note"]


def test_a_background_is_pointed_out(decode):
    printed, _ = decode("background-floor")
    assert "6 of 6 pools are positive" in printed and "--cutoff" in printed
    assert not called(decode("background-floor", options="--scale ct --cutoff 33")[1], "positive")
    assert "set --background" in decode("measured-loads", options="--scale load")[0]


def test_no_call_rests_on_a_flagged_well(decode):
    printed, rows = decode("flags-ignored", options="--scale ct --target N1")
    assert all(name in printed for name in ("P2", "P5", "P3", "H12"))
    assert called(rows, "inconclusive") == ["k5", "k8"] and not called(rows, "positive")


def test_retests_finish_the_calls(decode, cli):
    Path("again.csv").write_text("Sample,Ct\nta,Undetermined\ntb,24.4\n")
    _, rows = decode("rivals-both-positive", "layout.csv ct.csv", "--scale ct --retests again.csv")
    assert called(rows, "positive") == ["tb"] and rows["tb"]["ct"] == "24.4"
    assert not called(rows, "inconclusive")
    Path("again.csv").write_text("Sample,Ct\nta,Undetermined\n")
    line = "decode layout.csv ct.csv --scale ct --retests again.csv -o calls.csv"
    assert "no reading for sample tb" in cli(line, fails=True)


@pytest.fixture
def square(cli):
    """Decodes a 3 × 3 grid from its six readings. Sample 5 is in pools 2 and 5."""
    pairs = [f"s{k + 1},P{pool + 1}\n" for k in range(9) for pool in (k // 3, 3 + k % 3)]
    Path("layout.csv").write_text("sample,pool\n" + "".join(pairs))

    def run(readings, options):
        lines = [f"P{pool},{reading}\n" for pool, reading in enumerate(readings, start=1)]
        Path("pools.csv").write_text("pool,x\n" + "".join(lines))
        printed = cli(f"decode layout.csv pools.csv --column x {options} -o calls.csv")
        rows = csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines())
        return printed, {row["sample"]: row for row in rows}

    return run


def test_a_pool_whose_samples_all_retest_negative_is_unexplained(square):
    Path("again.csv").write_text("sample,x\ns4,0\ns5,0\ns6,0\n")
    printed, rows = square([0, 22, 0, 0, 0, 0], "--scale ct --retests again.csv")
    assert "no call explains: P2 (22)" in printed and rows["s4"]["unexplained"] == "P2"


def test_any_samples_retest_decides_its_call(square):
    Path("again.csv").write_text("sample,x\ns5,0\ns1,30\n")
    _, rows = square([0, 25, 0, 0, 25, 0], "--scale ct --retests again.csv")
    assert called(rows, "positive") == ["s1"] and "made it positive" in rows["s5"]["note"]
    # Nothing explains its pools now, so their other samples are no longer cleared.
    assert called(rows, "inconclusive") == ["s2", "s4", "s6", "s8"]


def test_a_positive_that_is_likelier_negative_is_marked(square):
    printed, rows = square([0, 25, 0, 0, 0, 0], "--scale ct --threshold 0.11")
    assert called(rows, "positive") == ["s4", "s5", "s6"]
    assert "more likely negative: s4, s5, s6" in printed and "more likely" in rows["s4"]["note"]


def test_rounded_loads_that_tie_by_chance_are_not_taken_as_exact(square):
    printed, rows = square([1, 61, 1, 1, 55, 1], "--scale load --background 3")
    assert "posterior decoder" in printed and called(rows, "positive") == ["s5"]
    printed, _ = square([1.1, 61, 1.3, 1, 55, 1], "--scale load")
    assert "posterior decoder" in printed and "--background" in printed
    assert "paper decoder" in square([0, 61, 0, 0, 61, 0], "--scale load")[0]


@pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
@settings(max_examples=80)
@given(
    st.lists(st.sets(st.integers(0, 5), min_size=1, max_size=3), min_size=1, max_size=25),
    st.lists(st.sampled_from([None, None, 5, 24, 24, 24.3, 31, 39.9]), min_size=6, max_size=6),
    st.sampled_from(["ct", "load"]),
    st.sampled_from([None, *(name for name in DECODERS if name != "paper")]),
    st.sets(st.integers(1, 5), max_size=2),
)
def test_no_positive_pool_has_only_negative_calls(listed, readings, scale, decoder, doubtful):
    used = sorted(set().union(*listed))
    design = Design([[used.index(pool) for pool in pools] for pools in listed])
    samples, pools = list(map(str, range(len(listed)))), list(map(str, used))
    layout = Layout(Path("layout"), samples, pools, design, [], "", {"": list(range(len(listed)))})
    negative = np.inf if scale == "ct" else 0
    measured = np.array([value or negative for value in readings[: len(used)]], float)
    doubts = {pool: "flagged" for pool in doubtful if pool < len(used)}

    rows = rows_of(
        call_samples(
            layout,
            Run(SCALES[scale], measured, doubts),
            DecodeSettings(SCALES[scale], decoder, 0.01),
        )
    )
    for members, reading in zip(design.pools, readings, strict=False):
        assert reading is None or any(rows[item]["call"] != "negative" for item in members)
    waiting = sorted((r for r in rows if r["retest_order"]), key=lambda row: row["retest_order"])
    known = [row["probability"] for row in waiting if row["probability"] is not None]
    assert known == sorted(known, reverse=True)


def test_a_failed_control_counts_in_a_well_that_reads_only_background(cli):
    Path("layout.csv").write_text("sample,pool\na,P1\nb,P2\nc,P3\n")
    loads = ["P1,virus,1.5", "P1,IC,0", "P2,virus,1.1", "P2,IC,90", "P3,virus,0.9", "P3,IC,80"]
    Path("readings.csv").write_text("\n".join(["pool,target,load", *loads]))
    line = "decode layout.csv readings.csv --scale load --target virus --background 3 -o calls.csv"
    assert "0 positive, 1 inconclusive, 2 negative" in cli(line)
