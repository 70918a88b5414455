"""How often the 99% upper limits fail, and how often a design past its limit is certified.

python benchmarks/limits.py [hard] [noisy] [certified] [searched]
"""

import sys
import tempfile
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from common import study_of, target, tasks_of
from numpy.random import Generator

from gridpool import exact_rates, optimize
from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.optima.jobs import Jobs
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts
from gridpool.simulation.tasks import Builder
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import catalogue_of
from gridpool.study.schema import Study

#: (n, L, p, K): small K, small n, rare errors and clumped ones.
HARD_CELLS = [
    (11, 6, 0.05, 2), (11, 10, 0.05, 1), (11, 4, 0.01, 1), (11, 2, 0.01, 2), (3, 2, 0.01, 2),
    (3, 2, 0.2, 1), (5, 4, 0.05, 2), (7, 6, 0.1, 2), (7, 3, 0.02, 5), (13, 12, 0.1, 2),
    (13, 8, 0.05, 10), (23, 14, 0.05, 2),
]  # fmt: skip
ASSAYS = {
    "binary": {"assay": {"kind": "binary", "sensitivity": 0.99, "specificity": 0.999}},
    "gaussian": {"assay": "gaussian"},
    "diluted": {"assay": "diluted"},
    "qpcr": {
        "loads": "ct_mixture",
        "assay": {"kind": "qpcr", "dropout": 0.01, "contamination": 0.001},
    },
}
#: Each built-in scheme's parameters with small pools, and with large ones.
SCHEMES = {
    "grid": ({"n": 5, "L": 3}, {"n": 47, "L": 4}),
    "rectangle": ({"n": 4, "L": 2}, {"n": 40, "L": 3}),
    "random": ({"n": 6, "L": 3, "items": 96}, {"n": 48, "L": 4, "items": 960}),
    "hyper": ({"pools": 36, "L": 2, "items": 96}, {"pools": 48, "L": 2, "items": 960}),
    "reed_solomon": ({"field": 11, "L": 3, "items": 66}, {"field": 19, "L": 4, "items": 900}),
    "bernoulli": (
        {"pools": 50, "density": 0.06, "items": 100}, {"pools": 80, "density": 0.08, "items": 500}
    ),
    "near_constant": ({"pools": 50, "L": 3, "items": 100}, {"pools": 50, "L": 4, "items": 500}),
    "file": ({"n": 5, "L": 2}, {"n": 40, "L": 3}),
    "single": ({},),
    "dorfman": ({"n": 4}, {"n": 100}),
    "three_stage": ({"n": 8, "subpool": 2}, {"n": 200, "subpool": 14}),
    "four_stage": (
        {"n": 8, "subpool": 4, "subsubpool": 2}, {"n": 200, "subpool": 40, "subsubpool": 7}
    ),
    "array": ({"n": 3}, {"n": 40}),
    "halving": ({"n": 4}, {"n": 256}),
    "sterrett": ({"n": 4}, {"n": 24}),
    "master_array": ({"n": 3}, {"n": 100}),
    "deconvolution": ({"n": 5, "group": 5, "items": 500}, {"n": 40, "group": 10, "items": 4000}),
    "by_risk": ({"n": 4, "L": 2, "items": 500}, {"n": 30, "L": 3, "items": 2000}),
}  # fmt: skip
NOISY_SEEDS, NOISY_P = 300, 0.02
#: The items of a run. Under qPCR they are enough for the misses to be weighted by load.
NOISY_ITEMS, QPCR_ITEMS = 15_000, 70_000
CERTIFIED_SEEDS, SEARCHED_SEEDS = 100, 50


def runs_of(study: Study, seeds: int) -> Cells:
    """The study's first cell with each seed, counted by stratum of load where that is possible."""
    (task,), builder = tasks_of(study), Builder()
    row = catalogue_of(study).rows()[0]
    runs = (replace(task, series=seed, by_strata=True).run(1, builder) for seed in range(seeds))
    return Cells.of([row] * seeds, Counts.joined([counts_of([row], run) for run in runs]))


