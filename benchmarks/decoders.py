"""The decoder `nnls` against a plain loop over its solver, on the same readings."""

import numpy as np
from common import best_times, cpu_time, target
from scipy.optimize import nnls

from gridpool.model import Grid, Nnls, Readings

K, NOISE, THRESHOLD = 30, 0.01, 0.02


def compare(grid: Grid, p: float, replicates: int) -> None:
    rng, shape = np.random.default_rng(0), (grid.n_items, replicates)
    loads = rng.integers(1, K + 1, shape) / K * (rng.random(shape) < p)
    matrix = grid.read(np.eye(grid.n_items))
    values = np.maximum(matrix @ loads + rng.normal(0, NOISE, (grid.n_pools, replicates)), 0)
    work = {
        "loop": lambda: [nnls(matrix, column)[0] >= THRESHOLD for column in values.T],
        "ours": lambda: Nnls(THRESHOLD).decode(Readings(grid, values)),
    }
    loop, ours = best_times(work, 3, cpu_time).values()
    print(f"{grid}, p = {p}: {ours / replicates * 1e3:.1f} ms for each grid")
    target(f"nnls on {grid}, times as fast as the loop", loop / ours, at_least=1)


if __name__ == "__main__":
    compare(Grid(19, 5), 0.05, 100)
    compare(Grid(53, 5), 0.01, 2)
