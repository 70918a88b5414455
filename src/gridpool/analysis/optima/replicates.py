"""The fresh replicates that a search or certification asks for as it goes: their series and runner.

No design is judged on a series that helped to choose it.
"""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import NamedTuple, TypeVar, cast

from gridpool.files.digests import content_of, digest
from gridpool.simulation.blocks import block_size
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.simulation.engine import Settings
from gridpool.simulation.journal import Journal, Packed
from gridpool.simulation.methods import Method
from gridpool.simulation.tasks import Builder, Task, in_ready_workers, run_for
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
#: Most of the work follows the positives, so a piece with fewer is made larger, up to a size.
_PIECE_POSITIVES, _MOST_PIECE_ITEMS = 1_500, 30_000_000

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


class Simulator:
    """The runner of the lists of simulations that a search or certification asks for.

    It runs them side by side, with the same counts on any number of workers.

    It keeps what it has simulated, so several limits share their replicates.
    """

    def __init__(
        self,
        settings: Settings,
        workers: int = 1,
        kept: Journal | None = None,
        on_progress: Callable[[int], None] = lambda items: None,
    ) -> None:
        """`on_progress` is told the items that have been asked for so far."""
        self._on_progress, self._items = on_progress, 0
        self._settings, self._builder = settings, Builder()
        self._workers, self._are_ready = workers, False
        self._in_a_worker = partial(run_for, secrets.token_hex(8))
        self._starting: Thread | None = None
        self._kept: Journal | dict[str, Packed] = {} if kept is None else kept
        self._is_quick: dict[object, bool] = {}

    def run(self, wanted: Iterable[Simulation]) -> Iterator[Counts]:
        """The counts of each in turn, by stratum of load where that is possible.

        Workers go on with the later ones while the caller takes in the earlier.
        """
        pieces = [(simulation, self._pieces(simulation)) for simulation in wanted]
        every = {key: task for _, tasks in pieces for key, task in tasks.items()}
        new = {key: task for key, task in every.items() if self._kept.get(key) is None}
        fresh = self._run_each([*new.values()])
        for simulation, tasks in pieces:
            # A row whose risk classes are tested apart has a scheme for each.
            totals: dict[str, CellCounts] = {}
            for key in tasks:
                if new.pop(key, None):
                    self._kept[key] = packed = next(fresh)
                else:
                    packed = cast(Packed, self._kept.get(key))
                cells, counts = packed.found
                earlier = totals.get(cells[0])
                totals[cells[0]] = CellCounts(cells, earlier.counts + counts if earlier else counts)
            parts = list(totals.values())
            self._items += simulation.items
            self._on_progress(self._items)
            yield counts_of(simulation.rows, CellCounts.merged(parts) if parts[1:] else parts[0])

    def run_largest_first(self, wanted: Mapping[T, Simulation]) -> Iterator[tuple[T, Counts]]:
        """Each one's key and counts. In this order the workers finish at about the same time."""
        keys = sorted(wanted, key=lambda key: -wanted[key].positives)
        return zip(keys, self.run(wanted[key] for key in keys), strict=True)

    def _run_each(self, tasks: Sequence[Task]) -> Iterator[Packed]:
        """This process does the work until the workers are ready, and any task that comes alone."""
        if self._workers > 1 and len(tasks) > 1 and not self._starting:
            self._starting = Thread(target=self._get_ready, args=[tasks[-1]])
            self._starting.start()
        for done, task in enumerate(tasks):
            if self._are_ready and len(tasks) - done > 1:
                yield from in_ready_workers(self._in_a_worker, tasks[done:], self._workers)
                return
            yield Packed(task.run(1, self._builder))

    def _get_ready(self, task: Task) -> None:
        """Each worker tries a task, and so imports and builds all that the next ones need."""
        with suppress(Exception):  # it would recur with the next task, and be reported then
            list(in_ready_workers(self._in_a_worker, [task] * self._workers, self._workers))
        self._are_ready = True

    def _pieces(self, simulation: Simulation) -> dict[str, Task]:
        """By the keys that their counts are kept under."""
        return {digest(content_of(task)): task for task in self._tasks(simulation)}

    def _tasks(self, simulation: Simulation) -> Iterator[Task]:
        rows, series, replicates = simulation
        whole, _, model, p = rows[0]
        piece_items = _QUICK_PIECE_ITEMS if self.uses_ranks(rows) else _PIECE_ITEMS
        piece_items = max(piece_items, round(min(_PIECE_POSITIVES / p, _MOST_PIECE_ITEMS)))
        for scheme in whole.simulated:
            decoders = [row.decoder for row in rows if row.decoder and scheme.decoders]
            parts = distinct_parts(decoders)
            block = block_size(scheme.items, model.parts.true_prevalence(p))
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
            self._is_quick[key] = method.is_ordinal and build.prior(model.parts, p).is_ordinal
        return self._is_quick[key]
