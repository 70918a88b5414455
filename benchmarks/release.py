"""Today's time over that of commit 528554e, which this takes from the git history.

    python benchmarks/release.py [simulation] [posterior] [start] [dry] [certification] [runs]

Both versions run the release's study files.
"""

import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, STDOUT
from time import perf_counter
from typing import NamedTuple

from common import ROOT, target

RELEASE, LATER_RELEASE = "528554e", "2a9d298"
SLOWEST = 1.1
ROUNDS = 3

CELL = {"n": 17, "L": 4, "p": 0.05}
QPCR = {"loads": "ct_mixture", "assay": "qpcr"}
#: Arguments of `simulate`. With none, it gives the paper's rates.
SIMULATIONS = {
    "The paper's rates": {},
    "Dorfman under qPCR": {"n": 5, "p": 0.05, "schemes": "dorfman", "replicates": 10_000} | QPCR,
    "A random design, by `definite`": CELL
    | {"K": 30, "schemes": {"kind": "random", "items": 384}, "decoders": "definite"}
    | {"replicates": 20_000},
    "Deconvolution": CELL
    | {"K": 30, "schemes": {"kind": "deconvolution", "group": 5, "items": 2000}}
    | {"decoders": "posterior", "replicates": 2000},
    "Risk classes": CELL
    | {"K": 30, "schemes": {"kind": "by_risk", "items": 2000}, "population": "risk"}
    | {"decoders": "posterior", "replicates": 2000},
}
#: It prints the seconds of the quickest of seven calls. The first also imports, and some others
#: wait for the garbage collector.
SIMULATE = """
import json, sys, time
from gridpool import simulate
times = []
for _ in range(7):
    start = time.process_time()
    simulate(**json.loads(sys.argv[1]))
    times.append(time.process_time() - start)
print(min(times))
"""

#: n, L, p and the chance of dropout, of which that of contamination is a tenth.
POSTERIOR_CELLS = [(13, 4, 0.05, 0), (17, 4, 0.05, 0), (23, 3, 0.02, 0.01)]
#: It prints the qPCR posterior's seconds and its Brier score, on fixed readings.
POSTERIOR = """
import json, sys, time
import numpy as np
from gridpool.model import CtMixture, Grid, Posterior, Prior, Qpcr, Readings

n, L, p, dropout = json.loads(sys.argv[1])
grid, prior = Grid(n, L), Prior(p, CtMixture(), Qpcr(dropout=dropout, contamination=dropout / 10))
rng = np.random.default_rng(0)
truth = rng.random((grid.n_items, 600_000 // grid.n_items)) < p
loads = np.zeros(truth.shape)
loads[truth] = prior.loads.draw(rng, truth.sum())
values = np.concatenate([prior.assay.read(members, rng) for members in grid.members(loads)])

np.empty(30 << 20, np.uint8)  # as the simulator does: see keep_freed_memory
start = time.process_time()
given = Posterior().decode(Readings(grid, values, prior)).probability
print(time.process_time() - start, np.mean((given - truth) ** 2))
"""


class Finished(NamedTuple):
    printed: str
    #: In seconds, with those of its children.
    cpu: float
    elapsed: float


