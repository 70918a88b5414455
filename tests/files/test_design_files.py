import csv
import io
import random
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from workbooks import workbook

from gridpool.errors import InputError
from gridpool.files.designs import FORMS, read_design
from gridpool.lab.layout import read_layout

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
CASES = Path(__file__).parents[1] / "cases"
CASE = CASES / "matrix-layout"
GRID = [[row, column] for row in (0, 1, 2) for column in (3, 4, 5)]
NAMED = "".join(f"k{i}\tP{a + 1}\tP{b + 1}\t\n" for i, (a, b) in enumerate(GRID, start=1))
BARE, LISTS = (CASE / "bare.txt").read_text(), (CASE / "bysample.txt").read_text()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def transfers(design):
    members = zip(design.samples, design.pools_by_sample, strict=True)
    return {(sample, design.pools[pool]) for sample, pools in members for pool in pools}


@pytest.mark.parametrize("readings", ["readings.csv", "bare_ct.txt"])
@pytest.mark.parametrize(
    "layout",
    ["layout.csv", "bare.txt", "labelled.csv", "transposed.csv", "bypool.tsv", "bysample.txt"],
)
def test_the_fifth_sample_is_positive_in_every_form(cli, layout, readings):
    shutil.copytree(CASE, ".", dirs_exist_ok=True)
    form = "--form unnamed-sample-lists" if layout == "bysample.txt" else ""
    printed = cli(f"decode {layout} {readings} --scale ct -o calls.csv {form}")
    calls = [row["call"] for row in csv.DictReader(Path("calls.csv").read_text().splitlines())]
    assert calls == ["negative"] * 4 + ["positive"] + ["negative"] * 4
    assert ("9 samples in 6 pools" in printed) == (layout != "layout.csv")


def test_decode_takes_the_form_of_a_square_matrix(cli, saved):
    layout, readings = saved("1 1 0\n0 1 1\n0 0 1\n"), saved("4\n0\n0\n", "loads")
    line = f"decode {layout} {readings} --scale load --decoder comp -o calls.csv"
    assert "--form" in cli(line, fails=True)
    assert "1 positive" in cli(f"{line} --form pool-rows")
    assert "0 positive" in cli(f"{line} --form sample-rows")


def random_rows(rng, form):
    """A random design's rows in the form, and its transfers."""
    n_pools = rng.randint(5, 12)
    n_samples = rng.randint(n_pools + 1, 40)
    splits = rng.choice([[2], [3], [1, 2, 3]])
    ones = np.zeros((n_samples, n_pools), bool)
    while not ones.any(axis=0).all():
        ones[:] = False
        for row in ones:
            row[rng.sample(range(n_pools), rng.choice(splits))] = True
    prefixes = [rng.choice(["", "k", "Zoë-"]), rng.choice(["", "P", "Pool "])]
    if not form.by_sample:
        ones, prefixes = ones.T, prefixes[::-1]
    if form.kind == "unnamed":
        prefixes[0] = ""
    owners, listed = (
        [f"{prefix}{i + 1}" for i in range(count)]
        for prefix, count in zip(prefixes, ones.shape, strict=True)
    )
    pairs = [[owners[i], listed[j]] for i, j in np.argwhere(ones)]
    expected = {tuple(pair if form.by_sample else pair[::-1]) for pair in pairs}
    if form.kind == "pairs":
        return pairs, expected
    if form.kind == "matrix":
        no, yes = rng.choice([("0", "1"), ("0.0", "1.0"), ("FALSE", "TRUE")])
        rows = [[yes if one else no for one in row] for row in ones]
        named = bool(prefixes[0]) or rng.random() < 0.3
        header = [[""] * named + listed] if prefixes[1] or rng.random() < 0.3 else []
    else:
        rows = [[listed[j] for j in np.flatnonzero(row)] for row in ones]
        named, header = form.kind == "lists", []
    if named:
        rows = [[owner, *row] for owner, row in zip(owners, rows, strict=True)]
    return header + rows, expected


