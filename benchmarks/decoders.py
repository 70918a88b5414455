"""Each decoder's cost beside Algorithm 1's, and the cost of simulating qPCR beside a release's.

python benchmarks/decoders.py [grids] [items]
"""

import json
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import ROOT, best_times, cpu_time, target
from release import Version, released_checkout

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
from gridpool.model.decoders.belief_binned import binned_posterior
from gridpool.model.loads import as_loads

REPLICATES = 1000

RELEASE = "2a9d298"
#: The schemes of the study best, near their optima, and how many thresholds each is tried with.
SCHEMES = [
    ("Rectangle(19, 3)", 1),
    ("Rectangle(19, 3)", 48),
    ("Rectangle(23, 2)", 48),
    ("Deconvolution(19, 8, 2, 20_000)", 48),
    ("Deconvolution(19, 60, 2, 2_000)", 48),
    ("Dorfman(17)", 0),
    ("ThreeStage(25, 5)", 0),
]
#: The prevalence, the items of a pass, and the target for the posterior's ratio if there is one.
PASSES = [(0.003, 2_000_000, 1 / 3), (0.003, 100_000, None), (0.01, 10**6, None), (0.05, 10**5, 1)]
#: It prints the least nanoseconds for each item, in passes over a second, and then the misses.
PASS = """
import json, sys, time
import numpy as np
from gridpool.model import *
from gridpool.simulation.engine import Experiment, Method, Settings, run

scheme, thresholds, p, items = json.loads(sys.argv[1])
thresholds = [0.05] if thresholds == 1 else np.geomspace(0.001, 0.99, thresholds).tolist()
prior, times = Prior(p, CtMixture(), Qpcr()), []
while len(times) < 4 or sum(times[1:]) < 1:
    start = time.process_time()
    method = Method(eval(scheme), [Posterior(threshold) for threshold in thresholds])
    replicates = items // method.scheme.n_items
    counts = run(Experiment([method], prior, Independent(), replicates, Settings(0)))
    times.append(time.process_time() - start)
nanoseconds = 1e9 * min(times) / replicates / method.scheme.n_items
print(json.dumps([nanoseconds, counts.sums["fn"].tolist()]))
"""


def sample(
    grid: Grid, prior: Prior, replicates: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Which items are positive, and the readings."""
    rng = np.random.default_rng(seed)
    truth = rng.random((grid.n_items, replicates)) < prior.p
    loads = np.zeros(truth.shape)
    loads[truth] = as_loads(prior.loads.draw(rng, truth.sum()), prior.loads)
    return truth, np.concatenate([prior.assay.read(x, rng) for x in grid.members(loads)])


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
    return binned_posterior(readings, readings.prior.p, thin=False)


def grids() -> None:
    keep_freed_memory()
    compare("Ideal assay, K = 30", Grid(17, 5), Prior(0.05, Uniform(30)), built_in(0))
    decoders = built_in(1.0) | {"dense posterior": dense}
    times = compare("qPCR", Grid(13, 4), Prior(0.05, CtMixture(), Qpcr()), decoders)
    ratio = times["dense posterior"] / times["posterior"]
    target("The dense posterior's time over the posterior's", ratio, at_least=5)


def one_pass(case: list, checkout: Path) -> tuple[float, list[int]]:
    """A machine's speed drifts, so both versions run at the same time, on the same core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # of this thread alone
    version = Version(checkout, checkout, checkout)
    return json.loads(version.python(PASS, json.dumps(case)).printed)


def items() -> None:
    """The time for each item under qPCR, with the drawing and the counting."""
    changed = 0
    with released_checkout(RELEASE) as release, ThreadPoolExecutor(2) as threads:
        for p, count, most in PASSES:
            for scheme, thresholds in SCHEMES:
                measure = partial(one_pass, [scheme, thresholds, p, count])
                (now, misses), (then, old_misses) = threads.map(measure, [ROOT, release])
                changed += misses != old_misses
                title = f"{scheme}, {thresholds} thresholds, p = {p}, passes of {count:,} items"
                title += f", {now:.0f} ns an item over {then:.0f}"
                if most and thresholds:
                    target(title, now / then, at_most=most)
                else:
                    print(f"       {title}: {now / then:.2f}", flush=True)
    target("Cases whose misses are not those of the release", changed, at_most=0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grids, items)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"Choose from: {' '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
