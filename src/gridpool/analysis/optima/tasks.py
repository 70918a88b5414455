"""The tasks of the jobs that certify optima or search for them, and the answers that they store."""

import base64
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.formulas import ExactRates, Formulas
from gridpool.analysis.optima.certification import (
    Candidate,
    Outcome,
    by_exact_rates,
    certify,
    counted_in,
    least_cost,
)
from gridpool.analysis.optima.replicates import (
    SERIES_OF_FURTHER_SCENARIOS,
    SERIES_OF_THE_STUDY,
    Simulation,
    Simulator,
)
from gridpool.analysis.optima.search import Allowance, Question, Search, tuning
from gridpool.analysis.optima.search.budget import Budget
from gridpool.analysis.optima.search.by_formula import shortlists
from gridpool.analysis.optima.search.exploration import Place, Visited
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.simulation.engine import Settings
from gridpool.simulation.journal import Journal
from gridpool.simulation.tally import weighted
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import Catalogue
from gridpool.study.limits import Costs, Limits, among_the_measured, measured_values
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row
from gridpool.study.scenarios import Scenario
from gridpool.study.sizes import Obstacle, demands_of


class Answer(NamedTuple):
    """The design that a search or certification found for one method, setting and set of limits."""

    method: tuple[str, str]
    model: Model
    p: float
    limits: Limits
    outcome: Outcome[Row]
    #: The most items that certification was allowed for one design.
    budget: int
    obstacle: Obstacle | None = None

    def as_json(self) -> dict[str, Any]:
        winner, counts, undecided, spent, in_scenarios, cost = self.outcome
        return {
            "method": self.method,
            "setting": [self.model.parts.id, self.p],
            "limits": [self.limits.epsilon, self.limits.eta],
            "winner": winner and winner.key,
            "counts": counts and counts.as_json(),
            "in_scenarios": [one.as_json() for one in in_scenarios],
            "undecided": [[row.key, of_row] for row, of_row in undecided.items()],
            "spent": spent,
            "cost": winner and cost,
            "budget": self.budget,
            "obstacle": self.obstacle,
        }


def cheaper_of(exact: Outcome[Row], simulated: Outcome[Row]) -> Outcome[Row]:
    """Of the winner among the designs that have exact rates, and the winner among the others."""
    best = min(exact, simulated, key=lambda one: one.cost)
    doubts = {row: cost for row, cost in simulated.undecided.items() if cost < best.cost}
    return best._replace(undecided=doubts, spent=simulated.spent)


def read_answers(
    stored: Iterable[dict[str, Any]], rows: Sequence[Row], models: Sequence[Model], limits: Limits
) -> list[Answer]:
    """Each answer has its own ε and η, and the other limits from `limits`."""
    stored = list(stored)
    known = {(row.method, row.key): row for row in rows} if stored else {}
    model_with = {model.parts.id: model for model in models}
    answers = []
    for one in stored:
        method, (model, p) = (one["method"][0], one["method"][1]), one["setting"]
        outcome = Outcome(
            winner=one["winner"] and known[method, one["winner"]],
            counts=one["counts"] and Counts.from_json(one["counts"]),
            undecided={known[method, key]: cost for key, cost in one["undecided"]},
            spent=one["spent"],
            in_scenarios=[Counts.from_json(counts) for counts in one["in_scenarios"]],
            cost=one["cost"] if one["winner"] else math.inf,
        )
        pair, obstacle = (
            limits.with_pair(*one["limits"]),
            one["obstacle"] and Obstacle(*one["obstacle"]),
        )
        answers.append(Answer(method, model_with[model], p, pair, outcome, one["budget"], obstacle))
    return answers


def with_stricter_winners(answers: Sequence[Answer]) -> list[Answer]:
    """A design that was certified for stricter limits also serves looser ones, if it is cheaper.

    So a looser limit never gets a dearer answer. The pairs of limits share the risk for this.
    """
    rivals = defaultdict(list)
    for answer in answers:
        rivals[answer.method, answer.model, answer.p].append(answer)

    def improved(answer: Answer) -> Answer:
        of_setting = rivals[answer.method, answer.model, answer.p]
        stricter = (one for one in of_setting if one.limits.imply(answer.limits))
        best = min([answer, *stricter], key=lambda one: one.outcome.cost)
        winner, undecided = best.outcome.winner, answer.outcome.undecided.items()
        doubts = {
            row: cost for row, cost in undecided if cost < best.outcome.cost and row != winner
        }
        outcome = best.outcome._replace(undecided=doubts, spent=answer.outcome.spent)
        return answer._replace(outcome=outcome, budget=answer.budget or best.budget)

    return [improved(answer) for answer in answers]


