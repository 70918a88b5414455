"""The readers of instruments' exports, and of other files of readings.

An export is a row for each reading, together with everything else that the file holds. `tables`
finds the tables in a file, `cells` and `scales` say what a cell means, `targets` sorts the rows by
gene or dye, and `marks` judges their other cells.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import multimode

from gridpool.errors import InputError, require
from gridpool.files import spellings
from gridpool.files.exports.cells import (
    POSITIVE,
    Column,
    column_under,
    control_named,
    has_word,
    heading_of,
    is_ct_header,
    is_internal_control,
    is_number,
    is_reading,
    outcome,
    subject_of,
    words_of,
)
from gridpool.files.exports.tables import (
    ID_COLUMNS,
    InputTable,
    LooseLine,
    Wanted,
    cell_at,
    fill_down,
    find_tables,
    head_the_values,
)
from gridpool.files.tables import Source, first_in, fold, folded, places_of
from gridpool.files.workbooks import fault_of, seen

#: The columns that say where a reading is from, and which target it is of.
_PLACES = {
    "well": spellings.WELL_HEADERS,
    "plate": spellings.PLATE_HEADERS,
    "replicate": spellings.REPLICATE_HEADERS,
    "target": spellings.TARGET_HEADERS,
    "dye": spellings.DYE_HEADERS,
}
_OMIT, _TASK = folded(spellings.OMIT_HEADERS), folded(spellings.TASK_HEADERS)
_LABELS = folded(h for headers in (*ID_COLUMNS.values(), *_PLACES.values()) for h in headers)
#: When more samples than this have a word such as `pos`, it describes specimens.
_MOST_CONTROLS = 6


@dataclass(eq=False)
class InputRow:
    """One reading of one target, with what its line says of it."""

    table: InputTable
    number: int
    #: The reading as it is written, and the header above it.
    value: str
    header: str
    #: The pool's or sample's names, by their kind of column. The user's own column is "key".
    ids: dict[str, str]
    #: The cells that have no part in reading or placing the row, by their headers.
    others: dict[str, str]
    well: str
    plate: str
    replicate: str
    #: The gene or dye that it measures, and other names for that.
    target: str
    aliases: tuple[str, ...]
    #: What the instrument takes the well for, such as Unknown or NTC.
    tasks: list[str]
    is_omitted: bool
    #: Whether it is from the column of an internal control, or one that the user left out.
    is_beside: bool
    #: Whether the instrument leaves the reading of a negative empty.
    blank_is_negative: bool
    #: Whether the line may have lost or gained a cell, so that the reading is another column's.
    is_uneven: bool
    #: The kind of control or standard that it is, and that its task alone makes it.
    role: str = ""
    role_by_task: str = ""
    #: Its pool, if it has one, once it is matched to a layout.
    pool: int | None = None
    #: Whether it is a replicate in a well that the layout leaves free.
    is_extra: bool = False

    @property
    def name(self) -> str:
        """What the file calls the row's sample or pool. Empty if it has no name."""
        return first_in(self.ids.values())

    @property
    def label(self) -> str:
        return f"well {self.well}" if self.well else f"row {self.number}"


@dataclass
class Export:
    """A file of readings. Each of its lines is in `rows`, `elsewhere` or `loose`."""

    path: Path
    #: The tables that the readings are taken from, and their rows.
    tables: list[InputTable]
    rows: list[InputRow] = field(default_factory=list)
    #: The rows of all other tables. Any reading is among their other cells.
    elsewhere: list[InputRow] = field(default_factory=list)
    loose: list[LooseLine] = field(default_factory=list)

    def error(self, row: InputRow, message: str) -> InputError:
        return InputError(f"{self.path}, row {row.number}: {message}")


def read_export(source: Source, wanted: Wanted, control: str | None = None) -> Export | None:
    """The file's readings, from tables with a header or else from grids. None if it has neither."""
    pages = [
        find_tables(lines, wanted, name if source.text is None else "")
        for name, lines in source.readings.items()
    ]
    if source.text is not None:
        # The right separator gives the widest header of readings, or else finds a grid.
        pages = [max(pages, key=lambda page: max(map(_width, page[0]), default=0))]
    tables = [table for found, _ in pages for table in found]
    if len(tables) > 1:
        tables = [table for table in tables if not _holds_curves(table)]
    candidates = [table for table in tables if table.values]
    if not candidates and len(wanted.values) > 1 and not wanted.key:
        candidates = list(filter(_is_grid_of_readings, tables))
        for grid in candidates:
            grid.values = [1]
    if not candidates:
        return None
    export = export_of(source, _chosen(source.path, candidates, wanted), wanted, control)
    export.loose = [line for _, loose in pages for line in loose]
    for table in tables:
        if table not in export.tables:
            table.header = ["well", table.title] if table.is_grid else table.header
            export.elsewhere += _rows(table, wanted, None, {})
    _give_roles(export.elsewhere)
    return export


