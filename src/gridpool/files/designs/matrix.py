"""Designs as 0/1 matrices: in text or a sheet, bare or labelled, or as .npy."""

import io
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridpool.errors import InputError, require
from gridpool.files.designs.cells import GLANCE, DesignCells, skipped_titles
from gridpool.files.designs.forms import (
    DesignFile,
    Form,
    Transfer,
    ask_for_form,
    assemble,
    check_size,
    form_of,
    numbered,
    row_error,
)
from gridpool.files.designs.names import look_swapped, pattern, role_of_header, share_counting
from gridpool.files.workbooks import MAX_CELLS, Line

NPY_MARK = b"\x93NUMPY"
_WORDS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}


@dataclass(frozen=True)
class Matrix:
    """A design's 0/1 matrix with its labels, before it is known which side is the samples."""

    path: Path
    ones: NDArray[np.bool_]
    #: Where each row is in the file.
    row_numbers: Sequence[int]
    #: Empty where the file gives none.
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()
    #: The header of the rows' labels.
    corner: str = ""
    #: Says which rows were labels or titles.
    note: str = ""


def matrix_design(matrix: Matrix, form: Form | None, max_transfers: int) -> DesignFile:
    path = matrix.path
    check_size(path, int(matrix.ones.sum()), max_transfers)
    check_size(path, max(matrix.ones.shape), max_transfers)
    rows = matrix.row_labels or numbered(matrix.ones.shape[0])
    columns = matrix.column_labels or numbered(matrix.ones.shape[1])
    form = form or _way_round(matrix, rows, columns)
    by_sample = form.owner == "sample"
    samples, pools = (rows, columns) if by_sample else (columns, rows)
    ones = matrix.ones if by_sample else matrix.ones.T

    for item in np.flatnonzero(~ones.any(axis=1)).tolist():
        where = f"row {matrix.row_numbers[item]}" if by_sample else f"column {item + 1} of values"
        raise InputError(
            f"{path}, {where}: read as {form.meaning}, sample '{samples[item]}' is in no pool. "
            "Give it one, remove it, or name another form with --form (in a study, the key form)."
        )
    used = ones.any(axis=0)
    transfers = [
        Transfer(samples[item], pools[pool], matrix.row_numbers[item if by_sample else pool])
        for item, pool in np.argwhere(ones).tolist()
    ]
    filled = [pools[pool] for pool in np.flatnonzero(used).tolist()]
    read_as = form.meaning + matrix.note
    return assemble(path, transfers, read_as, samples, filled, pools_in_turn=True, with_empty=pools)


def _way_round(matrix: Matrix, rows: Sequence[str], columns: Sequence[str]) -> Form:
    """The longer side is the samples, unless the labels say otherwise."""
    ask = ask_for_form([form_of("matrix", "sample"), form_of("matrix", "pool")])
    size = f"{matrix.path}: the matrix has {len(rows):,} rows and {len(columns):,} columns"
    require(len(rows) != len(columns), f"{size}, so either could be the samples. {ask}")
    owner = "sample" if len(rows) > len(columns) else "pool"
    samples, pools = (rows, columns) if owner == "sample" else (columns, rows)
    if role_of_header(matrix.corner) not in (None, owner) or look_swapped(samples, pools):
        raise InputError(f"{size}, but its labels suggest more pools than samples. {ask}")
    return form_of("matrix", owner)


def read_npy(data: bytes, path: Path) -> Matrix:
    remedy = "Save a matrix of 0 and 1 with numpy.save."
    try:
        file = io.BytesIO(data)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, by_column, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception:  # numpy has no one exception for a damaged header
        raise InputError(f"{path}: not a readable .npy file. {remedy}") from None
    require(dtype.kind in "biuf", f"{path}: holds objects or text, which are not loaded. {remedy}")
    require(len(shape) == 2 and min(shape) > 0, f"{path}: has the shape {shape}. {remedy}")
    size = math.prod(shape) * dtype.itemsize
    require(file.tell() + size == len(data), f"{path}: cut short or added to. {remedy}")
    values = np.frombuffer(data, dtype, offset=file.tell())
    values = values.reshape(shape, order="F" if by_column else "C")
    wrong = (values != 0) & (values != 1)
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), shape[1])
        raise row_error(path, row + 1, f"{values[row, column]} is not 0 or 1. {remedy}")
    return Matrix(path, values == 1, range(1, shape[0] + 1))


