"""The search for the cheapest design: how near it comes to known optima.

python benchmarks/search.py [exact] [mixed] [formulas] [found] [by_hand] [s1]
"""

import math
import sys
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

from common import CLEAN_QPCR, cpu_time, study_of, target

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.jobs import Jobs
from gridpool.analysis.optima.replicates import Simulator
from gridpool.analysis.optima.search import Search
from gridpool.model import Dorfman, ThreeStage
from gridpool.model.primes import smallest_prime_factor
from gridpool.simulation.journal import Journal
from gridpool.study.catalogue import catalogue_of
from gridpool.theory import exact_rates
from gridpool.theory.optima import best_design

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


if __name__ == "__main__":
    for part in (exact, mixed, formulas, found, by_hand, s1):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
