"""How time and memory grow with a study."""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import best_times, cpu_time, fresh_run, peak_mb, simulation, target


def ten_times(run: Callable[[], object]) -> Callable[[], object]:
    return lambda: [run() for _ in range(10)]


if __name__ == "__main__":
    # A short run is likelier to fall in a quiet spell, so it is timed as ten in a row.
    forty = np.linspace(0.05, 0.2, 40).round(6).tolist()
    for title, keys in (("replicates", {"replicates": 2000}), ("cells", {"grid": {"p": forty}})):
        work = {"large": simulation(**keys), "small": ten_times(simulation())}
        large, small = best_times(work, 4, cpu_time).values()
        target(f"Ten times the {title}, ratio of times", 10 * large / small, at_most=11)

    wide = {"n": 1009, "p": 0.001, "K": ["inf", 30]}
    long = {"n": 47, "p": 0.05, "K": 30}
    qpcr = {"loads": "ct_mixture", "assay": "qpcr", "decoders": "posterior"}
    qpcr["grid"] = {"n": 13, "L": 4, "p": 0.05}
    poor = {"grid": {"n": 700, "L": 2, "p": 0.002}, "schemes": "rectangle", "replicates": 7}
    for title, keys in {
        "qPCR posterior, a long block in which most items are suspects": qpcr | poor,
        "n = 1009": {"grid": wide, "decoders": ["paper", "retest", "comp"]},
        "n = 47, a million replicates": {"grid": long, "replicates": 10**6},
        "qPCR posterior, 2,000 replicates": qpcr | {"replicates": 2000},
        "qPCR posterior, 20,000 replicates": qpcr | {"replicates": 20_000},
    }.items():
        target(f"Peak memory in MB, {title}", peak_mb(**keys), at_most=500)

    heavy = partial(peak_mb, grid=long, replicates=2 * 10**6)
    one, two = best_times({"one": partial(heavy, 1), "two": partial(heavy, 2)}, 3).values()
    target("One worker's time over that of two", one / two, at_least=1.7)

    sweep = "grid={p: {from: 0.001, to: 0.115, step: 0.001}}"
    dry = partial(fresh_run, "--dry-run")
    work = {"large": partial(dry, "--config", sweep), "paper": dry}
    large, paper = best_times(work, 3, cpu_time).values()
    target("A dry run of 100,740 cells over the paper's", large / paper, at_most=3)
