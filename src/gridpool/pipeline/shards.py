"""Reads simulation shards back."""

from collections.abc import Iterable
from pathlib import Path

from gridpool.pipeline.seals import read_body
from gridpool.simulation.cells import CellCounts, Placement


def read_shards(paths: Iterable[str | Path], placements: Iterable[Placement]) -> CellCounts:
    """Their cells, placed in the study and each with all its replicates."""
    shards = []
    for path, placement in zip(paths, placements, strict=True):
        shards.append(placement.place(CellCounts.from_json(read_body(Path(path)))))
    return CellCounts.merged(shards)
