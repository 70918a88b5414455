"""The reader of a run: one reading for each pool of a layout, and which are in doubt."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from string import ascii_uppercase

import numpy as np

from gridpool.errors import InputError, errors_in, listing, require
from gridpool.files.exports import Export, export_of, read_export
from gridpool.files.exports.cells import (
    IN_DOUBT,
    POSITIVE,
    BinaryResult,
    is_number,
    is_reading,
    outcome,
)
from gridpool.files.exports.scales import BinaryScale, LoadScale, Scale
from gridpool.files.exports.tables import InputTable, LooseLine, Wanted, wells_of
from gridpool.files.exports.targets import Targets, by_target
from gridpool.files.tables import Source, fold, natural_key, open_source, split_lines
from gridpool.files.workbooks import Line, fault_of
from gridpool.lab.decode.gathering import Gathering, Surroundings
from gridpool.lab.decode.matching import Matcher, PoolNames
from gridpool.lab.decode.run import ReadOptions, Run
from gridpool.lab.layout import Layout
from gridpool.model import Design

#: The rows and columns of the plates that are known without labels.
_SHAPES = ((8, 12), (16, 24))

#: Each file's export, and its rows by their target.
_Files = list[tuple[Export, Targets]]


class NoHeader(InputError):
    """The refusal of a file in which no readings of the wanted scale were found."""


def read_run(
    layout: Layout,
    paths: Sequence[Path],
    scale: Scale,
    options: ReadOptions,
    needed: Sequence[int] | None = None,
) -> Run:
    """The run in these files. Every pool must have a reading, unless only some are `needed`."""
    named = listing(map(str, paths))
    require(
        len({path.resolve() for path in paths}) == len(paths),
        f"{named}: a file is given twice. Give one for each plate.",
    )
    sources = [open_source(path, options.encoding, options.sheet) for path in paths]
    try:
        files = _matched(layout, sources, scale, options)
    except NoHeader:
        # Results that are given as Ct values or loads may be under a header such as Result.
        files = []
        if options.notices_binary:
            with suppress(InputError):
                files = _matched(layout, sources, BinaryScale(), options)
        if not _binary_results(files) - {IN_DOUBT}:
            raise
        scale = BinaryScale()
    if options.notices_binary and POSITIVE in _binary_results(files):
        scale = BinaryScale()
    if not options.accept_run:
        _check_for_copies([export for export, _ in files], scale)

    gathering = Gathering(layout, scale, options)
    for export, targets in files:
        with errors_in(str(export.path)):
            for header in {row.header or row.table.title for row in targets.rows}:
                scale.check_header(header, options.is_scale_given)
        Surroundings(export, targets, gathering, gathering.add(export, targets)).add()
    gathering.require(range(len(layout.pools)) if needed is None else needed, named)
    return gathering.finished()


def read_retests(
    paths: Sequence[Path],
    samples: list[str],
    scales: Sequence[Scale],
    options: ReadOptions,
    needed: Sequence[int],
) -> Run:
    """The single tests in these files, as a run in which each sample is a pool of its own.

    They are often exported otherwise than the pools were, so each of the scales is tried.
    """
    singly = Design(np.arange(len(samples))[:, None])
    listed = Layout(Path("the retest list"), [], samples, singly, [], "gives no wells", {})
    options = replace(options, key_column=None, noun="sample", notices_binary=True)
    try:
        return read_run(listed, paths, scales[0], options, needed)
    except NoHeader:
        for scale in scales:
            with suppress(NoHeader):
                return read_run(listed, paths, scale, replace(options, column=None), needed)
        raise


def _matched(layout: Layout, sources: list[Source], scale: Scale, options: ReadOptions) -> _Files:
    exports = [_read(layout, source, scale, options, len(sources) == 1) for source in sources]
    matcher = Matcher(layout, exports)
    for export in exports:
        matcher.match(export)
    return [(one, by_target(one, options.target, options.control, "--target")) for one in exports]


def _read(
    layout: Layout, source: Source, scale: Scale, options: ReadOptions, alone: bool
) -> Export:
    wanted = Wanted((options.column,) if options.column else scale.headers, options.key_column)
    needs = (
        f"It needs a column headed {options.key_column or 'pool or well or sample'}, "
        f"and a column headed {' or '.join(wanted.values[:3])}"
    )
    require(any(source.readings.values()), f"{source.path}: the file is empty. {needs}.")
    export = read_export(source, wanted, options.control)
    if not export and not options.key_column:
        export = _headerless(layout, source, wanted, scale, alone)
    if export:
        return export
    raise NoHeader(
        f"{source.path}: no header row found. {needs}, or one reading a line and nothing else. "
        "Name other headers with --key-column and --column. A grid needs its columns numbered "
        "from 1 and its rows lettered from A."
        + (" For positive and negative results, give --scale binary." if scale.is_measured else "")
    )


def _binary_results(files: _Files) -> set[BinaryResult]:
    """The results that the pools have. Empty if any has a number other than 0 and 1."""
    rows = (row for _, targets in files for row in targets.rows)
    texts = {row.value for row in rows if row.pool is not None and not row.is_omitted}
    is_measured = any(is_number(text) and outcome(text) is None for text in texts)
    return set() if is_measured else set(filter(None, map(outcome, texts)))


def _check_for_copies(exports: list[Export], scale: Scale) -> None:
    """Two plates do not give the same positive readings in the same wells."""
    first_with: dict[frozenset[tuple[str, float]], Path] = {}
    for export in exports:
        readings = [(row.well or row.name, scale.value(row.value)) for row in export.rows]
        if any(scale.is_positive(value) for _, value in readings):
            earlier = first_with.setdefault(frozenset(readings), export.path)
            require(
                earlier == export.path,
                f"{export.path} has the same readings as {earlier}, and may be a copy of it. "
                "Export each plate's own readings. If they are right, add --accept-run.",
            )


def _headerless(
    layout: Layout, source: Source, wanted: Wanted, scale: Scale, alone: bool
) -> Export | None:
    """The export of a bare list, pairs or plate. It is `alone` if the run has no other file."""
    path, splits = source.path, dict(source.readings)
    require(
        len(source.sheets) <= 1,
        f"{path}: no header row found, and the sheets {', '.join(source.sheets)} could each be "
        "meant. Choose one with --sheet.",
    )
    table = _listed(layout, source, wanted.values, alone)
    if source.text is not None:
        splits[" "] = split_lines(source.text, " ", path)
    lines = next(iter(splits.values()))
    for separator, split in splits.items():
        if table or len(wanted.values) == 1:
            break
        table, lines = _bare_grid(split) or _pairs(layout, split, scale, separator), split
    if table is None:
        return None
    table.values, table.number = [1], table.body[0][0]
    export, read = export_of(source, [table], wanted), {number for number, _ in table.body}
    export.loose = [LooseLine("", *line) for line in lines if line[0] not in read]
    return export


def _bare_grid(lines: list[Line]) -> InputTable | None:
    """The table of a whole plate's readings, with A1 at the top left."""
    body = [line for line in lines if all(map(is_reading, line[1]))]
    for height, width in _SHAPES:
        is_whole = len(body) == height and body[-1][0] - body[0][0] == height - 1
        if is_whole and all(len(cells) >= width and not any(cells[width:]) for _, cells in body):
            rows = zip(ascii_uppercase, body, strict=False)
            wells = [wells_of(letter, number, cells[:width]) for letter, (number, cells) in rows]
            return InputTable(["well", ""], [well for row in wells for well in row], is_grid=True)
    return None


