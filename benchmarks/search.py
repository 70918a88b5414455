"""The search for the cheapest design: how near it comes to known optima, and what it takes.

python benchmarks/search.py [exact] [time] [formulas] [found] [studies] [s1]
"""

import math
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import NamedTuple
from unittest.mock import patch

import yaml
from common import ROOT, cpu_time, simulation, study_of, target, tasks_of
from release import released_checkout

from gridpool.analysis.formulas import Formulas
from gridpool.analysis.optima import CertificationTask
from gridpool.analysis.search import Search
from gridpool.analysis.simulator import Simulator
from gridpool.model import Dorfman, ThreeStage
from gridpool.simulation.counts import CellCounts
from gridpool.study.catalogue import catalogue_of
from gridpool.study.limits import Limits
from gridpool.theory import exact_rates
from gridpool.theory.search import best_design

ETA = 0.01
IDEAL, QPCR = {}, {"loads": "ct_mixture", "assay": "qpcr"}
RISK = {"population": "risk"}
POSTERIOR = {"kind": "posterior", "threshold": "auto"}
SCHEMES = {
    "three_stage": {"subpool": "auto"},
    "deconvolution": {"group": "auto", "directions": "auto", "items": 5000},
    "random": {"items": 384},
    "hyper": {"items": 384, "pools": "auto"},
    "reed_solomon": {"items": 384, "field": "auto"},
}

FAMILIES = ("grid", "rectangle", "random", "hyper", "reed_solomon")
BY_ROUNDS = ("rectangle", "deconvolution", "dorfman", "three_stage")
#: The costs that lists of values, tuned one study at a time, have given: model, p, ε and schemes.
FROM_LISTS = [
    (IDEAL, 0.03, 0.02, FAMILIES, (0.172, 0.172, 0.188, 0.188, 0.180)),
    (IDEAL, 0.05, 0.02, FAMILIES, (0.267, 0.267, 0.286, 0.297, 0.289)),
    (IDEAL, 0.07, 0.02, FAMILIES, (0.364, 0.364, 0.401, 0.391, 0.378)),
    (IDEAL, 0.01, 0.02, BY_ROUNDS, (0.063, 0.065, 0.196, 0.134)),
    (IDEAL, 0.05, 0.02, BY_ROUNDS, (0.269, 0.255, 0.425, 0.377)),
    (IDEAL, 0.12, 0.02, BY_ROUNDS, (0.607, 0.595, 0.650, 0.657)),
    (QPCR, 0.02, 0.01, BY_ROUNDS, (0.34, 0.26, 0.29, 0.33)),
    (QPCR, 0.02, 0.05, BY_ROUNDS, (0.167, 0.15, 0.27, 0.20)),
    (QPCR, 0.05, 0.01, BY_ROUNDS, (0.43, 0.35, 0.42, 0.38)),
    (QPCR, 0.05, 0.05, BY_ROUNDS, (0.31, 0.26, 0.42, 0.37)),
    (QPCR, 0.003, 0.05, BY_ROUNDS[:2], (0.0895, 0.0637)),
    (RISK, 0.05, 0.02, ("rectangle", "by_risk"), (0.237, 0.191)),
]


class Found(NamedTuple):
    parameters: dict[str, float]
    cost: float
    seconds: float


def search(scheme: dict, p: float, epsilon: float, K: float = 30, **keys: object) -> Found:
    """With the formulas hidden."""
    grid = {"n": "auto", "L": "auto", "p": p} | ({} if "loads" in keys else {"K": K})
    study, start = study_of(grid=grid, schemes=[scheme], **keys), cpu_time()
    catalogue, simulator = catalogue_of(study), Simulator(study.settings)
    with patch.object(Formulas, "apply_to", return_value=False):
        searching = Search(catalogue.spaces(), study.models[0], p, Limits(epsilon, ETA), simulator)
        winner, counts, _, _ = searching.run()
    if not winner:
        return Found({}, math.inf, cpu_time() - start)
    cost = counts.moments("tests").mean.item() / winner.scheme.items
    parameters = {name.rpartition(".")[2]: of for name, of in winner.scheme.columns.items()}
    return Found(parameters, cost, cpu_time() - start)


def exact() -> None:
    ratios, exceeding = [], 0
    limits = [(0.02, 30), (0.08, 30), (0.2, 5), (0.02, math.inf), (0.08, 200)]
    for p, (epsilon, K) in product((0.002, 0.005, 0.01, 0.02, 0.05, 0.1), limits):
        found, best = search({"kind": "grid"}, p, epsilon, K), best_design(p, K, epsilon, ETA)
        n, L = found.parameters["n"], found.parameters["L"]
        rates = exact_rates(n, L, p, K)
        exceeding += rates.fn >= epsilon or rates.fp >= ETA
        ratios.append(found.cost / best.efficiency)
        print(f"p = {p}, ε = {epsilon}, K = {K}: ({n}, {L}), {ratios[-1]:.3f} times {best}")
    within = sum(ratio <= 1.05 for ratio in ratios) / len(ratios)
    target(f"Algorithm 1, share of {len(ratios)} settings within 5%", within, at_least=0.9)
    target("Algorithm 1, answers that exceed a limit", exceeding, at_most=0)


