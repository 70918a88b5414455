"""The built-in parts that read a file. They stand apart, since other studies need no reader."""

from functools import lru_cache
from pathlib import Path

from gridpool.errors import require
from gridpool.files.digests import file_digest
from gridpool.model.designs.design import Design
from gridpool.model.loads import LAST_CYCLE, CtValues


def ct_file(
    path: str | None = None,
    column: str | None = None,
    target: str | None = None,
    sheet: str | None = None,
    shift: float = 0.0,
) -> CtValues:
    """The Ct values in a table, all moved by `shift` cycles."""
    from gridpool.files.measures import read_ct_column

    require(isinstance(path, str), "ct_file needs one path: {kind: ct_file, path: FILE}.")
    require(isinstance(column, str | None), "column must be one header.")
    require(isinstance(target, str | None), "target must be one name. Put a number in quotes.")
    require(isinstance(sheet, str | None), "sheet must be one name. Put a number in quotes.")
    shifted = [ct + shift for ct in read_ct_column(Path(str(path)), column, target, sheet)]
    require(
        not shift or 0 < min(shifted) <= max(shifted) < LAST_CYCLE,
        f"a shift of {shift:g} takes some Ct values outside 0 to {LAST_CYCLE:g}. Shift less.",
    )
    return CtValues(shifted)


def design_file(path: str | None = None, form: str | None = None) -> Design:
    require(isinstance(path, str), "file needs one path: {kind: file, path: FILE}.")
    file = Path(str(path))
    return _design_in(file, form, file.is_file() and file_digest(file))


@lru_cache(8)
def _design_in(path: Path, form: str | None, content: object) -> Design:
    """A run builds each part several times, and a large file takes seconds to read."""
    from gridpool.files.designs import read_design

    found = read_design(path, form)
    design = Design(found.pools_by_sample)
    design.origin = found.how
    return design
