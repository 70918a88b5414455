"""The one simulation loop: population → scheme ⇄ assay → calls → counts.

Replicates come in blocks whose size depends on the number of items alone, and each block has its
own streams. A result therefore cannot depend on how blocks are dealt out to workers or jobs.
"""

import copy
import math
import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial, reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from gridpool.model.abilities import (
    DECODER,
    POPULATION,
    SCHEME,
    checked_calls,
    checked_loads,
    checked_people,
)
from gridpool.model.arrays import Array, keep_freed_memory
from gridpool.model.bench import Bench
from gridpool.model.designs.design import Design
from gridpool.model.loads import as_loads
from gridpool.model.parts import Calls, Decoder, Population, Scheme
from gridpool.model.populations import OneClass
from gridpool.model.prior import Prior
from gridpool.simulation.counts import Counts
from gridpool.simulation.samples import Samples, TrueLoads
from gridpool.simulation.tally import Strata, Stratified, Tally, Truth, strata_of


@dataclass(frozen=True)
class Settings:
    """The study keys that shape the numbers of every cell. Each is filled from its key."""

    seed: int

    @property
    def alter_the_model(self) -> bool:
        """Whether a key other than the seed is off its default. No formula allows for that."""
        return self != type(self)(self.seed)


class _DecoderRun(NamedTuple):
    """Some decoders in a row. Posteriors that differ only in threshold are counted at once."""

    decoders: list[Decoder]
    #: If they are such posteriors: the one with the lowest threshold, and each one's threshold.
    lowest: Any = None
    thresholds: Sequence[float] = ()


def _shared_assumptions(decoder: Any) -> object:
    """The class is not named here, or an edit to it would outdate studies that do not use it."""
    if vars(type(decoder)).get("_counts_thresholds_at_once") and not decoder.asks_for_retests:
        return decoder.assumptions
    return None


@dataclass(frozen=True)
class Method:
    """A scheme, and the decoders that it is tried with: none if it makes its own calls."""

    scheme: Scheme
    decoders: Sequence[Decoder] = ()

    @property
    def cells(self) -> int:
        return len(self.decoders) or 1

    @cached_property
    def decoder_runs(self) -> list[_DecoderRun]:
        runs = []
        for assumptions, alike in groupby(self.decoders, _shared_assumptions):
            decoders: list[Any] = list(alike)
            if assumptions is None:
                runs.append(_DecoderRun(decoders))
            else:
                thresholds = [decoder.threshold for decoder in decoders]
                runs.append(_DecoderRun(decoders, decoders[np.argmin(thresholds)], thresholds))
        return runs

    @cached_property
    def is_ordinal(self) -> bool:
        decoders = (DECODER.declared(decoder, "ordinal") for decoder in self.decoders)
        return SCHEME.declared(self.scheme, "ordinal") and all(decoders)


@dataclass(frozen=True)
class Experiment:
    """The simulation of cells that share their populations.

    They have one p and one model, and their schemes have equally many items.
    """

    methods: Sequence[Method]
    prior: Prior
    population: Population
    replicates: int
    settings: Settings
    #: Each series of replicates has populations of its own. The study's is 0.
    series: int = 0
    #: What schemes and decoders take to be so, if that is not `prior`, by which samples are drawn.
    told: Prior | None = None
    #: Whether misses are also counted by stratum of load, where that is possible and worth while.
    by_strata: bool = False

    @property
    def items(self) -> int:
        return self.methods[0].scheme.n_items

    @cached_property
    def cells(self) -> int:
        return sum(method.cells for method in self.methods)

    @cached_property
    def families(self) -> list[list[Method]]:
        """The methods, in runs within which each scheme extends the one before."""
        families: list[list[Method]] = []
        for method in self.methods:
            if families and SCHEME.declared(method.scheme, "extends")(families[-1][-1].scheme):
                families[-1].append(method)
            else:
                families.append([method])
        return families

    @cached_property
    def uses_ranks(self) -> bool:
        """The fast path: all parts say that only the order of the loads matters to them."""
        assays = (prior.assay_abilities for prior in (self.prior, self.told or self.prior))
        return all(one.ordinal for one in assays) and all(one.is_ordinal for one in self.methods)

    @cached_property
    def strata(self) -> Strata | None:
        """On ranks, further replicates are cheaper than strata."""
        return self.prior.derived(strata_of) if self.by_strata and not self.uses_ranks else None

    @cached_property
    def class_count(self) -> int:
        return len(POPULATION.declared(self.population, "risk_classes"))


def run(experiment: Experiment, blocks: range | None = None) -> Counts:
    """The counts of the given blocks of replicates, or of all."""
    keep_freed_memory()
    blocks = blocks or blocks_starting_in(experiment.items, 0, experiment.replicates)
    return reduce(operator.add, (_run_block(experiment, block) for block in blocks))


