"""What a certification job computes: the races of some settings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridpool.analysis.listed import added_up, listed_cells, simulated_for
from gridpool.analysis.race import Contender, Limits, Outcome, Race, race
from gridpool.pipeline.tasks import SimulationTask
from gridpool.simulation.cells import Cell, CellCounts
from gridpool.simulation.counts import Counts
from gridpool.study.catalogue import Catalogue


class RaceTask(NamedTuple):
    """Positions are in the study's lists. What is stored uses those in the task's own."""

    entrants: Sequence[int]
    ps: Sequence[float]
    models: Sequence[int]

    def settings(self, catalogue: Catalogue) -> dict[str, Any]:
        """All that shapes the races, beyond the shards that they start from."""
        study = catalogue.study
        return {
            "limits": dict(study.limits),
            "certify": {"budget": study.certify},
            "grid": {"p": self.ps},
            "schemes": [catalogue.entrants[at].columns for at in self.entrants],
            "models": [study.models[at].columns for at in self.models],
            "decoders": [variant.columns for variant in study.decoder_variants],
        }

    def run(self, catalogue: Catalogue, simulated: CellCounts, workers: int = 1) -> list[Race]:
        study, entrants = catalogue.study, set(self.entrants)
        cells = [c for c in listed_cells(catalogue, self.ps, self.models) if c.scheme in entrants]
        sampler = _Sampler(catalogue, study.folder, workers)
        all_limits = [Limits(*pair) for pair in product(study.limits.epsilon, study.limits.eta)]
        races = []
        for contenders in _by_setting(catalogue, added_up(catalogue, cells, simulated)):
            for limits in all_limits:
                ordered = sorted(contenders, key=lambda one: _priority(one, limits))
                outcome = race(ordered, limits, study.certify, sampler.sample)
                races.append(Race(contenders[0].cell, limits, outcome))
        return races

    def as_json(self, races: list[Race]) -> list[dict[str, Any]]:
        entrant = {position: at for at, position in enumerate(self.entrants)}

        def stored(cell: Cell) -> dict[str, Any]:
            local = {"scheme": entrant[cell.scheme], "model": self.models.index(cell.model)}
            return cell._asdict() | local

        return [
            {
                "setting": stored(setting),
                "limits": limits._asdict(),
                "winner": outcome.winner and stored(outcome.winner),
                "counts": outcome.counts and outcome.counts.as_json(),
                "undecided": [stored(cell) for cell in outcome.undecided],
                "spent": outcome.spent,
            }
            for setting, limits, outcome in races
        ]

    def from_json(self, stored: list[dict[str, Any]]) -> Iterator[Race]:
        def placed(fields: dict[str, Any]) -> Cell:
            cell = Cell(**fields)
            return cell._replace(scheme=self.entrants[cell.scheme], model=self.models[cell.model])

        for one in stored:
            outcome = Outcome(
                winner=one["winner"] and placed(one["winner"]),
                counts=one["counts"] and Counts.from_json(one["counts"]),
                undecided=[placed(cell) for cell in one["undecided"]],
                spent=one["spent"],
            )
            yield Race(placed(one["setting"]), Limits(**one["limits"]), outcome)


def _label_of(catalogue: Catalogue, decoder: int | None) -> str | None:
    return None if decoder is None else catalogue.study.decoder_variants[decoder].columns["decoder"]


def _by_setting(catalogue: Catalogue, listed: CellCounts) -> Iterator[list[Contender]]:
    rows = defaultdict(list)
    for row, cell in enumerate(listed.cells):
        scheme = catalogue.entrants[cell.scheme].columns["scheme"]
        rows[scheme, _label_of(catalogue, cell.decoder), cell.model, cell.p].append(row)
    for of_setting in rows.values():
        contenders = []
        for row in of_setting:
            cell = listed.cells[row]
            entrant = catalogue.entrants[cell.scheme]
            prevalence = cell.p * entrant.relative_risk
            counts = listed.counts.take(slice(row, row + 1))
            contenders.append(Contender(cell, entrant.columns["items"], prevalence, counts))
        yield contenders


def _priority(contender: Contender, limits: Limits) -> tuple[float, float]:
    """By cost. Of equally cheap designs, the one that seems furthest inside the limits is first."""
    counts, p = contender.counts, contender.prevalence
    items = counts.replicates[0] * contender.items
    shares = counts.fn[0] / p / limits.epsilon, counts.fp[0] / (1 - p) / limits.eta
    return counts.tests[0] / items, max(shares) / items


class _Sampler:
    """Simulates each batch once, for all limits and all values of a decoder's parameters."""

    def __init__(self, catalogue: Catalogue, folder: Path, workers: int) -> None:
        self._catalogue, self._folder, self._workers = catalogue, folder, workers
        self._known: dict[tuple[Cell, int, int], Counts] = {}

    def sample(self, cell: Cell, batch: int, replicates: int) -> Counts:
        parts = simulated_for(self._catalogue, cell)
        for part in parts:
            if (part, batch, replicates) not in self._known:
                self._simulate(part, batch, replicates)
        counts = [self._known[part, batch, replicates] for part in parts]
        if len(counts) == 1:
            return counts[0]
        return Counts.joined(counts).side_by_side(np.array([0]))

    def _simulate(self, cell: Cell, batch: int, replicates: int) -> None:
        catalogue, study = self._catalogue, self._catalogue.study
        variant, label = catalogue.schemes[cell.scheme], _label_of(catalogue, cell.decoder)
        decoders = [at for at in variant.decoders if _label_of(catalogue, at) == label]
        task = SimulationTask(
            seed=study.seed,
            schemes=[variant.part],
            ps=[cell.p],
            models=[study.models[cell.model].parts],
            decoders=[study.decoder_variants[at].part for at in decoders],
            first=0,
            stop=replicates,
            replicates=replicates,
            batch=batch,
        )
        counts = task.run(self._folder, self._workers).counts
        for row, decoder in enumerate(decoders or [None]):
            self._known[cell._replace(decoder=decoder), batch, replicates] = counts.take([row])
