"""What a job is likely to cost, and what to ask a scheduler for."""

import math
from functools import cached_property

from gridpool.pipeline.tasks import SimulationTask
from gridpool.plugins.part import is_own
from gridpool.simulation.seeding import block_size

# Nanoseconds for each item and direction, rounded up from `benchmarks/decoders.py`.
_POOLING_NS = {"ranks": 0.4, "ideal": 3.0, "qpcr": 8.0}
_DECODING_NS = {"ranks": 0.4, "floats": 4.0}
# The posterior starts afresh for each L, so these count once for each direction of each design.
_POSTERIOR_NS = {"ideal": 100.0, "qpcr": 1500.0}
_OWN_NS = 30.0
_SECONDS_PER_CELL = 5e-5

MAX_THREADS = 8
_SECONDS_PER_THREAD = 10
_BASE_MB = 300
_WORKER_MB = 150


def at_attempt(first: int, attempt: int) -> int:
    """Each retry asks for twice as much."""
    return first * 2 ** (attempt - 1)


class Cost:
    def __init__(self, task: SimulationTask) -> None:
        self._task = task
        self._assay = "ideal" if task.models[0][1].kind == "ideal" else "qpcr"
        self._posteriors = len(
            {d.parameters.get("prevalence") for d in task.decoders if d.kind == "posterior"}
        )
        self._ranks = self._assay == "ideal" and all(d.is_ordinal for d in task.decoders)
        self._cells = sum(len(Ls) for _, Ls in task.designs) * len(task.decoders)

    @cached_property
    def seconds(self) -> float:
        """On one core."""
        task = self._task
        pooling = _POOLING_NS["ranks" if self._ranks else self._assay]
        decoding = _DECODING_NS["ranks" if self._ranks else "floats"] * len(task.decoders)
        afresh = self._posteriors * _POSTERIOR_NS[self._assay]
        afresh += _OWN_NS * sum(is_own(decoder.kind) for decoder in task.decoders)
        nanoseconds = sum(
            n * n * (pooling * Ls[-1] + decoding * len(Ls) + afresh * sum(Ls))
            for n, Ls in task.designs
        )
        each = nanoseconds * 1e-9 * (task.stop - task.first) + self._cells * _SECONDS_PER_CELL
        return each * len(task.ps) * len(task.models)

    @property
    def threads(self) -> int:
        """A worker takes a second to start, so a light shard gets none."""
        return min(MAX_THREADS, math.ceil(self.seconds / _SECONDS_PER_THREAD))

    def mem_mb(self, threads: int, attempt: int) -> int:
        task = self._task
        n = task.designs[-1][0]
        L = max(Ls[-1] for _, Ls in task.designs)
        per_item = 60 if self._ranks else 150
        if self._posteriors or any(is_own(decoder.kind) for decoder in task.decoders):
            per_item += 60 * L
        largest = n * n * block_size(n) * per_item
        if self._posteriors and self._assay == "qpcr":
            largest += n * n * L * 1500
        per_row = 1000 if task.models[0][0].kind == "uniform" else 5000
        rows = self._cells * len(task.ps) * len(task.models) * per_row
        needed = _BASE_MB + (rows + threads * largest) / 1e6 + threads * _WORKER_MB
        return at_attempt(math.ceil(needed), attempt)

    def minutes(self, threads: int, attempt: int) -> int:
        """Four times the estimate, for slower nodes."""
        return at_attempt(5 + math.ceil(4 * self.seconds / threads / 60), attempt)


def table_mem_mb(cells: int, attempt: int) -> int:
    """For the jobs that hold the whole rates table."""
    return at_attempt(500 + cells // 500, attempt)


def table_minutes(cells: int, attempt: int) -> int:
    return at_attempt(10 + cells // 100_000, attempt)
