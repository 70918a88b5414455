"""Cuts a study into tasks, one a job."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from gridpool.errors import require
from gridpool.pipeline.tasks import BaselineTask, SimulationTask
from gridpool.simulation.seeding import MAX_BLOCK, block_size, blocks_starting_in
from gridpool.study.schema import MAX_JOBS, Study


class Slice(NamedTuple):
    """A task, and its place in the study."""

    name: str
    task: SimulationTask
    #: The task's models, as positions in `Study.models`.
    models: tuple[int, ...]


def slices(study: Study) -> Iterator[Slice]:
    split = study.shard_axes
    designs: dict[tuple[str, ...], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for n, Ls in study.designs:
        for L in Ls:
            designs[_label(split, {"n": n, "L": L})][n].append(L)
    models = defaultdict(list)
    for index, model in enumerate(study.models):
        models[_label(split, model.columns)].append(index)
    prevalences = defaultdict(list)
    for p in study.grid.p:
        prevalences[_label(split, {"p": p})].append(p)
    starts = job_starts(study)

    jobs = len(designs) * len(models) * len(prevalences) * len(starts) + len(study.grid.p)
    require(
        jobs <= MAX_JOBS,
        f"{study.source}: shard_by: {jobs:,} jobs is past the limit of {MAX_JOBS:,}. "
        "Name fewer axes, or raise replicates_per_job.",
    )
    decoders = tuple(variant.part for variant in study.decoder_variants)
    nested = {label: tuple(Ls_by_n.items()) for label, Ls_by_n in designs.items()}
    for by_design, by_p, by_model, first in product(nested, prevalences, models, starts):
        stop = min(first + study.replicates_per_job, study.replicates)
        if not any(blocks_starting_in(n, first, stop) for n, _ in nested[by_design]):
            continue
        task = SimulationTask(
            seed=study.seed,
            designs=nested[by_design],
            ps=tuple(prevalences[by_p]),
            models=tuple(study.models[index][:2] for index in models[by_model]),
            decoders=decoders,
            first=first,
            stop=stop,
            # Only the last block can be short, so more replicates leave earlier tasks as they are.
            replicates=min(study.replicates, stop + MAX_BLOCK),
        )
        words = [*by_design, *by_p, *by_model, *([f"from{first}"] if first else [])]
        yield Slice("_".join(words)[:100] or "all", task, tuple(models[by_model]))


def job_starts(study: Study) -> Sequence[int]:
    """The first replicate of each job of a shard. A job in which no block starts is left out."""
    step = study.replicates_per_job
    starts = range(0, study.replicates, step)
    if len(starts) > MAX_JOBS:  # which is refused
        return starts
    sizes = {block_size(n): n for n, _ in study.designs}.values()
    return [
        first
        for first in starts
        if any(blocks_starting_in(n, first, min(first + step, study.replicates)) for n in sizes)
    ]


def _label(split: set[str], columns: dict[str, float]) -> tuple[str, ...]:
    return tuple(
        f"{key}{value!r}".replace("+", "")
        for key, value in columns.items()
        if key in split and not math.isnan(value)
    )


def baseline_tasks(study: Study) -> dict[float, BaselineTask]:
    noisy = () if study.assay.kind == "ideal" else tuple(model[:2] for model in study.models)
    return {p: BaselineTask(study.seed, p, noisy) for p in study.grid.p}
