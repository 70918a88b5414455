"""Cells, and their counts as a shard stores them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpool.simulation.counts import Counts


class Cell(NamedTuple):
    """One row of rates.csv. Its parts go by their positions, in a task's lists or the study's."""

    scheme: int
    #: None if the scheme makes its own calls.
    decoder: int | None
    model: int
    p: float


class CellCounts(NamedTuple):
    cells: list[Cell]
    counts: Counts

    def as_json(self) -> dict[str, Any]:
        by_field = dict(zip(Cell._fields, zip(*self.cells, strict=True), strict=True))
        return {"cells": by_field, "counts": self.counts.as_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "CellCounts":
        cells = map(Cell, *(stored["cells"][field] for field in Cell._fields))
        return cls(list(cells), Counts.from_json(stored["counts"]))

    @classmethod
    def merged(cls, several: Sequence["CellCounts"]) -> "CellCounts":
        """Each cell once, with the counts of all its replicates."""
        position: dict[Cell, int] = {}
        cells = (cell for one in several for cell in one.cells)
        rows = np.array([position.setdefault(cell, len(position)) for cell in cells])
        order = np.argsort(rows, kind="stable")
        starts = rows[order].searchsorted(np.arange(len(position)))
        counts = Counts.joined([one.counts for one in several]).take(order)
        return cls(list(position), counts.summed_from(starts))


class Placement(NamedTuple):
    """Where a task's schemes and models stand in the study's lists."""

    schemes: Sequence[int]
    models: Sequence[int]

    def place(self, found: CellCounts) -> CellCounts:
        cells = [
            Cell(self.schemes[cell.scheme], cell.decoder, self.models[cell.model], cell.p)
            for cell in found.cells
        ]
        return CellCounts(cells, found.counts)
