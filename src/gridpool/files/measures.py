"""The Ct values of a laboratory's positive specimens, for studies to draw from."""

import math
from pathlib import Path

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.flags import Judge, describe, is_omitted, role
from gridpool.files.grids import labelled_grids
from gridpool.files.instruments import COLUMNS, find_results
from gridpool.files.source import fold, folded, open_source
from gridpool.files.spellings import CT_HEADERS, STATISTICS
from gridpool.files.tables import InputRow
from gridpool.files.targets import of_target
from gridpool.files.values import ct_value


def read_ct_column(
    path: Path, column: str | None = None, target: str | None = None, sheet: str | None = None
) -> list[float]:
    """The Ct of each positive well of the chosen target, unless it is no sound specimen."""
    source = open_source(path, sheet=sheet)
    columns = {**COLUMNS, "value": (column,) if column else CT_HEADERS}
    table = find_results(source, columns, [{"value"}])
    if table is None and not column:
        table = labelled_grids(source, "Ct")
    if table is None:
        wanted = f"It needs a column headed {column or 'Ct or Cq or Cp'}."
        require(any(source.readings.values()), f"{path}: the file is empty. {wanted}")
        raise InputError(f"{path}: no header row found. {wanted} Name another with `column:`.")
    if sheet and source.text is not None:
        warn(f"{path}: `sheet:` has no effect, as this is not a workbook.")

    by_target, judge = of_target(table, target, None, "`target:`"), Judge()
    rows = by_target.rows
    judge.warn_of_controls(table, rows)
    values = []
    unnamed = (row for row in by_target.unnamed if judge.amplified(row))
    left_out = [f"{describe(row)}: no target" for row in unnamed]
    for row in rows:
        reason = "omitted" if is_omitted(row) else role(row) or judge.flag(row) or _statistic(row)
        if reason:
            left_out.append(f"{describe(row)}: {reason}")
        elif math.isfinite(ct := ct_value(table, row, blank_is_negative=True)):
            values.append(ct)
    if left_out:
        warn(f"{path}: left out {listing(left_out)}.")
    require(values, f"{path}: column '{table.headers['value']}' has no positive's Ct. Add some.")
    return values


def _statistic(row: InputRow) -> str:
    """The reason to leave out a row such as the mean of those above it. Empty for any other."""
    first = next(filter(None, row.line.values()), "")
    return f"its name is {first}" if fold(first) in folded(STATISTICS) else ""