def _pairs(layout: Layout, lines: list[Line], scale: Scale, separator: str) -> InputTable | None:
    """The table of two columns, the first of which names the layout's pools."""
    names = PoolNames(layout)
    filled = [(number, list(filter(None, cells))) for number, cells in lines]
    # A title has one cell. Two may be a header, which says something that is not understood.
    is_title = [len(cells) == 1 and names.named(cells[0]) is None for _, cells in filled]
    body = filled[[*is_title, False].index(False) :]
    if not body or names.in_any_spelling(body[0][1][0]) is None:
        return None
    widths = {len(cells) for _, cells in body}
    # As loads, 1,25 and 2,5 may be decimals.
    are_whole = all(cell.isdigit() for _, cells in body for cell in cells)
    if max(widths) != 2 or (are_whole and separator == "," and isinstance(scale, LoadScale)):
        return None
    return InputTable(["pool", ""], body)


def _listed(
    layout: Layout, source: Source, headers: Sequence[str], alone: bool
) -> InputTable | None:
    """The table of a file with one reading a line, given the column of pools that it lacks."""
    path, lines = source.path, next(iter(source.readings.values()))
    texts = {number: _only_cell(cells) for number, cells in lines}
    names = {fold(header) for header in headers if not is_reading(header)}
    header_row = next((number for number, text in texts.items() if fold(text) in names), 0)
    listed = {number: text for number, text in texts.items() if number > header_row and text}
    if not _are_readings(list(listed.values())):
        return None
    remedy = f"Head the readings {headers[0]}, and add a column headed pool."
    require(alone, f"{path} names no pools, and is one of several files. {remedy}")
    require(
        layout.pool_order,
        f"{path} names no pools, and the order of those in {layout.path} is in doubt. {remedy}",
    )
    for expected, number in enumerate(listed, start=min(listed)):
        require(
            number == expected,
            f"{path}, row {expected}: an empty row leaves in doubt which pools the readings "
            "below belong to. Remove it, or write 0 for a negative.",
        )
    pools = [layout.pools[pool] for pool in layout.pool_order]
    if len(listed) == len(pools) + len(layout.empty_pools) > len(pools):
        pools = sorted([*pools, *layout.empty_pools], key=natural_key)
    require(
        len(listed) == len(pools),
        f"{path} lists {len(listed):,} readings, but {layout.path} has {len(layout.pools):,} "
        f"pools. Give one for each. Or: {remedy}",
    )
    body = [(number, [pool, listed[number]]) for pool, number in zip(pools, listed, strict=True)]
    return InputTable(["pool", texts.get(header_row, "")], body)


def _only_cell(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell]
    # A workbook's cell is kept as it is, since it knows more than its text.
    return filled[0] if len(filled) == 1 and fault_of(filled[0]) else "\t".join(filled).strip(",;")


def _are_readings(texts: list[str]) -> bool:
    """Whether these lines are a reading each. A few that are not get a message with their row."""
    unknown = [text for text in texts if not is_reading(text)]
    if len(unknown) >= len(texts) / 2 or any(re.search("[\t,;|]", text) for text in unknown):
        return False
    # 1,27 and 2,0 may be pools' numbers with their readings, and not decimals.
    starts = [text.partition(",")[0] for text in texts]
    if all("," in text for text in texts) and len(set(starts)) == len(texts):
        return False
    # 1, 2, 3 and so on are pools' numbers, whose readings are empty.
    return len(starts) <= 2 or starts != [str(number + 1) for number in range(len(starts))]
