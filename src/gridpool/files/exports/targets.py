"""The targets (genes or dyes) in an export, and the Ct values of one target's positive specimens.

Readings of different targets are never taken for replicates. Whatever tells them apart, be it a
known column, any other column of words, or a table each, the user is asked which is meant.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import InputError, errors_in, listing, require, warn
from gridpool.files.exports import Export, InputRow, read_export
from gridpool.files.exports.cells import (
    NEGATIVE,
    Column,
    column_under,
    is_caption,
    is_ct_header,
    is_internal_control,
    is_unsure,
)
from gridpool.files.exports.marks import Judge, drop_well_wide_flags, is_label
from gridpool.files.exports.scales import CtScale
from gridpool.files.exports.tables import Wanted, cell_at
from gridpool.files.spellings import CT_HEADERS
from gridpool.files.tables import open_source


class Targets(NamedTuple):
    """The rows of an export, sorted by the part that their target plays."""

    #: The rows of each target that was chosen. The name is empty if there was no choice.
    chosen: dict[str, list[InputRow]]
    #: The rows of the internal control, and all that remain.
    control: list[InputRow]
    others: list[InputRow]

    @property
    def rows(self) -> list[InputRow]:
        return [row for rows in self.chosen.values() for row in rows]


def by_target(export: Export, target: str | None, control: str | None, option: str) -> Targets:
    """The export's rows by their target.

    `target` may list several, with commas. `option` is how the user names it, for messages.
    """
    path, rows = export.path, [row for row in export.rows if not row.is_beside]
    drop_well_wide_flags(export.rows)
    if len(_names(rows)) < 2:
        _name_the_targets(rows)
    present = f"It has {listing(_names(export.rows))}." if _names(export.rows) else "It names none."

    chosen = {"": rows}
    if target is not None:
        names = [target] if _named(rows, target) else [name.strip() for name in target.split(",")]
        chosen = {name: _named(rows, name) for name in names}
    for name, own in chosen.items():
        require(own or not rows, f"{path}: no target '{name}'. {present} Correct {option}.")
        require(
            len(_names(own)) <= 1,
            f"{path}: several targets ({listing(_names(own))}). Choose one with {option}, "
            "or list those that count with commas between.",
        )
        require(
            target or not any(map(is_internal_control, _names(own))),
            f"{path}: its only target, {listing(_names(own))}, is usually an internal control. "
            f"Export the other targets too, or choose this one with {option}.",
        )

    taken = {row for own in chosen.values() for row in own}
    rest = [row for row in export.rows if row not in taken]
    controls = [row for row in rest if any(map(is_internal_control, (row.target, *row.aliases)))]
    if control is not None:
        controls = _named(rest, control)
        require(controls, f"{path}: no control '{control}' beside the target. {present}")
    taken.update(controls)
    return Targets(chosen, controls, [row for row in rest if row not in taken])


def _plain(name: str) -> str:
    """One spelling for a target. Signs such as + and - may tell targets apart, so they stay."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _names(rows: list[InputRow]) -> list[str]:
    return sorted({_plain(row.target): row.target for row in rows if row.target}.values())


def _named(rows: list[InputRow], name: str) -> list[InputRow]:
    """The rows that have this name as their target, or else in their table's title or a cell."""
    wanted = _plain(name)
    named = [row for row in rows if wanted in map(_plain, (row.target, *row.aliases))]
    in_title = re.compile(rf"(?<!\w){re.escape(wanted)}(?!\w)")
    named = named or [row for row in rows if in_title.search(_plain(row.table.title))]
    named = named or [row for row in rows if wanted in map(_plain, row.others.values())]
    return named if wanted else []


def _name_the_targets(rows: list[InputRow]) -> None:
    """Give the rows their targets by the first thing that tells apart the readings of a sample."""
    samples = [row.name or row.well for row in rows]
    by_table = [row.table.title or f"table {row.table.ordinal}" for row in rows]
    if len({row.table for row in rows}) > len(set(by_table)):
        by_table = [f"table {row.table.ordinal}" for row in rows]
    # Tables with no sample in common are the pages of one table, if they name their samples.
    is_titled = all(row.table.title for row in rows)
    choices = [(samples if any(samples) else ["all" * is_titled] * len(rows), by_table)]
    for ids, labels in [*choices, *_columns_of_words(rows, samples)]:
        labels_of: dict[tuple[str, str], set[str]] = {}
        for row, name, label in zip(rows, ids, labels, strict=True):
            if name and label and not row.role:
                labels_of.setdefault((row.plate, name), set()).add(_plain(label))
        # Words that are each one sample's own, such as the ids of its tubes, are no targets.
        samples_with = Counter(label for own in labels_of.values() for label in own)
        shared = {label for label in samples_with if samples_with[label] > 1 or labels is by_table}
        if any(len(own) > 1 and own & shared for own in labels_of.values()):
            for row, label in zip(rows, labels, strict=True):
                row.target = label
            return


