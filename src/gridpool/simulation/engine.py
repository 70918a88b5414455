"""The one simulation loop: population → scheme ⇄ assay → calls → counts."""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain, groupby
from typing import Any

import numpy as np
from numpy.random import Generator

from gridpool.model.abilities import (
    POPULATION,
    SCHEME,
    checked_loads,
    checked_people,
)
from gridpool.model.arrays import Array, keep_freed_memory
from gridpool.model.designs.design import Design
from gridpool.model.loads import as_loads
from gridpool.model.parts import Population
from gridpool.model.populations import Independent, OneClass
from gridpool.model.prior import Prior
from gridpool.simulation.blocks import (
    Stream,
    block_size,
    blocks_starting_in,
    generator,
    held_at_once,
)
from gridpool.simulation.counts import Counts
from gridpool.simulation.methods import Method
from gridpool.simulation.samples import Samples, TrueLoads, reads_contents
from gridpool.simulation.tally import Strata, Stratified, Tally, Truth, strata_of
from gridpool.simulation.uneventful import Nobody, SomeoneInEach, Steering, seldom_reads_falsely


@dataclass(frozen=True)
class Settings:
    """The study keys that shape the numbers of every cell. Each is filled from its key."""

    seed: int
    #: The decoder that the others are compared with, not yet built.
    reference: Any = None

    @property
    def alter_the_model(self) -> bool:
        """Whether any further key is off its default. No formula allows for that."""
        return self != type(self)(self.seed, self.reference)


class _Portion:
    """Families of methods that are tried on the same samples, so many replicates at a time."""

    def __init__(self, at_once: int, families: list[list[Method]], may_skip: bool = False) -> None:
        """With `may_skip` it is one method, and uneventful batches need not be simulated."""
        self.at_once, self.families, self.may_skip = at_once, families, may_skip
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
        items, p = self.items, self.prior.p
        is_listed = all(reads_contents(one.assay_abilities) for one in self.prior.of_each_assay)
        is_long = min(self.replicates, block_size(items, p)) > held_at_once(items, p)
        may_skip = is_long and type(self.population) is Independent
        may_skip = may_skip and self.prior.derived(seldom_reads_falsely)

        def is_light(family: list[Method]) -> bool:
            return is_listed and not SCHEME.declared(family[0].scheme, "draws_designs")

        portions = []
        for light, families in groupby(self.families, is_light):
            at_once = held_at_once(items, p if light else 1)
            if light and may_skip:
                methods = chain.from_iterable(families)
                portions += [_Portion(at_once, [[method]], may_skip=True) for method in methods]
            else:
                portions.append(_Portion(at_once, list(families)))
        return portions

    @cached_property
    def uses_ranks(self) -> bool:
        """The fast path: all parts say that only the order of the loads matters to them."""
        assays_are = self.prior.is_ordinal and (self.told or self.prior).is_ordinal
        return assays_are and all(one.is_ordinal for one in self.methods)

    @cached_property
    def strata(self) -> Strata | None:
        """On ranks, further replicates are cheaper than strata."""
        return self.prior.derived(strata_of) if self.by_strata and not self.uses_ranks else None


def run(experiment: Experiment, blocks: range | None = None) -> Counts:
    """The counts of the given blocks of replicates, or of all."""
    keep_freed_memory()
    items, p = experiment.items, experiment.prior.p
    if blocks is None:
        blocks = blocks_starting_in(items, p, 0, experiment.replicates)
    size = block_size(items, p)
    each = [range(block * size, min((block + 1) * size, experiment.replicates)) for block in blocks]
    of_portions = (map(partial(_run_block, experiment, one), each) for one in experiment.portions)
    return Counts.joined([*map(_total, of_portions)])


def _total(pieces: Iterable[Counts]) -> Counts:
    return reduce(operator.add, pieces)


