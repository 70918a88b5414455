"""A valid export with cells blanked, merged and corrupted never loses a positive."""

import io
import warnings
from itertools import product
from typing import NamedTuple

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpool.errors import InputError, InputWarning
from gridpool.files.exports.scales import SCALES
from gridpool.lab.decode.calls import call_samples
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import DecodeSettings, ReadOptions
from gridpool.lab.layout import read_layout

#: A square of four samples. The one positive, a, is in P1 and P3.
LAYOUT = "sample,pool,well\n" + "".join(
    f"{sample},P{pool},A{pool}\n"
    for sample, pools in {"a": "13", "b": "14", "c": "23", "d": "24"}.items()
    for pool in pools
)
JUNK = ["#REF!", "#N/A", "?", "x", "2x5", "25.1*", "25 1", "<40", "neg?", "=B9", "-25", "P9", "A9"]
JUNK += ["P2", "A2", "IC", "NTC", "Invalid", "Ct", "Well", " ", "Total", "[x]", "1", "0", "-"]


class Export(NamedTuple):
    header: str
    #: The rows of a positive pool and of a negative one, with {} for its number.
    positive: str
    negative: str
    scale: str = "ct"
    target: str | None = None
    #: What is a valid negative reading in it, among the junk and the blank.
    negatives: tuple[str, ...] = ("0", "-")

    def rows(self):
        pools = [
            (self.positive if n % 2 else self.negative).replace("{}", str(n)) for n in (1, 2, 3, 4)
        ]
        return [line.split(",") for line in "|".join([self.header, *pools]).split("|")]


#: These instruments leave a negative empty.
OR_EMPTY = ("0", "-", "", " ")
EXPORTS = [
    Export("pool,ct", "P{},25.1", "P{},Undetermined"),
    Export("pool,load", "P{},25.1", "P{},0", "load"),
    Export("Well,Fluor,Content,Cq,SQ", "A{},FAM,Unkn,25.1,", "A{},FAM,Unkn,,", negatives=OR_EMPTY),
    Export("Pos,Name,Cp,Standard", "A{},P{},25.1,0", "A{},P{},,0", negatives=OR_EMPTY),
    Export("Well,Pool,Ct", "A{},P{},25.1|B{},P{},25.1", "A{},P{},N/A|B{},P{},N/A"),
    Export(
        "Name,Well,Target,Ct",
        "P{},A{},orf,N/A|,,env,25.1|,,IC,22",
        "P{},A{},orf,N/A|,,env,N/A|,,IC,22",
        target="orf,env",
    ),
    Export("Well,Target,Ct.,", "A{},N,+,25.1|,IC,+,22", "A{},N,-,N/A|,IC,+,22", target="N"),
    Export("Well,Ct N,Ct E,NOAMP", "A{},0,25.1,Y", "A{},0,0,Y", target="N,E"),
    Export("Well,Name,Result", "A{},P{},Detected", "A{},P{},Not detected", "binary"),
]


class Damage(NamedTuple):
    kind: str
    row: int
    column: int
    junk: str


def damaged(export, damages, as_sheet):
    """The file, and whether a positive's cell now holds a valid negative reading."""
    rows, spans, is_rewritten = export.rows(), [], False
    for kind, row, column, junk in damages:
        row %= len(rows)
        cells = rows[row]
        column %= len(cells)
        if kind in ("blank", "corrupt"):
            text = "" if kind == "blank" else junk
            was_positive = "25.1" in cells[column] or cells[column] == "Detected"
            is_rewritten |= was_positive and text in export.negatives
            cells[column] = text
        elif as_sheet:
            spans.append((row, column, row + (kind == "down"), column + (kind == "across")))
        elif kind == "across":
            cells[column : column + 2] = ["".join(cells[column : column + 2])]
        elif row + 1 < len(rows):
            cells[-1:] = [cells[-1] + rows[row + 1][0], *rows.pop(row + 1)[1:]]
    if not as_sheet:
        return "".join(",".join(cells) + "\n" for cells in rows), is_rewritten
    book, file = openpyxl.Workbook(), io.BytesIO()
    for cells in rows:
        book.active.append([cell or None for cell in cells])
    for top, left, bottom, right in spans:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(file)
    return file.getvalue(), is_rewritten


@pytest.fixture
def call_of_a(saved):
    """The call of sample a, and the warnings."""
    layout = read_layout(saved(LAYOUT, "layout.csv"))

    def decode(export, content):
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as said:
            options = ReadOptions(target=export.target)
            run = read_run(layout, [saved(content, "export")], SCALES[export.scale], options)
        # With these, any negative pool clears a sample, and no rule for safety hides the loss.
        chosen = DecodeSettings(SCALES[export.scale], "paper", tolerance=100, as_published=True)
        return call_samples(layout, run, chosen).labels[0], said

    return decode


DAMAGES = st.builds(
    Damage,
    st.sampled_from(["blank", "corrupt", "corrupt", "across", "down"]),
    st.integers(0, 12),
    st.integers(0, 4),
    st.sampled_from(JUNK),
)


def check(call_of_a, export, damages, as_sheet):
    content, is_rewritten = damaged(export, damages, as_sheet)
    try:
        call, _ = call_of_a(export, content)
    except InputError as error:
        assert "export" in str(error) or "trust" in str(error)
    else:
        assert call != "negative" or is_rewritten, content


@pytest.mark.parametrize("as_sheet", [False, True])
@pytest.mark.parametrize("export", EXPORTS, ids=lambda export: export.header)
def test_the_clean_exports_are_read_with_no_warning(call_of_a, export, as_sheet):
    assert call_of_a(export, damaged(export, [], as_sheet)[0]) == ("positive", [])


@pytest.mark.parametrize("as_sheet", [False, True])
@pytest.mark.parametrize(
    "export", [e for e in EXPORTS if e.negatives == OR_EMPTY], ids=["CFX", "LightCycler"]
)
def test_no_merge_passes_for_a_negative_that_is_left_empty(call_of_a, export, as_sheet):
    for kind, row, column in product(["across", "down"], range(4), range(5)):
        check(call_of_a, export, [Damage(kind, row, column, "")], as_sheet)


@settings(max_examples=120)
@given(st.sampled_from(EXPORTS), st.lists(DAMAGES, min_size=1, max_size=2), st.integers(0, 3))
def test_no_positive_becomes_negative_in_silence(call_of_a, export, damages, form):
    check(call_of_a, export, damages, as_sheet=form == 0)
