"""Builds every part of a study and tries it once, so that a fault shows before any job starts."""

from typing import Any

import numpy as np

from gridpool.errors import InputError, require, warn
from gridpool.model import Paper
from gridpool.model.arrays import read_only
from gridpool.pipeline.run_cells import simulate_cells
from gridpool.pipeline.sharding import job_starts
from gridpool.pipeline.tasks import SimulationTask, reporting_own_errors
from gridpool.plugins.part import Part
from gridpool.simulation.checks import checked_readings
from gridpool.simulation.engine import uses_ranks
from gridpool.simulation.seeding import block_size
from gridpool.study.schema import Study

_TRIAL_ITEMS = 20_000


def preflight(study: Study) -> None:
    def build(part: Part) -> Any:
        try:
            return part.build(study.folder)
        except InputError as error:
            raise InputError(f"{study.source}: {part.role}: {error}") from None

    first = study.models[0]
    decoders = tuple(variant.part for variant in study.decoder_variants)
    for part in (*([] if study.uniform else study.loads.variants()), *study.assay.variants()):
        build(part)
    for part in decoders:
        build(part)
    assay = build(first.assay)
    require(
        on_ct_scale(study) or not getattr(assay, "ct_scale", False),
        f"{study.source}: assay: {study.assay.label} reads Ct values, and {study.loads.label} "
        "loads have none. Set `loads: ct_mixture`, or `ct_scale = True` in your own load model.",
    )

    try:
        with reporting_own_errors([first.assay], study.folder):
            noisy = _is_noisy(assay)
        _try_once(study, decoders)
    except InputError as error:
        raise InputError(f"{study.source}: {error}") from None

    idle = len(range(0, study.replicates, study.replicates_per_job)) - len(job_starts(study))
    if idle:
        warn(
            f"{study.source}: replicates_per_job: grids this small are simulated "
            f"{block_size(study.designs[-1][0]):,} at a time, which no job can split. Each shard "
            f"takes {len(job_starts(study)):,} job(s). For more jobs, add n or L to shard_by."
        )

    strict = [part.kind for part in decoders if part.is_ordinal and part.kind != "comp"]
    if strict and noisy:
        example = f"{{kind: {strict[0]}, tolerance: {1.5 if on_ct_scale(study) else 0.05}}}"
        warn(
            f"{study.source}: decoders: Algorithm 1 waits for two equal readings, which a noisy "
            f"assay almost never gives. Set a tolerance: {example}."
        )


def _is_noisy(assay: Any) -> bool:
    """Whether pools with the same strongest member can read differently."""
    # Not square: a grid has as many members as pools, which hides a `read` along the wrong axis.
    loads = np.zeros((3, 5, 2))
    strongest = 30.0 if getattr(assay, "ct_scale", False) else 0.75
    loads[0], loads[1, 0] = strongest, strongest - 0.5
    return bool(
        np.ptp(1.0 * checked_readings(assay.read, read_only(loads), np.random.default_rng(0)))
    )


def _try_once(study: Study, decoders: tuple[Part, ...]) -> None:
    n, Ls = study.designs[0] if study.designs[0][0] < 50 else (13, (4,))  # a small one
    model = study.models[-1][:2]
    on_ranks = uses_ranks(model[1].build(study.folder), [d.build(study.folder) for d in decoders])
    replicates = max(2, _TRIAL_ITEMS // (n * n)) if on_ranks else 2

    def counts(*decoders: Part) -> list[Any]:
        cell = [(n, Ls[:1])], study.grid.p[-1:], (model,)
        task = SimulationTask(study.seed, *cell, decoders, 0, replicates, replicates)
        return simulate_cells(task, study.folder)

    found = counts(*decoders)
    # One decoder with a tolerance makes the simulator pass real loads to all.
    require(
        not on_ranks
        or found == counts(*decoders, Part("decoders", "paper", {"tolerance": 1}, Paper))[:-1],
        "the assay or a decoder says `ordinal = True`, but gives other results on the ranks of the "
        "loads than on the loads. Set `ordinal = False` in it.",
    )


def on_ct_scale(study: Study) -> bool:
    return bool(getattr(study.models[0].loads.build(study.folder), "ct_scale", False))
