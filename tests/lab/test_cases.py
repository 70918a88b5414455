"""Runs as laboratories hand them in. S07 is the one positive, and its pools are P02 and P12."""

import csv
import shutil
from collections import Counter
from pathlib import Path

import pytest
from conftest import ROOT

from gridpool.errors import InputError
from gridpool.files.exports.targets import read_ct_column
from gridpool.lab.layout import read_samples

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CASES = ROOT / "tests" / "cases"
S07_ALONE = {"positive": 1, "negative": 48}
POOLS = [f"P{number:02},{({2: 25.1, 12: 24.8}).get(number, 'N/A')}" for number in range(1, 13)]


@pytest.fixture
def decode(cli):
    """Decodes a file of the cases, or else one that the test wrote, by the common plan."""
    shutil.copytree(CASES / "common", "common")

    def run(name, options="", fails=False):
        if (CASES / name).exists():
            name = shutil.copy(CASES / name, "run.csv")
        plan = "--plan common/plan.json"
        return cli(f"decode common/layout.csv {name} {plan} -o calls.csv {options}", fails)

    return run


def calls():
    return list(csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines()))


def tally():
    return Counter(row["call"] for row in calls())


def positives():
    return [row["sample"] for row in calls() if row["call"] == "positive"]


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    [
        "misplaced-plate/right.csv",
        "failed-run/good-controls.csv",
        "stacked-channels/duplicates.csv",
        "stacked-channels/one-channel.csv",
        "ct-unit-header/aria.csv",
        "ct-unit-header/german.csv",
        "ct-unit-header/lc96.txt",
        "ct-unit-header/mxpro.txt",
        "ct-unit-header/myiq.csv",
        "ct-unit-header/old-cfx.txt",
        "ct-unit-header/sds-footer.txt",
    ],
)
def test_a_sound_run_is_called_with_no_warning(decode, name):
    assert "warning" not in decode(name)
    assert tally() == S07_ALONE and positives() == ["S07"]


@pytest.mark.parametrize(
    ("name", "reason", "wells"),
    [
        ("misplaced-plate/rotated.csv", "turned by 180°", "H1 (24.8), H11 (25.1)"),
        ("misplaced-plate/row-down.csv", "shifted down by a row", "B2 (25.1), B12 (24.8)"),
        ("misplaced-plate/row-down-named.csv", "shifted down by a row", "B2 (25.1), B12 (24.8)"),
        ("failed-run/rotated-with-controls.csv", "turned by 180°", "H1 (24.8), H11 (25.1)"),
        ("failed-run/pos-control-failed.csv", "the positive control in well H12", "H12"),
    ],
)
def test_a_run_in_doubt_clears_no_sample(decode, name, reason, wells):
    printed = decode(name)
    assert reason in printed and wells in printed and "--accept-run" in printed
    assert "is explained" not in printed
    assert tally() == {"inconclusive": 49}
    assert all(reason in row["note"] and not row["probability"] for row in calls())


@pytest.mark.parametrize(
    "name", ["misplaced-plate/rotated.csv", "failed-run/pos-control-failed.csv"]
)
def test_accept_run_gives_the_ordinary_calls_and_corrects_nothing(decode, name):
    assert "ordinary calls, although" in decode(name, "--accept-run")
    assert tally() == {"negative": 49}


def test_a_blank_run_keeps_its_calls_with_a_warning(decode):
    assert "nothing amplified, and no positive control" in decode("failed-run/all-blank.csv")
    assert tally() == {"negative": 49}
    write("controlled.csv", "Sample,Cq", *(f"P{n},N/A" for n in range(1, 13)), "Pos Ctrl,22")
    assert "warning" not in decode("controlled.csv")


@pytest.mark.parametrize("name", ["POS", "SARS-CoV-2 PC", "pos_1", "Positive Control"])
def test_a_positive_control_is_known_by_its_name(decode, name):
    write("named.csv", "Sample,Cq", *POOLS, f"{name},N/A")
    assert "in doubt" in decode("named.csv")
    assert tally() == {"positive": 1, "inconclusive": 48}
    write("named.csv", "Sample,Cq", *POOLS, f"{name},22")
    assert "warning" not in decode("named.csv")


@pytest.mark.parametrize("name", ["NEG", "SARS-CoV-2 NC"])
def test_a_negative_control_is_known_by_its_name(decode, name):
    write("named.csv", "Sample,Cq", *POOLS, f"{name},33")
    assert name in decode("named.csv")
    assert tally() == S07_ALONE


