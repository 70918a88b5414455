"""Verdicts, merged cells and lines around a table that say what its readings do not."""

import csv
import io
from pathlib import Path

import openpyxl
import pytest
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.files.exports.targets import read_ct_column

#: Each sample is alone in its pool, and a positive control shows that the run worked.
LAYOUT = "sample,pool,well\na,P1,A1\nb,P2,A2\nc,P3,A3\n"
NEGATIVES = "Pool,Ct\nPC,24\nP1,Undetermined\nP2,Undetermined\nP3,Undetermined\n"
GRID = "Ct\n,1,2,3\nA,25,Undetermined,Undetermined\n"


@pytest.fixture
def decode(cli):
    """The note and the call of sample b, or else the refusal."""
    Path("layout.csv").write_text(LAYOUT)

    def run(content, options="--scale ct", fails=False):
        Path("run").write_bytes(content if isinstance(content, bytes) else content.encode())
        printed = cli(f"decode layout.csv run {options} -o out.csv", fails)
        if fails:
            return printed, None
        row = list(csv.DictReader(Path("out.csv").read_text().splitlines()))[1]
        return row["note"], row["call"]

    return run


def merged(rows, span):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(Run=rows))), io.BytesIO()
    book["Run"].merge_cells(span)
    book.save(file)
    return file.getvalue()


def with_column(scale, header, mark):
    value, negative, positive = ("Ct", "Undetermined", 24) if scale == "ct" else ("Result", 0, 1)
    rows = [f"PC,{positive},", f"P1,{negative},", f"P2,{negative},{mark}", f"P3,{negative},"]
    return "\n".join([f"Pool,{value},{header}", *rows])


@pytest.mark.parametrize("scale", ["ct", "binary"])
@pytest.mark.parametrize(
    ("header", "mark", "call"),
    [
        ("Call", "Reactive", "inconclusive"),
        ("Call", "+", "inconclusive"),
        ("Interpretation", "Presumptive positive", "inconclusive"),
        ("Outcome", "Invalid", "inconclusive"),
        ("Status", "Pending", "inconclusive"),
        ("Call", "Non-reactive", "negative"),
        ("Call", "N/A", "negative"),
        ("Status", "1", "inconclusive"),
        ("Status", "Final", "negative"),
    ],
)
def test_a_verdict_is_understood_in_all_the_words_of_a_result(decode, scale, header, mark, call):
    note, found = decode(with_column(scale, header, mark), f"--scale {scale}")
    assert found == call and (mark in note) == (call != "negative")


@pytest.mark.parametrize(
    ("header", "mark", "is_named"),
    [("Ct", "25.1", True), ("Ct N1", "25.1", True), ("Result 2", "pos", True), ("Ct", "45", False)],
)
def test_a_positive_beside_a_negative_result_is_a_doubt(decode, header, mark, is_named):
    note, call = decode(with_column("binary", header, mark), "--scale binary")
    assert (f"'{mark}' under '{header}'" in note) == is_named == (call != "negative")


def test_the_result_of_an_internal_control_is_heeded(decode):
    rows = "Pool,Result,IC Result\nPC,pos,Valid\nP1,neg,Valid\nP2,neg,{}\nP3,neg,Valid\n"
    assert decode(rows.format("Invalid"), "--scale binary")[1] == "inconclusive"
    assert decode(rows.format("Valid"), "--scale binary")[1] == "negative"


def test_a_flag_that_is_merged_over_rows_holds_for_each(decode):
    rows = [[*line.split(","), None] for line in NEGATIVES.split()]
    rows[0][2], rows[2][2] = "Status", "Invalid"
    assert decode(merged(rows, "C3:C4"))[1] == "inconclusive"
    assert decode(workbook(Run=rows))[1] == "negative"


def test_a_doubt_on_another_targets_row_is_named(decode):
    rows = [f"{pool},{target},Undetermined," for pool in ("P1", "P2", "P3") for target in "NE"]
    rows[2] += "Invalid"
    printed, _ = decode("\n".join(["Pool,Target,Ct,Status", *rows]), "--scale ct --target E")
    assert "'Invalid' for N" in printed


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (f"[Results]\n{NEGATIVES}\n[Rerun]\nP2,25.1\n", "row 9"),
        (f"[Results]\n{NEGATIVES}\n[Melt]\nStep,Temperature\n1,60\n", ""),
        (f"{NEGATIVES}\nP2 rerun,25.1*\n", "row 7"),
        (f"{NEGATIVES}\nRerun P2,Ct 25.1\n", "row 7"),
        (f"{GRID},,25.1,\n", "row 4"),
        (f"Status\n,1,2,3\nA,OK,Invalid,OK\n\n{GRID}", "row 3"),
        (f"{GRID}\nNames\n,1,2,3\nA,Pool one,Pool two,Pool three\n", ""),
    ],
)
def test_a_line_outside_the_table_is_named_if_it_may_hold_a_reading(decode, content, named):
    note, call = decode(content)
    assert named in note and (call == "negative") == (not named)


def test_a_sheet_of_readings_with_no_header_is_named(decode):
    rows = [line.split(",") for line in NEGATIVES.split()]
    assert "the sheet Rerun" in decode(workbook(Run=rows, Rerun=[["P2", 25.1]]))[0]
    assert decode(workbook(Run=rows, Notes=[["Operator", "K"]]))[1] == "negative"


def test_a_grid_of_formulas_with_no_values_is_no_map_of_names(decode):
    grids = [["N"], [None, 1, 2, 3], ["A", 25, 0, 0], ["E"], [None, 1, 2, 3], ["A", *["=Z1"] * 3]]
    assert "cell B6" in decode(workbook(Run=grids), "--scale ct --target N,E", fails=True)[0]


def test_retests_may_be_exported_otherwise_than_the_pools(cli):
    Path("layout.csv").write_text("sample,pool\na,P1\nb,P1\nc,P2\nd,P2\n")
    Path("run.csv").write_text("Pool,Mine\nP1,pos\nP2,neg\n")
    Path("again.csv").write_text("Sample,Ct\na,25\nb,Undetermined\n")
    cli("decode layout.csv run.csv --scale binary --column Mine --retests again.csv -o out.csv")
    calls = [line.split(",")[1] for line in Path("out.csv").read_text().splitlines()[1:]]
    assert calls == ["positive", "negative", "negative", "negative"]


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("[Run 1]\nSample,Ct\nS1,20\nS2,25\n[Run 2]\nS3,36\n", "row 6"),
        ("Ct\n20\n25\n\n37*\n38 (weak)\n", "row 5"),
        ("Ct\n20\n25\n\n#REF!\n", "row 5"),
        ("Name,Target,Ct\nx,N,30\ny,N,32\nz,,33\n", "row 4"),
    ],
)
def test_a_study_refuses_a_ct_that_it_would_leave_out(saved, content, row):
    with pytest.raises(InputError, match=row):
        read_ct_column(saved(content), target="N" if "Target" in content else None)


def test_a_study_leaves_out_means_and_failed_wells_but_no_patient_with_a_remark(saved):
    assert read_ct_column(saved("Sample,Ct\na,20\nb,30\n\nMean,25\nSD,7\n")) == [20, 30]
    rows = "Sample,Ct,Status,Fever,Comment\na,20,,yes,\nb,30,,no,in hospital\nc,35,Invalid,no,\n"
    with pytest.warns(UserWarning, match="left out 1 of the wells"):
        assert read_ct_column(saved(rows)) == [20, 30]
