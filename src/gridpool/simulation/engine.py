"""The one simulation loop: population → scheme ⇄ assay → calls → counts.

Replicates come in blocks whose size depends on the number of items and on p alone, and each block
has its own streams. So a result cannot depend on how blocks are dealt out to workers or jobs.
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
    is_built_in,
)
from gridpool.model.arrays import Array, keep_freed_memory
from gridpool.model.bench import Bench
from gridpool.model.designs.design import Design
from gridpool.model.loads import as_loads
from gridpool.model.parts import Calls, Decoder, Population, Scheme
from gridpool.model.populations import OneClass
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings
from gridpool.simulation.counts import Counts
from gridpool.simulation.samples import Samples, TrueLoads, reads_contents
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
    #: The place among them of the decoder that the others are compared with.
    reference: int | None = None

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


class _Portion:
    """Families of methods that are tried on the same samples, so many replicates at a time."""

    def __init__(self, replicates: int, families: list[list[Method]]) -> None:
        self.replicates, self.families = replicates, families
        methods = [method for family in families for method in family]
        self.cells = sum(method.cells for method in methods)
        #: For each cell, the one that it is compared with. It is empty if there is no reference.
        self.references: list[int] = []
        if any(method.reference is not None for method in methods):
            for method in methods:
                first = len(self.references)
                own = range(first, first + method.cells)
                is_paired = method.reference is not None
                self.references += [own[method.reference or 0]] * len(own) if is_paired else own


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
    def portions(self) -> list[_Portion]:
        """The families, in runs that take equally many replicates at a time."""
        is_listed = reads_contents(self.prior.assay_abilities)

        def at_a_time(family: list[Method]) -> int:
            is_light = is_listed and not SCHEME.declared(family[0].scheme, "draws_designs")
            return block_size(self.items, self.prior.p if is_light else 1)

        return [_Portion(size, list(run)) for size, run in groupby(self.families, at_a_time)]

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
    items, p = experiment.items, experiment.prior.p
    if blocks is None:
        blocks = blocks_starting_in(items, p, 0, experiment.replicates)
    size = block_size(items, p)
    stop, found = min(blocks.stop * size, experiment.replicates), []
    for portion in experiment.portions:
        firsts = range(blocks.start * size, stop, portion.replicates)
        pieces = (range(first, min(first + firsts.step, stop)) for first in firsts)
        found.append(reduce(operator.add, (_run_on(experiment, portion, one) for one in pieces)))
    return Counts.joined(found)


def _run_on(experiment: Experiment, portion: _Portion, replicates: range) -> Counts:
    samples, truth = _draw(experiment, replicates)
    tally, new_bench = Tally(truth, portion.cells), samples.benches()
    for family in portion.families:
        fullest = family[-1].scheme
        if len(family) > 1 and isinstance(fullest, Design):
            samples.read_ahead(fullest)
        for method in family:
            _test(method, new_bench(), tally)
    return tally.counts(portion.references)


def _stream_key(experiment: Experiment, first: int) -> tuple[float, ...]:
    """The scheme, the assay and the decoders are not in it, so they meet the same populations."""
    prior = experiment.prior
    key = [math.sqrt(experiment.items), prior.p, prior.load_abilities.levels or 0, first]
    if experiment.series:
        key += [-experiment.series]
    if isinstance(experiment.population, OneClass):
        key += [0, experiment.population.risk_class]  # classes are added up as independent
    return tuple(key)


def _draw(experiment: Experiment, replicates: range) -> tuple[Samples, Truth]:
    prior, model, seed = experiment.prior, experiment.prior.loads, experiment.settings.seed
    shape, key = (experiment.items, len(replicates)), _stream_key(experiment, replicates.start)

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
    truth = Truth(loads, ct_loads, classes, _stratified(experiment, strengths))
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
            if isinstance(answer, Readings) and not is_built_in(decoder.decode):
                calls = _in_parts(answer, decoder)
            else:
                calls = checked_calls(decoder.decode, answer(decoder), bench.shape)
            tally.add(*_settled(calls, bench))


def _in_parts(readings: Readings, decoder: Decoder) -> Calls:
    """A user's decoder works on whole arrays, so it gets only as many replicates as fit the cache.

    Replicates with no positive pool are all alike, and one of them stands for all.
    """
    source, parts = readings.shared(_in_parts, partial(_parts, readings))
    each = [checked_calls(decoder.decode, decoder.decode(part), part.shape) for part in parts]

    def joined(marks: list[Array]) -> Array:
        return marks[0] if source is None else np.concatenate(marks, axis=1).take(source, 1)

    if all(calls.inconclusive is None for calls in each):
        return Calls(joined([calls.positive for calls in each]))
    doubts = [positive & False if marks is None else marks for positive, marks, *_ in each]
    return Calls(joined([calls.positive for calls in each]), joined(doubts))


def _parts(readings: Readings) -> tuple[Array | None, list[Readings]]:
    """Each replicate's place among those that are decoded, and those, in parts."""
    (items, replicates), chances = readings.shape, readings.chances
    is_own = readings.positive.any(axis=0) | (chances is not None)
    # NumPy is slow along a short last axis, so large designs leave the cache instead.
    step = max(block_size(items, 1), min(32, _MOST_TRANSFERS // readings.design.n_transfers))
    if replicates <= step and is_own.mean() > 0.5:
        return None, [readings]
    stands_for_all = is_own.argmin()
    is_kept = is_own | (np.arange(replicates) == stands_for_all)
    place, kept = is_kept.cumsum() - 1, np.flatnonzero(is_kept)
    parts = []
    for some in np.split(kept, range(step, kept.size, step)):
        own = None if chances is None else chances.take(some, 1)
        parts.append(Readings(readings.design, readings.values.take(some, 1), readings.prior, own))
    return np.where(is_own, place, place[stands_for_all]), parts


def _settled(calls: Calls, bench: Bench) -> tuple[Array, Bench]:
    if calls.inconclusive is None:
        return calls.positive, bench
    bench = copy.copy(bench)  # each decoder pays for its own retests
    called = bench.read_singly(calls.inconclusive)
    called |= calls.positive > calls.inconclusive  # positive, and not inconclusive
    return called, bench


#: Items in a block: few enough for its arrays to stay in the processor's cache.
BLOCK_ITEMS = 450_000
#: Where positives are rare, a block grows to hold so many, or else its set-up would take longest.
_BLOCK_POSITIVES = 10_000
_MOST_BLOCK_ITEMS = 8 * BLOCK_ITEMS
MAX_BLOCK = 16_000
#: In the replicates that a user's decoder gets at once.
_MOST_TRANSFERS = 15_000_000


class Stream(IntEnum):
    """The uses of random numbers within a block, each of which has a generator of its own."""

    POPULATION = 0
    LATER_ROUNDS = 1
    SCHEME = 2


def generator(seed: int, stream: Stream, *key: float) -> Generator:
    """A generator that is independent of that of any other seed, stream or key."""
    words = np.frombuffer(struct.pack(f"<QI{len(key)}d", seed, stream, *key), "<u4")
    return Generator(SFC64(SeedSequence(words.astype(np.uint32, copy=False))))


def block_size(items: int, p: float) -> int:
    """Replicates in a full block. They are a multiple of those at p = 1."""
    fits = BLOCK_ITEMS // items
    least = next((size for size in (2000, 1000, 200, 40) if size <= fits), fits or 1)
    wanted = min(min(_BLOCK_POSITIVES / p, _MOST_BLOCK_ITEMS) / items, MAX_BLOCK)
    return least * max(1, int(wanted / least))


def blocks_starting_in(items: int, p: float, first: int, stop: int) -> range:
    """The blocks whose first replicate is in [first, stop)."""
    size = block_size(items, p)
    return range(-(-first // size), -(-stop // size))
