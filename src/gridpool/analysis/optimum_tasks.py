"""The tasks of the jobs that certify optima, search for them, or try them in further scenarios."""

import base64
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gridpool.analysis import series
from gridpool.analysis.certification import Candidate, Outcome, certify
from gridpool.analysis.measures import Cells
from gridpool.analysis.on_demand import Kept, Simulation, Simulator
from gridpool.analysis.optima import Answer
from gridpool.analysis.search import Allowance, Question, Search
from gridpool.analysis.search.visited import Visited
from gridpool.simulation.counts import Cell, CellCounts, Counts
from gridpool.simulation.engine import Settings
from gridpool.simulation.journal import Journal
from gridpool.simulation.strata import weighted
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import Catalogue
from gridpool.study.limits import Limits
from gridpool.study.scenarios import Scenario
from gridpool.study.sizes import demands_of
from gridpool.study.variants import Row, SchemeVariant

#: What a job has stored, as JSON holds it.
Body = dict[str, Any]
#: In a scenario that is not required, a winner meets so many positives, within so many items, and
#: in at least so many batches.
_POSITIVES, _MOST_ITEMS, _FEWEST_BATCHES = 10_000, 2 * 10**7, 50


@dataclass(frozen=True)
class CertificationTask:
    """The task of a job that certifies each method's optimum, in each of a catalogue's settings."""

    settings: Settings
    catalogue: Catalogue
    limits: Sequence[Limits]
    budget: int
    #: For each pair of limits.
    risk: float
    #: The required ones.
    scenarios: Sequence[Scenario] = ()

    def run(self, simulated: CellCounts, workers: int = 1) -> Body:
        """`simulated` holds the study's own replicates, in its settings and in the scenarios."""
        rows = self.catalogue.rows()
        in_each = [rows, *([*map(scenario.of, rows)] for scenario in self.scenarios)]
        estimates = [
            Cells.of(of_setting, counts_of(of_setting, simulated)) for of_setting in in_each
        ]
        rounds = estimates[0].rounds
        by_setting: dict[tuple[Any, ...], list[Candidate[Row]]] = defaultdict(list)
        for at, row in enumerate(rows):
            candidates = by_setting[row.method, row.model, row.p]
            if self._fits(row, int(rounds[at])):
                candidates.append(
                    Candidate(row, [one.take(slice(at, at + 1)) for one in estimates])
                )

        answers = []
        for (method, model, p), candidates in by_setting.items():
            simulator = Simulator(self.settings, workers)
            for limits in self.limits:
                outcome = self._certified(candidates, limits, simulator)
                answers.append(Answer(method, model, p, limits, outcome, self.budget).as_json())
        return {"answers": answers}

    def rows(self, body: Body) -> list[Row]:
        """Those that its answers may name."""
        return self.catalogue.rows()

    def _fits(self, row: Row, rounds: int) -> bool:
        limits = self.limits[0]
        return not limits.on_sizes or limits.leave_room_for(
            demands_of(row)._replace(rounds=rounds)._asdict()
        )

    def _certified(
        self, candidates: Sequence[Candidate[Row]], limits: Limits, simulator: Simulator
    ) -> Outcome[Row]:
        with_scheme: dict[SchemeVariant, list[Row]] = defaultdict(list)
        for row, _ in candidates:
            with_scheme[row.scheme].append(row)

        def sample(row: Row, number: int, wanted: dict[int, int]) -> list[Counts]:
            # Its other decoders come at little cost, and may be asked for next.
            together = with_scheme[row.scheme]
            in_each = [together, *([*map(one.of, together)] for one in self.scenarios)]
            fresh = simulator.run(Simulation(in_each[at], number, wanted[at]) for at in wanted)
            return [counts.take([together.index(row)]) for counts in fresh]

        return certify(candidates, limits, self.budget, sample, self.risk)


