"""The exploring part of a search, which walks from design to neighbouring design by noisy scores.

It is a pattern search. It asks for lists of simulations, and gets their counts back.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from gridpool.analysis.certification import efforts
from gridpool.analysis.formulas import Formulas
from gridpool.analysis.on_demand import Simulation, Simulator
from gridpool.analysis.search.visited import SettingEvidence, Visited
from gridpool.study.limits import Limits
from gridpool.study.parts import Part
from gridpool.study.scenarios import Scenario
from gridpool.study.sizes import Sizes
from gridpool.study.space import Point, Space
from gridpool.study.variants import Model, Row

#: No walk adds more designs than this, for each entry of `schemes`.
_MOST_DESIGNS = 150
#: So many of the best designs are simulated side by side, however many workers there are.
_SIDE_BY_SIDE = 6
#: The ratios at which a ridge is looked for, and at which the designs beside it are then visited.
_RIDGE_STEPS, _BESIDE_RIDGE = (1.1, 1.25, 1.5), 1.03
#: A design is on the ridge if its cost is within this share of the best. So many are followed up.
_ON_RIDGE, _MOST_ON_RIDGE = 0.06, 5


class Question(NamedTuple):
    """The input of one search: the designs to choose among, the setting and the limits."""

    spaces: Sequence[Space]
    model: Model
    p: float
    limits: Limits
    #: The required ones.
    scenarios: Sequence[Scenario] = ()

    @property
    def prevalences(self) -> list[float]:
        """That of its own setting, and the true one of each scenario."""
        return [self.p, *(scenario.true_p(self.p) for scenario in self.scenarios)]

    def rows_of(self, scheme: Part) -> list[Row]:
        return [Row(scheme, decoder, self.model, self.p) for decoder in scheme.decoders or [None]]

    def rows_in_each_setting(self, scheme: Part) -> list[list[Row]]:
        """In its own setting, and then in each scenario."""
        own = self.rows_of(scheme)
        return [own, *([*map(scenario.of, own)] for scenario in self.scenarios)]

    @property
    def designs(self) -> list[Part]:
        """All that have been built so far, whether or not they fit."""
        return [design for space in self.spaces for design in space.designs]


class Standing(NamedTuple):
    """A design's score in one walk of a search, and where it needs more replicates."""

    #: Lower is better, and infinity is out.
    score: float
    #: The settings in which it needs more replicates before its score is to be believed.
    lacking: Sequence[int]


OUT = Standing(math.inf, ())


class Aim(Protocol):
    """The interface of what guides one walk of a search: its step size and its scores."""

    #: The ratio between a parameter's value and its neighbours'.
    @property
    def step(self) -> float: ...

    #: So many designs lead at a time, which keeps the walk out of most local optima.
    @property
    def leaders(self) -> int: ...

    #: It tries no more neighbours once it has simulated so many items.
    @property
    def most_items(self) -> float: ...

    def standing(self, design: Visited) -> Standing: ...


class Exploration:
    """The state of a search's exploration: the designs visited so far, and the walks among them.

    It never simulates a design that a limit on sizes rules out.
    """

    def __init__(self, question: Question, simulator: Simulator) -> None:
        self._question, self._simulator, self._formulas = question, simulator, Formulas()
        self._efforts = efforts(question.limits, *question.prevalences)
        self._visited: dict[str, Visited] = {}
        self.sizes = Sizes(question.limits, question.model, question.p)
        for space in question.spaces:
            for point in space.starts(question.p, self.sizes.fit):
                self._visit(space, point)

    @property
    def visited(self) -> list[Visited]:
        return list(self._visited.values())

    def walk(
        self, aim: Aim, first_items: float, on_progress: Callable[[float], None]
    ) -> Visited | None:
        """Returns the best design, unless all are out.

        The designs with the best scores are simulated further, and then their neighbours join in,
        until the best stay the best. `on_progress` is told the items that the walk has simulated.
        """
        standings = {design: aim.standing(design) for design in self._visited.values()}
        most_designs = len(standings) + _MOST_DESIGNS * len(self._question.spaces)
        surrounded: set[Visited] = set()
        simulated = 0
        while True:
            leaders, vague = _front(standings, aim.leaders)
            has_room = len(standings) < most_designs and simulated < aim.most_items
            centre = next((one for one in leaders if one not in surrounded), None)
            if vague:
                simulations = {
                    (design, at): design.evidence[at].next_simulation(first_items)
                    for design in vague
                    for at in standings[design].lacking
                }
                for design in self._simulate(simulations):
                    standings[design] = aim.standing(design)
                simulated += sum(one.items for one in simulations.values())
                on_progress(simulated)
            elif centre and has_room:
                surrounded.add(centre)
                for design in self._neighbours(centre, aim.step):
                    standings[design] = standings.get(design) or aim.standing(design)
            else:
                return leaders[0] if leaders else None

    def look_around(self, best: Visited, cost: float) -> None:
        """Visits the neighbours of designs that lie further off, and cost about the same.

        Good designs lie along a ridge, on which whole numbers make local optima.
        """
        far = {design: None for step in _RIDGE_STEPS for design in self._neighbours(best, step)}
        gaps = {design: abs(design.cost.min() / cost - 1) for design in far}
        for design in sorted(gaps, key=gaps.__getitem__)[:_MOST_ON_RIDGE]:
            if gaps[design] < _ON_RIDGE:
                list(self._neighbours(design, _BESIDE_RIDGE))

    def _simulate(self, simulations: dict[tuple[Visited, int], Simulation]) -> Iterator[Visited]:
        """Runs them, by design and setting, and gives each design once it has all its counts."""
        awaited = Counter(design for design, _ in simulations)
        for (design, at), fresh in self._simulator.run_largest_first(simulations):
            design.learn(at, fresh)
            awaited[design] -= 1
            if not awaited[design]:
                yield design

    def _neighbours(self, centre: Visited, step: float) -> Iterator[Visited]:
        for point in centre.space.neighbours(centre.point, step, self.sizes.fit):
            yield self._visit(centre.space, point)

    def _visit(self, space: Space, point: Point) -> Visited:
        scheme, question = space.scheme(point), self._question
        assert scheme
        if scheme.id not in self._visited:
            rows = question.rows_in_each_setting(scheme)
            evidence = list(map(SettingEvidence, rows, self._efforts))
            exact_cost = self._formulas.cost_without_errors(rows[0][0])
            self._visited[scheme.id] = Visited(space, point, evidence, question.limits, exact_cost)
        return self._visited[scheme.id]


def _front(standings: dict[Visited, Standing], count: int) -> tuple[list[Visited], list[Visited]]:
    """So many of the best designs that have their replicates, and the best that may beat those."""
    leaders: list[Visited] = []
    vague: list[Visited] = []
    for design in sorted(standings, key=lambda design: standings[design].score):
        score, lacking = standings[design]
        # A design that has had no replicates is as good as sure to need them.
        is_full = len(vague) >= _SIDE_BY_SIDE * (1 if design.is_simulated else 4)
        if score == math.inf or len(leaders) == count or is_full:
            break
        (vague if lacking else leaders).append(design)
    return leaders, vague
