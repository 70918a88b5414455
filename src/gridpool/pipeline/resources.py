"""What a job is likely to cost, and what to ask a scheduler for."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import NamedTuple

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.tasks import CertificationTask, SearchTask
from gridpool.model import Bernoulli, Grid, Ideal, NearConstant
from gridpool.model.abilities import AssayAbilities, DecoderAbilities
from gridpool.model.parts import Assay
from gridpool.pipeline.costs import (
    baseline_seconds,
    decoding_ns,
    effort_of,
    scenario_seconds,
    search_seconds,
)
from gridpool.pipeline.graph import StepGraph
from gridpool.pipeline.steps import Step
from gridpool.simulation.rivals import SMALLEST_P
from gridpool.simulation.seeding import block_size
from gridpool.simulation.tasks import Task
from gridpool.study.parts import Part

# Nanoseconds, rounded up from `benchmarks/decoders.py`: for each transfer on ranks, and for each
# item in each cell.
_RANK_NS = 0.4
_CELL_NS = 4.0
#: For each entry of a matrix that is drawn for a replicate.
_ENTRY_NS = 1.5
_SECONDS_PER_CELL = 5e-5
_BUDGETS_SPENT = 1.5
#: The designs that a search visits, for each of its starts.
_DESIGNS_PER_START = 10
#: For a job to start Python and import what it needs, and for its workers to do so.
START_UP_SECONDS, _WORKERS_START_SECONDS = 0.6, 0.7
#: The share of a search's work that its workers cannot take over.
_SERIAL_IN_A_SEARCH = 0.35

MAX_THREADS = 8
_SECONDS_PER_THREAD, _SEARCH_SECONDS_PER_THREAD = 10, 60
#: On one machine, a further thread for a search must shorten the run by so many seconds.
_WORTH_A_THREAD = 0.2

# Memory, set to at least 1.5 times the peaks that `benchmarks/memory.py` measures.
#: The job's script, and the two Snakemake processes above it on SLURM.
_BASE_MB = 550
_WORKER_MB, _SEARCH_WORKER_MB = 150, 350
#: With pandas loaded.
_TABLE_JOB_MB = 750
#: With pandas and matplotlib loaded, and a figure in hand.
_DRAWING_WORKER_MB = 350
#: Mézard's simulated population grows as 1 / p.
_MEZARD_MB_TIMES_P = 0.2
#: For each transfer of a design that lists them.
_LISTED_BYTES = 60
#: Drawn matrices are held as bits, and a part of them at a time takes more.
_ENTRY_BYTES, _MOST_UNPACKED_BYTES = 20, 300e6
_SHARDS_PER_MB = 80


class Request(NamedTuple):
    """What a job asks a scheduler for, at its first attempt."""

    #: Of one core, without start-up.
    seconds: float
    #: For the job itself, and for each of its workers.
    base_mb: float
    worker_mb: float = 0.0
    least_minutes: int = 5
    seconds_per_thread: float = _SECONDS_PER_THREAD
    #: The share of its work that more threads do not shorten.
    serial_share: float = 0.0

    @property
    def threads(self) -> int:
        """A worker takes a second to start, so a light job gets none."""
        return max(1, min(MAX_THREADS, math.ceil(self.seconds / self.seconds_per_thread)))

    def seconds_on(self, threads: int) -> float:
        """From the job's start to its end."""
        work = self.seconds * (self.serial_share + (1 - self.serial_share) / threads)
        return START_UP_SECONDS + work + (_WORKERS_START_SECONDS if threads > 1 else 0)

    def mem_mb(self, threads: int, attempt: int) -> int:
        return _at_attempt(math.ceil(self.base_mb + threads * self.worker_mb), attempt)

    def minutes(self, threads: int, attempt: int) -> int:
        """Four times the estimate, for slower nodes."""
        minutes = math.ceil(4 * self.seconds_on(threads) / 60)
        return _at_attempt(self.least_minutes + minutes, attempt)


def _at_attempt(first: int, attempt: int) -> int:
    """Each retry asks for twice as much."""
    return first * 2 ** (attempt - 1)


class _Work(NamedTuple):
    """The estimated cost of simulating one replicate of some schemes."""

    seconds: float
    cells: float
    #: The designs' lists of transfers, and the largest block of replicates.
    listed_bytes: float
    block_bytes: float