class Version(NamedTuple):
    """One checkout, an empty folder to work in, and the folder of the release's studies."""

    checkout: Path
    folder: Path
    studies: Path

    def python(self, program: str, *arguments: str) -> Finished:
        environment = os.environ | {"PYTHONPATH": str(self.checkout / "src")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command, start = [sys.executable, "-c", program, *arguments], perf_counter()
        with subprocess.Popen(
            command, env=environment, cwd=self.folder, stdout=PIPE, stderr=STDOUT, text=True
        ) as running:
            printed = running.stdout.read()
            _, status, usage = os.wait4(running.pid, 0)
        if status:
            sys.exit(printed)
        return Finished(printed, usage.ru_utime + usage.ru_stime, perf_counter() - start)

    def gridpool(self, *arguments: str) -> Finished:
        return self.python("from gridpool.cli import main; main()", *arguments)

    def run(self, study: str, *arguments: str) -> Finished:
        return self.gridpool("run", str(self.studies / f"{study}.yaml"), *arguments)


#: Each part yields what it measured, and the figure.
Figures = Iterator[tuple[str, float]]


def simulation(version: Version) -> Figures:
    for title, arguments in SIMULATIONS.items():
        yield f"{title}, CPU s", float(version.python(SIMULATE, json.dumps(arguments)).printed)


def posterior(version: Version) -> Figures:
    for n, L, p, dropout in POSTERIOR_CELLS:
        seconds, brier = version.python(POSTERIOR, json.dumps([n, L, p, dropout])).printed.split()
        title = f"The qPCR posterior at ({n}, {L}), p = {p}"
        yield f"{title}, CPU s", float(seconds)
        yield f"{title}, Brier score", float(brier)


def start(version: Version) -> Figures:
    yield "gridpool --help, CPU s", version.gridpool("--help").cpu
    cell = "--config=grid={n: 11, L: 4, p: 0.05, K: 30}"
    yield "A study of one cell, CPU s", version.run("paper", cell).cpu
    yield "A run with nothing to do, CPU s", version.run("paper", cell).cpu
    yield "A change of η, CPU s", version.run("paper", cell, "--config=limits={eta: 0.02}").cpu


def dry(version: Version) -> Figures:
    sweep = "--config=grid={p: {from: 0.001, to: 0.115, step: 0.001}}"
    yield "A dry run of 100,740 cells, CPU s", version.run("paper", sweep, "--dry-run").cpu


def certification(version: Version) -> Figures:
    version.run("paper", "--", "tables")
    certified = version.run("paper", "--config=certify=true", "--", "tables")
    yield "Certifying the paper's optima, CPU s", certified.cpu


def runs(version: Version) -> Figures:
    for study in ("paper", "qpcr", "schemes", "risk"):
        _, cpu, elapsed = version.run(study)
        yield f"The study {study}, CPU s", cpu
        yield f"The study {study}, elapsed s", elapsed


def compare(part: Callable[[Version], Figures], release: Path, slowest: float = SLOWEST) -> None:
    """Each version's lowest figure counts.

    A machine's speed drifts, so the two run at the same time, on the same core. Only whole runs,
    which use every core, take turns.
    """
    side_by_side = part is not runs and hasattr(os, "sched_setaffinity")

    def measure(checkout: Path) -> dict[str, float]:
        if side_by_side:
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # of this thread alone
        with tempfile.TemporaryDirectory() as folder:
            return dict(part(Version(checkout, Path(folder), release / "config")))

    lowest: dict[str, dict[Path, float]] = defaultdict(lambda: defaultdict(lambda: math.inf))
    checkouts = [release, ROOT]
    with ThreadPoolExecutor(2 if side_by_side else 1) as threads:
        for _ in range(ROUNDS):
            for checkout, figures in zip(checkouts, threads.map(measure, checkouts), strict=True):
                for title, figure in figures.items():
                    lowest[title][checkout] = min(figure, lowest[title][checkout])
    for title, figures in lowest.items():
        now, then = figures[ROOT], figures[release]
        target(f"{title}, {now:.3g} over {then:.3g}", now / then, at_most=slowest)


@contextmanager
def released_checkout(commit: str = RELEASE) -> Iterator[Path]:
    """Both versions are compiled, so that neither starts more slowly for want of that."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for checkout in (Path(release), ROOT):
            compileall.compile_dir(checkout / "src", quiet=1)
        yield Path(release)


def main(names: list[str]) -> None:
    every = (simulation, posterior, start, dry, certification, runs)
    parts = {part.__name__: part for part in every}
    if not set(names) <= set(parts):
        sys.exit(f"Choose from: {' '.join(parts)}")
    with released_checkout() as release:
        for name in names or parts:
            compare(parts[name], release)
    if "certification" in (names or parts):
        print(f"Beside {LATER_RELEASE}:")
        with released_checkout(LATER_RELEASE) as release:
            compare(certification, release, slowest=1.2)


if __name__ == "__main__":
    main(sys.argv[1:])
