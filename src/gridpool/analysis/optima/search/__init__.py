"""The search for the cheapest design that meets the limits, by simulation.

`exploration` walks among the designs, in the stages of a pattern search that `aims` scores. The
best of them are put forward for certification, which judges them on fresh replicates, so that
chance in the search cannot weaken the guarantee. A last walk rules out what it can of the cheaper
designs. The `budget` says how many items each of these may take.

A search under looser limits goes on from those under stricter ones, whose winner it has to beat.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from gridpool.analysis.optima.certification import (
    FEWEST_ITEMS,
    RISK,
    Candidate,
    Outcome,
    Trial,
    outcome_of,
    risk_at,
)
from gridpool.analysis.optima.replicates import Simulation, Simulator, series_of_candidate
from gridpool.analysis.optima.search import tuning
from gridpool.analysis.optima.search.aims import (
    ToPass,
    ToRuleOut,
    seems_sound,
    undecided,
)
from gridpool.analysis.optima.search.budget import Allowance, Budget
from gridpool.analysis.optima.search.exploration import Exploration, Question, View, Visited
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Limits
from gridpool.study.rows import Row


class Nominations:
    """The designs that a search has put forward for certification so far, and its winner.

    Each is chosen in the light of those before.
    """

    def __init__(
        self, limits: Limits, simulator: Simulator, risk: float, earlier: Sequence["Nominations"]
    ) -> None:
        """`earlier` are those of the same exploration under other limits."""
        self._limits, self._simulator, self._risk = limits, simulator, risk
        self.trials: list[Trial[Row]] = []
        # Their replicates have helped to choose these candidates, and so must not judge them.
        self._series_used = sum(len(one.trials) for one in earlier)
        stricter = [one for one in earlier if one._limits.imply(limits)]
        winners = [one.winner for one in stricter if one.winner]
        self.winner: Trial[Row] | None = min(winners, key=lambda one: one.judged_cost, default=None)
        #: What a design must cost less than, to be worth a trial or to leave a doubt.
        self.to_beat: float = min((one.to_beat for one in stricter), default=math.inf)
        self.start_round([])

    def start_round(self, designs: Sequence[Visited]) -> None:
        """With a larger budget, every design may be tried again."""
        for design in designs:
            design.is_open[:] = True
        #: An undecided candidate takes a whole budget, and so would each of its equals. So every
        #: design counts as costing at least this much, and the safest of the cheaper ones leads.
        self.least_cost, self._spacing = 1e-300, tuning.FIRST_SPACING
        self._left = tuning.MOST_CANDIDATES

    @property
    def has_near_miss(self) -> bool:
        """Whether some candidate spent its budget, and neither passed nor was ruled out."""
        return any(trial.spent and not trial.is_out for trial in self.trials)

    @property
    def margin(self) -> float:
        """The standard errors inside the limits at which the next candidate is likely to pass.

        About half of a candidate's risk goes to its last test.
        """
        return -NormalDist().inv_cdf(self._next_risk / 2) + tuning.TO_SPARE

    @property
    def _next_risk(self) -> float:
        return risk_at(len(self.trials) + 1, self._risk)

    def put_forward(self, design: Visited, scores: np.ndarray, view: View) -> bool:
        """Tries the design with its best decoder. False if it is not worth that."""
        share, best = design.share(view), scores.argmin()
        is_promising = share[best] < tuning.WORTH_A_TRY and design.share(View(0))[best] < 1
        if not (self._left and is_promising and math.isfinite(scores[best])):
            return False
        self._left -= 1
        decoder = _best_decoder(
            design, np.isfinite(scores) & (design.cost <= design.cost[best]), share
        )
        risk, trial = self._next_risk, self._trial(design, decoder, view.budget)
        self.trials.append(trial)
        has_passed = trial.passes(risk)

        if has_passed and (not self.winner or trial.judged_cost < self.winner.judged_cost):
            self.winner = trial
            least_likely = design.cost[decoder] - design.cost_error[decoder]
            self.to_beat = min(self.to_beat, least_likely * (1 - tuning.WORTH_SAVING))
        elif not (has_passed or trial.is_out):
            self.least_cost = max(self.least_cost, trial.cost) * (1 + self._spacing)
            self._spacing *= tuning.SPACING_GROWTH
        # Its other decoders stay open only if they now look clearly safer, or are cheaper.
        share = design.share(view)
        design.is_open &= (share < 0.95 * share[decoder]) | (design.cost < 0.99 * trial.cost)
        design.is_open[decoder] = False
        return True

    def _trial(self, design: Visited, decoder: int, budget: int) -> Trial[Row]:
        number = self._series_used + len(self.trials) + 1

        def sample(row: Row, test: int, wanted: dict[int, int]) -> list[Counts]:
            fresh_series = series_of_candidate(number, test)
            simulations = {
                at: Simulation(design.evidence[at].rows, fresh_series, replicates)
                for at, replicates in wanted.items()
            }
            found = {}
            for at, counts in self._simulator.run_largest_first(simulations):
                design.learn(at, counts)
                found[at] = counts.take([decoder])
            return [found[at] for at in wanted]

        estimates = [one.cells.take([decoder]) for one in design.evidence]
        first_items = max(FEWEST_ITEMS, tuning.FIRST_TEST * budget)
        candidate = Candidate(design.rows[decoder], estimates)
        return Trial(candidate, self._limits, budget, sample, first_items)


def _best_decoder(design: Visited, is_among: np.ndarray, share: np.ndarray) -> int:
    """Of those that are likeliest to pass, the one that errs least."""
    is_likeliest = is_among & (
        share <= max(share[is_among].min() + tuning.AS_SAFE, tuning.SAFE_ENOUGH)
    )
    cells = design.evidence[0].cells
    errors = cells.moments("fn").total + cells.moments("fp").total
    return int(np.where(is_likeliest, errors, np.inf).argmin())


__all__ = ["Allowance", "Question", "Search"]


class Search:
    """The search for the cheapest design of one scheme and decoder, in one setting."""

    def __init__(
        self,
        question: Question,
        simulator: Simulator,
        allowance: Allowance = Allowance(),  # noqa: B008 (frozen)
        risk: float = RISK,
        earlier: Sequence["Search"] = (),
    ) -> None:
        """`earlier` are the searches that have run for the same question under other limits."""
        self.exploration: Exploration = (
            earlier[0].exploration if earlier else Exploration(question, simulator)
        )
        self.exploration.judge_by(question.limits)
        self._candidates: Nominations = Nominations(
            question.limits, simulator, risk, [one._candidates for one in earlier]
        )
        starts = self.exploration.visited
        is_quick = bool(starts) and simulator.uses_ranks(starts[0].rows)
        has_decoder = any(design.scheme.decoders for design in starts)
        self._budget = Budget(
            allowance, question.limits, question.prevalences, is_quick, has_decoder
        )
        is_light = is_quick or not has_decoder
        self._worth_a_round = tuning.WORTH_A_QUICK_ROUND if is_light else tuning.WORTH_A_ROUND
        self._worth_setting_up = tuning.FIRST_POSITIVES / question.p
        self._items_per_clump = cache(Visited.items_per_clump)
        #: The budget of the round that it is in, or ended in.
        self.round_budget = self._budget.rounds[0]

    @property
    def simulated(self) -> list[Visited]:
        return [design for design in self.exploration.visited if design.is_simulated]

    @property
    def largest_budget(self) -> int:
        """The most items that certification was allowed for a design that it tried or left open."""
        tried = {trial.design.scheme for trial in self._candidates.trials}
        tried |= {row.scheme for row in self._undecided()}
        budgets = (self._budget_of(one) for one in self.simulated if one.scheme in tried)
        return max(budgets, default=self.round_budget)

    def run(self) -> Outcome[Row]:
        self._candidates.start_round(self.exploration.visited)
        has_hope = self._explore()
        for budget in self._budget.rounds:
            self.round_budget = budget
            self._candidates.start_round(self.exploration.visited)
            if has_hope:
                self._certify()
            self._settle_doubts()
            # That may have come upon a design that can pass after all.
            if seems_sound(self.simulated, self._candidates.to_beat) and self._certify():
                self._settle_doubts()
            if not self._is_worth_another_round():
                break
        return outcome_of(self._candidates.winner, self._undecided(), self._candidates.trials)

    def _explore(self) -> bool:
        """Runs the early stages. False if no design comes near the limits."""
        early = self._to_explore(self._budget.early_share)
        stages = tuning.STAGES_AFTER_A_WINNER if self._candidates.winner else tuning.EARLY_STAGES
        for number, stage in enumerate(stages, start=1):
            margin = self._candidates.margin
            best = self._walk(ToPass(stage, self._budget_of, early, margin))
            if best is None or (number > 1 and best.share(View(-1.5)).min() > tuning.HOPELESS):
                return False
        return True

    def _certify(self) -> bool:
        """Tries the best design, and again the best of the rest. True if there is a new winner."""
        candidates, earlier = self._candidates, self._candidates.winner
        while True:
            aim = ToPass(
                tuning.LAST_STAGE,
                self._budget_of,
                self._to_explore(self._useful_share),
                candidates.margin,
                least_cost=candidates.least_cost,
                to_beat=candidates.to_beat,
                most_items=self._most_items,
            )
            best = self._walk(aim)
            if not (best and candidates.put_forward(best, aim.scores(best, 0), aim.view(best))):
                return candidates.winner is not earlier

    def _settle_doubts(self) -> None:
        if (winner := self._candidates.winner) and winner.design.scheme.least_cost:
            best = next(one for one in self.simulated if one.scheme is winner.design.scheme)
            self.exploration.look_around(best, winner.cost)
        to_explore = self._to_explore(self._useful_share)
        self._walk(ToRuleOut(to_explore, self._candidates.to_beat, self._most_items / 2))

    def _undecided(self) -> dict[Row, float]:
        return undecided(self.simulated, self._candidates.to_beat)

    def _is_worth_another_round(self) -> bool:
        doubts, winner = self._undecided(), self._candidates.winner
        if self._budget.is_given or not doubts:
            return bool(doubts)
        if not winner:
            return self._candidates.has_near_miss
        return min(doubts.values()) < winner.cost * (1 - self._worth_a_round)

    @property
    def _useful_share(self) -> float:
        """A later round builds on the replicates of the earlier ones, so its samples grow less."""
        return self._budget.useful_share * math.sqrt(self._budget.rounds[0] / self.round_budget)

    def _budget_of(self, design: Visited) -> int:
        per_clump = self._items_per_clump(design)
        return self._budget.of_design(self.round_budget, design.scheme.items, per_clump)

    def _to_explore(self, share: float) -> Callable[[Visited], float]:
        useful = share * self.round_budget
        return lambda design: self._budget.to_explore(useful, self._items_per_clump(design))

    @property
    def _most_items(self) -> float:
        to_explore = self._to_explore(self._useful_share)
        return tuning.MOST_BUDGETS * float(np.median([*map(to_explore, self.simulated)] or 0))

    def _walk(self, aim: ToPass | ToRuleOut) -> Visited | None:
        early_items = self._budget.early_share * self._budget.rounds[0]
        of_stage = min(tuning.FIRST_OF_A_STAGE * aim.sample * early_items, self._worth_setting_up)
        return self.exploration.walk(aim, max(tuning.FIRST_SAMPLE * early_items, of_stage))
