"""Certifies a setting's cheapest design, by spending fresh replicates where the decision hangs.

Contenders are taken in order of cost. Each first runs a pilot, which can only rule it out. The k-th
to survive its pilot is then looked at as its replicates double, and passes once both its upper
limits are inside ε and η. The limits at look j may fail with chance

    RISK · 1 / (k (k + 1)) · (replicates added at look j) / (replicates at the last look).

These add up to at most RISK over all looks and contenders. A design that breaks a limit passes only
if that limit's bound fails, and k does not depend on the replicates that are judged. So a setting
gets such a design with chance at most RISK.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gridpool.analysis.estimates import upper_mean, widened
from gridpool.model.arrays import Array
from gridpool.simulation.cells import Cell
from gridpool.simulation.counts import Counts, Spread

RISK = 0.01
#: Standard errors beyond a limit at which a design is dropped: by the study's own replicates, where
#: there are many chances to err, and by fresh ones.
_DROPPED_BY_STUDY = 4.0
_DROPPED_BY_RACE = 3.0
#: A design is given up once it would not pass at the last look even if it were so much better.
_HOPE = 1.5
#: The pilot and the first look have at least so many items and replicates, budget allowing.
_FEWEST_ITEMS = 100_000
_FEWEST_REPLICATES = 16


class Limits(NamedTuple):
    epsilon: float
    eta: float


class Contender(NamedTuple):
    cell: Cell
    items: int
    prevalence: float
    #: From the study's own replicates.
    counts: Counts


class Decision(Enum):
    PASSES = auto()
    FAILS = auto()
    UNDECIDED = auto()


class Outcome(NamedTuple):
    winner: Cell | None
    #: Of the winner's fresh replicates.
    counts: Counts | None
    #: The designs before it that the budget could not decide.
    undecided: list[Cell]
    #: The replicates of all contenders.
    spent: int


class Race(NamedTuple):
    #: One of the setting's cells, which names its scheme, decoder, model and p.
    setting: Cell
    limits: Limits
    outcome: Outcome


#: The counts of a cell's batch of fresh replicates, given the batch's number and its size.
Sampler = Callable[[Cell, int, int], Counts]


def race(contenders: Sequence[Contender], limits: Limits, budget: int, sample: Sampler) -> Outcome:
    """`contenders` are in order of cost. `budget` is the most items that any one may use."""
    undecided, spent, rank = [], 0, 0
    for contender in contenders:
        if _errors(contender, contender.counts, limits).beyond(_DROPPED_BY_STUDY):
            continue
        sizes = batch_sizes(contender.items, budget)
        if not sizes:
            undecided.append(contender.cell)
            continue
        pilot = sample(contender.cell, 1, sizes[0])
        spent += sizes[0]
        if _errors(contender, pilot, limits).beyond(_DROPPED_BY_RACE):
            continue
        rank += 1
        risk = RISK / (rank * (rank + 1))
        decision, counts = _look_until_decided(contender, sizes[1:], limits, risk, sample)
        spent += int(counts.replicates[0])
        if decision is Decision.PASSES:
            return Outcome(contender.cell, counts, undecided, spent)
        if decision is Decision.UNDECIDED:
            undecided.append(contender.cell)
    return Outcome(None, None, undecided, spent)


def batch_sizes(items: int, budget: int) -> list[int]:
    """The pilot's replicates, and those added at each look. None if the budget is too small.

    >>> batch_sizes(1000, 2_000_000)
    [117, 117, 117, 234, 468, 936]
    """
    most = budget // items
    fewest = max(_FEWEST_REPLICATES, _FEWEST_ITEMS // items)
    doublings = 0
    while most // (2 ** (doublings + 1) + 1) >= fewest:
        doublings += 1
    first = most // (2**doublings + 1)
    return [first, first, *(first * 2**step for step in range(doublings))] if first > 1 else []


def _look_until_decided(
    contender: Contender, sizes: list[int], limits: Limits, risk: float, sample: Sampler
) -> tuple[Decision, Counts]:
    counts = None
    for number, size in enumerate(sizes, start=2):
        batch = sample(contender.cell, number, size)
        counts = batch if counts is None else counts + batch
        errors = _errors(contender, counts, limits)
        if errors.inside(risk * size / sum(sizes)):
            return Decision.PASSES, counts
        if errors.beyond(_DROPPED_BY_RACE):
            return Decision.FAILS, counts
        if not errors.could_pass(sum(sizes), risk * sizes[-1] / sum(sizes)):
            break
    assert counts is not None
    return Decision.UNDECIDED, counts


class _Errors(NamedTuple):
    """Misses and false calls in a batch, as arrays of the two."""

    spread: Spread
    replicates: int
    allowed: Array

    def inside(self, risk: float) -> bool:
        spread = self.spread
        upper = upper_mean(spread.total, spread.variance, self.replicates, 1 - risk)
        return bool(np.all(upper < self.allowed))

    def beyond(self, standard_errors: float) -> bool:
        return bool(np.any(self._hopeful(standard_errors) >= self.allowed))

    def could_pass(self, replicates: int, risk: float) -> bool:
        mean = np.maximum(self._hopeful(_HOPE), 0)
        variance = self.spread.variance * mean / np.maximum(self.spread.mean, 1e-300)
        upper = upper_mean(mean * replicates, variance, replicates, 1 - risk)
        return bool(np.all(upper < self.allowed))

    def _hopeful(self, standard_errors: float) -> Array:
        margin = widened(standard_errors, self.replicates) * self.spread.standard_error
        return np.nan_to_num(self.spread.mean - margin)


def _errors(contender: Contender, counts: Counts, limits: Limits) -> _Errors:
    totals = np.concatenate([counts.fn, counts.fp])
    squares = np.concatenate([counts.fn_squared, counts.fp_squared])
    shares = np.array([contender.prevalence, 1 - contender.prevalence])
    spread = Spread(totals, squares, counts.replicates)
    return _Errors(spread, int(counts.replicates[0]), contender.items * shares * limits)