#: What a job has stored, as JSON holds it.
Body = dict[str, Any]
#: In a scenario that is not required, a winner meets so many positives, within so many items, and
#: in at least so many batches.
_POSITIVES, _MOST_ITEMS, _FEWEST_BATCHES = 10_000, 2 * 10**7, 50


@dataclass(frozen=True)
class _OptimumTask:
    """What a job needs to find optima: the designs and settings, and what must be achieved."""

    settings: Settings
    catalogue: Catalogue
    limits: Sequence[Limits]
    allowance: Allowance
    #: For each pair of limits.
    risk: float
    #: The required ones.
    scenarios: Sequence[Scenario] = ()
    costs: Costs = Costs()


@dataclass(frozen=True)
class CertificationTask(_OptimumTask):
    """The task of a job that certifies each method's optimum, in each of a catalogue's settings."""

    def run(self, simulated: CellCounts, workers: int = 1) -> Body:
        """The certified optimum of each method, setting and pair of limits.

        `simulated` holds the study's own replicates, in its settings and in the scenarios.
        """
        rows = self.catalogue.rows()
        in_each = [rows, *([*map(scenario.of, rows)] for scenario in self.scenarios)]
        estimates = [Cells.of(one, counts_of(one, simulated), self.costs) for one in in_each]
        formulas = Formulas(self.costs)
        exact = formulas.exact_rates(rows, self.scenarios)
        rounds = estimates[0].rounds if estimates[0].are_counted else [*map(formulas.rounds, rows)]
        by_setting: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for at, row in enumerate(rows):
            fitting = by_setting[row.method, row.model, row.p]
            if self._fits(row, int(rounds[at])):
                fitting.append(at)

        answers: list[Body] = []
        for (method, model, p), places in by_setting.items():
            listed = _Listed([rows[at] for at in places], exact.take(places), estimates, places)
            simulator, values = Simulator(self.settings, workers), measured_values(model)
            of_setting: list[Answer] = []
            for limits in self.limits:
                stricter = [one.outcome.cost for one in of_setting if one.limits.imply(limits)]
                to_meet, to_beat = among_the_measured(limits, values), min([math.inf, *stricter])
                outcome, budget = self._certified(listed, to_meet, to_beat, simulator)
                of_setting.append(Answer(method, model, p, limits, outcome, budget))
            answers += map(Answer.as_json, of_setting)
        return {"answers": answers}

    def budget(self, limits: Limits, p: float, is_quick: bool) -> int:
        """The most items for one design. Unless the study says, it is what a search starts with."""
        prevalences = [p, *(scenario.true_p(p) for scenario in self.scenarios)]
        own = Budget(Allowance(pairs=self.allowance.pairs), limits, prevalences, is_quick).rounds[0]
        items, is_a_least = self.allowance.items, self.allowance.is_a_least
        return max(items, own) if is_a_least else items or own

    def rows(self, body: Body) -> list[Row]:
        """Those that its answers may name."""
        return self.catalogue.rows()

    def _fits(self, row: Row, rounds: int) -> bool:
        limits = self.limits[0]
        return not limits.on_sizes or limits.leave_room_for(
            demands_of(row)._replace(rounds=rounds)._asdict()
        )

    def _certified(
        self, listed: "_Listed", limits: Limits, to_beat: float, simulator: Simulator
    ) -> tuple[Outcome[Row], int]:
        """The outcome, and the budget of a design. That is 0 if none needed fresh replicates.

        `to_beat` is the cost of a winner under stricter limits, which would serve too.
        """
        exact = by_exact_rates(listed.rows, listed.exact, limits, listed.cells)
        of_first_round = cache(partial(least_cost, costs=self.costs))
        candidates = [
            Candidate(listed.rows[at], listed.cells(at))
            for at in np.flatnonzero(~listed.exact.are_known).tolist()
            if of_first_round(listed.rows[at].scheme) < min(exact.cost, to_beat)
        ]
        if not candidates:
            return exact, 0

        with_scheme: dict[Part, list[Row]] = defaultdict(list)
        for row, _ in candidates:
            with_scheme[row.scheme].append(row)

        def sample(row: Row, number: int, wanted: dict[int, int]) -> list[Counts]:
            # Its other decoders come at little cost, and may be asked for next.
            together = with_scheme[row.scheme]
            in_each = [together, *([*map(one.of, together)] for one in self.scenarios)]
            fresh = simulator.run(Simulation(in_each[at], number, wanted[at]) for at in wanted)
            return [counts.take([together.index(row)]) for counts in fresh]

        first = next(iter(with_scheme.values()))
        budget = self.budget(limits, first[0].p, simulator.uses_ranks(first))
        return cheaper_of(exact, certify(candidates, limits, budget, sample, self.risk)), budget


