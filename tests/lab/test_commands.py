import csv
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridpool import Grid, decode, exact_rates
from gridpool.lab.decode.run import LAB_ASSAY
from gridpool.lab.layout import make_layout, read_layout
from gridpool.model import CtMixture, Prior, ct_from_load
from gridpool.model.decoders.safe import SafePosterior

PLAN = "plan --prevalence 5% --levels 30 --epsilon 0.08 --eta 0.01"


def rows(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8").splitlines()))


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


@pytest.mark.parametrize("scale", ["load", "ct"])
def test_from_plan_to_calls_is_what_the_library_gives(cli, scale):
    plan = json.loads(cli(f"{PLAN} --json"))
    grid = Grid(plan["n"], plan["L"])
    assert (grid.n, grid.L, plan["efficiency"]) == (17, 5, round(5 / 17, 12))
    assert plan["fn_rate"] == float(f"{exact_rates(17, 5, 0.05, 30).fn:.12g}")
    cli(f"layout --n {grid.n} --L {grid.L} -o layout.csv")

    rng = np.random.default_rng(4)
    truth = rng.random(grid.n_items) < 0.05
    if scale == "load":
        values = shown = grid.read(truth * rng.integers(1, 31, truth.size) / 30)
        expected = decode(grid, values)
    else:
        loads = truth * CtMixture().draw(rng, truth.size)
        values = LAB_ASSAY.read(loads[grid.pools.T, None], rng)[:, 0]
        shown = [ct if ct < math.inf else "Undetermined" for ct in ct_from_load(values)]
        prior = Prior(0.05, CtMixture(), LAB_ASSAY)
        expected = decode(grid, values, SafePosterior(retest_above=0.1), prior)
    wells = {row["pool"]: row["well"] for row in rows("layout.csv")}
    lines = [f"{wells[pool]},{value}" for pool, value in zip(sorted(wells), shown, strict=True)]
    write("readings.csv", f"well,{scale}", *lines)

    cli(f"decode layout.csv readings.csv --scale {scale} --prevalence 0.05 -o calls.csv")
    calls = rows("calls.csv")
    called = np.array([row["call"] == "positive" for row in calls])
    assert np.array_equal(called, expected)
    assert expected.sum() > 5
    if scale == "ct":
        found = np.flatnonzero(called & truth)
        errors = [float(calls[item]["ct"]) - ct_from_load(loads[item]) for item in found]
        assert np.median(np.abs(errors)) < 0.5


@given(st.sampled_from([(3, 2), (9, 4), (23, 5)]), st.integers(1, 1200), st.sampled_from([96, 384]))
def test_any_number_of_samples_is_laid_out_soundly(pair, count, plate):
    grid = Grid(*pair)
    layout = make_layout(grid, [f"s{i}" for i in range(count)], plate)
    assert Counter(Counter(row["sample"] for row in layout).values()) == {grid.L: count}
    assert max(Counter(row["pool"] for row in layout).values()) <= grid.n
    places = {(row["pool"], row["plate"], row["well"], row["batch"]) for row in layout}
    assert len(places) == len({p[0] for p in places}) == len({p[1:3] for p in places})
    assert layout[-1]["batch"] == math.ceil(count / grid.n_items)
    last_row, columns = ("H", 12) if plate == 96 else ("P", 24)
    assert all(well[0] <= last_row and int(well[1:]) <= columns for _, _, well, _ in places)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_ids_stay_as_typed_and_never_run(cli, suffix):
    ids = ["007", "Zoë", "=1+1", "@x", "-3", "'=y", "a;=b", "1e5", "NA"]
    write("ids.tsv", "sample\tnote", *(f"{name}\t" for name in ids))
    cli(f"layout --n 3 --L 2 --samples ids.tsv --no-map -o layout.{suffix}")
    assert read_layout(Path(f"layout.{suffix}")).samples == ids
    write("readings.csv", "pool,load", *(f"P{i},0" for i in range(1, 7)))
    cli(f"decode layout.{suffix} readings.csv --scale load -o calls.csv")
    assert [row["sample"] for row in rows("calls.csv")][:5] == ["007", "Zoë", "'=1+1", "'@x", "'-3"]
    if suffix == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook("layout.xlsx").active["A"]} == {
            "s"
        }


def test_several_plates_need_a_plate_column_or_a_file_each(cli):
    write("ids.txt", "sample", *(f"s{i}" for i in range(2 * 17 * 17)))
    cli("layout --n 17 --L 3 --samples ids.txt --no-map -o layout.csv")
    layout = rows("layout.csv")
    hot = {(row["plate"], row["well"]) for row in layout if row["sample"] == "s300"}
    loads = {place: int(place in hot) for place in ((row["plate"], row["well"]) for row in layout)}
    write("both.csv", "Plate,Well,Load", *(f"Plate {p},{w},{x}" for (p, w), x in loads.items()))
    for plate in "12":
        write(
            f"{plate}.csv", "well,load", *(f"{w},{x}" for (p, w), x in loads.items() if p == plate)
        )
    for files in ("both.csv", "1.csv 2.csv"):
        cli(f"decode layout.csv {files} --scale load -o calls.csv")
        assert [row["sample"] for row in rows("calls.csv") if row["call"] == "positive"] == ["s300"]
    assert "twice" in cli("decode layout.csv 1.csv 1.csv --scale load -o calls.csv", fails=True)
    assert "which plate" in cli("decode layout.csv 1.csv --scale load -o calls.csv", fails=True)


