"""The reader of lists of sample ids."""

from pathlib import Path

from gridpool.errors import listing, require, warn
from gridpool.files.designs.names import has_digit
from gridpool.files.flags import control_named
from gridpool.files.sheet_cells import fault_of
from gridpool.files.source import Source, fold, folded, open_source
from gridpool.files.spellings import RARER_SAMPLE_HEADERS, SAMPLE_HEADERS, TOTALS, TUBE_HEADERS
from gridpool.files.tables import Columns, InputRow, InputTable, find_table, identifier, read_table

#: So many ids with a digit make a first line without one look like their header.
_FEWEST_ALIKE = 3


def read_samples(
    path: Path, column: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """The ids in a table's sample column, or in a plain list with one a line."""
    source = open_source(path, encoding, sheet)
    headers = (column,) if column else _headers_in(source)
    table = read_table(source, _columns(headers), [{"sample"}], bare=None if column else "sample")
    found = {*table.headers.values()}
    # A title such as "Sample, run 12" would pass for the header, and the header for an id.
    known = folded((column,) if column else (*SAMPLE_HEADERS, *RARER_SAMPLE_HEADERS, *TUBE_HEADERS))
    found |= {row["sample"] for row in table.rows[:1] if fold(row["sample"]) in known}
    require(
        len(found) <= 1,
        f"{path}: the ids may be under {' or '.join(sorted(found))}. Choose with --column.",
    )
    if table.other_sheets:
        warn(f"{path}: no samples were read from the sheet {', '.join(table.other_sheets)}.")
    rows = _rows_with_ids(table)
    first_row: dict[str, int] = {}
    for row in rows:
        sample = identifier(table, row, "sample")
        if first_row.setdefault(sample, row.number) != row.number:
            raise table.error(
                row, f"sample '{sample}' is also on row {first_row[sample]}. Give each its own id."
            )
    require(first_row, f"{path}: no samples below the header. List one a row.")
    if not table.headers:
        _check_first_is_an_id(table, rows)
    if table.titles or not table.headers:
        how = "has lines above its header, which were skipped" if table.titles else "has no header"
        warn(
            f"{path} {how}. The first sample is taken to be '{next(iter(first_row))}'; "
            "if that is wrong, name the header with --column."
        )
    return list(first_row)


def _columns(headers: tuple[str, ...]) -> Columns:
    return {"sample": headers} | {f"as {header}": (header,) for header in headers}


def _headers_in(source: Source) -> tuple[str, ...]:
    """The usual headers, unless the file has none of them and has a rarer one."""
    for headers in (SAMPLE_HEADERS, (*RARER_SAMPLE_HEADERS, *TUBE_HEADERS)):
        if find_table(source, _columns(headers), [{"sample"}]):
            return headers
    return SAMPLE_HEADERS


def _rows_with_ids(table: InputTable) -> list[InputRow]:
    """A line such as ----- is no id, and nor is a closing Total."""
    rules = [row.number for row in table.rows if _is_rule(row["sample"])]
    if rules:
        warn(f"{table.path}: skipped row {listing(map(str, rules))}, with no letter or digit.")
    rows = [row for row in table.rows if row.number not in rules]
    if rows and fold(rows[-1]["sample"]) in folded(TOTALS):
        warn(f"{table.path}: skipped row {rows.pop().number}, which is taken for a total.")
    return rows


def _is_rule(cell: str) -> bool:
    return bool(cell) and not fold(cell) and not fault_of(cell)


def _check_first_is_an_id(table: InputTable, rows: list[InputRow]) -> None:
    first, *others = (row["sample"] for row in rows)
    ids = [name for name in others if not control_named(name)]
    are_alike = len(ids) >= _FEWEST_ALIKE and all(map(has_digit, ids))
    if are_alike and not has_digit(first) and not control_named(first):
        raise table.error(
            rows[0],
            f"'{first}' is unlike the ids below it. If it is their header, add --column "
            f"'{first}'. If it is a sample, put the header sample above it.",
        )
