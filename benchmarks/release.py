"""Today's code against the first release's, which this takes from the git history."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

from common import ROOT, best_times

RELEASE = "2416c7b"
#: n, L, p and the chance of dropout, of which that of contamination is a tenth.
POSTERIOR_CELLS = [(13, 4, 0.05, 0), (17, 4, 0.05, 0), (23, 3, 0.02, 0.01)]
#: Each prints the seconds that it took. They use only what both versions have.
SIMULATION = """
from time import process_time
from gridpool import simulate
simulate(5, 2, 0.1, 5, 1)
def seconds(replicates):
    start = process_time()
    simulate({"from": 3, "to": 50, "primes": True}, range(2, 15), [0.05, 0.1, 0.15, 0.2],
             [2, 5, 10, 30, 200, 500], replicates)
    return process_time() - start
print(min(seconds(200) for _ in range(3)))
"""
#: Five million items in pools of 5, by the release's private loop or by the scheme.
DORFMAN = """
from inspect import signature
from time import process_time
from gridpool import simulate
from gridpool.model import CtMixture, Qpcr
if "schemes" not in signature(simulate).parameters:
    from gridpool.baselines.dorfman import simulate_dorfman
    work = lambda: simulate_dorfman(0.05, 5, CtMixture(), Qpcr(), 1)
else:
    work = lambda: simulate(5, p=0.05, replicates=5000, schemes="dorfman", loads="ct_mixture",
                            assay="qpcr")
work()
start = process_time()
work()
print(process_time() - start)
"""


def python(checkout: Path, *arguments: str, folder: str | None = None) -> str:
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=environment, cwd=folder, check=True, capture_output=True, text=True
    ).stdout


def run(checkout: Path, *arguments: str, folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as empty:
        command = ["-c", "from gridpool.cli import main; main()", "run", *arguments]
        python(checkout, *command, folder=folder or empty)


def report(title: str, times: dict[str, float], target: float) -> None:
    then, now = times["release"], times["today"]
    print(f"{title}: {now:.2f} s / {then:.2f} s = {now / then:.2f} (target {target})", flush=True)


def timed(program: str, versions: dict[str, Path]) -> dict[str, float]:
    taken: dict[str, list[float]] = {name: [] for name in versions}
    for _ in range(3):
        for name, checkout in versions.items():
            taken[name].append(float(python(checkout, "-c", program)))
    return {name: min(seconds) for name, seconds in taken.items()}


def simulation(versions: dict[str, Path]) -> None:
    report("The paper's rates, by simulate", timed(SIMULATION, versions), 1.1)


def dorfman(versions: dict[str, Path]) -> None:
    report("Dorfman under qPCR", timed(DORFMAN, versions), 1.5)


def pipeline(versions: dict[str, Path]) -> None:
    work = {name: partial(run, checkout) for name, checkout in versions.items()}
    report("The paper's study", best_times(work, 2), 1.0)


def fixed_cost(versions: dict[str, Path]) -> None:
    taken: dict[str, dict[str, list[float]]] = {}
    for _, (name, checkout) in product(range(2), versions.items()):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "one.yaml").write_text("grid: {n: 11, L: 4, p: 0.05, K: 30}")
            for title, more in (
                ("One cell", []),
                ("A change of η", ["--config=limits={eta: 0.02}"]),
            ):
                work = {name: partial(run, checkout, "one.yaml", *more, folder=folder)}
                taken.setdefault(title, {}).setdefault(name, []).append(best_times(work, 1)[name])
    for title, times in taken.items():
        report(title, {name: min(seconds) for name, seconds in times.items()}, 0.5)


def posterior(versions: dict[str, Path]) -> None:
    for n, L, p, handling in POSTERIOR_CELLS:
        program = (ROOT / "benchmarks" / "posterior.py").read_text()
        arguments = [str(value) for value in (n, L, p, handling)]
        found = {
            name: json.loads(python(at, "-c", program, *arguments)) for name, at in versions.items()
        }
        then, now = found["release"], found["today"]
        print(
            f"qPCR posterior, ({n}, {L}), p = {p}, handling errors {handling}: "
            f"{then['seconds'] / now['seconds']:.1f} times as fast (target 3); "
            f"misses at FP 1%: {then['missed']:.2%} → {now['missed']:.2%}; "
            f"calibration error: {then['calibration']:.5f} → {now['calibration']:.5f}; "
            f"Brier score: {then['brier']:.5f} → {now['brier']:.5f}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        parts = {"simulation": simulation, "dorfman": dorfman, "posterior": posterior}
        parts |= {"pipeline": pipeline, "fixed": fixed_cost}
        for name in sys.argv[1:] or parts:
            parts[name]({"release": Path(scratch), "today": ROOT})
