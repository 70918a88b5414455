import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.files.designs import read_design
from gridpool.files.tables import open_source
from gridpool.files.workbooks import fault_of, seen
from gridpool.lab.layout import read_samples

HERE = Path(__file__).parent
CASES = HERE.parent / "cases"


def edited(rows, merge=None, formats=()):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(Run=rows))), io.BytesIO()
    if merge:
        book["Run"].merge_cells(merge)
    for address, number_format in formats:
        book["Run"][address].number_format = number_format
    book.save(file)
    return file.getvalue()


def repacked(content, change=lambda xml: xml, rename=lambda name: name):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), change(old.read(name)))
    return file.getvalue()


def last_cells(path, sheet=None):
    (lines,) = open_source(path, sheet=sheet).sheets.values()
    return [cells[-1] for _, cells in lines]


@pytest.mark.parametrize(
    ("path", "sheet", "named"),
    [
        (CASES / "workbook-cells" / "error.xls", None, "cell D5 holds the error #REF!"),
        (CASES / "workbook-cells" / "formula.xlsx", None, "cell D5 holds a formula"),
        (CASES / "workbook-cells" / "ids.xlsx", None, "cell A6 holds a date"),
        (HERE / "unseen.xls", "Formula", "cell C3 holds a formula"),
        (HERE / "unseen.xls", "Merged", "the cells C2:C3 are merged"),
    ],
)
def test_a_cell_with_no_value_is_told_from_an_empty_one(path, sheet, named):
    fault = next(filter(None, map(fault_of, last_cells(path, sheet))))
    assert fault.startswith(named)


@pytest.mark.parametrize(
    ("results", "texts"),
    [
        ((b"25", b"0"), ["25", "0"]),
        ((b"25", b""), ["25", "#FORMULA"]),
        ((b"0", b"0"), ["#FORMULA", "#FORMULA"]),
    ],
)
def test_a_formula_counts_only_if_it_was_calculated(saved, results, texts):
    def store(xml):
        xml = xml.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
        for formula, result in zip((b"1+1", b"2+2"), results, strict=True):
            xml = xml.replace(formula + b"</f><v>", formula + b"</f><v>" + result)
        return xml

    cells = last_cells(saved(repacked(workbook(Run=[["=1+1"], ["=2+2"]]), store)))
    assert cells == texts
    assert [bool(fault_of(cell)) for cell in cells] == [text == "#FORMULA" for text in texts]


def test_a_merged_cell_shows_the_first_and_has_no_value(saved):
    first, second = last_cells(saved(edited([["A1", 25], ["A2"]], merge="B1:B2")))
    assert (first, fault_of(first), second, seen(second)) == ("25", "", "", "25")
    assert "B1:B2 are merged" in fault_of(second)


MARKS = [[None, "P1", "P2"], ["a", "x", None], ["b", None, "x"], ["c", "x", None], ["d", "x", "x"]]
LISTS = [["P1", "a", "b", "e"], ["P2", "c", "d"], ["P3", "a", "c"], ["P4", "b", "d"]]
PAIRS = [["sample", "pool"], ["a", "P1"], ["b"], ["c", "P2"]]


@pytest.mark.parametrize(
    ("rows", "form", "span"),
    [
        (MARKS, "sample-rows", "B2:B3"),
        (MARKS, "sample-rows", "B2:C2"),
        (LISTS, "pool-lists", "D1:D2"),
        (PAIRS, None, "B2:B3"),
    ],
)
def test_a_merged_cell_that_hides_a_transfer_is_refused(saved, rows, form, span):
    with pytest.raises(InputError, match=span):
        read_design(saved(edited(rows, merge=span)), form)


@pytest.mark.parametrize("cell", ["=B9", "#REF!", datetime.date(2024, 3, 1)])
@pytest.mark.parametrize(
    ("rows", "form"),
    [
        ([["sample", "pool"], ["k1", "P1"], [None, "P1"]], None),
        ([["P1", "k1", "k2"], ["P2", "k2", "k3"], ["P3", "k4", None]], "pool-lists"),
        ([["", "P1", "P2"], ["a", "x", ""], ["b", "x", None], ["c", "", "x"]], "sample-rows"),
    ],
)
def test_a_design_names_a_cell_with_no_value(saved, rows, form, cell):
    content = workbook(A=[[cell if text is None else text for text in row] for row in rows])
    with pytest.raises(InputError, match=r"cell [AC]3"):
        read_design(saved(content), form)


def test_a_merged_title_hides_nothing(saved):
    path = saved(edited([["Our design"], *MARKS], merge="A1:C1"))
    assert read_design(path, "sample-rows").samples == [*"abcd"]


def test_an_id_keeps_the_zeros_that_pad_it(saved):
    content = edited([["id"], [7], [8.0], [4006381333931]], formats=[("A2", "000"), ("A4", "0")])
    assert read_samples(saved(content)) == ["007", "8", "4006381333931"]
    assert read_samples(HERE / "old.xls", sheet="Ids") == ["007"]


@pytest.mark.parametrize(
    ("value", "number_format", "message"),
    [
        (7, '"S"000', "has the number format"),
        (7, "00-0000", "has the number format"),
        ("k7", '"A-"@', "has the number format"),
        (12345678901234567, "0", "was rounded"),
    ],
)
def test_an_id_that_the_sheet_shows_otherwise_is_refused(saved, value, number_format, message):
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        read_samples(saved(edited([["id"], [value]], formats=[("A2", number_format)])))


def test_a_number_is_its_value_whatever_its_format(saved):
    cells = last_cells(saved(edited([[25.14]], formats=[("A1", '0" cycles"')])))
    assert cells == ["25.14"] and not fault_of(cells[0])


def test_parts_may_be_named_as_cfx_names_them(saved):
    content = (CASES / "headers-and-sheets" / "sheets.xlsx").read_bytes()
    renamed = repacked(content, rename=lambda name: name.lower().replace("/", "\\"))
    assert open_source(saved(renamed)).sheets == open_source(saved(content, "plain")).sheets


def test_a_workbook_past_a_limit_is_refused(saved):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(11 * 10**6))
    for content in (packed.getvalue(), edited([[1]], formats=[("XFD1048576", "0")])):
        with pytest.raises(InputError, match="past the limit"):
            open_source(saved(content))


@pytest.mark.parametrize("name", ["run.eds", "no-workbook.eds"])
def test_a_raw_run_file_gets_the_advice_to_export(name):
    with pytest.raises(InputError, match="raw run file, export the results"):
        open_source(CASES / "eds-called-empty" / name)
