"""The targets (genes or dyes) in a table of readings: the one that is meant, and its control.

Readings of different targets are never taken for replicates. Whatever tells them apart, be it a
known column, any other column of words, or a table each, the user is asked which is meant.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

from gridpool.errors import InputError, listing, require, warn
from gridpool.files import spellings
from gridpool.files.flags import FLAG_HEADERS, name_of, role, with_roles, without_well_wide_flags
from gridpool.files.source import fold, folded
from gridpool.files.tables import InputRow, InputTable
from gridpool.files.values import is_reading

_INTERNAL_CONTROL = re.compile(spellings.INTERNAL_CONTROLS)
#: The cells that name a row's target outright.
_NAMING = ("heading", "target", "dye")
#: The columns in which replicates differ, and the words in which they may.
_NEVER_TARGETS = ("value", "ct", "well", "plate", "replicate", *FLAG_HEADERS)
_OUTCOMES = folded((*spellings.YES, *spellings.NO, *spellings.PASSED, *spellings.FLAT, "fail"))
_UNNAMED = "(unnamed)"
#: A sample with more words than this in one column is not being tested for so many targets.
_MOST_TARGETS = 100

#: Rows by the name of their target.
Groups = dict[str, list[InputRow]]


@dataclass(frozen=True)
class TargetRows:
    """The rows of a table of readings, sorted by the part that their target plays."""

    table: InputTable
    #: The rows of each target that was chosen. The name is empty if there was no choice.
    chosen: Groups
    #: The rows of the internal control, and of each remaining target.
    control_rows: list[InputRow]
    others: Groups
    #: The rows that have no target, in a table whose other rows have one.
    unnamed: list[InputRow]

    @property
    def rows(self) -> list[InputRow]:
        return [row for rows in self.chosen.values() for row in rows]


def of_target(
    table: InputTable, target: str | None, control: str | None, option: str
) -> TargetRows:
    """The table's rows by their target.

    `target` may list several, with commas. `option` is how the user names it, for messages.
    """
    table = replace(table, rows=with_roles(without_well_wide_flags(table.rows)))
    if table.unread:
        warn(
            f"{table.path}: the table from row {table.unread[0]} has other headers, and is unread."
        )
    present = _by_target(table, table.rows)
    names = [name for name in present if name]
    remedy = f"It has {listing(names)}." if names else "It names none: leave {} out."

    chosen = _chosen(table, target, option, remedy.replace("{}", option))
    for rows in chosen.values():
        if len(found := _by_target(table, rows)) > 1:
            raise InputError(
                f"{table.path}: several targets ({listing(found)}). Choose one with {option}, "
                "or list those that count with commas between."
            )
    taken = {id(row) for rows in chosen.values() for row in rows}
    rest = {name: [row for row in rows if id(row) not in taken] for name, rows in present.items()}
    if control is None:
        controls = [row for name, rows in rest.items() for row in rows if _is_control(name, row)]
        if target is None and len(names) == 1 and _INTERNAL_CONTROL.fullmatch(fold(names[0])):
            warn(f"{table.path}: its only target, {names[0]}, is usually an internal control.")
        if all(_is_control(name, rows[0]) for name, rows in chosen.items() if rows):
            controls = []
    else:
        controls = _named(table, table.rows, control)
        require(
            controls, f"{table.path}: no control '{control}'. {remedy.replace('{}', '--control')}"
        )
        if id(controls[0]) in taken:
            raise InputError(f"{table.path}: {control} is both target and control. Name another.")

    taken |= set(map(id, controls))
    others = {name: [row for row in rows if id(row) not in taken] for name, rows in rest.items()}
    others = {name: rows for name, rows in others.items() if name and rows}
    _warn_of_unread_columns(table, others)
    taken |= {id(row) for rows in others.values() for row in rows}
    unnamed = [row for row in table.rows if id(row) not in taken]
    return TargetRows(table, chosen, controls, others, unnamed)


def _chosen(table: InputTable, target: str | None, option: str, remedy: str) -> Groups:
    rows = table.rows
    if table.target:
        rows = [row for row in rows if row["heading"] == table.target]
    if target is None:
        return {"": rows}
    is_one_name = _named(table, rows, target) or "," not in target
    names = [target] if is_one_name else [name.strip() for name in target.split(",")]
    chosen = {name: _named(table, rows, name) for name in names}
    for name, named in chosen.items():
        if not named and table.target:
            raise InputError(
                f"{table.path}: the values are under '{table.headers['value']}', which is not "
                f"{name}. Leave {option} out, and name the column that is meant."
            )
        require(named, f"{table.path}: no target '{name}'. {remedy}")
    return chosen


def _plain(name: str) -> str:
    """One spelling for a target. Signs such as + and - may tell targets apart, so they stay."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _named(table: InputTable, rows: list[InputRow], name: str) -> list[InputRow]:
    """The rows that have this name as their target, or else as a word of their table's title."""
    wanted = _plain(name)
    if not wanted:
        return []
    if named := [row for row in rows if any(_plain(row[cell]) == wanted for cell in _NAMING)]:
        return named
    for split in (_by_name, _by_table, _by_column):
        for label, named in split(table, rows).items():
            if _plain(label) == wanted:
                return named
    columns = [header for header in _word_columns(table, rows) if not _is_known(table, header)]
    in_title = re.compile(rf"(?<!\w){re.escape(wanted)}(?!\w)")
    return [
        row
        for row in rows
        if in_title.search(_plain(row["title"]))
        or row["table"] == wanted
        or any(_plain(row.line.get(header, "")) == wanted for header in columns)
    ]


