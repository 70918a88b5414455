"""One reading for each pool of a layout, from tables keyed by pool or by well, or a bare list."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.export import unescape
from gridpool.files.measures import CT_HEADERS, LOAD_HEADERS, ct_value, is_reading, load_values
from gridpool.files.tables import (
    MAX_MB,
    PLATE_HEADERS,
    POOL_HEADERS,
    WELL_HEADERS,
    Row,
    Source,
    Table,
    find_table,
    fold,
    to_source,
    wanted_headers,
)
from gridpool.files.text import read_bytes
from gridpool.lab.layout import Layout
from gridpool.lab.plates import plain_plate, plain_well
from gridpool.model.arrays import Array

_COLUMNS = {
    "pool": POOL_HEADERS,
    "well": WELL_HEADERS,
    # An instrument calls each pool a sample.
    "name": ("sample name", "sample", "name"),
    "plate": PLATE_HEADERS,
    "target": ("target", "target name", "detector", "detector name", "gene"),
    "dye": ("fluor", "reporter", "dye"),
    "omit": ("omit",),
    "include": ("include",),
}
_NEEDED = [("pool", "well", "name"), ("value",)]
_POOL_NUMBER = re.compile(r"(?:p|pool)?[ _#-]*0*([0-9]+)", re.IGNORECASE)
_NO = ("false", "no", "n", "0", "falsch", "faux", "falso")

Names = tuple[Callable[[str], str], dict[Hashable, int]]


def read_readings(
    layout: Layout,
    paths: Sequence[Path],
    scale: str,
    *,
    target: str | None = None,
    column: str | None = None,
    blank_is_negative: bool = False,
    encoding: str | None = None,
) -> Array:
    """Each pool's load (0 if negative) or Ct (infinite if negative), as `scale` says.

    Files keyed by well with no plate column are the layout's plates, in order.
    """
    headers = (column,) if column else CT_HEADERS if scale == "ct" else LOAD_HEADERS
    require(
        len({path.resolve() for path in paths}) == len(paths),
        f"{listing(map(str, paths))}: a file is given twice. Give one for each plate.",
    )
    sources = [to_source(read_bytes(path, MAX_MB), path, encoding) for path in paths]
    tables = [_read(layout, source, headers, alone=len(paths) == 1) for source in sources]
    spelt, named = _pool_names(layout)
    names = _pool_numbers(layout, tables) or (spelt, named)
    values = np.full(len(layout.pools), np.nan)
    origin: dict[int, str] = {}
    for position, table in enumerate(tables):
        path = table.path
        key_of, pool_of = _keys(layout, names, table, position, len(paths))
        matched, foreign = {}, []
        for row in _of_target(table, target):
            pool = pool_of.get(key_of(row))
            if named.get(spelt(row["name"]), pool) != pool and not row["pool"]:
                raise table.error(
                    row,
                    f"well {row['well']} is named {row['name']}, which {layout.path} puts "
                    "elsewhere. Check the plate and the files' order, or key the readings by pool.",
                )
            if pool is None:
                foreign += [str(row.number)] if row["value"] else []
                continue
            if pool in origin:
                raise table.error(
                    row,
                    f"{_name(layout, pool)} has a reading already, in {origin[pool]}. Keep one.",
                )
            if row["omit"].casefold() not in ("", *_NO) or row["include"].casefold() in _NO:
                raise table.error(
                    row, f"{_name(layout, pool)} is marked as omitted. Run it again, or unmark it."
                )
            origin[pool], matched[pool] = f"{path}, row {row.number}", row
        rows = list(matched.values())
        values[list(matched)] = (
            [ct_value(table, row, blank_is_negative) for row in rows]
            if scale == "ct"
            else load_values(table, rows, blank_is_negative)
        )
        if foreign:
            warn(f"{path}: skipped as not in the layout: row {listing(foreign)}.")

    missing = [_name(layout, int(pool)) for pool in np.flatnonzero(np.isnan(values))]
    require(
        not missing,
        f"{listing(map(str, paths))}: no reading{f' of {target}' if target else ''} for "
        f"{listing(missing)}. Every pool of {layout.path} needs one: add the rows.",
    )
    return values


def _read(layout: Layout, source: Source, headers: Sequence[str], alone: bool) -> Table:
    """The file's table. A bare list is given the pool column that it lacks."""
    path, columns = source.path, _COLUMNS | {"value": headers}
    if table := find_table(source, columns, _NEEDED):
        return table
    wanted = wanted_headers(columns, _NEEDED)
    require(any(source.readings.values()), f"{path}: the file is empty. It needs {wanted}.")
    listed = _bare_values(source, headers)
    require(
        listed,
        f"{path}: no header row found. It needs {wanted}, or one reading a line and nothing else. "
        "Rename the header, or see --column.",
    )
    remedy = f"Head the readings {headers[0]}, and add a column headed pool."
    require(alone, f"{path} names no pools, and is one of several files. {remedy}")
    require(
        layout.pool_order,
        f"{path} names no pools, and the order of those in {layout.path} "
        f"({listing(layout.pools)}) is in doubt. {remedy}",
    )
    for expected, number in enumerate(listed, start=min(listed)):
        if number != expected:
            raise InputError(
                f"{path}, row {expected}: an empty row leaves in doubt which pools the readings "
                "below belong to. Remove it, or write 0 for a negative."
            )
    require(
        len(listed) == len(layout.pools),
        f"{path} lists {len(listed):,} readings, but {layout.path} has {len(layout.pools):,} "
        f"pools. Give one for each. Or: {remedy}",
    )
    pools = [layout.pools[pool] for pool in layout.pool_order]
    warn(f"{path} names no pools. Its readings are taken in the order {listing(pools)}.")
    rows = [
        Row(number, {"pool": pool, "value": value})
        for pool, (number, value) in zip(pools, listed.items(), strict=True)
    ]
    return Table(path, {"pool": "pool", "value": headers[0]}, rows)


