import io
import math
import zipfile
from pathlib import Path

import pytest
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.files.exports.scales import SCALES, CtScale
from gridpool.files.exports.targets import read_ct_column
from gridpool.lab.decode.readings import ReadOptions, read_run
from gridpool.lab.layout import read_layout, read_samples
from gridpool.study.file_parts import ct_file

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CASES = Path(__file__).parents[1] / "cases"
NO = math.inf
K5 = [NO, 27.4, NO, NO, 27.7, NO]
TWO_POOLS = "sample,pool\na,P1\nb,P2\nc,P2\n"
THREE_POOLS = "sample,pool\na,1\nb,2\nc,3\n"
PLACED = "sample,pool,well\na,P1,A1\nb,P2,A2\n"


def case(folder, name, scale="ct", **options):
    layout = read_layout(CASES / folder / "layout.csv")
    run = read_run(layout, [CASES / folder / name], SCALES[scale], ReadOptions(**options))
    values = dict(zip(layout.pools, run.values, strict=True))
    return [values[pool] for pool in sorted(values)], {layout.pools[p] for p in run.doubtful}


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.fixture
def read(saved):
    def values(content, layout=TWO_POOLS, scale="ct", cutoff=None, **options):
        pools = read_layout(saved(layout, "layout.csv"))
        scale = CtScale(cutoff) if cutoff else SCALES[scale]
        run = read_run(pools, [saved(content, "readings.xls")], scale, ReadOptions(**options))
        return run.values.tolist(), list(run.doubtful)

    return values


@pytest.mark.parametrize(
    "name",
    [
        "replicate-wells/readings.csv",
        "cfx-native-xlsx/readings.xlsx",
        "headers-and-sheets/key.csv",
        "headers-and-sheets/twice.csv",
        "headers-and-sheets/sheets.xlsx",
    ],
)
def test_cases_need_no_option(name):
    assert case(*name.split("/")) == (K5, set())


def test_flagged_wells_are_in_doubt():
    assert case("flags-ignored", "readings.csv", target="N1")[1] == {"P2", "P3", "P5"}


@pytest.mark.parametrize(
    ("controls", "failed"),
    [
        ("Pos Ctrl,,N/A", True),
        ("Pos Ctrl,Standard,N/A\ns1,Standard,20", True),
        ("s1,Standard,20\ns2,Standard,N/A", False),
        ("s1,Standard,N/A\ns2,Standard,N/A", True),
    ],
)
def test_a_control_fails_if_flat_and_standards_if_all_are(saved, controls, failed):
    path = saved(f"pool,task,ct\nP1,,20\nP2,,0\n{controls}\n", "run.csv")
    run = read_run(read_layout(saved(TWO_POOLS)), [path], CtScale(), ReadOptions())
    assert bool(run.doubts) == failed


