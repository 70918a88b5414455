"""Certifies a setting's cheapest design, by spending fresh replicates where the decision hangs.

Candidates are taken in order of cost. Each first runs pilots, which order it or rule it out. The
k-th to survive them then has an interim test each time that its fresh replicates double, and passes
once both its upper limits are inside ε and η. The limits of test j may fail with chance

    RISK · 1 / (k (k + 1)) · (replicates added for test j) / (replicates at the last test).

These add up to at most RISK over all tests and candidates. A design that exceeds a limit passes
only if that limit's bound fails, and neither k nor the sizes depend on the replicates that are
judged. So a setting gets such a design with chance at most RISK.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gridpool.analysis.confidence import CONFIDENCE, Clumps, widened
from gridpool.analysis.measures import Cells
from gridpool.analysis.series import of_pilot, of_test
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Limits

RISK = 0.01
#: Standard errors beyond a limit at which a design is ruled out: by its first estimate, where there
#: are many chances to err, and once it has fresh replicates.
_OUT_AT_FIRST, _OUT = 4.0, 3.0
#: Costs within so many standard errors are too close to order, unless known to this share.
_CLOSE, _PRECISE = 2.0, 0.002
#: A winner's cost is brought down to this standard error: in tests per item, and as a share.
_COST_ERROR, _RELATIVE_COST_ERROR = 0.001, 0.005
#: Pilots may take this share of the budget.
_FOR_PILOTS = 0.25
#: The first pilot and the first test have at least so many items and replicates, budget allowing.
_FEWEST_ITEMS = 100_000
_FEWEST_REPLICATES = 16

T = TypeVar("T", bound=Hashable)


class Candidate(NamedTuple, Generic[T]):
    design: T
    items: int
    prevalence: float
    #: Its first estimate, from replicates that certification does not judge.
    counts: Counts
    clumps: Clumps = Clumps()


class Outcome(NamedTuple, Generic[T]):
    winner: T | None
    #: Of the winner's fresh replicates.
    counts: Counts | None
    #: The cost of each cheaper design that the budget could not decide, from the cheapest up.
    undecided: dict[T, float]
    #: The replicates of all candidates.
    spent: int


#: The counts of a design's fresh replicates, given the number of their series and how many.
Sampler = Callable[[T, int, int], Counts]


def certify(
    candidates: Sequence[Candidate[T]],
    limits: Limits,
    budget: int,
    sample: Sampler[T],
    risk: float = RISK,
) -> Outcome[T]:
    """`budget` is the most items for any one candidate."""
    trials = [Trial(candidate, limits, budget, sample) for candidate in candidates]
    # Of equally cheap designs, the one that seems furthest inside the limits is first.
    trials.sort(key=lambda trial: trial.share_of_limit)
    outcome = first_to_pass(_by_cost(trials), risk)
    return outcome._replace(spent=sum(trial.spent for trial in trials))


def first_to_pass(trials: Iterable["Trial[T]"], risk: float = RISK) -> Outcome[T]:
    """A trial may be chosen in the light of those before, if it shares no replicates with them."""
    undecided, winner, spent = [], None, 0
    for rank, trial in enumerate(trials, start=1):
        has_passed = trial.passes(risk / (rank * (rank + 1)))
        spent += trial.spent
        if has_passed:
            winner = trial
            break
        if not trial.is_out:
            undecided.append(trial)

    to_beat = winner.cost if winner else math.inf
    undecided.sort(key=lambda trial: trial.cost)
    doubts = {trial.design: trial.cost for trial in undecided if trial.cost < to_beat}
    if winner is None:
        return Outcome(None, None, doubts, spent)
    return Outcome(winner.design, winner.judged, doubts, spent)


def interim_sizes(first: int, most: int) -> list[int]:
    """The replicates added for each test. They double, and the last takes all that is left.

    >>> interim_sizes(100, 2000), interim_sizes(1, 3)
    ([100, 100, 200, 400, 1200], [])
    """
    sizes = [first] if 2 <= first <= most else []
    while sizes and (left := most - sum(sizes)):
        sizes.append(left if left < 3 * sum(sizes) else sum(sizes))
    return sizes


class Trial(Generic[T]):
    """A candidate, and all that is known of it. Only `judged` can make it pass."""

    def __init__(self, one: Candidate[T], limits: Limits, budget: int, sample: Sampler[T]) -> None:
        self.design, self._items, self._sample = one.design, one.items, sample
        self._prevalence, self._clumps = one.prevalence, one.clumps
        self._limits = limits
        self._most = budget // one.items
        wanted = max(_FEWEST_REPLICATES, _FEWEST_ITEMS // one.items)
        self._first_size = min(wanted, max(2, int(self._most * _FOR_PILOTS)))
        self.spent = self.pilots = 0
        self.judged: Counts | None = None
        self._learn(one.counts, _OUT_AT_FIRST)

    def _learn(self, counts: Counts, out_at: float) -> None:
        self._all = counts
        replicates, tests = int(counts.replicates[0]), counts.moments("tests")
        self.cost = int(counts.sums["tests"][0]) / (replicates * self._items)
        self.cost_error = np.nan_to_num(tests.standard_error).item() / self._items
        known = self._cell(counts)
        self.share_of_limit = self._limits.share(known.rates()).item()
        self.is_out = not self._limits.are_met_by(known.rates(-_margin(out_at, replicates)))

    def _cell(self, counts: Counts) -> Cells:
        return Cells(
            np.array([self._items]), np.array([self._prevalence]), counts, {}, self._clumps
        )

    def _simulate(self, series: int, replicates: int) -> Counts:
        fresh = self._sample(self.design, series, replicates)
        self.spent += replicates
        self._learn(self._all + fresh, _OUT)
        return fresh

    @property
    def has_pilot_left(self) -> bool:
        return self.spent + (self.spent or self._first_size) <= self._most * _FOR_PILOTS

    def run_pilot(self) -> None:
        self.pilots += 1
        self._simulate(of_pilot(self.pilots), self.spent or self._first_size)

    def passes(self, risk: float) -> bool:
        """If it neither passes nor is ruled out, its whole budget is spent.

        A design may go on after a test that it has passed. The pass stands only if the upper limits
        that the tables will give, from all those replicates, are still inside.
        """
        sizes = interim_sizes(self._first_size, self._most - self.spent)
        has_passed = stands = False
        for test, size in enumerate(sizes, start=1):
            fresh = self._simulate(of_test(test), size)
            self.judged = self.judged + fresh if self.judged else fresh
            has_passed = has_passed or self._is_inside(self.judged, risk * size / sum(sizes))
            stands = has_passed and self._is_inside(self.judged, 1 - CONFIDENCE)
            if self._has_precise_cost(self.judged) if stands else self.is_out:
                break
        return stands

    def _is_inside(self, judged: Counts, risk: float) -> bool:
        return bool(self._limits.are_met_by(self._cell(judged).upper_rates(1 - risk)))

    def _has_precise_cost(self, judged: Counts) -> bool:
        """A design may pass before its retests are well counted. It then goes on."""
        error = judged.moments("tests").standard_error.item() / self._items
        return error <= min(_COST_ERROR, _RELATIVE_COST_ERROR * self.cost)


@cache
def _margin(standard_errors: float, replicates: int) -> float:
    return float(widened(standard_errors, replicates))


def _by_cost(trials: list[Trial[T]]) -> Iterator[Trial[T]]:
    """Those that survive their pilots. Where two costs are too close to order, pilots go on."""
    waiting = list(trials)
    while waiting := sorted((one for one in waiting if not one.is_out), key=lambda one: one.cost):
        leader = waiting[0]
        if not leader.pilots and leader.has_pilot_left:
            leader.run_pilot()
            continue
        close = [trial for trial in waiting[1:] if _may_be_cheaper(trial, leader)]
        vague = [
            trial
            for trial in (leader, *close)
            if trial.has_pilot_left and trial.cost_error > _PRECISE * trial.cost
        ]
        if close and vague:
            max(vague, key=lambda trial: trial.cost_error).run_pilot()
        else:
            yield waiting.pop(0)


def _may_be_cheaper(trial: Trial[T], leader: Trial[T]) -> bool:
    """One design's thresholds cost just the same, and need no ordering."""
    return 0 < trial.cost - leader.cost < _CLOSE * math.hypot(trial.cost_error, leader.cost_error)
