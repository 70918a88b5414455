"""No sample is cleared on a reading that was not seen, and ordinary files are not refused."""

import csv
import io
import os
import shutil
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import openpyxl
import pytest
from conftest import ROOT
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.files.exports.scales import CtScale
from gridpool.files.exports.targets import read_ct_column
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import ReadOptions
from gridpool.lab.layout import read_layout

CASES = ROOT / "tests" / "cases"
COMMON = "decode layout.csv --plan plan.json"
S07_ALONE = {"positive": 1, "negative": 48}
#: Sample a is alone in P1, and b in P2.
SINGLES = "decode singles.csv --scale ct"


@pytest.fixture
def run(cli):
    """Runs a command beside the files of a case, and those of the common plan."""
    shutil.copytree(CASES / "common", ".", dirs_exist_ok=True)
    Path("singles.csv").write_text("sample,pool,well\na,P1,A1\nb,P2,A2\n")

    def command(line, case=None, fails=False):
        if case:
            shutil.copytree(CASES / case, ".", dirs_exist_ok=True)
        return cli(f"{line} -o out.csv", fails)

    return command


def calls():
    return list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8").splitlines()))


def tally():
    return Counter(row["call"] for row in calls())


def positives():
    return [row["sample"] for row in calls() if row["call"] == "positive"]


def doubts_of(name, layout="singles.csv", **options):
    """Why each pool is in doubt, and under the name "run" why all are."""
    layout = read_layout(Path(layout))
    with warnings.catch_warnings(action="ignore"):
        run = read_run(layout, [Path(name)], CtScale(), ReadOptions(**options))
    doubts = {layout.pools[pool]: reason for pool, reason in run.doubtful.items()}
    of_run = [doubt.reason for doubt in run.doubts if len(doubt.pools) > 1]
    return doubts | ({"run": of_run[0]} if of_run else {})


def rows_of(name):
    return list(csv.reader((CASES / name).read_text(encoding="utf-8").splitlines()))


def save(rows, name="run.csv"):
    Path(name).write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")


def named_on_every_row(rows):
    for above, row in zip(rows, rows[1:], strict=False):  # noqa: RUF007
        row[:2] = row[:2] if row[0] else above[:2]
    return rows


def changed(content, change):
    """The workbook, after `change` was made to its last sheet."""
    book, file = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    change(book.worksheets[-1])
    book.save(file)
    return file.getvalue()