@pytest.mark.parametrize(
    ("content", "options", "values", "doubtful"),
    [
        ("well,pool,ct\nA1,P1,20\nB1,P1,21\nA2,P2,41\nB2,P2,0", {"cutoff": 40}, [20.5, NO], []),
        ("well,pool,ct\nA1,P1,20\nB1,P1,26\nA2,P2,36\nB2,P2,0", {}, [23, 36], [0, 1]),
        ("well,pool,omit,ct\nA1,P1,true,9\nB1,P1,,21\nA2,P2,,0", {}, [21, NO], []),
        ("well,sample,ct\nA1,P1,20\nB1,P1,21\nA2,P2,0", {"layout": PLACED}, [20.5, NO], []),
        ("well,ct\nA1,20\nB1,21\nA2,0", {"layout": PLACED + "a,P1,B1"}, [20.5, NO], []),
        ("pool,amp status,ct\nP1,No Amp,20\nP2,Amp,N/A", {}, [20, NO], [0, 1]),
        ("pool,amp status,ct\nP1,No Amp,41\nP2,Amp,41", {"cutoff": 40}, [NO, NO], []),
        ("pool,Ct N,Ct RP\nP1,20,0\nP2,0,0", {"target": "N"}, [20, NO], [1]),
        ("pool,Ct N,Ct X\nP1,0,20\nP2,0,0", {"column": "Ct N", "control": "X"}, [NO, NO], [1]),
        ("pool,Ct,IC Ct\nP1,20,0\nP2,0,0", {}, [20, NO], [1]),
        ("1.0,20\n2.0,0", {}, [20, NO], []),
        ("1,27\n2,0", {}, [27, NO], []),
        ("Specimen ID,Cq\nP2,0\nP1,20", {}, [20, NO], []),
        ("barcode,pool,Cq\nP2,Q,0\nP1,Q,20", {}, [20, NO], []),
        ("tube,Cq\nP2,0\nP1,20", {"key_column": "tube"}, [20, NO], []),
        (
            workbook(
                A=[["Pool", "Ct"], ["P1", 20], ["P2", 0]],
                B=[["Ct", "Pool", "Note"], [20, "P1"], [0, "P2", "bubble"]],
            ),
            {},
            [20, NO],
            [1],
        ),
        ("2,0\n1,20.5", {}, [20.5, NO], []),
        (workbook(A=[["run 4"], [1, 20.5], [2, 0]]), {}, [20.5, NO], []),
        (workbook(A=[[1, 20], [2, 0]], B=[[1, 0], [2, 30]]), {"sheet": "b"}, [NO, 30], []),
        (
            workbook(A=[["Well", "Fluor", "Cq"], ["A01", "FAM", 20], ["A02", "FAM"]]),
            {"layout": PLACED},
            [20, NO],
            [],
        ),
        ("pool\tload\nP1\t6,410.250\nP2\t1,250", {"scale": "load"}, [6410.25, 1250], []),
        ("pool\tload\nP1\t6.410,250\nP2\t0,5", {"scale": "load"}, [6410.25, 0.5], []),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_forms_that_are_read(read, content, options, values, doubtful):
    assert read(content, **options) == (values, doubtful)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("well,pool,ct\nA1,P1,20\nA01,P1,20\nA2,P2,0", {}, "has a reading already"),
        ("tube,Cq\nP2,0\nP1,20", {}, "--key-column"),
        ("id,barcode,Cq\nP1,P2,0\nP2,P1,20", {}, "--key-column"),
        ("pool,Ct N,Ct E\nP1,20,0\nP2,0,0", {}, "several targets"),
        ("pool,Ct Mean\n1,20\n2,0", {}, "--column"),
        ("pool,load\n1,20\n2,0", {}, "--column"),
        ("pool,ct\nP1,20\nP2,0", {"control": "RP"}, "no control 'RP'"),
        ("pool\tload\nP1\t6,410.250\nP2\t0,5", {"scale": "load"}, "decimals or thousands"),
        (workbook(A=[[1, 20], [2, 0]], B=[[1, 0], [2, 30]]), {}, "--sheet"),
        (workbook(A=[[1, 20]]), {"sheet": "B"}, "no sheet 'B'"),
        (zipped("rdml_data.xml", "<rdml/>"), {}, "an RDML file"),
        ('<?xml version="1.0"?><rdml/>', {}, "an RDML file"),
        (b"\xd0\xcf\x11\xe0 cut short", {}, "not a readable xls"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_forms_that_are_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("layout", "readings", "message"),
    [
        ("pool,sample\nP2,a\nP2,b\nP1,c\n", "0\n20\n", "is in doubt"),
        ("sample,pool\na,R1\na,C1\nb,R1\n", "0\n20\n", "is in doubt"),
        ("sample,pool,well\na,P1,A2\nb,P2,A1\n", "0\n20\n", "is in doubt"),
        (THREE_POOLS, "0\n20\n", "lists 2 readings"),
        (THREE_POOLS, "0\n\n20\n0\n", "row 2: an empty row"),
        (THREE_POOLS, "1,\n2,\n3,\n", "no header row"),
        (THREE_POOLS, "pool,ct\nP0,0\nP1,0\nP2,0\n", "no reading for pool 3"),
    ],
    ids=range(7),
)
def test_readings_are_never_matched_by_guess(read, layout, readings, message):
    with pytest.raises(InputError, match=message):
        read(readings, layout)


def test_a_pools_own_name_comes_before_its_number(read):
    assert read("pool,ct\nP1,30\n1,20\n2,21\n", "sample,pool\na,1\nb,2\n") == ([20, 21], [])


def test_an_old_workbook(read):
    old = Path(__file__).with_name("old.xls")
    assert read(old.read_bytes()) == ([20.5, NO], [])
    assert read_samples(old, sheet="Ids") == ["007"]


def test_ct_file_takes_the_specimens_of_one_target():
    path = CASES / "ct-file-mixes-targets" / "run.csv"
    with pytest.raises(InputError, match=r"several targets.*target:"):
        ct_file(str(path))
    assert read_ct_column(path, target="N1") == [31.5, 18.2]


def test_ct_file_finds_the_header(saved):
    assert read_ct_column(CASES / "ct-file-preamble" / "run.csv") == [22.5, 30.1, 27.8]
    assert read_ct_column(CASES / "ct-file-preamble" / "digit.csv", "18S") == [22.5, 30.1]
    assert read_ct_column(saved("Method,Ct\nCycles,40\n\npatient,Ct\nx,20\ny,30", "ct.csv")) == [
        20,
        30,
    ]


@pytest.mark.parametrize(
    ("headers", "sound", "marked"),
    [
        ("Status,Flag", "Done,", "Done,Invalid"),
        ("Call,Interpretation", ",", ",Inconclusive"),
        ("Status", "No error", "IC failed"),
        ("Status", "Not inhibited", "QC_FAIL"),
        ("Result", "Valid", "Not valid"),
        ("Flags", "EXPFAIL", "Inhibited"),
        ("Task,Content", "Unknown,Unkn", "Unknown,NTC"),
    ],
)
def test_every_column_of_flags_is_heeded(read, headers, sound, marked):
    assert read(f"pool,ct,{headers}\nP1,0,{sound}\nP2,0,{marked}\n") == ([NO, NO], [1])


def test_any_column_may_omit_a_well_but_a_dash_does_not(read):
    assert read("pool,ct,Exclude,Type\nP1,0,-,standard\nP2,25,-,standard\n") == ([NO, 25], [])
    with pytest.raises(InputError, match="pool P2 is marked as omitted"):
        read("pool,ct,Omit,Excluded\nP1,0,false,\nP2,0,false,True\n")


@pytest.mark.parametrize("control", ["Failed,", ">45,", "38,Invalid"])
def test_a_control_passes_only_on_a_sound_reading(read, control):
    rows = f"pool,target,ct,status\nP1,N1,0,\nP1,RP,27,Negative\nP2,N1,0,\nP2,RP,{control}\n"
    assert read(rows, target="N1") == ([NO, NO], [1])


def test_a_control_may_head_a_column(read):
    assert read("pool,N1,RP\nP1,0,27\nP2,0,0\n", column="N1", control="rp") == ([NO, NO], [1])


@pytest.mark.parametrize("second", ["Ct 2", "Ct2", "Ct.1", "Cq (N2)"])
def test_a_second_column_of_cts_puts_a_negative_in_doubt(read, second):
    assert read(f"pool,Ct,{second}\nP1,0,25\nP2,20,20\n") == ([25, 20], [0])


def test_a_ct_file_knows_further_names_of_targets_and_controls(saved):
    for header in ("Assay", "Channel"):
        with pytest.raises(InputError, match="several targets"):
            read_ct_column(saved(f"Sample,{header},Ct\na,N1,20\na,RP,28\n"))
    rows = "Sample,Ct\na,20\nStd 1e5,15\nPositive Control A,22\nNTC_b,37\nStandish,30\n"
    assert read_ct_column(saved(rows)) == [20, 30]