def _run_block(experiment: Experiment, block: int) -> Counts:
    samples, truth = _draw(experiment, block)
    tally, new_bench = Tally(truth, experiment.cells), samples.benches()
    for family in experiment.families:
        fullest = family[-1].scheme
        if len(family) > 1 and isinstance(fullest, Design):
            samples.read_ahead(fullest)
        for method in family:
            _test(method, new_bench(), tally)
    return tally.counts()


def _stream_key(experiment: Experiment, block: int) -> tuple[float, ...]:
    """The scheme, the assay and the decoders are not in it, so they meet the same populations."""
    prior = experiment.prior
    key = [math.sqrt(experiment.items), prior.p, prior.load_abilities.levels or 0, block]
    if experiment.series:
        key += [-experiment.series]
    if isinstance(experiment.population, OneClass):
        key += [0, experiment.population.risk_class]  # classes are added up as independent
    return tuple(key)


def _draw(experiment: Experiment, block: int) -> tuple[Samples, Truth]:
    prior, model, seed = experiment.prior, experiment.prior.loads, experiment.settings.seed
    size = block_size(experiment.items)
    shape = (experiment.items, min(size, experiment.replicates - block * size))
    key = _stream_key(experiment, block)

    rng = generator(seed, Stream.POPULATION, *key)
    people = checked_people(experiment.population, rng, shape, prior.p)
    places = people.positive
    drawn = checked_loads(model.draw, rng, places.size)
    strengths = _ranks(drawn) if experiment.uses_ranks else as_loads(drawn, model)
    loads = TrueLoads(shape, places, strengths)

    def later_noise(round_number: int) -> Generator:
        which = () if round_number == 2 else (round_number,)
        return generator(seed, Stream.LATER_ROUNDS, *key, *which)

    classes = [np.asarray(people.risk_class) == at for at in range(experiment.class_count)]
    ct_loads = as_loads(drawn, model) if prior.load_abilities.ct_scale else None
    truth = Truth(loads.is_positive, places, ct_loads, classes, _stratified(experiment, strengths))
    scheme_rng = partial(generator, seed, Stream.SCHEME, *key)
    told, chances = experiment.told or prior, people.chances
    if chances is not None and told.p != prior.p:  # or they would give the true prevalence away
        chances = np.minimum(chances * (told.p / prior.p), 1)
    return Samples(loads, prior, told, chances, rng, later_noise, scheme_rng), truth


def _stratified(experiment: Experiment, loads: Array) -> Stratified | None:
    if not experiment.strata:
        return None
    share_positive = POPULATION.declared(experiment.population, "share_positive")
    expected = experiment.items * share_positive(experiment.items, experiment.prior.p)
    return Stratified(experiment.strata, loads, expected)


def _ranks(loads: Array) -> Array:
    """The narrowest integers above 0 that are ordered, and tied, as the loads are.

    The type's largest value stays free, to stand for a pool that an item does not have.
    """
    if loads.dtype.kind == "f":
        loads = np.unique(loads, return_inverse=True)[1] + 1
    return loads.astype(np.min_scalar_type(int(loads.max(initial=1)) + 1), copy=False)


def _test(method: Method, bench: Bench, tally: Tally) -> None:
    """Counts each of the method's cells in turn."""
    answer: Any = method.scheme.run(bench)
    if not method.decoders:
        tally.add(*_settled(checked_calls(method.scheme.run, answer, bench.shape), bench))
    for decoders, lowest, thresholds in method.decoder_runs:
        if lowest and hasattr(answer, "likely"):
            tally.add_thresholds(answer.likely(lowest), thresholds, bench)
            continue
        for decoder in decoders:
            tally.add(*_settled(checked_calls(decoder.decode, answer(decoder), bench.shape), bench))


def _settled(calls: Calls, bench: Bench) -> tuple[Array, Bench]:
    if calls.inconclusive is None:
        return calls.positive, bench
    bench = copy.copy(bench)  # each decoder pays for its own retests
    called = bench.read_singly(calls.inconclusive)
    called |= calls.positive > calls.inconclusive  # positive, and not inconclusive
    return called, bench


#: Items in a block: few enough for its arrays to stay in the processor's cache.
BLOCK_ITEMS = 450_000
MAX_BLOCK = 2_000


class Stream(IntEnum):
    """The uses of random numbers within a block, each of which has a generator of its own."""

    POPULATION = 0
    LATER_ROUNDS = 1
    SCHEME = 2


def generator(seed: int, stream: Stream, *key: float) -> Generator:
    """A generator that is independent of that of any other seed, stream or key."""
    words = np.frombuffer(struct.pack(f"<QI{len(key)}d", seed, stream, *key), "<u4")
    return Generator(SFC64(SeedSequence(words.astype(np.uint32, copy=False))))


def block_size(items: int) -> int:
    """Replicates in a full block. The sizes divide round counts; multiples of 8 are fastest."""
    fits = BLOCK_ITEMS // items
    return next((size for size in (MAX_BLOCK, 1000, 200, 40) if size <= fits), fits or 1)


def blocks_starting_in(items: int, first: int, stop: int) -> range:
    """The blocks whose first replicate is in [first, stop)."""
    size = block_size(items)
    return range(-(-first // size), -(-stop // size))
