"""Confidence limits for the number of errors in a batch."""

from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array

#: Of the one-sided upper limits that the `confident` rule uses.
CONFIDENCE = 0.99
# Set so that the limits hold in the hard cells of `benchmarks/limits.py`.
_UNSEEN_CLUMP = 1.5
_SKEW = 2.5
_FEW_CLUMPS = 10


class Clumps(NamedTuple):
    """The most errors that a batch can make at once, whether or not the replicates have shown it.

    With 0, the spread between the replicates says all. The fields are numbers or arrays.
    """

    fn: Any = 0.0
    fp: Any = 0.0
    #: Whether a rare kind of batch may hold positives that the replicates lack.
    has_outbreaks: Any = False


def widened(standard_errors: float, replicates: Any) -> Array:
    """The quantile of Student's t that has the same tail as so many normal standard errors."""
    from scipy.special import ndtr, stdtrit  # which planning a run has no need to wait for

    return -_once_for_each(stdtrit, replicates - 1, ndtr(-standard_errors))


def upper_mean(
    total: Array,
    variance: Array,
    replicates: Any,
    confidence: float = CONFIDENCE,
    largest: Any = 0.0,
) -> Array:
    """An upper confidence limit for the errors in a batch, sound even when none were seen.

    Errors come in clumps, so this is the exact Poisson limit for the number of clumps, times their
    size, which is the variance over the mean. A run with few errors is just the one that has missed
    the large clumps. So one more clump is added, and their size is raised by a term that grows
    with that size and falls with their number. Student's t widens the limit when replicates are
    few.

    If the model can make a clump of `largest` errors, the one that is added has that size. This
    is Fay and Feuer's gamma limit for a weighted sum of Poisson counts.
    """
    from scipy.special import gammaincinv, ndtri

    normal = ndtri(confidence)
    size = np.maximum((replicates * variance + _UNSEEN_CLUMP**2) / (total + _UNSEEN_CLUMP), 1)
    size += (size - 0.5) * _SKEW * normal / np.sqrt(total / size + _FEW_CLUMPS)
    size *= (widened(normal, replicates) / normal) ** 2
    # A gamma distribution with the mean and the variance of the clumps, the added one included.
    is_larger = largest > size
    scale = np.where(is_larger, (total * size + largest**2) / np.fmax(total + largest, 1), size)
    shape = np.where(is_larger, (total + largest) / scale, total / size + 1)
    limit = scale * _once_for_each(gammaincinv, shape, confidence) / replicates
    return np.where(replicates > 1, limit, np.inf)


def lower_mean(total: Array, variance: Array, replicates: Any, confidence: float) -> Array:
    """A lower confidence limit for the errors in a batch: the exact Poisson limit for the number
    of clumps, times their size."""
    from scipy.special import gammaincinv

    size = np.maximum(replicates * variance / np.maximum(total, 1), 1)
    clumps = _once_for_each(gammaincinv, total / size, 1 - confidence)
    return np.where(total == 0, 0, size * clumps / replicates)


def _once_for_each(quantile: np.ufunc, parameters: Any, level: float) -> Array:
    """Quantiles are slow to find, and many cells ask for the same one."""
    distinct, of_each = np.unique(parameters, return_inverse=True)
    return quantile(distinct, level)[of_each]
