"""The last part of a search, which tries to rule out the designs that cost less than its winner.

Those that it cannot rule out are reported as undecided.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridpool.analysis.search.exploration import OUT, Standing
from gridpool.analysis.search.stages import lacking_settings
from gridpool.analysis.search.visited import View, Visited
from gridpool.model.arrays import Array
from gridpool.study.variants import Row

#: A design is ruled out if it exceeds a limit even in this view.
_AT_BEST = View(moved_by=-2.33)
#: A design is left undecided if it is not ruled out by a sample that grows with the cube of what
#: it would save. The sample is the whole budget at this saving, and lies within these shares of it.
_SAVING_WORTH_A_BUDGET = 0.08
_LEAST_SAMPLE, _MOST_SAMPLE = 1 / 8, 2


@dataclass(frozen=True)
class ToRuleOut:
    """The scoring of designs in a search's last walk, which rules out rivals of the winner.

    The walk looks for the cheapest design that may still meet the limits.
    """

    #: The items that a design's sample is a share of.
    to_explore: Callable[[Visited], float]
    to_beat: float
    most_items: float
    step: float = 1.04
    leaders: int = 1

    def standing(self, design: Visited) -> Standing:
        if design.cost.min() >= self.to_beat:
            return OUT
        if not design.is_simulated:
            return Standing(design.cost.min(), design.settings)
        costs = _costs_if_sound(design, self.to_beat)
        if costs.min() == math.inf:
            return OUT
        decoder = _likeliest(design, costs)
        saving = max(0, 1 - design.cost[decoder] / self.to_beat) if self.to_beat < math.inf else 0
        share = min(max((saving / _SAVING_WORTH_A_BUDGET) ** 3, _LEAST_SAMPLE), _MOST_SAMPLE)
        sample = share * self.to_explore(design)
        return Standing(
            costs[decoder], lacking_settings(design, decoder, sample, View(0), self.step)
        )


def undecided(designs: Sequence[Visited], to_beat: float) -> dict[Row, float]:
    """The cost of each of these simulated designs that is cheaper, and may meet the limits."""
    found = {}
    for design in designs:
        if (
            design.cost.min() < to_beat
            and (costs := _costs_if_sound(design, to_beat)).min() < math.inf
        ):
            decoder = _likeliest(design, costs)
            found[design.rows[decoder]] = float(costs[decoder])
    return found


def seems_sound(designs: Sequence[Visited], to_beat: float) -> bool:
    """Whether any of these simulated designs is cheaper, and has estimates that meet the limits."""
    cheaper = (one for one in designs if one.cost.min() < to_beat)
    return any(((one.cost < to_beat) & (one.share(View(0)) < 1)).any() for one in cheaper)


def _costs_if_sound(design: Visited, to_beat: float) -> Array:
    is_open = (design.share(_AT_BEST) < 1) & (design.cost < to_beat)
    return np.where(is_open, design.cost, np.inf)


def _likeliest(design: Visited, costs: Array) -> int:
    """Of its cheapest decoders, the one that seems furthest inside the limits."""
    return int(np.lexsort((design.share(View(0)), costs))[0])
