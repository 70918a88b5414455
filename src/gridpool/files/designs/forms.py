"""The forms of a design file, the record that each gives, and the readers of lists and matrices."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridpool.errors import InputError, require
from gridpool.files.tables import checked_name, fold, natural_key, row_error, series, shape
from gridpool.files.workbooks import MAX_CELLS, Line, fault_of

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


NPY_MARK = b"\x93NUMPY"
_WORDS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
#: What may stand for 1 and for 0 if the form is given.
_MARKS = dict.fromkeys(("x", "×", "✓", "✔", "•", "*", "+", "y", "yes"), True)
_MARKS |= dict.fromkeys(("", "-", "–", ".", "n", "no"), False)
#: The headers of columns that are no part of a matrix, though they may hold 0 and 1.
_MARGIN = re.compile("plate(id|name)?|batch|rack|total|sum|count")
_LABELS = re.compile("(sample|specimen|item|pool)s?(id|name|no|number)?|barcode|id")
#: Labels, and headers of labels, that say which side they are on.
_SAMPLES = re.compile("(sample|specimen|item)s?(id|name|no|number|[0-9]+)?|s[0-9]+|barcode|id")
_POOLS = re.compile("pools?(id|name|no|number|[0-9]+|[a-z])?|p[0-9]+")


class Matrix(NamedTuple):
    """A design's matrix with its labels, before it is known which side is the samples."""

    path: Path
    ones: NDArray[np.bool_]
    #: Where each row is in the file.
    row_numbers: Sequence[int]
    #: Empty where the file gives none.
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()
    #: The header of the rows' labels.
    corner: str = ""


def matrix_design(matrix: Matrix, form: Form | None, max_transfers: int) -> DesignFile:
    path, (height, width) = matrix.path, matrix.ones.shape
    check_size(path, max(int(matrix.ones.sum()), height, width), max_transfers)
    rows = matrix.row_labels or [str(number + 1) for number in range(height)]
    columns = matrix.column_labels or [str(number + 1) for number in range(width)]
    form = form or _way_round(matrix, rows, columns)
    samples, pools = (rows, columns) if form.by_sample else (columns, rows)
    ones = matrix.ones if form.by_sample else matrix.ones.T
    for item in np.flatnonzero(~ones.any(axis=1)).tolist():
        raise InputError(
            f"{path}: read as {form.meaning}, sample '{samples[item]}' is in no pool. "
            f"Give it one, or remove it. Or: {ASK}."
        )
    transfers = [
        Transfer(samples[item], pools[pool], matrix.row_numbers[item if form.by_sample else pool])
        for item, pool in np.argwhere(ones).tolist()
    ]
    return assemble(path, transfers, form.meaning, samples, pools, pools_in_turn=True)


def _way_round(matrix: Matrix, rows: Sequence[str], columns: Sequence[str]) -> Form:
    """The longer side is the samples, as pooling saves no test otherwise. No label may disagree."""

    def all_match(words: re.Pattern[str], labels: Sequence[str]) -> bool:
        return all(words.fullmatch(fold(label)) for label in labels)

    by_sample = len(rows) > len(columns)
    not_of_rows, not_of_columns = (_POOLS, _SAMPLES) if by_sample else (_SAMPLES, _POOLS)
    disagree = all_match(not_of_rows, rows) or all_match(not_of_rows, [matrix.corner])
    require(
        len(rows) != len(columns) and not disagree and not all_match(not_of_columns, columns),
        f"{matrix.path}: either side of the matrix could be the samples. {ASK}: "
        f"sample-rows for {len(rows):,} samples in {len(columns):,} pools; "
        f"pool-rows for {len(columns):,} samples in {len(rows):,} pools.",
    )
    return FORMS["sample-rows" if by_sample else "pool-rows"]


def read_npy(data: bytes, path: Path) -> Matrix:
    remedy = "Save a matrix of 0 and 1 with numpy.save."
    try:
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # NumPy has no one exception for damage
        raise InputError(f"{path}: damaged, or holds objects. {remedy}") from None
    is_fit = values.dtype.kind in "biuf" and values.ndim == 2 and values.size
    require(is_fit, f"{path}: holds {values.dtype} in the shape {values.shape}. {remedy}")
    for row, column in np.argwhere((values != 0) & (values != 1))[:1].tolist():
        raise row_error(path, row + 1, f"{values[row, column]} is not 0 or 1. {remedy}")
    return Matrix(path, values == 1, range(1, len(values) + 1))


