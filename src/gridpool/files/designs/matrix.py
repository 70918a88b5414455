"""Designs as matrices: in text or a sheet, bare or labelled, or as .npy."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridpool.errors import InputError, require
from gridpool.files.designs import forms
from gridpool.files.designs.forms import ASK, FORMS, DesignFile, Form, Transfer
from gridpool.files.tables import fold, row_error, series
from gridpool.files.workbooks import MAX_CELLS, Line, fault_of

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
    forms.check_size(path, max(int(matrix.ones.sum()), height, width), max_transfers)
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
    return forms.assemble(path, transfers, form.meaning, samples, pools, pools_in_turn=True)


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
        forms.check_no_gaps(path, numbers)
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
