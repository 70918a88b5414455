import csv
import io
import math
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from workbooks import workbook

from gridpool import Grid
from gridpool.errors import InputError, InputWarning
from gridpool.files.exports.scales import SCALES
from gridpool.files.tables import MAX_MB, write_table
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import ReadOptions
from gridpool.lab.layout import make_layout, read_layout, read_samples

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CLEAN = "pool,ct\nP1,21.5\nP2,Undetermined\nP3,30\nP4,33.25\n"
EXPECTED = [21.5, math.inf, 30, 33.25]


@pytest.fixture
def read(tmp_path):
    """Reads pools P1 to P4, in wells A1 to A4, from the text or bytes of a file."""
    write_table(tmp_path / "layout.csv", make_layout(Grid(2, 2)))
    layout = read_layout(tmp_path / "layout.csv")

    def values(content, scale="ct", **options):
        path = tmp_path / "readings"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        found = read_run(layout, [path], SCALES[scale], ReadOptions(**options)).values
        return [found[layout.pools.index(f"P{number}")] for number in range(1, 5)]

    return values


@settings(max_examples=80)
@given(
    cts=st.lists(st.none() | st.integers(500, 4500).map(lambda x: x / 100), min_size=4, max_size=4),
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.lists(st.sampled_from([[], ["Run é, 2; x"], ["Method", "Ct"], ["", ""]]), max_size=3),
    key=st.sampled_from([("Pool", "P{}"), ("POOL", "p0{}"), ("Well", "A0{}"), ("Pos", " a{} ")]),
    header=st.sampled_from(["Ct", "CT", "Cq", "Cp", "Crt", "C(t)"]),
    negative=st.sampled_from(["Undetermined", "N/A", "NaN", "No Ct", "-", "0", "-1"]),
    order=st.permutations(range(4)),
    sheet=st.booleans(),
)
def test_any_way_of_saving_gives_the_right_values(
    read, cts, separator, decimal, encoding, newline, titles, key, header, negative, order, sheet
):
    shown = [negative if ct is None else str(ct).replace(".", decimal) for ct in cts]
    rows = [*titles, ["", key[0], "Ct Mean", header]]
    rows += [*(["", key[1].format(i + 1), "1", shown[i]] for i in order), [], ["", "", "", ""]]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(rows)
    content = workbook(Data=rows) if sheet else text.getvalue().encode(encoding)
    assert read(content) == [math.inf if ct in (None, 40, 45) else ct for ct in cts]


@settings(max_examples=150)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 3),
    st.binary(max_size=4) | st.text(',;"\n\t x').map(str.encode),
)
def test_damage_never_turns_a_positive_into_a_negative_nor_gives_a_traceback(read, at, cut, junk):
    try:
        values = read(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + cut :])
    except InputError as error:
        assert "readings" in str(error)
    else:
        # Only a digit, sign or dash in the junk, or a cut that leaves 0, can spell a negative.
        if not set(junk) & set(b"-0") and CLEAN[at : at + cut].count("3") == 0:
            assert [math.isinf(value) for value in values] == [False, True, False, False]


@given(st.integers(0, 5000), st.binary(min_size=1, max_size=20))
def test_a_damaged_workbook_gives_the_right_values_or_a_message(read, at, junk):
    content = workbook(Data=list(csv.reader(CLEAN.splitlines())))
    with suppress(InputError):
        assert read(content[:at] + junk + content[at + len(junk) :]) == EXPECTED


def test_an_export_in_sections_with_two_targets(read):
    results = "".join(
        f"{i}\tA{i}\tfalse\t{target}\t{ct}\t9\n"
        for target, cts in (("N1", ["21.5", "Undetermined", "30", "33.25"]), ("RP", ["20"] * 4))
        for i, ct in enumerate(cts, start=1)
    )
    export = (
        "* Method = Ct\n\n[Sample Setup]\nWell\tWell Position\tTarget Name\n1\tA1\tN1\n"
        f"[Results]\nWell\tWell Position\tOmit\tTarget Name\tCт\tCт Mean\n{results}"
        "[Melt]\n1\tA1\tfalse\tN1\t70\t9\t9\n"
    )
    assert read(export, target="n1") == EXPECTED
    with pytest.raises(InputError, match=r"several targets \(N1, RP\).*--target"):
        read(export)
    with pytest.raises(InputError, match=r"no target 'N2'\. It has N1, RP"):
        read(export, target="N2")
    with pytest.raises(InputError, match=r"row 8: pool P1 \(A1\) is marked as omitted"):
        read(export.replace("false", "true", 1), target="N1")


