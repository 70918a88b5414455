"""What a simulation job computes, and how that is dealt out to joblib's workers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, product
from pathlib import Path
from typing import Any, Protocol, TypeVar

from gridpool.files.digests import digest
from gridpool.model.abilities import SCHEME, errors_traced_to
from gridpool.model.populations import OneClass
from gridpool.model.prior import Prior
from gridpool.simulation.blocks import block_size, blocks_starting_in
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.journal import Packed
from gridpool.simulation.methods import Method

#: Pieces for each worker, so that all finish at about the same time.
_PIECES_PER_WORKER = 16
_KEPT = 6

T = TypeVar("T")


class Buildable(Hashable, Protocol):
    """A part as plain data, which can be sent to a job or a worker. `study.parts` makes these."""

    @property
    def id(self) -> str: ...

    @property
    def source(self) -> Path | None:
        """The file that holds its class, if that is a user's."""

    @property
    def risk_class(self) -> int | None:
        """The one class of the population that a scheme tests, if it does not test all."""

    @property
    def later(self) -> Sequence[tuple[int, "Buildable"]]:
        """Of an assay: each round from which it has other numbers, with the assay of that round."""

    @property
    def of_each_round(self) -> Sequence["Buildable"]: ...

    def build(self) -> Any: ...


@dataclass(frozen=True)
class ModelParts:
    """The load model, assay and population that a scheme is tried under, not yet built."""

    loads: Buildable
    assay: Buildable
    population: Buildable
    #: What is true, in a scenario. Schemes and decoders are told only of the parts above.
    actual: "Actual | None" = None

    def __iter__(self) -> Iterator[Buildable]:
        return iter(vars(self)[role] for role in ("loads", "assay", "population"))

    def true_prevalence(self, assumed: float) -> float:
        return self.actual.prevalence(assumed) if self.actual else assumed

    @cached_property
    def id(self) -> str:
        actual = self.actual
        truth = [actual.parts.id, actual.p, actual.p_factor] if actual else []
        return digest([*(part.id for part in self), *truth])


@dataclass(frozen=True)
class Actual:
    """The parts and the prevalence that are true in a scenario."""

    parts: ModelParts
    #: If this is None, the prevalence is `p_factor` times the one that is assumed.
    p: float | None
    p_factor: float

    def prevalence(self, assumed: float) -> float:
        return self.prevalence_for(assumed, self.p, self.p_factor)

    @staticmethod
    def prevalence_for(assumed: float, p: float | None, p_factor: float) -> float:
        """Rounded as the tables are, so that it gives the populations of a study with that p."""
        return p or float(f"{assumed * p_factor:.12g}")


def key_of(scheme: Buildable, decoder: Buildable | None, model: ModelParts, p: float) -> str:
    """What a cell's counts are stored under. It begins with the id of the scheme."""
    return f"{scheme.id} {decoder.id if decoder else '-'} {model.id} {float(p)!r}"


class Builder:
    """The parts that have been built so far. Tasks that run one after another may share them."""

    def __init__(self) -> None:
        self._parts: dict[str, Any] = {}
        self._schemes: dict[str, Any] = {}
        self._first_priors: dict[tuple[str, str], Prior] = {}
        self._priors: dict[tuple[str, str, float], Prior] = {}

    def part(self, part: Buildable) -> Any:
        if part.id not in self._parts:
            self._parts[part.id] = part.build()
        return self._parts[part.id]

    def scheme(self, part: Buildable) -> Any:
        return _recent(self._schemes, part.id, part.build)

    def prior(self, model: ModelParts, p: float) -> Prior:
        key = model.loads.id, model.assay.id
        if key not in self._first_priors:
            later = tuple((first, assay.build()) for first, assay in model.assay.later)
            loads, assay = self.part(model.loads), self.part(model.assay)
            self._first_priors[key] = Prior(p, loads, assay, later)
        return _recent(self._priors, (*key, p), lambda: self._first_priors[key].at(p))


def _recent(known: dict[Any, T], key: Hashable, make: Callable[[], T]) -> T:
    """Designs and priors may be large, so only the last few are kept."""
    known[key] = known.pop(key) if key in known else make()
    if len(known) > _KEPT:
        del known[next(iter(known))]
    return known[key]


