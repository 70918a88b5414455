"""What certification jobs and search jobs compute, and how their answers are stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridpool.analysis.certification import Outcome
from gridpool.analysis.search import Search
from gridpool.analysis.simulator import Simulator
from gridpool.simulation.counts import Cell, CellCounts, Counts
from gridpool.simulation.engine import Settings
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import Catalogue
from gridpool.study.limits import Limits
from gridpool.study.variants import Row


class Answer(NamedTuple):
    """What certification found for one method, setting and pair of limits."""

    #: One of the rows that it chose among, which names the method and the setting.
    among: Row
    limits: Limits
    outcome: Outcome[Row]

    def as_json(self) -> dict[str, Any]:
        winner, counts, undecided, spent = self.outcome
        return {
            "method": self.among.method,
            "among": self.among.cell,
            "limits": [self.limits.epsilon, self.limits.eta],
            "winner": winner and winner.cell,
            "counts": counts and counts.as_json(),
            "undecided": [[row.cell, cost] for row, cost in undecided.items()],
            "spent": spent,
        }


def read_answers(stored: Sequence[dict[str, Any]], rows: Sequence[Row]) -> list[Answer]:
    known = {(row.method, row.cell): row for row in rows} if stored else {}
    answers = []
    for one in stored:
        method = one["method"][0], one["method"][1]
        outcome = Outcome(
            winner=one["winner"] and known[method, Cell(*one["winner"])],
            counts=one["counts"] and Counts.from_json(one["counts"]),
            undecided={known[method, Cell(*cell)]: cost for cell, cost in one["undecided"]},
            spent=one["spent"],
        )
        answers.append(Answer(known[method, Cell(*one["among"])], Limits(*one["limits"]), outcome))
    return answers


@dataclass(frozen=True)
class CertificationTask:
    """Certifies each method's optimum, in each of the catalogue's settings."""

    settings: Settings
    catalogue: Catalogue
    limits: Sequence[Limits]
    budget: int

    def run(self, simulated: CellCounts, workers: int = 1) -> list[Answer]:
        """`simulated` holds the study's own replicates."""
        rows = self.catalogue.rows()
        counts = counts_of(rows, simulated)
        by_setting: dict[object, dict[Row, Counts]] = defaultdict(dict)
        for at, row in enumerate(rows):
            by_setting[row.method, row.model, row.p][row] = counts.take(slice(at, at + 1))

        answers = []
        for estimates in by_setting.values():
            simulator = Simulator(self.settings, workers)
            for limits in self.limits:
                outcome = simulator.certified(estimates, limits, self.budget)
                answers.append(Answer(next(iter(estimates)), limits, outcome))
        return answers


@dataclass(frozen=True)
class SearchTask:
    """Searches for one method's optimum in one setting, under each pair of limits."""

    settings: Settings
    catalogue: Catalogue
    limits: Sequence[Limits]
    #: With 0, each search chooses its own.
    budget: int

    def run(self, workers: int = 1) -> dict[str, Any]:
        """The body of its job."""
        spaces, (model,), (p,) = self.catalogue.spaces(), self.catalogue.models, self.catalogue.p
        simulator = Simulator(self.settings, workers)
        answers, visited = [], []
        for limits in self.limits:
            search = Search(spaces, model, p, limits, simulator, self.budget)
            outcome = search.run()
            answers.append(Answer(search.simulated[0].rows[0], limits, outcome).as_json())
            visited += search.simulated

        # Searches under other limits may repeat replicates, so a design keeps its longest run.
        longest = {one.scheme.id: one for one in sorted(visited, key=lambda one: one.replicates)}
        designs = sorted(longest.values(), key=lambda one: (spaces.index(one.space), one.point))
        return {
            "answers": answers,
            "designs": [
                {"entry": spaces.index(one.space), "parameters": one.space.numbers(one.point)}
                for one in designs
            ],
            "counts": Counts.joined([one.counts for one in designs if one.counts]).as_json(),
        }

    def rows(self, designs: Sequence[dict[str, Any]]) -> list[Row]:
        """Those of the designs that its job stored, as entries of `schemes` and parameters."""
        spaces, (model,), (p,) = self.catalogue.spaces(), self.catalogue.models, self.catalogue.p
        rows = []
        for design in designs:
            scheme = spaces[design["entry"]].variant_with(design["parameters"])
            assert scheme
            rows += [Row(scheme, decoder, model, p) for decoder in scheme.decoders or [None]]
        return rows