def hard() -> None:
    worst = 0.0
    for n, L, p, K in HARD_CELLS:
        upper = runs_of(study_of(grid={"n": n, "L": L, "p": p, "K": K}), 2000).upper_rates()
        exact, words = exact_rates(n, L, p, K), []
        for error in ("fn", "fp"):
            rate, limits = getattr(exact, error), getattr(upper, error)
            worst = max(worst, failing := np.mean(limits < rate))
            words += [f"{error} {rate:.2g}: fails {failing:.2%}, median {np.median(limits):.2g}"]
        print(f"{(n, L, p, K)}: {'; '.join(words)}", flush=True)
    target("Ideal assay: the most often that a limit fails, in %", 100 * worst, at_most=1.5)


def noisy() -> None:
    """The true rate is taken as the plain mean over all the seeds."""
    worst = {"plain": 0.0, "weighted": 0.0}
    sizes = [(kind, size) for kind, each in SCHEMES.items() for size in each]
    with tempfile.TemporaryDirectory() as folder:
        studies = [
            _noisy_study(*size, ASSAYS[name], Path(folder)) for size, name in product(sizes, ASSAYS)
        ]
        # One failed test in a hundred loses about fifty positives.
        scheme = {"kind": "master_array", "n": 100}
        studies.append(study_of(grid={"p": 0.005, "K": 1}, schemes=[scheme], **ASSAYS["binary"]))
        for study in studies:
            weighted = runs_of(study, NOISY_SEEDS)
            plain = weighted.with_only(replace(weighted.counts, histograms={}))
            true, words = np.mean(plain.rates()[:2], axis=1, keepdims=True), []
            for name, cells in {"plain": plain, "weighted": weighted}.items():
                failing = np.mean(np.array(cells.upper_rates()[:2]) < true, axis=1)
                worst[name] = max(worst[name], *failing)
                words.append(f"{name} {failing[0]:.1%} and {failing[1]:.1%}")
            scheme = study.schemes[0]
            print(
                f"{scheme.kind} {scheme.axes}, {study.assay.kind}: {', '.join(words)}", flush=True
            )
    for name, share in worst.items():
        what = f"{len(studies)} noisy cells, {name} counts: the most often that a limit fails, in %"
        target(what, 100 * share, at_most=2)


