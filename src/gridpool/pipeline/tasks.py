"""What a job computes. A task holds all that shapes its numbers, and nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.plugins.own_classes import errors_traced_to
from gridpool.plugins.part import Part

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

    def settings(self) -> dict[str, Any]:
        """All of the task, under the names of the study's keys."""
        return {
            "seed": self.seed,
            "replicates": self.replicates,
            "replicates_per_job": {"from": self.first, "to": self.stop},
            "grid": {"n and L": self.designs, "p": self.ps},
            "loads": [loads.settings for loads, _ in self.models],
            "assay": [assay.settings for _, assay in self.models],
            "decoders": [decoder.settings for decoder in self.decoders],
        }


class BaselineTask(NamedTuple):
    seed: int
    p: float
    #: The (load model, assay) pairs under which Dorfman's scheme is simulated.
    models: Models

    @property
    def parts(self) -> list[Part]:
        return [part for model in self.models for part in model]

    def settings(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "grid": {"p": self.p},
            "loads": [loads.settings for loads, _ in self.models],
            "assay": [assay.settings for _, assay in self.models],
        }


def reporting_own_errors(parts: Sequence[Part], folder: Path) -> Any:
    return errors_traced_to([source for part in parts if (source := part.source(folder))])
