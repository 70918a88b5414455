"""Timing that stays fair on a busy machine."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter

from gridpool.pipeline.run_cells import simulate_cells
from gridpool.pipeline.sharding import slices
from gridpool.study.schema import Study, validate


def best_times(work: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a slow spell hits them alike."""
    best = dict.fromkeys(work, math.inf)
    for _ in range(rounds):
        for name, run in work.items():
            start = perf_counter()
            run()
            best[name] = min(best[name], perf_counter() - start)
    return best


def study_of(**keys: object) -> Study:
    return validate({"name": "benchmark"} | keys, "benchmark", Path.cwd())


def simulation(workers: int = 1, **keys: object) -> Callable[[], object]:
    """What the simulation jobs of the study with these keys compute."""
    tasks = [piece.task for piece in slices(study_of(**keys))]
    return lambda: [simulate_cells(task, Path.cwd(), workers) for task in tasks]


def fresh_run(*arguments: str, before: tuple[str, ...] = ()) -> str:
    """`gridpool run` in an empty folder, behind the command `before`."""
    command = [*before, str(Path(sys.executable).with_name("gridpool")), "run", *arguments]
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run(
            command, cwd=folder, check=True, capture_output=True, text=True
        ).stdout
