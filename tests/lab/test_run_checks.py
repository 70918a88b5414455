"""The checks of a whole run, on simulated plates."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpool.files.exports.scales import CtScale, LoadScale
from gridpool.files.tables import write_table
from gridpool.lab.decode.checks import check_run
from gridpool.lab.decode.inference import implied_prevalence
from gridpool.lab.decode.run import LAB_ASSAY, DecodeSettings, Plate, Run
from gridpool.lab.layout import make_layout, read_layout
from gridpool.lab.plates import _plate, along_rows, misplacements
from gridpool.model import CtMixture, Design, Grid, Hyper, Qpcr, Rectangle, ct_from_load

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CT = DecodeSettings()
SMALL, LARGE = Hyper(items=49, pools=12, L=2), Rectangle(n=17, L=3, items=384)
MISTAKES = {
    "turned by 180°": lambda plate: np.rot90(plate, 2),
    "shifted down by a row": lambda plate: np.roll(plate, 1, axis=0),
    "filled by columns": lambda plate: plate.reshape(plate.shape[::-1]).T,
}


def laid_out(folder, design, batches=1, size=96):
    samples = [f"s{number}" for number in range(batches * design.n_items)]
    write_table(folder / "layout.csv", make_layout(design, samples, size))
    return read_layout(folder / "layout.csv")


def simulated(design, prevalence, rng, strong=True):
    """The pools' Ct values. If `strong`, some positive is below Ct 30."""
    loads = (rng.random(design.n_items) < prevalence) * CtMixture().draw(rng, design.n_items)
    while strong and not (ct_from_load(loads) < 30).any():
        loads = (rng.random(design.n_items) < prevalence) * CtMixture().draw(rng, design.n_items)
    return ct_from_load([LAB_ASSAY.read(loads[pool, None], rng)[0] for pool in design.pools])


def as_plate(cts, size=96):
    wells = np.append(cts, np.full(size - len(cts), np.inf))
    return wells.reshape(8, 12) if size == 96 else wells.reshape(16, 24)


def doubts_of(layout, plate):
    values = dict(zip(along_rows(plate.size), plate.flat, strict=True))
    pools = {well: pool for pool, (_, well) in enumerate(layout.places)}
    run = Run(
        CtScale(),
        np.array([values[well] for well in pools]),
        {},
        [Plate(Path("x"), "1", values, pools)],
    )
    return check_run(layout, run, CT)


def export(name, plate):
    cells = (f"{ct:.2f}" if ct < math.inf else "N/A" for ct in plate.flat)
    lines = map(",".join, zip(along_rows(plate.size), cells, strict=True))
    Path(name).write_text("\n".join(["Well,Cq", *lines]))


def calls():
    return list(csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines()))


def three_errors(rate, count):
    return 3 * math.sqrt(rate * (1 - rate) / count)


@pytest.mark.parametrize(("design", "prevalence"), [(SMALL, 0.03), (LARGE, 0.02)])
def test_misplaced_plates_are_held_and_correct_ones_are_not(tmp_path, design, prevalence):
    layout, rng = laid_out(tmp_path, design), np.random.default_rng(1)
    named, false_alarms = [], []
    for _ in range(20):
        plate = as_plate(simulated(design, prevalence, rng))
        for mistake, make in MISTAKES.items():
            named.append(any(mistake in doubt.reason for doubt in doubts_of(layout, make(plate))))
        false_alarms.append(bool(doubts_of(layout, plate)))
        plate.flat[rng.integers(design.n_pools, 96)] = rng.uniform(18, 32)
        false_alarms.append(bool(doubts_of(layout, plate)))
    assert np.mean(named) > 0.95 - three_errors(0.95, len(named))
    assert np.mean(false_alarms) < 0.01 + three_errors(0.01, len(false_alarms))


