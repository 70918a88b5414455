"""The posterior under any assay that states its likelihood.

An item is negative, or has a load in one of some bins. Belief propagation starts with the items
that have no negative pool. They leave some positive pools unexplained, and any other item joins
them if that gives it a fair chance of explaining one. The rest only listen to their pools. So the
work follows the number of positive pools.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array, divided
from gridpool.model.decoders.bins import bins_for
from gridpool.model.decoders.propagation import Beliefs, Factors, Graph, States
from gridpool.model.parts import Likely
from gridpool.model.readings import Readings


class _Schedule(NamedTuple):
    """The iterations before the other items join and after, and how strongly they are damped."""

    first: int
    later: int
    damping: float


#: With few states, many suspects compete for each pool, and their beliefs take long to settle.
_FEW_STATES = 3
_LONG, _SHORT = _Schedule(4, 14, 0.35), _Schedule(3, 7, 0.3)
#: By its odds of explaining some positive pool, an item with a negative one is listed, or joins.
_LISTED, _JOINS = 5e-4, 5e-3
#: Under fallible tests, all that are listed join. Pools below this size can afford to list more.
_LARGE_POOL = 20
#: A test is fallible if it misses the strongest load at least this often.
_FALLIBLE = 1e-3
#: Logarithms are added up over all items as small integers, in so many steps for 1.
_STEPS = 16
#: Edges times states to hold at once, which bounds the memory.
_BATCH = 3_000_000
#: Items go by their numbers of negative pools of each sort, if there are no more such kinds.
_MOST_KINDS = 2_000


class BinnedPosterior:
    """The posterior of all items of some readings, held in far fewer numbers than items."""

    def __init__(self, readings: Readings, chances: Array | float) -> None:
        pools, self._shape = _Pools(readings), readings.shape
        odds = np.asarray(chances / (1 - chances), float)
        if odds.ndim:
            odds = np.broadcast_to(odds, self._shape)
        self._parts = []
        for some in _batches(readings, pools.states.mass.size + 3):
            is_positive = np.ascontiguousarray(readings.positive[:, some])
            pool, replicate = divided(np.flatnonzero(is_positive), is_positive.shape[1])
            values = readings.values.take(pool * self._shape[1] + some.start + replicate)
            own_odds = np.ascontiguousarray(odds[:, some]) if odds.ndim else odds
            self._parts.append(_Batch(pools, is_positive, pools.positive(pool, values), own_odds))

    def of_every_item(self) -> tuple[Array, Array]:
        """The (items, replicates) probabilities, and the mean loads of the items if positive."""
        parts = [(part.probability, part.load) for part in self._parts]
        if len(parts) == 1:
            return parts[0]
        probability, load = zip(np.empty((2, self._shape[0], 0)), *parts, strict=True)
        return np.hstack(probability), np.hstack(load)

    def at_least(self, least: float) -> Likely:
        """The items with at least that probability."""
        found, first = [], 0
        for part in self._parts:
            places, probability = part.at_least(least)
            places = places + places // part.replicates * (self._shape[1] - part.replicates) + first
            found.append(Likely(places, probability))
            first += part.replicates
        return Likely.joined(found)


def _batches(readings: Readings, states: int) -> Iterator[slice]:
    """Runs of replicates with about `_BATCH` edges times states each."""
    (items, replicates), L = readings.shape, readings.design.L
    # An item is likely to take part if all its pools but one are positive.
    count = np.count_nonzero(readings.positive)
    share = (count / max(readings.positive.size, 1)) ** max(L - 1, 2)
    batches = round(L * (items * replicates * (0.01 + share) + count) * states / _BATCH)
    step = max(1, -(-replicates // max(1, batches)))
    return (slice(start, start + step) for start in range(0, replicates, step))


class _Pools:
    """What a design's pools say by their readings. Negative ones come in a few sorts."""

    def __init__(self, readings: Readings) -> None:
        self.design = design = readings.design
        assert readings.prior is not None
        bins = bins_for(readings.prior, design.largest_pool)
        self.states = States(bins.mass.astype(np.float32), bins.loads.astype(np.float32))
        self._sizes = np.maximum(design.pool_sizes, 1)
        self._rounds = [(bins.under(prior), its) for prior, its in readings.by_round()]

        # Sizes that the assay does not tell apart are of one sort, and sort 0 is for no pool.
        self.sort = np.empty(design.n_pools, np.int32)
        fits, dropouts = [np.ones((bins.loads.size + 1, 1), np.float32)], [0.0]
        for own, its in self._rounds:
            if (sizes := np.flatnonzero(np.bincount(self._sizes[its]))).size:
                fit = own.fit_of_negative(sizes)
                is_new = np.append(True, (fit[:, 1:] != fit[:, :-1]).any(axis=0))
                by_size = np.zeros(sizes[-1] + 1, np.int32)
                by_size[sizes] = len(dropouts) - 1 + is_new.cumsum()
                self.sort[its] = by_size.take(self._sizes[its])
                fits.append(fit[:, is_new])
                dropouts += [own.dropout] * np.count_nonzero(is_new)
        self.sorts, self._dropout = len(dropouts), np.array(dropouts, np.float32)
        fit = np.hstack(fits)
        self.negative = Factors.of_negative(fit, self._dropout)
        self.fallible = Factors.of_fallible(fit, self._dropout)
        self.is_fallible = (fit[-1] >= _FALLIBLE) & (fit[-1] < fit[0])
        #: An item is listed if its odds reach this. They are those of explaining some pool, unless
        #: tests are fallible: any positive then sways its fellows, by explaining a failed test.
        self.least_odds, self.any_fallible = _LISTED, bool(self.is_fallible.any())
        if self.any_fallible:
            self.least_odds *= min(1, int(self._sizes.max()) / _LARGE_POOL) ** 2

        unseen = self.negative.cap[1:].max(axis=0).astype(float)
        #: The most that an item's odds are multiplied by, for each number of negative pools.
        self.odds_ratio = (unseen ** np.c_[: design.L + 1] * bins.mass).sum(axis=1)
        #: The chance of each load, for a positive that one pool has missed.
        self.missed_loads = (bins.mass * unseen / self.odds_ratio[1]).astype(np.float32)

    def positive(self, pool: Array, values: Array) -> Factors:
        """The factors of these pools, with these positive readings."""
        fit = np.empty((self.states.mass.size + 1, pool.size), np.float32)
        for bins, its in self._rounds:
            some = its if isinstance(its, slice) else its.take(pool)
            fit[:, some] = bins.fit(values[some], self._sizes.take(pool[some]))
        return Factors.of_positive(fit, self._dropout.take(self.sort.take(pool)))


