"""The built-in parts that read a file. They stand apart, since other studies need no reader."""

from pathlib import Path

from gridpool.errors import require
from gridpool.model.designs.design import Design
from gridpool.model.loads import CtValues


def ct_file(path: str | None = None, column: str | None = None) -> CtValues:
    from gridpool.files.measures import read_ct_column

    require(isinstance(path, str), "ct_file needs one path: {kind: ct_file, path: FILE}.")
    require(isinstance(column, str | None), "column must be one header.")
    return CtValues(read_ct_column(Path(str(path)), column))


def design_file(path: str | None = None, form: str | None = None) -> Design:
    from gridpool.files.designs import read_design

    require(isinstance(path, str), "file needs one path: {kind: file, path: FILE}.")
    found = read_design(Path(str(path)), form)
    design = Design(found.pools_by_sample)
    design.origin = found.how
    return design
