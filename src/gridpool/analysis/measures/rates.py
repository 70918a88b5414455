"""The tables that come straight from counts: rates.csv, classes.csv and baselines.csv."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridpool.analysis.measures.cells import Cells, measured
from gridpool.analysis.measures.confidence import clumps_of
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.measures.intervals import INTERVAL_COLUMNS, error_interval, interval_columns
from gridpool.analysis.measures.tables import prevalence_of
from gridpool.model.arrays import Array
from gridpool.model.parts import Demands
from gridpool.simulation.counts import Counts
from gridpool.study.columns import METHOD, Columns
from gridpool.study.rows import Row, abilities_of_population
from gridpool.study.schema import Study
from gridpool.study.sizes import demands_of

_BASELINE_COLUMNS = [
    "method", "p", "efficiency", "efficiency_se", "efficiency_exact", "pool_size", "pools_per_item",
    "assay",
]  # fmt: skip


#: The columns that say what a design asks of a laboratory. `rounds` is counted instead.
DEMANDS = [name for name in Demands._fields if name != "rounds"]


def rates_table(rows: Sequence[Row], counts: Counts, columns: Columns) -> pd.DataFrame:
    """For any rows, with any number of replicates."""
    cells = Cells.of(rows, counts)
    added = {"replicates": counts.replicates.astype(int), "rounds": counts.rounds.astype(int)}
    added |= measured(cells) | Formulas().columns(rows) | _demands(rows) | interval_columns(cells)
    return pd.concat([cells_table(rows, columns), pd.DataFrame(added)], axis=1)


def with_exact_values(table: pd.DataFrame, keep_simulated: bool = True) -> pd.DataFrame:
    """A table of rates, with the exact values in place of the simulated ones wherever it has them.

    An exact value has no standard error, and is both ends of its interval. A measure that has no
    formula, such as the success rate, stays as it was simulated, or else is left empty.
    """
    prevalence, items = prevalence_of(table), table["items"].to_numpy(float, na_value=np.nan)
    fn, fp, cost = (table[f"{one}_exact"].to_numpy(float) for one in ("fn", "fp", "efficiency"))
    cells = Cells(items, prevalence, None, {"fn_rate": fn, "fp_rate": fp, "efficiency": cost})
    cells.known |= {"fn_mean": fn * cells.positives, "fp_mean": fp * cells.negatives}
    cells.known |= {"fn_upper": fn, "fp_upper": fp}
    cells.known |= {f"{stem}_se": np.zeros(len(table)) for stem in ("fn", "fp", "efficiency")}
    exact = dict.fromkeys(INTERVAL_COLUMNS, np.nan) | measured(cells)
    values = {"fn": fn, "fp": fp, "efficiency": cost, "ppv": exact["ppv"], "npv": exact["npv"]}
    exact |= {f"{stem}_{end}": values[stem] for stem in values for end in ("low", "high")}
    has_formula = ~np.isnan(fn)
    replaced = {
        name: np.where(has_formula, value, table[name].to_numpy(float, na_value=np.nan))
        for name, value in exact.items()
        if name in table and not (keep_simulated and np.isnan(value).all())
    }
    return table.assign(**replaced)


def _demands(rows: Sequence[Row]) -> dict[str, Array]:
    of_rows = np.array([row.scheme.demands or demands_of(row) for row in rows])
    return dict(zip(DEMANDS, of_rows.T, strict=False))


def cells_table(rows: Sequence[Row], columns: Columns) -> pd.DataFrame:
    """The columns that say which cell each row is."""

    def columns_of(choices: list[Any], names: list[str]) -> pd.DataFrame:
        """Many rows share each variant or model, which is therefore looked at only once."""
        place = {choice: at for at, choice in enumerate(dict.fromkeys(choices))}
        distinct = pd.DataFrame([one.columns if one else {} for one in place], columns=names)
        picked = distinct.astype(float).iloc[[place[choice] for choice in choices]]
        return picked.reset_index(drop=True)

    parts = [
        pd.DataFrame([row.method for row in rows], columns=METHOD),
        pd.Series([row.p for row in rows], name="p"),
        columns_of([row.model for row in rows], columns.model),
        columns_of([row.scheme for row in rows], columns.design),
        columns_of([row.decoder for row in rows], columns.decoder),
    ]
    table = pd.concat(parts, axis=1)
    # A user's scheme need not have an n or an L.
    whole = [size for size in ("n", "L", "items") if (table[size] % 1 == 0).all()]
    return table.astype(dict.fromkeys(whole, int))


def classes_table(
    rates: pd.DataFrame, rows: Sequence[Row], counts: Counts, columns: Columns
) -> pd.DataFrame:
    """Each cell's error rates within each risk class."""
    cells = rates[[*METHOD, *columns.design, *columns.setting, *columns.decoder, "replicates"]]
    classes = [abilities_of_population(row.model.parts.population).risk_classes for row in rows]
    # Which class the positives of an unseen outbreak would be in is not known.
    tables, clumps = [], clumps_of(rows)._replace(has_outbreaks=False)
    for number in range(len(classes[0])):
        share, relative_risk = np.array([of_row[number] for of_row in classes]).T
        prevalence = rates["p"].to_numpy() * relative_risk
        items = share * rates["items"].to_numpy()
        for at, row in enumerate(rows):
            if row.scheme.classes:  # then the number is fixed, and not only expected
                items[at] = row.scheme.classes[number].items
        added = {"class": number + 1, "class_share": share, "class_prevalence": prevalence}
        for error, at_risk in (("fn", prevalence * items), ("fp", (1 - prevalence) * items)):
            moments = counts.moments(f"{error}_by_class")
            added[f"{error}_rate"] = moments.mean[:, number] / at_risk
            added[f"{error}_se"] = moments.standard_error[:, number] / at_risk
        of_class = Cells(items, prevalence, _of_class(counts, number), {}, clumps)
        for error in ("fn", "fp"):
            added[f"{error}_low"], added[f"{error}_high"] = error_interval(of_class, error)
        tables.append(cells.assign(**added))
    return pd.concat(tables).sort_index(kind="stable")


def _of_class(counts: Counts, number: int) -> Counts:
    sums, squares = (
        {error: totals[f"{error}_by_class"][:, number] for error in ("fn", "fp")}
        for totals in (counts.sums, counts.squares)
    )
    return Counts(counts.replicates, counts.rounds, sums, squares, {}, {})


def baselines_table(study: Study, rows: Sequence[dict[str, Any]], columns: Columns) -> pd.DataFrame:
    """From the rows that the baseline jobs stored."""
    models = {model.parts.id: model for model in study.models}
    noisy = [row for row in rows if "model" in row]
    for row in noisy:
        row |= models[row["model"]].columns | {"assay": study.assay.label}
    further = [*columns.model, "fn_rate", "fp_rate", "fn_se", "fp_se"] if noisy else []
    table = pd.DataFrame(rows).reindex(columns=_BASELINE_COLUMNS + further)
    return table.sort_values(["method", "p"], kind="stable")
