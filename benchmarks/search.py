"""The search for the cheapest design: how near it comes to known optima, and how long it takes.

    python benchmarks/search.py [--beside OTHER_PYTHON] [--seed N] [--rounds N] [PART ...]

With the Python of another checkout, the parts best, rare and binary run the same searches in both,
and compare their CPU times and their answers. The seed draws the settings of best.
"""

import argparse
import json
import math
import runpy
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from common import CLEAN_QPCR, ROOT, cpu_time, fresh_run, study_of, target

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.jobs import Jobs
from gridpool.analysis.optima.replicates import Simulator
from gridpool.analysis.optima.search import Search
from gridpool.files.digests import digest
from gridpool.model import Dorfman, ThreeStage, Uniform
from gridpool.model.primes import smallest_prime_factor
from gridpool.model.prior import Prior
from gridpool.simulation.journal import Journal
from gridpool.study.catalogue import catalogue_of
from gridpool.theory import exact_rates

best_design = runpy.run_path(str(ROOT / "tests" / "scan.py"))["best_design"]

ETA = 0.01
IDEAL, QPCR = {}, {"loads": "ct_mixture", "assay": CLEAN_QPCR}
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


#: Under qPCR at p = 0.3%, with ε = 5% and a PPV of 90%: a scheme, and the cost found by hand.
BY_HAND = [
    ({"kind": "rectangle"}, 0.158),
    ({"kind": "deconvolution", "group": "auto", "directions": "auto", "items": 380}, 0.100),
    ({"kind": "deconvolution", "group": "auto", "directions": "auto", "items": 2000}, 0.0718),
    ({"kind": "deconvolution", "group": "auto", "directions": "auto", "items": 20_000}, 0.0666),
]


class Found(NamedTuple):
    parameters: dict[str, float]
    cost: float
    #: What the cheapest undecided design would save.
    saving: float
    seconds: float


def search(scheme: dict, p: float, epsilon: float, K: float = 30, **keys: Any) -> Found:
    """With the formulas hidden."""
    grid = {"n": "auto", "L": "auto", "p": p} | ({} if "loads" in keys else {"K": K})
    limits = {"epsilon": epsilon, "eta": ETA} | keys.pop("limits", {})
    study, start = study_of(grid=grid, schemes=[scheme], limits=limits, **keys), cpu_time()
    (job,) = Jobs(study, catalogue_of(study)).searches
    with patch.object(Formulas, "apply_to", return_value=False):
        simulator = Simulator(study.settings, kept=Journal())
        winner, counts, undecided, *_ = Search(job.task.questions()[0], simulator).run()
    if not winner:
        return Found({}, math.inf, 1.0 if undecided else 0.0, cpu_time() - start)
    cost = counts.moments("tests").mean.item() / winner.scheme.items
    parameters = {name.rpartition(".")[2]: of for name, of in winner.scheme.columns.items()}
    return Found(parameters, cost, 1 - min([cost, *undecided.values()]) / cost, cpu_time() - start)


def exact() -> None:
    ratios, exceeding, unshown, seconds = [], 0, 0, 0.0
    limits = [(0.02, 30), (0.08, 30), (0.2, 5), (0.02, math.inf), (0.08, 200)]
    limits += [(0.05, 10), (0.05, 500), (0.12, 30), (0.04, 100), (0.15, math.inf)]
    prevalences = (0.002, 0.003, 0.005, 0.008, 0.01, 0.015, 0.02, 0.03, 0.05, 0.08)
    for seed, (p, (epsilon, K)) in enumerate(product(prevalences, limits)):
        found = search({"kind": "grid"}, p, epsilon, K, seed=seed)
        best, seconds = best_design(p, K, epsilon, ETA), seconds + found.seconds
        n, L = found.parameters["n"], found.parameters["L"]
        rates = exact_rates(n, L, p, K)
        exceeding += rates.fn >= epsilon or rates.fp >= ETA
        ratios.append(found.cost / best.efficiency)
        # The doubt must be at least four fifths of what the true optimum saves.
        unshown += ratios[-1] > 1.05 and found.saving < 0.8 * (1 - 1 / ratios[-1])
        print(
            f"p = {p}, ε = {epsilon}, K = {K}: ({n}, {L}), {ratios[-1]:.3f} times {best}, with a "
            f"possible saving of {found.saving:.1%}, in {found.seconds:.1f} s",
            flush=True,
        )
    within = sum(ratio <= 1.05 for ratio in ratios) / len(ratios)
    print(f"The dearest is {max(ratios):.3f} times its optimum. All took {seconds:.0f} s.")
    target(f"Algorithm 1, share of {len(ratios)} settings within 5%", within, at_least=0.95)
    target("Algorithm 1, answers that exceed a limit", exceeding, at_most=0)
    target("Algorithm 1, dearer answers that show no doubt of that size", unshown, at_most=0)


