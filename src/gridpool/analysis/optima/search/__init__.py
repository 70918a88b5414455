"""The search for the cheapest design that meets the limits, by simulation alone.

`exploration` walks among the designs, in the `stages` of a pattern search. The best of them become
`candidates` for certification, which judges them on fresh replicates, so that chance in the search
cannot weaken the guarantee. A last walk settles the `doubts`, by ruling out what it can of the
cheaper designs. The `budget` says how many items each of these may take.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from gridpool.analysis.optima.certification import RISK, Outcome, outcome_of
from gridpool.analysis.optima.replicates import Simulator
from gridpool.analysis.optima.search.aims import (
    EARLY_STAGES,
    FIRST_SAMPLE,
    LAST_STAGE,
    ToPass,
    ToRuleOut,
    seems_sound,
    undecided,
)
from gridpool.analysis.optima.search.budget import Allowance, Budget
from gridpool.analysis.optima.search.candidates import Nominations
from gridpool.analysis.optima.search.exploration import Aim, Exploration, Question, View, Visited
from gridpool.study.rows import Row

__all__ = ["Allowance", "Question", "Search"]

#: If the best design is so far outside a limit, finer steps cannot help.
_HOPELESS = 1.5
#: A search gives itself a second round if an undecided design would save more than this, or
#: on the simulator's fast path, more than the second.
_WORTH_A_ROUND, _WORTH_A_QUICK_ROUND = 0.075, 0.055
#: After the early stages, a walk tries no more neighbours once it has taken so many budgets.
_MOST_BUDGETS = 1.5
#: The share of its first round's time that has usually passed at the end of each early stage, of
#: the first walk of the last stage, and of the round. About so many walks follow that one.
_TIME_PASSED, _USUAL_LATER_WALKS = (0.1, 0.2, 0.33, 0.5, 0.65, 1.0), 2


class Search:
    """The search for the cheapest design of one scheme and decoder, in one setting."""

    def __init__(
        self,
        question: Question,
        simulator: Simulator,
        allowance: Allowance = Allowance(),  # noqa: B008 (frozen)
        risk: float = RISK,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """`progress` is told what share of the search is done, as far as that can be known."""
        self.exploration = Exploration(question, simulator)
        self._candidates = Nominations(question.limits, simulator, risk)
        starts = self.exploration.visited
        is_quick = bool(starts) and simulator.uses_ranks(starts[0].rows)
        self._budget = Budget(allowance, question.limits, question.prevalences, is_quick)
        self._worth_a_round = _WORTH_A_QUICK_ROUND if is_quick else _WORTH_A_ROUND
        self._items_per_clump = cache(Visited.items_per_clump)
        self._progress, self._walks = progress, 0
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
            self._walks = 0
        return outcome_of(self._candidates.winner, self._undecided(), self._candidates.trials)

    def _explore(self) -> bool:
        """Runs the early stages. False if no design comes near the limits."""
        early = self._to_explore(self._budget.early_share)
        for number, stage in enumerate(EARLY_STAGES, start=1):
            margin = self._candidates.margin
            best = self._walk(ToPass(stage, self._budget_of, early, margin))
            if best is None or (number > 1 and best.share(View(-1.5)).min() > _HOPELESS):
                return False
        return True

    def _certify(self) -> bool:
        """Tries the best design, and again the best of the rest. True if there is a new winner."""
        candidates, earlier = self._candidates, self._candidates.winner
        while True:
            aim = ToPass(
                LAST_STAGE,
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
        return _MOST_BUDGETS * float(np.median([*map(to_explore, self.simulated)] or 0))

    def _walk(self, aim: Aim) -> Visited | None:
        first_items = FIRST_SAMPLE * self._budget.early_share * self._budget.rounds[0]
        best = self.exploration.walk(aim, first_items, partial(self._tell, self._walks))
        self._walks += 1
        return best

    def _tell(self, walk: int, items: float) -> None:
        """`walk` counts from the start of the round. It is taken to be half done after a budget."""
        number = self._budget.rounds.index(self.round_budget)
        marks = (0.0, 1.0) if number else (0.0, *_TIME_PASSED)
        last = len(marks) - 2
        start, end = marks[min(walk, last) :][:2]
        walks_done = max(0, walk - last) + items / (items + self.round_budget)
        # Nobody knows how many walks will share the last span.
        done = walks_done if walk < last else walks_done / (walks_done + _USUAL_LATER_WALKS)
        of_round, times = start + (end - start) * done, self._budget.likely_times
        self._progress((sum(times[:number]) + of_round * times[number]) / sum(times))
