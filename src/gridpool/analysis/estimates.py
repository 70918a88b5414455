"""From counts to rates, with their standard errors and upper limits."""

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Spread

#: Of the one-sided upper limits that the `confident` rule uses.
CONFIDENCE = 0.99


def estimates(counts: Counts, items: Array, p: Array) -> dict[str, Array]:
    """The columns of rates.csv that come from the simulation."""
    replicates = counts.replicates.astype(float)
    tests = Spread(counts.tests, counts.tests_squared, counts.replicates)
    errors = {
        "fn": (Spread(counts.fn, counts.fn_squared, counts.replicates), p * items),
        "fp": (Spread(counts.fp, counts.fp_squared, counts.replicates), (1 - p) * items),
    }
    columns = {"efficiency": tests.total / (replicates * items)}
    for name, (spread, _) in errors.items():
        columns[f"{name}_mean"] = spread.mean
    for name, (spread, at_risk) in errors.items():
        columns[f"{name}_rate"] = spread.mean / at_risk
    for name, (spread, at_risk) in errors.items():
        columns[f"{name}_se"] = spread.standard_error / at_risk
    for name, (spread, at_risk) in errors.items():
        columns[f"{name}_upper"] = upper_mean(spread.total, spread.variance, replicates) / at_risk
    columns["efficiency_se"] = np.where(counts.rounds > 1, tests.standard_error / items, 0.0)
    return columns


def upper_mean(total: Array, variance: Array, replicates: Array) -> Array:
    """An upper confidence limit for the errors in a batch, sound even when none were seen.

    Errors come in clumps, so this is the exact Poisson limit for the number of clumps, times their
    size. The size is the variance over the mean, with one more clump of two added, since a few lone
    errors do not show that there are no clumps. Student's t widens it when replicates are few.
    """
    clump = np.maximum((replicates * variance + 4) / (total + 2), 1)
    clump *= (stdtrit(replicates - 1, CONFIDENCE) / ndtri(CONFIDENCE)) ** 2
    limit = clump * gammaincinv(total / clump + 1, CONFIDENCE) / replicates
    return np.where(replicates > 1, limit, np.inf)