class Resources:
    """The estimator of the time, threads and memory that each step of one study needs."""

    def __init__(self, graph: StepGraph) -> None:
        self._graph, catalogue = graph, graph.catalogue
        self._assay = catalogue.models[0].parts.assay.build()
        decoders = catalogue.built_decoders()
        self._efforts = {which: effort_of(one, self._assay) for which, one in decoders.items()}
        are_ordinal = [DecoderAbilities.of(decoder).ordinal for decoder in decoders.values()]
        self._on_ranks = AssayAbilities.of(self._assay).ordinal and all(are_ordinal)
        self._cell_bytes = 5000 if "sensitivity" in graph.outline.tables else 1500
        self._schemes = {scheme.id: scheme for scheme in catalogue.simulated}
        self._is_searched = graph.study.is_searched
        self._formulas = Formulas()
        self._work = cache(self._work_of)
        self._requests: dict[str, Request] = {}
        #: If all jobs run on one machine: its cores, and the seconds of all that it will simulate.
        self._machine: tuple[int, float] | None = None

    def of(self, step: Step) -> Request:
        if step.key not in self._requests:
            request = self._without_listing(step)
            # A job's Snakemake processes list all of the study's shards.
            listing = len(self._graph.simulations) // _SHARDS_PER_MB
            self._requests[step.key] = request._replace(base_mb=request.base_mb + listing)
        return self._requests[step.key]

    def share_out(self, cores: int, steps: Iterable[Step]) -> None:
        """Says that these steps are to run, on so many cores of one machine."""
        self._machine = cores, sum(self.of(one).seconds_on(1) for one in steps if not one.outputs)

    def threads(self, step: Step) -> int:
        """On one machine, a search gets the threads with which the whole run ends soonest.

        A search is less efficient on several, so it gets them only if the run would wait for it.
        """
        request = self.of(step)
        if not (self._machine and step.rule == "search_optima"):
            return request.threads
        cores, of_all = self._machine

        def end_of_run(threads: int) -> float:
            own = request.seconds_on(threads)
            together = (of_all - request.seconds_on(1) + threads * own) / cores
            return max(own, together) + _WORTH_A_THREAD * threads

        return min(range(1, min(cores, MAX_THREADS) + 1), key=end_of_run)

    def _without_listing(self, step: Step) -> Request:
        task = step.task
        if step.rule == "simulate_shard":
            return self._of_shard(task)
        if step.rule == "certify_optima":
            return self._of_certification(task)
        if step.rule == "search_optima":
            return self._of_search(task)
        if step.rule == "simulate_scenario":
            return Request(scenario_seconds(task), _BASE_MB, _SEARCH_WORKER_MB)
        if step.rule == "simulate_baselines":
            mezard = _MEZARD_MB_TIMES_P / task.p if task.p >= SMALLEST_P else 0
            minutes = 10 + len(task.models) // 20
            memory = _BASE_MB + _WORKER_MB + mezard
            return Request(baseline_seconds(task), memory, 0, minutes, seconds_per_thread=math.inf)

        cells = self._graph.catalogue.cells * (_DESIGNS_PER_START if self._is_searched else 1)
        minutes = 10 + cells // 100_000
        if step.rule in ("plot_rates", "plot_figures"):
            # Each worker has its own copy of the tables.
            worker = _DRAWING_WORKER_MB + cells // 1000
            return Request(2.5, _BASE_MB + _WORKER_MB, worker, least_minutes=minutes)
        # The summary and the provenance are written while the figures are drawn.
        seconds = 1.0 if step.rule in ("aggregate_rates", "select_designs") else 0.0
        return Request(seconds, _TABLE_JOB_MB + cells // 500, least_minutes=minutes)

    def _of_shard(self, task: Task) -> Request:
        work = self._work(
            tuple(self._schemes[scheme.id] for scheme in task.schemes), _usual(task.p)
        )
        seconds = work.seconds * (task.stop - task.first) + work.cells * _SECONDS_PER_CELL
        return self._request(seconds, [work], len(task.p) * len(task.models))

    def _of_certification(self, task: CertificationTask) -> Request:
        """Few candidates use their whole budget. `_BUDGETS_SPENT` says how many, in effect."""
        seconds, works, (p, *_) = 0.0, [], task.catalogue.p
        budgets = [task.budget(limits, p, self._on_ranks) for limits in task.limits]
        items = 0 if self._formulas.cover(task.catalogue, task.scenarios) else sum(budgets)
        for label in {spec.label for spec in task.catalogue.schemes}:
            schemes = tuple(one for one in self._graph.catalogue.simulated if one.label == label)
            works.append(self._work(schemes, _usual(task.catalogue.p)))
            per_item = works[-1].seconds / sum(scheme.items for scheme in schemes)
            seconds += per_item * items * _BUDGETS_SPENT
        return self._request(seconds, works, len(task.catalogue.p) * len(task.catalogue.models))

    def _of_search(self, task: SearchTask) -> Request:
        """The designs that it starts from stand for those that it will visit, in memory."""
        labels = {spec.label for spec in task.catalogue.decoders}
        starts = tuple(
            replace(one, decoders=tuple(each for each in one.decoders if each.label in labels))
            for one in self._graph.catalogue.simulated
            if one.label == task.catalogue.schemes[0].label
        )
        work = self._work(starts, _usual(task.catalogue.p))
        work = work._replace(cells=work.cells * _DESIGNS_PER_START)
        request = self._request(search_seconds(task), [work], 1)
        return request._replace(
            # At a lower p it comes to larger designs.
            worker_mb=max(request.worker_mb, _SEARCH_WORKER_MB),
            seconds_per_thread=_SEARCH_SECONDS_PER_THREAD,
            serial_share=_SERIAL_IN_A_SEARCH,
        )

    def _request(self, seconds: float, works: list[_Work], settings: int) -> Request:
        results = sum(
            work.cells * self._cell_bytes * settings + work.listed_bytes for work in works
        )
        worker = max(work.block_bytes + work.listed_bytes for work in works)
        return Request(seconds * settings, _BASE_MB + results / 1e6, _WORKER_MB + worker / 1e6)

    def _work_of(self, schemes: tuple[Part, ...], p: float) -> _Work:
        """Of one replicate of each."""
        nanoseconds = largest_block = listed = 0.0
        last_family, last_transfers = "", 0.0
        for scheme in schemes:
            transfers = scheme.items * _splits(scheme)
            shared = last_transfers if scheme.family and scheme.family == last_family else 0
            nanoseconds += self._nanoseconds(scheme, transfers, max(0, transfers - shared), p)
            largest_block = max(largest_block, self._block_bytes(scheme, transfers))
            listed += 0 if scheme.spec.built_in is Grid else transfers * _LISTED_BYTES
            last_family, last_transfers = scheme.family, transfers
        cells = sum(scheme.cells for scheme in schemes)
        return _Work(nanoseconds * 1e-9, cells, listed, largest_block)

    def _nanoseconds(self, scheme: Part, transfers: float, new: float, p: float) -> float:
        pooling = new * (_RANK_NS if self._on_ranks else _reading_ns(self._assay))
        calling = scheme.cells * scheme.items * (_RANK_NS if self._on_ranks else _CELL_NS)
        efforts = {self._efforts[one].shared_as: self._efforts[one] for one in scheme.decoders}
        pooling += _drawn_entries(scheme) * _ENTRY_NS
        pool_size = scheme.columns["n"] or 1 / p
        decoding = sum(decoding_ns(one, self._assay, pool_size, p) for one in efforts.values())
        return pooling + calling + transfers * decoding

    def _block_bytes(self, scheme: Part, transfers: float) -> float:
        efforts = [self._efforts[one] for one in scheme.decoders]
        per_transfer = max((effort.bytes for effort in efforts), default=0)
        per_replicate = scheme.items * (60 if self._on_ranks else 150) + transfers * per_transfer
        # What takes longest to decode also holds the most, for a replicate at a time.
        in_hand = transfers * max((effort.ns for effort in efforts), default=0)
        entries = _drawn_entries(scheme) * block_size(scheme.items)
        matrices = entries / 4 + min(entries * _ENTRY_BYTES, _MOST_UNPACKED_BYTES)
        return per_replicate * block_size(scheme.items) + in_hand + matrices


def _usual(prevalences: Sequence[float]) -> float:
    """Their mean, as the nearest power of two, so that many jobs share one estimate."""
    return min(2.0 ** round(math.log2(fmean(prevalences))), 0.5)


def _splits(scheme: Part) -> float:
    """The pools that an item is in."""
    if scheme.spec.built_in is Bernoulli:
        return scheme.parameters["pools"] * scheme.parameters["density"]
    return scheme.columns["L"] or 1


def _drawn_entries(scheme: Part) -> int:
    """Of the matrix that is drawn for each replicate, if one is."""
    is_redrawn = scheme.spec.built_in in (Bernoulli, NearConstant)
    return scheme.items * scheme.parameters["pools"] if is_redrawn else 0


def _reading_ns(assay: Assay) -> float:
    """For each transfer. A user's assay may state its own."""
    return getattr(assay, "cost_ns", 3.0 if isinstance(assay, Ideal) else 8.0)
