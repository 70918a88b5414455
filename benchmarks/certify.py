"""How often each rule finds the true optimum in the paper's study, and what that costs.

The exact rates are hidden from certification, which so has to go by fresh replicates.

python benchmarks/certify.py [SEEDS]
"""

import sys
from time import process_time
from unittest.mock import patch

import pandas as pd
from common import study_of, target

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.measures.rates import rates_table
from gridpool.analysis.optima.jobs import Jobs
from gridpool.analysis.optima.selection import Selection
from gridpool.analysis.optima.tasks import read_answers, with_stricter_winners
from gridpool.simulation.counts import CellCounts
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import catalogue_of
from gridpool.study.columns import Columns

SETTING = ["p", "K", "epsilon"]
#: These are tried until `confident` scores as `certified` does, or takes TARGET times as long.
EQUAL_REPLICATES = (10_000, 20_000, 40_000, 80_000)
TARGET = 8


def optima(**keys: object) -> tuple[pd.DataFrame, float, float]:
    """The table, and the seconds of the study's simulation and of its certification."""
    study = study_of(shard_by=[], **keys)
    catalogue, columns = catalogue_of(study), Columns.of(study.specs)
    jobs, rows, limits = Jobs(study, catalogue), catalogue.rows(), study.limits.each
    start = process_time()
    found = CellCounts.merged([job.task.run() for job in jobs.shards])
    simulated = process_time()
    with patch.object(Formulas, "apply_to", return_value=False):
        stored = [
            answer for job in jobs.certifications for answer in job.task.run(found)["answers"]
        ]
    certified = process_time()
    answers = with_stricter_winners(read_answers(stored, rows, study.models, limits[0]))
    rates = rates_table(rows, counts_of(rows, found), columns)
    optimal = Selection(rates, rows, columns).table(limits, answers)
    return optimal, simulated - start, certified - simulated


def scores(optimal: pd.DataFrame) -> pd.DataFrame:
    """By rule, a row for each setting."""
    best = optimal[optimal["rule"] == "exact"].set_index(SETTING)["efficiency"]
    rows = optimal[optimal["rule"] != "exact"].join(best.rename("best"), on=SETTING)
    as_cheap = (rows["efficiency"] - rows["best"]).abs() < 1e-9
    sound = rows["meets_limits"].fillna(True).astype(bool)
    judged = {
        "true optimum": (as_cheap & sound) | (~rows["feasible"] & rows["best"].isna()),
        "designs": rows["feasible"],
        "exceed a limit": ~sound,
        "miss that there is one": ~rows["feasible"] & rows["best"].notna(),
        "wrongly say none": (rows["status"] == "none") & rows["best"].notna(),
        "leave doubt": rows["undecided"] != "",
    }
    return pd.DataFrame(judged).set_axis(rows["rule"])


if __name__ == "__main__":
    runs = [
        optima(seed=seed, certify=True) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10)
    ]
    table = pd.concat(scores(optimal) for optimal, _, _ in runs).groupby("rule").sum()
    print(f"Of {72 * len(runs)} settings:\n{table.to_string()}")
    study, certifying = (sum(run[at] for run in runs) / len(runs) for at in (1, 2))
    print(f"Seconds for a seed: {study:.1f}, and {certifying:.1f} for certification", flush=True)
    right = table.loc["certified", "true optimum"] / (72 * len(runs))
    target("Choices in which certification finds the true optimum, in %", 100 * right, at_least=97)
    exceeding = table.loc["certified", "exceed a limit"] / (72 * len(runs))
    target("Settings whose certified design exceeds a limit, in %", 100 * exceeding, at_most=1)

    if not sys.argv[1:]:
        for replicates in EQUAL_REPLICATES:
            optimal, seconds, _ = optima(replicates=replicates)
            score = scores(optimal).loc["confident", "true optimum"].sum()
            print(f"confident, {replicates:,} replicates: {score} of 72 in {seconds:.0f} s")
            ratio = seconds / (study + certifying)
            if score >= table.loc["certified", "true optimum"] / len(runs) or ratio > TARGET:
                break
        target("The time that `confident` needs to do as well, as a ratio", ratio, at_least=TARGET)
