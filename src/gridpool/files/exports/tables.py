"""The tables in a file of readings. Each line is in one of them, or is kept as a loose line."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import NamedTuple

from gridpool.files import spellings
from gridpool.files.exports.cells import (
    NEGATIVE,
    POSITIVE,
    control_named,
    heading_of,
    is_caption,
    is_ct_header,
    is_number,
    is_reading,
    outcome,
)
from gridpool.files.tables import first_in, fold, folded, place_of, series
from gridpool.files.workbooks import Line, fault_of

#: The headers of each column that may name a row's pool or sample, in the order of preference.
ID_COLUMNS = {
    "pool": spellings.POOL_HEADERS,
    "name": spellings.NAME_HEADERS,
    **{header: (header,) for header in spellings.POOL_NUMBER_HEADERS},
    **{f"{h} column": (h,) for h in (*spellings.SAMPLE_HEADERS, *spellings.RARER_SAMPLE_HEADERS)},
}
_KEYS = folded(h for headers in (spellings.WELL_HEADERS, *ID_COLUMNS.values()) for h in headers)
_SECTION = re.compile(r"\[.*\]")
_WELL = re.compile(r"[A-P]?[ :_-]?[0-9]+", re.IGNORECASE)
_MEASURE = re.compile(r"[<>]?[0-9]{1,3}(?![0-9/:-])")
_FEWEST_GRID_COLUMNS = 3


class Wanted(NamedTuple):
    """The columns that make a table one of readings."""

    #: The headers of the readings, in the order of preference.
    values: Sequence[str]
    #: The user's own header of the pools or wells.
    key: str | None = None
    #: Whether each reading must say what it is of.
    needs_key: bool = True

    def has_key(self, header: list[str]) -> bool:
        return not folded(header).isdisjoint([fold(self.key)] if self.key else _KEYS)

    def value_columns(self, header: list[str]) -> list[int]:
        """The column of readings, or else one for each target, such as `Ct N1` and `Ct RP`."""
        if self.needs_key and not self.has_key(header):
            return []
        if (at := place_of(header, self.values)) is not None:
            return [at]
        if self.values != spellings.CT_HEADERS:
            return []
        return [at for at, cell in enumerate(header) if heading_of(cell)]


@dataclass(eq=False)
class InputTable:
    """A header and the lines below it. A grid is rewritten with a line for each well."""

    header: list[str]
    body: list[Line] = field(default_factory=list)
    #: The columns that hold readings. Empty in a table of anything else.
    values: list[int] = field(default_factory=list)
    #: The header's row, the line above it, and the [Section] and the sheet that it is in.
    number: int = 0
    title: str = ""
    section: str = ""
    sheet: str = ""
    is_grid: bool = False
    #: Its place among the tables of readings, from 1.
    ordinal: int = 1


class LooseLine(NamedTuple):
    """A line that is in no table, such as a title or a footer."""

    sheet: str
    number: int
    cells: list[str]


def cell_at(cells: list[str], at: int | None) -> str:
    return cells[at] if at is not None and at < len(cells) else ""


def find_tables(
    lines: list[Line], wanted: Wanted, sheet: str
) -> tuple[list[InputTable], list[LooseLine]]:
    """The tables that have readings or name wells or samples, and all other lines."""
    tables: list[InputTable] = []
    loose: list[Line] = []
    table, section, at = None, "", 0
    while at < len(lines):
        number, cells = lines[at]
        grid = _grid(lines, at)
        if grid or _is_header(lines, at, table, wanted):
            loose += _take_notes(table)
            table = grid or InputTable(cells, values=wanted.value_columns(cells))
            table.number, table.section, table.sheet = number, section, sheet
            above = loose[-1][1] if loose and loose[-1][0] == lines[at - 1][0] else []
            table.title = " ".join(filter(None, [*above, table.title]))
            tables.append(table)
        elif _SECTION.fullmatch(cells[0]) and not any(cells[1:]):
            loose += [*_take_notes(table), lines[at]]
            table, section = None, cells[0]
        else:
            (table.body if table else loose).append(lines[at])
        if grid:
            at, table = at + len({number for number, _ in grid.body}), None
        at += 1
    loose += _take_notes(table)
    return tables, [LooseLine(sheet, *line) for line in loose]


def _is_header(lines: list[Line], at: int, table: InputTable | None, wanted: Wanted) -> bool:
    """Within a table of readings, a new header is set apart, or is much like the table's own."""
    number, cells = lines[at]
    if table and any(map(is_number, cells)):
        return False
    has_readings = bool(wanted.value_columns(cells))
    if table and table.values:
        words = folded(table.header) - {""}
        is_alike = has_readings and len(words & folded(cells)) > len(words) / 2
        is_set_apart = number > lines[at - 1][0] + 1 or sum(map(bool, lines[at - 1][1])) == 1
        value = cell_at(cells, table.values[0])
        if not is_alike and (not is_set_apart or (value and is_reading(value))):
            return False
    # Pos heads the wells, but is also a result.
    words_only = [cell for cell in cells if not is_reading(cell)]
    return has_readings or (len(words_only) > 1 and wanted.has_key(words_only))


