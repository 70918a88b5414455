"""What searches take: beside commit 2a9d298, on two cores, with scenarios, and after a kill.

python benchmarks/search_time.py [best] [others] [threads] [scenarios] [resume]

These are elapsed times, so they need a quiet machine with two cores or more.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
from common import GRIDPOOL, ROOT, target
from release import LATER_RELEASE, released_checkout

ONE_SEARCH = [
    "grid={p: 0.003}",
    "schemes={kind: deconvolution, group: auto, directions: auto, items: 20000}",
]
#: It prints the seconds of a study's first search, on so many workers, whose start counts too.
SEARCH = """
import sys, time
from gridpool.analysis.jobs import Jobs
from gridpool.study.catalogue import catalogue_of
from gridpool.study.studyfile import load_study
study = load_study([sys.argv[2]], sys.argv[3:])
task, start = Jobs(study, catalogue_of(study)).searches[0].task, time.perf_counter()
task.run(int(sys.argv[1]))
print(time.perf_counter() - start)
"""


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


def best(release: Path) -> None:
    for p in (0.003, 0.01):
        study, setting = release / "config" / "best.yaml", f"grid={{p: {p}}}"
        then, now = (run(checkout, study, setting) for checkout in (release, ROOT))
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
        then, now = (run(checkout, study, *settings) for checkout in (release, ROOT))
        what = f"{' '.join([name, *settings])}, {now.seconds:.1f} s over {then.seconds:.1f} s"
        target(what, now.seconds / then.seconds, at_most=1)


def threads(release: Path) -> None:
    """The two take turns, and each one's shortest time counts."""
    for name, (study, *settings) in _single_searches(release).items():
        seconds: dict[str, list[float]] = {"1": [], "2": []}
        for workers in "121212":
            command = [sys.executable, "-c", SEARCH, workers, str(study), *settings]
            seconds[workers].append(float(subprocess.check_output(command)))
        one, two = map(min, seconds.values())
        target(f"{name}, {one:.1f} s on one core over {two:.1f} s on two", one / two, at_least=1.6)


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


def _kill_and_resume(study: Path, settings: list[str], whole: Path, killed: Path) -> None:
    """The work is measured by the time of the search's job, which its log gives."""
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
