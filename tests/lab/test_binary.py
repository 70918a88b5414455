"""Results that are only positive or negative, pools of one sample, and options with no effect."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

from gridpool.files.exports.scales import BinaryScale
from gridpool.lab.decode.calls import call_samples
from gridpool.lab.decode.inference import implied_prevalence
from gridpool.lab.decode.run import DecodeSettings, Run
from gridpool.lab.layout import Layout
from gridpool.lab.plates import along_rows
from gridpool.model import Binary, Grid

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
ASSAY = Binary(0.95, 0.99)
STATED = "--scale binary --prevalence 2% --sensitivity 95% --specificity 99%"


@pytest.fixture
def decode(cli):
    """Returns what was printed, and each sample's row."""

    def run(line, case="binary-readings", fails=False):
        shutil.copytree(ROOT / "tests" / "cases" / case, ".", dirs_exist_ok=True)
        printed = cli(f"decode {line} -o calls.csv", fails)
        if fails:
            return printed
        rows = csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines())
        return printed, {row["sample"]: row for row in rows}

    return run


def called(rows, call):
    return [sample for sample, row in rows.items() if row["call"] == call]


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def square(*results, header="pool,result"):
    """Saves the results of R1 to R4 and C1 to C4, the pools of square.csv."""
    pools = [f"{side}{number}" for side in "RC" for number in range(1, 5)]
    write("run.csv", header, *map(",".join, zip(pools, results, strict=True)))


def probabilities(design, results, p, assay=ASSAY):
    items = list(range(design.n_items))
    pools = list(map(str, range(design.n_pools)))
    layout = Layout(Path("layout"), list(map(str, items)), pools, design, [], "", {"": items})
    chosen = DecodeSettings(BinaryScale(), prevalence=p, assay=assay)
    return call_samples(layout, Run(BinaryScale(), results), chosen).probability


def plate(design, p, rng, assay=ASSAY):
    truth = rng.random(design.n_items) < p
    chance = np.where(design.read(truth * 1.0) > 0, assay.sensitivity, 1 - assay.specificity)
    return truth, (rng.random(design.n_pools) < chance) * 1.0


def test_one_false_negative_pool_hides_no_positive(decode):
    printed, rows = decode(f"layout.csv zero-one.csv {STATED}")
    assert called(rows, "positive") == ["S17"] and not called(rows, "inconclusive")
    assert float(rows["S17"]["probability"]) == pytest.approx(0.999, abs=0.0005)
    assert "sensitivity of 95%" in printed and "specificity of 99%" in printed
    assert "warning" not in printed


@pytest.mark.parametrize("scale", ["binary", "load", "ct"])
@pytest.mark.parametrize("name", ["zero-one.csv", "words.csv", "detected.csv"])
def test_words_and_digits_give_the_same_calls_whatever_the_scale(decode, name, scale):
    _, expected = decode("layout.csv zero-one.csv --scale binary")
    printed, rows = decode(f"layout.csv {name} --scale {scale}")
    assert rows == expected and called(rows, "positive") == ["S17"]
    assert "The results are binary" in printed


def test_zeros_and_ones_are_loads_only_for_a_decoder_that_is_named(decode):
    _, rows = decode("square.csv two-by-two.csv --scale load")
    assert called(rows, "inconclusive") == ["S01", "S03", "S09", "S11"]
    assert not called(rows, "positive")
    _, rows = decode("square.csv two-by-two.csv --scale load --decoder paper")
    assert called(rows, "positive") == ["S01", "S03", "S09", "S11"]


@pytest.mark.parametrize(
    ("positive", "negative"),
    [
        ("+", "−"),
        ("'+", "'-"),
        ("POS", "Neg."),
        ("Reactive", "Non-reactive"),
        ("TRUE", "FALSE"),
        ("1.0", "0.0"),
        ("+ve", "-ve"),
        ("yes", "no"),
        ("Detected", "NOT_DETECTED"),
    ],
)
def test_the_usual_words_are_read(decode, positive, negative):
    square(*[positive, negative, negative, negative] * 2)
    printed, rows = decode("square.csv run.csv --scale binary")
    assert called(rows, "positive") == ["S01"] and len(called(rows, "negative")) == 15
    assert "warning" not in printed


