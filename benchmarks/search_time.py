"""What searches take: beside commit 2a9d298, on two cores, with scenarios, and after a kill.

python benchmarks/search_time.py [best] [others] [threads] [scenarios] [resume]

These are elapsed times, so they need a quiet machine with two cores or more.
"""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import pandas as pd
import psutil
from common import GRIDPOOL, ROOT, target
from release import LATER_RELEASE, released_checkout
from threadpoolctl import threadpool_limits

from gridpool.analysis.optima.jobs import Jobs
from gridpool.simulation.journal import BETWEEN_WRITES, Packed
from gridpool.study.catalogue import catalogue_of
from gridpool.study.studyfile import load_study

ONE_SEARCH = [
    "grid={p: 0.003}",
    "schemes={kind: deconvolution, group: auto, directions: auto, items: 20000}",
]
#: It prints the seconds of a study's first search, on so many workers, whose start counts too.
SEARCH = """
import sys, time
from gridpool.analysis.optima.jobs import Jobs
from gridpool.study.catalogue import catalogue_of
from gridpool.study.studyfile import load_study
study = load_study([sys.argv[2]], sys.argv[3:])
task, start = Jobs(study, catalogue_of(study)).searches[0].task, time.perf_counter()
task.run(int(sys.argv[1]))
print(time.perf_counter() - start)
"""
#: So many times do the things that are compared take turns.
TURNS = 3
#: As in a job, NumPy starts no threads of its own.
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Run(NamedTuple):
    seconds: float
    #: The most that any job held at once, with its workers.
    job_mb: float
    optimal: pd.DataFrame


@contextmanager
def started(checkout: Path, folder: Path, study: Path, *settings: str) -> Iterator[psutil.Popen]:
    command = [sys.executable, "-c", "from gridpool.cli import main; main()", "run", str(study)]
    command += ["--cores", "2", *(f"--config={one}" for one in ("name=timed", *settings))]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with psutil.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.DEVNULL, start_new_session=True
    ) as running:
        yield running


def run(checkout: Path, study: Path, *settings: str, folder: Path | None = None) -> Run:
    with tempfile.TemporaryDirectory() as empty:
        folder, start, peak = folder or Path(empty), time.perf_counter(), 0.0
        with started(checkout, folder, study, *settings) as running:
            while True:
                try:
                    status = running.wait(0.25)
                    break
                except psutil.TimeoutExpired:
                    peak = max(peak, _largest_job_mb(running))
        assert status == 0, (study, settings)
        seconds = time.perf_counter() - start
        return Run(seconds, peak, pd.read_csv(folder / "results/timed/tables/optimal.csv"))


def _largest_job_mb(running: psutil.Popen) -> float:
    try:
        jobs = [[job, *job.children(recursive=True)] for job in running.children()]
        return max((sum(one.memory_info().rss for one in job) for job in jobs), default=0) / 1e6
    except psutil.NoSuchProcess:
        return 0.0


def in_turns(checkouts: list[Path], study: Path, *settings: str) -> list[Run]:
    """Each one's shortest run."""
    turns = [[run(checkout, study, *settings) for checkout in checkouts] for _ in range(TURNS)]
    return [min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True)]


def best(release: Path) -> None:
    for p in (0.003, 0.01):
        study, setting = release / "config" / "best.yaml", f"grid={{p: {p}}}"
        then, now = in_turns([release, ROOT], study, setting)
        what = f"best at p = {p}"
        times = f"{now.seconds:.1f} s over {then.seconds:.1f} s"
        target(f"{what}, {times}", now.seconds / then.seconds, at_most=0.5)
        costs = now.optimal["efficiency"] / then.optimal["efficiency"]
        target(
            f"{what}, the largest of the costs' ratios {costs.round(3).tolist()}",
            costs.max(),
            at_most=1.02,
        )
        saving = now.optimal["possible_saving"].fillna(0).max()
        target(f"{what}, the largest possible saving", saving, at_most=0.08)
        target(f"{what}, the largest job, MB", now.job_mb, at_most=1000)


def others(release: Path) -> None:
    grids = ["grid={n: auto, L: auto, p: [0.005, 0.02], K: 30}", "limits={epsilon: [0.02, 0.08]}"]
    for name, settings in {"schemes": [], "risk": [], "paper": grids}.items():
        study = release / "config" / f"{name}.yaml"
        then, now = in_turns([release, ROOT], study, *settings)
        what = f"{' '.join([name, *settings])}, {now.seconds:.1f} s over {then.seconds:.1f} s"
        target(what, now.seconds / then.seconds, at_most=1)


def threads(release: Path) -> None:
    """The shortest times count. Two searches side by side show what the machine can gain."""
    for name, (study, *settings) in _single_searches(release).items():
        turns = [
            [_side_by_side(workers, study, settings) for workers in ([1], [2], [1, 1])]
            for _ in range(TURNS)
        ]
        one, two, pair = map(min, zip(*turns, strict=True))
        target(f"{name}, {one:.1f} s on one core over {two:.1f} s on two", one / two, at_least=1.6)
        print(f"Two copies on a core each take {pair:.1f} s, a gain of {2 * one / pair:.2f}.")