@lru_cache(maxsize=1024)
def bit(cell: str) -> bool | None:
    """None if the cell is neither 0 nor 1."""
    try:
        return {0.0: False, 1.0: True}.get(float(cell.replace(",", ".")))
    except ValueError:
        return _WORDS.get(cell.casefold())


def _share_of_bits(cells: Sequence[str]) -> float:
    filled = [cell for cell in cells if cell]
    return sum(bit(cell) is not None for cell in filled) / max(len(filled), 1)


def looks_like_matrix(file: DesignCells) -> bool:
    lower_half = file.lines[len(file.lines) // 2 :][:GLANCE]
    return _share_of_bits([cell for _, cells in lower_half for cell in cells[1:GLANCE]]) > 0.8


def _holds_values(cells: list[str]) -> bool:
    """A row with a mistyped cell still does, so that it is not skipped as a title."""
    if not cells[0] and len(set(cells)) == len(cells):
        return False
    if len(cells) > 2 and bit(cells[-1]) is None and share_counting(cells[1:]) == 1:
        return False
    return _share_of_bits(cells[1:] or cells) > 0.5 or _share_of_bits(cells) > 0.5


def read_matrix(file: DesignCells) -> Matrix:
    path = file.path
    start = next((i for i, (_, cells) in enumerate(file.lines) if _holds_values(cells)), None)
    if start is None:
        raise InputError(f"{path}: no row of 0 and 1 was found. Check the file, and its form.")
    titles, body = file.lines[:start], file.lines[start:]
    require(
        sum(len(cells) for _, cells in body) <= MAX_CELLS,
        f"{path}: more than the limit of {MAX_CELLS:,} cells. List each sample's pools instead.",
    )
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    first_column = [cells[0] for _, cells in body]
    labelled = _share_of_bits(first_column) <= 0.5 or _counts_past_one(first_column)

    columns: list[str] = []
    corner = note = ""
    if titles and _is_header(titles[-1][1], width, file.spaced):
        number, columns = titles.pop()
        labelled = labelled or not columns[0]
        if labelled and len(columns) == width:
            corner, *columns = columns
        if len(columns) != width - labelled:
            message = (
                f"{len(columns)} labels for {width - labelled} columns of values. "
                "Give each column one, or remove the row if it is a title."
            )
            raise row_error(path, number, message)
        _check_labels(path, columns, [number] * len(columns))
        note = f", with the columns' labels in row {number}"
    for number, cells in titles:
        if len(cells) == width > 1 and not file.spaced:
            raise row_error(path, number, "a second row of labels. Keep one above the values.")

    numbers = [number for number, _ in body]
    ones = np.array([_values(path, line, width, labelled) for line in body], dtype=bool)
    rows = first_column if labelled else []
    _check_labels(path, rows, numbers)
    note += skipped_titles(titles) + file.note
    return Matrix(path, ones, numbers, rows, columns, corner, note)


def _counts_past_one(cells: list[str]) -> bool:
    return len(cells) > 2 and share_counting(cells) == 1


def _is_header(cells: list[str], width: int, spaced: bool) -> bool:
    """Whether the row above the values is meant as their labels, and not as a title."""
    if len(cells) == 1:
        return False
    patterns = {pattern(cell) for cell in cells[1:]}
    one_series = len(cells) > 2 and len(patterns) == 1 and patterns != {"word"}
    if spaced:
        return one_series or (len(cells) in (width - 1, width) and len(patterns) == 1)
    return one_series or len(cells) > width / 2


def _check_labels(path: Path, labels: Sequence[str], row_numbers: Sequence[int]) -> None:
    seen = set()
    for label, number in zip(labels, row_numbers, strict=False):
        if not label or label in seen:
            fault = f"the label '{label}' is used twice" if label else "a label is missing"
            raise row_error(path, number, f"{fault}. Give each row and column its own.")
        seen.add(label)


def _values(path: Path, line: Line, width: int, labelled: bool) -> list[bool | None]:
    number, cells = line
    if len(cells) != width:
        message = (
            f"{len(cells)} cells, where the matrix's other rows have {width}. "
            "Write 0 or 1 in every cell, or remove the row."
        )
        raise row_error(path, number, message)
    cells = cells[1:] if labelled else cells
    bits = list(map(bit, cells))
    if None in bits:
        message = (
            f"cannot read '{cells[bits.index(None)]}' in a matrix. Write 0 or 1 in every cell, "
            "or name another form with --form (in a study, the key form)."
        )
        raise row_error(path, number, message)
    return bits
