"""How long whole runs take, from the command to its last word, on two cores.

    python benchmarks/runs.py [--beside OTHER_GRIDPOOL] [--rounds N] [CASE ...]

With another `gridpool` command, the two take turns, and each case is held to its ratio.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from common import GRIDPOOL, cpu_time, target

SMALL = "n: [5, 7], L: [2, 3]"


class Case(NamedTuple):
    #: The name of a shipped study, or the text of a study file.
    study: str
    #: Of the other command's time. Without one, the other command is not run.
    most_ratio: float | None = None
    #: For our command alone.
    flags: tuple[str, ...] = ()
    is_repeated: bool = False


def sweep(prevalences: int, levels: int) -> str:
    p = [round(0.02 + 0.1 * at / prevalences, 6) for at in range(prevalences)]
    return f"grid: {{{SMALL}, p: {p}, K: {{from: 2, to: {levels + 1}}}}}"


CASES = {
    "paper": Case("paper", 0.5),
    "no-figures": Case("paper", 0.3, ("--no-figures",)),
    "nothing-to-do": Case("paper", 0.5, is_repeated=True),
    "one-cell": Case("grid: {n: 17, L: 5, p: 0.05, K: 30}", 0.4),
    "10p-20K": Case(sweep(10, 20), 0.2),
    "200K": Case(sweep(1, 200), 0.2),
    "200p": Case(sweep(200, 1), 0.2),
    "200-assays": Case(
        f"grid: {{{SMALL}, p: 0.05}}\nloads: ct_mixture\n"
        "decoders: {kind: paper, tolerance: 1.5}\n"
        "assay: {kind: qpcr, cutoff: {from: 36, to: 39.98, step: 0.02}}\nshard_by: [p, cutoff]",
        0.2,
    ),
    "20000": Case(sweep(100, 200)),
}


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    #: Of all the run's processes together, with shared pages counted in each.
    peak_mb: float


def measure(command: list[str], folder: str) -> Measured:
    cpu, start, peak = cpu_time(), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as printed:
        run = subprocess.Popen(command, cwd=folder, stdout=printed, stderr=printed)
        while run.poll() is None:
            with suppress(psutil.Error):
                top = psutil.Process(run.pid)
                peak = max(peak, sum(one.memory_info().rss for one in [top, *top.children(True)]))
            with suppress(subprocess.TimeoutExpired):
                run.wait(0.5)
        printed.seek(0)
        if run.returncode:
            raise SystemExit(printed.read())
    return Measured(time.perf_counter() - start, cpu_time() - cpu, peak / 1e6)


def run_case(gridpool: str, case: Case, flags: tuple[str, ...] = ()) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        is_shipped = ":" not in case.study
        Path(folder, "study.yaml").write_text(case.study)
        command = [gridpool, "run", case.study if is_shipped else "study.yaml", "-c2", *flags]
        if case.is_repeated:
            measure(command, folder)
        return measure(command, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--beside", type=lambda path: str(Path(path).absolute()))
    parser.add_argument("--rounds", type=int, default=1, help="The best of so many counts.")
    options = parser.parse_args()
    for gridpool in filter(None, [GRIDPOOL, options.beside]):  # so that all bytecode is there
        run_case(gridpool, CASES["one-cell"])

    for name in options.cases or CASES:
        case, ours, others = CASES[name], [], []
        for _ in range(options.rounds):
            ours.append(run_case(GRIDPOOL, case, case.flags))
            if options.beside and case.most_ratio:
                others.append(run_case(options.beside, case))
        best = min(ours)
        print(f"{name}: {best.seconds:.1f} s, {best.cpu_seconds:.1f} CPU s, {best.peak_mb:.0f} MB")
        if others:
            other = min(others).seconds
            what = f"{name}, as a share of the other's {other:.1f} s"
            target(what, best.seconds / other, at_most=case.most_ratio)
        elif not case.most_ratio:
            target(f"{name}, minutes", best.seconds / 60, at_most=10)
            target(f"{name}, peak memory in MB", best.peak_mb, at_most=2000)


if __name__ == "__main__":
    main()