def saved_somehow(rng, rows):
    rows = [*rng.choice([[], [["Pooling design"], []]]), *rows, []]
    if rng.random() < 0.1:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
        book.save(file)
        return file.getvalue()
    text, trailing = io.StringIO(), rng.choice([[], [""]])
    writer = csv.writer(
        text, delimiter=rng.choice(",;\t "), lineterminator=rng.choice(["\n", "\r\n"])
    )
    writer.writerows(row and row + trailing for row in rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
def test_a_matrix_is_read_as_it_is_and_other_forms_are_asked_for(saved, form):
    rng = random.Random(form.name)
    for _ in range(40):
        rows, expected = random_rows(rng, form)
        path = saved(saved_somehow(rng, rows))
        design = read_design(path, form.name)
        assert transfers(design) == expected
        if form.kind == "matrix":
            assert transfers(read_design(path)) == expected
            continue
        counts = f"{len(design.samples)} samples in {len(design.pools)} pools"
        with pytest.raises(InputError, match=f"(?s)--form.*  {form.name}: {counts}"):
            read_design(path)


def table(header, row):
    pairs = [(i, pool + 1) for i, pools in enumerate(GRID, start=1) for pool in pools]
    return header + "\n" + "".join(row.format(*pair) + "\n" for pair in pairs)


def members(design):
    """Each sample's pools, by the digit that ends their names."""
    return [[int(design.pools[pool][-1]) - 1 for pool in own] for own in design.pools_by_sample]


PAIRS = table("sample,pool", "k{},P{}")
BY_SAMPLE = (CASE / "transposed.csv").read_text()
SHEET = list(csv.reader(PAIRS.splitlines()))


def with_column(matrix, at, top, cell):
    rows = list(csv.reader(matrix.splitlines()))
    rows = [[*row[:at], cell.format(i) if i else top, *row[at:]] for i, row in enumerate(rows)]
    return "\n".join(map(",".join, rows))


@pytest.mark.parametrize(
    ("content", "form"),
    [
        ("Run 12, bench 3\n\n" + PAIRS + "Total,18\n", None),
        (PAIRS.replace("k5,P2", "sample,pool\nk5,P2"), None),
        (table("Pool No.;Volume;Patient ID", "{1};2,5;k{0}"), None),
        (table("sample pool", "k{} P{}"), None),
        (table("samples,pools", "k{},P{}"), None),
        (table("sample,plate,well,volume", "k{},1,a0{},5"), None),
        (workbook(Notes=[["Made by Ann"]], Layout=SHEET, Copy=SHEET), None),
        ("name,pool 1,pool 2\n" + NAMED.replace("\t", ","), None),
        ("pools,rack,id\n" + "".join(f"{a + 1};{b + 1},7,k{a}{b}\n" for a, b in GRID), None),
        ("sample,pools\n" + "".join(f"k{a}{b},{a + 1},{b + 1}\n" for a, b in GRID), None),
        ("Pooling design for run 12\n" + BARE, None),
        (BARE.replace("1", "1.000e+00"), None),
        (BARE.replace("0", "0,0").replace("1", "1,0").replace(" ", ";"), None),
        (BY_SAMPLE[1:], None),
        (BY_SAMPLE + "Total,3,3,3,3,3,3\n", None),
        (with_column("sample" + BY_SAMPLE, 0, "no", "{}"), None),
        (with_column(with_column(BY_SAMPLE, 7, "plate", "1"), 8, "note", "ok"), None),
        (npy(np.loadtxt(io.StringIO(BARE))), None),
        (npy(np.loadtxt(io.StringIO(BARE)).astype(bool).T), None),
        (BY_SAMPLE.replace(",1", ",x").replace(",0", ","), "sample-rows"),
        (BY_SAMPLE.replace(",0", ","), "sample-rows"),
        (NAMED + "Total\t9\t9\n", "Sample-Lists"),
        ("".join(f"k{a}{b}: {a + 1}, {b + 1}\n" for a, b in GRID), "sample-lists"),
        ("".join(f"k{a}{b}\t{a + 1} {b + 1}\n" for a, b in GRID), "sample-lists"),
        (LISTS.replace(",4", ",4.0", 1).replace(",5", ",5.000e+00", 1), "unnamed-sample-lists"),
        ("# 9 samples\n" + LISTS.replace("\n", "\r\r\n"), "unnamed-sample-lists"),
    ],
    ids=range(26),
)
def test_other_ways_to_write_the_grid(saved, content, form):
    assert members(read_design(saved(content), form)) == GRID


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        ("", None, "the file is empty"),
        ("Buy milk\nCall the lab\nOrder tips, gloves\n", None, "neither a table.*--form"),
        ((CASE / "readings.csv").read_text(), None, "neither a table"),
        (BARE.replace("1", "x", 1), None, "row 1: cannot read 'x'"),
        (BARE.replace("0", "2", 1), None, "row 1: cannot read '2'"),
        (BARE[:-3], None, "row 6: cannot read ''"),
        ("1,0,1,1,0\n0,1,1,0,1\n1,2,0,1,0\n", None, "row 3: cannot read '2'"),
        ("a," + "111111 " * 40 + "end\n", None, "neither a table"),
        ("1,0,x\n0,1,1\n", "pool-rows", "row 1: cannot read 'x'"),
        ("k1 k2 k3 k4\n" + BARE, None, "a label is missing"),
        ("a,a,b\n1,0,1\n0,1,1\n", None, "the label 'a' is used twice"),
        (with_column(BY_SAMPLE, 7, "P7", ""), None, "row 2: cannot read ''"),
        (BY_SAMPLE.replace(",0", ","), None, "cannot read ''.*--form"),
        ("x,x,\n,x,x\n\nx,,x\nx,x,x\n", "sample-rows", "row 3: an empty row"),
        ("1 0 0\n0 1 0\n", None, "sample '3' is in no pool"),
        (",P1,P2,P3\nS1,1,1,0\nS2,0,1,1\n", None, "either side.*sample-rows for 2 samples in 3"),
        ("S0,P1\n" + PAIRS.replace("k", "S"), None, "row 1: this is like the rows below"),
        (PAIRS + "k1,P1\n", None, "row 20: .* twice"),
        (PAIRS + "[Added]\nsample,pool\nk10,P1\n", None, "row 20: no pool is given"),
        (PAIRS.replace("k2,", "1.23457E+11,"), None, "row 4: .* was rounded"),
        (table("sample,pool,pool 2", "k{},P{},Q1"), None, "two columns are headed like 'pool'"),
        ("sample,well\na,A1\nb,A2\n", None, "the samples' own"),
        ("sample,rack,well\na,1,A1\nb,2,A1\n", None, "the samples' own"),
        ("pool\tsample\nP1\ta,b\nP2\tb\n", None, "one name or a list.*pool-lists"),
        (workbook(Monday=SHEET[:9], More=SHEET[9:]), None, "sheets Monday, More.*--sheet"),
        (workbook(Old=SHEET[:9], Results=SHEET), None, "sheets Old, Results"),
        (PAIRS, "pool-lists", "header does not fit"),
        (NAMED.replace("k2", "k1"), "sample-lists", "row 2: 'k1' is also on row 1"),
        (NAMED.replace("P5", "NA", 1), "sample-lists", "row 2: 'NA' is not one name"),
        ("k1 P1,P2\nk2 P1,P3\nk3 P2,P3\n", "sample-lists", "'k1 P1' is not one name"),
        ("c(1,2)\nc(2,3)\n", "unnamed-pool-lists", "is not one name"),
        ("Pool 1\nPool 1\nPool 2\n", "unnamed-sample-lists", "'Pool' is not one name"),
        ("Run 3\n" + LISTS.replace(",", " "), "unnamed-sample-lists", "row 1: this is unlike"),
        (LISTS + "End\n", "unnamed-sample-lists", "row 10: this is unlike"),
        ("1,2\n\n2,3\n3,4\n", "unnamed-pool-lists", "row 2: an empty row"),
        ("3,1,2\n2,1,0\n4,3,2\n", "unnamed-pool-lists", "row 2: the last 0 may be a name"),
        (npy(np.array([[{}, {}]])), None, "holds objects"),
        (npy(np.eye(3)), None, "either side.*--form"),
        (npy(np.ones(3)), None, "in the shape"),
        (npy(np.full((2, 3), np.nan)), None, "row 1: nan is not 0 or 1"),
        (npy(np.ones((2, 3)))[:-1], None, "damaged"),
        (npy(np.ones((201, 202), bool)), None, "limit of 200 pools"),
        (npy(np.ones((2, 600_000), bool)), None, "limit of 1,000,000 transfers"),
    ],
    ids=range(43),
)
def test_faults_and_doubts_are_named(saved, content, form, message):
    with pytest.raises(InputError, match=message):
        read_design(saved(content), form)