@dataclass(frozen=True)
class Task:
    """The work of one simulation job: all that shapes its cells' numbers, and nothing else.

    A shard's key hashes it whole.
    """

    settings: Settings
    schemes: Sequence[Buildable]
    decoders: Sequence[Buildable]
    models: Sequence[ModelParts]
    p: Sequence[float]
    #: The task runs the blocks that start in [first, stop), out of `replicates` in all.
    replicates: int
    first: int
    stop: int
    #: From 1, for replicates that are independent of the study's own.
    series: int = 0
    #: Whether misses are also counted by stratum of load, for `tally.weighted`.
    by_strata: bool = False

    def run(self, workers: int = 1, builder: Builder | None = None) -> CellCounts:
        """The counts of its cells, which are the same for any number of workers."""
        builder = builder or Builder()
        if workers > 1 and len(pieces := self._pieces(workers, builder)) > 1:
            return CellCounts.merged(_in_parallel(pieces, workers))

        parts = [*self.schemes, *self.decoders, *(part for model in self.models for part in model)]
        parts += filter(None, [self.settings.reference])
        keys: list[str] = []
        counts = []
        with errors_traced_to([part.source for part in parts if part.source]):
            for schemes in self._of_one_batch(builder):
                for of_experiment, found in self._run_schemes(schemes, builder):
                    keys += of_experiment
                    counts.append(found)
        return CellCounts(keys, Counts.joined(counts))

    def _of_one_batch(self, builder: Builder) -> Iterator[dict[Buildable, Any]]:
        """The schemes, built, in runs that test the same populations."""
        built = ((part, builder.scheme(part)) for part in self.schemes)
        for _, alike in groupby(built, lambda one: (one[1].n_items, one[0].risk_class)):
            yield dict(alike)

    def _blocks(self, items: int, model: ModelParts, p: float) -> range:
        return blocks_starting_in(items, model.true_prevalence(p), self.first, self.stop)

    def _run_schemes(
        self, schemes: dict[Buildable, Any], builder: Builder
    ) -> Iterator[tuple[list[str], Counts]]:
        methods = []
        pairs: list[tuple[Buildable, Buildable | None]] = []
        for part, scheme in schemes.items():
            offered = self.decoders if SCHEME.declared(scheme, "needs_decoder") else ()
            suits = SCHEME.declared(scheme, "suits")
            suited = [one for one in offered if suits(builder.part(one))]
            reference, place = self.settings.reference, None
            if suited and reference and suits(builder.part(reference)):
                # A search has one decoder to a task, which must meet the reference all the same.
                suited = [*{one.id: one for one in (*suited, reference)}.values()]
                place = [one.id for one in suited].index(reference.id)
            methods.append(Method(scheme, [builder.part(one) for one in suited], place))
            pairs += [(part, one) for one in suited] or [(part, None)]

        risk_class = next(iter(schemes)).risk_class
        for model, p in product(self.models, self.p):
            actual, blocks = model.actual, self._blocks(methods[0].scheme.n_items, model, p)
            if not blocks:
                continue
            population = builder.part((actual.parts if actual else model).population)
            if risk_class is not None:
                population = OneClass(population, risk_class)
            told = builder.prior(model, p)
            experiment = Experiment(
                methods,
                builder.prior(actual.parts, actual.prevalence(p)) if actual else told,
                population,
                self.replicates,
                self.settings,
                self.series,
                told=told,
                # The classes of a batch are added up, which their strata do not allow for.
                by_strata=self.by_strata and risk_class is None,
            )
            counts = run(experiment, blocks)
            yield [key_of(scheme, decoder, model, p) for scheme, decoder in pairs], counts

    def _pieces(self, workers: int, builder: Builder) -> list["Task"]:
        """Smaller tasks, each with some blocks of one experiment."""
        experiments = []
        for schemes in self._of_one_batch(builder):
            items = next(iter(schemes.values())).n_items
            for model, p in product(self.models, self.p):
                experiment = replace(self, schemes=list(schemes), models=[model], p=[p])
                size = block_size(items, model.true_prevalence(p))
                experiments.append((experiment, size, self._blocks(items, model, p)))
        all_blocks = sum(len(blocks) for _, _, blocks in experiments)
        step = max(1, all_blocks // (workers * _PIECES_PER_WORKER))

        pieces = []
        for experiment, size, blocks in experiments:
            for block in blocks[::step]:
                stop = min(block + step, blocks.stop)
                pieces.append(replace(experiment, first=block * size, stop=stop * size))
        return pieces


def _in_parallel(tasks: Sequence[Task], workers: int) -> list[CellCounts]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", n_jobs=workers, inner_max_num_threads=1, max_nbytes=None):
        return Parallel(batch_size=1)(delayed(task.run)() for task in tasks)


def in_ready_workers(work: Callable[[Task], T], tasks: Sequence[Task], workers: int) -> Iterator[T]:
    """The result of each short task in turn, from joblib's workers, which stay for the next use.

    `Parallel` would look for a result only every 10 ms, which is longer than most of them take.
    """
    from joblib.executor import get_memmapping_executor

    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    return get_memmapping_executor(workers, env=one_thread, max_nbytes=None).map(work, tasks)


def run_for(caller: str, task: Task) -> Packed:
    """A task's counts, in a worker, which keeps the parts that it has built for the same caller."""
    return Packed(task.run(1, _builder_of(caller)))


@lru_cache(1)
def _builder_of(caller: str) -> Builder:
    """Workers outlive a caller, but its parts must not: a user may edit a class."""
    return Builder()
