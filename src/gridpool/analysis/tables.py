"""A study's tables as files."""

from pathlib import Path

import pandas as pd

from gridpool.files.atomic import atomic
from gridpool.study.schema import Study

_TEXT = ("decoder", "scheme", "on_edge", "undecided")


def write_csv(path: str | Path, table: pd.DataFrame, study: Study) -> None:
    table = table.rename(columns=study.column_names.as_written)
    # Twelve digits hide rounding, so a rate that is exactly at its limit is read back as such.
    with atomic(path) as file:
        table.to_csv(file, index=False, float_format="%.12g", lineterminator="\n")


def read_csv(path: str | Path, study: Study) -> pd.DataFrame:
    names = study.column_names
    types = {names.as_written.get(name, name): "object" for name in _TEXT}
    types |= {"K": "float", "meets_limits": "boolean"}
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    table = table.rename(columns=names.as_read)
    return _with_scheme(table) if "n" in table and "scheme" not in table else table


def scheme_columns(rates: pd.DataFrame) -> list[str]:
    """The schemes' own numeric parameters, which end the table."""
    names = list(rates.columns)
    return names[names.index("rounds") + 1 :]


def _with_scheme(table: pd.DataFrame) -> pd.DataFrame:
    """Up to format 2 every design was a grid, and a second round showed only in the cost."""
    table = table.assign(scheme="grid", items=table["n"] ** 2)
    if "efficiency" in table:
        retests = table["efficiency"] > table["L"] / table["n"] * (1 + 1e-9)
        two_rounds = retests.groupby(table["decoder"]).transform("any")
        table["rounds"] = (1 + two_rounds).where(table["n"].notna())
    return table
