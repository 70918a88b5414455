"""What a step is likely to cost, and what to ask a scheduler for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import NamedTuple

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.jobs import Job
from gridpool.analysis.optima.search.budget import Budget
from gridpool.analysis.optima.tasks import CertificationTask, ScenarioTask, SearchTask
from gridpool.model.abilities import ASSAY, DECODER
from gridpool.model.assays import Binary, Ideal
from gridpool.model.decoders.plain import Comp, Dd, Definite, Paper, Scomp, Suspects
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.grid import Grid
from gridpool.model.designs.redrawn import Bernoulli, NearConstant
from gridpool.model.parts import Assay, Decoder
from gridpool.pipeline.graph import StepGraph
from gridpool.pipeline.steps import Step
from gridpool.simulation.blocks import held_at_once
from gridpool.simulation.rivals import SMALLEST_P, BaselineTask
from gridpool.simulation.tasks import Task
from gridpool.study import by_risk
from gridpool.study.catalogue import Catalogue
from gridpool.study.parts import Part, PartSpec
from gridpool.study.schema import MAX_N

#: The posterior's time for each transfer, as shares of its effort: if no pool is positive, and the
#: rise until all are. Under the binary assay it takes at most so many ns.
_IF_NONE_POSITIVE, _BY_POSITIVE_POOLS, _BINARY_NS = 0.025, 0.35, 120.0
#: A search's nanoseconds for each item, without decoding: on the fast path on ranks, and off it.
_QUICK_ITEM_NS, _ITEM_NS = 5.0, 20.0
#: What a search simulates in its first round, in budgets, by the number of parameters that it
#: varies. Each further one adds as much as the last did.
_BUDGETS_SEARCHED = (1.0, 2.3, 2.8, 10.0)
#: What it simulates in each further round that the study asks for.
_BUDGETS_IN_A_ROUND = 1.0
_SECONDS_TO_BEGIN = 0.3
#: The searches under a method's other limits build on the first, and take this share of the work.
_FOR_FURTHER_LIMITS = 0.3
#: The designs near an optimum have about so many positives in a pool, and pools for each item.
_POSITIVES_IN_A_POOL, _SPLITS = 0.7, 4.5
#: Where dilution hides weak positives, their pools have at most so many items, and are fewer.
_DILUTED_POOL, _DILUTED_SPLITS = 25, 2.0


class Effort(NamedTuple):
    """The time and memory that decoding takes for each transfer."""

    ns: float
    bytes: float
    #: Decoders with the same key do this work once between them.
    shared_as: object = None


def effort_of(decoder: Decoder, assay: Assay) -> Effort:
    """The most that the decoder takes for each transfer."""
    if isinstance(decoder, Posterior):
        ns = 600.0 if ASSAY.of(assay).likelihood else 130.0
        return Effort(ns, 60.0, (Posterior, decoder.prevalence, decoder.use_risk))
    if isinstance(decoder, Definite | Dd | Scomp):
        return Effort(5.0, 40.0, id(decoder))
    if isinstance(decoder, Paper | Comp | Suspects):
        return Effort(0.0, 0.0)
    return Effort(30.0, 60.0, id(decoder))


def decoding_ns(effort: Effort, assay: Assay, pool_size: float, p: float) -> float:
    """For each transfer. The posterior's work follows the share of the pools that are positive."""
    if not (isinstance(effort.shared_as, tuple) and Posterior in effort.shared_as):
        return effort.ns
    if isinstance(assay, Binary):
        return _BINARY_NS
    return effort.ns * (_IF_NONE_POSITIVE + _BY_POSITIVE_POOLS * (1 - (1 - p) ** pool_size))


def search_seconds(task: SearchTask) -> float:
    """Nobody knows beforehand where a search will go, so this is for a typical one."""
    (p,), seconds = task.catalogue.p, 0.0
    prevalences = [p, *(scenario.true_p(p) for scenario in task.scenarios)]
    method = _TypicalDesign(task.catalogue)
    if Formulas().cover(task.catalogue, task.scenarios):
        items = task.replicates * min(1 / p, MAX_N) ** 2 * method.is_quick  # in the winner's check
        return _SECONDS_TO_BEGIN + len(task.limits) * items * _QUICK_ITEM_NS * 1e-9
    first_round = sum(_budgets_searched(spec) for spec in task.catalogue.schemes)
    for number, limits in enumerate(task.limits):
        budget = Budget(task.allowance, limits, prevalences, method.is_quick)
        # Half of the first round is exploration, which may need less than its share.
        items = budget.rounds[0] * first_round * (1 + budget.early_share) / 2
        items += sum(budget.rounds[1:]) * _BUDGETS_IN_A_ROUND * budget.is_given
        items *= _FOR_FURTHER_LIMITS if number else 1
        seconds += items * sum(map(method.seconds_per_item, prevalences))
    return _SECONDS_TO_BEGIN + seconds