@dataclass(frozen=True)
class SearchTask:
    """The task of a job that searches for one method's optimum in one setting.

    It finds one for each of the given pairs of ε and η.
    """

    settings: Settings
    catalogue: Catalogue
    limits: Sequence[Limits]
    allowance: Allowance
    #: For each pair of limits.
    risk: float
    #: The required ones.
    scenarios: Sequence[Scenario] = ()

    def questions(self) -> list[Question]:
        (model,), (p,) = self.catalogue.models, self.catalogue.p
        spaces = self.catalogue.spaces(self.limits[0].values.get("max_items", math.inf))
        return [Question(spaces, model, p, limits, self.scenarios) for limits in self.limits]

    def run(
        self,
        workers: int = 1,
        kept: Kept | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Body:
        """`progress` is told what share of the task is done."""
        simulator, questions = (
            Simulator(self.settings, workers, kept or Journal()),
            self.questions(),
        )
        answers, visited = [], []

        def tell(done: int, share: float) -> None:
            progress((done + share) / len(questions))

        for done, question in enumerate(questions):
            search = Search(question, simulator, self.allowance, self.risk, partial(tell, done))
            answers.append(_answer(question, search, search.run()).as_json())
            visited += search.simulated
        return {"answers": answers, **self._stored(visited, questions[0])}

    def _stored(self, visited: list[Visited], question: Question) -> Body:
        """Searches under other limits may repeat replicates, so a design keeps its longest run."""
        longest = {
            one.scheme.id: one for one in sorted(visited, key=lambda one: one.evidence[0].items)
        }
        entry = question.spaces.index
        designs = sorted(longest.values(), key=lambda one: (entry(one.space), one.point))
        counts = []
        for setting in range(1 + len(self.scenarios)) if designs else ():
            joined = Counts.joined([one.evidence[setting].cells.estimated for one in designs])
            counts.append(_packed(replace(joined, histograms={}) if setting else joined))
        listed = [
            {
                "id": one.scheme.id,
                "entry": entry(one.space),
                "parameters": one.space.numbers(one.point),
            }
            for one in designs
        ]
        return {"designs": listed, "counts": counts}

    def rows(self, body: Body) -> list[Row]:
        """Those of the designs that its job stored, as entries of `schemes` and parameters."""
        question = self.questions()[0]
        rows = []
        for design in body["designs"]:
            scheme = question.spaces[design["entry"]].variant_with(design["parameters"])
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


def _answer(question: Question, search: Search, outcome: Outcome[Row]) -> Answer:
    designs = [design for space in question.spaces for design in space.designs]
    obstacle = None if search.simulated else search.exploration.sizes.obstacle(designs)
    method = question.rows_of(designs[0])[0].method
    limits, budget = question.limits, search.largest_budget
    return Answer(method, question.model, question.p, limits, outcome, budget, obstacle)


@dataclass(frozen=True)
class ScenarioTask:
    """The task of a job that simulates other jobs' winners in a scenario that is not required."""

    settings: Settings
    scenario: Scenario
    #: The tasks of those jobs.
    sources: Sequence[SearchTask | CertificationTask]

    def run(self, bodies: Sequence[Body], workers: int = 1) -> Body | None:
        """`bodies` are what the sources have stored. None if they found no design."""
        winners = {row.cell: row for row in self._winners(bodies)}.values()
        wanted = [self._simulation(self.scenario.of(row)) for row in winners]
        if not wanted:
            return None
        found = [weighted(counts) for counts in Simulator(self.settings, workers).run(wanted)]
        return CellCounts([one.rows[0].cell for one in wanted], Counts.joined(found)).as_json()

    def _winners(self, bodies: Sequence[Body]) -> Iterator[Row]:
        for source, body in zip(self.sources, bodies, strict=True):
            cells = {Cell(*one["winner"]) for one in body["answers"] if one["winner"]}
            if "designs" in body:  # only the winners need to be built again
                schemes = {cell.scheme for cell in cells}
                body = body | {"designs": [one for one in body["designs"] if one["id"] in schemes]}
            yield from (row for row in source.rows(body) if row.cell in cells)

    def _simulation(self, row: Row) -> Simulation:
        items = min(_POSITIVES / row.prevalence, _MOST_ITEMS)
        replicates = max(_FEWEST_BATCHES, math.ceil(items / row.scheme.items))
        return Simulation([row], series.OF_FURTHER_SCENARIOS, replicates)
