"""A sample is called only if nothing in the files speaks against it, wherever that is written."""

import csv
import io
import shutil
from pathlib import Path

import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from workbooks import workbook

from gridpool.cli import main
from gridpool.errors import InputError
from gridpool.files.exports.targets import read_ct_column

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CASES = ROOT / "tests" / "cases"


def calls():
    rows = csv.DictReader(Path("calls.csv").read_text(encoding="utf-8").splitlines())
    return {row["sample"]: row for row in rows}


def called(call):
    return [sample for sample, row in calls().items() if row["call"] == call]


@pytest.fixture
def decode(cli):
    def run(case, line, fails=False):
        shutil.copytree(CASES / "common", ".", dirs_exist_ok=True)
        shutil.copytree(CASES / case, ".", dirs_exist_ok=True)
        return cli(f"decode layout.csv {line} -o calls.csv", fails)

    return run


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("second-ct-column.csv", "under 'Ct 2'"),
        ("contrary-column.csv", "under 'Cp'"),
        ("uneven-row.csv", "more or fewer cells"),
        ("rerun-sheet.xlsx", "the sheet Results (rerun)"),
        ("own-reading.csv", "36.5"),
        ("no-internal-control.csv --target N1", "internal control has no reading"),
        ("quantstudio-flags.csv", "NOSIGNAL"),
        ("rotor-gene-multi-ct.csv", "Multi Ct"),
    ],
)
def test_no_sample_is_cleared_against_a_reading(decode, line, reason):
    decode("against-a-reading", f"{line} --scale ct")
    assert calls()["S07"]["call"] == "inconclusive" and reason in calls()["S07"]["note"]
    assert len(called("negative")) >= 49 - 16


def test_the_users_choice_of_a_column_or_sheet_stands(decode):
    decode("against-a-reading", "second-ct-column.csv --scale ct --column Ct_2")
    assert called("positive") == ["S07"] and not called("inconclusive")
    decode("against-a-reading", "rerun-sheet.xlsx --scale ct --sheet Results")
    assert len(called("negative")) == 49


def test_a_late_ct_is_negative_only_by_the_users_cutoff_or_as_a_code(decode):
    for options in ("--scale ct", "--plan plan.json"):
        decode("against-a-reading", f"late-ct.csv {options}")
        assert calls()["S07"]["call"] != "negative"
    decode("against-a-reading", "late-ct.csv --scale ct --cutoff 40")
    assert len(called("negative")) == 49
    coded = Path("late-ct.csv").read_text().replace("40.2", "40.00").replace("40.4", "45")
    Path("coded.csv").write_text(coded)
    decode("against-a-reading", "coded.csv --scale ct")
    assert len(called("negative")) == 49


def test_a_study_takes_the_same_values_for_negative(saved):
    assert read_ct_column(saved("Ct\n25\n40\n40.00\n45\n0\n-1\nN/A\n40.2\n")) == [25, 40.2]


@pytest.mark.parametrize("order", ["plate1.csv plate2.csv", "plate2.csv plate1.csv"])
def test_a_file_is_the_plate_that_it_is_named_for(decode, order):
    decode("plate-order", f"{order} --scale ct")
    assert called("positive") == ["X0020"]


def test_a_title_names_the_plate_and_a_series_out_of_order_is_refused(decode):
    decode("plate-order", "plate1.csv plate2.csv --scale ct")
    for number, name in ((1, "run9.csv"), (2, "run10.csv")):
        shutil.copy(f"plate{number}.csv", name)
    assert "do not follow the order" in decode("plate-order", "run10.csv run9.csv --scale ct", True)
    for number, name in ((1, "run9.csv"), (2, "run10.csv")):
        Path(name).write_text(f"Plate: {number}\n{Path(name).read_text()}")
    decode("plate-order", "run10.csv run9.csv --scale ct")
    assert called("positive") == ["X0020"]


def test_readings_that_do_not_give_their_scale_are_not_taken_for_loads(decode):
    assert "Give --scale ct or" in decode("grid-of-ct", "ct-grid.csv --plan small.json", True)
    Path("titled.csv").write_text("Cq\n" + Path("ct-grid.csv").read_text())
    assert "Give --scale ct." in decode("grid-of-ct", "titled.csv --scale load", True)
    Path("titled.csv").write_text("Viral load\n" + Path("ct-grid.csv").read_text())
    assert "Wrote" in decode("grid-of-ct", "titled.csv --plan small.json")


