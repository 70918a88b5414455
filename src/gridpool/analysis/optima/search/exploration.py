"""The exploring part of a search: the designs that it has visited, and its walks among them.

It is a pattern search. It asks for lists of simulations, and gets their counts back.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.certification import efforts, least_cost
from gridpool.analysis.optima.replicates import Simulation, Simulator, series_of_exploration
from gridpool.analysis.optima.search import tuning
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Costs, ErrorRates, Limits
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row
from gridpool.study.scenarios import Scenario
from gridpool.study.sizes import Sizes
from gridpool.study.space import Point, Space


class View(NamedTuple):
    """A shift of a design's estimated error rates, by which a search is hopeful or cautious.

    It may also raise them to the upper limits that certification is expected to give.
    """

    #: Standard errors by which its estimates are moved. Below 0 the view is hopeful.
    moved_by: float
    #: With a budget, the rates are the upper limits that certification would then give: so many
    #: of its standard errors higher, with the allowance for a clump that it has not seen.
    budget: int = 0
    margin: float = 0.0


class _Errors:
    """The counts of misses, or of false calls, that a design's decoders made in one setting."""

    def __init__(self, cells: Cells, error: str) -> None:
        seen = cells.moments(error)
        self._total, self._clump = seen.total, getattr(cells.clumps, error)
        at_risk = cells.positives if error == "fn" else cells.negatives
        self._at_risk, self._share_at_risk = at_risk * cells.replicates, at_risk / cells.items
        #: The variance of the total for each error in it. Errors in clumps make that above 1.
        least = np.where(cells.settled(error) > 0, tuning.LEAST_SPREAD, 1)
        self._spread = np.fmax(seen.variance / np.maximum(seen.mean, 1e-300), least)

    def rate(self, view: View) -> Array:
        """The square root of a count has about the same standard error, whatever its mean."""
        total = self._total
        spread = moving = self._spread
        if view.moved_by > 0:  # a wary view adds a clump that has not been seen
            moving = np.maximum(spread, self._clump)
            total = total + moving
        rate = np.maximum(np.sqrt(total) + view.moved_by * np.sqrt(moving) / 2, 0) ** 2
        rate /= self._at_risk
        if not view.budget:
            return rate
        # The normal approximation to a gamma quantile, with its first correction for skewness.
        at_risk, clump = view.budget * self._share_at_risk, np.maximum(self._clump, spread)
        above = view.margin * np.sqrt(spread * rate * at_risk + clump**2)
        return rate + (above + clump * (view.margin**2 + 2) / 3) / at_risk


class SettingEvidence:
    """The counts that a search has gathered for one design in one setting.

    The setting is the design's own, or a required scenario.
    """

    def __init__(self, rows: Sequence[Row], effort: float, costs: Costs) -> None:
        """It gets the share `effort` of the items that the design's own setting gets."""
        self.rows, self._effort = rows, effort
        self.cells = Cells.of(rows, None, costs)
        self._errors: list[_Errors] = []
        self._level = 0

    @property
    def items(self) -> float:
        """Those that have been simulated, over its effort."""
        simulated = self.cells.replicates[0] * self.cells.items[0] if self.cells.counts else 0
        return simulated / self._effort

    def next_simulation(self, first_items: float) -> Simulation:
        """Each one doubles its replicates."""
        is_first = self.cells.counts is None
        level = round(math.log2(max(first_items, 1))) if is_first else self._level
        self._level = level + (not is_first)
        replicates = max(1, round(2**level * self._effort / self.rows[0].scheme.items))
        if replicates == 1 and not is_first:  # so that a large batch is not simulated one by one
            replicates = int(self.cells.replicates[0])
        return Simulation(self.rows, series_of_exploration(level, is_first), replicates)

    def learn(self, fresh: Counts) -> None:
        self.cells = self.cells.with_further(fresh)
        self._errors = [_Errors(self.cells, error) for error in ("fn", "fp")]

    def rates(self, view: View) -> ErrorRates:
        if not self._errors:
            nothing = np.zeros(len(self.rows))
            return ErrorRates(nothing, nothing, self.cells.prevalence)
        # A few replicates say little of the spread between them.
        moved_by = view.moved_by * (1 + 1 / self.cells.replicates[0])
        view = View(moved_by, math.ceil(view.budget * self._effort), view.margin)
        fn, fp = (errors.rate(view) for errors in self._errors)
        return ErrorRates(fn, fp, self.cells.prevalence)


class Place(NamedTuple):
    """Where a design lies: the entry of `schemes` that gives it, and its parameters' values."""

    space: Space
    numbers: dict[str, float]


