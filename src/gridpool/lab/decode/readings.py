"""The reader of a run: one reading for each pool of a layout, and which are in doubt."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridpool.errors import InputError, listing, require
from gridpool.files.exports.names import Column, column_under, has_word
from gridpool.files.exports.rows import Export, read_export
from gridpool.files.exports.tables import Wanted
from gridpool.files.exports.targets import Targets, by_target
from gridpool.files.exports.values import BinaryResult, Scale, is_number, outcome
from gridpool.files.source import Source, open_source
from gridpool.files.spellings import CT_HEADERS, LOAD_HEADERS, RESULT_HEADERS
from gridpool.lab.decode.gathering import Gathering
from gridpool.lab.decode.headerless import read_headerless
from gridpool.lab.decode.matching import Matcher
from gridpool.lab.decode.run import ReadOptions, Run
from gridpool.lab.decode.surroundings import Surroundings
from gridpool.lab.layout import Layout
from gridpool.model import Design

_HEADERS = {"ct": CT_HEADERS, "load": LOAD_HEADERS, "binary": (*RESULT_HEADERS, "load")}

#: Each file's export, and its rows by their target.
_Files = list[tuple[Export, Targets]]


class NoHeader(InputError):
    """The refusal of a file in which no readings of the wanted scale were found."""


def read_run(
    layout: Layout,
    paths: Sequence[Path],
    scale: str,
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
                files = _matched(layout, sources, "binary", options)
        if not _binary_results(files) - {BinaryResult.IN_DOUBT}:
            raise
        scale = "binary"
    if options.notices_binary and BinaryResult.POSITIVE in _binary_results(files):
        scale = "binary"
    on_scale = Scale(scale, options.cutoff, options.background if scale == "load" else 0.0)
    if not options.accept_run:
        _check_for_copies([export for export, _ in files], on_scale)

    gathering = Gathering(layout, on_scale, options)
    for export, targets in files:
        if scale == "load":
            _check_for_loads(export.path, targets, options.is_scale_given)
        Surroundings(export, targets, gathering, gathering.add(export, targets)).add()
    gathering.require(range(len(layout.pools)) if needed is None else needed, named)
    return gathering.finished()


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


def _matched(layout: Layout, sources: list[Source], scale: str, options: ReadOptions) -> _Files:
    exports = [_read(layout, source, scale, options, len(sources) == 1) for source in sources]
    matcher = Matcher(layout, exports)
    for export in exports:
        matcher.match(export)
    return [(one, by_target(one, options.target, options.control, "--target")) for one in exports]


def _read(layout: Layout, source: Source, scale: str, options: ReadOptions, alone: bool) -> Export:
    wanted = Wanted((options.column,) if options.column else _HEADERS[scale], options.key_column)
    needs = (
        f"It needs a column headed {options.key_column or 'pool or well or sample'}, "
        f"and a column headed {' or '.join(wanted.values[:3])}"
    )
    require(any(source.readings.values()), f"{source.path}: the file is empty. {needs}.")
    export = read_export(source, wanted, options.control)
    if not export and not options.key_column:
        export = read_headerless(layout, source, wanted, scale, alone)
    if export:
        return export
    raise NoHeader(
        f"{source.path}: no header row found. {needs}, or one reading a line and nothing else. "
        "Name other headers with --key-column and --column. A grid needs its columns numbered "
        "from 1 and its rows lettered from A."
        + ("" if scale == "binary" else " For positive and negative results, give --scale binary.")
    )


def _binary_results(files: _Files) -> set[BinaryResult]:
    """The results that the pools have. Empty if any has a number other than 0 and 1."""
    rows = (row for _, targets in files for row in targets.rows)
    texts = {row.value for row in rows if row.pool is not None and not row.is_omitted}
    is_measured = any(is_number(text) and outcome(text) is None for text in texts)
    return set() if is_measured else set(filter(None, map(outcome, texts)))


def _check_for_loads(path: Path, targets: Targets, is_scale_given: bool) -> None:
    """Ct values that are read as loads make the strongest sample the weakest."""
    for header in {row.header or row.table.title for row in targets.rows}:
        require(
            column_under(header) is not Column.CT,
            f"{path}: the readings under '{header}' would be read as loads. Give --scale ct.",
        )
        require(
            is_scale_given or has_word("loads?|quantity|copies|readings?|values?", header),
            f"{path} does not say what its readings are. Give --scale ct or --scale load.",
        )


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
