"""Layouts: which sample goes into which pool, and where each pool is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridpool.errors import require
from gridpool.files.designs import MAX_SPLITS, DesignFile, Transfer, read_design
from gridpool.files.source import natural_key
from gridpool.files.tables import plain_plate, plain_well, series
from gridpool.lab.plates import COLUMNS, well_name
from gridpool.model import Design

MAX_TRANSFERS = 300_000

#: A plate and a well.
Place = tuple[str, str]


def make_layout(
    grid: Design, samples: Sequence[str] | None = None, plate_size: int = 96
) -> list[dict[str, Any]]:
    """One row a transfer. Samples fill each batch's design in order; empty pools are left out."""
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
        pools_of = [row[row >= 0].tolist() for row in grid.first_pools(len(members))]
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
    """A design with the names of its samples and pools, and the pools' wells and batches."""

    path: Path
    #: The design's items and pools, in its order.
    samples: list[str]
    pools: list[str]
    design: Design
    #: Each pool's (plate, well); empty if the layout does not say.
    places: list[Place]
    #: Why there are no places.
    unplaced: str
    #: The items of each batch. No pool spans two.
    batches: dict[str, list[int]]
    #: How the file was read; empty for a table with a sample and a pool column.
    how: str = ""
    #: The pools in the order that a bare list of readings follows; empty if that is in doubt.
    pool_order: Sequence[int] = ()
    #: The pool in each well, where pools have several wells and so no one place.
    replicates: dict[Place, int] = field(default_factory=dict)
    #: The pools that the file lists with no sample. They are not among `pools`.
    empty_pools: Sequence[str] = ()


def read_layout(
    path: Path, encoding: str | None = None, form: str | None = None, sheet: str | None = None
) -> Layout:
    """Any design file, with the wells and batches that a table gives."""
    found = read_design(path, form, encoding, max_transfers=MAX_TRANSFERS, sheet=sheet)
    wells: dict[str, set[Place]] = {pool: set() for pool in found.pools}
    batch_of = dict.fromkeys(found.samples, "")
    for row in found.table_rows:
        wells[row.pool].add(_place_of(row))
        batch_of[row.sample] = row.batch

    unplaced = _why_unplaced(wells) if found.table_rows else "gives no wells"
    places = [] if unplaced else [place for (place,) in wells.values()]
    return Layout(
        path,
        found.samples,
        found.pools,
        Design(found.pools_by_sample),
        places,
        unplaced,
        _batches(found, list(batch_of.values())),
        how="" if found.table_rows else found.how,
        pool_order=_pool_order(found, places),
        replicates=_replicates(found) if any(len(own) > 1 for own in wells.values()) else {},
        empty_pools=found.empty_pools,
    )


def _replicates(found: DesignFile) -> dict[Place, int]:
    """Wells are replicates, and not the samples' own, if each holds all of one pool."""
    numbers = {name: number for number, name in enumerate(found.pools)}
    sizes = Counter(pool for pools in found.pools_by_sample for pool in pools)
    rows = Counter((_place_of(row), numbers[row.pool]) for row in found.table_rows)
    pools = dict(rows.keys())
    are_whole = all(well and count == sizes[pool] for ((_, well), pool), count in rows.items())
    return pools if are_whole and len(pools) == len(rows) else {}


def _place_of(row: Transfer) -> Place:
    return plain_plate(row.plate), plain_well(row.well)


def _batches(found: DesignFile, batch_by_sample: list[str]) -> dict[str, list[int]]:
    """The items of each batch, or one batch of all if a pool spans two."""
    batches: dict[str, list[int]] = {}
    batch_of_pool: dict[int, str] = {}
    for item, batch in enumerate(batch_by_sample):
        batches.setdefault(batch, []).append(item)
        for pool in found.pools_by_sample[item]:
            if batch_of_pool.setdefault(pool, batch) != batch:
                return {"": list(range(len(found.samples)))}
    return batches


def _pool_order(found: DesignFile, places: list[Place]) -> list[int]:
    """The order of the pools' names, unless the file or the wells suggest another."""
    in_file = list(range(len(found.pools)))
    by_name = sorted(in_file, key=lambda pool: natural_key(found.pools[pool]))
    if places:
        by_well = sorted(in_file, key=lambda pool: [natural_key(part) for part in places[pool]])
        if by_well != by_name:
            return []
    if found.pools_in_turn:
        return by_name if by_name == in_file else []
    kind, *other_kinds = {"#" if len(pool) == 1 else series(pool) for pool in found.pools}
    are_distinct = len({tuple(natural_key(pool)) for pool in found.pools}) == len(found.pools)
    return by_name if kind.count("#") == 1 and are_distinct and not other_kinds else []


def _why_unplaced(wells: dict[str, set[Place]]) -> str:
    """No fault as such: in another group's table the wells may be the samples' own."""
    owner: dict[Place, str] = {}
    for pool, places in wells.items():
        place, *others = sorted(places)
        plate, well = place
        if others:
            other_plate, other_well = others[0]
            if other_well == well:
                return f"puts pool {pool} on more than one plate ({plate!r}, {other_plate!r})"
            return f"puts pool {pool} in more than one well ({well}, {other_well})"
        if not well:
            return f"gives pool {pool} no well"
        if owner.setdefault(place, pool) != pool:
            return f"puts pools {owner[place]} and {pool} in the same well, {well}"
    return ""
