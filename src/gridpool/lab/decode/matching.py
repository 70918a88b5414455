"""The matching of each row of an export to a pool of the layout, and of each file to a plate."""

import re
import unicodedata
from collections.abc import Sequence

from gridpool.errors import listing, require
from gridpool.files.exports import Export, InputRow
from gridpool.files.exports.tables import ID_COLUMNS
from gridpool.files.spellings import POOL_NUMBER_HEADERS
from gridpool.files.tables import natural_key, plain_plate, plain_well, unescape
from gridpool.lab.layout import Layout, Place
from gridpool.lab.plates import along_rows, down_columns, smallest_plate

_POOL_NUMBER = re.compile(r"(?:p|pools?)?[ _#-]*0*([0-9]+)(?:\.0)?", re.IGNORECASE)
_SEVERAL_WELLS = re.compile(r"[A-Za-z][0-9]+([ ,;+/]+[A-Za-z][0-9]+)+")
_PLATE_IN_A_NAME = re.compile(r"plate[\W_]*([0-9]+|[a-z](?![a-z]))", re.IGNORECASE)
#: In these columns 1 is the pool P1. In any other it may only count the rows.
_POOL_COLUMNS = ("key", "pool", "name", *POOL_NUMBER_HEADERS)
_OTHER_COLUMNS = [column for column in ID_COLUMNS if column not in ("pool", "name")]


class PoolNames:
    """A layout's pools, by the names that readings may give them.

    p1 is P01, unless the layout has both.
    """

    def __init__(self, layout: Layout, exports: Sequence[Export] = ()) -> None:
        distinct = len({*map(_loosely, layout.pools)}) == len(layout.pools)
        self._spelt = _loosely if distinct else unescape
        self._named = {self._spelt(name): pool for pool, name in enumerate(layout.pools)}
        self._numbered = {_number(name): pool for pool, name in enumerate(layout.pools)}
        if "" in self._numbered or len(self._numbered) < len(layout.pools):
            self._numbered = {}
        given = (row.name for export in exports for row in export.rows)
        self._is_spelt_alike = any(self.named(name) is not None for name in given)

    def named(self, name: str) -> int | None:
        return self._named.get(self._spelt(name))

    def in_any_spelling(self, name: str) -> int | None:
        """The pool that has this name, where 1, P1 and Pool 1 are one pool."""
        pool = self.named(name)
        return self._numbered.get(_number(name)) if pool is None else pool

    def in_column(self, rows: list[InputRow], column: str) -> list[int | None]:
        """Each row's pool by this column. Numbers count if no name is spelt as in the layout."""
        by_number = column in _POOL_COLUMNS and not self._is_spelt_alike
        find = self.in_any_spelling if by_number else self.named
        return [find(row.ids.get(column, "")) for row in rows]


def _loosely(name: str) -> str:
    lower = unicodedata.normalize("NFKC", unescape(name)).casefold()
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", lower)


def _number(name: str) -> str:
    match = _POOL_NUMBER.fullmatch(name)
    return match[1] if match else ""


def pools_by_well(layout: Layout) -> dict[Place, int]:
    """The pool in each well. Empty if the layout does not say."""
    placed = {place: pool for pool, place in enumerate(layout.places)} or layout.replicates
    # A pool may be named for its well, but P1 is only a name.
    if not placed and all(re.fullmatch("[A-O][0-9]{1,2}", name) for name in layout.pools):
        placed = {("", name): pool for pool, name in enumerate(layout.pools)}
    pools: dict[Place, int] = {}
    for (plate, text), pool in placed.items():
        for well in re.split("[ ,;+/]+", text) if _SEVERAL_WELLS.fullmatch(text) else [text]:
            if pools.setdefault((plate, plain_well(well)), pool) != pool:
                return {}
    return pools