def _noisy_study(kind: str, parameters: dict, model: dict, folder: Path) -> Study:
    if kind == "file":
        path = folder / f"{parameters['n']}.txt"
        design = catalogue_of(study_of(grid=parameters, schemes="rectangle")).simulated[0].build()
        matrix = (design.pools_of[None] == np.arange(design.n_pools)[:, None, None]).any(axis=2)
        np.savetxt(path, matrix, fmt="%d")
        parameters = {"path": str(path)}
    keys = {"grid": {"p": NOISY_P} | ({} if "loads" in model else {"K": 30}), **model}
    keys |= {"schemes": [{"kind": kind, **parameters}], "shard_by": []}
    # The posterior is slow under the other assays, and on designs that are drawn anew.
    is_qpcr = "loads" in model
    keys["decoders"] = "comp" if model is ASSAYS["binary"] else {"kind": "paper", "tolerance": 0.15}
    if kind == "deconvolution" or (is_qpcr and kind not in ("bernoulli", "near_constant")):
        keys["decoders"] = {"kind": "posterior", "threshold": 0.1}
    elif is_qpcr:
        keys["decoders"] = "comp"
    keys |= {"population": "risk"} if kind == "by_risk" else {}
    items = catalogue_of(study_of(**keys)).rows()[0].scheme.items
    return study_of(**keys, replicates=max(10, (QPCR_ITEMS if is_qpcr else NOISY_ITEMS) // items))


class KindsOfBatch:
    """A population whose batches are of several kinds, each with a prevalence of its own."""

    def mixture(self, p: float) -> tuple[Array, Array]:
        """The chance of each kind of batch, and its prevalence."""
        raise NotImplementedError

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> Array:
        chances, prevalences = self.mixture(p)
        of_batches = rng.choice(prevalences, shape[1], p=chances).astype(np.float32)
        return rng.random(shape, np.float32) < of_batches


@dataclass
class Outbreaks(KindsOfBatch):
    """A share of the batches has so many times the usual prevalence."""

    share: float
    times: float

    def mixture(self, p: float) -> tuple[Array, Array]:
        usual = p / (1 - self.share + self.share * self.times)
        return np.array([1 - self.share, self.share]), usual * np.array([1, self.times])


class HeavyTail(KindsOfBatch):
    """Each kind of batch has twice the prevalence of the one before, and is a third as common."""

    def mixture(self, p: float) -> tuple[Array, Array]:
        chances = 3.0 ** -np.arange(8) / (3.0 ** -np.arange(8)).sum()
        return chances, p * 2.0 ** np.arange(8) / (chances @ 2.0 ** np.arange(8))


class Wards:
    """Positives come alone, except that a twentieth of them fill runs of 100 neighbours."""

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> Array:
        in_wards = p / 20
        wards = rng.random((-(-shape[0] // 100), shape[1])) < in_wards
        alone = rng.random(shape, np.float32) < (p - in_wards) / (1 - in_wards)
        return alone | wards.repeat(100, axis=0)[: shape[0]]


def _missed_in(population: KindsOfBatch, n: int, L: int, p: float) -> float:
    """Within each kind of batch the items are independent, and have exact rates."""
    chances, prevalences = population.mixture(p)
    rates = [exact_rates(n, L, one, 30).fn for one in prevalences]
    return float(np.average(rates, weights=chances * prevalences))


def certified() -> None:
    """Designs that exceed ε, most of them by only 3% of it."""
    grid = {"n": 31, "L": 6, "p": 0.01, "K": 30}
    array = {"grid": {"n": 100, "p": 0.02, "K": 1}, "schemes": "master_array", **ASSAYS["binary"]}
    cases = {"A master array that misses 3.94%, under 3.8%": (array, 0.038, 10**7)}
    rare = Outbreaks(0.005, 20)
    cases["One batch in 200 at 20 times, under 2%"] = (
        {"grid": grid, "population": rare},
        0.02,
        10**8,
    )
    for name, population in {
        "One batch in 200 at 20 times": rare,
        "One batch in 50 at 5 times": Outbreaks(0.02, 5),
        "A heavy tail of prevalences": HeavyTail(),
    }.items():
        epsilon = 0.97 * _missed_in(population, 31, 6, 0.01)
        cases[name] = {"grid": grid, "population": population}, epsilon, 2 * 10**7
    wards = {"grid": grid, "population": Wards()}
    missed = runs_of(study_of(**wards, replicates=20_000), 20).rates().fn.mean()
    cases["Wards of 100 positives"] = wards, 0.97 * missed, 2 * 10**7

    for name, (keys, epsilon, budget) in cases.items():
        limits = {"epsilon": float(epsilon), "eta": 0.5}
        study = study_of(**keys, replicates=30, limits=limits, certify={"budget": budget})
        jobs, wrong = Jobs(study, catalogue_of(study)), 0
        for seed in range(CERTIFIED_SEEDS):
            settings = replace(study.settings, seed=seed)
            simulated = replace(jobs.shards[0].task, settings=settings).run()
            body = replace(jobs.certifications[0].task, settings=settings).run(simulated)
            wrong += bool(body["answers"][0]["winner"])
        target(f"{name}: certified with so many of {CERTIFIED_SEEDS} seeds", wrong, at_most=2)


def searched() -> None:
    for population in (Outbreaks(0.005, 20), Outbreaks(0.02, 5)):
        found = wrong = 0
        for seed in range(SEARCHED_SEEDS):
            keys = {"p": 0.01, "K": 30, "population": population, "limits": {"epsilon": 0.02}}
            (best,) = optimize(**keys, seed=seed).itertuples()
            if best.feasible:
                missed = _missed_in(population, best.n, best.L, 0.01)
                found, wrong = found + 1, wrong + (missed >= 0.02)
                print(f"({best.n}, {best.L}) misses {missed:.2%}", flush=True)
        what = f"{population}: {found} of {SEARCHED_SEEDS} searches found a design. Past ε are"
        target(what, wrong, at_most=0.02 * SEARCHED_SEEDS)


if __name__ == "__main__":
    for part in (hard, noisy, certified, searched):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