@pytest.mark.parametrize("word", ["Invalid", "equivocal", "N/A", "Undetermined", "+/-", "?"])
def test_a_pool_in_doubt_clears_no_sample(decode, word):
    square(word, "neg", "neg", "neg", word, "neg", "neg", "neg")
    printed, rows = decode("square.csv run.csv --scale binary")
    assert called(rows, "inconclusive") == ["S01"] and word in rows["S01"]["note"]
    assert "in doubt" in printed and "negative" not in rows["S01"]["readings"]


@pytest.mark.parametrize("word", ["postive", "neg?", "-1", "2", "0.5", "#N/A", "not", "- +", ""])
def test_an_unknown_word_is_named_with_its_row(decode, word):
    square("neg", "neg", word, *["neg"] * 5)
    assert "run.csv, row 4" in decode("square.csv run.csv --scale binary", fails=True)


def test_results_may_come_with_no_header(decode):
    words = ["positive" if pool in (10, 19, 28) else "negative" for pool in range(1, 29)]
    write("list.txt", *words)
    write("pairs.csv", *(f"P{pool},{word}" for pool, word in enumerate(words, start=1)))
    for name in ("list.txt", "pairs.csv"):
        assert called(decode(f"layout.csv {name} {STATED}")[1], "positive") == ["S17"]
    write("list.txt", "negtive", *words[1:])
    assert "row 1" in decode(f"layout.csv list.txt {STATED}", fails=True)


def test_an_invalid_replicate_gives_way_and_a_contrary_one_is_a_doubt(decode):
    write("two.csv", "sample,pool", "a,P1", "b,P2", "c,P3")
    wells = ["P1,A1,pos", "P1,B1,invalid", "P2,A2,neg", "P2,B2,invalid", "P3,A3,pos", "P3,B3,neg"]
    write("run.csv", "pool,well,result", *wells)
    _, rows = decode("two.csv run.csv --scale binary --prevalence 5%")
    assert [row["call"] for row in rows.values()] == ["positive", "negative", "inconclusive"]


def test_retests_finish_the_calls(decode):
    write("again.csv", "sample,result", "S01,pos", "S03,neg", "S09,invalid", "S11,+")
    _, rows = decode("square.csv two-by-two.csv --scale binary --retests again.csv")
    assert called(rows, "positive") == ["S01", "S11"] and called(rows, "inconclusive") == ["S09"]


def test_binary_retests_may_follow_measured_pools(decode):
    square(*["25", "0", "25", "0"] * 2, header="pool,Ct")
    write("again.csv", "sample,result", "S01,pos", "S03,neg", "S09,neg", "S11,1")
    printed, rows = decode("square.csv run.csv --scale ct --decoder suspects --retests again.csv")
    assert called(rows, "positive") == ["S01", "S11"] and rows["S11"]["ct"] == "23.0"
    assert "is explained" in printed


def test_zeros_and_ones_are_not_hidden_by_a_background(decode):
    printed, rows = decode("layout.csv zero-one.csv --scale load --background 3")
    assert called(rows, "positive") == ["S17"] and "--background can have no effect" in printed
    assert "nothing amplified" not in printed


def test_controls_are_heeded(decode):
    lines = [f"{side}{number},neg" for side in "RC" for number in range(1, 5)]
    write("run.csv", "sample,call", *lines, "Pos Ctrl,+", "NTC,Non-reactive")
    assert "warning" not in decode("square.csv run.csv --scale binary")[0]
    write("run.csv", "sample,call", *lines, "Pos Ctrl,invalid", "NTC,detected")
    printed, rows = decode("square.csv run.csv --scale binary")
    assert len(called(rows, "inconclusive")) == 16 and "contaminated" in printed
    controls = [line.replace("neg", "IC,absent" if "1" in line else "IC,+") for line in lines]
    write("run.csv", "pool,target,result", *(x.replace(",", ",virus,") for x in lines), *controls)
    _, rows = decode("square.csv run.csv --scale binary --target virus")
    assert called(rows, "inconclusive") == ["S01"]


@pytest.mark.parametrize(("wells", "held"), [(("A2", "A12"), 0), (("H11", "H1"), 49)])
def test_a_turned_plate_is_noticed(decode, wells, held):
    write("run.csv", "Well,Result", *(f"{w},{'+' if w in wells else '-'}" for w in along_rows(96)))
    _, rows = decode("layout.csv run.csv --scale binary", "common")
    assert len(called(rows, "inconclusive")) == held