def _is_control(label: str, row: InputRow) -> bool:
    """Whether the target has one of the usual names of an internal control."""
    names = [label, row["target"], row["heading"], *re.findall(r"\((.*?)\)", label)]
    return any(_INTERNAL_CONTROL.fullmatch(fold(name)) for name in names)


def _warn_of_unread_columns(table: InputTable, others: Groups) -> None:
    """Beside a plain Ct, `Ct 2` may be a replicate or another target."""
    if not table.target or fold(table.target) not in folded(spellings.CT_HEADERS):
        return
    unread = [
        name
        for name, rows in others.items()
        if rows[0]["heading"] != table.target
        and any(row["value"] and is_reading(row["value"]) for row in rows)
    ]
    if unread:
        warn(
            f"{table.path}: only the column '{table.target}' is read, and not the Ct columns "
            f"marked {listing(unread)}. If those are replicates, give each a row of its own."
        )


def _by_target(table: InputTable, rows: list[InputRow]) -> Groups:
    """The rows by the first thing that tells their targets apart, or else as one group."""
    for split in (_by_name, _by_table, _by_column):
        if len(groups := split(table, rows)) > 1:
            return groups
    return {next(iter(_by_name(table, rows)), ""): rows}


def _grouped(rows: Iterable[InputRow], label: Callable[[InputRow], str]) -> Groups:
    """In alphabetical order and whatever the letter case, without the rows that have no label."""
    spelt: dict[str, str] = {}
    groups: Groups = {}
    for row in rows:
        if name := label(row):
            groups.setdefault(spelt.setdefault(_plain(name), name), []).append(row)
    return dict(sorted(groups.items()))


def _by_name(table: InputTable, rows: list[InputRow]) -> Groups:
    """A row is known by its column of readings, by its target or, if it has none, by its dye."""
    by_heading = _grouped(rows, lambda row: row["heading"])
    by_target = _grouped(rows, lambda row: row["target"] or row["dye"])
    return by_heading if len(by_heading) > 1 or not by_target else by_target


