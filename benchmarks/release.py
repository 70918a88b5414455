"""Today's code against the first release's, which this takes from the git history."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import ROOT, best_times

RELEASE = "2416c7b"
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


def simulation(versions: dict[str, Path]) -> None:
    taken = [
        {name: float(python(at, "-c", SIMULATION)) for name, at in versions.items()}
        for _ in range(3)
    ]
    report("The paper's rates, by simulate", {n: min(t[n] for t in taken) for n in versions}, 1.1)


def pipeline(versions: dict[str, Path]) -> None:
    work = {name: partial(run, checkout) for name, checkout in versions.items()}
    report("The paper's study", best_times(work, 2), 1.0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        parts = {"simulation": simulation, "pipeline": pipeline}
        for name in sys.argv[1:] or parts:
            parts[name]({"release": Path(scratch), "today": ROOT})
