"""Exploration: a pattern search on noisy scores, which asks for simulations and gets counts."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridpool.analysis import series
from gridpool.analysis.formulas import Formulas
from gridpool.analysis.search.budget import Budget
from gridpool.analysis.search.visited import Visited
from gridpool.analysis.simulator import Simulation, Simulator
from gridpool.model.arrays import Array
from gridpool.study.limits import Limits
from gridpool.study.space import Point, Space
from gridpool.study.variants import Model, Row


class Stage(NamedTuple):
    #: The ratio between a parameter's value and its neighbours'.
    step: float
    #: The items that a leading design is simulated with, as a share of the budget.
    sample: float
    #: What it is worth to be further inside the limits: the cost times this power of the errors.
    #: Early on, that points to designs whose neighbours are cheaper. In the end only cost counts.
    margin_worth: float
    #: So many designs lead at a time, which keeps the search out of most local optima.
    leaders: int


STAGES = [
    Stage(step=2.0, sample=1 / 64, margin_worth=0.12, leaders=3),
    Stage(step=1.4, sample=1 / 32, margin_worth=0.12, leaders=3),
    Stage(step=1.18, sample=1 / 16, margin_worth=0.1, leaders=2),
    Stage(step=1.07, sample=1 / 8, margin_worth=0.06, leaders=2),
]
LAST_STAGE = Stage(step=1.025, sample=1 / 4, margin_worth=0.04, leaders=1)
_FIRST_SAMPLE = 1 / 128
#: No stage adds more designs than this, for each entry of `schemes`.
_MOST_DESIGNS = 150
#: Past a limit, it takes this power of the errors.
_PENALTY = 10.0
#: A design within this share of its limits is no better for being further inside.
_SAFE = 0.25
_TINY = 1e-300


class Exploration:
    """The designs that a search has come to, and its walk among them."""

    def __init__(
        self,
        spaces: Sequence[Space],
        model: Model,
        p: float,
        limits: Limits,
        simulator: Simulator,
        budget: int,
    ) -> None:
        self._spaces, self._model, self._p = spaces, model, p
        self._limits, self._simulator, self._formulas = limits, simulator, Formulas()
        self._visited: dict[str, Visited] = {}
        starts = [self._visit(space, point) for space in spaces for point in space.starts(p)]
        self.budget = Budget.of(budget, p, limits, simulator.uses_ranks(starts[0].rows))
        #: The share of each limit that a design may reach without a penalty.
        self.aim = np.ones((2, 1))
        #: An undecided candidate takes a whole budget, and so would each of its equals. So every
        #: design counts as costing at least this much, and the safest of the cheaper ones wins.
        self.undecided_up_to = _TINY

    @property
    def simulated(self) -> list[Visited]:
        return [design for design in self._visited.values() if design.counts]

    def _visit(self, space: Space, point: Point) -> Visited:
        scheme = space.variant(point)
        assert scheme
        if scheme.id not in self._visited:
            rows = [Row(scheme, one, self._model, self._p) for one in scheme.decoders or [None]]
            exact_cost = self._formulas.cost_without_errors(rows[0])
            self._visited[scheme.id] = Visited(space, point, rows, exact_cost)
        return self._visited[scheme.id]

    def run_stage(self, stage: Stage) -> Visited:
        """Returns the best design."""
        scores = {design: self._score(design, stage) for design in self._visited.values()}
        most = len(scores) + _MOST_DESIGNS * len(self._spaces)
        surrounded: set[Visited] = set()
        while True:
            leaders = heapq.nsmallest(stage.leaders, scores, key=scores.__getitem__)
            if vague := [one for one in leaders if not self.has_sample(one, stage)]:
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

    def has_sample(self, design: Visited, stage: Stage) -> bool:
        """Replicates double, so this allows for their rounding."""
        budget = self.budget.last_stage if stage is LAST_STAGE else self.budget.early_stages
        return design.replicates * design.scheme.items >= 0.7 * stage.sample * budget

    def _simulate(self, design: Visited) -> None:
        """Doubles its replicates."""
        first = max(1, round(_FIRST_SAMPLE * self.budget.early_stages / design.scheme.items))
        wanted = Simulation(
            design.rows, series.of_exploration(design.passes), design.replicates or first
        )
        (fresh,) = self._simulator.run([wanted])
        design.learn(fresh, self._limits)

    def scores(self, design: Visited, stage: Stage) -> Array:
        """For each of its decoders. Lower is better."""
        cost = np.maximum(design.cost, self.undecided_up_to)
        excess = np.log(np.maximum((design.shares / self.aim).max(axis=0), _SAFE))
        penalty = excess * np.where(excess > 0, _PENALTY, stage.margin_worth)
        return np.where(design.is_open, np.log(cost) + penalty, np.inf)

    def _score(self, design: Visited, stage: Stage) -> float:
        return float(self.scores(design, stage).min())
