"""The check that no line which was taken for a title, a note or another table holds data."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from gridpool.errors import listing, warn
from gridpool.files.workbooks import Line


class UnreadLines:
    """The judge of whether lines outside a table look like its rows. It warns of those that do."""

    def __init__(
        self, path: Path, header: list[str], body: list[Line], places: Mapping[str, list[int]]
    ) -> None:
        """`places` has the indices of each of the table's columns that is read."""
        self._path, self._header, self._body = path, header, body
        self._places = {indices[0] for indices in places.values()}
        self._value_at = places["value"][0] if "value" in places else None

    def warn_of_rows(self, skipped: Sequence[Line]) -> None:
        """Name the lines that were taken for titles or notes, and yet may be data."""
        alike = [
            str(line[0]) for line in skipped if self._is_alike(line[1], 2) or self._has_value(line)
        ]
        if alike:
            warn(
                f"{self._path}: skipped row {listing(alike)} as a title or a note. "
                "If it is data, move it into the table and fill it in like the other rows."
            )

    def warn_of_parts(self, parts: Mapping[str, Sequence[Line]]) -> None:
        """Name the sections or sheets that begin with a row like the table's, and not a header."""
        fewest = min(2, len(self._places))
        for name, lines in parts.items():
            rows = (cells for _, cells in lines if cells != self._header)
            first = next((cells for cells in rows if sum(map(bool, cells)) >= fewest), [])
            if self._is_alike(first, fewest):
                warn(
                    f"{self._path}: {name} is not read, though it looks like more of the table. "
                    "If it is, move its rows into the table."
                )

    def _is_alike(self, cells: list[str], fewest: int) -> bool:
        """Whether it fills so many of the columns, and one as the table does: with one of its
        cells, or with a name from the same series."""
        filled = {(at, _series(cells[at])) for at in self._places if at < len(cells) and cells[at]}
        if len(filled) < fewest:
            return False
        shared = filled & self._usual
        return shared == filled or any(any(map(str.isalpha, series)) for _, series in shared)

    def _has_value(self, line: Line) -> bool:
        """Whether it is below the table, with a number or a failed formula among the readings."""
        number, cells = line
        if self._value_at is None or not self._body or number < self._body[0][0]:
            return False
        value = "".join(cells[self._value_at : self._value_at + 1])
        return bool(re.search("[0-9]", value) or value.startswith("#"))

    @cached_property
    def _usual(self) -> set[tuple[int, str]]:
        return {
            (at, _series(cells[at]))
            for _, cells in self._body
            for at in self._places
            if at < len(cells)
        }


def _series(cell: str) -> str:
    return re.sub(r"[0-9]+([.,][0-9]+)?", "#", cell.casefold())
