"""Finds the cheapest design that meets the limits, by simulation alone.

It is a pattern search on noisy values. Each design has a score, which is the logarithm of its cost
plus a penalty for its error rates. Scores are optimistic, so a design with few replicates looks
good until more show otherwise. The search goes through stages of ever smaller steps and larger
samples. In each, the designs with the best scores are simulated up to the stage's sample, and then
their neighbours join in, until the best stay the best.

The best design then goes to certification, which judges it on fresh replicates, so that chance in
the search cannot weaken the guarantee. If it does not pass, the search goes on without it.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridpool.analysis.certification import RISK, Candidate, Outcome, Trial, first_to_pass
from gridpool.analysis.clumps import clumps_of
from gridpool.analysis.formulas import Formulas
from gridpool.analysis.simulator import Simulator
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Moments
from gridpool.study.limits import Limits
from gridpool.study.space import Point, Space
from gridpool.study.variants import Model, Row, SchemeVariant


class _Stage(NamedTuple):
    #: The ratio between a parameter's value and its neighbours'.
    step: float
    #: The items that a leading design is simulated with, as a share of the budget.
    sample: float
    #: What it is worth to be further inside the limits: the cost times this power of the errors.
    #: Early on, that points to designs whose neighbours are cheaper. In the end only cost counts.
    margin_worth: float
    #: So many designs lead at a time, which keeps the search out of most local optima.
    leaders: int


_STAGES = [
    _Stage(step=2.0, sample=1 / 64, margin_worth=0.12, leaders=3),
    _Stage(step=1.4, sample=1 / 32, margin_worth=0.12, leaders=3),
    _Stage(step=1.18, sample=1 / 16, margin_worth=0.1, leaders=2),
    _Stage(step=1.07, sample=1 / 8, margin_worth=0.06, leaders=2),
]
_LAST_STAGE = _Stage(step=1.025, sample=1 / 4, margin_worth=0.04, leaders=1)
_FIRST_SAMPLE = 1 / 128
#: No stage adds more designs than this, for each entry of `schemes`.
_MOST_DESIGNS = 150
#: If the best design is so far outside a limit, finer steps cannot help.
_HOPELESS = 1.5
#: The search's own series of replicates start here. Each candidate has so many after them.
_SERIES = 1000

# The score.
#: Standard errors by which it is optimistic.
_OPTIMISM = 1.5
#: Past a limit, it takes this power of the errors.
_PENALTY = 10.0
#: A design within this share of its limits is no better for being further inside.
_SAFE = 0.25
_TINY = 1e-300

# The candidates for certification.
_MOST_CANDIDATES = 20
#: They are sought so many of certification's standard errors inside the limits.
_AIM_INSIDE = 5.0
#: A design with this margin, in standard errors, is as good as sure to pass.
_CERTIFIABLE = 3.0
#: Margins that differ by less count as equal.
_SAME_MARGIN = 0.15
#: Costs within this share of an undecided candidate's count as equal to it. The share grows.
_FIRST_SPACING, _SPACING_GROWTH = 0.015, 1.3

# The budget.
#: It is so many items, or more if a design at its limit would make too few errors in them.
_BUDGET_ITEMS, _FEWEST_ERRORS, _MOST_ITEMS = 10**7, 1_000, 2 * 10**9
#: The simulator's fast path on ranks affords so many times the items.
_IF_QUICK = 4
#: If the search has chosen it, it is also at least so many batches of each candidate.
_FEWEST_BATCHES = 50
#: The stages have no use for more of it than gives so many errors, and so many positives.
_ENOUGH_ERRORS, _ENOUGH_POSITIVES = 4_000, 60_000
#: All but the last stage make do with the usual items, if those give so many errors.
_FEWEST_IN_STAGES = 400


def budget_for(p: float, limits: Limits, is_quick: bool) -> int:
    """The items that certification may spend on one design, unless the study says otherwise."""
    usual = _BUDGET_ITEMS * (_IF_QUICK if is_quick else 1)
    for_enough_errors = _FEWEST_ERRORS / min(_errors_at_the_limits(p, limits))
    return int(min(max(usual, for_enough_errors), _MOST_ITEMS))


def _errors_at_the_limits(p: float, limits: Limits) -> tuple[float, float]:
    """The misses and the false calls for each item, in a design that is just at both limits."""
    return limits.epsilon * p, limits.eta * (1 - p)


class Visited:
    """A design that the search has come to. Each array has a value for each of its decoders."""

    def __init__(
        self, space: Space, point: Point, rows: list[Row], exact_cost: float | None
    ) -> None:
        self.space, self.point, self.rows = space, point, rows
        self.counts: Counts | None = None
        self.passes = 0
        self._has_exact_cost = exact_cost is not None
        #: Optimistic values of the cost, and in two rows, of each error rate over its limit.
        self.cost = np.full(len(rows), exact_cost or self.scheme.least_cost)
        self.shares = np.zeros((2, len(rows)))
        #: The standard errors by which it lies inside both limits.
        self.margin = np.zeros(len(rows))
        #: False once certification has had its say.
        self.is_open = np.ones(len(rows), bool)

    @property
    def scheme(self) -> SchemeVariant:
        return self.rows[0].scheme

    @property
    def share_of_limit(self) -> Array:
        return self.shares.max(axis=0)

    @property
    def replicates(self) -> int:
        return int(self.counts.replicates[0]) if self.counts else 0

    def learn(self, fresh: Counts, limits: Limits) -> None:
        self.counts = counts = self.counts + fresh if self.counts else fresh
        self.passes += 1
        items, prevalence = self.scheme.items, self.rows[0].prevalence
        if not self._has_exact_cost:
            tests = counts.moments("tests")
            self.cost = np.fmax(tests.mean - tests.standard_error, tests.mean / 2) / items

        simulated = self.replicates * items
        missed = _standing(counts.moments("fn"), simulated * prevalence, limits.epsilon)
        false_calls = _standing(counts.moments("fp"), simulated * (1 - prevalence), limits.eta)
        self.shares = np.array([missed.share_of_limit, false_calls.share_of_limit])
        self.margin = np.minimum(missed.margin, false_calls.margin)


class _Standing(NamedTuple):
    share_of_limit: Array
    margin: Array


def _standing(errors: Moments, at_risk: float, limit: float) -> _Standing:
    """Errors come in clumps, and the square root of their number has a constant standard error."""
    clump = np.fmax(errors.variance / np.maximum(errors.mean, _TINY), 1)
    root, standard_error = np.sqrt(errors.total), np.sqrt(clump) / 2
    fewest = np.maximum(root - _OPTIMISM * standard_error, 0) ** 2
    rate = np.minimum(fewest / max(at_risk, _TINY), 0.999)
    # As a ratio of odds, so that a design that misses every positive is never worth its low cost.
    share_of_limit = rate / (1 - rate) / (limit / (1 - limit))
    return _Standing(share_of_limit, (math.sqrt(limit * at_risk) - root) / standard_error)


class Search:
    """For one method, setting and pair of limits."""

    def __init__(
        self,
        spaces: Sequence[Space],
        model: Model,
        p: float,
        limits: Limits,
        simulator: Simulator,
        budget: int = 0,
    ) -> None:
        """With a budget of 0, it chooses its own."""
        self._spaces, self._model, self._p = spaces, model, p
        self._limits, self._simulator, self._formulas = limits, simulator, Formulas()
        self._has_own_budget = not budget
        self._visited: dict[str, Visited] = {}
        starts = [self._visit(space, point) for space in spaces for point in space.starts(p)]
        self._budget = budget or budget_for(p, limits, simulator.uses_ranks(starts[0].rows))
        rarer_errors = min(_errors_at_the_limits(p, limits))
        enough = max(_ENOUGH_ERRORS / rarer_errors, _ENOUGH_POSITIVES / p)
        usual = max(_BUDGET_ITEMS, _FEWEST_IN_STAGES / rarer_errors)
        #: What the stages' samples are shares of. The last stage chooses for certification.
        self._last_budget = min(self._budget, enough)
        self._search_budget = min(self._last_budget, budget or usual)
        #: The share of each limit that a design may reach without a penalty.
        self._aim = np.ones((2, 1))
        #: An undecided candidate takes a whole budget, and so would each of its equals. So every
        #: design counts as costing at least this much, and the safest of the cheaper ones wins.
        self._undecided_up_to = _TINY

    @property
    def simulated(self) -> list[Visited]:
        return [design for design in self._visited.values() if design.counts]

    def run(
        self, risk: float = RISK, progress: Callable[[float], None] = lambda share: None
    ) -> Outcome[Row]:
        for number, stage in enumerate(_STAGES, start=1):
            best = self._run_stage(stage)
            progress(number / (len(_STAGES) + 2))
            if number > 1 and best.share_of_limit.min() > _HOPELESS:
                return Outcome(None, None, {}, 0)
        return self._with_doubts(first_to_pass(self._trials(), risk))

    def _with_doubts(self, outcome: Outcome[Row]) -> Outcome[Row]:
        """Adds the cheaper designs that led at some time, but were too near a limit to be tried."""
        if not outcome.winner:
            return outcome
        doubts = dict(outcome.undecided)
        tried = {row.scheme for row in (outcome.winner, *doubts)}
        winner = self._visited[outcome.winner.scheme.id]
        to_beat = winner.cost[winner.rows.index(outcome.winner)]
        for design in self.simulated:
            best = int(design.margin.argmax())
            is_near = design.share_of_limit[best] < 1 and design.margin[best] < _CERTIFIABLE
            is_new = self._has_sample(design, _STAGES[-1]) and design.scheme not in tried
            if is_near and is_new and design.cost[best] < to_beat:
                doubts[design.rows[best]] = float(design.cost[best])
        return outcome._replace(undecided=dict(sorted(doubts.items(), key=lambda one: one[1])))

    def _trials(self) -> Iterator[Trial[Row]]:
        """The best design, and again the best of the rest, until none seems to meet the limits."""
        errors = self._budget * np.array(_errors_at_the_limits(self._p, self._limits))
        self._aim = np.maximum(0.5, 1 - _AIM_INSIDE / np.sqrt(errors))[:, None]
        spacing = _FIRST_SPACING
        for number in range(1, _MOST_CANDIDATES + 1):
            design = self._run_stage(_LAST_STAGE)
            decoder = self._best_decoder(design)
            if decoder is None:
                design.is_open[:] = False
                if any((one.is_open & (one.share_of_limit < 1)).any() for one in self.simulated):
                    continue
                return
            trial = self._trial(design, decoder, _SERIES * (number + 1))
            yield trial

            design.is_open &= design.margin > _CERTIFIABLE
            design.is_open[decoder] = False
            if not trial.is_out:
                self._undecided_up_to = max(self._undecided_up_to, trial.cost) * (1 + spacing)
                spacing *= _SPACING_GROWTH

    def _best_decoder(self, design: Visited) -> int | None:
        """None if they all seem to exceed a limit.

        Of those that are as cheap as the best and likeliest to pass, it is the one that errs least.
        """
        best = self._scores(design, _LAST_STAGE).argmin()
        may_pass = design.is_open & (design.cost <= design.cost[best]) & (design.share_of_limit < 1)
        if not (design.counts and may_pass.any()):
            return None
        is_likeliest = may_pass & (design.margin >= design.margin[may_pass].max() - _SAME_MARGIN)
        errors = (design.counts.sums["fn"] + design.counts.sums["fp"]).astype(float)
        return int(np.where(is_likeliest, errors, np.inf).argmin())

    def _trial(self, design: Visited, decoder: int, first_series: int) -> Trial[Row]:
        def sample(row: Row, series: int, replicates: int) -> Counts:
            fresh = self._simulator.counts(design.rows, first_series + series, replicates)
            design.learn(fresh, self._limits)
            return fresh.take([decoder])

        assert design.counts
        row, items, budget = design.rows[decoder], design.scheme.items, self._budget
        if self._has_own_budget:
            budget = max(budget, _FEWEST_BATCHES * items)
        counts = design.counts.take([decoder])
        candidate = Candidate(row, items, row.prevalence, counts, clumps_of([row]))
        return Trial(candidate, self._limits, budget, sample)

    def _visit(self, space: Space, point: Point) -> Visited:
        scheme = space.variant(point)
        assert scheme
        if scheme.id not in self._visited:
            rows = [Row(scheme, one, self._model, self._p) for one in scheme.decoders or [None]]
            exact_cost = self._formulas.cost_without_errors(rows[0])
            self._visited[scheme.id] = Visited(space, point, rows, exact_cost)
        return self._visited[scheme.id]

    def _run_stage(self, stage: _Stage) -> Visited:
        """Returns the best design."""
        scores = {design: self._score(design, stage) for design in self._visited.values()}
        most = len(scores) + _MOST_DESIGNS * len(self._spaces)
        surrounded: set[Visited] = set()
        while True:
            leaders = heapq.nsmallest(stage.leaders, scores, key=scores.__getitem__)
            if vague := [one for one in leaders if not self._has_sample(one, stage)]:
                self._simulate(vague[0])
                scores[vague[0]] = self._score(vague[0], stage)
            elif len(scores) < most and (new := [one for one in leaders if one not in surrounded]):
                centre = new[0]
                surrounded.add(centre)
                for point in centre.space.neighbours(centre.point, stage.step):
                    neighbour = self._visit(centre.space, point)
                    scores[neighbour] = self._score(neighbour, stage)
            else:
                return leaders[0]

    def _has_sample(self, design: Visited, stage: _Stage) -> bool:
        """Replicates double, so this allows for their rounding."""
        budget = self._last_budget if stage is _LAST_STAGE else self._search_budget
        return design.replicates * design.scheme.items >= 0.7 * stage.sample * budget

    def _simulate(self, design: Visited) -> None:
        """Doubles its replicates."""
        first = max(1, round(_FIRST_SAMPLE * self._search_budget / design.scheme.items))
        series = _SERIES + design.passes
        fresh = self._simulator.counts(design.rows, series, design.replicates or first)
        design.learn(fresh, self._limits)

    def _scores(self, design: Visited, stage: _Stage) -> Array:
        """For each of its decoders. Lower is better."""
        cost = np.maximum(design.cost, self._undecided_up_to)
        excess = np.log(np.maximum((design.shares / self._aim).max(axis=0), _SAFE))
        penalty = excess * np.where(excess > 0, _PENALTY, stage.margin_worth)
        return np.where(design.is_open, np.log(cost) + penalty, np.inf)

    def _score(self, design: Visited, stage: _Stage) -> float:
        return float(self._scores(design, stage).min())