def _run_block(experiment: Experiment, portion: _Portion, block: range) -> Counts:
    """The counts of one block. Each cell skips the uneventful batches if it would by itself."""
    if not (portion.may_skip and len(block) > portion.at_once):
        return _total(_run_all(experiment, portion, block))
    path, nobody = Steering(), replace(experiment, population=Nobody())
    uneventful, is_certain = _run_on(nobody, portion, 1, (block.start,), path)
    # A scheme that draws at random, or a test that is off the path, may give other outcomes.
    skips = is_certain & (uneventful.sums["tests"] == path.tests)
    skips = skips & skips[portion.references or slice(None)]
    found = []
    if skips.any():
        found.append(_total(_run_eventful(experiment, portion, block, path, uneventful)))
    if not skips.all():
        found.append(_total(_run_all(experiment, portion, block)))
    if len(found) == 1:
        return found[0]
    return Counts.joined(found).take(np.arange(portion.cells) + portion.cells * ~skips)


def _run_all(experiment: Experiment, portion: _Portion, block: range) -> Iterator[Counts]:
    for first in block[:: portion.at_once]:
        yield _run_on(experiment, portion, min(portion.at_once, block.stop - first), (first,))[0]


def _run_eventful(
    experiment: Experiment, portion: _Portion, block: range, path: Steering, uneventful: Counts
) -> Iterator[Counts]:
    someone, seed = SomeoneInEach(experiment.items), experiment.settings.seed
    rng = generator(seed, Stream.EVENTS, *_stream_key(experiment, (block.start,)))
    positive = rng.binomial(len(block), someone.chance(experiment.prior.p))
    if positive:
        given = replace(experiment, population=someone)
        yield _run_on(given, portion, positive, (block.start,))[0]
    left, nobody = len(block) - positive, replace(experiment, population=Nobody())
    for piece, false in enumerate(path.departures(left, portion.at_once, experiment.prior, rng), 1):
        batches = false.values.shape[1]
        yield _run_on(nobody, portion, batches, (block.start, piece), Steering(false))[0]
        left -= batches
    yield uneventful.times(left)


def _run_on(
    experiment: Experiment,
    portion: _Portion,
    replicates: int,
    place: tuple[int, ...],
    steering: Steering | None = None,
) -> tuple[Counts, bool]:
    """The counts of the replicates at that place, and whether no scheme drew at random."""
    with_chances = type(experiment.population) is not Independent and any(
        method.may_use_chances for family in portion.families for method in family
    )
    samples, truth = _draw(experiment, replicates, place, with_chances)
    tally, new_bench, is_certain = Tally(truth, portion.cells), samples.benches(steering), True
    for family in portion.families:
        fullest = family[-1].scheme
        if len(family) > 1 and isinstance(fullest, Design):
            samples.read_ahead(fullest)
        for method in family:
            method.test(bench := new_bench(), tally)
            is_certain &= "rng" not in vars(bench)
    return tally.counts(portion.references), is_certain


def _stream_key(experiment: Experiment, place: tuple[int, ...]) -> tuple[float, ...]:
    """The scheme, the assay and the decoders are not in it, so they meet the same populations."""
    prior = experiment.prior
    key = [math.sqrt(experiment.items), prior.p, prior.load_abilities.levels or 0, *place]
    if experiment.series:
        key += [-experiment.series]
    if isinstance(experiment.population, OneClass):
        key += [0, experiment.population.risk_class]  # classes are added up as independent
    return tuple(key)


def _draw(
    experiment: Experiment, replicates: int, place: tuple[int, ...], with_chances: bool
) -> tuple[Samples, Truth]:
    prior, model, seed = experiment.prior, experiment.prior.loads, experiment.settings.seed
    shape, key = (experiment.items, replicates), _stream_key(experiment, place)

    rng = generator(seed, Stream.POPULATION, *key)
    people = checked_people(experiment.population, rng, shape, prior.p, with_chances)
    places = people.positive
    drawn = checked_loads(model.draw, rng, places.size)
    strengths = _ranks(drawn) if experiment.uses_ranks else as_loads(drawn, model)
    loads = TrueLoads(shape, places, strengths)

    def later_noise(round_number: int) -> Generator:
        return generator(seed, Stream.LATER_ROUNDS, round_number, *key)

    risk_classes = POPULATION.declared(experiment.population, "risk_classes")
    classes = [np.asarray(people.risk_class) == at for at in range(len(risk_classes))]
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
