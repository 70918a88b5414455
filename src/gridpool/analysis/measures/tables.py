"""The writing and reading of a study's tables as CSV files, with their headers."""

from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from gridpool.analysis.measures.cells import MEASURES, Cells, measured
from gridpool.files.atomic import write_text
from gridpool.model.arrays import Array
from gridpool.study.columns import METHOD, Columns

_DIGITS = "%.12g"
_TEXT = (*METHOD, "on_edge", "undecided", "limit_to_relax", "scenario", "rule", "reference")


def as_published(name: str, table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """The table with its columns headed as in its file."""
    return table if name == "claims" else table.rename(columns=columns.header)


def as_csv(name: str, table: pd.DataFrame, columns: Columns) -> str:
    """Twelve digits hide rounding, so a rate that is exactly at its limit is read back as such."""
    published = as_published(name, table, columns)
    floats = [name for name, dtype in published.dtypes.items() if dtype == np.float64]
    published = published.assign(**{str(name): _as_text(published[name]) for name in floats})
    return published.to_csv(index=False, float_format=_DIGITS, lineterminator="\n")


def _as_text(column: pd.Series) -> pd.Series:
    """What pandas would write, several times as fast: each distinct number is formatted once."""
    bits, places = np.unique(column.to_numpy().view(np.int64), return_inverse=True)
    texts = np.array([_DIGITS % one for one in bits.view(np.float64).tolist()], object)
    texts[np.isnan(bits.view(np.float64))] = ""
    return pd.Series(texts[places], column.index, object)


def as_read_back(name: str, table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """With the digits and the types that it has when it is read from its file."""
    return from_csv(name, StringIO(as_csv(name, table, columns)), columns)


def write_table(path: Path, table: pd.DataFrame, columns: Columns) -> None:
    write_text(path, as_csv(path.stem, table, columns))


def read_table(path: Path, columns: Columns) -> pd.DataFrame:
    return from_csv(path.stem, path, columns)


def from_csv(name: str, source: Path | StringIO, columns: Columns) -> pd.DataFrame:
    columns = Columns({}) if name == "claims" else columns  # it has no parameters
    types = {columns.header(name): "object" for name in _TEXT}
    types |= {"K": "float", "meets_limits": "boolean"}
    table = pd.read_csv(source, dtype=types, keep_default_na=False, na_values=[""])
    return table.rename(columns=columns.column)


def with_all_measures(table: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """Adds the measures that follow from those that it has. The others are added empty.

    The share of positives is taken from the simulated `rates`, or else it is p.
    """
    batch = ["scheme", "p", "items"]
    shares = rates.assign(share=_share_positive(rates)).groupby(batch)["share"].first()
    prevalence = table[batch].join(shares, on=batch)["share"].fillna(table["p"].astype(float))
    names = [measure.name for measure in MEASURES if measure.name in table]
    known = {name: table[name].astype(float).to_numpy() for name in names}
    cells = Cells(table["items"].astype(float).to_numpy(), prevalence.to_numpy(), None, known)
    return table.assign(**measured(cells))


def prevalence_of(table: pd.DataFrame) -> Array:
    """The share of each row's items that are positive on average."""
    nominal = table["true_p" if "true_p" in table else "p"].astype(float)
    if "fn_mean" not in table:
        return nominal.to_numpy()
    needed = table[["fn_mean", "fn_rate", "fp_mean", "fp_rate", "items"]].astype(float)
    return _share_positive(needed).fillna(nominal).to_numpy(float)


def _share_positive(rates: pd.DataFrame) -> pd.Series:
    """What the rates were divided by. Risk classes of whole numbers of items move it from p."""
    positives = rates["fn_mean"] / rates["fn_rate"]
    negatives = rates["fp_mean"] / rates["fp_rate"]
    return positives.fillna(rates["items"] - negatives) / rates["items"]