class Matcher:
    """A layout's names and wells, by which the rows of a run's exports get their pools."""

    def __init__(self, layout: Layout, exports: Sequence[Export]) -> None:
        self.layout, self.exports = layout, exports
        self.names, self.wells = PoolNames(layout, exports), pools_by_well(layout)

    def match(self, export: Export) -> None:
        """Give each row its pool, and the plain names of its plate and well."""
        require(export.rows, f"{export.path}: no readings below the header. Add each pool's row.")
        for row in export.rows:
            row.plate, row.well = plain_plate(row.plate), plain_well(row.well)
        column = self._column(export)
        pools = self.names.in_column(export.rows, column) if column else self._by_well(export)
        for row, pool in zip(export.rows, pools, strict=True):
            row.pool = pool

    def _column(self, export: Export) -> str | None:
        """The user's column; or else pool, well, sample name, or any usual id. None for wells."""
        rows = export.rows

        def matches(column: str) -> bool:
            return any(pool is not None for pool in self.names.in_column(rows, column))

        if "key" in rows[0].ids:
            if matches("key") or not self.wells:
                return "key"
            for row in rows:
                row.well = plain_well(row.ids.pop("key", ""))
            return None
        if matches("pool"):
            return "pool"
        has_wells = any(row.well for row in rows) and not any(row.ids.get("pool") for row in rows)
        if has_wells and self.layout.places and not self._counts_wells(export):
            return None
        columns = ["name"] if matches("name") else list(filter(matches, _OTHER_COLUMNS))
        require(
            len({tuple(self.names.in_column(rows, column)) for column in columns}) <= 1,
            f"{export.path}: several columns may name the pools. Choose with --key-column.",
        )
        is_by_well = has_wells and (self.wells or not any(row.ids.get("name") for row in rows))
        return next(iter(columns), None if is_by_well else "pool")

    def _by_well(self, export: Export) -> list[int | None]:
        layout = self.layout
        require(
            self.wells,
            f"{export.path} is keyed by well, but {layout.path} "
            f"{layout.unplaced or 'puts two pools in one well'}. Give each pool its wells there, "
            "or name the readings' column of pools with --key-column.",
        )
        positions = self._positions(export) if self._counts_wells(export) else {}
        plate = self._plate(export)
        for row in export.rows:
            row.plate = row.plate if plate is None else plate
            row.well = positions.get(row.well, row.well)
        pools = [self.wells.get((row.plate, row.well)) for row in export.rows]
        for at, row in enumerate(export.rows):
            named = self.names.named(row.ids.get("name", ""))
            if named is not None and pools[at] is None and named in pools:
                pools[at], row.is_extra = named, True
            elif named not in (None, pools[at]):
                raise export.error(
                    row,
                    f"well {row.well} is named {row.ids['name']}, which {layout.path} puts "
                    "elsewhere. Check the plate and the files' order, or key the readings by pool "
                    "with --key-column.",
                )
        return pools

    def _counts_wells(self, export: Export) -> bool:
        """Whether the export numbers its wells, and the layout does not."""
        are_numbers = all(row.well.isdecimal() for row in export.rows if row.well)
        return are_numbers and not all(well.isdigit() for _, well in self.wells)

    def _positions(self, export: Export) -> dict[str, str]:
        """The well that each number stands for. Wells count along the rows, unless named so."""
        numbers = {row.well: int(row.well[:9]) for row in export.rows if row.well}
        require(
            all(1 <= number <= 384 for number in numbers.values()),
            f"{export.path}: its wells are numbers, and not from 1 to 384. "
            "Export it with well positions, such as A1.",
        )
        fits_96 = max(numbers.values(), default=0) <= 96
        size = smallest_plate(well for _, well in self.wells) if fits_96 else 384
        orders = [
            {text: wells[number - 1] for text, number in numbers.items()}
            for wells in (along_rows(size), down_columns(size), along_rows(384))
        ]
        named = {row.well: plain_well(row.name) for row in export.rows}
        return named if named in orders else orders[0]

    def _plate(self, export: Export) -> str | None:
        """The layout's plate that the file is. None if its rows say so themselves."""
        plates = sorted({plate for plate, _ in self.wells}, key=natural_key)
        stated = {row.plate for row in export.rows} - {""}
        numbered = all(name.isdigit() for name in (*stated, *plates))
        if len(stated) > 1 or stated.intersection(plates) or (stated and numbered):
            return None
        require(
            len(self.exports) == len(plates),
            f"{export.path} does not say which plate it is, and {self.layout.path} has "
            f"{len(plates)}. Give one file for each plate, in order, or add a plate column.",
        )
        position = [other.path for other in self.exports].index(export.path)
        return _plates_of(self.exports, plates)[position]


def _plates_of(exports: Sequence[Export], plates: list[str]) -> list[str]:
    """The plate of each file: the one in its name or title, or else the next in order."""
    named = [_plates_named(export).intersection(plates) for export in exports]
    if all(len(own) == 1 for own in named) and len(set().union(*named)) == len(plates):
        return [plate for (plate,) in named]
    paths = [str(export.path) for export in exports]
    is_series = len({re.sub("[0-9]+", "#", path) for path in paths}) == 1
    agree = all(plate in own for own, plate in zip(named, plates, strict=True) if own)
    require(
        agree and not (is_series and paths != sorted(paths, key=natural_key)),
        f"{listing(paths)}: their names or titles do not follow the order of the plates "
        f"({listing(plates)}). Name each file for its plate, as in plate{plates[0]}.csv, or add a "
        "plate column.",
    )
    return plates


def _plates_named(export: Export) -> set[str]:
    titles = (line.cells for line in export.loose if line.number < export.tables[0].number)
    texts = [" ".join(filter(None, cells)) for cells in titles]
    found = [match[1] for text in texts if (match := _PLATE_IN_A_NAME.fullmatch(text))]
    return set(map(plain_plate, found + _PLATE_IN_A_NAME.findall(export.path.stem)))
