"""Dorfman's scheme, simulated with a study's own load model and assay."""

import numpy as np

from gridpool.model.checks import checked_loads, checked_readings
from gridpool.model.loads import as_loads
from gridpool.model.parts import Assay, LoadModel
from gridpool.model.populations import positions
from gridpool.simulation.seeding import Stream, generator

_BATCHES = 50
_ITEMS_PER_BATCH = 100_000


def simulate_dorfman(
    p: float, pool_size: int, model: LoadModel, assay: Assay, seed: int
) -> dict[str, float]:
    """Efficiency and error rates, with standard errors from the spread between batches."""
    pools = _ITEMS_PER_BATCH // pool_size
    items = pools * pool_size
    counts = []
    for batch in range(_BATCHES):
        rng = generator(seed, Stream.DORFMAN, p, batch)
        where = positions(rng, items, p)
        loads = np.zeros((pool_size, pools, 1))
        loads.ravel()[where] = as_loads(checked_loads(model.draw, rng, where.size), model)
        loads.flags.writeable = False
        called = np.broadcast_to(checked_readings(assay.read, loads, rng) > 0, loads.shape)
        tests = pools
        if pool_size > 1:
            tests += int(called.sum())
            singly = checked_readings(assay.read, loads.reshape(1, items, 1), rng) > 0
            called = called & singly.reshape(loads.shape)
        found = called.ravel()[where].sum()
        counts.append([tests, where.size - found, called.sum() - found])
    rates = np.array(counts) / (items * np.array([1, p, 1 - p]))
    values = [*rates.mean(axis=0), *rates.std(axis=0, ddof=1) / np.sqrt(_BATCHES)]
    names = ["efficiency", "fn_rate", "fp_rate", "efficiency_se", "fn_se", "fp_se"]
    return dict(zip(names, map(float, values), strict=True))
