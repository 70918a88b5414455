"""Verdicts, merged cells and lines around a table that say what its readings do not."""

import io
import re
from pathlib import Path

import openpyxl
import pytest
from workbooks import workbook

from gridpool.errors import InputError, InputWarning
from gridpool.files.measures import read_ct_column
from gridpool.lab.layout import read_layout
from gridpool.lab.samples import read_samples

#: Each sample is alone in its pool, and a positive control shows that the run worked.
LAYOUT = "sample,pool,well\na,P1,A1\nb,P2,A2\nc,P3,A3\n"
NEGATIVES = "Pool,Ct\nPC,24\nP1,Undetermined\nP2,Undetermined\nP3,Undetermined\n"
GRID = "Ct\n,1,2,3\nA,25,Undetermined,Undetermined\n"


@pytest.fixture
def decode(cli):
    """What was printed, and the call of sample b."""
    Path("layout.csv").write_text(LAYOUT)

    def run(content, options="--scale ct", fails=False):
        Path("run").write_bytes(content if isinstance(content, bytes) else content.encode())
        printed = cli(f"decode layout.csv run {options} -o out.csv", fails)
        return printed, None if fails else Path("out.csv").read_text().split("\n")[2].split(",")[1]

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
        ("Status", "1", "negative"),
        ("Status", "Final", "negative"),
    ],
)
def test_a_verdict_is_understood_in_all_the_words_of_a_result(decode, scale, header, mark, call):
    printed, found = decode(with_column(scale, header, mark), f"--scale {scale}")
    assert found == call and ("warning" in printed) == (call != "negative")


@pytest.mark.parametrize(
    ("header", "mark", "is_named"),
    [("Ct", "25.1", True), ("Ct N1", "25.1", True), ("Result 2", "pos", True), ("Ct", "44", False)],
)
def test_a_positive_beside_a_negative_result_is_named(decode, header, mark, is_named):
    printed, _ = decode(with_column("binary", header, mark), "--scale binary")
    assert (f"{mark} under '{header}'" in printed) == is_named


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
    assert "P2 (Invalid)" in printed


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (f"[Results]\n{NEGATIVES}\n[Rerun]\nP2,25.1\n", "[Rerun] from row 8"),
        (f"[Results]\n{NEGATIVES}\n[Melt]\nStep,Temperature\n1,60\n", ""),
        (f"{NEGATIVES}\nP2 rerun,25.1*\n", "row 7"),
        (f"{NEGATIVES}\nRerun P2,Ct 25.1\n", "row 7"),
        (f"{GRID},,25.1,\n", "row 4"),
        (f"Status\n,1,2,3\nA,OK,Invalid,OK\n\n{GRID}", "row 3"),
        (f"{GRID}\nNames\n,1,2,3\nA,NEG,Pool two,Pool three\n", ""),
    ],
)
def test_a_line_outside_the_table_is_named_if_it_may_hold_a_reading(decode, content, named):
    printed, _ = decode(content)
    assert named in printed and ("warning" in printed) == bool(named)


def test_a_sheet_of_readings_with_no_header_is_named(decode):
    rows = [line.split(",") for line in NEGATIVES.split()]
    assert "the sheet Rerun" in decode(workbook(Run=rows, Rerun=[["P2", 25.1]]))[0]
    assert "warning" not in decode(workbook(Run=rows, Notes=[["Operator", "K"]]))[0]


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
    ("read", "content", "named"),
    [
        (read_samples, "[Rack 1]\nSample\nS1\nS2\n[Rack 2]\nSample\nS3\n", r"\[Rack 2\]"),
        (read_layout, f"[Plate]\n{LAYOUT}[Added]\nsample,pool,well\nd,P1,A1\n", r"\[Added\]"),
        (read_ct_column, "[Run 1]\nSample,Ct\nS1,20\nS2,25\n[Run 2]\nS3,36\n", r"\[Run 2\]"),
        (read_ct_column, "Ct\n20\n25\n\n37*\n38 (weak)\n", "row 5, 6"),
        (read_ct_column, "Ct\n20\n25\n\n#REF!\n", "row 5"),
    ],
)
def test_every_reader_names_the_data_that_it_leaves_out(tmp_path, read, content, named):
    (tmp_path / "file.csv").write_text(content)
    with pytest.warns(InputWarning) as said:
        read(tmp_path / "file.csv")
    assert any(re.search(named, str(one.message)) for one in said)


def test_the_mean_below_a_column_of_ct_values_is_no_patient(tmp_path):
    (tmp_path / "ct.csv").write_text("Sample,Ct\na,20\nb,30\n\nMean,25\nSD,7\n")
    with pytest.warns(InputWarning, match="Mean.*SD"):
        assert read_ct_column(tmp_path / "ct.csv") == [20, 30]


MARKS = [[None, "P1", "P2"], ["a", "x", None], ["b", None, "x"], ["c", "x", None], ["d", "x", "x"]]
LISTS = [["P1", "a", "b", "e"], ["P2", "c", "d"], ["P3", "a", "c"], ["P4", "b", "d"]]


@pytest.mark.parametrize(("rows", "span"), [(MARKS, "B2:B3"), (MARKS, "B2:C2"), (LISTS, "D1:D2")])
def test_a_layout_whose_merged_cell_hides_a_transfer_is_refused(tmp_path, rows, span):
    (tmp_path / "layout.xlsx").write_bytes(merged(rows, span))
    with pytest.raises(InputError, match=span):
        read_layout(tmp_path / "layout.xlsx")


def test_a_merged_title_above_a_layout_hides_nothing(tmp_path):
    (tmp_path / "layout.xlsx").write_bytes(merged([["Our design"], *MARKS], "A1:C1"))
    assert read_layout(tmp_path / "layout.xlsx").samples == [*"abcd"]