def mixed() -> None:
    """Further limits and required scenarios, against every grid that the search may visit."""
    further = [
        ({"ppv": 0.9}, ()),
        ({"max_pools": 200}, (2,)),
        ({"max_splits": 4, "ppv": 0.8}, (0.5, 1.5)),
        ({"max_items": 1000}, (0.5, 2)),
        ({"max_pool_size": 24, "ppv": 0.95}, ()),
        ({"max_pools": 94, "max_splits": 4, "max_rounds": 1}, (1.5,)),
    ]
    ratios, exceeding = [], 0
    for seed, (p, (limits, factors)) in enumerate(product((0.005, 0.01, 0.02, 0.03), further)):
        scenarios = {f"times {factor}": {"p_factor": factor} for factor in factors} or "none"
        found = search({"kind": "grid"}, p, 0.08, limits=limits, scenarios=scenarios, seed=seed)
        sound = _sound_grids([p * factor for factor in (1, *factors)], 0.08, limits)
        exceeding += (found.parameters["n"], found.parameters["L"]) not in sound
        ratios.append(found.cost / min(L / n for n, L in sound))
        print(f"p = {p}, {limits}, scenarios at {factors}: {ratios[-1]:.3f}", flush=True)
    within = sum(ratio <= 1.05 for ratio in ratios) / len(ratios)
    target(f"Further limits, share of {len(ratios)} settings within 5%", within, at_least=0.9)
    target("Further limits, answers that exceed one in any scenario", exceeding, at_most=0)


def _sound_grids(prevalences: list[float], epsilon: float, limits: dict) -> set[tuple[int, int]]:
    """The (n, L) that meet the limits by their exact rates, at each prevalence."""
    sound = set()
    for n, L in product(range(3, 400), range(2, 17)):
        sizes = {"max_pools": n * L, "max_splits": L, "max_items": n * n, "max_pool_size": n}
        if n <= L or smallest_prime_factor(n) <= L - 2:
            continue
        if any(size > limits.get(key, size) for key, size in sizes.items()):
            continue
        for p in prevalences:
            rates = exact_rates(n, L, p, 30)
            ppv = p * (1 - rates.fn) / (p * (1 - rates.fn) + (1 - p) * rates.fp)
            if rates.fn >= epsilon or rates.fp >= ETA or ppv < limits.get("ppv", 0):
                break
        else:
            sound.add((n, L))
    return sound


def by_hand() -> None:
    for scheme, cost in BY_HAND:
        one = search(scheme, 0.003, 0.05, limits={"ppv": 0.9}, decoders=POSTERIOR, **QPCR)
        what = f"{scheme['kind']} {one.parameters}: {one.cost:.4f}, over {cost} by hand"
        target(what, one.cost / cost, at_most=1.04)


def formulas() -> None:
    for p in (0.002, 0.01, 0.05, 0.12):
        designs = {
            "dorfman": [Dorfman(n) for n in range(2, 60)],
            "three_stage": [ThreeStage(n, s) for s in range(2, 15) for n in range(s + 1, 120)],
        }
        for kind, every in designs.items():
            found = search({"kind": kind} | SCHEMES.get(kind, {}), p, 0.02).parameters
            chosen = type(every[0])(*(found[name] for name in ("n", "subpool") if name in found))
            costs = [one.exact(Prior(p, Uniform(1))).efficiency for one in (chosen, *every)]
            ratio = costs[0] / min(costs)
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


