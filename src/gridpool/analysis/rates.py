"""rates.csv: a row for each cell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.estimates import estimates
from gridpool.analysis.formulas import Formulas
from gridpool.analysis.listed import added_up, listed_cells
from gridpool.simulation.cells import Cell, CellCounts
from gridpool.simulation.counts import Counts
from gridpool.study.catalogue import Catalogue


class Rates(NamedTuple):
    table: pd.DataFrame
    #: In the order of the table's rows.
    cells: list[Cell]
    counts: Counts


def rates_of(catalogue: Catalogue, found: CellCounts) -> Rates:
    study = catalogue.study
    simulated = sum(variant.cells for variant in catalogue.schemes)
    expected = simulated * len(study.grid.p) * study.model_count
    if len(found.cells) != expected or any(found.counts.replicates != study.replicates):
        raise RuntimeError("The shards do not add up to the study.")
    cells = listed_cells(catalogue, study.grid.p, range(study.model_count))
    listed = added_up(catalogue, cells, found)
    return Rates(rates_table(catalogue, listed), *listed)


def rates_table(catalogue: Catalogue, found: CellCounts) -> pd.DataFrame:
    """For any of the listed cells, with any number of replicates."""
    study, cells, counts = catalogue.study, found.cells, found.counts
    schemes = pd.DataFrame([entrant.columns for entrant in catalogue.entrants])
    schemes = schemes.iloc[[cell.scheme for cell in cells]].reset_index(drop=True)
    models = pd.DataFrame([model.columns for model in study.models], dtype=float)
    models = models.iloc[[cell.model for cell in cells]].reset_index(drop=True)
    decoders = pd.DataFrame([variant.columns for variant in study.decoder_variants])
    decoders = decoders.reindex([cell.decoder for cell in cells]).reset_index(drop=True)
    p = np.array([cell.p for cell in cells])
    prevalence = p * [catalogue.entrants[cell.scheme].relative_risk for cell in cells]

    # The columns that came after the first release are last, so that the others keep their places.
    return pd.DataFrame(
        {"decoder": decoders["decoder"].fillna(schemes["scheme"])}
        | {name: _whole_if_possible(schemes[name]) for name in ("n", "L")}
        | {"p": p}
        | {name: models[name] for name in study.model_columns}
        | {name: decoders[name].astype(float) for name in study.decoder_columns}
        | {"replicates": counts.replicates.astype(int)}
        | estimates(counts, schemes["items"].to_numpy(), prevalence)
        | Formulas(catalogue).columns(cells)
        | {"scheme": schemes["scheme"], "items": schemes["items"]}
        | {"rounds": counts.rounds.astype(int)}
        | {name: schemes[name].astype(float) for name in catalogue.scheme_columns}
    )


def _whole_if_possible(values: "pd.Series[float]") -> "pd.Series[float]":
    """A user's scheme need not have an n or an L."""
    return values if values.notna().all() else values.astype(float)
