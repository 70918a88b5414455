"""Lists of sample ids."""

from pathlib import Path

from gridpool.errors import require, warn
from gridpool.files.source import fold
from gridpool.files.tables import SAMPLE_HEADERS, identifier, read_table


def read_samples(
    path: Path, column: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """The ids in a table's sample column, or in a plain list with one a line."""
    headers = (column,) if column else SAMPLE_HEADERS
    columns = {"sample": headers} | {f"as {header}": (header,) for header in headers}
    bare = None if column else "sample"
    table = read_table(path, columns, [{"sample"}], bare=bare, encoding=encoding, sheet=sheet)
    found = {*table.headers.values()}
    # A title such as "Sample, run 12" would pass for the header, and the header for an id.
    found |= {row["sample"] for row in table.rows[:1] if fold(row["sample"]) in map(fold, headers)}
    require(
        len(found) <= 1,
        f"{path}: the ids may be under {' or '.join(sorted(found))}. Choose with --column.",
    )
    if table.other_sheets:
        warn(f"{path}: no samples were read from the sheet {', '.join(table.other_sheets)}.")
    first_row: dict[str, int] = {}
    for row in table.rows:
        sample = identifier(table, row, "sample")
        if first_row.setdefault(sample, row.number) != row.number:
            raise table.error(
                row, f"sample '{sample}' is also on row {first_row[sample]}. Give each its own id."
            )
    require(first_row, f"{path}: no samples below the header. List one a row.")
    if table.titles or not table.headers:
        how = "has lines above its header, which were skipped" if table.titles else "has no header"
        warn(
            f"{path} {how}. The first sample is taken to be '{next(iter(first_row))}'; "
            "if that is wrong, name the header with --column."
        )
    return list(first_row)
