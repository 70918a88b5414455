"""An instrument's table of results: its targets, its controls and its flags."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.source import Source, fold
from gridpool.files.tables import (
    PLATE_HEADERS,
    POOL_HEADERS,
    SAMPLE_HEADERS,
    WELL_HEADERS,
    Columns,
    Row,
    Table,
    find_table,
)
from gridpool.files.values import CT_HEADERS, is_negative, to_number
from gridpool.files.workbooks import Line

#: Other headers of a pool's number and of a sample's id. Each is a column of its own.
POOL_NUMBER_HEADERS = ("pool number", "pool no", "pool nr", "pool num")
ID_HEADERS = (*SAMPLE_HEADERS, "name", "sample no", "sample number", "accession", "patient id")
COLUMNS: Columns = {
    "pool": POOL_HEADERS,
    "well": WELL_HEADERS,
    # An instrument calls each pool a sample.
    "name": ("sample name", "sample", "name"),
    "plate": PLATE_HEADERS,
    "replicate": ("replicate", "rep"),
    "target": ("target", "target name", "detector", "detector name", "gene", "gene name"),
    "dye": ("fluor", "reporter", "dye"),
    "omit": ("omit", "omitted", "exclude", "excluded"),
    "include": ("include",),
    "task": ("task", "content", "sample type", "well type", "type"),
    "curve": ("amp status", "amplification status"),
    "no curve": ("noamp",),
    "call": ("call", "result", "interpretation"),
    "status": ("status", "flag", "flags"),
} | {f"as {header}": (header,) for header in (*POOL_NUMBER_HEADERS, *ID_HEADERS)}

_MAX_TITLES = 200
_NO = ("false", "no", "n", "0", "falsch", "faux", "falso")
_UNSURE = re.compile("inconclusive|uncertain|indeterminate|equivocal|invalid|^fail")
_AMPLIFIED = ("amp", "amplified", "positive", "pos", "detected")
_FLAT = ("noamp", "notamplified", "noamplification", "negative", "neg", "notdetected")
_INTERNAL_CONTROL = re.compile(
    r"h?rp|rpp30|(human)?rnasep|ic|ipc|iac|ms2(phage)?|eav|phhv|xeno|(internal|extraction)control"
)
_ROLES = {
    "no-template control": re.compile(
        r"(ntc|nrt|nc|nec|neg(ative)?(ctrl|control)|notemplate(control)?|blank|water|h2o)\d*"
    ),
    "positive control": re.compile(r"(pc|ptc|pos(itive)?(ctrl|control))\d*"),
    "standard": re.compile(r"(std|standard)\d*"),
}
_CT_WORD = "(?:ct|cq|cp|crt)"
_CT_OF_TARGET = re.compile(rf"{_CT_WORD}[ _(\[-]+(.+?)[)\]]?|(.+?)[ _(-]+{_CT_WORD}\)?", re.I)
#: Words beside Ct that make it something other than a well's Ct.
NOT_A_CT = re.compile(
    r"mean|av(g|erage)|median|\bs[de]\b|dev|delta|δ|conf|thresh|method|cut|error|\btm\b|\bdd?\b",
    re.I,
)


@dataclass(frozen=True)
class Results:
    table: Table
    #: The rows of the one target, and those of the internal control.
    rows: list[Row]
    control_rows: list[Row]


def find_results(
    source: Source, columns: Columns, needed: Sequence[Collection[str]]
) -> Table | None:
    """As `find_table`. Columns such as `Ct N1` and `Ct RP` give a row for each target."""
    table = find_table(source, columns, needed)
    if table is None:
        if columns["value"] != CT_HEADERS:
            return None
        top = [line for lines in source.readings.values() for line in lines[:_MAX_TITLES]]
        return _by_target(source, columns, needed, top)
    if _names_targets(table) or "ct" in columns:
        return table

    # The values are in one column, and their internal control may be beside it.
    at = table.titles
    header_lines = [lines[at] for lines in source.readings.values() if at < len(lines)]
    beside = _by_target(source, columns, needed, header_lines)
    if beside is None:
        return table
    target = _target_in(table.headers["value"]) or table.headers["value"]
    own = [Row(row.number, row.cells | {"target": target}) for row in table.rows]
    others = [row for row in beside.rows if row["target"].casefold() != target.casefold()]
    return replace(table, rows=own + others, target=target)


def _names_targets(table: Table) -> bool:
    return bool(table.headers.keys() & {"target", "dye"})


def _target_in(header: str) -> str:
    """
    >>> _target_in("Ct (N1)"), _target_in("RP_Cq"), _target_in("Ct Mean")
    ('N1', 'RP', '')
    """
    match = len(header) < 40 and _CT_OF_TARGET.fullmatch(header)
    if not match or NOT_A_CT.search(header.replace("_", " ")) or re.search("[,;|]", header):
        return ""
    return match[1] or match[2]


def _by_target(
    source: Source, columns: Columns, needed: Sequence[Collection[str]], lines: list[Line]
) -> Table | None:
    """One table of all the columns that `lines` head with a target's Ct."""
    headers = {fold(cell): cell for _, cells in lines for cell in cells if _target_in(cell)}
    tables = []
    for header in headers.values():
        table = find_table(source, {**columns, "value": (header,)}, needed)
        if table and not _names_targets(table):
            tables.append(table)
    rows = [
        Row(row.number, row.cells | {"target": _target_in(table.headers["value"])})
        for table in tables
        for row in table.rows
    ]
    return replace(tables[0], rows=rows) if tables else None


