"""One reading for each pool of a layout, from tables keyed by pool or by well."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridpool.errors import listing, require, warn
from gridpool.files.export import unescape
from gridpool.files.measures import CT_HEADERS, LOAD_HEADERS, ct_value, load_values
from gridpool.files.tables import Row, Table, read_table
from gridpool.lab.layout import PLATE_HEADERS, POOL_HEADERS, WELL_HEADERS, Layout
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
    names = spelt, named = _pool_names(layout)
    values = np.full(len(layout.pools), np.nan)
    origin: dict[int, str] = {}
    for position, path in enumerate(paths):
        needed = [("pool", "well", "name"), ("value",)]
        table = read_table(path, _COLUMNS | {"value": headers}, needed, encoding=encoding)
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
