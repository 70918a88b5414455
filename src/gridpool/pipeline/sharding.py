"""Cuts a study into shards, one a job."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from gridpool.errors import require, warn
from gridpool.pipeline.race_tasks import RaceTask
from gridpool.pipeline.tasks import SimulationTask
from gridpool.simulation.cells import Placement
from gridpool.simulation.seeding import MAX_BLOCK, block_size, blocks_starting_in
from gridpool.study.catalogue import Catalogue
from gridpool.study.schema import MAX_JOBS


class Shard(NamedTuple):
    label: str
    task: SimulationTask
    placement: Placement


def shards_of(catalogue: Catalogue) -> Iterator[Shard]:
    study, axes = catalogue.study, catalogue.shard_axes
    schemes = _split(axes, (variant.columns for variant in catalogue.schemes))
    prevalences = _split(axes, ({"p": p} for p in study.grid.p))
    models = _split(axes, (model.columns for model in study.models))
    starts = _job_starts(catalogue)
    jobs = len(schemes) * len(models) * len(prevalences) * len(starts) + len(study.grid.p)
    require(
        jobs <= MAX_JOBS,
        f"{study.source}: shard_by: {jobs:,} jobs is past the limit of {MAX_JOBS:,}. "
        "Name fewer axes, or raise replicates_per_job.",
    )

    decoders = [variant.part for variant in study.decoder_variants]
    for by_scheme, by_p, by_model, first in product(schemes, prevalences, models, starts):
        variants = [catalogue.schemes[at] for at in schemes[by_scheme]]
        stop = min(first + study.replicates_per_job, study.replicates)
        if not any(blocks_starting_in(variant.items, first, stop) for variant in variants):
            continue
        task = SimulationTask(
            seed=study.seed,
            schemes=[variant.part for variant in variants],
            ps=[study.grid.p[at] for at in prevalences[by_p]],
            models=[study.models[at].parts for at in models[by_model]],
            decoders=decoders if any(variant.decoders for variant in variants) else [],
            first=first,
            stop=stop,
            # Only the last block can be short, so more replicates leave earlier tasks as they are.
            replicates=min(study.replicates, stop + MAX_BLOCK),
        )
        words = [*by_scheme, *by_p, *by_model, *([f"from{first}"] if first else [])]
        yield Shard(_label(words), task, Placement(schemes[by_scheme], models[by_model]))


def races_of(catalogue: Catalogue) -> Iterator[tuple[str, RaceTask]]:
    """Split as the shards are, but all the variants of a scheme race in one job."""
    study, axes = catalogue.study, catalogue.shard_axes
    if not study.certify:
        return
    schemes = _split(axes & {"scheme"}, (entrant.columns for entrant in catalogue.entrants))
    prevalences = _split(axes, ({"p": p} for p in study.grid.p))
    models = _split(axes, (model.columns for model in study.models))
    for by_scheme, by_p, by_model in product(schemes, prevalences, models):
        ps = [study.grid.p[at] for at in prevalences[by_p]]
        task = RaceTask(schemes[by_scheme], ps, models[by_model])
        yield _label([*by_scheme, *by_p, *by_model]), task


def _label(words: list[str]) -> str:
    return re.sub(r"[^\w.-]", "", "_".join(words), flags=re.ASCII)[:100] or "all"


def _split(axes: set[str], rows: Iterable[Mapping[str, Any]]) -> dict[tuple[str, ...], list[int]]:
    """The rows' positions, grouped by the words that name their values on the axes."""
    groups = defaultdict(list)
    for position, columns in enumerate(rows):
        words = []
        for name, value in columns.items():
            if name in axes and isinstance(value, str):
                words.append(value)
            elif name in axes and value is not None and not math.isnan(value):
                words.append(f"{name}{value!r}")
        groups[tuple(words)].append(position)
    return groups


def _job_starts(catalogue: Catalogue) -> Sequence[int]:
    """The first replicate of each job of a shard. A job in which no block starts is left out."""
    study = catalogue.study
    asked = range(0, study.replicates, study.replicates_per_job)
    if len(asked) > MAX_JOBS:  # which is refused
        return asked
    items_by_block = {block_size(variant.items): variant.items for variant in catalogue.schemes}
    starts = []
    for first in asked:
        stop = min(first + asked.step, study.replicates)
        if any(blocks_starting_in(items, first, stop) for items in items_by_block.values()):
            starts.append(first)
    if len(starts) < len(asked):
        warn(
            f"{study.source}: replicates_per_job: designs this small are simulated "
            f"{min(items_by_block):,} at a time, which no job can split. Each shard takes "
            f"{len(starts):,} job(s). For more jobs, add n or L to shard_by."
        )
    return starts