def of_target(table: Table, target: str | None, control: str | None, option: str) -> Results:
    """The rows of the one target. `option` is how the user names it, for messages."""
    if table.target and target and table.target.casefold() != target.casefold():
        raise InputError(
            f"{table.path}: the values are under '{table.headers['value']}', which is not "
            f"{target}. Leave {option} out, and name the column that is meant."
        )
    target = table.target or target
    rows, present = table.rows, listing(_targets(table.rows))
    remedy = f"It has {present}." if present else "It names none: leave {} out."
    if target is not None:
        rows = _named(rows, target)
        require(rows, f"{table.path}: no target '{target}'. {remedy.replace('{}', option)}")
    require(
        len(_targets(rows)) <= 1,
        f"{table.path}: several targets ({listing(_targets(rows))}). Choose one with {option}.",
    )
    if control is None:
        usual = [row for row in table.rows if _INTERNAL_CONTROL.fullmatch(fold(row["target"]))]
        is_target = bool(rows) and rows[0] in usual
        if is_target and target is None:
            warn(f"{table.path}: its only target, {present}, is usually an internal control.")
        return Results(table, rows, [] if is_target else usual)
    named = _named(table.rows, control)
    require(named, f"{table.path}: no control '{control}'. {remedy.replace('{}', '--control')}")
    if named[0] in rows:
        raise InputError(f"{table.path}: {control} is both target and control. Name another.")
    return Results(table, rows, named)


def _targets(rows: list[Row]) -> list[str]:
    """A row is known by its target or, if it has none, by its dye."""
    names = (row["target"] or row["dye"] for row in rows)
    return sorted({name.casefold(): name for name in names if name}.values())


def _named(rows: list[Row], target: str) -> list[Row]:
    wanted = target.casefold()
    return [row for row in rows if wanted in (row["target"].casefold(), row["dye"].casefold())]


def is_omitted(row: Row) -> bool:
    return row["omit"].casefold() not in ("", *_NO) or row["include"].casefold() in _NO


def role(row: Row, by_name: bool = True) -> str:
    """The kind of control or standard that the row is. Empty for a specimen."""
    labels = [row["task"], *_names(row)] if by_name else [row["task"]]
    for label in filter(None, labels):
        for kind, pattern in _ROLES.items():
            if pattern.fullmatch(fold(label)):
                return kind
    return ""


def _names(row: Row) -> Iterator[str]:
    columns = ("key", "pool", "name", *(column for column in row.cells if column[:3] == "as "))
    return (row[column] for column in columns if row[column])


def well_or_row(row: Row) -> str:
    return f"well {row['well']}" if row["well"] else f"row {row.number}"


def describe(row: Row) -> str:
    place = well_or_row(row)
    name = next(_names(row), "")
    return f"{place} ({name})" if name else place


@dataclass(frozen=True)
class Judge:
    """Tells whether a well amplified, and whether the instrument agrees."""

    #: The column that shows it: beside loads, a Ct column if there is one.
    column: str = "value"
    #: A value from here on is negative. Infinite for loads.
    cutoff: float = math.inf

    def amplified(self, row: Row) -> bool:
        text = row[self.column]
        return not (is_negative(text) or to_number(text) >= self.cutoff)

    def flag(self, row: Row, columns: Sequence[str] = ("curve", "call", "status")) -> str:
        """Why the instrument's own flags put the row in doubt. Empty if they do not."""
        text = row[self.column] or "nothing"
        flags = [row[column] for column in columns if row[column]]
        if row["no curve"].casefold() not in ("", *_NO):
            flags.append("NOAMP")
        for flag in flags:
            if _UNSURE.search(fold(flag)):
                return f"the instrument marks it {flag}"
            denied = fold(flag) in _FLAT and self.amplified(row)
            claimed = fold(flag) in _AMPLIFIED and is_negative(row[self.column])
            if denied or claimed:
                return f"the instrument marks it {flag}, but it reads {text}"
        return ""

    def control_failed(self, row: Row) -> bool:
        # A call of Negative on a control's row may be the specimen's.
        return not self.amplified(row) or bool(self.flag(row, ["curve"]))

    def warn_of_controls(self, table: Table, rows: Sequence[Row]) -> None:
        """Name each no-template control that amplified, and each positive control that did not."""
        for row in rows:
            kind = "" if is_omitted(row) else role(row)
            if kind == "no-template control" and self.amplified(row):
                fault = f"amplified ({row[self.column]}). The run may be contaminated"
            elif kind == "positive control" and self.control_failed(row):
                fault = "failed. The run's negatives may be false"
            else:
                continue
            warn(f"{table.path}: the {kind} in {describe(row)} {fault}.")