def _side_by_side(workers: list[int], study: Path, settings: list[str]) -> float:
    """The mean seconds of searches that run at once, each with its number of workers."""
    commands = [[sys.executable, "-c", SEARCH, str(count), study, *settings] for count in workers]
    running = [subprocess.Popen(one, env=ONE_THREAD, stdout=subprocess.PIPE) for one in commands]
    return fmean(float(one.communicate()[0]) for one in running)


def _single_searches(release: Path) -> dict[str, list]:
    """The file and the settings of studies that have one search each."""
    return {
        "A short search": [release / "config" / "best.yaml", *ONE_SEARCH],
        "The study screening": [ROOT / "config" / "screening.yaml"],
    }


def scenarios(release: Path) -> None:
    surge = "scenarios={surge: {p_factor: 2}}"
    for study, setting, required in (
        (release / "config" / "best.yaml", surge, 1),
        (ROOT / "config" / "screening.yaml", "seed=2020", 2),
    ):
        without, including = run(ROOT, study, "scenarios=none"), run(ROOT, study, setting)
        what = f"{study.stem} with {required} required scenario(s)"
        times = f"{including.seconds:.1f} s over {without.seconds:.1f} s"
        target(f"{what}, {times}", including.seconds / without.seconds, at_most=required + 1)
        target(f"{what}, the largest job, MB", including.job_mb, at_most=1000)


def resume(release: Path) -> None:
    for name, (study, *settings) in _single_searches(release).items():
        with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as killed:
            print(f"{name}:")
            _kill_and_resume(study, settings, Path(whole), Path(killed))
        _work_repeated(study, settings)


class TimedStore:
    """A store of a search's counts, which notes when each came. It stops a search that resumes."""

    class Resumed(Exception):
        """The search has asked for the first counts that were not kept."""

    def __init__(self) -> None:
        self.records: dict[str, tuple[float, bytes]] = {}
        self.start, self.killed_at = time.process_time(), math.inf

    def __setitem__(self, key: str, counts: Packed) -> None:
        self.records[key] = time.process_time() - self.start, counts.record

    def get(self, key: str) -> Packed | None:
        if key not in self.records:
            return None
        seconds, record = self.records[key]
        if seconds > self.killed_at - BETWEEN_WRITES:
            raise self.Resumed
        return Packed(record)


def _work_repeated(path: Path, settings: list[str]) -> None:
    """In CPU time on one core. It is timed directly, so a change of the machine's speed matters
    far less than in the difference between two runs."""
    study, store = load_study([path], settings), TimedStore()
    (job,) = Jobs(study, catalogue_of(study)).searches
    with threadpool_limits(1):
        job.task.run(1, store)
        whole = time.process_time() - store.start
        store.killed_at = 0.8 * whole
        with suppress(TimedStore.Resumed):
            job.task.run(1, store)
    repeated = time.process_time() - store.start - whole + BETWEEN_WRITES
    what = f"Of {whole:.1f} s of CPU time, it repeats {repeated:.2f} s. As a share"
    target(what, repeated / whole, at_most=0.1)


def _kill_and_resume(study: Path, settings: list[str], whole: Path, killed: Path) -> None:
    """In the elapsed time of the search's job, on two cores, which its log gives."""
    run(ROOT, study, *settings, folder=whole)
    seconds = _search_seconds(whole)
    with started(ROOT, killed, study, *settings) as running:
        while not any(killed.glob("results/timed/searches/journals/*.counts")):
            time.sleep(0.02)
        time.sleep(0.8 * seconds - 0.3)  # its first counts were kept after about 0.3 s
        os.killpg(running.pid, signal.SIGKILL)
    assert not any(killed.glob("results/timed/searches/*.json")), "it had already finished"
    print(f"It had kept {_journal_bytes(killed) / _journal_bytes(whole):.0%} of its counts.")
    unlock = [GRIDPOOL, "run", study, "--", "--unlock"]
    subprocess.run(unlock, cwd=killed, check=True, capture_output=True)
    run(ROOT, study, *settings, folder=killed)

    again = _search_seconds(killed)
    what = f"Killed at 80% of {seconds:.1f} s, it took {again:.1f} s more. The share repeated"
    target(what, again / seconds - 0.2, at_most=0.1)
    tables = [
        {path.name: path.read_bytes() for path in one.glob("results/timed/tables/*")}
        for one in (whole, killed)
    ]
    target("Tables that differ from an uninterrupted run's", tables[0] != tables[1], at_most=0)


def _search_seconds(folder: Path) -> float:
    (log,) = folder.glob("results/timed/logs/searches/*.log")
    return float(log.read_text().split()[-2])


def _journal_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.glob("results/*/searches/journals/*.counts"))


if __name__ == "__main__":
    with released_checkout(LATER_RELEASE) as checkout:
        for part in (best, others, threads, scenarios, resume):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(checkout)
