"""The fresh replicates that a search or certification asks for as it goes: their series and runner.

All are handed out here.

The study's own replicates are series 0. No design is judged on a series that helped to choose it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from gridpool.files.digests import content_of, digest
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.simulation.engine import Method, Settings, block_size
from gridpool.simulation.journal import Packed
from gridpool.simulation.tasks import Builder, Task
from gridpool.simulation.workers import Workers
from gridpool.study.by_risk import counts_of
from gridpool.study.rows import Row, distinct_parts

SERIES_OF_THE_STUDY = 0
_PILOTS, _SEARCHES = 100, 1000

#: For a winner's rates in a scenario that played no part in choosing it.
SERIES_OF_FURTHER_SCENARIOS = _SEARCHES - 1


def series_of_test(number: int) -> int:
    """For a candidate's interim tests, which count from 1."""
    return number


def series_of_pilot(number: int) -> int:
    return _PILOTS + number


def series_of_exploration(level: int, is_first: bool) -> int:
    """For about 2 ** level items of a design that a search explores.

    A design's first sample is as large as its second, and so needs a series of its own. The series
    go by size, so that searches with other limits or budgets ask for the same replicates.
    """
    return _SEARCHES + 2 * level + is_first


def series_of_candidate(number: int, series: int) -> int:
    """A search chooses each candidate in the light of those before, so each has series of its own.

    Candidates count from 1, and `series` is that of a test.
    """
    return _SEARCHES * (number + 1) + series


#: A simulation is cut into pieces of about so many items, or so many on the fast path. A piece is
#: what one worker takes at a time, and what is kept.
_PIECE_ITEMS, _QUICK_PIECE_ITEMS = 500_000, 3_000_000
#: Most of the work follows the positives, so a piece with fewer than this is made larger.
_PIECE_POSITIVES = 1_500

T = TypeVar("T")


class Simulation(NamedTuple):
    """A request to simulate replicates of one design in one setting, with each of some decoders."""

    rows: Sequence[Row]
    series: int
    replicates: int

    @property
    def items(self) -> int:
        return self.replicates * self.rows[0].scheme.items

    @property
    def positives(self) -> float:
        return self.items * self.rows[0].prevalence


class Kept(Protocol):
    """The interface of a store of finished simulations' counts, by the digest of their task.

    A dict will do, and a `Journal` outlives the job.
    """

    def get(self, key: str, /) -> Packed | None: ...

    def __setitem__(self, key: str, counts: Packed, /) -> None: ...


class Simulator:
    """The runner of the lists of simulations that a search or certification asks for.

    It runs them side by side, with the same counts on any number of workers.

    It keeps what it has simulated, so several limits share their replicates.
    """

    def __init__(self, settings: Settings, workers: int = 1, kept: Kept | None = None) -> None:
        self._settings, self._builder = settings, Builder()
        self._workers = Workers(workers, self._builder)
        self._kept: Kept = {} if kept is None else kept
        self._is_quick: dict[object, bool] = {}

    def run(self, wanted: Iterable[Simulation]) -> Iterator[Counts]:
        """The counts of each in turn, by stratum of load where that is possible.

        Workers go on with the later ones while the caller takes in the earlier.
        """
        total: dict[str, CellCounts] = {}
        for (simulation, key, is_last), packed in self._workers.run(self._pieces(wanted)):
            if key:
                self._kept[key] = packed
            piece = packed.found
            # A row whose risk classes are tested apart has a scheme for each.
            scheme = piece.keys[0]
            earlier = total.get(scheme)
            total[scheme] = (
                piece._replace(counts=earlier.counts + piece.counts) if earlier else piece
            )
            if is_last:
                parts = list(total.values())
                yield counts_of(
                    simulation.rows, CellCounts.merged(parts) if parts[1:] else parts[0]
                )
                total = {}

    def run_largest_first(self, wanted: Mapping[T, Simulation]) -> Iterator[tuple[T, Counts]]:
        """Each one's key and counts. In this order the workers finish at about the same time."""
        keys = sorted(wanted, key=lambda key: -wanted[key].positives)
        return zip(keys, self.run(wanted[key] for key in keys), strict=True)

    def _pieces(
        self, wanted: Iterable[Simulation]
    ) -> Iterator[tuple[tuple[Simulation, str, bool], Task | Packed]]:
        """Each piece's task, with the key to keep it under; or its counts, if they were kept."""
        for simulation in wanted:
            tasks = list(self._tasks(simulation))
            for task in tasks:
                key = digest(content_of(task))
                known = self._kept.get(key)
                yield (simulation, "" if known else key, task is tasks[-1]), known or task

    def _tasks(self, simulation: Simulation) -> Iterator[Task]:
        rows, series, replicates = simulation
        whole, _, model, p = rows[0]
        piece_items = _QUICK_PIECE_ITEMS if self.uses_ranks(rows) else _PIECE_ITEMS
        piece_items = max(piece_items, round(min(_PIECE_POSITIVES / p, _QUICK_PIECE_ITEMS)))
        for scheme in whole.simulated:
            decoders = [row.decoder for row in rows if row.decoder and scheme.decoders]
            parts, block = distinct_parts(decoders), block_size(scheme.items)
            step = block * max(1, piece_items // (block * scheme.items))
            for first in range(0, replicates, step):
                stop = min(first + step, replicates)
                yield Task(
                    settings=self._settings,
                    schemes=[scheme],
                    decoders=parts,
                    models=[model.parts],
                    p=[p],
                    replicates=stop,
                    first=first,
                    stop=stop,
                    series=series,
                    by_strata=True,
                )

    def uses_ranks(self, rows: Sequence[Row]) -> bool:
        """Whether the rows' scheme and decoders usually take the simulator's fast path."""
        build, (scheme, _, model, p) = self._builder, rows[0]
        key = scheme.label, rows[0].method, len(rows), model.parts.id
        if key not in self._is_quick:
            decoders = [build.part(row.decoder) for row in rows if row.decoder]
            method = Method(build.scheme(scheme.simulated[0]), decoders)
            assay = build.prior(model.parts, p).assay_abilities
            self._is_quick[key] = method.is_ordinal and assay.ordinal
        return self._is_quick[key]
