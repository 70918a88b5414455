"""The forms of a design file, the record that each is read into, and the reader of lists."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import require
from gridpool.files.tables import checked_name, natural_key, row_error, series, shape
from gridpool.files.workbooks import Line, fault_of

MAX_SPLITS = 200
ASK = "Name its form with --form (in a study, the key form)"
_CODE = r"([^\s0-9]*[0-9]\S*|[^\s0-9])"
#: Names in one cell are set apart by these marks, or by spaces as in `k1 k2` but not `Pool 1`.
SEVERAL_NAMES = re.compile(rf".*[,;|].*|{_CODE}( +{_CODE})+")
#: Brackets and quotes around lists, what pads short lists, and the first word of `Pool 1`.
_NO_NAME = re.compile(
    r".*[][{},;|].*|\(.*|[^(]*\)|.*\([^)]*|'.*'|n/?a|nan|none|null|-(1|9+)?|\.|pool|sample", re.I
)
#: A data frame writes 4 as 4.0 in a column that has gaps, and NumPy as 4.0e+00.
_FLOAT = re.compile(r"[0-9]+\.0+|[0-9](\.[0-9]+)?[eE]\+0[0-5]")


class Form(NamedTuple):
    """One way in which a file may list a design."""

    name: str
    #: "matrix", "pairs", "lists" or "unnamed" (lists that do not start with a name).
    kind: str
    #: Whether a row stands for a sample or starts with one, and not with a pool.
    by_sample: bool
    meaning: str


FORMS = {
    form.name: form
    for form in (
        Form("sample-rows", "matrix", True, "a 0/1 matrix with a row for each sample"),
        Form("pool-rows", "matrix", False, "a 0/1 matrix with a row for each pool"),
        Form("sample-pool", "pairs", True, "pairs of a sample and then a pool"),
        Form("pool-sample", "pairs", False, "pairs of a pool and then a sample"),
        Form("sample-lists", "lists", True, "rows that name a sample and then its pools"),
        Form("pool-lists", "lists", False, "rows that name a pool and then its samples"),
        Form("unnamed-sample-lists", "unnamed", True, "rows that list an unnamed sample's pools"),
        Form("unnamed-pool-lists", "unnamed", False, "rows that list an unnamed pool's samples"),
    )
}


class Transfer(NamedTuple):
    """One sample in one pool, the row of the file that says so, and what else that row gives."""

    sample: str
    pool: str
    row: int
    plate: str = ""
    well: str = ""
    batch: str = ""


@dataclass(frozen=True)
class DesignFile:
    """A design as it was read from a file, with the names of its samples and pools."""

    samples: list[str]
    pools: list[str]
    #: Each sample's pools, as indices into `pools`.
    pools_by_sample: list[list[int]]
    #: One sentence that says how the file was read, with the counts.
    how: str
    #: Whether the file goes through the pools one by one, and so gives them an order.
    pools_in_turn: bool
    #: The pools that the file lists with no sample. They are not among `pools`.
    empty_pools: Sequence[str] = ()
    #: The rows of a table with a header and a row for each transfer. Empty for any other file.
    table_rows: Sequence[Transfer] = ()


def check_size(path: Path, transfers: int, limit: int) -> None:
    message = f"{path}: more than the limit of {limit:,} transfers. Give one batch at a time."
    require(transfers <= limit, message)


def assemble(
    path: Path,
    transfers: Sequence[Transfer],
    read_as: str,
    samples: Iterable[str] = (),
    pools: Sequence[str] = (),
    pools_in_turn: bool | None = None,
) -> DesignFile:
    """The design of these transfers. Samples and pools are in the order given, or else in theirs.

    Unless `pools_in_turn` says, the pools are in turn if each one's transfers are together.
    """
    require(transfers, f"{path}: no pool has a sample. List the samples and their pools.")
    filled = {transfer.pool for transfer in transfers}
    number_of = {pool: number for number, pool in enumerate(p for p in pools if p in filled)}
    pools_of: dict[str, list[int]] = {sample: [] for sample in samples}
    for sample, pool, row, *_ in transfers:
        own = pools_of.setdefault(checked_name(path, row, sample, "sample"), [])
        number = number_of.setdefault(checked_name(path, row, pool, "pool"), len(number_of))
        if number in own:
            raise row_error(path, row, f"sample '{sample}' is in pool '{pool}' twice. Remove one.")
        if len(own) == MAX_SPLITS:
            message = f"'{sample}' is in more than the limit of {MAX_SPLITS} pools. Use fewer."
            raise row_error(path, row, message)
        own.append(number)
    empty = [str(pool) for pool in pools if pool not in filled]
    how = (
        f"Read {path} as {read_as}: {len(pools_of):,} samples in {len(filled):,} pools, "
        f"with {len(transfers):,} transfers."
    ) + (f" Empty pools left out: {len(empty):,}." if empty else "")
    if pools_in_turn is None:
        pools_in_turn = sum(a.pool != b.pool for a, b in pairwise(transfers)) < len(filled)
    return DesignFile([*pools_of], [*number_of], [*pools_of.values()], how, pools_in_turn, empty)


def check_no_gaps(path: Path, rows: Sequence[int]) -> None:
    """Where rows are known only by their place, an empty one may stand for an empty pool."""
    steps = [below - row for row, below in pairwise(rows)]
    if len(set(steps)) > 1:
        gap = rows[steps.index(max(steps))] + 1
        raise row_error(path, gap, "an empty row among unnamed rows. Remove it, or name the rows.")


def list_design(path: Path, lines: list[Line], form: Form, has_header: bool) -> DesignFile:
    """The design in these lines, which are those below the header if there is one."""
    lines = lines if has_header else _below_titles(lines)
    in_one_cell = form.kind == "lists" and not any(any(cells[2:]) for _, cells in lines)
    rows = [(number, _names(path, number, cells, form, in_one_cell)) for number, cells in lines]
    _check_no_title(path, rows, has_header)
    if form.kind == "unnamed":
        check_no_gaps(path, [number for number, _ in rows])
        rows = [(number, [str(at), *names]) for at, (number, names) in enumerate(rows, start=1)]
    unpadded = _without_padding(path, rows)
    read_as = form.meaning + (", with 0 as padding" if unpadded != rows else "")

    transfers, row_of = [], dict[str, int]()
    for number, (owner, *listed) in unpadded:
        if form.kind == "pairs" and len(listed) != 1:
            raise row_error(path, number, "a pair has two names. Keep two, or name another form.")
        if form.kind == "lists" and row_of.setdefault(owner, number) != number:
            message = f"'{owner}' is also on row {row_of[owner]}. Give each one row."
            raise row_error(path, number, message)
        if form.by_sample and not listed:
            raise row_error(path, number, f"'{owner}' has no pool. Give it one, or remove the row.")
        pairs = ((owner, name) if form.by_sample else (name, owner) for name in listed)
        transfers += [Transfer(sample, pool, number) for sample, pool in pairs]

    if form.kind == "pairs":
        return assemble(path, transfers, read_as)
    if form.by_sample:
        pools = sorted(dict.fromkeys(t.pool for t in transfers), key=natural_key)
        return assemble(path, transfers, read_as, pools=pools, pools_in_turn=False)
    samples = sorted(dict.fromkeys(t.sample for t in transfers), key=natural_key)
    return assemble(path, transfers, read_as, samples, [*row_of], pools_in_turn=True)


def _names(path: Path, row: int, cells: list[str], form: Form, in_one_cell: bool) -> list[str]:
    """The names in a line. Its list may be in one cell, as in P1;k1,k2,k3."""
    cells = [cell for at, cell in enumerate(cells) if at == 0 or cell or fault_of(cell)]
    names = [checked_name(path, row, cell, "name") for cell in cells]
    if in_one_cell and names[1:] and SEVERAL_NAMES.fullmatch(names[1]):
        parts = re.split("[,;|]", names[1]) if re.search("[,;|]", names[1]) else names[1].split()
        names[1:] = filter(None, map(str.strip, parts))
    for at, name in enumerate(names if form.kind != "pairs" else ()):
        # A row's own name may be quoted, as "Lee, Ann" is.
        bare = re.sub(r", (?=\D+$)", "", name) if at == 0 and form.kind == "lists" else name
        if _NO_NAME.fullmatch(bare) or SEVERAL_NAMES.fullmatch(bare):
            remedy = "Separate all names with commas, with no brackets or fillers."
            raise row_error(path, row, f"'{name}' is not one name. {remedy}")
    return [_whole(name) for name in names]


def _whole(name: str) -> str:
    if not (_FLOAT.fullmatch(name) and float(name).is_integer()):
        return name
    return f"{float(name):.0f}" if "+" in name else name.partition(".")[0]


def _below_titles(lines: list[Line]) -> list[Line]:
    """A title is set apart by an empty row, and has nothing like the names below that."""
    end = next((at for at in range(1, len(lines)) if lines[at][0] > lines[at - 1][0] + 1), 0)
    above = {shape(cell) for _, cells in lines[:end] for cell in cells if cell}
    is_data = any(shape(cell) in above for _, cells in lines[end:] for cell in cells if above)
    return lines if is_data or 2 * end >= len(lines) else lines[end:]


def _check_no_title(path: Path, rows: list[Line], has_header: bool) -> None:
    """Refuse a first or last row that is unlike the others, since nothing says that it is data."""
    usual = {name for _, names in rows[len(rows) // 2 : -1] for name in names}
    are_numbered = not has_header and all("#" in series(name) for name in usual)
    for number, names in ([] if has_header else rows[:1]) + rows[-1:] if usual else ():
        kind = shape if names[1:] else series
        has_a_word = are_numbered and any("#" not in series(name) for name in names)
        if has_a_word or set(map(kind, names)).isdisjoint(map(kind, usual)):
            remedy = "Remove a title or a note, or put a header such as pool,samples on top."
            raise row_error(path, number, f"this is unlike the other rows. {remedy}")


def _without_padding(path: Path, rows: list[Line]) -> list[Line]:
    """A program that needs rows of one length fills the short ones with 0.

    The 0 is a name if the rows differ in length, or if it comes before another name in some list.
    """
    lists = [names[1:] for _, names in rows]
    padded = [number for number, names in rows if names[2:] and names[-1] == "0"]
    is_name = any(a == "0" != b for names in lists for a, b in pairwise(names))
    if not padded or is_name or len(set(map(len, lists))) > 1:
        return rows
    kept = [[name for name in names if name != "0"] for names in lists]
    rise = all(names == sorted(names, key=natural_key) for names in kept)
    if len(padded) == len(rows) or not (rise or any(names.count("0") > 1 for names in lists)):
        remedy = "Move it to the front of its list, or leave its cell empty."
        raise row_error(path, padded[0], f"the last 0 may be a name or padding. {remedy}")
    return [(number, [names[0], *own]) for (number, names), own in zip(rows, kept, strict=True)]
