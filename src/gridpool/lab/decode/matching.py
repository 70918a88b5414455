"""The matching of each row of a table of readings to a pool of the layout."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridpool.errors import require, warn
from gridpool.files.export import unescape
from gridpool.files.instruments import ID_HEADERS
from gridpool.files.spellings import POOL_NUMBER_HEADERS
from gridpool.files.tables import InputRow, InputTable
from gridpool.lab.layout import Layout, Place, stated_place
from gridpool.lab.plates import along_rows, down_columns, plain_plate, plain_well, smallest_plate

_POOL_NUMBER = re.compile(r"(?:p|pool)?[ _#-]*0*([0-9]+)(?:\.0)?", re.IGNORECASE)
_SEVERAL_WELLS = re.compile(r"[A-Za-z][0-9]+([ ,;+/]+[A-Za-z][0-9]+)+")
_POOL_COLUMNS = ("key", "pool", "name", *(f"as {header}" for header in POOL_NUMBER_HEADERS))
OTHER_KEYS = tuple(f"as {header}" for header in (*POOL_NUMBER_HEADERS, *ID_HEADERS))


class PoolNames:
    """A layout's pools, by the names that readings may give them.

    p1 is P01, unless the layout has both.
    """

    def __init__(self, layout: Layout, tables: Sequence[InputTable] = ()) -> None:
        distinct = len({*map(_loosely, layout.pools)}) == len(layout.pools)
        self._spelt = _loosely if distinct else unescape
        self._named = {self._spelt(name): pool for pool, name in enumerate(layout.pools)}
        self._numbered = {_number(name): pool for pool, name in enumerate(layout.pools)}
        # 1, P1 and Pool 1 are one pool, if no reading has a pool's name as the layout spells it.
        given = (row["key"] or row["pool"] or row["name"] for t in tables for row in t.rows)
        spelt_alike = any(self.named(name) is not None for name in given)
        if spelt_alike or "" in self._numbered or len(self._numbered) < len(layout.pools):
            self._numbered = {}

    def named(self, name: str) -> int | None:
        return self._named.get(self._spelt(name))

    def could_be(self, name: str) -> bool:
        return self.named(name) is not None or _number(name) in self._numbered

    def in_column(self, table: InputTable, column: str) -> Callable[[InputRow], int | None]:
        """The pool of a row by this column. An id such as 1 may only count rows, and is not P1."""
        if column in _POOL_COLUMNS and all(self.named(row[column]) is None for row in table.rows):
            return lambda row: self._numbered.get(_number(row[column]))
        return lambda row: self.named(row[column])


def _loosely(name: str) -> str:
    lower = unicodedata.normalize("NFKC", unescape(name)).casefold()
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", lower)


def _number(name: str) -> str:
    match = _POOL_NUMBER.fullmatch(name)
    return match[1] if match else ""


def pools_by_well(layout: Layout) -> dict[Place, int]:
    """The pool in each well. Empty if the layout does not say."""
    placed = {place: pool for pool, place in enumerate(layout.places)} or layout.replicates
    pools: dict[Place, int] = {}
    for (plate, text), pool in placed.items():
        for well in re.split("[ ,;+/]+", text) if _SEVERAL_WELLS.fullmatch(text) else [text]:
            if pools.setdefault((plate, plain_well(well)), pool) != pool:
                return {}
    return pools


@dataclass(frozen=True)
class Key:
    """The rule that gives each row of one table its pool and its well."""

    pool: Callable[[InputRow], int | None]
    place: Callable[[InputRow], Place] = stated_place
    #: False for a well in which the layout has no pool, though the table names one there.
    holds_pool: Callable[[Place], bool] = lambda place: True


@dataclass(frozen=True)
class Matcher:
    """A layout's names and wells, from which the `Key` of each of a run's tables is chosen."""

    layout: Layout
    names: PoolNames
    wells: dict[Place, int]
    files: int

    def key(self, table: InputTable, position: int) -> Key:
        """The column that the user names; or else pool, well, sample name, or any usual id."""
        filled = {column for column in table.headers if any(row[column] for row in table.rows)}
        require(filled, f"{table.path}: no readings below the header. Add a row for each pool.")
        if "key" in table.headers:
            if self.wells and not any(self.names.could_be(row["key"]) for row in table.rows):
                return self._by_well(table, position, "key")
            return Key(self.names.in_column(table, "key"))
        if "pool" in filled and self._matches(table, "pool"):
            return Key(self.names.in_column(table, "pool"))
        by_well = "well" in filled and "pool" not in filled
        if by_well and self.layout.places and self.wells and not self._counts_wells(table, "well"):
            return self._by_well(table, position, "well")
        if "name" in filled and self._matches(table, "name"):
            return Key(self.names.in_column(table, "name"))
        if column := self._other_key(table, filled):
            return Key(self.names.in_column(table, column))
        if by_well and (self.wells or "name" not in filled):
            return self._by_well(table, position, "well")
        return Key(lambda row: None)

    def _matches(self, table: InputTable, column: str) -> bool:
        return any(
            pool is not None for pool in map(self.names.in_column(table, column), table.rows)
        )

    def _other_key(self, table: InputTable, filled: set[str]) -> str | None:
        columns = [c for c in OTHER_KEYS if c in filled and self._matches(table, c)]
        matchings = {tuple(map(self.names.in_column(table, c), table.rows)) for c in columns}
        require(
            len(matchings) <= 1,
            f"{table.path}: the pools may be under {' or '.join(table.headers[c] for c in columns)}"
            ". Choose with --key-column.",
        )
        return columns[0] if columns else None

    def _by_well(self, table: InputTable, position: int, column: str) -> Key:
        layout = self.layout
        require(
            self.wells,
            f"{table.path} is keyed by well, but {layout.path} "
            f"{layout.unplaced or 'puts two pools in one well'}. Give each pool its wells there, "
            "or name the readings' column of pools with --key-column.",
        )
        positions = self._positions(table, column) if self._counts_wells(table, column) else {}
        plate = self._plate(table, position)

        def place(row: InputRow) -> Place:
            well = positions.get(row[column]) or plain_well(row[column])
            return plain_plate(row["plate"]) if plate is None else plate, well

        present = {self.wells.get(place(row)) for row in table.rows}

        def pool(row: InputRow) -> int | None:
            placed, named = self.wells.get(place(row)), self.names.named(row["name"])
            if named in (None, placed):
                return placed
            if placed is None and named in present:
                return named  # a replicate in a well that the layout leaves free
            raise table.error(
                row,
                f"well {row[column]} is named {row['name']}, which {layout.path} puts "
                "elsewhere. Check the plate and the files' order, or key the readings by pool "
                "with --key-column.",
            )

        return Key(pool, place, self.wells.__contains__)

    def _counts_wells(self, table: InputTable, column: str) -> bool:
        """Whether the table numbers its wells, and the layout does not."""
        numbers = all(row[column].isdecimal() for row in table.rows if row[column])
        return numbers and not all(well.isdigit() for _, well in self.wells)

    def _positions(self, table: InputTable, column: str) -> dict[str, str]:
        """The well that each number stands for. Wells count along the rows, unless named so."""
        numbers = {row[column]: int(row[column][:9]) for row in table.rows if row[column]}
        require(
            all(1 <= number <= 384 for number in numbers.values()),
            f"{table.path}: its wells are numbers, and not from 1 to 384. "
            "Export it with well positions, such as A1.",
        )
        fits_96 = max(numbers.values(), default=0) <= 96
        size = smallest_plate(well for _, well in self.wells) if fits_96 else 384
        usual, *others = (
            {text: order[number - 1] for text, number in numbers.items()}
            for order in (along_rows(size), down_columns(size), along_rows(384))
        )
        for positions in (usual, *others):
            if all(positions.get(row[column]) == plain_well(row["name"]) for row in table.rows):
                return positions
        warn(
            f"{table.path}: its wells are numbers, which are counted along the rows of a plate of "
            f"{size}. If that is wrong, export it with well positions, such as A1."
        )
        return usual

    def _plate(self, table: InputTable, position: int) -> str | None:
        """The layout's plate that the file is. None if its rows say so themselves."""
        plates = {plate for plate, _ in self.wells}
        stated = {plain_plate(row["plate"]) for row in table.rows} - {""}
        numbered = all(name.isdigit() for name in (*stated, *plates))
        if len(stated) > 1 or stated & plates or (stated and numbered):
            return None
        require(
            self.files == len(plates),
            f"{table.path} does not say which plate it is, and {self.layout.path} has "
            f"{len(plates)}. Give one file for each plate, in order, or add a plate column.",
        )
        # The order is the plates' own, however the layout's rows were sorted.
        plate = sorted(plates, key=lambda name: (len(name), name))[position]
        if self.files > 1:
            warn(f"{table.path} is taken as plate {plate}.")
        return plate
