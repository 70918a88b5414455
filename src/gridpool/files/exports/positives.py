"""The Ct values of a laboratory's positive specimens, for studies to draw from."""

from pathlib import Path

from gridpool.errors import InputError, errors_in, require, warn
from gridpool.files.exports.marks import NEGATIVE, Judge
from gridpool.files.exports.names import Column, column_under, is_caption, is_ct_header
from gridpool.files.exports.rows import Export, InputRow, read_export
from gridpool.files.exports.tables import Wanted, cell_at
from gridpool.files.exports.targets import by_target
from gridpool.files.exports.values import Scale, is_unsure
from gridpool.files.source import open_source
from gridpool.files.spellings import CT_HEADERS

_CT = Scale("ct")


def read_ct_column(
    path: Path, column: str | None = None, target: str | None = None, sheet: str | None = None
) -> list[float]:
    """The Ct of each positive well of the chosen target, unless it is no sound specimen."""
    source = open_source(path, sheet=sheet)
    export = read_export(source, Wanted((column,) if column else CT_HEADERS, needs_key=False))
    if export is None:
        wanted = f"It needs a column headed {column or 'Ct or Cq or Cp'}."
        require(any(source.readings.values()), f"{path}: the file is empty. {wanted}")
        raise InputError(f"{path}: no header row found. {wanted} Name another with `column:`.")
    targets = by_target(export, target, None, "`target:`")
    _check_for_more(export, [row for row in targets.others if not row.target], bool(column))

    specimens = [row for row in targets.rows if not row.role and not row.is_omitted]
    judge, values = Judge(specimens, _CT), []
    sound = [row for row in specimens if not _is_rejected(row, judge)]
    if len(sound) < len(specimens):
        warn(f"{path}: left out {len(specimens) - len(sound)} of the wells, for their flags.")
    for row in sound:
        with errors_in(f"{path}, row {row.number}"):
            values.append(_CT.read(row.value, blank_is_negative=True))
    values = list(filter(_CT.is_positive, values))
    require(values, f"{path}: its column of Ct values has no positive's Ct. Add some.")
    return values


def _is_rejected(row: InputRow, judge: Judge) -> bool:
    """Whether a flag denies the reading outright. Any other remark may be about the patient."""
    return any(
        is_unsure(cell) or (said is NEGATIVE and _CT.amplified(row.value))
        for header, cell, said in judge.verdicts(row)
        if column_under(header) not in (Column.CT, Column.UNKNOWN)
    )


def _check_for_more(export: Export, unnamed: list[InputRow], is_column_chosen: bool) -> None:
    """Refuse a file that has further Ct values, beside or below those that would be read."""
    for row in () if is_column_chosen else export.rows:
        for header, cell in row.others.items():
            require(
                not (is_ct_header(header) and _CT.amplified(cell) and cell != row.value),
                f"{export.path}: the Ct values may be under '{row.header}' or '{header}'. "
                "Choose with `column:`.",
            )
    table = export.tables[0]
    further = [(row.table.sheet, row.number) for row in export.elsewhere if row.table.values]
    further += [(table.sheet, row.number) for row in unnamed if _CT.amplified(row.value)]
    for sheet, number, cells in export.loose:
        if _CT.amplified(cell_at(cells, table.values[0])) and not any(map(is_caption, cells)):
            further.append((sheet, number))
    for sheet, number in further:
        require(
            sheet != table.sheet or number < table.number,
            f"{export.path}, row {number}: a Ct outside the table, or with no target. "
            "Write it as the others are, or remove it.",
        )
