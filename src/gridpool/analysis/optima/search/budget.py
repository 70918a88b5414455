"""The budget of a search, which is the number of items that it may simulate for one design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gridpool.study.limits import Limits

#: The search's own budget is so many items, or more if a design at its limit would make too few
#: errors in them.
_USUAL_ITEMS, _FEWEST_ERRORS, _MOST_ITEMS = 10**7, 1_000, 2 * 10**9
#: The simulator's fast path on ranks affords so many times the items.
_IF_QUICK = 4
#: A run with no error passes only if the limits allow about so many errors in it.
ERRORS_TO_PASS = 15
#: Each round of a search has so many times the budget of the one before.
GROWTH = 4
#: Unless the study gives a budget, a second round follows only a first of at most so many items.
_MOST_BEFORE_SECOND_ROUND = 10**8
#: Exploration has no use for more items than give so many errors, and so many positives.
_ENOUGH_ERRORS, _ENOUGH_POSITIVES = 4_000, 60_000
#: Its early stages make do with the usual items, if those give so many errors.
_FEWEST_IN_STAGES = 400
#: A design gets at least so many batches, and enough that its largest possible clump is this share
#: of the errors allowed, as long as that takes at most so many times the search's own budget.
_FEWEST_BATCHES, _CLUMP_SHARE, _MOST_RAISED = 50, 1 / 40, 8


@dataclass(frozen=True)
class Allowance:
    """The budget of simulated items that a study's key `certify` gives its searches."""

    #: The most items for certifying one design. With 0, each search chooses.
    items: int = 0
    #: Whether a search that would choose more may take more.
    is_a_least: bool = False


class Budget:
    """The number of items that one search may simulate for a design, in each of its rounds.

    A search begins with the budget that it would choose for itself, and goes on in rounds to the
    study's. So a larger budget only adds to a search, and cannot make its answer dearer.
    """

    def __init__(
        self, allowance: Allowance, limits: Limits, prevalences: Sequence[float], is_quick: bool
    ) -> None:
        """`prevalences` are those of its own setting and of each required scenario."""
        errors = min(limits.fewest_errors(p) for p in prevalences)
        usual = _USUAL_ITEMS * (_IF_QUICK if is_quick else 1)
        if errors * _MOST_ITEMS < ERRORS_TO_PASS:  # then more than the usual would be wasted
            errors = _FEWEST_ERRORS / usual
        self._own = own = int(min(max(usual, _FEWEST_ERRORS / errors), _MOST_ITEMS))

        #: Whether the study asked for the rounds after the first.
        self.is_given = bool(allowance.items)
        self._most = max(allowance.items, GROWTH * own) if allowance.is_a_least else allowance.items
        last = self._most or own * (GROWTH if own <= _MOST_BEFORE_SECOND_ROUND else 1)
        #: The budget of each round.
        self.rounds = [min(own, last)]
        while self.rounds[-1] < last:
            self.rounds.append(min(GROWTH * self.rounds[-1], last))

        enough = max(_ENOUGH_ERRORS / errors, _ENOUGH_POSITIVES / prevalences[0])
        #: The share of a round's budget that exploration has a use for: in all but its early
        #: stages, and in those.
        self.useful_share = min(1.0, enough / self.rounds[0])
        early = max(_USUAL_ITEMS, _FEWEST_IN_STAGES / errors)
        self.early_share = min(self.useful_share, early / self.rounds[0])

    @property
    def likely_times(self) -> list[float]:
        """Of each round, as multiples of the first, which also has to explore.

        Unless the study asks for the later rounds, they are assumed to follow one time in three.
        """
        chance = 1 if self.is_given else 1 / 3
        return [1, *(chance * later / (GROWTH * self.rounds[0]) for later in self.rounds[1:])]

    def of_design(self, of_round: int, batch: int, items_per_clump: float) -> int:
        """A round's budget, raised for a design with large batches or large clumps.

        `items_per_clump` is how many items the limits allow the design's largest clump for.
        """
        raised = int(max(of_round, self._for_clumps(items_per_clump), _FEWEST_BATCHES * batch))
        return min(raised, self._most or raised)

    def to_explore(self, useful_items: float, items_per_clump: float) -> float:
        """What a design's samples are shares of. They must be large enough to show its clumps."""
        return max(useful_items, self._for_clumps(items_per_clump))

    def _for_clumps(self, items_per_clump: float) -> float:
        most = min(_MOST_RAISED * self._own, self._most or math.inf)
        return min(items_per_clump / _CLUMP_SHARE, most)