@settings(max_examples=25)
@given(st.integers(0, 48), st.floats(15, 33), st.sampled_from([96, 384]), st.integers(21, 95))
def test_one_clear_positive_shows_a_turned_plate(tmp_path, sample, ct, size, control):
    design = Grid(7, 3)
    layout = laid_out(tmp_path, design, size=size)
    plate = as_plate(np.where(np.isin(range(21), design.pools_of[sample]), ct, np.inf), size)
    assert "turned" in doubts_of(layout, np.rot90(plate, 2))[0].reason
    plate.flat[control] = ct
    assert not doubts_of(layout, plate)


@given(st.integers(1, 96), st.sampled_from([96, 384]))
def test_a_mistake_never_puts_two_pools_in_one_well(pools, size):
    for misplacement in misplacements(along_rows(size)[:pools], size):
        destinations = list(misplacement.moved_to.values())
        assert len(set(destinations)) == len(destinations)
        assert set(destinations) <= set(along_rows(size))


def test_a_full_plate_that_fits_both_ways_is_held_if_one_is_far_better(tmp_path):
    design = Rectangle(n=23, L=4, items=384)
    layout, rng = laid_out(tmp_path, design), np.random.default_rng(2)
    plates = [as_plate(simulated(design, 0.02, rng)) for _ in range(25)]
    held = [bool(doubts_of(layout, np.rot90(plate, 2))) for plate in plates]
    assert np.mean(held) > 0.98 - three_errors(0.98, len(held))


def test_the_readings_of_another_design_fit_badly(tmp_path):
    layout, rng = laid_out(tmp_path, LARGE), np.random.default_rng(3)
    cts = simulated(LARGE, 0.02, rng)
    assert not doubts_of(layout, as_plate(cts))
    (doubt,) = doubts_of(layout, as_plate(rng.permutation(cts)))
    assert doubt.spoils_positives and len(doubt.pools) == LARGE.n_pools


def test_only_the_misplaced_plate_of_two_is_held(cli):
    laid_out(Path(), LARGE, batches=2)
    rng = np.random.default_rng(4)
    export("1.csv", as_plate(simulated(LARGE, 0.005, rng)))
    export("2.csv", np.rot90(as_plate(simulated(LARGE, 0.005, rng)), 2))
    printed = cli("decode layout.csv 1.csv 2.csv --scale ct --decoder comp -o calls.csv")
    assert "the readings of 2.csv fit a plate that was turned" in printed
    first, second = calls()[:384], calls()[384:]
    assert {row["call"] for row in second} == {"inconclusive"}
    assert not any("in doubt" in row["note"] for row in first)


def test_a_turned_plate_is_named_though_every_internal_control_failed(cli):
    laid_out(Path(), SMALL)
    own = np.isin(range(12), SMALL.pools_of[6])
    lines = ["Well,Target,Cq"]
    for target, cts in {"N1": np.where(own, 25, np.inf), "RP": np.full(12, 22)}.items():
        for well, ct in zip(along_rows(96), np.rot90(as_plate(cts), 2).flat, strict=True):
            lines.append(f"{well},{target},{ct if ct < 40 else 'N/A'}")
    Path("run.csv").write_text("\n".join(lines))
    assert "turned by 180°" in cli("decode layout.csv run.csv --scale ct --target N1 -o calls.csv")
    assert {row["call"] for row in calls()} == {"inconclusive"}


def test_other_work_is_named_and_changes_no_call(cli):
    laid_out(Path(), SMALL)
    plate = as_plate(np.where(np.isin(range(12), SMALL.pools_of[6]), 25, np.inf))
    line = "decode layout.csv run.csv --scale ct --decoder comp -o calls.csv"
    export("run.csv", plate)
    assert "warning" not in cli(line)
    alone = calls()
    plate[7, :6] = [19, 31, 24, 28, 22, 35]
    export("run.csv", plate)
    assert "not in the layout: well H1 at 19.00, well H2 at 31.00" in cli(line)
    assert calls() == alone


