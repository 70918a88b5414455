"""The built-in parts that read a file. They stand apart, since other studies need no reader."""

from pathlib import Path

from gridpool.errors import require
from gridpool.model.loads import CtValues


def ct_file(path: str | None = None, column: str | None = None) -> CtValues:
    from gridpool.files.measures import read_ct_column

    require(isinstance(path, str), "ct_file needs one path: {kind: ct_file, path: FILE}.")
    require(isinstance(column, str | None), "column must be one header.")
    return CtValues(read_ct_column(Path(str(path)), column))