def test_a_dye_stands_in_for_an_empty_target(read):
    rows = "".join(
        f",A0{i},{dye},,{ct}\n" for dye, ct in (("FAM", 20), ("VIC", 30)) for i in "1234"
    )
    assert read(",Well,Fluor,Target,Cq\n" + rows, target="VIC") == [30] * 4


def test_an_empty_value_is_negative_only_for_lightcycler_or_by_request(read):
    export = "Experiment: x\r\nPos\tCp\r\nA1\t21.5\r\nA2\t\r\nA3\t30\r\nA4\t33.25\r\n"
    assert read(export) == read(export.replace("Cp", "Ct"), blank_is_negative=True) == EXPECTED
    with pytest.raises(InputError, match="row 4: the Ct is empty"):
        read(export.replace("Cp", "Ct"))


def test_the_results_sheet_is_preferred_and_two_others_are_ambiguous(read):
    right, wrong = list(csv.reader(CLEAN.splitlines())), [["pool", "ct"], ["P1", 1]]
    assert read(workbook(Old=wrong, Results=right)) == EXPECTED
    with pytest.raises(InputError, match="sheets Old, New"):
        read(workbook(Old=wrong, New=right))


def test_wells_outside_the_layout_are_skipped_with_a_word(read):
    with pytest.warns(InputWarning, match="not in the layout: row 6"):
        assert read(CLEAN + "control,25\n") == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("P3,30\n", "", "no reading for pool P3 (A3)"),
        ("P3", "P1", "row 4: pool P1 (A1) has a reading already"),
        ("30", "3O", "row 4: cannot read '3O'"),
        ("30", "#N/A", "cannot read '#N/A'"),
        ("30", "3000", "cannot read '3000'"),
        ("P3,30", "P3", "row 4: the Ct is empty"),
        ("21.5", "21,5", "row 2: more cells than the header"),
        ("pool,ct", "pool,ct,CT", "two columns are headed"),
        ("pool,ct", "pool,result", "a column headed Ct or Cq"),
        (CLEAN, "pool,Cp\nP1,\n", "row 2: the Ct is empty"),
        (CLEAN, "Pos\tName\tCp\nA1\tx", "row 2: the Ct is empty"),
        (CLEAN, "Well,Sample Name,Cq\nA1,P2,20\n", "row 2: well A1 is named P2"),
        (CLEAN, "plate,well,ct\n2,A1,20\n", "no reading for pool P1"),
        (CLEAN, "well,omit,ct\nA1,Yes,20\n", "marked as omitted"),
        (CLEAN, "", "the file is empty"),
        (CLEAN, "well,ct\n385,20\n", "not from 1 to 384"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError) as refusal:
        read(CLEAN.replace(old, new))
    assert message in str(refusal.value)


def test_loads_refuse_what_is_ambiguous(read):
    table = "pool;load\nP1;{}\nP2;0\nP3;negative\nP4;{}\n"
    assert read(table.format("1,250", "0,5"), "load") == [1.25, 0, 0, 0.5]
    for pair in (
        ("1,250", "900"),
        ("1.250", "900"),
        ("1.250", "0,5"),
        ("N/A", "1"),
        ("", "1"),
        ("-2", "1"),
    ):
        with pytest.raises(InputError, match=r"row [25]"):
            read(table.format(*pair), "load")


def test_oversized_files_are_refused(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**11)  # sparse: reading it all would never finish
    with pytest.raises(InputError, match=f"limit of {MAX_MB} MB"):
        read_samples(tmp_path / "huge.csv")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sheet.xml", bytes(201 * 10**6))
    with pytest.raises(InputError, match="MB unpacked"):
        read(packed.getvalue())


@pytest.mark.parametrize(
    "content",
    [
        "007\nZoë\n",
        "Sample ID\r\n007\r\n\r\nZoë",
        "Rack 1\nage;SAMPLE\n3;007\n4;Zoë\n",
        "007;\nZoë;\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_sample_lists(tmp_path, content, encoding):
    (tmp_path / "ids").write_bytes(content.encode(encoding))
    assert read_samples(tmp_path / "ids") == ["007", "Zoë"]
