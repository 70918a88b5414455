"""The cells that the tables list, and the simulated ones that they are made of."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from gridpool.simulation.cells import Cell, CellCounts
from gridpool.study.catalogue import Catalogue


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
    if len(rows) > len(cells):
        counts = counts.side_by_side(np.array(starts))
    return CellCounts(cells, counts)
