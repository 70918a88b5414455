"""Builds every part of a study and tries it once, so that a fault shows before any job starts."""

import warnings
from typing import Any

import numpy as np

from gridpool.errors import InputError, InputWarning, require
from gridpool.model.arrays import read_only
from gridpool.simulation.checks import checked_readings
from gridpool.study.parts import Part
from gridpool.study.run_cells import simulate_cells
from gridpool.study.schema import Study
from gridpool.study.work import SimulationTask, reporting_own_errors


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

    n, Ls = study.designs[0]
    trial = SimulationTask(
        study.seed, [(n, Ls[:1])], study.grid.p[-1:], (first[:2],), decoders, 0, 2, 2
    )
    try:
        # A grid has as many members as pools, which would hide a `read` along the wrong axis.
        with reporting_own_errors([first.assay], study.folder):
            checked_readings(assay.read, read_only(np.zeros((3, 5, 2))), np.random.default_rng(0))
        simulate_cells(trial, study.folder)
    except InputError as error:
        raise InputError(f"{study.source}: {error}") from None

    strict = [
        part.kind
        for part in decoders
        if part.kind in ("paper", "retest") and not part.parameters.get("tolerance")
    ]
    if strict and study.assay.kind != "ideal":
        warnings.warn(
            f"{study.source}: decoders: Algorithm 1 waits for two equal readings, which a noisy "
            f"assay almost never gives. Set a tolerance: {{kind: {strict[0]}, tolerance: 1.5}}.",
            InputWarning,
            stacklevel=3,
        )


def on_ct_scale(study: Study) -> bool:
    return bool(getattr(study.models[0].loads.build(study.folder), "ct_scale", False))
