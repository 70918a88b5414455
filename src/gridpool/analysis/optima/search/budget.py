"""The budget of a search, which is the number of items that it may simulate for one design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gridpool.analysis.optima.search import tuning
from gridpool.study.limits import Limits


@dataclass(frozen=True)
class Allowance:
    """The budget of simulated items that a study's key `certify` gives its searches."""

    #: The most items for certifying one design. With 0, each search chooses.
    items: int = 0
    #: Whether a search that would choose more may take more.
    is_a_least: bool = False
    #: The study's pairs of ε and η. The more there are, the less each search chooses to take.
    pairs: int = 1


class Budget:
    """The number of items that one search may simulate for a design, in each of its rounds.

    A search begins with the budget that it would choose for itself, and goes on in rounds to the
    study's. So a larger budget only adds to a search, and cannot make its answer dearer.
    """

    def __init__(
        self,
        allowance: Allowance,
        limits: Limits,
        prevalences: Sequence[float],
        is_quick: bool,
        has_decoder: bool = True,
    ) -> None:
        """`prevalences` are those of its own setting and of each required scenario."""
        errors = min(limits.fewest_errors(p) for p in prevalences)
        usual = min(tuning.USUAL_ITEMS, tuning.USUAL_POSITIVES / prevalences[0])
        if is_quick:
            usual = tuning.USUAL_ITEMS * tuning.IF_QUICK
        usual /= allowance.pairs**tuning.SHARED_BY_PAIRS
        if (
            errors * tuning.MOST_ITEMS < tuning.ERRORS_TO_PASS
        ):  # then more than the usual would be wasted
            errors = tuning.FEWEST_ERRORS / usual
        self._own = own = int(min(max(usual, tuning.FEWEST_ERRORS / errors), tuning.MOST_ITEMS))

        #: Whether the study asked for the rounds after the first.
        self.is_given = bool(allowance.items)
        self._most = (
            max(allowance.items, tuning.GROWTH * own) if allowance.is_a_least else allowance.items
        )
        # Without a decoder, the simulation is quick enough for a third round.
        growth = tuning.GROWTH if has_decoder else tuning.GROWTH**2
        last = self._most or own * (growth if own <= tuning.MOST_BEFORE_SECOND_ROUND else 1)
        #: The budget of each round.
        self.rounds = [min(own, last)]
        while self.rounds[-1] < last:
            self.rounds.append(min(tuning.GROWTH * self.rounds[-1], last))

        enough = max(tuning.ENOUGH_ERRORS / errors, tuning.ENOUGH_POSITIVES / prevalences[0])
        #: The share of a round's budget that exploration has a use for: in all but its early
        #: stages, and in those.
        self.useful_share = min(1.0, enough / self.rounds[0])
        early = max(tuning.USUAL_ITEMS, tuning.FEWEST_IN_STAGES / errors)
        self.early_share = min(self.useful_share, early / self.rounds[0])

    def of_design(self, of_round: int, batch: int, items_per_clump: float) -> int:
        """A round's budget, raised for a design with large batches or large clumps.

        `items_per_clump` is how many items the limits allow the design's largest clump for.
        """
        raised = int(
            max(of_round, self._for_clumps(items_per_clump), tuning.FEWEST_BATCHES * batch)
        )
        return min(raised, self._most or raised)

    def to_explore(self, useful_items: float, items_per_clump: float) -> float:
        """What a design's samples are shares of. They must be large enough to show its clumps."""
        return max(useful_items, self._for_clumps(items_per_clump))

    def _for_clumps(self, items_per_clump: float) -> float:
        most = min(tuning.MOST_RAISED * self._own, self._most or math.inf)
        return min(items_per_clump / tuning.CLUMP_SHARE, most)