def s1() -> None:
    """Designs that miss 4.0% and 4.2%, under a limit of 5%."""
    scheme = {"kind": "deconvolution", "n": 19, "group": 8, "directions": [2, 3], "items": 20_000}
    keys = {"replicates": 20, "grid": {"p": 0.003}, "schemes": [scheme]} | QPCR
    keys["decoders"] = {"kind": "posterior", "threshold": [0.002, 0.01]}
    keys |= {"limits": {"epsilon": 0.05}, "certify": {"budget": 2e7}}
    undecided = 0
    for seed in range(50):
        study = study_of(seed=seed, **keys)
        jobs = Jobs(study, catalogue_of(study))
        body = jobs.certifications[0].task.run(jobs.shards[0].task.run())
        undecided += body["answers"][0]["winner"] is None
    target("Seeds of 50 in which designs a fifth inside ε stay undecided", undecided, at_most=1)


#: Prints the CPU seconds and the answer's tests per item, for each set of arguments that it reads.
_OPTIMIZE = """
import json, sys, time, gridpool
gridpool.optimize([5, 7], 2, 0.05, loads="ct_mixture", assay="qpcr", decoders="posterior",
                  certify={"budget": 1000})  # so that no import is timed
for keys in json.load(sys.stdin):
    start = time.process_time()
    cost = gridpool.optimize(**keys)["efficiency"].astype(float).min()
    print(json.dumps([time.process_time() - start, float(cost)]))
"""
#: The models' values are written out, since two checkouts may differ in their defaults.
CLEAN = CLEAN_QPCR | {"noise_sd": 0.5}
WITH_ERRORS = CLEAN | {"cutoff": 35.6, "dropout": 0.01, "contamination": 0.001}
BINARY = {"kind": "binary", "sensitivity": 0.95, "specificity": 0.99}
OF_BEST = {
    "rectangle": {},
    "dorfman": {},
    "deconvolution": {"group": "auto", "directions": "auto", "items": 2000},
    "three_stage": {"subpool": "auto"},
}


def arguments(kind: str, p: float, assay: dict, **limits: float) -> dict[str, Any]:
    """Those of `optimize`, for one of the schemes of the study best."""
    keys = {"p": p, "schemes": {"kind": kind} | OF_BEST[kind], "assay": assay, "limits": limits}
    keys |= {"loads": "ct_mixture"} if assay["kind"] == "qpcr" else {"K": 30}
    return keys | ({"decoders": POSTERIOR} if kind in ("rectangle", "deconvolution") else {})


