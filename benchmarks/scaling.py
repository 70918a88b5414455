"""How time and memory grow with a study."""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import best_times, fresh_run, peak_mb, simulation


def ratio(
    title: str, first: Callable[[], object], second: Callable[[], object], rounds: int
) -> None:
    a, b = best_times({"a": first, "b": second}, rounds).values()
    print(f"{title}: {a:.2f} s / {b:.2f} s = {a / b:.2f}", flush=True)


def ten_times(run: Callable[[], object]) -> Callable[[], object]:
    return lambda: [run() for _ in range(10)]


if __name__ == "__main__":
    # A short run is likelier to fall in a quiet spell, so it is timed as ten in a row.
    forty = np.linspace(0.05, 0.2, 40).round(6).tolist()
    for title, keys in (("replicates", {"replicates": 2000}), ("cells", {"grid": {"p": forty}})):
        large, small = best_times(
            {"a": simulation(**keys), "b": ten_times(simulation())}, 4
        ).values()
        print(f"ten times the {title}: {10 * large / small:.1f} times the time (target 11)")

    wide = {"n": 1009, "p": 0.001, "K": ["inf", 30]}
    long = {"n": 47, "p": 0.05, "K": 30}
    qpcr = {"loads": "ct_mixture", "assay": "qpcr", "decoders": "posterior"}
    qpcr["grid"] = {"n": 13, "L": 4, "p": 0.05}
    for title, keys in {
        "n = 1009": {"grid": wide, "decoders": ["paper", "retest", "comp"]},
        "n = 47, a million replicates": {"grid": long, "replicates": 10**6},
        "qPCR posterior, 2,000 replicates": qpcr | {"replicates": 2000},
        "qPCR posterior, 20,000 replicates": qpcr | {"replicates": 20_000},
    }.items():
        print(f"peak memory, {title}: {peak_mb(**keys):.0f} MB (target 500)", flush=True)

    heavy = partial(peak_mb, grid=long, replicates=2 * 10**6)
    ratio("one worker / two (target 1.7)", partial(heavy, 1), partial(heavy, 2), 3)

    sweep = "grid={p: {from: 0.001, to: 0.115, step: 0.001}}"  # 100,740 cells
    dry = partial(fresh_run, "--dry-run")
    ratio(
        "dry run, 100,740 cells / the paper's (target 3)", partial(dry, "--config", sweep), dry, 3
    )
