"""From counts to rates, with their standard errors and upper limits."""

from typing import Any

import numpy as np

from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Spread

#: Of the one-sided upper limits that the `confident` rule uses.
CONFIDENCE = 0.99
# Set so that the limits hold in the hard cells of `benchmarks/limits.py`.
_UNSEEN_CLUMP = 1.5
_SKEW = 2.5
_FEW_CLUMPS = 10


def estimates(counts: Counts, items: Array | int, p: Array | float) -> dict[str, Array]:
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


def widened(standard_errors: float, replicates: Any) -> Array:
    """As many of Student's standard errors as are passed as seldom as so many normal ones."""
    from scipy.special import ndtr, stdtrit  # which planning a run has no need to wait for

    return -stdtrit(replicates - 1, ndtr(-standard_errors))


def upper_mean(
    total: Array, variance: Array, replicates: Any, confidence: float = CONFIDENCE
) -> Array:
    """An upper confidence limit for the errors in a batch, sound even when none were seen.

    Errors come in clumps, so this is the exact Poisson limit for the number of clumps, times their
    size, which is the variance over the mean. A run with few errors is just the one that has missed
    the large clumps. So one more is added, and the size is raised the more, the larger and the
    fewer they were. Student's t widens the limit when replicates are few.
    """
    from scipy.special import gammaincinv, ndtri

    normal = ndtri(confidence)
    size = np.maximum((replicates * variance + _UNSEEN_CLUMP**2) / (total + _UNSEEN_CLUMP), 1)
    size += (size - 0.5) * _SKEW * normal / np.sqrt(total / size + _FEW_CLUMPS)
    size *= (widened(normal, replicates) / normal) ** 2
    limit = size * gammaincinv(total / size + 1, confidence) / replicates
    return np.where(replicates > 1, limit, np.inf)
