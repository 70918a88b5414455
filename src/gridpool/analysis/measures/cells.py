"""The measures in a row of rates.csv, such as error rates and cost, computed from counts.

Each of `MEASURES` is a column of rates.csv and optimal.csv.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from gridpool.analysis.measures.confidence import (
    CONFIDENCE,
    Clumps,
    clumps_of,
    lower_mean,
    upper_mean,
)
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Estimate, Moments
from gridpool.simulation.tally import weighted
from gridpool.study.limits import Costs, ErrorRates
from gridpool.study.rows import Row

#: Standard errors by which the batches may lack positives by chance.
_BY_CHANCE = 2.0


class _NotCounted(Exception):
    """The signal that a measure needs counts which the cells do not have.

    Stored results and exact rates have none, so such a measure stays empty.
    """


@dataclass
class Cells:
    """Some cells (rows of rates.csv) with their counts, from which measures are worked out.

    Each array has a value for each cell.
    """

    items: Array
    #: The share of the items that are positive on average.
    prevalence: Array
    counts: Counts | None
    #: The measures that are known so far.
    known: dict[str, Any] = field(default_factory=dict)
    clumps: Clumps = field(default_factory=Clumps)
    costs: Costs = field(default_factory=Costs)
    _moments: dict[str, Moments] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, rows: Sequence[Row], counts: Counts | None, costs: Costs = Costs()) -> "Cells":
        items = np.array([row.scheme.items for row in rows])
        of_design = cache(lambda scheme, model, p: Row(scheme, None, model, p).prevalence)
        prevalence = np.array([of_design(row.scheme, row.model, row.p) for row in rows])
        return cls(items, prevalence, counts, {}, clumps_of(rows), costs)

    def take(self, places: Any) -> "Cells":
        clumps = Clumps(*(np.broadcast_to(one, self.items.shape)[places] for one in self.clumps))
        counts = self.counts and self.counts.take(places)
        return Cells(self.items[places], self.prevalence[places], counts, {}, clumps, self.costs)

    def with_only(self, counts: Counts) -> "Cells":
        """The same cells, with other replicates."""
        return Cells(self.items, self.prevalence, counts, {}, self.clumps, self.costs)

    def with_further(self, counts: Counts) -> "Cells":
        return self.with_only(self.counts + counts if self.counts else counts)

    @property
    def are_counted(self) -> bool:
        return bool(self.counts is not None and self.counts.sums)

    @cached_property
    def estimated(self) -> Counts:
        """The counts, with the misses weighted by stratum of load if they were counted so."""
        if self.counts is None or not self.are_counted:
            raise _NotCounted
        return weighted(self.counts)

    def __getitem__(self, measure: str) -> Array:
        """One that comes earlier in `MEASURES`."""
        return self.known[measure]

    @property
    def positives(self) -> Array:
        return self.prevalence * self.items

    @property
    def negatives(self) -> Array:
        return (1 - self.prevalence) * self.items

    @property
    def replicates(self) -> Array:
        return self.estimated.replicates.astype(float)

    @property
    def rounds(self) -> Array:
        return self.estimated.rounds

    @property
    def called_positive(self) -> Array:
        """The mean number in a batch, where that was counted."""
        if not self.are_counted:
            return np.full(len(self.items), np.nan)
        return self.moments("called").mean

    def moments(self, name: str) -> Moments:
        """Of `tests`, or of anything in `simulation.tally.COUNTED`, for one batch."""
        if name not in self._moments:
            self._moments[name] = self.estimated.moments(name)
        return self._moments[name]

    def per_item(self, name: str) -> Estimate:
        """Of `tests`, `transfers` or `last_rounds`."""
        moments = self.moments(name)
        mean = moments.total / (self.replicates * self.items)
        return Estimate(mean, self._per_item(moments.standard_error))

    @cached_property
    def cost(self) -> Estimate:
        """For each item, at the study's prices."""
        if self.costs.counts_only_tests:
            return Estimate(*(self.costs.test * one for one in self.per_item("tests")))
        amounts = (self.per_item(name).mean for name in ("tests", "transfers", "last_rounds"))
        _, error = self.estimated.cost(*self.costs)
        return Estimate(self.costs.of(*amounts), self._per_item(error))

    def _per_item(self, error: Array) -> Array:
        """One round of a fixed design has a fixed cost, even if there is only one replicate."""
        return np.where(self.rounds > 1, error, np.nan_to_num(error)) / self.items

    def rates(self, standard_errors: float = 0.0) -> ErrorRates:
        """The simulated rates, moved by so many standard errors. With one replicate, a rate that
        is moved down is 0."""
        means = [self.moments(error).mean for error in ("fn", "fp")]
        if standard_errors:
            moves = [standard_errors * self.moments(error).standard_error for error in ("fn", "fp")]
            means = [np.fmax(mean + move, 0) for mean, move in zip(means, moves, strict=True)]
        return self._as_rates(*means)

    def upper_rates(self, confidence: float = CONFIDENCE) -> ErrorRates:
        return self._as_rates(
            self.upper_limit("fn", confidence), self.upper_limit("fp", confidence)
        )

    def _as_rates(self, misses: Array, false_calls: Array) -> ErrorRates:
        return ErrorRates(misses / self.positives, false_calls / self.negatives, self.prevalence)

    def settled(self, error: str) -> Any:
        """The part of the total of `fn` or `fp` that weighting has left without chance."""
        return self.estimated.sums["fn_settled"].astype(float) if error == "fn" else 0.0

    def upper_limit(self, error: str, confidence: float = CONFIDENCE) -> Array:
        """For the mean of `fn` or `fp` in a batch."""
        seen, settled, replicates = self.moments(error), self.settled(error), self.replicates
        largest = getattr(self.clumps, error)
        limit = upper_mean(seen.total - settled, seen.variance, replicates, confidence, largest)
        if error == "fn" and np.any(self.clumps.has_outbreaks):
            limit += self._unseen_positives() * self.clumps.has_outbreaks
        return limit + settled / replicates

    def lower_limit(self, error: str, confidence: float) -> Array:
        seen, settled, replicates = self.moments(error), self.settled(error), self.replicates
        limit = lower_mean(seen.total - settled, seen.variance, replicates, confidence)
        return limit + settled / replicates

    def _unseen_positives(self) -> Array:
        """Those that the batches lack beyond chance. They lie in a kind of batch that has not been
        seen, and so may all be missed."""
        drawn = self.moments("positives")
        lacking = self.positives - drawn.mean - _BY_CHANCE * drawn.standard_error
        return np.fmax(lacking, 0)


