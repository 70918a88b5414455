"""How long a laboratory waits for `plan` and `decode`, start-up included.

For binary results, it also measures how often the check for a misplaced plate is right.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from common import GRIDPOOL, ROOT, best_times, cpu_time, target
from run_checks import MANY_PLATES, SHAPE, STUDIED, Lab
from run_checks import PLATES as FEW_PLATES

from gridpool.lab.decode.checks import check_run
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import ReadOptions
from gridpool.lab.plates import along_rows
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Binary, CtMixture, ct_from_load

PLAN = "plan --assay qpcr --prevalence 2% --epsilon 5% --eta 1% --samples 384 --max-pools 94"
PLANS = [
    "--prevalence 2% --epsilon 5% --eta 1% --max-pools 94",
    "--prevalence 2% --epsilon 5% --eta 1% --rounds 2",
    "--prevalence 3% --epsilon 5% --eta 0.2% --samples 49 --max-pools 16 --max-splits 2 --rounds 2",
    "--prevalence 0.5% --epsilon 8% --eta 0.5% --samples 1000",
]
DECODE = "decode layout.csv readings.csv -o calls.csv"
PLATES = 5
NOISE_SD = 0.5
CUTOFF = 40

#: Plans are timed against this commit, and binary results against its time for Ct values.
RELEASE = "2a9d298"
SAMPLES, POOLS = 1000, 500
#: The pools of each sample, and the prevalence.
BINARY_SETTINGS = [(3, 0.02), (4, 0.05), (10, 0.02), (10, 0.05)]
ASSAY = Binary(sensitivity=0.95, specificity=0.99)


def seconds(line: str, folder: Path) -> float:
    start = perf_counter()
    subprocess.run([GRIDPOOL, *line.split()], cwd=folder, check=True, capture_output=True)
    return perf_counter() - start


def lay_out(samples: int, folder: Path) -> None:
    pd.DataFrame({"sample": np.arange(samples)}).to_csv(folder / "samples.csv", index=False)
    seconds("layout --plan plan.json --samples samples.csv --no-map -o layout.csv", folder)


def measure_pools(p: float, folder: Path, rng: np.random.Generator) -> np.ndarray:
    """Write the pools' Ct values and their binary results. Return which samples are positive."""
    layout = pd.read_csv(folder / "layout.csv")
    positive = rng.random(layout["sample"].nunique()) < p
    template = np.zeros(positive.size)
    template[positive] = 2 ** -ct_from_load(CtMixture().draw(rng, positive.sum()))
    pooled = pd.Series(template[layout["sample"]]).groupby(layout["pool"]).mean()
    with np.errstate(divide="ignore"):
        ct = -np.log2(pooled) + rng.normal(0, NOISE_SD, len(pooled))
    readings = ct.where(ct < CUTOFF).rename("Ct")
    readings.to_csv(folder / "readings.csv", na_rep="Undetermined")
    chance = np.where(pooled > 0, ASSAY.sensitivity, 1 - ASSAY.specificity)
    words = np.where(rng.random(chance.size) < chance, "positive", "negative")
    pd.Series(words, pooled.index, name="result").to_csv(folder / "results.csv")
    return positive


def release_source(folder: Path) -> Path:
    packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    (folder / RELEASE).mkdir(exist_ok=True)
    subprocess.run(["tar", "x"], input=packed, cwd=folder / RELEASE, check=True)
    return folder / RELEASE / "src"


def command_of(source: Path, line: str, folder: Path) -> Callable[[], object]:
    """The command as the code in that folder runs it."""
    command = [sys.executable, "-c", "from gridpool.cli import main; main()", *line.split()]
    env = os.environ | {"PYTHONPATH": str(source)}
    return lambda: subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)


def plans(folder: Path) -> None:
    """Each plan's elapsed time and cost, over those of the release's plan."""
    sources = {"today": ROOT / "src", "release": release_source(folder)}
    for options in PLANS:
        line = f"plan --assay qpcr {options}"
        work = {
            name: command_of(at, f"{line} -o {name}.json", folder) for name, at in sources.items()
        }
        times = best_times(work, rounds=1)
        today, release = (json.loads((folder / f"{name}.json").read_text()) for name in sources)
        print(f"{line}: {times['today']:.1f} s, {today['efficiency']:.4f} tests per sample")
        target("Its time / the release's", times["today"] / times["release"], at_most=1.2)
        target(
            "Its cost / the release's", today["efficiency"] / release["efficiency"], at_most=1.05
        )


