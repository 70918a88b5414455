"""The statistical figures in docs/: agreement, designs past a limit, the posterior's quality."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import study_of

from gridpool import Grid, simulate
from gridpool.analysis.measures.intervals import standardised
from gridpool.analysis.optima.selection import Selection
from gridpool.model import CtMixture, Posterior, Prior, Qpcr, Readings, Uniform
from gridpool.model.loads import SARS_COV_2_CUTOFF, as_loads
from gridpool.simulation.rivals import simulate_mezard
from gridpool.study.catalogue import catalogue_of
from gridpool.study.columns import Columns
from gridpool.study.studyfile import load_study
from gridpool.theory.optima import best_mezard


def sample(
    grid: Grid, prior: Prior, replicates: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Which items are positive, and the readings."""
    rng = np.random.default_rng(seed)
    truth = rng.random((grid.n_items, replicates)) < prior.p
    loads = np.zeros(truth.shape)
    loads[truth] = as_loads(prior.loads.draw(rng, truth.sum()), prior.loads)
    return truth, np.concatenate([prior.assay.read(x, rng) for _, x in grid.pool_loads(loads)])


def ten_seeds() -> None:
    study = study_of()
    tables = [simulate(**dict(study.grid), seed=seed) for seed in range(10)]
    rates = pd.concat(tables, ignore_index=True)
    for error in ("fn", "fp"):
        z, short = standardised(rates, error), rates[f"{error}_upper"] < rates[f"{error}_exact"]
        print(
            f"{error}, seeds 0 to 9: {z.size:,} cells, mean {z.mean():+.3f}, SD {z.std():.3f}; "
            f"upper limit below the exact rate in {short.mean():.2%} of all cells"
        )
    rows, columns = catalogue_of(study).rows(), Columns.of(study.specs)
    optima = [
        Selection(table.rename(columns=columns.column), rows, columns).table(study.limits.each)
        for table in tables
    ]
    chosen = pd.concat(optima).query("feasible")
    for rule, meets in chosen.groupby("rule")["meets_limits"]:
        broken = f"{(~meets).sum()} of {meets.size}, {1 - meets.mean():.1%}"
        print(f"{rule}: designs that exceed a limit: {broken}")


def mezard() -> None:
    gaps = []
    for p in (0.001, 0.002, *np.arange(1, 41) / 200):
        best = best_mezard(p)
        mean, _ = simulate_mezard(p, best.pools_per_item, best.pool_size, 2020)
        gaps.append(abs(mean / best.efficiency - 1))
    print(f"Mézard, p from 0.001 to 0.2: at most {max(gaps):.2%} from the formula")


def probability(grid: Grid, values: np.ndarray, prior: Prior) -> np.ndarray:
    return Posterior().decode(Readings(grid, values, prior)).probability


def enumeration() -> None:
    for L, K in ((2, 1), (2, 3), (3, 3)):
        grid, p = Grid(3, L), 0.1
        loads = np.array(list(product(range(K + 1), repeat=9))).T / K
        chance = np.where(loads > 0, p / K, 1 - p).prod(axis=0)
        outcomes, which = np.unique(grid.read(loads), axis=1, return_inverse=True)
        total = np.bincount(which, chance)
        exact = np.array([np.bincount(which, chance * (item > 0)) for item in loads]) / total
        gap = np.abs(probability(grid, outcomes, Prior(p, Uniform(K))) - exact)
        print(f"{grid}, K = {K}: mean gap {gap.mean(axis=0) @ total:.4f}, largest {gap.max():.2f}")


def calibration() -> None:
    for grid, prior in (
        (Grid(17, 5), Prior(0.05, Uniform(30))),
        (Grid(13, 4), Prior(0.05, CtMixture(), Qpcr(cutoff=SARS_COV_2_CUTOFF))),
    ):
        truth, values = sample(grid, prior, 20_000)
        items = pd.DataFrame(
            {"given": probability(grid, values, prior).ravel(), "true": truth.ravel()}
        )
        bands = pd.cut(items["given"], [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
        table = items.groupby(bands).agg(
            given=("given", "mean"), true=("true", "mean"), items=("true", "size")
        )
        print(f"Calibration, {grid}, {prior.assay}\n{table.round(4)}")


def targets() -> None:
    shown = [
        "decoder",
        "tolerance",
        "threshold",
        "efficiency",
        "fn_rate",
        "fn_se",
        "fp_rate",
        "fp_se",
    ]
    config = Path(__file__).parents[1] / "config"
    decoders = load_study([config / "decoders.yaml"]).resolved()["decoders"]
    table = simulate(17, 5, 0.05, 30, 50_000, seed=1, decoders=decoders)
    print(f"Ideal assay, (17, 5), fresh seed\n{table.filter(shown).round(5).to_string()}")
    decoders = load_study([config / "qpcr.yaml"]).resolved()["decoders"]
    decoders[0]["tolerance"] = {"from": 0.5, "to": 3, "step": 0.1}
    table = simulate(
        13, 4, 0.05, None, 20_000, 1, loads="ct_mixture", assay="qpcr", decoders=decoders
    )
    best = table[table["fp_rate"] <= 0.01].sort_values("fn_rate").drop_duplicates("decoder")
    print("qPCR, (13, 4), each decoder's best with FP rate at most 1%")
    print(best[shown].round(5).to_string())


if __name__ == "__main__":
    for part in (ten_seeds, mezard, enumeration, calibration, targets):
        part()
