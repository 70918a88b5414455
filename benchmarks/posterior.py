"""The qPCR posterior's time and quality on fixed readings. release.py runs this in each version."""

import json
import sys
from time import process_time

import numpy as np

from gridpool.model import CtMixture, Grid, Posterior, Prior, Qpcr, Readings

ITEMS = 600_000
BANDS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9]

n, L, p, handling = map(float, sys.argv[1:])
grid, prior = Grid(n, L), Prior(p, CtMixture(), Qpcr(dropout=handling, contamination=handling / 10))
rng = np.random.default_rng(0)
truth = rng.random((grid.n_items, ITEMS // grid.n_items)) < p
loads = np.zeros(truth.shape)
loads[truth] = prior.loads.draw(rng, truth.sum())
values = np.concatenate([prior.assay.read(members, rng) for members in grid.members(loads)])

np.empty(30 << 20, np.uint8)  # as the simulator does: see keep_freed_memory
times = []
for _ in range(2):
    start = process_time()
    given = Posterior().decode(Readings(grid, values, prior)).probability
    times.append(process_time() - start)

gaps = np.bincount(np.digitize(given, BANDS).ravel(), (given - truth).ravel())
found = {
    "seconds": min(times),
    "missed": np.mean(given[truth] <= np.quantile(given[~truth], 0.99)),
    "calibration": np.abs(gaps).sum() / given.size,
    "brier": np.mean((given - truth) ** 2),
}
print(json.dumps(found))
