"""One reading for each pool of a layout, and which of them cannot be trusted."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.flags import name_of
from gridpool.files.instruments import COLUMNS, find_results
from gridpool.files.source import open_source
from gridpool.files.spellings import CT_HEADERS, LOAD_HEADERS
from gridpool.files.tables import InputRow, InputTable, wanted_headers
from gridpool.files.targets import of_target
from gridpool.files.values import to_number
from gridpool.lab.decode.gathering import Gathering
from gridpool.lab.decode.headerless import listed_table, paired_table, plate_table
from gridpool.lab.decode.matching import OTHER_KEYS, Matcher, PoolNames, pools_by_well
from gridpool.lab.decode.run import ReadOptions, Run
from gridpool.lab.layout import Layout
from gridpool.model.arrays import Array


def read_run(
    layout: Layout,
    paths: Sequence[Path],
    scale: str,
    options: ReadOptions,
    needed: Sequence[int] | None = None,
) -> Run:
    """Every pool must have a reading, unless only some are `needed`.

    Files keyed by well with no plate column are the layout's plates, in order.
    """
    files = listing(map(str, paths))
    require(
        len({path.resolve() for path in paths}) == len(paths),
        f"{files}: a file is given twice. Give one for each plate.",
    )
    tables = [_read(layout, path, scale, options, alone=len(paths) == 1) for path in paths]
    matcher = Matcher(layout, PoolNames(layout, tables), pools_by_well(layout), len(paths))
    keys = [matcher.key(table, position) for position, table in enumerate(tables)]
    _check_for_copies(tables, options)

    run = Gathering(layout, scale, options)
    for table, key in zip(tables, keys, strict=True):
        run.add(of_target(table, options.target, options.control, "--target"), key)
    run.require(range(len(layout.pools)) if needed is None else needed, files)
    return run.finished(files)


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
    """The values of `read_run`."""
    options = ReadOptions(target, column, blank_is_negative=blank_is_negative, encoding=encoding)
    return read_run(layout, paths, scale, options).values


def _read(layout: Layout, path: Path, scale: str, options: ReadOptions, alone: bool) -> InputTable:
    source = open_source(path, options.encoding, options.sheet)
    usual = CT_HEADERS if scale == "ct" else LOAD_HEADERS
    headers = (options.column,) if options.column else usual
    columns = {**COLUMNS, "value": headers}
    if scale != "ct":
        columns["ct"] = CT_HEADERS
    keys: list[Sequence[str]] = [("pool", "well", "name"), OTHER_KEYS]
    if options.key_column:
        columns["key"], keys = (options.key_column,), [("key",)]
    for key in keys:
        if table := find_results(source, columns, [key, ("value",)], options.control):
            return table

    wanted = wanted_headers(columns, [keys[0], ("value",)])
    require(any(source.readings.values()), f"{path}: the file is empty. It needs {wanted}.")
    if not options.key_column:
        if table := listed_table(layout, source, headers, alone):
            return table
        if not options.column and (table := plate_table(source, scale)):
            return table
        if not options.column and (table := paired_table(layout, source, scale)):
            return table
    raise InputError(
        f"{path}: no header row found. It needs {wanted}, or one reading a line and nothing else. "
        "Name other headers with --key-column and --column. A grid needs its columns numbered "
        "from 1 and its rows lettered from A."
    )


def _check_for_copies(tables: list[InputTable], options: ReadOptions) -> None:
    """Two plates do not give the same numbers in the same wells."""
    first_with: dict[frozenset[_Reading], Path] = {}
    for table in tables:
        readings = frozenset(map(_reading, table.rows))
        earlier = first_with.setdefault(readings, table.path)
        if earlier == table.path:
            continue
        same = f"{table.path} has the same readings as {earlier}, and may be a copy of it"
        has_numbers = any(reading.number for reading in readings)
        require(
            options.accept_run or not has_numbers,
            f"{same}. Export each plate's own readings. If they are right, add --accept-run.",
        )
        warn(f"{same}. Check that each plate has its own export.")


class _Reading(NamedTuple):
    plate: str
    well_or_name: str
    #: 0 for anything but a number above 0.
    number: float


def _reading(row: InputRow) -> _Reading:
    number = to_number(row["value"])
    return _Reading(row["plate"], row["well"] or name_of(row), number if number > 0 else 0)
