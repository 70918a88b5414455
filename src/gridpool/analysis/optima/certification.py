"""Certification, which shows that a design meets the limits: by its exact rates where it has them,
and otherwise on fresh replicates.

Those without exact rates are taken in order of cost. Each first runs pilots, which order it or rule
it out. The k-th to survive them then has an interim test each time that its fresh replicates
double, and passes once the upper limits of its error rates meet the limits. Those of test j may
fail with chance

    RISK · 1 / (k (k + 1)) · (replicates added for test j) / (replicates at the last test).

These add up to at most RISK over all tests and candidates. A design that exceeds a limit passes
only if that limit's bound fails, and neither k nor the sizes depend on the replicates that are
judged. So a setting gets such a design with chance at most RISK.

A design must pass in its own setting and in each required scenario. One that exceeds a limit does
so in one of them, and must pass there too. So the risk is not divided among them.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.confidence import CONFIDENCE, widened
from gridpool.analysis.measures.formulas import ExactRates
from gridpool.analysis.optima.replicates import series_of_pilot, series_of_test
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Costs, Limits
from gridpool.study.parts import Part

RISK = 0.01
#: Standard errors beyond a limit at which a design is ruled out: by its first estimate, where there
#: are many chances to err, and once it has fresh replicates.
_OUT_AT_FIRST, _OUT = 4.0, 3.0
#: Costs within so many standard errors are too close to order, unless known to this share.
_CLOSE, _PRECISE = 2.0, 0.002
#: A winner's cost is brought down to this standard error: in single tests, and as a share.
_COST_ERROR, _RELATIVE_COST_ERROR = 0.001, 0.005
#: Pilots may take this share of the budget.
_FOR_PILOTS = 0.25
#: The first pilot and the first test have at least so many items and replicates, budget allowing.
FEWEST_ITEMS = 100_000
_FEWEST_REPLICATES = 16

T = TypeVar("T", bound=Hashable)


class Candidate(NamedTuple, Generic[T]):
    """A design that is put forward for certification, with first estimates of its rates."""

    design: T
    #: Its first estimates, from replicates that certification does not judge: one cell for its own
    #: setting, and then one for each required scenario.
    estimates: Sequence[Cells]


class Outcome(NamedTuple, Generic[T]):
    """The result of certification or of a search: the winner, and the designs left undecided."""

    winner: T | None
    #: Of the winner's fresh replicates, in its own setting.
    counts: Counts | None
    #: The cost of each cheaper design that the budget could not decide, from the cheapest up.
    undecided: dict[T, float]
    #: The replicates of all candidates.
    spent: int
    #: Of the winner's fresh replicates, in each required scenario.
    in_scenarios: Sequence[Counts] = ()
    #: The winner's, as optimal.csv gives it. If that is exact, its counts are only a check.
    cost: float = math.inf


#: Gives the counts of a design's fresh replicates. It takes the number of their series, and how
#: many are wanted in each setting, by its place among the candidate's estimates.
Sampler = Callable[[T, int, dict[int, int]], Sequence[Counts]]


def certify(
    candidates: Sequence[Candidate[T]],
    limits: Limits,
    budget: int,
    sample: Sampler[T],
    risk: float = RISK,
) -> Outcome[T]:
    """The cheapest candidate that passes. `budget` is the most items for any one of them."""
    trials = [Trial(candidate, limits, budget, sample) for candidate in candidates]
    # Of equally cheap designs, the one that seems furthest inside the limits is first.
    trials.sort(key=lambda trial: trial.share_of_limit)
    undecided, winner = [], None
    for rank, trial in enumerate(_by_cost(trials), start=1):
        if trial.passes(risk_at(rank, risk)):
            winner = trial
            break
        if not trial.is_out:
            undecided.append(trial)
    return outcome_of(winner, {one.design: one.cost for one in undecided}, trials)


def by_exact_rates(
    designs: Sequence[T], exact: ExactRates, limits: Limits, cells: Callable[[int], Sequence[Cells]]
) -> Outcome[T]:
    """The cheapest of the designs whose exact rates meet the limits.

    Of equally cheap ones, it is the one furthest inside. `cells` gives what was simulated of a
    design, in each setting.
    """
    share = exact.share(limits)
    sound = np.flatnonzero(share < 1)
    if not sound.size:
        return Outcome(None, None, {}, 0)
    best = int(sound[np.lexsort((share[sound], exact.cost[sound]))[0]])
    own, *in_scenarios = map(counted_in, cells(best))
    return Outcome(designs[best], own, {}, 0, in_scenarios, float(exact.cost[best]))


def counted_in(cells: Cells) -> Counts:
    """Their counts, which are empty in a study of formulas alone."""
    return cells.estimated if cells.are_counted else Counts.nothing(len(cells.items))


def least_cost(scheme: Part, costs: Costs) -> float:
    """The cost of its first round, as far as that is known without simulation."""
    known = [one for one in scheme.simulated if one.least_cost]
    # A risk class that is tested singly has no design.
    transfers = (getattr(one.build(), "n_transfers", one.items) for one in known)
    splits = sum(transfers) / scheme.items if costs.transfer else 0.0
    return costs.of(scheme.least_cost, splits, 1.0 if known else 0.0)


def risk_at(rank: int, risk: float) -> float:
    """The share of the risk that goes to the candidate of this rank, which counts from 1."""
    return risk / (rank * (rank + 1))


def outcome_of(
    winner: "Trial[T] | None", undecided: dict[T, float], trials: Sequence["Trial[T]"]
) -> Outcome[T]:
    """An undecided design leaves a doubt only if it is cheaper than the winner."""
    to_beat = winner.cost if winner else math.inf
    by_cost = sorted(undecided.items(), key=lambda one: one[1])
    doubts = {design: cost for design, cost in by_cost if cost < to_beat}
    spent = sum(trial.spent for trial in trials)
    if winner is None:
        return Outcome(None, None, doubts, spent)
    own, *in_scenarios = (tests.cell.estimated for tests in winner.tests)
    return Outcome(winner.design, own, doubts, spent, in_scenarios, winner.judged_cost)


def interim_sizes(first: int, most: int) -> list[int]:
    """The replicates added for each test. They double, and the last takes all that is left.

    >>> interim_sizes(100, 2000), interim_sizes(1, 3)
    ([100, 100, 200, 400, 1200], [])
    """
    sizes = [first] if 2 <= first <= most else []
    while sizes and (left := most - sum(sizes)):
        sizes.append(left if left < 3 * sum(sizes) else sum(sizes))
    return sizes


@lru_cache(256)
def efforts(limits: Limits, *prevalences: float) -> list[float]:
    """The items that each setting gets, as a share of the first one's.

    Where the limits allow more errors for each item, fewer items give the same precision.
    """
    if len(prevalences) == 1:
        return [1.0]
    errors = [limits.fewest_errors(p) for p in prevalences]
    return [min(1.0, errors[0] / of_setting) for of_setting in errors]


class _InterimTests:
    """The interim tests of one candidate in one setting. Only their replicates can make it pass."""

    def __init__(self, estimate: Cells, limits: Limits) -> None:
        self._limits = limits
        #: The cell with the replicates of all its tests so far, and with no others.
        self.cell = replace(estimate, counts=None, known={})
        self._has_passed = False
        #: Whether it has passed a test, and the upper limits that the tables will give, from all
        #: its replicates, meet the limits too. Replicates that follow a pass may undo the second.
        self.is_shown_sound = False

    def add(self, fresh: Counts, risk: float) -> None:
        """One more test, whose upper limits may fail with this chance."""
        self.cell = self.cell.with_further(fresh)
        self._has_passed = self._has_passed or self._is_inside(self.cell, risk)
        self.is_shown_sound = self._has_passed and self._is_inside(self.cell, 1 - CONFIDENCE)

    def could_pass(self, replicates: int, risk: float) -> bool:
        """Whether so many replicates would, if none of them had an error."""
        flawless = self.cell.with_only(Counts.without_errors(replicates))
        clumps = flawless.clumps._replace(has_outbreaks=False)
        return self._is_inside(replace(flawless, clumps=clumps), risk)

    def _is_inside(self, cell: Cells, risk: float) -> bool:
        return bool(self._limits.are_met_by(cell.upper_rates(1 - risk)))


class Trial(Generic[T]):
    """The certification of one candidate: its pilot runs, and its interim tests in each setting.

    All its replicates together give its cost, and may rule it out.
    """

    def __init__(
        self,
        one: Candidate[T],
        limits: Limits,
        budget: int,
        sample: Sampler[T],
        first_items: float = FEWEST_ITEMS,
    ) -> None:
        self.design, self._limits, self._sample = one.design, limits, sample
        self._known, self._items = [*one.estimates], int(one.estimates[0].items[0])
        self._efforts = efforts(limits, *(cell.prevalence.item() for cell in one.estimates))
        self._most = budget // self._items
        wanted = max(_FEWEST_REPLICATES, int(first_items) // self._items)
        self._first_size = min(wanted, max(2, int(self._most * _FOR_PILOTS)))
        #: Replicates in its own setting, or their equal in a scenario.
        self.spent = 0
        self.pilots = 0
        #: In its own setting, and then in each required scenario.
        self.tests = [_InterimTests(estimate, limits) for estimate in one.estimates]
        self._take_stock(_OUT_AT_FIRST)

    def _take_stock(self, out_at: float) -> None:
        cost, error = self._known[0].cost
        self.cost, self.cost_error = cost.item(), np.nan_to_num(error).item()
        self.share_of_limit, self.is_out = 0.0, False
        for cell in self._known:
            at_best = cell.rates(-_margin(out_at, int(cell.replicates.item())))
            self.share_of_limit = max(self.share_of_limit, self._limits.share(cell.rates()).item())
            self.is_out |= not self._limits.are_met_by(at_best)
        # An adaptive scheme may take more rounds in a rare batch than it was seen to before.
        rounds = max(cell.rounds.item() for cell in self._known)
        self._is_too_long = rounds > self._limits.values.get("max_rounds", math.inf)
        self.is_out |= self._is_too_long

    def _simulate(self, number: int, size: int, settings: Sequence[int]) -> dict[int, Counts]:
        wanted = {setting: self._replicates(size, setting) for setting in settings}
        fresh = dict(zip(settings, self._sample(self.design, number, wanted), strict=True))
        for setting, counts in fresh.items():
            self._known[setting] = self._known[setting].with_further(counts)
        self.spent += size
        self._take_stock(_OUT)
        return fresh

    def _replicates(self, size: int, setting: int) -> int:
        return max(min(size, _FEWEST_REPLICATES), math.ceil(size * self._efforts[setting]))

    @property
    def has_pilot_left(self) -> bool:
        return self.spent + (self.spent or self._first_size) <= self._most * _FOR_PILOTS

    def run_pilot(self) -> None:
        self.pilots += 1
        size, every_setting = self.spent or self._first_size, range(len(self._known))
        self._simulate(series_of_pilot(self.pilots), size, every_setting)

    def passes(self, risk: float) -> bool:
        """Runs interim tests until it is shown sound in every setting, or is ruled out.

        If neither happens, its whole budget is spent. Each test takes its share of the `risk`.
        """
        sizes = interim_sizes(self._first_size, self._most - self.spent)
        risks = [risk * size / sum(sizes) for size in sizes]
        if not (sizes and self._could_pass(sum(sizes), risks[-1])):
            return False
        for number, (size, of_test) in enumerate(zip(sizes, risks, strict=True), start=1):
            if not (settings := self._settings_to_test()):
                break
            for setting, fresh in self._simulate(series_of_test(number), size, settings).items():
                self.tests[setting].add(fresh, of_test)
            if self._is_too_long or (self.is_out and not self._is_shown_sound):
                return False
        return self._is_shown_sound

    @property
    def _is_shown_sound(self) -> bool:
        return all(tests.is_shown_sound for tests in self.tests)

    def _settings_to_test(self) -> list[int]:
        """Those in which it is not yet shown sound, and its own until its cost is precise."""
        settings = [at for at, tests in enumerate(self.tests) if not tests.is_shown_sound]
        return settings if 0 in settings or self._has_precise_cost() else [0, *settings]

    def _could_pass(self, size: int, risk: float) -> bool:
        """Nothing is spent if not even a run with no error could pass."""
        each = enumerate(self.tests)
        return all(tests.could_pass(self._replicates(size, at), risk) for at, tests in each)

    @property
    def judged_cost(self) -> float:
        """Its cost in the replicates that were judged, which the tables give."""
        return self.tests[0].cell.cost.mean.item()

    def _has_precise_cost(self) -> bool:
        """A design may pass before its retests are well counted. It then goes on."""
        cell = self.tests[0].cell
        wanted = min(_COST_ERROR * cell.costs.of_a_retest, _RELATIVE_COST_ERROR * self.cost)
        return cell.cost.standard_error.item() <= wanted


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