def test_a_qpcr_plan_gives_the_scale_unless_the_file_speaks_of_loads(decode):
    cts = ["25.1" if n in (2, 12) else "N/A" for n in range(1, 13)]
    grid = f",{','.join(map(str, range(1, 13)))}\nA,{','.join(cts)}\n"
    Path("grid.csv").write_text(grid)
    decode("common", "grid.csv --plan plan.json")
    assert called("positive") == ["S07"]
    Path("grid.csv").write_text(f"Viral load\n{grid}")
    assert "Give --scale ct or" in decode("common", "grid.csv --plan plan.json", True)


def test_loads_may_have_a_background_under_a_plan_for_ct_values(decode):
    rows = [f"P{n},{({2: 910, 12: 870}).get(n, n)}" for n in range(1, 13)]
    Path("run.csv").write_text("\n".join(["Pool,Load", *rows]))
    printed = decode("common", "run.csv --plan plan.json --scale load --background 20")
    assert called("positive") == ["S07"] and "its rates do not apply" in printed


LATE = [f"{36 + n / 4}" for n in range(12)]


@pytest.mark.parametrize(
    ("header", "cell", "others"),
    [
        ("Rerun", "25.1", LATE),
        ("Value 2", "25.1", ["25.1"] * 12),
        ("Plan B", "25.1", LATE),
        ("Plan B", "25", ["34", "37", "39"] * 4),
        ("Plan B", "Ct 25.1", [f"Ct {ct}" for ct in LATE]),
        ("Ct Mean", "25.1", LATE),
        ("Dilution 1:10", "25.1", ["Undetermined"] * 12),
        ("Instrument 2", "25.1", [""] * 12),
        ("Threshold cycle 2", "25.1", [""] * 12),
        ("Ct 2", "25.01.2024", [""] * 12),
        ("Ct error", "no curve fit", [""] * 12),
        ("Comment", "2024-03-01 rerun positive", [""] * 12),
        ("Baseline Fail", "Y", ["N"] * 12),
        ("Melt curve", "Positive", [""] * 12),
    ],
)
def test_a_column_speaks_against_a_call_however_full_or_harmless_it_looks(
    decode, header, cell, others
):
    rows = [f"P{n},N/A,{cell if n in (2, 12) else other}" for n, other in enumerate(others, 1)]
    Path("run.csv").write_text("\n".join([f"Pool,Ct,{header}", *rows]))
    decode("common", "run.csv --scale ct")
    assert calls()["S07"]["call"] == "inconclusive" and header in calls()["S07"]["note"]


@pytest.mark.parametrize(
    ("first", "third", "footer"),
    [
        ("P02,25.1", "P12,24.8", ""),
        ("P02 was positive when repeated,", ",", ""),
        (",", ",", "Pools 2 and 12 were positive when repeated"),
        (",", ",", "Operator,,P02,25.1"),
    ],
)
def test_a_positive_counts_for_the_pool_that_it_names_on_any_row(decode, first, third, footer):
    rows = [f"P{n:02},N/A,{({1: first, 3: third}).get(n, ',')}" for n in range(1, 13)]
    Path("run.csv").write_text("\n".join(["Pool,Ct,Redone,Value", *rows, "", footer]))
    decode("common", "run.csv --scale ct")
    assert calls()["S07"]["call"] == "inconclusive"


@pytest.mark.parametrize("name", ["failed", "failed-one-pool-positive", "failed-task-unknown"])
def test_a_positive_control_counts_whatever_its_task(decode, name):
    decode("control-as-standard", f"{name}.csv --scale ct --target geneA")
    assert not called("negative") and "positive control" in calls()["s1"]["note"]


@pytest.mark.parametrize("name", ["pools", "pools-no-warning", "pools-plain"])
def test_each_column_of_ct_values_is_a_target(decode, name):
    line = f"{name}.csv --scale ct"
    assert "several targets (geneA, geneB)" in decode("ct-column-unseen", line, fails=True)
    decode("ct-column-unseen", f"{line} --target geneA,geneB")
    assert "s5" in called("positive")


def test_a_study_is_asked_which_column_of_ct_values_is_meant(saved):
    with pytest.raises(InputError, match=r"several targets \(geneA, geneB\)"):
        read_ct_column(CASES / "ct-column-unseen" / "positives.csv")
    assert len(read_ct_column(CASES / "ct-column-unseen" / "positives.csv", target="geneA")) == 40
    with pytest.raises(InputError, match="under 'Ct' or 'Ct 2'"):
        read_ct_column(saved("Ct,Ct 2\n20,21\nN/A,35\n"))
    assert read_ct_column(saved("Ct,Ct 2\n20,21\nN/A,35\n"), column="Ct 2") == [21, 35]