def test_layout_keeps_the_files_of_an_earlier_day(cli):
    shutil.copy(CASES / "common" / "plan.json", ".")
    shutil.copytree(CASES / "overwrite", "days")

    def lay_out(day, options=""):
        return cli(f"layout --plan plan.json --samples days/{day}.txt -o l.csv {options}")

    def contents(stem):
        return [Path(f"{stem}.{ending}").read_bytes() for ending in ("csv", "map.pdf")]

    lay_out("monday")
    monday = contents("l")
    printed = lay_out("tuesday")
    assert "kept as l.old-1.csv" in printed and "kept as l.old-1.map.pdf" in printed
    assert contents("l.old-1") == monday
    tuesday = contents("l")
    assert b"tue01" in tuesday[0]
    assert "kept" not in lay_out("tuesday")

    lay_out("monday", "--no-map")
    assert contents("l.old-1") == monday and contents("l.old-2") == tuesday
    assert not Path("l.map.pdf").exists()


def test_a_second_target_is_named_and_may_count(decode):
    name = "two-targets/run.csv"
    assert "several targets (geneA, geneB)" in decode(name, fails=True)
    assert "P02 (geneB 25.1), P12 (geneB 24.8)" in decode(name, "--target geneA")
    assert tally() == {"negative": 49}
    assert "warning" not in decode(name, "--target geneA,geneB")
    assert tally() == S07_ALONE and positives() == ["S07"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("assay-name-column/run.csv", [30.5, 31, 31.5, 32, 32.5, 33]),
        ("target-dye-column/run.csv", [31, 32, 33, 34]),
        ("stacked-channels/run.csv", [25.1, 24.8]),
    ],
)
def test_a_study_is_asked_for_its_target(name, values):
    with pytest.raises(InputError, match=r"several targets .*virus.* Choose one with `target:`"):
        read_ct_column(CASES / name)
    assert read_ct_column(CASES / name, target="virus") == values


@pytest.mark.parametrize("path", sorted(CASES.glob("ct-unit-header/*")), ids=lambda path: path.name)
def test_a_study_reads_each_instruments_spelling(path):
    assert read_ct_column(path) == [25.1, 24.8]


def test_excluded_wells_clear_no_sample(decode):
    decode("ct-unit-header/mic.csv")
    assert "Excluded" in calls()[0]["note"]
    assert tally() == {"positive": 1, "inconclusive": 48}


def test_unknown_names_are_shown(cli):
    shutil.copytree(CASES / "padded-lists", ".", dirs_exist_ok=True)
    line = "decode layout.csv prefixed.csv --form pool-lists --scale ct -o calls.csv"
    printed = cli(line, fails=True)
    assert "no reading for Pool 1" in printed and "not in layout.csv are R7-P1" in printed


@pytest.mark.parametrize("layout", ["layout.csv", "layout-pool-named-as-well.csv"])
@pytest.mark.parametrize("readings", ["readings.csv", "readings-well-id.csv"])
def test_pools_may_be_known_only_by_their_wells(cli, layout, readings):
    shutil.copytree(CASES / "wells-as-pools", ".", dirs_exist_ok=True)
    cli(f"decode {layout} {readings} --scale load -o calls.csv")
    assert positives() == ["s5"] and tally()["negative"] == 8


def test_a_copy_of_one_plates_export_is_not_the_next_plates(cli):
    transfers = [f"s{plate}{n},P{plate}{n},{plate},A{n}" for plate in (1, 2) for n in (1, 2)]
    write("layout.csv", "sample,pool,plate,well", *transfers)
    write("1.csv", "Well,Cq", "A1,25.1", "A2,N/A")
    write("2.csv", "Well;Cq", "A1;25,1", "A2;N/A")
    line = "decode layout.csv 1.csv 2.csv --scale ct -o calls.csv"
    assert "2.csv has the same readings as 1.csv" in cli(line, fails=True)
    assert not Path("calls.csv").exists()
    assert "Wrote" in cli(f"{line} --accept-run")


@pytest.mark.parametrize("header", ["Patient ID", "Accession", "Tube", "```\nsample"])
def test_headers_and_fences_are_no_samples(saved, header):
    assert read_samples(saved(f"{header}\nk1\nk2\nk3\n```\n")) == ["k1", "k2", "k3"]


def test_an_unknown_header_of_a_list_is_asked_about(saved):
    path = saved("Donor\nk1\nk2\nk3\n")
    with pytest.raises(InputError, match="add --column 'Donor'"):
        read_samples(path)
    assert read_samples(path, "Donor") == ["k1", "k2", "k3"]


@pytest.mark.parametrize("has_labels", [True, False])
def test_readings_may_be_laid_out_as_the_plate(decode, has_labels):
    lines = [",".join(pool.split(",")[1] for pool in POOLS), *[",".join(["N/A"] * 12)] * 7]
    if has_labels:
        lines = [f"{letter},{line}" for letter, line in zip("ABCDEFGH", lines, strict=True)]
        lines.insert(0, ",1,2,3,4,5,6,7,8,9,10,11,12")
    write("grid.csv", *lines)
    assert "warning" not in decode("grid.csv")
    assert tally() == S07_ALONE and positives() == ["S07"]
