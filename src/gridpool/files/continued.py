"""Tables that say a thing once for several rows or columns, written out in full.

An export with a row for each target may name a well only on its first row. Another has one header,
such as Ct, over both a column of + and − and the column of values beside it.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from gridpool.files.values import BinaryResult, is_number, is_reading, outcome
from gridpool.files.workbooks import Line


def filled_down(
    body: list[Line], naming: Collection[int], targets: Sequence[int], own: Collection[int]
) -> list[Line]:
    """The lines, with what only the first row of a well says copied to the well's other rows.

    The arguments are the indices of the columns that name a well or a pool, of those that may name
    a target, and of those that are always a row's own, such as its reading.
    """
    if not body or not any(_cell(body[0][1], at) for at in naming):
        return body
    first_of = _first_rows([cells for _, cells in body], naming, targets)
    if not first_of:
        return body
    width = max(len(cells) for _, cells in body)
    # A flag may be the whole well's, if no further row has one of its own.
    said_once = [
        at
        for at in range(width)
        if at in naming or not (at in own or any(_cell(body[row][1], at) for row in first_of))
    ]
    lines = list(body)
    for row, first in first_of.items():
        number, cells = body[row]
        cells = list(cells)
        for at in said_once:
            if (above := _cell(body[first][1], at)) and not _cell(cells, at):
                cells += [""] * (at + 1 - len(cells))
                cells[at] = above
        lines[row] = number, cells
    return lines


def _first_rows(
    rows: list[list[str]], naming: Collection[int], targets: Sequence[int]
) -> dict[int, int]:
    """For each row that continues a well, the index of that well's first row.

    Such a row leaves out a name, contradicts none, and has a target that the well has not had yet.
    """
    target_of = [tuple(_cell(cells, at) for at in targets) for cells in rows]
    # What only one row has, such as Total, is no target.
    is_known = {target for target, count in Counter(target_of).items() if count > 1 and any(target)}
    first_of, first, had = {}, 0, {target_of[0]}
    for row in range(1, len(rows)):
        names = [(_cell(rows[row], at), _cell(rows[first], at)) for at in naming]
        agrees = all(name in ("", above) for name, above in names)
        is_further = any(target_of[first]) and target_of[row] not in had
        if agrees and is_further and target_of[row] in is_known:
            had.add(target_of[row])
            if any(name != above for name, above in names):
                first_of[row] = first
        elif any(name for name, _ in names):
            first, had = row, {target_of[row]}
    return first_of


def has_values_beside(header: list[str], body: list[Line], at: int) -> bool:
    """Whether this column holds only signs, and the next, which has no header, their readings."""
    if _cell(header, at + 1):
        return False
    pairs = [(_cell(cells, at), _cell(cells, at + 1)) for _, cells in body]
    signs = [
        sign for sign, _ in pairs if outcome(sign) in (BinaryResult.POSITIVE, BinaryResult.NEGATIVE)
    ]
    values = [value for _, value in pairs if value]
    if not signs or not values or any(is_number(sign) for sign, _ in pairs):
        return False
    return sum(map(is_reading, values)) >= len(values) / 2


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""
