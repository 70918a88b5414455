"""Certifies a setting's cheapest design, by spending fresh replicates where the decision hangs.

Contenders are taken in order of cost. Each first runs pilots, which order it or rule it out. The
k-th to survive them is then looked at as its replicates double, and passes once both its upper
limits are inside ε and η. The limits at look j may fail with chance

    RISK · 1 / (k (k + 1)) · (replicates added at look j) / (replicates at the last look).

These add up to at most RISK over all looks and contenders. A design that breaks a limit passes only
if that limit's bound fails, and k does not depend on the replicates that are judged. So a setting
gets such a design with chance at most RISK.
"""

import math
from collections.abc import Callable, Iterator, Sequence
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
#: Costs within so many standard errors are too close to order, unless known to this share.
_CLOSE, _PRECISE = 2.0, 0.001
#: The standard error, in tests per item, that a winner's cost is brought down to.
_COST_ERROR = 0.001
#: Looks take the batches from 1 on, and pilots those after this.
_FIRST_PILOT = 100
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
    """`contenders` are in order of estimated cost. `budget` is the most items for any one."""
    entries = [_Entry(contender, limits, budget, sample) for contender in contenders]
    undecided, rank = [], 0
    for entry in _by_cost(entries):
        if not entry.looks:
            undecided.append(entry.contender.cell)
            continue
        rank += 1
        risk = RISK / (rank * (rank + 1))
        decision, counts = _look_until_decided(entry.contender, entry.looks, limits, risk, sample)
        entry.spent += int(counts.replicates[0])
        if decision is Decision.PASSES:
            return Outcome(entry.contender.cell, counts, undecided, sum(e.spent for e in entries))
        if decision is Decision.UNDECIDED:
            undecided.append(entry.contender.cell)
    return Outcome(None, None, undecided, sum(entry.spent for entry in entries))


class _Entry:
    """A contender, and what its pilots have shown. None of their replicates is ever judged."""

    def __init__(self, contender: Contender, limits: Limits, budget: int, sample: Sampler) -> None:
        self.contender, self._limits, self._sample = contender, limits, sample
        self._counts, self.spent, self.pilots = contender.counts, 0, 0
        self._measure(contender.counts, _DROPPED_BY_STUDY)
        # A cost that varies takes further pilots, and they get a share of the budget.
        for_cost = budget // 4 if contender.counts.rounds[0] > 1 else 0
        self._pilot_size, *self.looks = batch_sizes(contender.items, budget - for_cost) or [0]
        self._most_spent = self._pilot_size + for_cost // contender.items

    @property
    def has_pilot_left(self) -> bool:
        return 0 < self._next_size <= self._most_spent - self.spent

    @property
    def _next_size(self) -> int:
        return self.spent or self._pilot_size

    def run_pilot(self) -> None:
        size, self.pilots = self._next_size, self.pilots + 1
        self._counts += self._sample(self.contender.cell, _FIRST_PILOT + self.pilots, size)
        self.spent += size
        self._measure(self._counts, _DROPPED_BY_RACE)

    def _measure(self, counts: Counts, dropped_at: float) -> None:
        self.is_out = _errors(self.contender, counts, self._limits).beyond(dropped_at)
        tests = Spread(counts.tests, counts.tests_squared, counts.replicates)
        items = self.contender.items
        self.cost = int(counts.tests[0]) / (int(counts.replicates[0]) * items)
        self.cost_error = np.nan_to_num(tests.standard_error).item() / items


def _by_cost(entries: list[_Entry]) -> Iterator[_Entry]:
    """Those that survive their pilots. Where two costs are too close to order, pilots go on."""
    waiting = list(entries)
    while waiting := sorted((e for e in waiting if not e.is_out), key=lambda entry: entry.cost):
        leader = waiting[0]
        if not leader.pilots and leader.has_pilot_left:
            leader.run_pilot()
            continue
        close = [entry for entry in waiting[1:] if _may_be_cheaper(entry, leader)]
        vague = [
            e for e in (leader, *close) if e.has_pilot_left and e.cost_error > _PRECISE * e.cost
        ]
        if close and vague:
            max(vague, key=lambda entry: entry.cost_error).run_pilot()
        else:
            yield waiting.pop(0)


def _may_be_cheaper(entry: _Entry, leader: _Entry) -> bool:
    """One design's thresholds cost just the same, and need no ordering."""
    return 0 < entry.cost - leader.cost < _CLOSE * math.hypot(entry.cost_error, leader.cost_error)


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
    for number, size in enumerate(sizes, start=1):
        batch = sample(contender.cell, number, size)
        counts = batch if counts is None else counts + batch
        errors = _errors(contender, counts, limits)
        if errors.inside(risk * size / sum(sizes)):
            return Decision.PASSES, _with_precise_cost(contender, counts, sizes, number, sample)
        if errors.beyond(_DROPPED_BY_RACE):
            return Decision.FAILS, counts
        if not errors.could_pass(sum(sizes), risk * sizes[-1] / sum(sizes)):
            break
    assert counts is not None
    return Decision.UNDECIDED, counts


def _with_precise_cost(
    contender: Contender, counts: Counts, sizes: list[int], looks: int, sample: Sampler
) -> Counts:
    """A design may pass before its retests are well counted. It then takes its further looks."""
    for number, size in enumerate(sizes[looks:], start=looks + 1):
        tests = Spread(counts.tests, counts.tests_squared, counts.replicates)
        if tests.standard_error.item() <= _COST_ERROR * contender.items:
            break
        counts += sample(contender.cell, number, size)
    return counts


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