class _Listed(NamedTuple):
    """The listed designs of one method in one setting, and what is known of them beforehand."""

    rows: Sequence[Row]
    exact: ExactRates
    #: Of all the job's rows, in their own settings and in each required scenario.
    estimates: Sequence[Cells]
    #: Where `rows` are among those.
    places: Sequence[int]

    def cells(self, at: int) -> list[Cells]:
        return [one.take([self.places[at]]) for one in self.estimates]


@dataclass(frozen=True)
class SearchTask(_OptimumTask):
    """The task of a job that searches for one method's optimum in one setting.

    It finds one for each of the given pairs of ε and η.
    """

    #: Those with which the winners of a search by formula are simulated, as a check.
    replicates: int = 200

    def questions(self) -> list[Question]:
        (model,), (p,) = self.catalogue.models, self.catalogue.p
        spaces = self.catalogue.spaces(self.limits[0].values.get("max_items", math.inf))
        to_meet = [among_the_measured(one, measured_values(model)) for one in self.limits]
        further = self.scenarios, self.costs, self.replicates > 0
        return [Question(spaces, model, p, limits, *further) for limits in to_meet]

    def run(
        self,
        workers: int = 1,
        kept: Journal | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Body:
        """`progress` is told what share of the task is done, which nobody can know exactly."""
        questions, answers, visited = self.questions(), [], []
        searches: list[Search] = []
        at_half_time = tuning.ITEMS_AT_HALF_TIME * math.sqrt(len(questions))
        simulator = Simulator(
            self.settings,
            workers,
            kept or Journal(),
            on_progress=lambda items: progress(items / (items + at_half_time)),
        )
        each = zip(questions, self.limits, shortlists(questions), strict=True)
        for question, limits, places in each:
            if places:
                designs = [self._checked(place, question, simulator) for place in places]
                outcome, budget, obstacle = _by_formula(designs, question), 0, None
            else:
                search = Search(question, simulator, self.allowance, self.risk, searches)
                searches.append(search)
                outcome = _with_formulas(search.run(), designs := search.simulated, question)
                budget, sizes = search.largest_budget, search.exploration.sizes
                obstacle = None if designs else sizes.obstacle(question.designs)
            method = question.rows_of(question.designs[0])[0].method
            answer = Answer(method, question.model, question.p, limits, outcome, budget, obstacle)
            answers.append(answer.as_json())
            visited += designs
        return {"answers": answers, **self._stored(visited, questions[0])}

    def _checked(self, place: Place, question: Question, simulator: Simulator) -> Visited:
        """The design, simulated with the study's own replicates in each setting."""
        scheme = place.space.scheme_with(place.numbers)
        assert scheme
        evidence = question.evidence_for(scheme, [1.0] * len(question.prevalences))
        design = Visited(place, evidence, question.limits, math.nan)
        wanted = [Simulation(one.rows, SERIES_OF_THE_STUDY, self.replicates) for one in evidence]
        for setting, counts in enumerate(simulator.run(wanted if self.replicates else [])):
            design.learn(setting, counts)
        return design

    def _stored(self, visited: list[Visited], question: Question) -> Body:
        """Each design once, with its counts in each setting."""
        entry = question.spaces.index
        distinct = {one.scheme.id: one for one in visited}.values()
        designs = sorted(
            distinct, key=lambda one: (entry(one.place.space), *one.place.numbers.values())
        )
        counts = []
        for setting in range(1 + len(self.scenarios)) if designs else ():
            joined = Counts.joined([counted_in(one.evidence[setting].cells) for one in designs])
            counts.append(_packed(replace(joined, histograms={}) if setting else joined))
        listed = [
            {"id": one.scheme.id, "entry": entry(one.place.space), "parameters": one.place.numbers}
            for one in designs
        ]
        return {"designs": listed, "counts": counts}

    def rows(self, body: Body) -> list[Row]:
        """Those of the designs that its job stored, as entries of `schemes` and parameters."""
        question = self.questions()[0]
        rows = []
        for design in body["designs"]:
            scheme = question.spaces[design["entry"]].scheme_with(design["parameters"])
            assert scheme
            rows += question.rows_of(scheme)
        return rows


def _packed(counts: Counts) -> Body:
    """The histograms are compressed: they are mostly zeros, and would be most of the JSON."""
    histograms = {
        name: base64.b64encode(zlib.compress(values.astype("<i8").tobytes(), 1)).decode()
        for name, values in counts.histograms.items()
    }
    return replace(counts, histograms={}).as_json() | {"histograms": histograms}


def searched_counts(stored: Body) -> Counts:
    """From one entry of the `counts` that a search has stored."""
    counts, histograms = Counts.from_json(stored | {"histograms": {}}), {}
    for name, packed in stored["histograms"].items():
        values = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<i8")
        histograms[name] = values.reshape(len(counts), -1)
    return replace(counts, histograms=histograms)


def _by_formula(designs: Sequence[Visited], question: Question) -> Outcome[Row]:
    """The cheapest of these simulated designs whose exact rates meet the limits."""
    formulas = Formulas(question.costs)
    most_rounds = question.limits.values.get("max_rounds", math.inf)
    choices = [
        (design, at)
        for design in designs
        for at, row in enumerate(design.rows)
        if formulas.apply_to(row) and formulas.rounds(row) <= most_rounds
    ]
    rows = [design.rows[decoder] for design, decoder in choices]

    def cells(at: int) -> list[Cells]:
        design, decoder = choices[at]
        return [one.cells.take([decoder]) for one in design.evidence]

    exact = formulas.exact_rates(rows, question.scenarios)
    return by_exact_rates(rows, exact, question.limits, cells)


def _with_formulas(
    simulated: Outcome[Row], designs: Sequence[Visited], question: Question
) -> Outcome[Row]:
    """The outcome of a search, in which the exact rates judge the designs that have them."""
    rows = [*simulated.undecided, *filter(None, [simulated.winner])]
    are_known = Formulas().exact_rates(rows, question.scenarios).are_known
    settled = set(compress(rows, are_known))
    doubts = {row: cost for row, cost in simulated.undecided.items() if row not in settled}
    if simulated.winner in settled:
        simulated = Outcome(None, None, doubts, simulated.spent)
    return cheaper_of(_by_formula(designs, question), simulated._replace(undecided=doubts))


@dataclass(frozen=True)
class ScenarioTask:
    """The task of a job that simulates other jobs' winners in a scenario that is not required."""

    settings: Settings
    scenario: Scenario
    #: The tasks of those jobs.
    sources: Sequence[SearchTask | CertificationTask]
    #: False in a study of formulas alone.
    is_simulated: bool = True

    def run(self, bodies: Sequence[Body], workers: int = 1) -> Body | None:
        """`bodies` are what the sources have stored. None if they found no design."""
        winners = {row.key: row for row in self._winners(bodies)}.values()
        wanted = [self._simulation(self.scenario.of(row)) for row in winners]
        if not wanted:
            return None
        counts = Counts.nothing(len(wanted))
        if self.is_simulated:
            counts = Counts.joined([*map(weighted, Simulator(self.settings, workers).run(wanted))])
        return CellCounts([one.rows[0].key for one in wanted], counts).as_json()

    def _winners(self, bodies: Sequence[Body]) -> Iterator[Row]:
        for source, body in zip(self.sources, bodies, strict=True):
            keys = {one["winner"] for one in body["answers"] if one["winner"]}
            if "designs" in body:  # only the winners need to be built again
                schemes = {key.split()[0] for key in keys}
                body = body | {"designs": [one for one in body["designs"] if one["id"] in schemes]}
            yield from (row for row in source.rows(body) if row.key in keys)

    def _simulation(self, row: Row) -> Simulation:
        items = min(_POSITIVES / row.prevalence, _MOST_ITEMS)
        replicates = max(_FEWEST_BATCHES, math.ceil(items / row.scheme.items))
        return Simulation([row], SERIES_OF_FURTHER_SCENARIOS, replicates)
