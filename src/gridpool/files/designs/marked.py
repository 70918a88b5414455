"""Matrices as people keep them: with an x for each transfer, or with further columns beside."""

from collections import Counter
from itertools import groupby, takewhile

from gridpool.errors import InputError, listing
from gridpool.files.designs.cells import GLANCE, DesignCells
from gridpool.files.designs.forms import row_error
from gridpool.files.designs.matrix import bit
from gridpool.files.designs.names import role_of_header, share_counting
from gridpool.files.source import fold, folded
from gridpool.files.spellings import MARGIN_HEADERS, MATRIX_GAPS, MATRIX_MARKS
from gridpool.files.workbooks import MAX_CELLS, Line

_MARGINS = folded(MARGIN_HEADERS)


def as_plain_matrix(file: DesignCells) -> DesignCells | None:
    """The matrix with 0 and 1 for its marks, and one column of labels first.

    None if the file is no matrix, or is a plain one already.
    """
    width = max(len(cells) for _, cells in file.aligned)
    if width * len(file.aligned) > MAX_CELLS:
        return None
    lines = [(number, cells + [""] * (width - len(cells))) for number, cells in file.aligned]
    used = [at for at in range(width) if any(cells[at] for _, cells in lines)]
    values = _value_columns(lines, used)
    beside = sorted(set(used) - set(values))
    if len(values) < max(2, len(beside) + 1):
        return None

    above = list(takewhile(lambda line: not _holds_values(line[1], values), lines))
    # A labelled row with no mark may come first, between the header and the rest.
    headers = [at for at, (_, cells) in enumerate(above) if _heads(cells, values)]
    above = above[: headers[-1] + 1] if headers else above
    body = lines[len(above) :]
    if not body:
        return None
    mark = _mark(body, values)
    labels_lead = len(beside) < 2 and all(at < values[0] for at in beside)
    if not mark and labels_lead:
        return None
    header = above[-1][1] if headers else [""] * width
    label = _label_column(file, header, body, beside)
    if label is None:
        _check_no_row_is_empty(file, body)

    kept = values if label is None else [label, *values]
    plain = [(number, [" ".join(filter(None, cells))]) for number, cells in above]
    if headers:
        plain[-1] = (above[-1][0], [header[at] for at in kept])
    for number, cells in body:
        row = [cells[at] for at in kept]
        first_value = len(kept) - len(values)
        row[first_value:] = [_as_bit(cell, mark) for cell in row[first_value:]]
        plain.append((number, row))
    unread = [header[at] or str(at + 1) for at in beside if at != label]
    note = f", without the column {listing(unread)}" if unread else ""
    return DesignCells(file.path, plain, file.spaced, note=note)


def _is_value(cell: str) -> bool:
    return bit(cell) is not None or cell.casefold() in (*MATRIX_MARKS, *MATRIX_GAPS)


def _value_columns(lines: list[Line], used: list[int]) -> list[int]:
    """The longest run of columns that hold little but bits, marks and gaps."""
    lower_half = [cells for _, cells in lines[len(lines) // 2 :][:GLANCE]]
    upper = [cells for _, cells in lines[: len(lines) // 2][:GLANCE]]

    def holds_values(at: int) -> bool:
        if any(fold(cells[at]) in _MARGINS for cells in upper if not _is_value(cells[at])):
            return False
        return sum(_is_value(cells[at]) for cells in lower_half) > 0.7 * len(lower_half)

    columns = range(used[0], used[-1] + 1)
    runs = [list(run) for is_run, run in groupby(columns, holds_values) if is_run]
    longest = max(runs, key=len, default=[])
    # The short rows of a list leave gaps too, but few of its names look like marks.
    filled = [cells[at] for cells in upper + lower_half for at in longest if cells[at]]
    marked_rows = sum(any(cells[at] for at in longest) for cells in lower_half)
    is_matrix = sum(map(_is_value, filled)) > len(filled) / 3 and marked_rows > len(lower_half) / 2
    return longest if is_matrix else []


def _holds_values(cells: list[str], values: list[int]) -> bool:
    """A row with a mistyped cell still does. One that numbers the columns does not."""
    filled = [cells[at] for at in values if cells[at]]
    if not filled or (share_counting(filled) == 1 and filled != ["0", "1"]):
        return False
    return sum(map(_is_value, filled)) >= len(filled) / 2


def _heads(cells: list[str], values: list[int]) -> bool:
    return sum(bool(cells[at]) for at in values) > len(values) / 2


def _mark(body: list[Line], values: list[int]) -> str:
    """What stands for a transfer. Empty in a matrix of 0 and 1, where a gap is a slip."""
    counts = Counter(cells[at].casefold() for _, cells in body for at in values)
    marks = [mark for mark in MATRIX_MARKS if counts[mark]]
    if len(marks) != 1:
        return ""
    has_gaps = any(counts[gap] for gap in MATRIX_GAPS)
    is_plain = marks == ["1"] and (counts["0"] or not has_gaps)
    return "" if is_plain else marks[0]


def _as_bit(cell: str, mark: str) -> str:
    if mark and cell.casefold() == mark:
        return "1"
    return "0" if mark and cell.casefold() in MATRIX_GAPS else cell


def _label_column(
    file: DesignCells, header: list[str], body: list[Line], beside: list[int]
) -> int | None:
    """Of the columns beside the values, the one that names the rows."""
    names = {at: [cells[at] for _, cells in body] for at in beside}
    filled = [at for at in beside if any(names[at]) and fold(header[at]) not in _MARGINS]
    if len(filled) < 2:
        return filled[0] if filled else None
    headed = [at for at in filled if role_of_header(header[at])]
    distinct = [at for at in headed or filled if len(set(names[at])) == len(body)]
    # A column that only counts the rows gives way to one with names.
    candidates = [at for at in distinct if share_counting(names[at]) < 1] or distinct or headed
    if len(candidates) != 1:
        columns = " or ".join(header[at] or str(at + 1) for at in candidates or filled)
        raise InputError(
            f"{file.path}: the rows' labels may be in the column {columns}. "
            "Head the right one sample or pool, and no other."
        )
    return candidates[0]


def _check_no_row_is_empty(file: DesignCells, body: list[Line]) -> None:
    for expected, (number, _) in enumerate(body, start=body[0][0]):
        if number != expected:
            message = "an empty row in a matrix with no labels. Remove it, or label the rows."
            raise row_error(file.path, expected, message)
