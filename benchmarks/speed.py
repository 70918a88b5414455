"""The paper's study, against NumPy loops that handle one replicate of one cell at a time."""

from functools import partial
from itertools import product

import numpy as np
from common import best_times, cpu_time, fresh_run, simulation, study_of, target

from gridpool import Grid
from gridpool.study.catalogue import catalogue_of

STUDY = study_of()
GRIDS = [Grid(**variant.parameters) for variant in catalogue_of(STUDY).scheme_parts]
#: The loops run every cell for this many replicates, and their time is scaled up.
SAMPLE = 10


def loop(indexes: list[tuple[np.ndarray, np.ndarray]], axis: int) -> None:
    """Algorithm 1 with index arrays built beforehand, reducing along `axis`."""
    rng = np.random.default_rng(0)
    for p, K, (pools, pools_of) in product(STUDY.grid.p, STUDY.grid.K, indexes):
        items = pools_of.shape[1 - axis]
        for _ in range(SAMPLE):
            positive = rng.random(items) < p
            loads = positive * rng.integers(1, K + 1, items)
            seen = loads[pools].max(axis=axis)[pools_of]
            least = seen.min(axis=axis, keepdims=True)
            called = (least.ravel() > 0) & ((seen == least).sum(axis=axis) >= 2)
            np.count_nonzero(positive & ~called)
            np.count_nonzero(called & ~positive)


if __name__ == "__main__":
    # The plain loop has a row for each pool and each item. The tuned one has both arrays
    # transposed, which lets NumPy reduce whole rows at a time.
    loops = {
        "plain loop": partial(loop, [(g.pools, g.pools_of) for g in GRIDS], 1),
        "tuned loop": partial(loop, [(g.pools.T.copy(), g.pools_of.T.copy()) for g in GRIDS], 0),
    }
    times = best_times(loops | {"simulator": simulation()}, rounds=8, clock=cpu_time)
    times |= best_times({"pipeline": partial(fresh_run, "--cores", "2")}, rounds=3)
    print(f"simulator, one core: {times['simulator']:.3f} s")
    print(f"pipeline, two cores: {times['pipeline']:.1f} s")
    for name in loops:
        seconds = times[name] * STUDY.replicates / SAMPLE
        print(f"{name}: {seconds:.1f} s")
        least = 120 if name == "plain loop" else 100
        what = f"The {name}'s time over the simulator's"
        target(what, seconds / times["simulator"], at_least=least)
        target(f"The pipeline's time over the {name}'s", times["pipeline"] / seconds, at_most=0.5)