def _bare_values(source: Source, headers: Sequence[str]) -> dict[int, str]:
    """The reading on each row of a file with one column. Empty if it is not such a file."""
    lines = source.only_sheet() if source.text is None else source.readings["\t"]
    texts = {number: "\t".join(cells).strip("\t,;") for number, cells in lines}
    names = {fold(header) for header in headers}
    header_row = next((number for number, text in texts.items() if fold(text) in names), 0)
    values = {number: text for number, text in texts.items() if number > header_row and text}
    if not all(map(is_reading, values.values())):
        return {}
    # 1,27 and 2,0 may be pools' numbers with their readings, and not decimals.
    before_commas = [text.partition(",")[0] for text in values.values() if "," in text]
    if len(set(before_commas)) == len(values):
        return {}
    return values


def _name(layout: Layout, pool: int) -> str:
    return f"pool {layout.pools[pool]}" + (f" ({layout.places[pool][1]})" if layout.places else "")


def _of_target(table: Table, target: str | None) -> list[Row]:
    """The rows of the one target. A row is known by its target or, if it has none, by its dye."""

    def targets(rows: list[Row]) -> list[str]:
        names = (row["target"] or row["dye"] for row in rows)
        return sorted({name.casefold(): name for name in names if name}.values())

    rows = table.rows
    if target is not None:
        wanted, present = target.casefold(), listing(targets(rows))
        rows = [row for row in rows if wanted in (row["target"].casefold(), row["dye"].casefold())]
        remedy = f"It has {present}." if present else "It names none: leave --target out."
        require(rows, f"{table.path}: no target '{target}'. {remedy}")
    require(
        len(targets(rows)) <= 1,
        f"{table.path}: several targets ({listing(targets(rows))}). Choose one with --target.",
    )
    return rows


def _pool_names(layout: Layout) -> Names:
    """How to spell a pool's name, and the pool of each. p1 is P01, unless the layout has both."""

    def loosely(name: str) -> str:
        return re.sub(r"(?<![0-9])0+(?=[0-9])", "", unescape(name).casefold())

    spelt = loosely if len({*map(loosely, layout.pools)}) == len(layout.pools) else unescape
    return spelt, {spelt(pool): number for number, pool in enumerate(layout.pools)}


def _pool_numbers(layout: Layout, tables: Sequence[Table]) -> Names | None:
    """1, P1 and Pool 1 as one pool, if no reading has a pool's name as the layout spells it."""

    def number(name: str) -> str:
        match = _POOL_NUMBER.fullmatch(name)
        return match[1] if match else ""

    spelt, named = _pool_names(layout)
    if any(spelt(row["pool"] or row["name"]) in named for table in tables for row in table.rows):
        return None
    numbered: dict[Hashable, int] = {number(pool): i for i, pool in enumerate(layout.pools)}
    if "" in numbered or len(numbered) < len(layout.pools):
        return None
    return number, numbered


def _keys(
    layout: Layout, names: Names, table: Table, position: int, files: int
) -> tuple[Callable[[Row], Hashable], Mapping[Hashable, int]]:
    """How to key a row of the table, and the pool of each key."""
    filled = {column for column in table.headers if any(row[column] for row in table.rows)}
    if "pool" in filled or ("name" in filled and not ("well" in filled and layout.places)):
        column = "pool" if "pool" in filled else "name"
        spelt, named = names
        return lambda row: spelt(row[column]), named

    require(filled, f"{table.path}: no readings below the header. Add a row for each pool.")
    require(
        layout.places,
        f"{table.path} is keyed by well, but {layout.path} {layout.unplaced}. "
        "Give each pool one well there, or add a pool column to the readings.",
    )
    require(
        not all(row["well"].isdigit() for row in table.rows) or layout.places[0][1].isdigit(),
        f"{table.path}: its wells are numbers. Export it with well positions, such as A1.",
    )
    places: dict[Hashable, int] = {place: i for i, place in enumerate(layout.places)}
    plates = list(dict.fromkeys(plate for plate, _ in layout.places))
    stated = {plain_plate(row["plate"]) for row in table.rows} - {""}
    numbered = all(name.isdigit() for name in (*stated, *plates))
    if len(stated) > 1 or stated & set(plates) or (stated and numbered):
        return lambda row: (plain_plate(row["plate"]), plain_well(row["well"])), places
    require(
        files == len(plates),
        f"{table.path} does not say which plate it is, and {layout.path} has {len(plates)}. "
        "Give one file for each plate, in order, or add a plate column.",
    )
    # The order is the plates' own, however the layout's rows were sorted.
    plate = sorted(plates, key=lambda name: (len(name), name))[position]
    if files > 1:
        warn(f"{table.path} is taken as plate {plate}.")
    return lambda row: (plate, plain_well(row["well"])), places