def with_xml(content, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(file, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(old, new))
    return file.getvalue()


def test_a_second_gene_is_seen_where_a_well_is_named_once(run):
    printed = run(f"{COMMON} second-gene.csv --target geneA", "well-named-once")
    assert "P02 (geneB 25.1), P12 (geneB 24.8)" in printed
    assert "warning" not in run(f"{COMMON} second-gene.csv --target geneA,geneB")
    assert tally() == S07_ALONE and positives() == ["S07"]


@pytest.mark.parametrize("name", ["control", "all-controls"])
def test_a_failed_control_is_seen_where_a_well_is_named_once(run, name):
    rows = rows_of(f"well-named-once/{name}-failed.csv")
    save(rows)
    once = doubts_of("run.csv", "layout.csv", target="geneA")
    assert "IC failed" in once["P02"]
    save(named_on_every_row(rows))
    assert doubts_of("run.csv", "layout.csv", target="geneA") == once


@pytest.mark.parametrize(
    "export",
    [
        "Pool,Target,Ct|P1,N,0|,E,25|P2,N,0|,E,0",
        "Well,Test,Cq|A1,orf,0|,env,25|A2,orf,0|,env,0",
        "Name,Well,Target,Ct|P1,A1,N,0|,A1,E,25|P2,A2,N,0|,A2,E,0",
        "Name,Well,Target,Ct|P1,A1,N,0|P1,,E,25|P2,A2,N,0|P2,,E,0",
        "No.,Plate,Well,Dye,Ct|1,1,A1,N,0|2,,,E,25|3,1,A2,N,0|4,,,E,0",
    ],
)
def test_any_name_may_be_given_once(run, export):
    save([line.split(",") for line in export.split("|")])
    targets = "orf,env" if "orf" in export else "N,E"
    assert "warning" not in run(f"{SINGLES} run.csv --target {targets}")
    assert positives() == ["a"]


def test_a_flag_that_is_given_once_holds_for_the_whole_well(run):
    lines = ["Well,Target,Ct,Status", "A1,IC,20,Invalid", ",N,0,", "A2,IC,20,OK", ",N,0,"]
    save(line.split(",") for line in lines)
    run(f"{SINGLES} run.csv --target N")
    assert [row["call"] for row in calls()] == ["inconclusive", "negative"]


def test_wells_may_be_named_in_merged_cells(run):
    def merge(sheet):
        for row in range(2, 38, 3):
            sheet.merge_cells(f"A{row}:A{row + 2}")
            sheet.merge_cells(f"B{row}:B{row + 2}")

    content = workbook(Run=rows_of("well-named-once/second-gene.csv"))
    Path("run.xlsx").write_bytes(changed(content, merge))
    assert "warning" not in run(f"{COMMON} run.xlsx --target geneA,geneB")
    assert positives() == ["S07"]


def test_a_study_reads_the_ct_beside_a_sign_and_the_rows_of_a_control_named_once(saved):
    path = CASES / "well-named-once" / "sign-under-ct.csv"
    assert read_ct_column(path, target="geneA") == [25.1, 24.8]
    export = saved("Name,Target,Ct\nx,N,30\n,E,31\nPos Ctrl,N,20\n,E,21\ny,N,32\n")
    assert read_ct_column(export, target="E") == [31]


def test_the_ct_may_be_beside_a_column_of_signs(run):
    assert "warning" not in run(f"{COMMON} sign-under-ct.csv --target geneA", "well-named-once")
    assert tally() == S07_ALONE and positives() == ["S07"]
    Path("run.csv").write_text("Well,Ct N,,Ct IC,\nA1,+,25,+,20\nA2,-,N/A,+,20\n")
    assert "warning" not in run(f"{SINGLES} run.csv --target N")
    assert positives() == ["a"]
    Path("run.csv").write_text("Well,Ct\nA1,-,25\nA2,-,N/A\n")
    assert doubts_of("run.csv") == {"P1": "it reads 25, but has '-' under 'Sign'"}


@pytest.mark.parametrize("name", ["run.csv", "one-gene.csv"])
def test_noamp_may_be_set_for_a_whole_well(run, name):
    assert "warning" not in run(f"{COMMON} {name} --target geneA,geneB", "well-wide-noamp")
    assert tally() == S07_ALONE and positives() == ["S07"]


def test_a_well_wide_noamp_hides_no_failed_control(run):
    path = CASES / "well-wide-noamp" / "control-failed.csv"
    assert [*doubts_of(path, "layout.csv", target="geneA,geneB")] == ["P02"]


def test_noamp_is_a_rows_own_where_the_rows_of_some_well_differ(run):
    Path("run.csv").write_text("Well,Target,Ct,NOAMP\nA1,N,0,Y\nA1,IC,37,Y\nA2,N,0,Y\nA2,IC,25,N\n")
    run(f"{SINGLES} run.csv --target N")
    assert [row["call"] for row in calls()] == ["inconclusive", "negative"]


@pytest.mark.parametrize("name", ["error.xls", "formula.xlsx"])
def test_a_cell_with_no_value_is_named(run, name):
    assert "cell D5" in run(f"decode layout.csv {name} --scale ct", "workbook-cells", fails=True)
    assert not Path("out.csv").exists()
    with pytest.raises(InputError, match="cell D5"):
        read_ct_column(Path(name))


def test_a_sound_old_workbook_is_read(run):
    assert "warning" not in run("decode layout.csv good.xls --scale ct", "workbook-cells")
    assert positives() == ["S01", "S13"]


@pytest.mark.parametrize(("sheet", "cells"), [("Formula", "cell C3"), ("Merged", "C2:C3")])
def test_an_old_workbooks_formulas_and_merged_readings_are_named(run, sheet, cells):
    shutil.copy(ROOT / "tests" / "files" / "unseen.xls", ".")
    assert cells in run(f"{SINGLES} unseen.xls --sheet {sheet}", fails=True)


def test_a_formula_counts_only_with_a_result_that_was_calculated(run):
    content = workbook(Run=[["Well", "Fluor", "Cq"], ["A1", "FAM", "=5*5"], ["A2", "FAM", 0]])
    content = with_xml(with_xml(content, b"<v />", b"<v></v>"), b"<v/>", b"<v></v>")

    def decoded(result, kind=b'r="C2"', fails=False):
        stored = with_xml(content, b"<v></v>", b"<v>%b</v>" % result)
        Path("run.xlsx").write_bytes(with_xml(stored, b'r="C2"', kind))
        return run(f"{SINGLES} run.xlsx", fails=fails)

    assert "1 positive" in decoded(b"25")
    assert "2 negative" in decoded(b"", kind=b'r="C2" t="str"')
    # Some programs store 0 for every formula, and ask for all to be calculated.
    assert "cell C2" in decoded(b"0", fails=True)


@pytest.mark.parametrize(
    ("export", "where", "reason"),
    [
        ("A2,25,x|Well,Ct,Note|A1,25,|A2,0,", "P2", "row 1 reads 25"),
        ("Well,Target,Ct|A1,N,25|A1,IC,20|A2,N,0|A2,,0", "P2", "internal control has no reading"),
        ("Well,Target,Ct|A1,N,25|A2,N,0|A2,,26", "P2", "row 4 reads 26"),
        ("Well,Target,Ct|A1,N,25|A1,E,25|A2,N,0|A2,E,2x5", "P2", "'2x5' for E"),
        ("Well,Target,Ct|A1,N,25|A2,N,0|A2,E,26", "P2", "row 4 reads 26"),
        ("Well,Target,Ct|A1,N,25|A2,N,0|A1,N again,25|A2,N again,26", "P2", "row 5 reads 26"),
        ("Pool,Ct|P1,25|P2,0|P2 rerun pos,26", "P2", "row 4 reads 26"),
        ("Well,Ct|1,25|2,0||Well,Comment|2,late rise", "P2", "'late rise'"),
        ("Pool,Ct|P1,25|P2,0|P22,26", "run", "row 4 reads 26"),
        ("Pool,Ct|P1,25|P2,0|,26", "run", "row 4 reads 26"),
        ("Well,Ct|A1,25|A2,0|?,26", "run", "row 4 reads 26"),
        ("Well,Pool,Ct|A1,P1,25|A2,P2,0|A2,,26", "P2", "row 4 reads 26"),
        ("Well,Ct,,Tm|A1,25,,80|A2,0,26,80", "P2", "'26' under 'unnamed (3)'"),
        ("Pos,Name,Cp,Conc|A1,P1,25,|A2,P225,", "P2", "row 3 has more or fewer cells"),
        ("[A]|Well,Ct|A1,25|A2,0|[B]|Well,Ct,Tm|A2,25,80", "P2", "in row 7"),
        (",1,2,3|A,25,0,0|C,0,26,0", "run", "row 3 reads 26"),
        ("Well,Cp,Ct|A1,25,25|A2,26,0", "P2", "'26' under 'Cp'"),
        ("Well,Cp,Ct|A1,N/A,25|A2,,0", "P1", "'N/A' under 'Cp'"),
        ("Well,Ct,IC|A1,25,20|A2,0,0", "P2", "control IC failed"),
    ],
)
def test_what_is_not_read_is_a_doubt(run, export, where, reason):
    save(line.split(",") for line in export.split("|"))
    doubts = doubts_of("run.csv", target="N" if "Target" in export else None)
    assert [*doubts] == [where] and reason in doubts[where]


@pytest.mark.parametrize(
    "export",
    [
        "Pool,Ct|P1,25|P2,0|P22,0|Another patient,30",
        "Well,Ct|A1,25|A2,0|A3,#REF!|A4,30",
        "Well,Name,Ct,Ct Mean|A1,Sample 1,25,25|A2,Sample 1,0,25",
        "Well,Ct,Conc,Conc Error,Rep. Ct (95% CI)|A1,25,1 250.5,12.5,[24.9 ; 25.1]|A2,0,,,",
        "Well,Ct,NOAMP,EXPFAIL,Flags|A1,25,N,N,|A2,0,Y,Y,NOAMP; EXPFAIL",
        "Well,Ct|A1,25|A2,0||Slope,-3.3|Y-Intercept,38.2|Exported by Ann on 2024-03-01",
        "[Curves]|Well,Cycle,FAM" + "|A2,7,0|A2,8,25.1" * 4 + "|[Results]|Well,Ct|A1,25|A2,0",
    ],
)
def test_what_says_nothing_of_a_pool_is_no_doubt(run, export):
    save(line.split(",") for line in export.split("|"))
    assert not doubts_of("run.csv")


def test_an_empty_pool_may_have_a_reading_in_a_list(run):
    line = "decode matrix.csv readings.txt --scale load"
    run(line, "empty-pool")
    assert positives() == ["4"]
    Path("readings.txt").write_text("0\n0.7\n0.7\n0\n")
    run(line)
    assert positives() == ["4"]
    Path("readings.txt").write_text("0\n0.7\n0.9\n0.7\n0\n")
    run(line)
    assert "negative" not in tally()


@pytest.mark.parametrize("name", ["run.eds", "no-workbook.eds"])
def test_a_raw_run_file_is_named_as_one(run, name):
    assert "raw run file" in run(f"{COMMON} {name}", "eds-called-empty", fails=True)
    shutil.copy(name, "renamed.xlsx")
    assert "raw run file" in run(f"{COMMON} renamed.xlsx", fails=True)


def test_the_name_of_a_raw_run_file_counts_only_if_it_cannot_be_read(run):
    Path("run.pcrd").write_bytes(b"PK\x03\x04 locked")
    assert "raw run file" in run(f"{SINGLES} run.pcrd", fails=True)
    Path("run.pcrd").write_text("Well,Cq\nA1,25\nA2,0\n")
    assert "1 positive" in run(f"{SINGLES} run.pcrd")


@pytest.fixture
def piped():
    """The path of a pipe that holds a text, as a shell makes it of <(command)."""
    ends = []

    def pipe(text):
        reading, writing = os.pipe()
        os.write(writing, text.encode())
        os.close(writing)
        ends.append(reading)
        return f"/dev/fd/{reading}"

    yield pipe
    for end in ends:
        os.close(end)


def test_any_file_may_come_through_a_pipe(run, piped):
    ids = [str(number) for number in range(1, 61)]
    samples = piped("\n".join(ids))
    run(f"layout --n 8 --L 2 --no-map --samples {samples}")
    assert read_layout(Path("out.csv")).samples == ids
    layout, readings = piped("sample,pool\na,P1\nb,P2\n"), piped("pool,result\nP1,pos\nP2,neg\n")
    run(f"decode {layout} {readings} --scale load --encoding utf-8")
    assert positives() == ["a"]