def test_a_lone_positive_pool_causes_retests_only_if_it_may_be_true(decode):
    write("run.csv", "pool,result", *(f"P{pool},{int(pool == 1)}" for pool in range(1, 29)))
    printed, rows = decode(f"layout.csv run.csv {STATED}")
    assert len(called(rows, "negative")) == 49 and "no call explains: P01" in printed
    square(*"10000000")
    _, rows = decode(f"square.csv run.csv {STATED}")
    assert called(rows, "inconclusive") == ["S01", "S02", "S03", "S04"]


@pytest.mark.parametrize(
    ("line", "load"),
    [
        ("zero-one.csv --scale load", ""),
        ("zero-one.csv --scale binary --prevalence 0.1%", ""),
        ("load.csv --scale load", "5200.0"),
        ("load.csv --scale load --tolerance 10", "5200.0"),
        ("load.csv --scale load --decoder retest", "5200.0"),
        ("ct.csv --scale ct", "24.3"),
    ],
)
def test_a_pool_of_one_is_a_single_test(decode, line, load):
    _, rows = decode(f"layout.csv {line}", "pool-of-one")
    assert called(rows, "positive") == ["S21"]
    assert rows["S21"]["ct" if "ct.csv" in line else "load"] == load


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("zero-one.csv --scale load", "--dropout 0.05 --contamination 0.01"),
        ("zero-one.csv --scale binary", "--cutoff 35 --tolerance 1 --background 2 --noise-sd 1"),
        ("zero-one.csv --scale binary --decoder comp", "--threshold 0.9 --sensitivity 0.8"),
        ("ct.csv --scale ct", "--specificity 90% --tolerance 1"),
        ("ct.csv --scale ct --decoder comp", "--retest-above 0.2 --dropout 0.2"),
    ],
)
def test_an_option_with_no_effect_is_named(decode, line, idle):
    printed, expected = decode(f"layout.csv {line}", "pool-of-one")
    assert "no effect" not in printed
    printed, rows = decode(f"layout.csv {line} {idle}", "pool-of-one")
    warned = " ".join(text.partition("no effect")[0] for text in printed.splitlines())
    assert rows == expected and printed.count("no effect")
    assert all(flag in warned for flag in idle.split()[::2])


def test_options_that_have_an_effect_draw_no_warning(decode):
    options = "--prevalence 5% --threshold 0.6 --retest-above 0.2 --noise-sd 1 --dropout 0.1"
    assert "warning" not in decode(f"layout.csv ct.csv --scale ct {options}", "pool-of-one")[0]


@pytest.mark.parametrize("errors", ["--sensitivity 95", "--sensitivity 5% --specificity 1%"])
def test_impossible_errors_are_refused(decode, errors):
    assert "sensitivity" in decode(f"layout.csv words.csv --scale binary {errors}", fails=True)


@pytest.mark.parametrize(
    ("design", "p"), [(Grid(4, 2), 0.1), pytest.param(Grid(7, 2), 0.02, marks=pytest.mark.slow)]
)
def test_probabilities_are_calibrated_on_200_plates(design, p):
    rng = np.random.default_rng(26)
    plates = [plate(design, p, rng) for _ in range(200)]
    truth = np.array([positive for positive, _ in plates])
    stated = np.array([probabilities(design, results, p) for _, results in plates])
    band = np.digitize(stated, [0.01, 0.1, 0.5, 0.9])
    for own in [band >= 0, *(band == number for number in range(5))]:
        # The samples of one plate are not independent, so the plates give the standard error.
        excess = ((truth - stated) * own).sum(axis=1)
        variance = max((excess**2).sum(), (stated * (1 - stated))[own].sum())
        assert own.any() and abs(excess.sum()) < 3.5 * np.sqrt(variance)


def test_the_interval_for_the_prevalence_allows_for_false_results():
    design, p, plates = Grid(11, 3), 0.02, 400
    chosen, rng = DecodeSettings(BinaryScale(), assay=Binary(0.8, 0.85)), np.random.default_rng(1)
    by_count, covered = {}, 0
    for _ in range(plates):
        _, results = plate(design, p, rng, chosen.assay)
        if (count := results.sum()) not in by_count:
            by_count[count] = implied_prevalence(design, Run(BinaryScale(), results), chosen)
        covered += by_count[count].low <= p <= by_count[count].high
    assert covered / plates > 0.95 - 3 * np.sqrt(0.95 * 0.05 / plates)
    assert implied_prevalence(design, Run(BinaryScale(), np.zeros(design.n_pools)), chosen).high > 0
