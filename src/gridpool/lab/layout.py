"""Layouts: the list of samples, which sample goes into which pool, and where each pool is."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import InputError, listing, require
from gridpool.files import tables
from gridpool.files.designs import read_design
from gridpool.files.designs.forms import MAX_SPLITS, DesignFile, Transfer
from gridpool.files.exports.cells import control_named
from gridpool.files.spellings import RARER_SAMPLE_HEADERS, SAMPLE_HEADERS, TUBE_HEADERS
from gridpool.files.tables import Source, checked_name, fold, folded, natural_key, row_error, series
from gridpool.files.workbooks import Line, fault_of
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
        pools_of = [row[row >= 0].tolist() for row in grid.slots_of(np.arange(len(members))).T]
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
    return tables.plain_plate(row.plate), tables.plain_well(row.well)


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


_USUAL_HEADERS, _RARER_HEADERS = folded(SAMPLE_HEADERS), folded(RARER_SAMPLE_HEADERS + TUBE_HEADERS)
#: What scanners and programs write where there is no id, as `fold` leaves it.
_PLACEHOLDER = re.compile(
    "(not?|bad)(read|tube|code|barcode|sample|scan|scanned|decode|decoded|data|id|found)[0-9]*"
    "|(empty|unread|unreadable|error|readerror|missing|unused|control|ctrl)(well|tube)?[0-9]*"
    "|none|null|nan|"
)
#: So many ids of one kind make a line of another kind look like a header or a note.
_FEWEST_ALIKE = 3


def read_samples(
    path: Path, column: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """The ids in a table's sample column, or in a plain list with one a line.

    `column` is the header of the ids, or their column's number from 1.
    """
    source = tables.open_source(path, encoding, sheet)
    require(any(source.readings.values()), f"{path}: the file is empty. List one id a line.")
    number = int(column) if column and re.fullmatch("[1-9][0-9]?", column) else None
    found = None if number else _under_header(source, column)
    lines, place = found or _by_place(source, number)
    # A line such as ----- is no id, and nor is a closing Total.
    lines = [line for line in lines if any(fold(cell) or fault_of(cell) for cell in line[1])]
    lines = lines[:-1] if lines and tables.is_total(lines[-1]) else lines
    require(lines, f"{path}: no samples below the header. List one a row.")
    ids = {row: checked_name(path, row, cells[place], "sample") for row, cells in lines}
    _check_all_are_samples(path, ids)

    first_row: dict[str, int] = {}
    for row, sample in ids.items():
        if first_row.setdefault(sample, row) != row:
            message = f"sample '{sample}' is also on row {first_row[sample]}. Give each its own id."
            raise row_error(path, row, message)
    return list(first_row)


def _under_header(source: Source, column: str | None) -> tuple[list[Line], int] | None:
    """The lines below the header of the ids, and the ids' place in them. None if there is none."""
    for headers in [folded([column])] if column else [_USUAL_HEADERS, _RARER_HEADERS]:
        if page := tables.find_page(source, partial(_has_any, headers)):
            break
    else:
        require(not column, f"{source.path}: no column is headed '{column}'. Check --column.")
        return None
    places = [at for at, cell in enumerate(page.header) if fold(cell) in headers]
    body, names = page.body(), {fold(page.header[at]): page.header[at] for at in places}
    # A title such as "Sample, run 12" would pass for the header, and the header for an id.
    known = headers if column else _USUAL_HEADERS | _RARER_HEADERS
    ids = (cells[places[0]] for _, cells in body[:1])
    choices = sorted({*names.values(), *(cell for cell in ids if fold(cell) in known)})
    message = f"{source.path}: the ids may be under {' or '.join(choices)}. Choose with --column."
    require(len(choices) == 1, message)
    tables.check_columns(page, body, places[:1])
    return body, places[0]


def _by_place(source: Source, number: int | None) -> tuple[list[Line], int]:
    """The lines of a list with no header, or of a table whose column is chosen by its number."""
    splits = [tables.only_sheet(source)] if source.text is None else source.readings.values()
    lines = max(splits, key=lambda lines: tables.fit(lines[len(lines) // 2 :]))
    filled = {at: cell for _, cells in reversed(lines) for at, cell in enumerate(cells) if cell}
    choices = listing(f"{at + 1} ('{filled[at][:20]}')" for at in sorted(filled))
    place = number - 1 if number else min(filled)
    require(
        place in filled and (number or len(filled) == 1),
        f"{source.path}: no column is headed sample, id or barcode. "
        f"Give the ids' header with --column, or their column's number: {choices}.",
    )
    lines = [(row, cells + [""] * (place + 1 - len(cells))) for row, cells in lines]
    for at, (_, cells) in enumerate(lines):
        if fold(cells[place]) in _USUAL_HEADERS | _RARER_HEADERS:
            return lines[at + 1 :], place
    first, *others = (cells[place] for _, cells in lines)
    if _is_unlike(first, others[len(others) // 4 :], at_top=True):
        raise row_error(
            source.path,
            lines[0][0],
            f"'{first}' is unlike the ids below it. If it is their header, add --column "
            f"'{first}'. If it is a sample or a title, put the header sample above the first id.",
        )
    return lines, place


def _has_any(headers: frozenset[str], cells: list[str]) -> bool:
    return not headers.isdisjoint(map(fold, cells))


def _is_unlike(name: str, others: list[str], at_top: bool = False) -> bool:
    """Whether it has words where they are codes. At the top, it must also be of their series."""
    ids = [other for other in others[-200:] if not _is_no_sample(other)]
    if len(ids) < _FEWEST_ALIKE or _is_no_sample(name):
        return False
    kinds = set(map(series, ids))
    is_word = "#" not in series(name) and all("#" in kind for kind in kinds)
    is_other_series = len(kinds) == 1 and series(name) not in kinds
    is_phrase = " " in name and not any(" " in kind for kind in kinds)
    return is_phrase or (at_top and (is_word or is_other_series))


def _is_no_sample(name: str) -> bool:
    """Whether it is a placeholder, a control, or the title of a [section]."""
    is_other = re.fullmatch(r"N/A|n/a|\[.*\]", name)
    return bool(_PLACEHOLDER.fullmatch(fold(name)) or control_named(name) or is_other)


def _check_all_are_samples(path: Path, ids: dict[int, str]) -> None:
    """Refuse what would take a sample's place in the pools, and be called positive or negative."""
    strays = {row: name for row, name in ids.items() if _is_no_sample(name)}
    # Ids such as NC0001 and NC0002 are no controls if most are of their series.
    kinds = Counter(series(name) for name in set(ids.values()))
    usual = {kind for kind, count in kinds.items() if count > max(_FEWEST_ALIKE, len(ids) / 4)}
    strays = {row: name for row, name in strays.items() if series(name) not in usual}
    *others, last = ids.values()
    if _is_unlike(last, others):
        strays[max(ids)] = last
    if strays:
        rows = listing((f"row {row} ('{name[:30]}')" for row, name in strays.items()), most=24)
        raise InputError(
            f"{path}: a placeholder, a control or a note is in the place of an id in {rows}. "
            "Give each tube its id, and remove the other rows. Controls need wells of their own."
        )