def _width(table: InputTable) -> int:
    return len(table.header) if table.values else int(table.is_grid)


def _holds_curves(table: InputTable) -> bool:
    """Whether it has the raw data of a run: many lines a well, by cycle or by temperature."""
    has_steps = not folded(table.header).isdisjoint(("cycle", "cyclenumber", "temperature"))
    return has_steps and len({cells[0] for _, cells in table.body}) < len(table.body) / 4


def _is_grid_of_readings(table: InputTable) -> bool:
    """A grid of names is a map of the plate."""
    if not table.is_grid or column_under(table.title) is Column.FLAG:
        return False
    filled = [cells[1] for _, cells in table.body if cells[1]]
    return sum(is_reading(cell) or bool(fault_of(cell)) for cell in filled) >= len(filled) / 2


def _chosen(path: Path, tables: list[InputTable], wanted: Wanted) -> list[InputTable]:
    """The main table of readings, and those that continue it on the same sheet."""

    def is_results(table: InputTable) -> bool:
        return "results" in (fold(table.sheet), fold(table.section))

    def values_in(table: InputTable) -> list[str]:
        texts = (cell_at(cells, at) for _, cells in table.body for at in table.values)
        return list(filter(is_reading, texts))

    main = max(tables, key=lambda t: (is_results(t), wanted.has_key(t.header), len(values_in(t))))
    contents: dict[str, list[str]] = {}
    for table in tables:
        if wanted.has_key(table.header) or len(values_in(table)) > 1 or table is main:
            contents.setdefault(table.sheet, []).extend(values_in(table))
    require(
        is_results(main) or all(own == contents[main.sheet] for own in contents.values()),
        f"{path}: the sheets {', '.join(contents)} could each be meant. "
        "Choose one with --sheet (in ct_file, `sheet:`).",
    )

    def continues(table: InputTable) -> bool:
        is_near = table.section == main.section and wanted.has_key(table.header)
        return table.sheet == main.sheet and (is_near or table.header == main.header)

    return list(filter(continues, tables))


def export_of(
    source: Source, tables: list[InputTable], wanted: Wanted, control: str | None = None
) -> Export:
    """The export that has these tables of readings."""
    export = Export(source.path, tables)
    for ordinal, table in enumerate(tables, start=1):
        table.ordinal = ordinal
        head_the_values(table)
        _check(table, source)
        readings = {at: heading_of(table.header[at]) for at in table.values}
        readings |= _columns_beside(table, wanted, control)
        export.rows += [row for at in readings for row in _rows(table, wanted, at, readings)]
    _give_roles(export.rows)
    return export


def _check(table: InputTable, source: Source) -> None:
    """Refuse a table in which it is not clear which cell is a row's reading or name."""
    header, path = table.header, source.path
    read = (_LABELS | folded(header[at] for at in table.values)) - {""}
    for name in read & folded(header):
        places = [at for at, cell in enumerate(header) if fold(cell) == name]
        require(
            all(len({cell_at(cells, at) for at in places}) == 1 for _, cells in table.body),
            f"{path}, row {table.number}: two columns are headed '{header[places[0]]}', "
            "and they differ. Rename or remove one.",
        )
    is_ragged = len({len(cells) for _, cells in table.body}) > 1
    for number, cells in table.body:
        require(
            not any(cells[len(header) :]) and not (is_ragged and len(cells) > len(header)),
            f"{path}, row {number}: more cells than the header has. If numbers have decimal "
            "commas, save the file with semicolons or tabs between the cells.",
        )


def _columns_beside(table: InputTable, wanted: Wanted, control: str | None) -> dict[int, str]:
    """The columns of an internal control, and the Ct columns that the user's own leaves out."""
    read = table.header[table.values[0]]
    is_choice = len(wanted.values) == 1 and column_under(read) is Column.CT
    beside = {}
    for at, header in enumerate(table.header):
        name = subject_of(header)
        is_other = is_internal_control(name) or (is_choice and is_ct_header(header))
        if at in table.values or fold(header) == fold(read):
            continue
        if control and fold(control) in (fold(name), fold(header)):
            beside[at] = control
        elif is_other and any(cell_at(cells, at) for _, cells in table.body):
            beside[at] = name
    return beside


