"""The built-in parts that read a file, and the extracts that results keep of such a file.

An extract has only the numbers that the parts took from the file, with no id. The parts read it in
the file's place.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from gridpool.errors import require
from gridpool.files.digests import file_digest
from gridpool.model.designs.design import Design
from gridpool.model.loads import LAST_CYCLE, CtValues

#: How an extract begins. This key has the checksum of the file that it stands for.
_MARK = b'{"extract_of": '

T = TypeVar("T")


def ct_file(
    path: str | None = None,
    column: str | None = None,
    target: str | None = None,
    sheet: str | None = None,
    shift: float = 0.0,
) -> CtValues:
    """The load model of measured Ct values.

    It draws a positive's cycle threshold (Ct) from a file of measured values.

    Args:
        path: The file.
        column: The column of Ct values.
        target: The PCR target.
        sheet: The worksheet.
        shift: The Ct shift, in cycles. It is added to every Ct value, so more is weaker.
    """
    from gridpool.files.exports.targets import read_ct_column

    require(isinstance(path, str), "ct_file needs one path: {kind: ct_file, path: FILE}.")
    require(isinstance(column, str | None), "column must be one header.")
    require(isinstance(target, str | None), "target must be one name. Put a number in quotes.")
    require(isinstance(sheet, str | None), "sheet must be one name. Put a number in quotes.")
    file, way = Path(str(path)), json.dumps([column, target, sheet])
    values = _extracted(file, way) or sorted(read_ct_column(file, column, target, sheet))
    shifted = [ct + shift for ct in values]
    require(
        not shift or 0 < min(shifted) <= max(shifted) < LAST_CYCLE,
        f"a shift of {shift:g} takes some Ct values outside 0 to {LAST_CYCLE:g}. Shift less.",
    )
    return _with_extract(CtValues(shifted), way, values)


def design_file(path: str | None = None, form: str | None = None) -> Design:
    """The design in a file. It takes its pools from a layout file.

    Args:
        path: The file.
        form: The form of the file.
    """
    require(isinstance(path, str), "file needs one path: {kind: file, path: FILE}.")
    file = Path(str(path))
    return _design_in(file, form, file.is_file() and file_digest(file))


@lru_cache(8)
def _design_in(path: Path, form: str | None, content: object) -> Design:
    """A run builds each part several times, and a large file takes seconds to read."""
    from gridpool.files.designs import read_design

    way = json.dumps([form])
    if pools := _extracted(path, way):
        return _with_extract(Design(pools), way, pools)
    found = read_design(path, form)
    design = Design(found.pools_by_sample)
    design.origin = found.how
    return _with_extract(design, way, found.pools_by_sample)


def extract_of(path: Path, built: Iterable[object]) -> bytes:
    """The extract of a file, for the parts that were built from it."""
    taken = dict(sorted(vars(part)["extract"] for part in built))
    return json.dumps({"extract_of": original_checksum(path), "taken": taken}).encode()


def original_checksum(path: Path) -> str:
    """Of the file; or if that is an extract, of the file that it stands for."""
    return _read_extract(path).get("extract_of") or file_digest(path)


def _with_extract(part: T, way: str, numbers: list[Any]) -> T:
    """One file may be read in several ways, such as by two columns."""
    vars(part)["extract"] = way, numbers
    return part


def _extracted(path: Path, way: str) -> list[Any]:
    """Empty if the file is no extract."""
    taken = _read_extract(path).get("taken", {way: []})
    require(
        way in taken,
        f"{path}: the results kept only what their own study read of this file. To read it in "
        "another way, name the original.",
    )
    return taken[way]


def _read_extract(path: Path) -> dict[str, Any]:
    """Empty for any other file, whose reader says what is wrong with it."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        if file.read(len(_MARK)) == _MARK:
            return json.loads(_MARK + file.read())
    return {}