def scenario_seconds(task: ScenarioTask) -> float:
    """Each winner meets about 10,000 positives."""
    seconds = 0.0
    for source in task.sources:
        p = task.scenario.true_p(source.catalogue.p[0])
        per_item = _TypicalDesign(source.catalogue).seconds_per_item(p)
        seconds += per_item * min(10_000 / p, 2e7) * len(source.limits)
    return seconds


def weight_of(job: Job) -> float:
    """For progress within one process. The jobs of a study with lists count alike."""
    if isinstance(job.task, SearchTask):
        return search_seconds(job.task)
    return scenario_seconds(job.task) if isinstance(job.task, ScenarioTask) else 1.0


class _TypicalDesign:
    """A design near the optimum, for the decoders and in the setting of one job."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._assay = catalogue.models[0].parts.assay.build()
        # A decoder's values share most of their work, so the first stands for all.
        decoders = [spec.part(next(spec.choices())).build() for spec in catalogue.decoders]
        self._efforts = [effort_of(decoder, self._assay) for decoder in decoders]
        assay = ASSAY.of(self._assay)
        self.is_quick = assay.ordinal and all(DECODER.of(d).ordinal for d in decoders)
        self._pool_size, self._splits = _POSITIVES_IN_A_POOL / catalogue.p[0], _SPLITS
        if assay.ct_scale:
            self._pool_size, self._splits = min(self._pool_size, _DILUTED_POOL), _DILUTED_SPLITS

    def seconds_per_item(self, p: float) -> float:
        ns = sum(decoding_ns(one, self._assay, self._pool_size, p) for one in self._efforts)
        return ((_QUICK_ITEM_NS if self.is_quick else _ITEM_NS) + self._splits * ns) * 1e-9


def _budgets_searched(scheme: PartSpec) -> float:
    varied = len(scheme.auto) + sum(len(axis) > 1 for axis in scheme.axes.values())
    varied += by_risk.is_by_class(scheme)  # each class has its own values, but few of the items
    *_, before, last = _BUDGETS_SEARCHED
    further = varied - len(_BUDGETS_SEARCHED) + 1
    return last + further * (last - before) if further > 0 else _BUDGETS_SEARCHED[varied]


# Nanoseconds, rounded up from `benchmarks/wide.py`: for each transfer on ranks, and for each
# item in each cell.
_RANK_NS = 0.4
_CELL_NS = 4.0
#: For each transfer off the ranks: under the ideal assay, and under any other.
_IDEAL_NS, _READING_NS = 3.0, 8.0
#: For each entry of a matrix that is drawn for a replicate.
_ENTRY_NS = 0.4
_SECONDS_PER_CELL = 5e-5
#: To choose in one setting under one pair of limits, to handle a row of a table, and to draw.
_SECONDS_PER_CHOICE, _SECONDS_PER_ROW, _SECONDS_PER_FIGURE = 3e-4, 5e-5, 0.6
_BUDGETS_SPENT = 1.5
#: The designs that a search visits, for each of its starts.
_DESIGNS_PER_START = 10
#: For a step to check and write its file, and for its workers to start.
_SECONDS_PER_STEP, _WORKERS_START_SECONDS = 0.006, 0.7
#: The share of a search's work that its workers cannot take over.
_SERIAL_IN_A_SEARCH = 0.35

MAX_THREADS = 8
_SECONDS_PER_THREAD, _SEARCH_SECONDS_PER_THREAD = 10, 60

# Memory, set to at least 1.5 times the peaks that `benchmarks/memory.py` measures.
#: The job's script, and the processes of Snakemake above it.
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
_SHARDS_PER_MB, _ROWS_PER_MB = 80, 200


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
        """From the start of the work to its end."""
        work = self.seconds * (self.serial_share + (1 - self.serial_share) / threads)
        return work + (_WORKERS_START_SECONDS if threads > 1 else 0)

    def mem_mb(self, threads: int, attempt: int) -> int:
        """Each retry asks for twice as much, and so it does of time."""
        return math.ceil(self.base_mb + threads * self.worker_mb) * 2 ** (attempt - 1)

    def minutes(self, threads: int, attempt: int) -> int:
        """Four times the estimate, for slower nodes."""
        minutes = math.ceil(4 * self.seconds_on(threads) / 60)
        return (self.least_minutes + minutes) * 2 ** (attempt - 1)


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
        are_ordinal = [DECODER.of(decoder).ordinal for decoder in decoders.values()]
        self._on_ranks = ASSAY.of(self._assay).ordinal and all(are_ordinal)
        self._cell_bytes = 5000 if "sensitivity" in graph.outline.tables else 1500
        self._schemes = {scheme.id: scheme for scheme in catalogue.simulated}
        cells = catalogue.cells * (_DESIGNS_PER_START if graph.study.is_searched else 1)
        choices = len(catalogue.p) * len(catalogue.models) * len(graph.study.limits.pairs)
        #: Of rates.csv and optimal.csv together, roughly. There are four rules of selection.
        self.rows = cells + 4 * choices * len(catalogue.schemes) * len(catalogue.decoders)
        self._formulas = Formulas()
        self._work = cache(self._work_of)
        self._requests: dict[str, Request] = {}

    def of(self, step: Step) -> Request:
        if step.key not in self._requests:
            request = self._without_listing(step)
            # A job's Snakemake processes list all of the study's shards.
            listing = len(self._graph.simulations) // _SHARDS_PER_MB
            self._requests[step.key] = request._replace(
                seconds=request.seconds + _SECONDS_PER_STEP, base_mb=request.base_mb + listing
            )
        return self._requests[step.key]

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
            return _of_baselines(task)

        seconds, minutes = 0.1 + self.rows * _SECONDS_PER_ROW, 10 + self.rows // 100_000
        tables_mb = self.rows // _ROWS_PER_MB
        if step.rule == "plot_figures":
            seconds += len(self._graph.figures) * _SECONDS_PER_FIGURE
            # The job and each of its workers have their own copies of the tables.
            job, worker = _BASE_MB + _WORKER_MB + tables_mb, _DRAWING_WORKER_MB + tables_mb
            return Request(seconds, job, worker, least_minutes=minutes)
        # The summary and the provenance are written while the figures are drawn.
        seconds *= step.rule in ("aggregate_rates", "select_designs")
        return Request(seconds, _TABLE_JOB_MB + tables_mb, least_minutes=minutes)

    def _of_shard(self, task: Task) -> Request:
        work = self._work(tuple(self._schemes[one.id] for one in task.schemes), _usual(task.p))
        seconds = work.seconds * (task.stop - task.first) + work.cells * _SECONDS_PER_CELL
        return self._request(seconds, [work], len(task.p) * len(task.models))

    def _of_certification(self, task: CertificationTask) -> Request:
        """Few candidates use their whole budget. `_BUDGETS_SPENT` says how many, in effect."""
        seconds, works, (p, *_) = len(task.limits) * _SECONDS_PER_CHOICE, [], task.catalogue.p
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
        if not self._graph.study.replicates:  # no design is built, however large
            works = [work._replace(listed_bytes=0, block_bytes=0) for work in works]
        results = sum(one.cells * self._cell_bytes * settings + one.listed_bytes for one in works)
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
        reading = _IDEAL_NS if isinstance(self._assay, Ideal) else _READING_NS
        pooling = new * (_RANK_NS if self._on_ranks else reading)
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
        entries = _drawn_entries(scheme) * held_at_once(scheme.items)
        matrices = entries / 4 + min(entries * _ENTRY_BYTES, _MOST_UNPACKED_BYTES)
        return per_replicate * held_at_once(scheme.items) + in_hand + matrices


def _of_baselines(task: BaselineTask) -> Request:
    """Mézard's scheme gets up to 3 × 10⁷ items, each in about −log₂ p pools."""
    is_simulated = task.p >= SMALLEST_P
    transfers = min(150_000 / task.p, 3e7) * -math.log2(task.p) * is_simulated
    memory = _BASE_MB + _WORKER_MB + _MEZARD_MB_TIMES_P / task.p * is_simulated
    seconds = 0.05 if task.model else transfers * 6e-9
    return Request(seconds, memory, least_minutes=10, seconds_per_thread=math.inf)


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