def test_the_form_says_whether_a_cell_is_one_name_or_a_list(saved):
    path = saved("pool\tsample\nP1\ta,b\nP2\tb,c\n")
    assert read_design(path, "pool-sample").samples == ["a,b", "b,c"]
    assert read_design(path, "pool-lists").samples == ["a", "b", "c"]


@pytest.mark.parametrize("name", ["lines.txt", "one-line.txt"])
def test_brackets_never_become_part_of_a_name(name):
    plain = read_design(CASES / "bracketed-lists" / "plain.txt", "unnamed-pool-lists")
    assert {pool for sample, pool in transfers(plain) if sample == "0"} == {"1", "4"}
    with pytest.raises(InputError, match=r"row 1: '\[\[0' is not one name"):
        read_design(CASES / "bracketed-lists" / name, "unnamed-pool-lists")


def test_a_zero_that_fills_short_lists_is_no_sample():
    design = read_design(CASES / "padded-lists" / "layout.csv", "pool-lists")
    assert design.samples == list("12345678") and "0 as padding" in design.how


def test_a_closing_total_is_no_transfer_unless_it_is_in_a_pool(saved):
    layout = read_layout(CASES / "common" / "with-total-row.csv")
    assert layout.samples == [f"{number:03}" for number in range(1, 50)]
    assert len(layout.places) == 12
    assert read_design(saved("sample,pool\nLee,P1\nSum,P1\n")).samples == ["Lee", "Sum"]


