"""Confidence limits for the errors in a batch, and their allowance for rare clumps of errors.

Such an event may be too rare for the replicates to have shown it.

docs/selection.md states these allowances to users, as the assumptions of the guarantee.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.abilities import ASSAY, ROLES
from gridpool.model.arrays import Array
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row, abilities_of_population
from gridpool.study.sizes import demands_of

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


#: Where batches are not all alike, a kind that has not been seen may have so many times the mean
#: number of positives.
OUTBREAK_FACTOR = 20
#: A pool or a batch that is lost may hold so many standard deviations more than its mean positives.
_UNLUCKY = 2.0


class _Reach(IntEnum):
    """The extent of what one rare event can spoil, from a few items to a whole batch."""

    FEW_ITEMS = 0
    POOL = 1
    BATCH = 2
    OUTBREAK = 3


def clumps_of(rows: Sequence[Row]) -> Clumps:
    """Each of its arrays has a value for each row."""
    of_model, of_part = cache(_reach_of_model), cache(_reach_of_choice)
    of_design = cache(_of_design)
    found = np.zeros((len(Clumps._fields), len(rows)))
    for at, (scheme, decoder, model, p) in enumerate(rows):
        if reach := max(of_model(model), of_part(scheme), of_part(decoder)):
            found[:, at] = of_design(scheme, model, p, reach)
    return Clumps(*found)


def _of_design(scheme: Part, model: Model, p: float, reach: _Reach) -> Clumps:
    row = Row(scheme, None, model, p)
    items = demands_of(row).largest_pool if reach is _Reach.POOL else row.scheme.items
    positives = _positives_among(items, row)
    if reach is _Reach.OUTBREAK:
        positives = min(items, max(positives, OUTBREAK_FACTOR * items * row.prevalence))
    return Clumps(fn=positives, fp=items, has_outbreaks=reach is _Reach.OUTBREAK)


def _positives_among(items: int, row: Row) -> float:
    """Given that there is one. Risk classes that are pooled apart have prevalences of their own."""
    classes = abilities_of_population(row.model.parts.population).risk_classes
    risks = [one.relative_risk for one in classes] if row.scheme.classes else [1.0]
    population = abilities_of_population(row.actual.model.parts.population)
    highest = population.highest_prevalence(items / row.scheme.items, row.actual.p)
    others = (items - 1) * max(row.prevalence, row.actual.p * max(risks), highest)
    return min(items, 1 + others + _UNLUCKY * math.sqrt(others))


def _reach_of_model(assumed: Model) -> _Reach:
    model = assumed.actual
    if not abilities_of_population(model.parts.population).has_one_kind_of_batch:
        return _Reach.OUTBREAK
    return max(map(_reach_of_part, model.parts.assay.of_each_round))


def _reach_of_choice(part: Part | None) -> _Reach:
    """Of a scheme or a decoder."""
    if part is None or part.is_ours:
        return _Reach.FEW_ITEMS
    return max(_reach_of_part(one) for one in part.simulated)


@lru_cache(1024)
def _reach_of_part(part: Part) -> _Reach:
    built = part.build()
    is_local = ROLES[part.role].errors_are_local(built)
    if part.role != "assay":
        return _Reach.FEW_ITEMS if is_local else _Reach.BATCH
    assay = ASSAY.of(built)
    if assay.reads_largest:
        return _Reach.POOL if assay.hides_up_to else _Reach.FEW_ITEMS
    return _Reach.POOL if is_local else _Reach.BATCH
