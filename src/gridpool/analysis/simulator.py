"""Simulates designs on demand, for the search and for certification."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridpool.analysis.certification import Candidate, Outcome, certify
from gridpool.analysis.clumps import clumps_of
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.simulation.engine import Method, Settings
from gridpool.simulation.tasks import Builder, Task
from gridpool.study.by_risk import counts_of
from gridpool.study.limits import Limits
from gridpool.study.variants import Row, SchemeVariant, distinct_parts

#: Fewer items than this are not worth dealing out to workers.
_FOR_WORKERS = 2_000_000


class Simulation(NamedTuple):
    """A request for replicates of some rows, which differ only in their decoders."""

    rows: Sequence[Row]
    series: int
    replicates: int


class Simulator:
    """It remembers what it has simulated, so several limits share their replicates."""

    def __init__(self, settings: Settings, workers: int = 1) -> None:
        self._settings, self._workers, self._builder = settings, workers, Builder()
        self._known: dict[object, CellCounts] = {}

    def run(self, wanted: Sequence[Simulation]) -> list[Counts]:
        return [self.counts(*one) for one in wanted]

    def counts(self, rows: Sequence[Row], series: int, replicates: int) -> Counts:
        """The rows differ only in their decoders, so one pass serves them all."""
        passes = [self._pass(one, rows, series, replicates) for one in rows[0].scheme.simulated]
        return counts_of(rows, passes[0] if len(passes) == 1 else CellCounts.merged(passes))

    def uses_ranks(self, rows: Sequence[Row]) -> bool:
        """Whether their pass takes the simulator's fast path."""
        build, (scheme, _, model, p) = self._builder, rows[0]
        decoders = [build.part(row.decoder.part) for row in rows if row.decoder]
        method = Method(build.scheme(scheme.simulated[0].part), decoders)
        return method.is_ordinal and build.prior(model.parts, p).assay_abilities.ordinal

    def _pass(
        self, scheme: SchemeVariant, rows: Sequence[Row], series: int, replicates: int
    ) -> CellCounts:
        _, _, model, p = rows[0]
        decoders = distinct_parts([row.decoder for row in rows if row.decoder and scheme.decoders])
        key = scheme.id, *(one.id for one in decoders), model.parts.id, p, series, replicates
        if key not in self._known:
            task = Task(
                settings=self._settings,
                schemes=[scheme.part],
                decoders=decoders,
                models=[model.parts],
                p=[p],
                replicates=replicates,
                first=0,
                stop=replicates,
                series=series,
            )
            workers = self._workers if replicates * scheme.items >= _FOR_WORKERS else 1
            self._known[key] = task.run(workers, self._builder)
        return self._known[key]

    def certified(
        self, estimates: Mapping[Row, Counts], limits: Limits, budget: int
    ) -> Outcome[Row]:
        """The cheapest of the rows that is shown to meet the limits."""
        with_scheme: dict[SchemeVariant, list[Row]] = defaultdict(list)
        for row in estimates:
            with_scheme[row.scheme].append(row)

        def sample(row: Row, series: int, replicates: int) -> Counts:
            # Its other decoders come at little cost, and may be asked for next.
            together = with_scheme[row.scheme]
            return self.counts(together, series, replicates).take([together.index(row)])

        candidates = [
            Candidate(row, row.scheme.items, row.prevalence, counts, clumps_of([row]))
            for row, counts in estimates.items()
        ]
        return certify(candidates, limits, budget, sample)