def time() -> None:
    """Against one K and one decoder of the study low-prevalence."""
    listed = yaml.safe_load((ROOT / "config" / "low-prevalence.yaml").read_text())
    grid = listed["grid"] | {"p": 0.002, "K": 30}
    search({"kind": "grid"}, 0.1, 0.2)  # so that no import is timed
    start = cpu_time()
    simulation(grid=grid, decoders=listed["decoders"])()
    print(f"Every design, with all of that study's decoders: {cpu_time() - start:.1f} s")
    start = cpu_time()
    simulation(grid=grid)()
    every_design = cpu_time() - start
    for epsilon in (0.02, 0.08, 0.2):
        seconds = (
            sum(search({"kind": "grid"}, 0.002, epsilon, seed=s).seconds for s in range(3)) / 3
        )
        what = (
            f"p = 0.002, ε = {epsilon}: {seconds:.2f} s, over {every_design:.1f} s for every design"
        )
        target(what, seconds / every_design, at_most=0.1)


def formulas() -> None:
    for p in (0.002, 0.01, 0.05, 0.12):
        designs = {
            "dorfman": [Dorfman(n) for n in range(2, 60)],
            "three_stage": [ThreeStage(n, s) for s in range(2, 15) for n in range(s + 1, 120)],
        }
        for kind, every in designs.items():
            found = search({"kind": kind} | SCHEMES.get(kind, {}), p, 0.02).parameters
            chosen = type(every[0])(*(found[name] for name in ("n", "subpool") if name in found))
            ratio = chosen.ideal_efficiency(p) / min(one.ideal_efficiency(p) for one in every)
            target(f"{kind} at p = {p}, cost over the formula's least", ratio, at_most=1.02)


def found() -> None:
    ratios = []
    for model, p, epsilon, kinds, costs in FROM_LISTS:
        for kind, cost in zip(kinds, costs, strict=True):
            scheme = {"kind": kind} | SCHEMES.get(kind, {})
            scheme |= {"items": 20_000} if kind == "deconvolution" and p < 0.01 else {}
            scheme |= {"items": 10_000} if model is RISK else {}
            one = search(scheme, p, epsilon, decoders=POSTERIOR, **model)
            ratios.append(one.cost / cost)
            print(
                f"{model or 'ideal'}, p = {p}, ε = {epsilon}, {kind}: {one.cost:.4f}, "
                f"{ratios[-1]:.3f} times {cost}, in {one.seconds:.0f} s; {one.parameters}",
                flush=True,
            )
    target(f"Largest of {len(ratios)} costs over that from lists", max(ratios), at_most=1.04)


def studies() -> None:
    """Whole runs, on all cores. The release comes from the git history."""
    with released_checkout() as release:
        runs = [
            ("schemes", [], "schemes", 2),
            ("best", ["--config=grid={p: 0.003}"], "schemes-qpcr", 4),
        ]
        for name, settings, theirs, most in runs:
            (seconds, peak), (before, _) = _run(ROOT, name, *settings), _run(release, theirs)
            what = f"{name}: {seconds:.0f} s, over {before:.0f} s for the release's {theirs}"
            target(what, seconds / before, at_most=most)
            target(f"{name}: the largest process, MB", peak, at_most=1000)


def _run(checkout: Path, *arguments: str) -> tuple[float, float]:
    """Its seconds, and the peak memory of its largest process in MB."""
    command = [sys.executable, "-c", "from gridpool.cli import main; main()", "run"]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    with tempfile.TemporaryDirectory() as folder:
        start = perf_counter()
        running = subprocess.Popen(
            [*command, *arguments], cwd=folder, env=environment, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(running.pid, 0)
        assert status == 0, arguments
        return perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def s1() -> None:
    """Designs that miss 4.0% and 4.2%, under a limit of 5%."""
    scheme = {"kind": "deconvolution", "n": 19, "group": 8, "directions": [2, 3], "items": 20_000}
    keys = {"replicates": 20, "grid": {"p": 0.003}, "schemes": [scheme]} | QPCR
    keys["decoders"] = {"kind": "posterior", "threshold": [0.002, 0.01]}
    undecided = 0
    for seed in range(50):
        study = study_of(seed=seed, **keys)
        simulated = CellCounts.merged([task.run() for task in tasks_of(study)])
        task = CertificationTask(
            study.settings, catalogue_of(study), [Limits(0.05, ETA)], 2 * 10**7
        )
        undecided += task.run(simulated)[0].outcome.winner is None
    target("Seeds of 50 in which designs a fifth inside ε stay undecided", undecided, at_most=1)


if __name__ == "__main__":
    for part in (exact, time, formulas, found, studies, s1):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
