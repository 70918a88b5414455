"""The wells of a plate, and the ways in which a layout can land on the wrong ones."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

#: Wells in a row, by the plate's size.
COLUMNS = {96: 12, 384: 24}

_POSITION = re.compile(r"([A-P])([1-9]|1[0-9]|2[0-4])")


class Misplacement(NamedTuple):
    """One mistake in filling or loading a plate, such as turning it round."""

    #: What happened, to follow "the plate was".
    mistake: str
    #: Where the content of each well went. Wells that fall off the plate are left out.
    moved_to: dict[str, str]
    #: If so, a control in the well beside the pools would look like one of them.
    is_by_one_well: bool = False


def well_name(index: int, plate_size: int) -> str:
    """Wells are counted along the rows.

    >>> well_name(12, 96), well_name(383, 384)
    ('B1', 'P24')
    """
    row, column = divmod(index, COLUMNS[plate_size])
    return f"{chr(ord('A') + row)}{column + 1}"


def along_rows(plate_size: int) -> list[str]:
    return [well_name(index, plate_size) for index in range(plate_size)]


def down_columns(plate_size: int) -> list[str]:
    return sorted(along_rows(plate_size), key=lambda well: (int(well[1:]), well[0]))


def is_position(well: str) -> bool:
    """Whether it is the plain name of a well, on a plate of up to 384."""
    return bool(_POSITION.fullmatch(well))


def smallest_plate(wells: Iterable[str]) -> int:
    return 96 if set(filter(is_position, wells)) <= set(along_rows(96)) else 384


def misplacements(used: Collection[str], plate_size: int) -> list[Misplacement]:
    """The usual mistakes with a layout that uses these wells."""
    by_rows, by_columns = along_rows(plate_size), down_columns(plate_size)
    width, height = COLUMNS[plate_size], plate_size // COLUMNS[plate_size]
    order, other_order, other_way = by_rows, by_columns, "columns instead of rows"
    if max(map(by_columns.index, used)) < max(map(by_rows.index, used)):
        order, other_order, other_way = by_columns, by_rows, "rows instead of columns"

    def paired(
        mistake: str, sources: list[str], destinations: list[str], is_by_one_well: bool = False
    ) -> Misplacement:
        return Misplacement(mistake, dict(zip(sources, destinations, strict=False)), is_by_one_well)

    return [
        paired("turned by 180°", by_rows, by_rows[::-1]),
        paired("shifted down by a row", by_rows, by_rows[width:]),
        paired("shifted up by a row", by_rows[width:], by_rows),
        paired(f"filled by {other_way}", order, other_order),
        paired("shifted forward by one well", order, order[1:], is_by_one_well=True),
        paired("shifted back by one well", order[1:], order, is_by_one_well=True),
        paired("shifted right by a column", by_columns, by_columns[height:]),
        paired("shifted left by a column", by_columns[height:], by_columns),
    ]