def _columns_of_words(
    rows: list[InputRow], samples: list[str]
) -> Iterator[tuple[list[str], list[str]]]:
    """Each column that could name the targets, after one that says which sample each row is of."""
    headers = dict.fromkeys(header for row in rows for header in row.others)
    columns = {header: [row.others.get(header, "") for row in rows] for header in headers}
    # Of two such columns, the one with fewer words, or else the later one, has the targets.
    for header, cells in reversed(columns.items()):
        words = [cell if is_label(header, cell) else "" for cell in cells]
        # An unknown column holds the samples' ids if it tells all rows apart, with these words.
        for ids in [samples] if any(samples) else columns.values():
            is_key = len(set(zip(ids, cells, strict=True))) == len(rows)
            if any(samples) or (is_key and len(set(cells)) <= len(set(ids))):
                yield ids, words
    yield [row.well for row in rows], [row.name for row in rows]


_CT = CtScale()


def read_ct_column(
    path: Path, column: str | None = None, target: str | None = None, sheet: str | None = None
) -> list[float]:
    """The Ct of each positive well of the chosen target, unless it is no sound specimen."""
    source = open_source(path, sheet=sheet)
    export = read_export(source, Wanted((column,) if column else CT_HEADERS, needs_key=False))
    if export is None:
        wanted = f"It needs a column headed {column or 'Ct or Cq or Cp'}."
        require(any(source.readings.values()), f"{path}: the file is empty. {wanted}")
        raise InputError(f"{path}: no header row found. {wanted} Name another with `column:`.")
    targets = by_target(export, target, None, "`target:`")
    _check_for_more(export, [row for row in targets.others if not row.target], bool(column))

    specimens = [row for row in targets.rows if not row.role and not row.is_omitted]
    judge, values = Judge(specimens, _CT), []
    sound = [row for row in specimens if not _is_rejected(row, judge)]
    if len(sound) < len(specimens):
        warn(f"{path}: left out {len(specimens) - len(sound)} of the wells, for their flags.")
    for row in sound:
        with errors_in(f"{path}, row {row.number}"):
            values.append(_CT.read(row.value, blank_is_negative=True))
    values = list(filter(_CT.is_positive, values))
    require(values, f"{path}: its column of Ct values has no positive's Ct. Add some.")
    return values


def _is_rejected(row: InputRow, judge: Judge) -> bool:
    """Whether a flag denies the reading outright. Any other remark may be about the patient."""
    return any(
        is_unsure(cell) or (said is NEGATIVE and _CT.amplified(row.value))
        for header, cell, said in judge.verdicts(row)
        if column_under(header) not in (Column.CT, Column.UNKNOWN)
    )


def _check_for_more(export: Export, unnamed: list[InputRow], is_column_chosen: bool) -> None:
    """Refuse a file that has further Ct values, beside or below those that would be read."""
    for row in () if is_column_chosen else export.rows:
        for header, cell in row.others.items():
            require(
                not (is_ct_header(header) and _CT.amplified(cell) and cell != row.value),
                f"{export.path}: the Ct values may be under '{row.header}' or '{header}'. "
                "Choose with `column:`.",
            )
    table = export.tables[0]
    further = [(row.table.sheet, row.number) for row in export.elsewhere if row.table.values]
    further += [(table.sheet, row.number) for row in unnamed if _CT.amplified(row.value)]
    for sheet, number, cells in export.loose:
        if _CT.amplified(cell_at(cells, table.values[0])) and not any(map(is_caption, cells)):
            further.append((sheet, number))
    for sheet, number in further:
        require(
            sheet != table.sheet or number < table.number,
            f"{export.path}, row {number}: a Ct outside the table, or with no target. "
            "Write it as the others are, or remove it.",
        )