def _by_table(table: InputTable, rows: list[InputRow]) -> Groups:
    """Tables that have samples in common. Others are the pages of one table."""
    tables_of: dict[tuple[str, str], set[str]] = {}
    for row in rows:
        sample = name_of(row) or row["well"]
        # Readings with no name or well are told apart by nothing but the tables' titles.
        if not role(row) and (sample or not row.line.keys() & _identifying(table)):
            own = row["table"] if sample else row["title"]
            tables_of.setdefault((row["plate"], sample), set()).add(own)
    if all(len(tables - {""}) < 2 for tables in tables_of.values()):
        return {}
    titles = {row["table"]: row["title"] for row in rows}
    if len(set(titles.values())) < len(titles) or not all(titles.values()):
        return _grouped(rows, lambda row: row["table"])
    words = [title.split() for title in titles.values()]
    shared = 0
    while all(len(own) > shared + 1 and own[shared] == words[0][shared] for own in words):
        shared += 1
    return _grouped(rows, lambda row: " ".join(row["title"].split()[shared:]))


def _identifying(table: InputTable) -> set[str]:
    """The headers of the columns that say which sample or well a row is."""
    return {
        header
        for column, header in table.headers.items()
        if column in ("key", "pool", "name", "well") or column.startswith("as ")
    }


def _is_known(table: InputTable, header: str) -> bool:
    return header in table.headers.values()


def _word_columns(table: InputTable, rows: list[InputRow]) -> list[str]:
    """The headers of the columns that could name targets."""
    never = {table.headers.get(column) for column in _NEVER_TARGETS}
    headers = dict.fromkeys(header for row in rows for header in row.line)
    return [
        header
        for header in headers
        if header not in never and any(map(_is_word, {row.line.get(header, "") for row in rows}))
    ]


def _is_word(cell: str) -> bool:
    return not is_reading(cell) and fold(cell) not in _OUTCOMES


def _by_column(table: InputTable, rows: list[InputRow]) -> Groups:
    """The rows by a column of words in which the readings of one sample differ."""
    naming = {table.headers.get("target"), table.headers.get("dye")}
    specimens = [row for row in rows if not role(row)]
    by_sample = _grouped(specimens, name_of)
    by_well = _grouped(rows, lambda row: row["well"] and f"{row['plate']} {row['well']}")
    for header in _word_columns(table, rows):
        word = partial(_word_under, header, _UNNAMED if header in naming else "")
        samples = [*(by_sample or _by_unknown_id(table, specimens, header)).values()]
        # Where samples have no names, or the names are those of the targets, the well tells.
        if not by_sample or header in _identifying(table):
            samples += by_well.values()
        if _separates([[_plain(word(row)) for row in own] for own in samples]):
            return _grouped(rows, word)
    return {}


def _cell_under(header: str, row: InputRow) -> str:
    return row.line.get(header, "")


def _word_under(header: str, if_empty: str, row: InputRow) -> str:
    cell = _cell_under(header, row) or if_empty
    return cell if _is_word(cell) else ""


def _by_unknown_id(table: InputTable, rows: list[InputRow], header: str) -> Groups:
    """The rows by a column that tells them all apart when taken with `header`, as ids would."""
    words = {row.line.get(header, "") for row in rows}
    for other in dict.fromkeys(other for row in rows for other in row.line):
        if _is_known(table, other):
            continue
        pairs = {(row.line.get(other, ""), row.line.get(header, "")) for row in rows}
        ids = {name for name, _ in pairs}
        if len(pairs) == len(rows) and len(words) <= len(ids) <= len(rows) / 2:
            return _grouped(rows, partial(_cell_under, other))
    return {}


def _separates(samples: list[list[str]]) -> bool:
    """Whether the words of each sample's readings look like targets, and not like remarks.

    They do if the same two tell apart the readings of two samples. They also do if they tell apart
    those of every sample that is read more than once, and are not each that sample's alone.
    """
    repeated = [set(words) - {""} for words in samples if len(words) > 1]
    pairs: Counter[tuple[str, str]] = Counter()
    for words in repeated:
        if len(words) <= _MOST_TARGETS:
            pairs.update(combinations(sorted(words), 2))
    if any(count > 1 for count in pairs.values()):
        return True
    if not repeated or any(len(words) < 2 for words in repeated):
        return False
    samples_with = Counter(word for words in samples for word in set(words))
    return any(samples_with[word] > 1 for words in repeated for word in words)