def test_pools_may_be_known_only_by_their_wells(saved):
    layout = read_layout(CASES / "wells-as-pools" / "layout.csv")
    named = read_layout(CASES / "wells-as-pools" / "layout-pool-named-as-well.csv")
    assert layout.pools == named.pools and layout.places == [("1", well) for well in named.pools]
    assert layout.design.pools_of.tolist() == named.design.pools_of.tolist()
    two = read_layout(saved("sample,plate,well\na,1,A1\nb,1,A01\na,Plate 2,A1\n"))
    assert two.pools == ["1:A1", "2:A1"] and two.places == [("1", "A1"), ("2", "A1")]


def test_a_matrix_may_be_wider_than_a_csv_cell(saved):
    design = read_design(saved("1,0," * 35_000 + "\n" + "0,1," * 35_000))
    assert (len(design.samples), design.pools) == (70_000, ["1", "2"])


@pytest.mark.parametrize(
    ("layout", "order"),
    [
        ("sample,pool\na,P10\na,P2\nb,P10\n", [1, 0]),
        ("pool,samples\nP2,a,b\nP1,b,c\n", []),
        ("pool,sample\nP2,a\nP2,b\nP1,c\n", []),
        ("sample,pool\na,R1\na,C1\nb,R1\n", []),
        ("sample,pool,well\na,P1,A2\nb,P2,A1\n", []),
    ],
)
def test_pools_have_an_order_only_if_nothing_suggests_another(saved, layout, order):
    assert read_layout(saved(layout)).pool_order == order


@pytest.mark.parametrize("path", sorted(CASES.parent.glob("released/**/layout.csv")))
def test_the_layouts_of_earlier_releases_open_whole(path):
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    written = {(row["sample"].removeprefix("'"), row["pool"]) for row in rows}
    assert transfers(read_design(path)) == written
