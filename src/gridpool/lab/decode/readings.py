"""The reader of a run: one reading for each pool of a layout, and which are in doubt."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.flags import is_omitted, name_of
from gridpool.files.instruments import COLUMNS, find_results
from gridpool.files.source import Source, open_source
from gridpool.files.spellings import CT_HEADERS
from gridpool.files.tables import InputRow, InputTable, wanted_headers
from gridpool.files.targets import TargetRows, of_target
from gridpool.files.values import BinaryResult, is_number, outcome, to_number
from gridpool.lab.decode.gathering import Gathering
from gridpool.lab.decode.headerless import listed_table, paired_table, plate_table
from gridpool.lab.decode.matching import OTHER_KEYS, Key, Matcher, PoolNames, pools_by_well
from gridpool.lab.decode.run import READING_HEADERS, ReadOptions, Run
from gridpool.lab.layout import Layout
from gridpool.model import Design
from gridpool.model.arrays import Array


class NoHeader(InputError):
    """The refusal of a file in which no readings of the wanted scale were found."""


#: Each file's rows, and the rule that gives them their pools.
_Matched = list[tuple[TargetRows, Key]]


def read_run(
    layout: Layout,
    paths: Sequence[Path],
    scale: str,
    options: ReadOptions,
    needed: Sequence[int] | None = None,
) -> Run:
    """The run in these files. Every pool must have a reading, unless only some are `needed`.

    Files keyed by well with no plate column are the layout's plates, in order.
    """
    files = listing(map(str, paths))
    require(
        len({path.resolve() for path in paths}) == len(paths),
        f"{files}: a file is given twice. Give one for each plate.",
    )
    sources = [open_source(path, options.encoding, options.sheet) for path in paths]
    try:
        matched = _matched(layout, sources, scale, options)
    except NoHeader:
        # Results that are given as Ct values or loads may be under a header such as Result.
        matched = []
        if options.notices_binary:
            with suppress(InputError):
                matched = _matched(layout, sources, "binary", options)
        if not _binary_results(matched) - {BinaryResult.IN_DOUBT}:
            raise
        scale = "binary"
    if options.notices_binary and BinaryResult.POSITIVE in _binary_results(matched):
        scale = "binary"
    _check_for_copies([by_target.table for by_target, _ in matched], options)

    if scale == "binary":
        options = replace(options, background=0.0)
    run = Gathering(layout, scale, options)
    for by_target, key in matched:
        run.add(by_target, key)
    run.require(range(len(layout.pools)) if needed is None else needed, files)
    return run.finished(files)


def read_retests(
    paths: Sequence[Path],
    samples: list[str],
    scale: str,
    options: ReadOptions,
    needed: Sequence[int],
) -> Run:
    """The single tests in these files, as a run in which each sample is a pool of its own."""
    singly = Design(np.arange(len(samples))[:, None])
    listed = Layout(Path("the retest list"), [], samples, singly, [], "gives no wells", {})
    options = replace(options, key_column=None, noun="sample", notices_binary=True)
    try:
        return read_run(listed, paths, scale, options, needed)
    except NoHeader:
        # Single tests are often exported otherwise than the pools were.
        for other in (scale, "ct") if scale == "binary" else (scale,):
            with suppress(NoHeader):
                return read_run(listed, paths, other, replace(options, column=None), needed)
        raise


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


def _matched(layout: Layout, sources: list[Source], scale: str, options: ReadOptions) -> _Matched:
    tables = [_read(layout, source, scale, options, len(sources) == 1) for source in sources]
    matcher = Matcher(layout, PoolNames(layout, tables), pools_by_well(layout), len(sources))
    keys = [matcher.key(table, position) for position, table in enumerate(tables)]
    by_target = [of_target(table, options.target, options.control, "--target") for table in tables]
    return list(zip(by_target, keys, strict=True))


def _binary_results(matched: _Matched) -> set[BinaryResult]:
    """The results that the pools have. Empty if any has a number other than 0 and 1."""
    texts = {
        row["value"]
        for by_target, key in matched
        for row in by_target.rows
        if not is_omitted(row) and key.pool(row) is not None
    }
    is_measured = any(is_number(text) and outcome(text) is None for text in texts)
    return set() if is_measured else set(filter(None, map(outcome, texts)))


def _read(
    layout: Layout, source: Source, scale: str, options: ReadOptions, alone: bool
) -> InputTable:
    path, usual = source.path, READING_HEADERS[scale]
    headers = (options.column,) if options.column else usual
    columns = {**COLUMNS, "value": headers}
    if scale == "load":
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
    raise NoHeader(
        f"{path}: no header row found. It needs {wanted}, or one reading a line and nothing else. "
        "Name other headers with --key-column and --column. A grid needs its columns numbered "
        "from 1 and its rows lettered from A."
        + ("" if scale == "binary" else " For positive and negative results, give --scale binary.")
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
    """The parts of a row that are compared to find out whether two files are the same export."""

    plate: str
    well_or_name: str
    #: 1 for a positive result, and 0 for anything else but a number above 0.
    number: float


def _reading(row: InputRow) -> _Reading:
    number = 1 if outcome(row["value"]) is BinaryResult.POSITIVE else to_number(row["value"])
    return _Reading(row["plate"], row["well"] or name_of(row), number if number > 0 else 0)
