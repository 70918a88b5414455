"""Layouts: which sample goes into which pool, and where each pool is."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridpool.errors import require
from gridpool.files.export import unescape
from gridpool.files.tables import read_table
from gridpool.lab.plates import COLUMNS, plain_plate, plain_well, well_name
from gridpool.lab.samples import SAMPLE_HEADERS, identifier
from gridpool.model import Design, Grid

MAX_TRANSFERS = 300_000
MAX_SPLITS = 200

POOL_HEADERS = ("pool", "pool id", "pool name")
#: QuantStudio has both, and numbers its `Well`.
WELL_HEADERS = ("well position", "pos", "well", "position")
PLATE_HEADERS = ("plate", "plate id", "plate name")


def make_layout(
    grid: Grid, samples: Sequence[str] | None = None, plate_size: int = 96
) -> list[dict[str, Any]]:
    """One row a transfer. Samples fill each batch's grid row by row; empty pools are left out."""
    require(plate_size in COLUMNS, f"A plate has 96 or 384 wells, not {plate_size}.")
    count = grid.n_items if samples is None else len(samples)
    require(
        count * grid.L <= MAX_TRANSFERS and grid.L <= MAX_SPLITS,
        f"{count:,} samples in {grid.L} pools each is past the limit of {MAX_TRANSFERS:,} "
        f"transfers and {MAX_SPLITS} pools a sample. Lay out fewer samples at a time.",
    )
    if samples is None:
        samples = [f"S{number:0{len(str(count))}}" for number in range(1, count + 1)]
    batches = [samples[start : start + grid.n_items] for start in range(0, count, grid.n_items)]
    digits = len(str(len(batches) * grid.n_pools))
    rows, next_well = [], 0
    for batch, members in enumerate(batches):
        pools_of = grid.first_pools(len(members)).tolist()
        used = sorted({pool for pools in pools_of for pool in pools})
        # Ct values compare best within one run, so a batch spans as few plates as it can.
        if next_well % plate_size + len(used) > plate_size:
            next_well += -next_well % plate_size
        places = {pool: divmod(next_well + i, plate_size) for i, pool in enumerate(used)}
        next_well += len(used)
        rows += [
            {
                "sample": sample,
                "pool": f"P{batch * grid.n_pools + pool + 1:0{digits}}",
                "plate": places[pool][0] + 1,
                "well": well_name(places[pool][1], plate_size),
                "batch": batch + 1,
            }
            for sample, pools in zip(members, pools_of, strict=True)
            for pool in pools
        ]
    return rows


@dataclass(frozen=True)
class Layout:
    path: Path
    #: The design's items and pools, in its order.
    samples: list[str]
    pools: list[str]
    design: Design
    #: Each pool's (plate, well); empty if the layout does not say.
    places: list[tuple[str, str]]
    #: Why there are no places.
    unplaced: str
    #: The items of each batch. No pool spans two.
    batches: dict[str, list[int]]


def read_layout(path: Path, encoding: str | None = None) -> Layout:
    """Any table with a sample and a pool column."""
    columns = {
        "sample": SAMPLE_HEADERS,
        "pool": POOL_HEADERS,
        "plate": PLATE_HEADERS,
        "well": WELL_HEADERS,
        "batch": ("batch",),
    }
    table = read_table(path, columns, [{"sample"}, {"pool"}], encoding=encoding)
    require(table.rows, f"{path}: no rows below the header. List one transfer a row.")
    require(
        len(table.rows) <= MAX_TRANSFERS,
        f"{path}: more than the limit of {MAX_TRANSFERS:,} transfers. Decode one batch at a time.",
    )
    number_of: dict[str, int] = {}
    pools_of: dict[str, list[int]] = {}
    wells: dict[str, set[tuple[str, str]]] = {}
    batch_of: dict[str, str] = {}
    for row in table.rows:
        sample, pool = (identifier(table, row, column) for column in ("sample", "pool"))
        if not table.sheet:
            sample, pool = unescape(sample), unescape(pool)
        number, pools = number_of.setdefault(pool, len(number_of)), pools_of.setdefault(sample, [])
        if number in pools:
            raise table.error(row, f"sample '{sample}' is in pool '{pool}' twice. Remove one row.")
        if len(pools) == MAX_SPLITS:
            raise table.error(row, f"'{sample}' is in more than the limit of {MAX_SPLITS} pools.")
        pools.append(number)
        wells.setdefault(pool, set()).add((plain_plate(row["plate"]), plain_well(row["well"])))
        batch_of[sample] = row["batch"]

    batches: dict[str, list[int]] = {}
    for item, batch in enumerate(batch_of.values()):
        batches.setdefault(batch, []).append(item)
    if len({(batch_of[s], pool) for s, pools in pools_of.items() for pool in pools}) > len(wells):
        batches = {"": list(range(len(pools_of)))}
    unplaced = _why_unplaced(wells)
    places = [] if unplaced else [place for (place,) in wells.values()]
    design = Design(list(pools_of.values()))
    return Layout(path, list(pools_of), list(number_of), design, places, unplaced, batches)


def _why_unplaced(wells: dict[str, set[tuple[str, str]]]) -> str:
    """No fault as such: in another group's table the wells may be the samples' own."""
    owner: dict[tuple[str, str], str] = {}
    for pool, places in wells.items():
        place, *others = sorted(places)
        if others:
            return f"puts pool {pool} in more than one well ({place[1]}, {others[0][1]})"
        if not place[1]:
            return f"gives pool {pool} no well"
        if owner.setdefault(place, pool) != pool:
            return f"puts pools {owner[place]} and {pool} in the same well, {place[1]}"
    return ""