class Visited:
    """A design that a search has visited, with its estimated cost and error rates.

    Each array has a value for each of its decoders.
    """

    def __init__(
        self, place: Place, evidence: Sequence[SettingEvidence], limits: Limits, exact_cost: float
    ) -> None:
        """`exact_cost` is NaN unless a formula gives one cost for all its rows."""
        self.place, self.evidence, self.rows = place, evidence, evidence[0].rows
        self._has_exact_cost = not math.isnan(exact_cost)
        #: The least that it can cost, before any retest.
        self.least_cost = least_cost(self.scheme, evidence[0].cells.costs)
        #: Its estimated cost for each item, and the standard error of that.
        self.cost = np.full(len(self.rows), np.fmax(exact_cost, self.least_cost))
        self.cost_error = np.zeros(len(self.rows))
        #: False for a decoder whose retests take it past the limit on rounds.
        self.is_allowed = np.ones(len(self.rows), bool)
        #: False once certification has had its say, until there is a larger budget.
        self.is_open = np.ones(len(self.rows), bool)
        self.judge_by(limits)

    def judge_by(self, limits: Limits) -> None:
        self._limits = limits
        self._shares: dict[View, Array] = {}

    @property
    def scheme(self) -> Part:
        return self.rows[0].scheme

    @property
    def settings(self) -> range:
        """Its own, and then each required scenario."""
        return range(len(self.evidence))

    @property
    def is_simulated(self) -> bool:
        """Its first replicates come in all its settings at once."""
        return self.evidence[-1].cells.counts is not None

    def items_per_clump(self) -> float:
        """For how many items the limits allow as many errors as its largest possible clump."""
        shares = []
        for cells in (one.cells for one in self.evidence):
            # A run so long that the clump makes a tiny rate, which the limits weigh in proportion.
            fn, fp = cells.clumps.fn / cells.positives, cells.clumps.fp / cells.negatives
            rates = ErrorRates(fn * 1e-9, fp * 1e-9, cells.prevalence)
            shares.append(self._limits.share(rates).max() * 1e9)
        return max(shares) * self.scheme.items

    def learn(self, setting: int, fresh: Counts) -> None:
        self.evidence[setting].learn(fresh)
        self._shares.clear()
        if setting == 0:
            self.is_allowed &= fresh.rounds <= self._limits.values.get("max_rounds", math.inf)
        if setting == 0 and not self._has_exact_cost:
            self.cost, error = self.evidence[0].cells.cost
            self.cost_error = np.fmin(error, self.cost / 4)

    def shares(self, view: View) -> Array:
        """(settings, limits, decoders) shares of each limit on the errors.

        They are ratios of odds, so that a design that misses every positive is never worth its
        low cost.
        """
        if view not in self._shares:
            limits = self._limits
            allowed = np.array([limits.allowed(kind) for kind in limits.on_rates])[:, None]
            rates = [one.rates(view) for one in self.evidence]
            shares = np.array([[*limits.shares(of_setting).values()] for of_setting in rates])
            wrong = np.minimum(shares * allowed, 1 - 1e-3 * (1 - allowed))
            self._shares[view] = wrong / (1 - wrong) / (allowed / (1 - allowed))
        return self._shares[view]

    def share(self, view: View) -> Array:
        """Of the limit that is nearest, or furthest exceeded, in any setting."""
        return np.where(self.is_allowed, self.shares(view).max(axis=(0, 1)), np.inf)


class Question(NamedTuple):
    """The input of one search: the designs to choose among, the setting and the limits."""

    spaces: Sequence[Space]
    model: Model
    p: float
    limits: Limits
    #: The required ones.
    scenarios: Sequence[Scenario] = ()
    costs: Costs = Costs()
    #: If not, a design that has no formula is passed over.
    may_simulate: bool = True

    @property
    def prevalences(self) -> list[float]:
        """That of its own setting, and the true one of each scenario."""
        return [self.p, *(scenario.true_p(self.p) for scenario in self.scenarios)]

    def rows_of(self, scheme: Part) -> list[Row]:
        return [Row(scheme, decoder, self.model, self.p) for decoder in scheme.decoders or [None]]

    def evidence_for(self, scheme: Part, efforts: Sequence[float]) -> list[SettingEvidence]:
        """In its own setting, and then in each scenario, with no counts so far."""
        own = self.rows_of(scheme)
        in_each = [own, *([*map(scenario.of, own)] for scenario in self.scenarios)]
        return [SettingEvidence(*one, self.costs) for one in zip(in_each, efforts, strict=True)]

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

    #: A new leader's neighbours are tried only if its score is so much better than earlier ones'.
    @property
    def least_gain(self) -> float: ...

    #: It tries no more neighbours once it has simulated so many items since it tried the first.
    @property
    def most_items(self) -> float: ...

    def standing(self, design: Visited) -> Standing: ...


