"""The migrations that bring results of earlier formats up to date as they are read.

The files themselves are left as they are.
"""

import re
from pathlib import Path

import pandas as pd

from gridpool.analysis.tables import read_table
from gridpool.results.folder import TABLES, table_name
from gridpool.results.outline import Outline
from gridpool.results.provenance import Provenance
from gridpool.study.columns import Columns
from gridpool.study.parts import column_of
from gridpool.study.schema import Study

_OF_A_CLASS = re.compile(r"[nL]_\d+")


def stored_outline(record: Provenance, study: Study, folder: Path) -> Outline:
    """Up to format 3 none was stored, so it is read from the tables."""
    if "outline" in record:
        return Outline.from_json(record["outline"])
    path, columns = folder / table_name("rates"), Columns.of(study.specs)
    unknown = read_table(path, columns).columns
    of_classes = [column_of("schemes", name) for name in unknown if _OF_A_CLASS.fullmatch(name)]
    columns = Columns.of(study.specs, of_classes)
    # A sensitivity always had a prefix, and a specificity never.
    respelt = [header for header in unknown if columns.respelt(header) != header]
    columns = Columns(columns.headers | {columns.column(columns.respelt(h)): h for h in respelt})

    rates = with_schemes(read_table(path, columns))
    is_decoded = rates["decoder"].isin([spec.label for spec in study.decoders])
    choices = rates.groupby(["scheme", "decoder"])[
        [c for c in columns.chosen if c in rates]
    ].nunique()
    present = [name for name in TABLES if (folder / table_name(name)).is_file()]
    return Outline(
        Columns({column: header for column, header in columns.headers.items() if column in rates}),
        tables=tuple(record.get("tables", present)),
        has_exact_rates=bool(rates["fn_exact"][is_decoded].notna().any()),
        varied=tuple(choices.columns[choices.max() > 1]),
    )


def with_schemes(table: pd.DataFrame) -> pd.DataFrame:
    """Up to format 2 every design was a grid, and a second round showed only in the cost."""
    if "n" not in table or "scheme" in table:
        return table
    table = table.assign(scheme="grid", items=table["n"] ** 2)
    if "efficiency" in table:
        retests = table["efficiency"] > table["L"] / table["n"] * (1 + 1e-9)
        two_rounds = retests.groupby(table["decoder"]).transform("any")
        table["rounds"] = (1 + two_rounds).where(table["n"].notna())
    return table
