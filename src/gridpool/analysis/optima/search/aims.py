"""The aims of a search's walks: to find a design that would pass, and to rule out its rivals.

A design's score is the logarithm of its cost, plus a penalty for its error rates. Scores are
hopeful, so a design with few replicates looks good until more show otherwise.

Those that it cannot rule out are reported as undecided.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridpool.analysis.optima.search import tuning
from gridpool.analysis.optima.search.exploration import OUT, Standing, View, Visited
from gridpool.model.arrays import Array
from gridpool.study.rows import Row


def lacking_settings(
    design: Visited, decoder: int, sample: float, view: View, step: float
) -> list[int]:
    """Those with fewer items than `sample`, unless the decoder is clearly inside the limits."""
    short = [at for at, one in enumerate(design.evidence) if one.items < tuning.NEARLY * sample]
    if not short:
        return []
    is_clear = design.shares(view._replace(moved_by=tuning.CLEARLY))[:, :, decoder].max(axis=1) < 1
    tolerance = tuning.COST_PRECISION * math.log(step) * design.cost[decoder]
    is_clear[0] &= design.cost_error[decoder] <= tolerance
    return [at for at in short if not is_clear[at]]


@dataclass(frozen=True)
class ToPass:
    """The scoring of designs in one stage of a search, by cost and by their chance of passing."""

    stage: tuning.Stage
    #: A design's budget, and the items that the stage's sample is a share of.
    budget_of: Callable[[Visited], int]
    to_explore: Callable[[Visited], float]
    #: The standard errors of certification by which a design should lie inside the limits.
    margin: float
    #: Every design counts as costing at least this much, and one that costs `to_beat` is out.
    least_cost: float = 1e-300
    to_beat: float = math.inf
    most_items: float = math.inf

    @property
    def step(self) -> float:
        return self.stage.step

    @property
    def leaders(self) -> int:
        return self.stage.leaders

    @property
    def sample(self) -> float:
        return self.stage.sample

    @property
    def least_gain(self) -> float:
        return max(tuning.LEAST_GAIN * math.log(self.step), tuning.WORTH_SAVING / 2)

    def view(self, design: Visited, moved_by: float = 0.0) -> View:
        return View(moved_by, self.budget_of(design), self.margin)

    def standing(self, design: Visited) -> Standing:
        if max(_hopeful_cost(design, tuning.HOPE).min(), self.least_cost) >= self.to_beat:
            return OUT
        if not design.is_simulated:
            least = math.log(max(design.cost.min(), self.least_cost))
            return Standing(
                least + self.stage.margin_worth * math.log(tuning.SAFE), design.settings
            )
        scores = self.scores(design, tuning.HOPE)
        sample = self.stage.sample * self.to_explore(design)
        lacking = lacking_settings(
            design, int(scores.argmin()), sample, self.view(design), self.step
        )
        if (
            self.stage is tuning.LAST_STAGE and not lacking
        ):  # no more replicates will bear the hope out
            scores = self.scores(design, 0.0)
        return Standing(float(scores.min()), lacking)

    def scores(self, design: Visited, hope: float) -> Array:
        """For each of its decoders. Lower is better."""
        cost = _hopeful_cost(design, hope)
        excess = np.log(
            np.maximum(design.shares(self.view(design, -hope)).max(axis=0), tuning.SAFE)
        )
        worst = excess.max(axis=0)
        # Each limit has its own penalty, so that one which nothing can meet hides no other.
        penalty = tuning.PENALTY * np.maximum(excess, 0).sum(axis=0)
        penalty += self.stage.margin_worth * np.minimum(worst, 0)
        if self.stage is tuning.LAST_STAGE:
            penalty += tuning.UNLIKELY * (worst > 0)
        is_in = design.is_allowed & design.is_open & (cost < self.to_beat)
        if self.to_beat < math.inf:  # then a design that is unlikely to pass is of no use
            is_in &= worst <= 0
        return np.where(is_in, np.log(np.maximum(cost, self.least_cost)) + penalty, np.inf)


def _hopeful_cost(design: Visited, hope: float) -> Array:
    return np.maximum(design.cost - tuning.HOPE_IN_COST * hope * design.cost_error, design.cost / 2)


#: A design is ruled out if it exceeds a limit even in this view.
_AT_BEST = View(moved_by=-2.33)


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
    sample: float = tuning.LEAST_SAMPLE
    least_gain: float = 0.0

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
        share = min(
            max((saving / tuning.SAVING_WORTH_A_BUDGET) ** 3, self.sample),
            tuning.MOST_SAMPLE,
        )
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