def _rows(
    table: InputTable, wanted: Wanted, at: int | None, readings: dict[int, str]
) -> Iterator[InputRow]:
    """A row for each line, with the reading in the column `at`.

    `readings` has all columns of readings, each with the target that its header names.
    """
    read, heading = cell_at(table.header, at), "" if at is None else readings[at]
    header = ["" if i in readings else cell for i, cell in enumerate(table.header)]
    # Target FAM goes with Ct FAM.
    of_heading = [f"{word} {heading}" for word in spellings.TARGET_HEADERS]
    columns = {"key": [wanted.key] if wanted.key else [], **ID_COLUMNS, **_PLACES}
    columns["target"] = [*of_heading, *spellings.TARGET_HEADERS]
    places = places_of(header, columns)
    naming = [i for kind, i in places.items() if kind not in ("target", "dye", "replicate")]
    others = _other_columns(table, readings, heading, read)
    others = {i: name for i, name in others.items() if i not in naming or i == places.get("plate")}
    targets = [places[kind] for kind in ("target", "dye") if kind in places]
    fill_down(table, naming, targets or [i for i in others if _holds_words(table, i)])

    usual_width = max(multimode(len(cells) for _, cells in table.body), default=0)
    leaves_blank = _leaves_blank(table, read)
    for number, cells in table.body:
        own = {kind: cell_at(cells, i) for kind, i in places.items()}
        by_header = list(zip(map(fold, header), map(seen, cells), strict=False))
        value, is_beside = cell_at(cells, at), at is not None and at not in table.values
        aliases = [own.get("target", ""), own.get("dye", "")] * (not is_beside)
        aliases.insert(0 if len(table.values) > 1 else 2, heading)
        # A word such as Undetermined is in its place, unless a measurement is before it.
        is_in_place = any(map(str.isalpha, value)) and not any(map(_is_measured, cells[:at]))
        yield InputRow(
            table,
            number,
            value,
            read,
            ids={kind: cell for kind, cell in own.items() if kind not in _PLACES},
            others={name: _other_cell(name, cell_at(cells, i)) for i, name in others.items()},
            well=own.get("well", ""),
            plate=own.get("plate", ""),
            replicate=own.get("replicate", ""),
            target=first_in(aliases),
            aliases=tuple(filter(None, aliases)),
            tasks=[cell for name, cell in by_header if name in _TASK],
            is_omitted=any(_omits(name, cell) for name, cell in by_header),
            is_beside=is_beside,
            blank_is_negative=leaves_blank and (at or 0) < len(cells),
            is_uneven=len(cells) != usual_width and not is_in_place,
        )


def _other_columns(
    table: InputTable, readings: dict[int, str], own: str, read: str
) -> dict[int, str]:
    """A name for each column that is not read, unless it is about a target other than `own`."""
    understood = {fold(read), "include", *_OMIT, *_TASK} - {""}
    targets = {words_of(name) for name in readings.values()} - {words_of(own), ""}
    others = {}
    for at, header in enumerate(table.header):
        is_anothers = any(has_word(name, header) for name in targets)
        if not (at in readings or fold(header) in understood or is_anothers):
            is_own_name = header and header not in table.header[:at]
            others[at] = header if is_own_name else f"{header or 'unnamed'} ({at + 1})"
    return others


def _holds_words(table: InputTable, at: int) -> bool:
    words = sum(not is_reading(cell_at(cells, at)) for _, cells in table.body)
    return words > len(table.body) / 2


def _is_measured(cell: str) -> bool:
    return is_number(cell) and not cell.isdigit()


def _other_cell(header: str, cell: str) -> str:
    """A column of labels, such as `Plate`, says something only where it holds a reading."""
    cell = seen(cell)
    is_result = len(cell) > 2 and outcome(cell) is POSITIVE
    return cell if fold(header) not in _LABELS or _is_measured(cell) or is_result else ""


def _leaves_blank(table: InputTable, read: str) -> bool:
    """Some instruments leave a negative empty, and are known by their headers."""
    known: list[Sequence[str]] = [*spellings.EMPTY_IS_NEGATIVE]
    known += spellings.EMPTY_IS_NEGATIVE_IN_A_WORKBOOK if table.sheet else ()
    return any(fold(read) in own and own <= folded(table.header) for own in map(folded, known))


def _omits(header: str, cell: str) -> bool:
    is_no = cell.casefold() in spellings.NO
    if header == "include":
        return is_no
    return header in _OMIT and not is_no and fold(cell) not in ("", "none")


def _give_roles(rows: list[InputRow]) -> None:
    """Mark the controls and standards. A word such as `pos` marks one only if few rows have it."""

    def kind_among(labels: Iterable[str], by_word: bool) -> str:
        return first_in(control_named(label, by_word) for label in labels)

    def needs_the_word(row: InputRow) -> bool:
        labels = [*row.tasks, *row.ids.values()]
        return bool(kind_among(labels, by_word=True)) and not kind_among(labels, by_word=False)

    added = list(filter(needs_the_word, rows))
    are_few = len({row.name or row.label for row in added}) <= _MOST_CONTROLS
    by_word = are_few and len(added) < len(rows)
    for row in rows:
        row.role = row.role_by_task = kind_among(row.tasks, by_word)
        # A positive control of a known quantity has the task of a standard.
        if row.role in ("", spellings.STANDARD):
            row.role = kind_among(row.ids.values(), by_word) or row.role
