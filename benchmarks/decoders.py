"""Each decoder's cost beside Algorithm 1's."""

from collections.abc import Callable

import numpy as np
from common import best_times, cpu_time, target

from gridpool.model import (
    Comp,
    CtMixture,
    Grid,
    Paper,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Retest,
    Uniform,
)
from gridpool.model.arrays import keep_freed_memory
from gridpool.model.decoders.belief_binned import BinnedPosterior
from gridpool.model.loads import as_loads

REPLICATES = 1000


def sample(
    grid: Grid, prior: Prior, replicates: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Which items are positive, and the readings."""
    rng = np.random.default_rng(seed)
    truth = rng.random((grid.n_items, replicates)) < prior.p
    loads = np.zeros(truth.shape)
    loads[truth] = as_loads(prior.loads.draw(rng, truth.sum()), prior.loads)
    return truth, np.concatenate([prior.assay.read(x, rng) for _, x in grid.pool_loads(loads)])


def compare(
    title: str, grid: Grid, prior: Prior, decoders: dict[str, Callable]
) -> dict[str, float]:
    values = sample(grid, prior, REPLICATES)[1]
    work = {name: lambda d=d: d(Readings(grid, values, prior)) for name, d in decoders.items()}
    times = best_times(work, rounds=5, clock=cpu_time)
    print(f"{title}, {grid}, p = {prior.p}")
    for name, seconds in times.items():
        cost = f"{seconds / REPLICATES * 1e6:9.2f} µs a grid {seconds / times['paper']:8.1f} ×"
        print(f"  {name:16} {cost} {grid.n_items * REPLICATES / seconds:14,.0f} items a second")
    return times


def built_in(tolerance: float) -> dict[str, Callable]:
    decoders = (Paper(tolerance), Retest(tolerance), Comp(), Posterior())
    return {type(decoder).__name__.lower(): decoder.decode for decoder in decoders}


def dense(readings: Readings) -> object:
    return BinnedPosterior(readings, readings.prior.p, thin=False).of_every_item()


if __name__ == "__main__":
    keep_freed_memory()
    compare("Ideal assay, K = 30", Grid(17, 5), Prior(0.05, Uniform(30)), built_in(0))
    decoders = built_in(1.0) | {"dense posterior": dense}
    times = compare("qPCR", Grid(13, 4), Prior(0.05, CtMixture(), Qpcr()), decoders)
    ratio = times["dense posterior"] / times["posterior"]
    target("The dense posterior's time over the posterior's", ratio, at_least=5)