class Exploration:
    """The state of a search's exploration: the designs visited so far, and the walks among them.

    It never simulates a design that a limit on sizes rules out. The searches under several values
    of ε and η share one exploration.
    """

    def __init__(self, question: Question, simulator: Simulator) -> None:
        self._question, self._simulator = question, simulator
        self._formulas = Formulas(question.costs)
        self._efforts = efforts(question.limits, *question.prevalences)
        self._visited: dict[str, Visited] = {}
        self.sizes = Sizes(question.limits, question.model, question.p)
        for space in question.spaces:
            for point in space.starts(question.p, self.sizes.fit):
                self._visit(space, point)

    @property
    def visited(self) -> list[Visited]:
        return list(self._visited.values())

    def judge_by(self, limits: Limits) -> None:
        """From now on, these limits on the errors hold. All that it has learnt stays."""
        self._question = self._question._replace(limits=limits)
        for design in self._visited.values():
            design.judge_by(limits)

    def walk(self, aim: Aim, first_items: float) -> Visited | None:
        """Returns the best design, unless all are out.

        The designs with the best scores are simulated further, and then their neighbours join in,
        until the best stay the best.
        """
        standings = {design: aim.standing(design) for design in self._visited.values()}
        most_designs = len(standings) + tuning.MOST_DESIGNS * len(self._question.spaces)
        surrounded: set[Visited] = set()
        simulated = 0
        while True:
            leaders, vague = _front(standings, aim.leaders)
            has_room = len(standings) < most_designs and simulated < aim.most_items
            centre = next((one for one in leaders if one not in surrounded), None)
            if centre and len(surrounded) >= aim.leaders:
                to_beat = min(standings[one].score for one in surrounded) - aim.least_gain
                centre = centre if standings[centre].score < to_beat else None
            if vague:
                simulations = {
                    (design, at): design.evidence[at].next_simulation(first_items)
                    for design in vague
                    for at in standings[design].lacking
                }
                for design in self._simulate(simulations):
                    standings[design] = aim.standing(design)
                simulated += sum(one.items for one in simulations.values()) if surrounded else 0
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
        far = {
            design: None for step in tuning.RIDGE_STEPS for design in self._neighbours(best, step)
        }
        gaps = {design: abs(design.cost.min() / cost - 1) for design in far}
        for design in sorted(gaps, key=gaps.__getitem__)[: tuning.MOST_ON_RIDGE]:
            if gaps[design] < tuning.ON_RIDGE:
                list(self._neighbours(design, tuning.BESIDE_RIDGE))

    def _simulate(self, simulations: dict[tuple[Visited, int], Simulation]) -> Iterator[Visited]:
        """Runs them, by design and setting, and gives each design once it has all its counts."""
        awaited = Counter(design for design, _ in simulations)
        for (design, at), fresh in self._simulator.run_largest_first(simulations):
            design.learn(at, fresh)
            awaited[design] -= 1
            if not awaited[design]:
                yield design

    def _neighbours(self, centre: Visited, step: float) -> Iterator[Visited]:
        space, numbers = centre.place
        for point in space.neighbours(space.point_with(numbers), step, self.sizes.fit):
            yield self._visit(space, point)

    def _visit(self, space: Space, point: Point) -> Visited:
        scheme, question = space.scheme(point), self._question
        assert scheme
        if scheme.id not in self._visited:
            evidence = question.evidence_for(scheme, self._efforts)
            rows, place = evidence[0].rows, Place(space, space.numbers(point))
            cost = math.nan if scheme.decoders else self._formulas.exact_rates(rows).cost.item()
            self._visited[scheme.id] = Visited(place, evidence, question.limits, cost)
        return self._visited[scheme.id]


def _front(standings: dict[Visited, Standing], count: int) -> tuple[list[Visited], list[Visited]]:
    """So many of the best designs that have their replicates, and the best that may beat those."""
    leaders: list[Visited] = []
    vague: list[Visited] = []
    for design in sorted(standings, key=lambda design: standings[design].score):
        score, lacking = standings[design]
        # A design that has had no replicates is as good as sure to need them.
        is_full = len(vague) >= tuning.SIDE_BY_SIDE * (1 if design.is_simulated else 4)
        if score == math.inf or len(leaders) == count or is_full:
            break
        (vague if lacking else leaders).append(design)
    return leaders, vague
