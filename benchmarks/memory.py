"""Each rule's peak memory as a cluster job, against what it asks the scheduler for.

    python benchmarks/memory.py [STUDY ...]

It measures the studies that are named, or else all, and writes their rows of memory.csv.
This script stands in for the scheduler. A peak is the largest sum of resident memory over all of a
job's processes, in MiB, the unit of SLURM's and PBS's requests.
"""

import csv
import json
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from common import GRIDPOOL, ROOT, target

MARGIN = 1.5
#: The last measurement of every case. A test holds the requests to it.
PEAKS = Path(__file__).with_suffix(".csv")
SECONDS_BETWEEN_SAMPLES = 0.03


class Case(NamedTuple):
    study: str
    arguments: tuple[str, ...] = ()


CASES = {
    "paper": Case((ROOT / "config" / "paper.yaml").read_text(encoding="utf-8")),
    "100,740 cells": Case("""
        grid:
          n: {from: 3, to: 50, primes: true}
          L: {from: 2, to: 14}
          p: {from: 0.02, to: 0.12, step: 0.02}
          K: {from: 2, to: 116}
        shard_by: [p]
    """),
    "qPCR posterior": Case("""
        grid: {n: [13, 47], L: [3, 8], p: 0.05}
        replicates: 200
        loads: ct_mixture
        assay: qpcr
        decoders: [{kind: paper, tolerance: 1.5}, {kind: posterior, threshold: [0.1, 0.5]}]
    """),
    "risk classes, certified": Case("""
        replicates: 16
        certify: {budget: 7e6}
        grid: {n: [3, 5, 8, 11, 15, 19, 24, 30, 40, 50, 65, 80, 95], L: {from: 2, to: 6}, p: 0.02,
               K: 30}
        limits: {epsilon: 0.02}
        population: {kind: risk, classes: [[0.9, 1], [0.1, 16]]}
        schemes: by_risk
        decoders: {kind: posterior, threshold: [0.03, 0.05, 0.1, 0.2]}
    """),
    "best": Case(
        (ROOT / "config" / "best.yaml").read_text(encoding="utf-8"),
        ("--set-threads", "search_optima=2"),
    ),
    # Mézard's scheme is largest at this p, the lowest at which it is simulated.
    "n = 2003, p = 0.0001": Case(
        """
        grid: {n: 2003, L: [4, 8], p: 0.0001}
        replicates: 16
        loads: ct_mixture
        assay: qpcr
        decoders: [{kind: paper, tolerance: 1.5}, {kind: retest, tolerance: 1.5}]
        """,
        ("--set-threads", "simulate_shard=4"),
    ),
    # Every job plans all the shards, so the one job for the rivals shows their cost.
    "10,074 shards": Case(
        """
        grid: {n: {from: 3, to: 50, primes: true}, L: {from: 2, to: 14}, p: 0.05,
               K: {from: 2, to: 70}}
        shard_by: [n, L, K]
        """,
        ("--until", "simulate_baselines"),
    ),
}


class Job(NamedTuple):
    rule: str
    threads: int
    request: int
    peak: int

    @property
    def margin(self) -> float:
        return self.request / self.peak


def resident_mib(root: psutil.Process) -> int:
    total = 0
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total // 2**20


def run_job(rule: str, threads: str, request: str, script: str) -> None:
    """The submit command: runs the job to its end, and notes its peak."""
    job = psutil.Popen(["sh", script], stdout=sys.stderr)
    peak = 0
    while job.poll() is None:
        peak = max(peak, resident_mib(job))
        time.sleep(SECONDS_BETWEEN_SAMPLES)
    with Path("jobs.jsonl").open("a") as file:
        print(json.dumps(Job(rule, int(threads), int(request), peak)), file=file)
    print(job.pid)


def measure(case: Case, folder: Path) -> list[Job]:
    (folder / "study.yaml").write_text(case.study)
    submit = shlex.join([sys.executable, str(Path(__file__).resolve()), "--job"])

    command = [GRIDPOOL, "run", "study.yaml"]
    command += ["--profile", "cluster-generic", "--cores", "8", "--", *case.arguments]
    command += ["--cluster-generic-submit-cmd", submit + " {rule} {threads} {resources.mem_mb}"]
    command += ["--retries", "0", "--seconds-between-status-checks", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    lines = (folder / "jobs.jsonl").read_text().splitlines()
    return [Job(*json.loads(line)) for line in lines]


def tightest_of_each_rule(jobs: list[Job]) -> list[Job]:
    tightest: dict[str, Job] = {}
    for job in sorted(jobs, key=lambda job: job.margin):
        tightest.setdefault(job.rule, job)
    return sorted(tightest.values())


def main(names: list[str]) -> None:
    if not set(names) <= set(CASES):
        sys.exit(f"Choose from: {shlex.join(CASES)}")
    measured = []
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            jobs = measure(CASES[name], Path(folder))
        for job in tightest_of_each_rule(jobs):
            print(f"{name}, {job.rule}: {job.peak} of {job.request} MiB", flush=True)
            measured.append((name, job))
    smallest = min(job.margin for _, job in measured)
    target("The smallest ratio of request to peak", smallest, at_least=MARGIN)
    with PEAKS.open(newline="") as file:
        header, *rows = csv.reader(file)
    rows = [row for row in rows if row[0] in CASES.keys() - {name for name, _ in measured}]
    rows += [[name, job.rule, job.threads, job.peak] for name, job in measured]
    rows.sort(key=lambda row: [*CASES].index(row[0]))
    with PEAKS.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        run_job(*sys.argv[2:])
    else:
        main(sys.argv[1:])