def test_retests_finish_a_run_in_doubt_unless_their_own_control_failed(cli):
    Path("layout.csv").write_text("sample,pool\na,P1\nb,P1\nb,P2\nc,P2\n")
    Path("run.csv").write_text("Sample,Ct\nP1,N/A\nP2,N/A\nPos Ctrl,N/A\n")
    line = "decode layout.csv run.csv --scale ct --retests again.csv -o calls.csv"
    Path("again.csv").write_text("Sample,Ct\na,N/A\nb,25\nPos Ctrl,20\n")
    cli(line)
    assert [row["call"] for row in calls()] == ["negative", "positive", "inconclusive"]
    Path("again.csv").write_text("Sample,Ct\na,N/A\nb,25\nPos Ctrl,N/A\n")
    cli(line)
    assert [row["call"] for row in calls()] == ["inconclusive", "positive", "inconclusive"]


def test_the_interval_covers_the_prevalence_in_95_percent_of_runs():
    design, rng, by_count, covered = (
        Hyper(items=60, pools=16, L=2),
        np.random.default_rng(5),
        {},
        [],
    )
    for prevalence in rng.uniform(0.03, 0.08, 500):
        cts = simulated(design, prevalence, rng, strong=False)
        count = np.count_nonzero(cts < 40)
        if count not in by_count:
            by_count[count] = implied_prevalence(design, Run(CtScale(), cts), CT)
        covered.append(by_count[count].low <= prevalence <= by_count[count].high)
    assert abs(np.mean(covered) - 0.95) < three_errors(0.95, len(covered))


def test_single_tests_give_the_mid_p_interval_of_a_binomial_count():
    def mid_p(p):
        chances = [math.comb(40, k) * p**k * (1 - p) ** (40 - k) for k in range(7)]
        return sum(chances) - chances[-1] / 2

    run = Run(LoadScale(), np.repeat([1.0, 0.0], [6, 34]))
    run_singly = Design(np.arange(40)[:, None])
    found = implied_prevalence(run_singly, run, DecodeSettings(LoadScale()))
    assert mid_p(found.low) == pytest.approx(0.975, abs=three_errors(0.025, 4000))
    assert mid_p(found.high) == pytest.approx(0.025, abs=three_errors(0.025, 4000))

    blank = implied_prevalence(
        run_singly, Run(LoadScale(), np.zeros(40)), DecodeSettings(LoadScale())
    )
    assert blank.low == 0
    assert (1 - blank.high) ** 40 == pytest.approx(0.025, abs=three_errors(0.025, 4000))


@pytest.mark.parametrize(("positive_pools", "is_warned"), [(2, False), (8, True)])
def test_a_plan_for_too_few_positives_draws_a_warning(cli, positive_pools, is_warned):
    common = Path(__file__).parents[1] / "cases" / "common"
    for name in ("layout.csv", "plan.json"):
        Path(name).write_bytes((common / name).read_bytes())
    export("run.csv", as_plate(np.full(positive_pools, 25.0)))
    printed = cli("decode layout.csv run.csv --plan plan.json -o calls.csv")
    assert "95% interval" in printed
    assert ("is below what the pools imply" in printed) == is_warned


@pytest.mark.parametrize(
    ("truth", "is_warned"),
    [
        ({"p": 0.3, "required": True}, False),
        ({"p": 0.3, "required": False}, True),
        ({"p": 0.3, "assay": {"cutoff": 45}, "required": True}, True),
    ],
)
def test_a_prevalence_that_the_plan_was_required_to_serve_draws_no_warning(cli, truth, is_warned):
    common = Path(__file__).parents[1] / "cases" / "common"
    Path("layout.csv").write_bytes((common / "layout.csv").read_bytes())
    plan = json.loads((common / "plan.json").read_text())
    plan["scenarios"] = [{"name": "surge", "truth": truth, "prevalence": 0.3}]
    Path("plan.json").write_text(json.dumps(plan))
    export("run.csv", as_plate(np.full(8, 25.0)))
    decode = "decode layout.csv run.csv --plan plan.json -o calls.csv"
    assert ("is below what the pools imply" in cli(decode)) == is_warned
    assert "is below what the pools imply" in cli(f"{decode} --prevalence 1%")

    del plan["scenarios"][0]["truth"]
    Path("plan.json").write_text(json.dumps(plan))
    assert "plan.json" in cli(decode, fails=True)


