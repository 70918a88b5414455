"""rates.csv: a row for each cell."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.estimates import estimates
from gridpool.analysis.formulas import Formulas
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


def listed_cells(catalogue: Catalogue, ps: Sequence[float], models: Sequence[int]) -> list[Cell]:
    """In the order of the table. In these cells, `scheme` is a position among the entrants."""
    by_method: dict[str, dict[int | None, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, entrant in enumerate(catalogue.entrants):
        for decoder in entrant.decoders or [None]:
            by_method[entrant.columns["scheme"]][decoder].append(position)
    return [
        Cell(position, decoder, model, p)
        for by_decoder in by_method.values()
        for decoder, positions in by_decoder.items()
        for p, model, position in product(ps, models, positions)
    ]


def simulated_for(catalogue: Catalogue, cell: Cell) -> list[Cell]:
    """The simulated cells that make up a listed one: one, or one for each risk class."""
    return [
        Cell(at, cell.decoder if catalogue.schemes[at].decoders else None, cell.model, cell.p)
        for at in catalogue.entrants[cell.scheme].variants
    ]


def added_up(catalogue: Catalogue, cells: list[Cell], simulated: CellCounts) -> CellCounts:
    row_of = {cell: row for row, cell in enumerate(simulated.cells)}
    rows: list[int] = []
    starts = []
    for cell in cells:
        starts.append(len(rows))
        rows += [row_of[part] for part in simulated_for(catalogue, cell)]
    counts = simulated.counts.take(rows)
    return CellCounts(
        cells, counts.side_by_side(np.array(starts)) if rows[len(cells) :] else counts
    )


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