#: In a square of 16 samples, s0 is the one positive. Pool P1 is in well A1, and so on.
POOLS_OF = {f"s{item}": (item // 4 + 1, item % 4 + 5) for item in range(16)}
#: The header of each export, a pool's rows, how it writes a negative, and its target.
EXPORTS = [
    ("Pool,Ct", ["P{n},{ct}"], "Undetermined", None),
    ("Well,Cq", ["A{n},{ct}"], "N/A", None),
    ("Well,Fluor,Content,Sample,Cq,SQ", ["A0{n},FAM,Unkn,P{n},{ct},NaN"], "", None),
    ("Include,Color,Pos,Name,Cp,Standard", ["True,255,A{n},Sample {n},{ct},0"], "", None),
    ("No.,Color,Name,Type,Ct,Given Conc", ["{n},255,P{n},Unknown,{ct},"], "", None),
    (
        "Well,Well Position,Omit,Sample Name,Target Name,Task,CT,Automatic Baseline,BADROX",
        [
            "{n},A{n},false,P{n},N1,UNKNOWN,{ct},true,N",
            "{n},A{n},false,P{n},RP,UNKNOWN,26.{n},true,N",
        ],
        "Undetermined",
        "N1",
    ),
]
LIKELY = (
    "Ct 2", "Cq2", "Cp", "Crt", "Ct (repeat)", "Ct_rerun", "repeatCt", "Ct Mean", "Manual Ct",
    "Ct (manual threshold)", "Rerun", "Retest", "Repeat", "Rep", "Second", "N2", "ORF1ab", "HEX",
    "Value", "Reading", "Result", "Result 2", "Call", "Final call", "Status", "Quantity", "Copies",
    "Threshold Cycle", "Comment", "Notes", "Interpretation", "Cycle", "x", "",
)  # fmt: skip
HEADERS = st.sampled_from(LIKELY) | st.text("abcdefgh XYZ_2", max_size=8).map("z{}".format)
POSITIVES = st.sampled_from(["25.1", "31", "38.25", "41.5", "Positive", "pos", "Detected"])
FLAGS = (
    "NOSIGNAL:Y", "SPIKE:true", "Flags:BLFAIL", "Amp Status:Amp", "Ct Comment:Multi Ct", "QC:17",
    "Valid:No", "Remark:late rise", "Curve:odd", "Well Note:rerun was positive", "Amplified:yes",
)  # fmt: skip
HARMLESS = st.sampled_from(
    [
        ("Operator", ["Ann", "Ann", "Ann", "Bo Li"]),
        ("Run by", ["K. Meier"]),
        ("Bearbeiter", ["Ann"]),
        ("Date", ["2024-03-01", "2024-03-01", "02.03.2024"]),
        ("Analysed", ["01/03/2024 12:30"]),
        ("Tm", ["81.2", "", "", "34.5"]),
        ("Melt Temp (°C)", ["None", "78.5", "None"]),
        ("Threshold", ["0.2", "25.5"]),
        ("Ct Threshold", ["0.04"]),
        ("Baseline End", ["22", "39", "39", "39"]),
        ("Cq Conf", ["0.97", "0", "0"]),
        ("Status", ["OK"]),
        ("Volume (µl)", ["20"]),
        ("Comments", [""]),
        ("Remarks", ["checked"]),
        ("Schmelzpunkt", ["81.2", "64.5", "79.9"]),
        ("Schwelle", ["25.5"]),
        ("n", ["8", "9"]),
        ("Pool size", ["8", "8", "8", "7"]),
    ]
)
TITLES = [["Operator", "Ann"], ["Date", "2024-03-01"], ["Threshold", "25.5"], ["Run 12 of 30"]]


def rows_of(export, cts, pools=range(1, 9)):
    header, lines, negative, _ = export
    body = [line.format(n=n, ct=cts.get(n, negative)) for n in pools for line in lines]
    return [line.split(",") for line in (header, *body)]


def with_column(export, rows, header, cells, rest=""):
    """The rows with a further column, which has these cells on the first row of their pools."""
    step = len(export[1])
    added = [rest if at % step else cells.get(at // step + 1, rest) for at in range(8 * step)]
    return [[*row, cell] for row, cell in zip(rows, [header, *added], strict=True)]


@pytest.fixture
def calls_of(tmp_path, monkeypatch):
    """The calls from the sheets of a file, which is text if it has one. None if it is refused."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridpool.lab.decode.inference._MOST_RUNS", 200)
    transfers = (f"{s},P{pool},A{pool}\n" for s, pools in POOLS_OF.items() for pool in pools)
    Path("layout.csv").write_text("sample,pool,well\n" + "".join(transfers))

    def run(export, results, **sheets):
        text = io.StringIO()
        csv.writer(text).writerows(results)
        content = workbook(Results=results, **sheets) if sheets else text.getvalue().encode()
        Path("run").write_bytes(content)
        line = "gridpool decode layout.csv run --scale ct -o calls.csv"
        monkeypatch.setattr("sys.argv", line.split() + ["--target", export[3]] * bool(export[3]))
        Path("calls.csv").unlink(missing_ok=True)
        with pytest.raises(SystemExit) as stop:
            main()
        if stop.value.code:
            assert stop.value.code.startswith("error: run")
            return None
        return {sample: row["call"] for sample, row in calls().items()}

    return run


SOUND = {1: "24.2", 5: "24.5"}
PLACES = [
    "column",
    "full column",
    "late column",
    "flag",
    "row",
    "renamed row",
    "own row",
    "note",
    "section",
]
PLACES += ["sheet", "short sheet", "bare sheet", "column in a sheet", "grid", "own sheet"]


@settings(max_examples=80)
@given(
    st.sampled_from(EXPORTS),
    st.sampled_from(list(POOLS_OF)[1:]),
    st.sampled_from(PLACES),
    HEADERS,
    POSITIVES,
    st.sampled_from(FLAGS),
)
def test_a_positive_written_anywhere_keeps_its_sample_from_being_cleared(
    calls_of, export, sample, place, header, positive, flag
):
    rows, pools, sheets = rows_of(export, SOUND), POOLS_OF[sample], {}
    cells = dict.fromkeys(pools, positive)
    further = rows_of(export, cells, pools)[1:]
    if place == "column":
        rows = with_column(export, rows, header, cells)
    elif place == "full column":
        rows = with_column(export, rows, header, SOUND | cells, "Undetermined")
    elif place == "late column":
        late = {n: f"{36 + n / 4}" for n in range(1, 9)}
        rows = with_column(export, rows, header, late | SOUND | cells)
    elif place == "flag":
        header, mark = flag.split(":")
        rows = with_column(export, rows, header, dict.fromkeys(pools, mark))
    elif place == "row":
        rows += further
    elif place in ("renamed row", "own row") and "P{n}" in export[1][0]:
        for row, pool in zip(further[:: len(export[1])], pools, strict=True):
            name = sample if place == "own row" else f"P{pool} rerun"
            moved = {f"P{pool}": name, f"A{pool}": f"B{pool}", f"A0{pool}": f"B0{pool}"}
            rows.append([moved.get(cell, cell) for cell in row])
    elif place == "section":
        rows = [["[Results]"], *rows, [], ["[Rerun]"], *further]
    elif place in ("sheet", "short sheet"):
        sheets["Again"] = rows_of(export, SOUND | cells, range(1, 9) if place == "sheet" else pools)
    elif place == "bare sheet":
        sheets["Again"] = [[f"P{pool}", positive] for pool in pools]
    elif place == "column in a sheet":
        sheets["Again"] = [["Well", header], *([f"A{pool}", positive] for pool in pools)]
    elif place == "grid":
        sheets["Again"] = [["", *range(1, 13)], ["A", *(cells.get(n, "") for n in range(1, 13))]]
    elif place == "own sheet":
        sheets["Again"] = [["Sample", header], [sample, positive]]
    else:
        rows += [[], *([f"P{pool} was repeated: Ct {positive}"] for pool in pools)]
    found = calls_of(export, rows, **sheets)
    assert found is None or found[sample] != "negative", (rows, sheets)


@settings(max_examples=25)
@given(
    st.sampled_from(EXPORTS),
    st.lists(HARMLESS, max_size=3, unique_by=lambda column: column[0]),
    st.lists(st.sampled_from(TITLES), max_size=2),
    st.sampled_from(["above", "below", "in a sheet"]),
)
def test_harmless_additions_change_no_call(calls_of, export, columns, titles, where):
    rows, sheets = rows_of(export, SOUND), {}
    for header, cells in columns:
        rows = [[*row, cells[at % len(cells)] if at else header] for at, row in enumerate(rows)]
    if where == "in a sheet":
        sheets = {"About": titles, "Copy": rows}
    else:
        rows = [*titles, *rows] if where == "above" else [*rows, [], *titles]
    expected = dict.fromkeys(POOLS_OF, "negative") | {"s0": "positive"}
    assert calls_of(export, rows, **sheets) == expected, (rows, sheets)
