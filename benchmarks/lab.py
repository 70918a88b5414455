"""How long a laboratory waits for `plan` and `decode`, and whether a plan's rates hold.

For binary results, it also measures how often a plate is rightly held in doubt.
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
from common import GRIDPOOL, ROOT, best_times, cpu_time, target
from run_checks import MANY_PLATES, PLATES, SHAPE, STUDIED, Lab, Setting, filled, sound_plates

from gridpool.files.exports.scales import BinaryScale
from gridpool.lab.decode.checks import check_run
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import DecodeSettings, ReadOptions
from gridpool.lab.plan import read_plan
from gridpool.lab.plates import along_rows
from gridpool.model import Binary, Qpcr

#: Times are compared with those of this commit.
RELEASE = "0e40fda"
#: These options mean the same there. The limit on the PPV is too low to matter.
PLAN = "plan --assay qpcr --cutoff 40 --ppv 10%"
PLANS = [
    "--prevalence 2% --epsilon 5% --eta 1% --max-pools 94",
    "--prevalence 2% --epsilon 5% --eta 1% --rounds 2",
    "--prevalence 3% --epsilon 5% --eta 0.2% --samples 49 --max-pools 16 --max-splits 2 --rounds 2",
    "--prevalence 0.5% --epsilon 8% --eta 0.5% --samples 1000",
]
#: The plans whose rates are compared with those of `decode`.
FOLLOWED = [
    "--prevalence 3% --epsilon 25% --samples 49 --max-pools 16 --rounds 2",
    "--prevalence 2% --epsilon 25% --max-pools 94 --rounds 2",
    "--prevalence 2% --epsilon 5% --max-pools 94 --cutoff 40",
]
TIMED_PLATES = 5
DECODE = "decode layout.csv export.csv --scale ct -o calls.csv"
#: Runs a command twice, and prints the CPU time of the second, which has nothing left to import.
AGAIN = """
import contextlib, time
from gridpool.cli import main
for _ in range(2):
    start = time.process_time()
    with contextlib.suppress(SystemExit):
        main()
print(time.process_time() - start)
"""
ASSAY = Binary(sensitivity=0.95, specificity=0.99)


def seconds(line: str, folder: Path) -> float:
    start = perf_counter()
    subprocess.run([GRIDPOOL, *line.split()], cwd=folder, check=True, capture_output=True)
    return perf_counter() - start


def sources(folder: Path) -> dict[str, Path]:
    """The folders of today's code and of the release's."""
    packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    (folder / RELEASE).mkdir(exist_ok=True)
    subprocess.run(["tar", "x"], input=packed, cwd=folder / RELEASE, check=True)
    return {"today": ROOT / "src", "release": folder / RELEASE / "src"}


def command_of(
    source: Path, line: str, folder: Path, code: str = "from gridpool.cli import main; main()"
) -> Callable[[], bytes]:
    """The command as the code in that folder runs it. It returns what was printed."""
    command = [sys.executable, "-c", code, *line.split()]
    env = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    return lambda: subprocess.check_output(command, cwd=folder, env=env, stderr=subprocess.DEVNULL)


def plan_times(folder: Path) -> None:
    """Each plan's elapsed time and cost, over those of the release's plan."""
    code = sources(folder)
    for options in PLANS:
        line = f"{PLAN} {options}"
        work = {name: command_of(at, f"{line} -o {name}.json", folder) for name, at in code.items()}
        times = best_times(work, rounds=1)
        today, release = (json.loads((folder / f"{name}.json").read_text()) for name in code)
        print(f"{line}: {today['efficiency']:.4f} tests per sample")
        if options == PLANS[0]:
            target("Its time, s", times["today"], at_most=60)
            target("Its pools", today["pools"], at_most=75)
        target("Its time / the release's", times["today"] / times["release"], at_most=1.2)
        cost = today["efficiency"] / release["efficiency"]
        target("Its cost / the release's", cost, at_most=1.05)


def decode_times(folder: Path) -> None:
    """The CPU time for plates of 384 samples, over the release's."""
    code, lab = sources(folder), Lab(STUDIED["384 samples in 69 pools"], folder)
    whole, in_process = dict.fromkeys(code, 0.0), dict.fromkeys(code, 0.0)
    for _ in range(TIMED_PLATES):
        lab.read(filled(lab.pools(assay=Qpcr(cutoff=40))))
        work = {name: command_of(at, DECODE, folder) for name, at in code.items()}
        for name, time in best_times(work, rounds=2, clock=cpu_time).items():
            whole[name] += time / TIMED_PLATES
            printed = command_of(code[name], DECODE, folder, AGAIN)()
            in_process[name] += float(printed.split()[-1]) / TIMED_PLATES
    for what, times in {"as a command": whole, "in process": in_process}.items():
        print(f"A plate of 384 samples, {what}: {times['today']:.2f} s of CPU time")
        target("Its time / the release's", times["today"] / times["release"], at_most=0.5)


def planned_rates(folder: Path) -> None:
    """The misses and tests of `decode` on simulated plates, beside those that their plan states."""
    for options in FOLLOWED:
        seconds(f"plan {options} -o plan.json", folder)
        plan = read_plan(folder / "plan.json")
        print(f"plan {options}: {plan.samples} samples in {plan.pools} pools")
        lab = Lab(Setting(plan.design, plan.prevalence), folder)
        plates = sound_plates(lab, plan.settings, plan.rounds)

        missed = plates.missed.sum() / plates.positives.sum()
        residuals = (plates.missed - missed * plates.positives) / plates.positives.mean()
        agrees("Share missed", missed, residuals.std(), plan.fn_rate, plan.fn_se)
        tests = plates.tests
        agrees("Tests per sample", tests.mean(), tests.std(), plan.efficiency, plan.efficiency_se)


def agrees(what: str, found: float, plate_sd: float, stated: float, stated_se: float) -> None:
    error = max(np.hypot(plate_sd / np.sqrt(MANY_PLATES), stated_se), 1e-9)
    gap = f"{what}: {found:.4f}, against the plan's {stated:.4f}. Standard errors apart"
    target(gap, abs(found - stated) / error, at_most=3)


def is_held_in_doubt(lab: Lab, is_turned: bool) -> bool:
    """For a fresh plate of binary results, with at least one positive sample."""
    loads = lab.loads(1)
    while not loads.any():
        loads = lab.loads(1)
    wells = np.zeros(np.prod(SHAPE), int)
    wells[: lab.design.n_pools] = ASSAY.read(lab.design.read(loads)[None], lab.rng)
    results = zip(along_rows(96), wells[::-1] if is_turned else wells, strict=True)
    lab.export.write_text("Well,Result\n" + "".join(f"{well},{x}\n" for well, x in results))
    run = read_run(lab.layout, [lab.export], BinaryScale(), ReadOptions())
    return bool(check_run(lab.layout, run, DecodeSettings(BinaryScale(), assay=ASSAY)))


def binary_placements(folder: Path) -> None:
    for title, setting in STUDIED.items():
        lab = Lab(setting, folder)
        correct = np.mean([is_held_in_doubt(lab, False) for _ in range(MANY_PLATES)])
        target(f"Binary results of {title}, correct: % in doubt", 100 * correct, at_most=1)
        turned = np.mean([is_held_in_doubt(lab, True) for _ in range(PLATES)])
        target(f"Binary results of {title}, turned: % in doubt", 100 * turned, at_least=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for measure in (decode_times, planned_rates, plan_times, binary_placements):
            measure(Path(scratch))
