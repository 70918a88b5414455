"""What the benchmarks share: a way to state a target, and timing that is fair on a busy machine.

A benchmark is any script in this folder. It calls `target` for each figure that it is held to, and
`make bench` ends with the list of those that were missed.
"""

import math
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter

from gridpool.simulation.tasks import Task
from gridpool.study.catalogue import catalogue_of
from gridpool.study.schema import PAPERS_SIZES, Study, validate
from gridpool.study.sharding import Sharding

ROOT = Path(__file__).parents[1]
GRIDPOOL = str(Path(sys.executable).with_name("gridpool"))
#: A qPCR assay under which limits of a few percent can be met.
CLEAN_QPCR = {"kind": "qpcr", "cutoff": 40, "dropout": 0, "contamination": 0}
#: The words that begin a target's line.
MET, MISSED = "met    ", "MISSED "


def target(
    what: str, value: float, *, at_most: float = math.inf, at_least: float = -math.inf
) -> None:
    """Print a figure beside its target. `what` names the unit.

    target("Peak memory at n = 1009, MB", peak, at_most=500)
    """
    limits = {"at least": at_least, "at most": at_most}
    wanted = [f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit)]
    verdict = MET if at_least <= value <= at_most else MISSED
    print(f"{verdict}{what}: {value:.4g} (target: {' and '.join(wanted)})", flush=True)


def cpu_time() -> float:
    """Seconds of this process and its finished children. Other programs hardly affect it."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def best_times(
    work: Mapping[str, Callable[[], object]], rounds: int, clock: Callable[[], float] = perf_counter
) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a slow spell hits them alike."""
    best = dict.fromkeys(work, math.inf)
    for _ in range(rounds):
        for name, run in work.items():
            start = clock()
            run()
            best[name] = min(best[name], clock() - start)
    return best


def study_of(**keys: object) -> Study:
    """The study with these keys, and the paper's values for the others."""
    grid = PAPERS_SIZES | keys.pop("grid", {})
    return validate({"name": "benchmark", "grid": grid} | keys, "benchmark", Path.cwd())


def tasks_of(study: Study) -> list[Task]:
    return [task for _, task in Sharding(study, catalogue_of(study)).tasks()]


def simulation(workers: int = 1, **keys: object) -> Callable[[], object]:
    """What the simulation jobs of the study with these keys compute."""
    tasks = tasks_of(study_of(**keys))
    return lambda: [task.run(workers) for task in tasks]


def fresh_run(*arguments: str) -> str:
    """`gridpool run` in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run(
            [GRIDPOOL, "run", *arguments], cwd=folder, check=True, capture_output=True, text=True
        ).stdout


def peak_mb(workers: int = 1, **keys: object) -> float:
    """Simulate as a job does, start-up included, and return its peak memory in MB."""
    code = (
        "import common, snakemake.script;"
        f"common.simulation({workers}, **{keys!r})();"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    return int(printed) / (1e6 / 1024)