def _take_notes(table: InputTable | None) -> list[Line]:
    """Remove the lines that are no rows of the table, such as footers and the next one's title."""
    if table is None or not table.body:
        return []
    body, well_at = table.body, place_of(table.header, spellings.WELL_HEADERS)
    if not table.values:
        return [body.pop()] if sum(map(bool, body[-1][1])) == 1 else []

    def has_value(cells: list[str]) -> bool:
        texts = filter(None, (cell_at(cells, at) for at in table.values))
        return any(is_reading(text) or _MEASURE.match(text) or fault_of(text) for text in texts)

    def is_row(cells: list[str]) -> bool:
        if sum(map(bool, cells)) == 1 and len(first_in(cells).split()) > 3:  # a sentence
            return False
        if has_value(cells) or any(map(control_named, cells)):
            return not (is_caption(first_in(cells)) and sum(map(bool, cells)) <= 3)
        if has_wells and cell_at(cells, well_at):
            return bool(_WELL.match(cell_at(cells, well_at)))
        is_full = len(cells) > table.values[0] and (len(cells) > 1 or not has_wells)
        return series(first_in(cells)) in usual or (is_full and not is_caption(first_in(cells)))

    has_wells = sum(bool(_WELL.match(cell_at(cells, well_at))) for _, cells in body) > len(body) / 3
    usual = {series(first_in(cells)) for _, cells in body if has_value(cells)}
    table.body = [line for line in body if is_row(line[1])]
    return [line for line in body if not is_row(line[1])]


def _grid(lines: list[Line], at: int) -> InputTable | None:
    """The grid whose columns this line numbers from 1, above lines that are lettered from A."""
    if at + 1 == len(lines) or first_in(lines[at + 1][1]).upper() != "A":
        return None
    first = lines[at + 1][1].index(first_in(lines[at + 1][1])) + 1
    numbers = [cell.lstrip("0") for cell in lines[at][1][first:] if cell]
    width = len(numbers)
    if width < _FEWEST_GRID_COLUMNS or numbers != [str(column + 1) for column in range(width)]:
        return None
    body = []
    for letter, (number, cells) in zip(ascii_uppercase, lines[at + 1 :], strict=False):
        # Some plate readers end each line with a word. A further reading does not fit the plate.
        is_too_long = any(cell and is_reading(cell) for cell in cells[first + width :])
        if cell_at(cells, first - 1).upper() != letter or is_too_long:
            break
        body += wells_of(letter, number, [cell_at(cells, first + i) for i in range(width)])
    corner = " ".join(filter(None, lines[at][1][:first]))
    return InputTable(["well", ""], body, title=corner, is_grid=True) if body else None


def wells_of(letter: str, number: int, cells: list[str]) -> list[Line]:
    """A line for each well in one row of a grid."""
    return [(number, [f"{letter}{column}", cell]) for column, cell in enumerate(cells, start=1)]


def head_the_values(table: InputTable) -> None:
    """Where Ct heads a column of + and -, move it over the values that have no header beside it."""
    header = list(table.header)
    for at, cell in enumerate(table.header):
        if cell_at(table.header, at + 1) or not (at in table.values or heading_of(cell)):
            continue
        signs = [cell_at(cells, at) for _, cells in table.body]
        values = [cells[at + 1] for _, cells in table.body if cell_at(cells, at + 1)]
        has_signs = {POSITIVE, NEGATIVE} & set(map(outcome, signs))
        has_values = values and sum(map(is_reading, values)) >= len(values) / 2
        if has_signs and has_values and not any(map(is_number, signs)):
            header[at : at + 2] = f"Sign {heading_of(cell)}".strip(), cell
            table.values = [own + (own == at) for own in table.values]
    table.header = header


def fill_down(table: InputTable, naming: Collection[int], targets: Collection[int]) -> None:
    """Copy what only the first row of a well says to its other rows.

    Such a row leaves out a name, contradicts none, and has a target that the well has not had yet.
    The arguments are the columns that name a well or a pool, and those that may name a target.
    """
    first: list[str] = []
    had: set[tuple[str, ...]] = set()
    further = []
    for _, cells in table.body:
        target = tuple(cell_at(cells, at) for at in targets)
        names = [(cell_at(cells, at), cell_at(first, at)) for at in naming]
        if not first or target in had or any(own not in ("", above) for own, above in names):
            first, had = cells, set()
        elif any(target) and any(own != above for own, above in names):
            further.append((cells, first))
        had.add(target)
    for at, header in enumerate(table.header):
        is_own = not header or at in table.values or at in targets or is_ct_header(header)
        # A flag may be the whole well's, if no further row has one of its own.
        if at in naming or not (is_own or any(cell_at(cells, at) for cells, _ in further)):
            for cells, first in further:
                cells += [""] * (min(at + 1, len(first)) - len(cells))
                cells[at : at + 1] = first[at : at + 1]
