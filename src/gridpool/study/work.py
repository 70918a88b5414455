"""What a job computes. A task holds all that shapes its numbers, and nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.study.parts import Part
from gridpool.study.plugins import pointing_at

Models = tuple[tuple[Part, Part], ...]


class SimulationTask(NamedTuple):
    seed: int
    #: Each n with its values of L.
    designs: Sequence[tuple[int, Sequence[int]]]
    ps: tuple[float, ...]
    #: (load model, assay) pairs.
    models: Models
    decoders: tuple[Part, ...]
    #: The task runs the blocks that start in [first, stop), out of `replicates` in all.
    first: int
    stop: int
    replicates: int

    @property
    def parts(self) -> list[Part]:
        return [*(part for model in self.models for part in model), *self.decoders]


class BaselineTask(NamedTuple):
    seed: int
    p: float
    #: The (load model, assay) pairs under which Dorfman's scheme is simulated.
    models: Models

    @property
    def parts(self) -> list[Part]:
        return [part for model in self.models for part in model]


def reporting_own_errors(parts: Sequence[Part], folder: Path) -> Any:
    return pointing_at([source for part in parts if (source := part.source(folder))])