def test_words_under_a_plan_for_ct_values_draw_a_warning_that_its_rates_do_not_apply(cli):
    common = Path(__file__).parents[1] / "cases" / "common"
    for name in ("layout.csv", "plan.json"):
        Path(name).write_bytes((common / name).read_bytes())
    rows = [f"P{pool:02},{'positive' if pool in (2, 12) else 'negative'}" for pool in range(1, 13)]
    Path("run.csv").write_text("\n".join(["pool,result", *rows]))
    printed = cli("decode layout.csv run.csv --plan plan.json -o calls.csv")
    assert "rates do not apply" in printed
    assert "--scale:" not in printed and "--decoder" not in printed


@pytest.mark.parametrize(("largest", "points_to_the_table"), [(4, False), (40, True)])
def test_a_plate_map_says_where_the_ids_are_if_some_do_not_fit(largest, points_to_the_table):
    wells = {
        well: [{"sample": f"LAB-{number:04}", "pool": well} for number in range(size)]
        for well, size in {"A1": 2, "A2": largest}.items()
    }
    assert ("table" in _plate(wells, 96, "title").get_supxlabel()) == points_to_the_table


def test_an_assay_that_detects_more_than_the_model_gets_the_right_prevalence(cli):
    design, rng = Hyper(items=384, pools=90, L=3), np.random.default_rng(6)
    layout = laid_out(Path(), design, batches=12)
    positive = rng.random(len(layout.samples)) < 0.02
    loads = positive * CtMixture().draw(rng, positive.size)
    cts = ct_from_load([Qpcr().read(loads[pool, None], rng)[0] for pool in layout.design.pools])
    lines = (
        f"{pool},{ct if ct < 40 else 'N/A'}" for pool, ct in zip(layout.pools, cts, strict=True)
    )
    Path("run.csv").write_text("\n".join(["pool,Ct", *lines]))
    printed = cli("decode layout.csv run.csv --scale ct -o calls.csv")
    # Given the number of positives, the pools leave little doubt. The model's limit would add 25%.
    implied = float(re.search(r"imply a prevalence of ([\d.]+)%", printed)[1]) / 100
    assert implied == pytest.approx(positive.mean(), rel=0.1)


@pytest.mark.parametrize("levels", [1, 30])
def test_crowded_plates_of_exact_loads_are_sound(tmp_path, levels):
    layout, rng = laid_out(tmp_path, Grid(13, 4)), np.random.default_rng(7)
    pools = {f"row {pool}": pool for pool in range(52)}
    held = 0
    for _ in range(12):
        loads = layout.design.read((rng.random(169) < 0.1) * rng.integers(1, levels + 1, 169) * 1.0)
        run = Run(
            LoadScale(),
            loads,
            {},
            [Plate(Path("x"), "", dict(zip(pools, loads, strict=True)), pools)],
        )
        held += bool(check_run(layout, run, DecodeSettings(LoadScale(), "paper", 0.1)))
    assert held == 0


def test_pools_that_share_no_sample_never_fit_badly(tmp_path):
    layout = laid_out(tmp_path, Design([[item // 2] for item in range(24)]))
    plate = np.append(np.linspace(21, 23, 12), np.full(84, np.inf))
    assert [doubt.reason for doubt in doubts_of(layout, plate)] == ["12 of 12 pools are positive"]