class Measure(NamedTuple):
    """The definition of a quantity that is reported for each cell, as a column of rates.csv."""

    name: str
    #: What an axis of a figure calls it.
    title: str
    of: Callable[[Cells], Array]
    #: The measure that is its standard error, if it has one.
    error: str | None = None


def _with_error(name: str, title: str, of: Callable[[Cells], Estimate]) -> list[Measure]:
    error = Measure(f"{name}_se", f"SE of the {title.lower()}", lambda c: of(c).standard_error)
    return [Measure(name, title, lambda c: of(c).mean, error.name), error]


def _ppv(cells: Cells) -> Array:
    right, wrong = cells.positives * (1 - cells["fn_rate"]), cells.negatives * cells["fp_rate"]
    return _share_right(right, wrong, cells.called_positive == 0)


def _npv(cells: Cells) -> Array:
    right, wrong = cells.negatives * (1 - cells["fp_rate"]), cells.positives * cells["fn_rate"]
    return _share_right(right, wrong, cells.called_positive == cells.items)


def _share_right(right: Array, wrong: Array, never_made: Array) -> Array:
    """Of one sort of call. It is empty if no such call was made."""
    # A rate is over the expected number of positives or negatives, so it can exceed 1 by chance.
    right = np.maximum(right, 0)
    return right / np.where(never_made | (right + wrong == 0), np.nan, right + wrong)


MEASURES = [
    *_with_error("efficiency", "Tests per item", lambda c: c.per_item("tests")),
    Measure("fn_mean", "Positives missed in a batch", lambda c: c.moments("fn").mean),
    Measure("fp_mean", "False positives in a batch", lambda c: c.moments("fp").mean),
    Measure("fn_rate", "False negative rate", lambda c: c["fn_mean"] / c.positives, "fn_se"),
    Measure("fp_rate", "False positive rate", lambda c: c["fp_mean"] / c.negatives, "fp_se"),
    Measure("fn_se", "SE of the FN rate", lambda c: c.moments("fn").standard_error / c.positives),
    Measure("fp_se", "SE of the FP rate", lambda c: c.moments("fp").standard_error / c.negatives),
    Measure("fn_upper", "Upper limit of the FN rate", lambda c: c.upper_limit("fn") / c.positives),
    Measure("fp_upper", "Upper limit of the FP rate", lambda c: c.upper_limit("fp") / c.negatives),
    Measure("ppv", "Positive predictive value", _ppv),
    Measure("npv", "Negative predictive value", _npv),
    Measure("success_rate", "Success rate", lambda c: c.moments("success").mean, "success_se"),
    Measure("success_se", "SE of the success rate", lambda c: c.moments("success").standard_error),
    *_with_error("transfers", "Transfers per item", lambda c: c.per_item("transfers")),
    *_with_error("mean_rounds", "Mean number of rounds", lambda c: c.per_item("last_rounds")),
    *_with_error("cost", "Cost per item", lambda c: c.cost),
]


def measured(cells: Cells) -> dict[str, Array]:
    """Every measure, in order. Those that `cells` knows already are kept."""
    for measure in MEASURES:
        if measure.name not in cells.known:
            try:
                cells.known[measure.name] = measure.of(cells)
            except _NotCounted:
                cells.known[measure.name] = np.full(len(cells.items), np.nan)
    return {measure.name: cells[measure.name] for measure in MEASURES}