def test_clean_batches_do_not_change_the_calls_of_a_crowded_one(cli):
    grid, calls = Grid(7, 3), []
    strongest = grid.read(np.isin(np.arange(49), [0, 5, 11, 16, 24, 30, 39, 48]))
    for batches in (1, 4):
        write("ids.txt", "sample", *(f"s{i}" for i in range(49 * batches)))
        cli("layout --n 7 --L 3 --samples ids.txt --no-map -o layout.csv")
        cts = [*np.where(strongest, "25", "N/A"), *["N/A"] * 21 * (batches - 1)]
        write("readings.csv", "pool,ct", *(f"P{i},{ct}" for i, ct in enumerate(cts, start=1)))
        cli("decode layout.csv readings.csv --scale ct -o calls.csv")
        calls.append([(row["call"], row["probability"]) for row in rows("calls.csv")[:49]])
    assert calls[0] == calls[1]
    printed = cli("decode layout.csv readings.csv --scale ct --prevalence 1% -o calls.csv")
    assert "of batch 1 are positive, too many for a prevalence of 1%" in printed
    assert [row["call"] for row in rows("calls.csv")] == ["inconclusive"] * 49 + ["negative"] * 147


def test_another_groups_uneven_design_and_its_unexplained_pool(cli):
    members = {"A": "abcdefgh", "B": "ab", "C": "acd", "D": "bcdef", "E": "gh"}
    write(
        "layout.csv",
        "Pool;Sample",
        *(f"{p};{s}" for p, samples in members.items() for s in samples),
    )
    # Sample a, at Ct 20, diluted 8, 2 and 3 times; and stray template in E.
    write("readings.csv", "pool,ct", "A,23", "B,21", "C,21.58", "D,N/A", "E,N/A")
    decode = "decode layout.csv readings.csv --scale ct -o calls.csv"
    for options in ("", "--decoder paper --tolerance 0.1"):
        assert "Every positive pool is explained" in cli(f"{decode} {options}")
        first, *others = rows("calls.csv")
        assert first["call"] == "positive" and abs(float(first["ct"]) - 20) < 0.5
        assert first["readings"] == "A: 23 | B: 21 | C: 21.58"
        assert all(row["call"] != "positive" for row in others)
    write("readings.csv", "pool,ct", "A,23", "B,21", "C,21.58", "D,N/A", "E,30")
    assert "no call explains: E (30)" in cli(f"{decode} --decoder paper --tolerance 0.1")
    assert [row["sample"] for row in rows("calls.csv") if row["unexplained"] == "E"] == ["g", "h"]
    assert "1 positive, 2 inconclusive" in cli(f"{decode} --decoder retest --tolerance 0.1")
    assert [row["sample"] for row in rows("calls.csv") if row["call"] == "inconclusive"] == [
        "g",
        "h",
    ]
    assert "never tie" in cli(f"{decode} --decoder paper", fails=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("layout --n 3 --L 2 --samples twice.csv -o out.csv", "row 4: sample 'a' is also on row 2"),
        ("layout --n 3 --L 2 --samples two.csv -o out.csv", "under Barcode or Sample #"),
        ("layout --n 3 --L 2 --samples gap.csv -o out.csv", "row 3: no sample is given"),
        ("layout --n 3 --L 2 --samples ids.csv -o ids.csv", "is also an input"),
        ("layout --n 3 --L 2 --samples none.csv -o out.csv", "none.csv: cannot be read"),
        ("layout --n 9 --L 5 -o out.csv", "Lemma 2.1"),
        ("layout --n 99991 --L 5 -o out.csv", "past the limit"),
        ("layout --n 3 --L 2 --plate 48 -o out.csv", "96 or 384"),
        ("layout --n 3 --L 2 -o ids.csv/out.csv", "cannot be written"),
        ("decode ids.csv ids.csv --scale ct -o out.csv", "a column headed pool"),
        ("decode ids.csv ids.csv --scale ct --decoder papre -o out.csv", "Did you mean 'paper'?"),
        (f"{PLAN} --prevalence 5", "--prevalence: 5 is out of range"),
        (f"{PLAN} --levels 0", "--levels"),
        ("init ids.csv", "exists already"),
        ("run papre", "Did you mean 'paper'?"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, line, message):
    write("twice.csv", "sample", "a", "b", "a")
    write("gap.csv", "sample,age", "a,1", ",2")
    write("ids.csv", "sample", "a")
    write("two.csv", "Sample #,Barcode", "1,AB100")
    assert message in cli(line, fails=True)
    assert not Path("out.csv").exists() and Path("ids.csv").read_text() == "sample\na\n"


def test_a_pool_on_two_plates_is_named_with_both(cli):
    Path("layout.csv").write_text("sample,pool,plate,well\na,P1,1,A1\nb,P1,2,A1\nb,P2,1,A2\n")
    Path("readings.csv").write_text("well,Ct\nA1,25\nA2,26\n")
    printed = cli("decode layout.csv readings.csv --scale ct -o calls.csv", fails=True)
    assert "puts pool P1 on more than one plate ('1', '2')" in printed
