"""sensitivity.csv: the share of positives found, by their Ct."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridpool.analysis.listed import listed_cells
from gridpool.analysis.race import Race
from gridpool.analysis.shared_design import at_shared_design, best_variants
from gridpool.analysis.tables import scheme_columns
from gridpool.model.arrays import Array
from gridpool.study.catalogue import Catalogue
from gridpool.study.schema import Study


def with_raced_counts(
    by_ct: Mapping[str, Array], catalogue: Catalogue, races: Sequence[Race]
) -> dict[str, Array]:
    """A winner's row gets the counts of its longest race, in place of the study's own."""
    study = catalogue.study
    cells = listed_cells(catalogue, study.grid.p, range(study.model_count))
    row_of = {cell: row for row, cell in enumerate(cells)}
    positives, found = by_ct["positives"].astype(int), by_ct["found"].astype(int)
    for _, _, (winner, counts, *_) in races:
        if winner and counts and counts.positives_by_ct.sum() > positives[row_of[winner]].sum():
            positives[row_of[winner]] = counts.positives_by_ct[0]
            found[row_of[winner]] = counts.found_by_ct[0]
    return {"positives": positives, "found": found}


def sensitivity_table(
    rates: pd.DataFrame, by_ct: Mapping[str, Array], chosen: "pd.Series[int]", study: Study
) -> pd.DataFrame:
    """The share of positives found in each whole Ct, in the `chosen` rows and at shared designs."""
    shared = best_variants(at_shared_design(rates, study), study).index
    rows = np.union1d(shared, chosen.dropna().to_numpy(int))
    row, ct = np.nonzero(by_ct["positives"][rows])
    positives, found = by_ct["positives"][rows[row], ct], by_ct["found"][rows[row], ct]
    share = found / positives
    names = ["decoder", "n", "L", "p", *study.model_columns, *study.decoder_columns]
    cells = rates.iloc[rows[row]]
    table = cells[names].assign(
        ct=ct,
        positives=positives,
        found=found,
        sensitivity=share,
        sensitivity_se=np.sqrt(share * (1 - share) / positives),
    )
    return pd.concat([table, cells[["scheme", "items", *scheme_columns(rates)]]], axis=1)