def optimized(python: str, searches: list[dict]) -> np.ndarray:
    """A row for each search, with its CPU seconds and its cost. That is NaN if it found nothing."""
    command = [python, "-c", _OPTIMIZE]
    run = subprocess.run(command, input=json.dumps(searches), capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(run.stderr)
    return np.array([*map(json.loads, run.stdout.splitlines())])


def compared(what: str, searches: list[dict], options: argparse.Namespace) -> tuple[float, float]:
    """Our time and our mean cost, over the other checkout's. Each round has a seed of its own."""
    ours, others = [], []
    for seed in range(options.seed, options.seed + options.rounds):
        seeded = [keys | {"seed": seed} for keys in searches]
        ours += [*optimized(sys.executable, seeded)]
        kept = options.keep / f"{digest(options.beside, json.dumps(seeded))}.npy"
        if not kept.exists():
            np.save(kept, optimized(options.beside, seeded))
        others += [*np.load(kept)]
    ratios = []
    for keys, own, other in zip(searches * options.rounds, ours, others, strict=True):
        print(
            f"  {keys['schemes']['kind']}: {own[1]:.5f} in {own[0]:.2f} s, "
            f"beside {other[1]:.5f} in {other[0]:.2f} s"
        )
        # With no design, every item is tested singly.
        ratios.append(np.nan_to_num(own[1], nan=1) / np.nan_to_num(other[1], nan=1))
    time = sum(one[0] for one in ours) / sum(one[0] for one in others)
    print(f"{what}: {time:.3f} of the time, and {mean(ratios):.3f} of the cost", flush=True)
    return time, mean(ratios)


def best(options: argparse.Namespace) -> None:
    """The four searches of the study best, in six settings that the seed draws."""
    rng, ratios = np.random.default_rng(options.seed), []
    for assay, epsilons in [(CLEAN, (0.03, 0.1)), (WITH_ERRORS, (0.2, 0.3))] * 3:
        p, epsilon = round(0.002 * 20 ** rng.random(), 4), round(rng.uniform(*epsilons), 3)
        limits = {"epsilon": epsilon, "eta": ETA, "ppv": 0.9, "max_items": 2000}
        searches = [arguments(kind, p, assay, **limits) for kind in OF_BEST]
        what = f"p = {p}, ε = {epsilon}, cutoff {assay['cutoff']}"
        ratios.append(compared(what, searches, options))
    times, costs = zip(*ratios, strict=True)
    target("The study best, mean share of the other's time", mean(times), at_most=0.6)
    target("The study best, largest share of the other's time", max(times), at_most=0.85)
    target("The study best, mean cost over the other's", mean(costs), at_most=1.02)


def _faster(what: str, searches: list[dict], factor: float, options: argparse.Namespace) -> None:
    time, cost = compared(what, searches, options)
    target(f"{what}, times as fast", 1 / time, at_least=factor)
    target(f"{what}, cost over the other's", cost, at_most=1.02)


def rare(options: argparse.Namespace) -> None:
    """Searches under qPCR at p = 0.01%."""
    staged = product(("dorfman", "three_stage"), [(0, 8), (0.001, 4)])
    for kind, (contamination, factor) in [*staged, ("rectangle", (0, 3))]:
        keys = arguments(kind, 1e-4, CLEAN | {"contamination": contamination}, epsilon=0.1, eta=ETA)
        _faster(f"{kind} at p = 0.01%, contamination {contamination}", [keys], factor, options)


def binary(options: argparse.Namespace) -> None:
    for p in (0.005, 0.02):
        keys = arguments("rectangle", p, BINARY, epsilon=0.1, eta=ETA)
        _faster(f"rectangle under the binary assay at p = {p}", [keys], 8, options)


def _run_seconds(study: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(study)
        start = cpu_time()
        fresh_run(str(Path(folder, "study.yaml")), "-c1")
        return cpu_time() - start


def epsilons() -> None:
    """Whole runs with twelve values of ε, beside those with the middle one alone."""
    twelve = np.geomspace(0.02, 0.25, 12).round(3).tolist()
    noisy = f"loads: ct_mixture\nassay: {CLEAN}\nschemes: [rectangle, dorfman]\n"
    listed = "decoders: {kind: posterior, threshold: [0.05, 0.2, 0.5]}\n"
    studies = {
        "lists": f"grid: {{n: [7, 11, 17, 23, 31], L: [2, 3, 4], p: 0.02}}\n{noisy}{listed}",
        "a search by simulation": f"grid: {{p: 0.02}}\n{noisy}decoders: {POSTERIOR}\n",
        "a search by formula": "grid: {p: 0.02, K: 30}\n",
    }
    for what, study in studies.items():
        one, all_ = (_run_seconds(f"{study}limits: {{epsilon: {e}}}") for e in (twelve[5], twelve))
        target(f"Twelve values of ε with {what}, over one ({one:.1f} s)", all_ / one, at_most=4)


def four_stage() -> None:
    one_cell = _run_seconds("grid: {n: 17, L: 5, p: 0.05, K: 30}")
    study = f"grid: {{p: 2e-5, K: 30}}\nassay: {BINARY}\n"
    study += "schemes: {kind: four_stage, subpool: auto, subsubpool: auto}\n"
    for largest in (96, 1000, 10_000):
        seconds = _run_seconds(study + f"limits: {{epsilon: 0.2, max_pool_size: {largest}}}")
        what = f"Four stages with pools of up to {largest}, over one cell ({one_cell:.1f} s)"
        target(what, seconds / one_cell, at_most=2)


def main() -> None:
    alone = (exact, mixed, formulas, found, by_hand, s1, epsilons, four_stage)
    beside = (best, rare, binary)
    names = [part.__name__ for part in (*alone, *beside)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(names))
    parser.add_argument("--beside", type=lambda path: str(Path(path).absolute()))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=1, help="The seeds for each comparison.")
    parser.add_argument("--keep", type=Path, help="A folder that keeps the other's results.")
    options = parser.parse_args()
    parts = {part.__name__: part for part in alone}
    if options.beside:
        parts |= {part.__name__: partial(part, options) for part in beside}
    if unknown := set(options.parts) - set(parts):
        parser.error(f"{unknown.pop()} is no part, or needs --beside.")
    with tempfile.TemporaryDirectory() as folder:
        options.keep = options.keep or Path(folder)
        options.keep.mkdir(parents=True, exist_ok=True)
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