def binary_results(folder: Path) -> None:
    """A random design, decoded from binary results, and by the release from Ct values."""
    rng = np.random.default_rng(26)
    errors = f"--sensitivity {ASSAY.sensitivity} --specificity {ASSAY.specificity}"
    by_results = f"decode layout.csv results.csv --scale binary {errors} -o binary.csv"
    work = {
        "binary": command_of(ROOT / "src", by_results, folder),
        "ct": command_of(release_source(folder), f"{DECODE} --scale ct", folder),
    }
    for splits, p in BINARY_SETTINGS:
        pools = np.concatenate([rng.choice(POOLS, splits, replace=False) for _ in range(SAMPLES)])
        layout = pd.DataFrame({"sample": np.arange(SAMPLES).repeat(splits), "pool": pools})
        layout.to_csv(folder / "layout.csv", index=False)
        positive = measure_pools(p, folder, rng)
        times = best_times(work, rounds=2, clock=cpu_time)
        what = f"{SAMPLES:,} samples in {splits} of {POOLS} pools at p = {p}"
        target(f"{what}: binary / the release's Ct", times["binary"] / times["ct"], at_most=3)
        calls = pd.read_csv(folder / "binary.csv")["call"]
        print(
            f"         {times['binary']:.1f} s of CPU time. Of {positive.sum()} positives, "
            f"{(calls[positive] == 'negative').sum()} were called negative. "
            f"False positives: {(calls[~positive] == 'positive').sum()}; "
            f"inconclusive: {(calls == 'inconclusive').sum()}."
        )


def is_held_in_doubt(lab: Lab, is_turned: bool) -> bool:
    """For a fresh plate of binary results, with at least one positive sample."""
    loads = lab.loads(1)
    while not loads.any():
        loads = lab.loads(1)
    wells = np.zeros(np.prod(SHAPE), int)
    wells[: lab.design.n_pools] = ASSAY.read(lab.design.read(loads)[None], lab.rng)
    results = zip(along_rows(96), wells[::-1] if is_turned else wells, strict=True)
    lab.export.write_text("Well,Result\n" + "".join(f"{well},{x}\n" for well, x in results))
    with warnings.catch_warnings(action="ignore"):
        run = read_run(lab.layout, [lab.export], "binary", ReadOptions())
        return bool(check_run(lab.layout, run, DecodeSettings("binary", assay=ASSAY)))


def binary_placements(folder: Path) -> None:
    for title, setting in STUDIED.items():
        lab = Lab(setting, folder)
        correct = np.mean([is_held_in_doubt(lab, False) for _ in range(MANY_PLATES)])
        target(f"Binary results of {title}, correct: % in doubt", 100 * correct, at_most=1)
        turned = np.mean([is_held_in_doubt(lab, True) for _ in range(FEW_PLATES)])
        target(f"Binary results of {title}, turned: % in doubt", 100 * turned, at_least=90)


def main(folder: Path) -> None:
    rng = np.random.default_rng(1)
    planning = seconds(f"{PLAN} -o plan.json", folder)
    pools = json.loads((folder / "plan.json").read_text())["pools"]
    target("A plan for 384 samples, s", planning, at_most=60)
    target("Its pools", pools, at_most=75)
    plans(folder)

    lay_out(384, folder)
    for p in (0.02, 0.04):
        times = []
        for _ in range(PLATES):
            measure_pools(p, folder, rng)
            times.append(seconds(f"{DECODE} --scale ct", folder))
        print(f"A plate by sampling, p = {p}: {min(times):.1f} to {max(times):.1f} s")

    times = []
    for batches in (26, 260):
        lay_out(384 * batches, folder)
        measure_pools(0.02, folder, rng)
        times.append(seconds(f"{DECODE} --plan plan.json", folder))
    few, many = times
    print(f"By the plan, 260 batches / 26: {many:.1f} s / {few:.1f} s = {many / few:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
        binary_results(Path(scratch))
        binary_placements(Path(scratch))