class _Batch:
    """The posterior in some replicates. Places are in its own flattened arrays."""

    def __init__(self, pools: _Pools, is_positive: Array, factors: Factors, odds: Array) -> None:
        """`factors` are the positive pools'. The prior `odds` are one number, or each item's."""
        self._pools, self._is_positive, self._odds = pools, is_positive, odds
        self.replicates = is_positive.shape[1]
        first, later, damping = _LONG if pools.states.mass.size <= _FEW_STATES else _SHORT
        graph = Graph(pools.negative.joined(factors), pools.states)
        # Each pool's number in the graph, where the negative pools of one sort are one.
        number = np.append(pools.sort, np.int32(0)).repeat(self.replicates)
        positive = np.flatnonzero(is_positive)
        number[positive] = pools.sorts + np.arange(positive.size)

        is_negative = (~is_positive).astype(np.min_scalar_type(pools.design.L))
        negative_pools = pools.design.summed(is_negative).ravel()
        suspects = np.flatnonzero(negative_pools == 0)
        graph.add(self._odds_at(suspects), number.take(self._pools_of(suspects)).astype(int), None)
        graph.iterate(first, damping)

        #: For each item, the logarithm of the factor by which its positive pools raise its odds.
        self._lift = self._lifts(graph, positive)
        others = self._with_some_chance(negative_pools)
        places = self._pools_of(others)
        if pools.any_fallible:
            _tell_apart(places, number, pools, graph)
        pool = number.take(places).astype(int)
        stand_in, twins = np.arange(others.size), None
        if not (odds.ndim or pools.any_fallible):
            example, stand_in, twins = _twins(pool)
            pool = pool.take(example, axis=1)
        own_odds = self._odds_at(others[: pool.shape[1]])

        joins = np.ones(own_odds.size, bool)
        if not pools.any_fallible:
            explaining = (
                graph.heard_by(pool).odds - pools.states.beliefs(graph.factors.cap, pool).odds
            )
            joins = explaining * own_odds * (1 if twins is None else twins) >= _JOINS
        graph.add(own_odds[joins], pool[:, joins], None if twins is None else twins[joins])
        graph.iterate(later, damping)

        listeners = graph.heard_by(pool[:, ~joins])
        listeners.odds[:] *= own_odds[~joins]
        # The beliefs are in this order: suspects, those that joined, and the rest.
        position = np.empty(joins.size, int)
        position[np.argsort(~joins, kind="stable")] = suspects.size + np.arange(joins.size)
        order = np.append(np.arange(suspects.size), position.take(stand_in))
        self._places = np.append(suspects, others)
        self._own = Beliefs(
            *(one.take(order) for one in Beliefs.joined([graph.beliefs(), listeners]))
        )

    def _odds_at(self, places: Array) -> Array:
        odds = self._odds.take(places) if self._odds.ndim else np.full(places.size, self._odds)
        return odds.astype(np.float32)

    def _pools_of(self, places: Array) -> Array:
        """The (slots, items) places of their pools. Those for no pool count from the end."""
        item, replicate = divided(places, self.replicates)
        return self._pools.design.slots_of(item) * self.replicates + replicate

    def _lifts(self, graph: Graph, positive: Array) -> Array:
        """An estimate with one number for each pool, which is exact if there is one state."""
        pools, (cap, explains, _) = self._pools, graph.factors
        chance = np.einsum("ps,s->p", cap * explains, pools.missed_loads)
        steps = np.log1p(chance * graph.rewards())[pools.sorts :] * _STEPS
        lift = np.zeros(self._is_positive.shape, np.int16 if pools.design.L < 150 else np.int32)
        lift.ravel()[positive] = np.rint(steps)
        return pools.design.summed(lift)

    def _with_some_chance(self, negative_pools: Array) -> Array:
        """The places of the items that have a negative pool, and yet are to be listed."""
        ratio, least = self._pools.odds_ratio, self._pools.least_odds
        idle = (
            0 if self._pools.any_fallible else 1
        )  # the factor of a positive that explains nothing
        needed = np.log(idle + least / (self._odds.max(initial=1e-12) * ratio[1:].max()))
        places = np.flatnonzero(self._lift >= max(idle, int(needed * _STEPS)))
        count = negative_pools.take(places)
        odds = ratio.take(count) * self._odds_at(places)
        return places[(odds * (_factor(self._lift.take(places)) - idle) >= least) & (count > 0)]

    @property
    def _most_unlisted(self) -> float:
        """The highest odds of an item that is not listed."""
        pools = self._pools
        idle = 0 if pools.any_fallible else self._odds.max(initial=0) * pools.odds_ratio[1:].max()
        return pools.least_odds + idle

    def at_least(self, least: float) -> Likely:
        if self._most_unlisted / (1 + self._most_unlisted) >= least:
            return Likely.among(self.probability, least)
        own = Likely.among(_probability(self._own.odds), least)
        return Likely(self._places.take(own.places), own.probability)

    @cached_property
    def probability(self) -> Array:
        kind, by_kind = self._kinds
        odds = by_kind.odds.take(kind)
        odds *= self._odds
        odds *= _factor(self._lift)
        odds.clip(0, self._most_unlisted, out=odds)
        odds.ravel()[self._places] = self._own.odds
        return _probability(odds)

    @property
    def load(self) -> Array:
        kind, by_kind = self._kinds
        load = by_kind.load.take(kind)
        load.ravel()[self._places] = self._own.load
        return load

    @cached_property
    def _kinds(self) -> tuple[Array, Beliefs]:
        """Each item's kind, and the beliefs that the negative pools of each kind give."""
        pools, L = self._pools, self._pools.design.L
        sort = pools.sort[:, None] * ~self._is_positive
        if (kinds := (L + 1) ** (pools.sorts - 1)) <= _MOST_KINDS:
            # The kind is a number with a digit for each sort of pool.
            digits = (L + 1) ** np.arange(pools.sorts - 1)
            weights = np.append(0, digits).astype(np.min_scalar_type(kinds))
            kind = pools.design.summed(weights.take(sort))
            so_far = (np.arange(kinds) // digits[:, None] % (L + 1)).cumsum(axis=0)
            sorts = (1 + (np.c_[:L][:, None] >= so_far).sum(axis=1)) % pools.sorts
        else:
            kind = np.arange(self._lift.size).reshape(self._lift.shape)
            sort = np.pad(sort, ((0, 1), (0, 0)))  # pool −1 is no pool
            sorts = sort.take(pools.design.pools_of.T, 0).reshape(L, -1)
        return kind, pools.states.beliefs(np.ascontiguousarray(pools.negative.cap), sorts)


def _tell_apart(places: Array, number: Array, pools: _Pools, graph: Graph) -> None:
    """Give the fallible negative pools at these places numbers of their own in the graph."""
    sort = number.take(places)
    is_chosen = np.append(pools.is_fallible, False).take(sort, mode="clip")
    places, sort = places[is_chosen], sort[is_chosen]
    number[places] = mention = np.arange(places.size)
    last = np.flatnonzero(number.take(places) == mention)
    number[places.take(last)] = graph.factors.need.size + np.arange(last.size)
    own = Factors(*(each.take(sort.take(last), 0) for each in pools.fallible))
    graph.factors = graph.factors.joined(own)


def _twins(pool: Array) -> tuple[Array, Array, Array]:
    """Of items with equal (slots, items) pools: one of each set, each item's set, and its size."""
    # Two sums of these weights are equal only if their terms are.
    weights = np.random.default_rng(0).integers(2**56, size=pool.max(initial=0) + 1)
    signature = weights.take(pool).sum(axis=0)
    _, stand_in, twins = np.unique(signature, return_inverse=True, return_counts=True)
    example = np.empty(twins.size, int)
    example[stand_in] = np.arange(stand_in.size)
    return example, stand_in, twins


def _factor(lift: Array) -> Array:
    return np.exp(np.minimum(lift / np.float32(_STEPS), 80))


def _probability(odds: Array) -> Array:
    return odds / (1 + odds)
