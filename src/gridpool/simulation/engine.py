"""The simulation loop: loads → pools → assay → decoder → counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridpool.model import Assay, Decoder, Grid, LoadModel, Prior, Readings
from gridpool.model.arrays import Array, aligned, keep_freed_memory
from gridpool.model.loads import as_loads
from gridpool.model.protocols import offered
from gridpool.simulation.checks import checked_calls, checked_loads, checked_readings
from gridpool.simulation.counts import Counts, Tally
from gridpool.simulation.seeding import Stream, block_size, generator, positions, ranks


@dataclass(frozen=True)
class Experiment:
    """The cells that share their populations and readings: one n, p and model, every L and decoder.

    Designs are nested in L, so one pass over the directions serves them all.
    """

    n: int
    Ls: Sequence[int]
    p: float
    loads: LoadModel
    assay: Assay
    decoders: Sequence[Decoder]
    replicates: int
    seed: int


def uses_ranks(assay: Assay, decoders: Sequence[Decoder]) -> bool:
    """The fast path: all parts say that only the order of the loads matters to them."""
    return bool(offered(assay, "ordinal", "read")) and all(
        offered(decoder, "ordinal", "decode") for decoder in decoders
    )


def run(experiment: Experiment, blocks: range) -> Counts:
    """The counts of the given blocks of replicates, of which there is at least one."""
    keep_freed_memory()
    grids = [Grid(experiment.n, L) for L in experiment.Ls]
    prior = Prior(experiment.p, experiment.loads, experiment.assay)
    total = _run_block(experiment, grids, prior, blocks[0])
    for block in blocks[1:]:
        total += _run_block(experiment, grids, prior, block)
    return total


def _run_block(experiment: Experiment, grids: list[Grid], prior: Prior, block: int) -> Counts:
    n, assay, decoders = experiment.n, experiment.assay, experiment.decoders
    replicates = min(block_size(n), experiment.replicates - block * block_size(n))
    # L, the assay and the decoders are not in the key, so they meet the same populations.
    key = (n, experiment.p, getattr(experiment.loads, "levels", 0), block)

    rng = generator(experiment.seed, Stream.POPULATION, *key)
    where = positions(rng, n * n * replicates, experiment.p)
    drawn = checked_loads(experiment.loads.draw, rng, where.size)
    ordinal = uses_ranks(assay, decoders)
    strengths = ranks(drawn) if ordinal else as_loads(drawn, experiment.loads)
    loads = aligned((n * n, replicates), strengths.dtype)
    loads.fill(0)
    loads.ravel()[where] = strengths
    loads.flags.writeable = False

    on_ct_scale = getattr(experiment.loads, "ct_scale", False)
    by_load = (where, as_loads(drawn, experiment.loads)) if on_ct_scale else None
    tally = Tally(loads > 0, n, len(grids), len(decoders), by_load)

    values: Array = np.empty((grids[-1].L, n, replicates), loads.dtype)
    for direction, members in enumerate(grids[-1].members(loads)):
        values[direction] = checked_readings(assay.read, members, rng)
    values = values.reshape(-1, replicates)

    readings = Readings(grids[0], values[: grids[0].n_pools], prior)
    retested: Array | None = None
    for row, grid in enumerate(grids):
        readings.extend(grid, values[: grid.n_pools])
        for column, decoder in enumerate(decoders):
            positive, inconclusive, *_ = checked_calls(decoder.decode, readings, loads.shape)
            if inconclusive is not None:
                if retested is None:
                    second_stage = generator(experiment.seed, Stream.RETESTS, *key)
                    retested = checked_readings(assay.read, loads[None], second_stage) > 0
                positive = (positive & ~inconclusive) | (inconclusive & retested)
            tally.add(row, column, positive, inconclusive)
    return tally.counts()