@lru_cache(maxsize=1024)
def _bit(cell: str, with_marks: bool = False) -> bool | None:
    """None if the cell stands for neither 0 nor 1."""
    try:
        return {0.0: False, 1.0: True}.get(float(cell.replace(",", ".")))
    except ValueError:
        return (_WORDS | _MARKS if with_marks else _WORDS).get(cell.casefold())


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct whole numbers, and too many to be 0 and 1."""
    return 2 < len(cells) == len({cell for cell in cells if cell.isdecimal()})


def _holds_values(cells: Sequence[str], with_marks: bool = False) -> bool:
    """Whether most filled cells are values. A typing error does not make a title of a row."""
    filled = [cell for cell in cells if cell]
    values = sum(_bit(cell, with_marks) is not None for cell in filled)
    return 2 * values > len(filled) and not _counts(filled)


def is_matrix(lines: list[Line]) -> bool:
    """Whether the lower half of the lines is plainly one of 0 and 1."""
    lower = [cells for _, cells in lines[len(lines) // 2 :][:200]]
    wide = (cells for cells in lower if sum(_bit(cell) is not None for cell in cells) > 1)
    return 2 * sum(_holds_values(cells[1:]) for cells in wide) > len(lower)


def read_matrix(path: Path, lines: list[Line], with_marks: bool) -> Matrix:
    """The matrix below any titles. The row above its values has the labels of its columns."""
    limit = f"{path}: more than the limit of {MAX_CELLS:,} cells. List each sample's pools instead."
    width = max(len(cells) for _, cells in lines)
    require(width * len(lines) <= MAX_CELLS, limit)
    header, body = _header_and_body(path, lines, with_marks)
    width = max(len(cells) for cells in [header, *(cells for _, cells in body)])
    numbers = [number for number, _ in body]
    columns = list(zip(*(cells + [""] * (width - len(cells)) for _, cells in body), strict=True))
    # R writes no header above the rows' labels.
    if header and len(header) == width - 1 and not _holds_values(columns[0], with_marks):
        header = ["", *header]
    header += [""] * (width - len(header))

    label, valued = _columns(header, columns, with_marks)
    require(valued, f"{path}: no column of 0 and 1 was found. Check the file. Or: {ASK}.")
    # A gap is a 0 only in a matrix that has no other.
    with_marks &= not any(_bit(cell) is False for at in valued for cell in columns[at])
    for at in valued:
        for number, cell in zip(numbers, columns[at], strict=True):
            if _bit(cell, with_marks) is None or (not cell and fault_of(cell)):
                fault = f"cannot read '{cell}' in a matrix. Write 0 or 1 in every cell. Or: {ASK}."
                raise row_error(path, number, fault_of(cell) or fault)
    if label is None and with_marks:
        check_no_gaps(path, numbers)
    ones = np.array([[_bit(cell, with_marks) for cell in columns[at]] for at in valued]).T
    rows = [] if label is None else columns[label]
    tops = [header[at] for at in valued] if any(header) else []
    for labels in (rows, tops):
        for name, count in Counter(labels).items():
            fault = f"the label '{name}' is used twice" if name else "a label is missing"
            require(name and count == 1, f"{path}: {fault}. Give each row and column its own.")
    return Matrix(path, ones, numbers, rows, tops, "" if label is None else header[label])


def _header_and_body(
    path: Path, lines: list[Line], with_marks: bool
) -> tuple[list[str], list[Line]]:
    """The labels of the columns, which are empty if there are none, and the rows of values."""
    is_values = (_holds_values(c[1:], with_marks) or _holds_values(c) for _, c in lines)
    start = next((at for at, is_so in enumerate(is_values) if is_so), None)
    if start is None:
        raise InputError(f"{path}: no row of 0 and 1 was found. Check the file. Or: {ASK}.")
    width = max(at + 1 for _, cells in lines[start:][:200] for at, c in enumerate(cells) if c)
    for at in reversed(range(start)):
        cells = lines[at][1]
        labels = [cell for cell in cells if cell]
        is_series = len(labels) > 2 and len({*map(series, labels[1:])}) == 1
        if is_series or (len(labels) > max(1, width / 2) and len(cells) >= width - 1):
            return list(cells), lines[at + 1 :]
    return [], lines[start:]


def _columns(
    header: list[str], columns: list[tuple[str, ...]], with_marks: bool
) -> tuple[int | None, list[int]]:
    """The column of the rows' labels, if any, and the columns of values. Others may be beside."""
    inner = [at for at, top in enumerate(header) if not _MARGIN.fullmatch(fold(top))]
    filled = [at for at in inner if any(columns[at])]
    headed = [at for at in filled if _LABELS.fullmatch(fold(header[at]))]
    if any(header):
        bare = [at for at in filled if not header[at]]
        headed = headed or [at for at in bare if at == 0 or not _holds_values(columns[at], True)]
    labels = headed or [at for at in filled[:1] if not _holds_values(columns[at], with_marks)]
    # A column that only numbers the rows gives way to one with names.
    names = [at for at in labels if not all(map(str.isdecimal, columns[at]))] or labels

    def is_beside(at: int) -> bool:
        """Whether it is an empty margin, or holds notes or the rows' numbers under a word."""
        top, cells = header[at], columns[at]
        if not any(cells) and (with_marks or not top):
            return not top and not (filled[0] < at < filled[-1] and not any(header))
        has_values = any(_bit(cell, with_marks) is not None for cell in cells if cell)
        return bool(top) and "#" not in series(top) and (_counts(cells) or not has_values)

    return next(iter(names), None), [at for at in inner if at not in labels and not is_beside(at)]
