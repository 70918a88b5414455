"""Runs a simulation task."""

from itertools import product
from pathlib import Path
from typing import Any

from gridpool.pipeline.tasks import SimulationTask, reporting_own_errors
from gridpool.simulation.engine import Experiment
from gridpool.simulation.parallel import run_all
from gridpool.simulation.seeding import blocks_starting_in


def simulate_cells(task: SimulationTask, folder: Path, workers: int = 1) -> list[Any]:
    """One row a cell: [[model, decoder, p, n, L], [replicates, *moments], counts by Ct or None].

    The model and the decoder are positions in the task's lists.
    """
    models = [(loads.build(folder), assay.build(folder)) for loads, assay in task.models]
    decoders = [decoder.build(folder) for decoder in task.decoders]
    work, model_of = [], []
    for (index, (loads, assay)), p, (n, Ls) in product(enumerate(models), task.ps, task.designs):
        if blocks := blocks_starting_in(n, task.first, task.stop):
            work.append(
                (Experiment(n, Ls, p, loads, assay, decoders, task.replicates, task.seed), blocks)
            )
            model_of.append(index)
    with reporting_own_errors(task.parts, folder):
        results = run_all(work, workers)
    return [
        [
            [index, decoder, experiment.p, experiment.n, L],
            [counts.replicates, *counts.moments[row, decoder].flat],
            None if counts.by_ct is None else counts.by_ct[row, decoder].tolist(),
        ]
        for index, (experiment, _), counts in zip(model_of, work, results, strict=True)
        for row, L in enumerate(experiment.Ls)
        for decoder in range(len(decoders))
    ]
