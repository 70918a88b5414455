import shutil
from pathlib import Path

import pytest
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.lab.layout import read_layout, read_samples

CASES = Path(__file__).parents[1] / "cases"
IDS = ["k1", "k2", "k3", "k4"]
LIST = "k1\nk2\nk3\nk4\n"
COLUMN = [[name] for name in IDS]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (LIST, None),
        (LIST.replace("\n", ";\n"), None),
        ("sample\n" + LIST.replace("\n", ",\n"), None),
        (f"Rack 1, Monday\n\nPatient ID\n{LIST}-----\nTotal: 4\n", None),
        (f"```\nsample\n{LIST}```\n", None),
        ("Tube,ml\n" + LIST.replace("\n", ",2\n") + "Total,8\n", None),
        ("sample\nk1\nk2\nsample\nk3\nk4\n", None),
        (f"Donor\n{LIST}", "donor"),
        ("A1;k1\nB1;k2\nC1;k3\nD1;k4\n", "2"),
        ("well,barcode,sample\n" + "".join(f"A1,{name},x\n" for name in IDS), "2"),
        (workbook(Ids=[[None, name] for name in IDS]), None),
        (workbook(Notes=[["Operator", "Ann"], ["Kept cold"]], Ids=[["sample"], *COLUMN]), None),
    ],
    ids=range(12),
)
def test_ways_to_write_a_list(saved, content, column):
    assert read_samples(saved(content), column) == IDS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_ids_stay_as_typed_in_every_encoding(saved, encoding):
    ids = ["007", "Zoë", "Lee, Ann", "NA", "1E5"]
    assert read_samples(saved("\r\n".join(["sample", *ids]).encode(encoding))) == ids


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"Donor\n{LIST}", "row 1: .* add --column 'Donor'"),
        (f"Rack 1\n{LIST}", "row 1: 'Rack 1' is unlike"),
        (f"V1\n{LIST}", "row 1: 'V1' is unlike"),
        (f"k0\nsample\n{LIST}", "row 1: this is like the rows below"),
        (f"sample\n{LIST}Printed on 2 May\n", r"row 6 \('Printed on 2 May'\)"),
        (f"[Data]\nsample\n{LIST}[Rack 2]\nsample\nk5\n", r"row 7 \('\[Rack 2\]'\)"),
        (f"sample\nEmpty\n{LIST}N/A\nNoRead\n", "row 2 .*row 7 .*row 8"),
        ("well,id\nA1,k1\nA2,??????\n", r"row 3 \('\?+'\)"),
        ("Sample,run 12\nid,age\nk1,3\n", "may be under Sample or id"),
        ("id\n4.00123E+12\n4.00124E+12\n", "row 2: .* was rounded"),
        ("id\nk1\n#N/A\n", "row 3: cannot read '#N/A'"),
        (workbook(A=COLUMN, B=[["m1"]]), "sheets A, B.*--sheet"),
        (workbook(A=[["sample"], *COLUMN], B=[[101], [102]]), "sheets A, B.*--sheet"),
        (workbook(A=[["sample"], *COLUMN], B=[["barcode"], ["m1"]]), "sheets A, B.*--sheet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=range(15),
)
def test_what_may_be_no_id_is_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(content))


@pytest.mark.parametrize("prefix", ["NC", "SUM"])
def test_ids_of_one_series_are_no_controls_or_totals(saved, prefix):
    ids = [f"{prefix}{number}" for number in range(1, 9)]
    assert read_samples(saved("\n".join(ids))) == ids


def test_ids_on_a_second_sheet_are_not_left_out(cli):
    shutil.copy(CASES / "second-sheet" / "ids.xlsx", ".")
    line = "layout --n 7 --L 3 --no-map --samples ids.xlsx -o layout.csv"
    assert "Rack 1, Rack 2 could each be meant. Choose one with --sheet" in cli(line, fails=True)
    assert not Path("layout.csv").exists()
    assert len(read_samples(Path("ids.xlsx"), sheet="rack 2")) == 19


def test_a_scanners_placeholders_and_controls_are_not_pooled(cli):
    shutil.copytree(CASES / "scanner-placeholders", ".", dirs_exist_ok=True)
    line = "layout --n 4 --L 2 --no-map -o layout.csv --samples"
    assert "row 5 ('NO READ'), row 13 ('NO TUBE')" in cli(f"{line} rack.csv", fails=True)
    printed = cli(f"{line} with-controls.csv", fails=True)
    assert "row 16 ('Positive control'), row 17 ('NTC')" in printed
    assert "1 ('A1'), 2 ('ZT550000')" in cli(f"{line} headerless.csv", fails=True)
    cli(f"{line} headerless.csv --column 2")
    assert read_layout(Path("layout.csv")).samples == [f"ZT5500{i:02}" for i in range(16)]
