"""Runs each command of docs/published.md, and checks what its row says.

With --write, it puts what it finds into the page.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import ROOT, target

PAGE = ROOT / "docs" / "published.md"
#: Two values agree within so many of our standard errors, and the rounding of the source's.
ERRORS = 4


class Row(NamedTuple):
    source: str
    case: str
    column: str
    value: str
    ours: str
    agrees: str
    command: str


def rows_of(page: str) -> Iterator[Row]:
    for line in page.splitlines():
        if line.startswith("|") and "simulate(" in line:
            yield Row(*(cell.strip(" `") for cell in line.strip("|").split("|")))


def standard_errors(table: pd.DataFrame, column: str) -> pd.Series:
    if column != "ppv":
        return table[column.removesuffix("_rate") + "_se"]
    relative = np.hypot(table["fn_se"] / (1 - table["fn_rate"]), table["fp_se"] / table["fp_rate"])
    return table["ppv"] * (1 - table["ppv"]) * relative


def as_found(row: Row, names: dict[str, Any]) -> Row:
    """The row as it should be."""
    table = eval(row.command, names)
    shown, agrees = [], True
    errors = standard_errors(table, row.column)
    exact = table.get(row.column.removesuffix("_rate") + "_exact", errors * np.nan)
    found = zip(row.value.split(", "), table[row.column], errors, exact, strict=True)
    for theirs, ours, error, by_formula in found:
        decimals = len(theirs.partition(".")[2])
        rounding = 0.5 * 10.0**-decimals
        agrees &= abs(ours - float(theirs)) <= ERRORS * error + rounding
        digits = 1 - int(np.floor(np.log10(error))) if error else 3
        shown.append(f"{ours:.{digits}f} ± {error:.{digits}f}")
        if error and not np.isnan(by_formula):
            agrees &= abs(by_formula - float(theirs)) <= rounding
            shown[-1] += f" ({by_formula:.{decimals}f})"
    return row._replace(ours=", ".join(shown), agrees="Yes" if agrees else "No")


if __name__ == "__main__":
    page, names = PAGE.read_text(encoding="utf-8"), {}
    for definitions in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(definitions, names)
    wrong = 0
    for row in rows_of(page):
        found = as_found(row, names)
        print(f"{row.source}; {row.case}; {row.column}: {row.value}")
        print(f"    Ours: {found.ours}. Agrees: {found.agrees}.", flush=True)
        if "--write" in sys.argv:
            old, new = (f"{one.value} | {one.ours} | {one.agrees} |" for one in (row, found))
            page = page.replace(old, new)
            PAGE.write_text(page, encoding="utf-8")
        elif found != row:
            wrong += 1
            print(f"    But the page says: {row.ours}. Agrees: {row.agrees}.")
    if "--write" not in sys.argv:
        target("Rows of docs/published.md that the code does not reproduce", wrong, at_most=0)
