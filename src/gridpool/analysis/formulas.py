"""The exact rates of a study's cells, wherever their parts declare what the formulas need."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design
from gridpool.model.parts import Verdicts
from gridpool.simulation.cells import Cell
from gridpool.study.catalogue import Catalogue
from gridpool.theory.decoded import decoded_rates

_COLUMNS = ("fn_exact", "fp_exact", "efficiency_exact")
#: Cells at a time, since each takes a row of up to 416 load levels.
_BATCH = 2_000


class _Pools(NamedTuple):
    n: int
    efficiency: float
    #: The share of the items that are in each number of pools. Empty if no formula applies.
    splits: dict[int, float]


class Formulas:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._study = catalogue, catalogue.study
        self._levels, self._pools = cache(self._levels_of), cache(self._pools_of)
        self._verdicts = cache(self._verdicts_of)

    def apply_to(self, scheme: int, decoder: int | None, model: int) -> bool:
        if self._levels(model) is None or decoder is None or not self._verdicts(decoder):
            return False
        return bool(self._pools(scheme).splits)

    def columns(self, cells: Sequence[Cell]) -> dict[str, Array]:
        """Not a number where no formula applies."""
        exact = np.full((len(_COLUMNS), len(cells)), np.nan)
        alike = defaultdict(list)
        for row, cell in enumerate(cells):
            if self.apply_to(cell.scheme, cell.decoder, cell.model):
                exact[:, row] = 0, 0, self._pools(cell.scheme).efficiency
                for L in self._pools(cell.scheme).splits:
                    alike[L, cell.model, cell.decoder].append(row)

        for (L, model, decoder), all_rows in alike.items():
            for start in range(0, len(all_rows), _BATCH):
                rows = all_rows[start : start + _BATCH]
                pools = [self._pools(cells[row].scheme) for row in rows]
                n, p = [one.n for one in pools], [cells[row].p for row in rows]
                rates = decoded_rates(n, L, p, self._levels(model), self._verdicts(decoder))
                exact[:, rows] += np.array(rates) * [one.splits[L] for one in pools]
        return dict(zip(_COLUMNS, exact, strict=True))

    def _levels_of(self, model: int) -> Any:
        """The K whose formulas hold for the model, if any."""
        loads, assay = self._study.models[model].parts.build(self._study.folder)
        if not assay.reads_largest:
            return None
        return math.inf if loads.atomless else loads.uniform_levels

    def _verdicts_of(self, decoder: int) -> Any:
        verdicts = self._study.decoder_variants[decoder].part.build(self._study.folder).verdicts
        return verdicts if isinstance(verdicts, Verdicts) else None

    def _pools_of(self, scheme: int) -> _Pools:
        built = self._catalogue.schemes[scheme].part.build(self._study.folder)
        if not isinstance(built, Design) or type(built).run is not Design.run:
            return _Pools(0, 0, {})
        splits = built.independent_pools()
        return _Pools(built.largest_pool, built.efficiency, splits)
