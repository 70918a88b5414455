"""The posterior under any assay that states its likelihood.

An item is negative, or has a load in one of some bins. Most items are settled by their negative
pools, and most of the rest matter to only some of their pools. So belief propagation runs on the
few edges that are left, and the work follows the number of positive pools.

A negative pool tells each member, whatever the others are, that it is too weak to see or was left
out. Items with equally many negative pools of each size are therefore of one kind.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.bins import Bins, bins_for
from gridpool.model.decoders.propagation import (
    GraphEdges,
    Schedule,
    adding_rows,
    distinct,
    propagate,
)
from gridpool.model.designs.design import Design
from gridpool.model.parts import Likely
from gridpool.model.readings import Readings

_SCHEDULE = Schedule(iterations=9, damping=0.25)
#: With every item and pool taking part.
_FULL_SCHEDULE = Schedule(iterations=20, damping=0.3)
#: With no more states than this, leaving items out saves less than it costs in accuracy.
_FEW_STATES = 4
#: An item with a negative pool takes part if it has this share in explaining some positive pool.
_RELEVANT_ITEM = 0.02
#: An edge takes part if its item has this share in explaining its pool.
_RELEVANT_EDGE = 0.002
#: Edges times states to work on at once: few enough for the cache, which also bounds the memory.
_BATCH = 500_000


class Beliefs(NamedTuple):
    """What the posterior says of each of some items."""

    probability: Array
    #: The item's mean load, if it is positive.
    load: Array


class _Found(NamedTuple):
    """The beliefs in some replicates. Most items are known only by their kind."""

    #: (items, replicates).
    kind: Array
    prior_odds: Array
    #: For each kind: the factor by which its negative pools change the odds, and its mean load.
    odds_ratio: Array
    load: Array
    #: The flattened places of the items that took part in belief propagation, and their beliefs.
    places: Array
    own: Beliefs

    def of_every_item(self) -> Beliefs:
        if self.prior_odds.ndim:
            probability = _probability(self.prior_odds * self.odds_ratio.take(self.kind))
        else:
            probability = _probability(self.prior_odds * self.odds_ratio).take(self.kind)
        load = self.load.take(self.kind)
        probability.put(self.places, self.own.probability)
        load.put(self.places, self.own.load)
        return Beliefs(probability, load)

    def at_least(self, least: float) -> Likely:
        places, probability = self.places, self.own.probability
        # Every item of kind 0 took part.
        highest_odds = self.prior_odds.max() * self.odds_ratio[1:].max(initial=0)
        if _probability(highest_odds) >= least * (1 - 1e-9):
            return Likely.among(self.of_every_item().probability, least)
        kept = np.flatnonzero(probability >= least)
        return Likely(places.take(kept), probability.take(kept))


class BinnedPosterior:
    """The posterior of all items of some readings, held in far fewer numbers than items."""

    def __init__(self, readings: Readings, chances: Array | float, *, thin: bool = True) -> None:
        """Without `thin`, every item and pool takes part, as a reference for tests."""
        design, values, prior = readings.design, readings.values, readings.prior
        assert prior is not None
        bins = bins_for(prior, design.largest_pool)
        states, dropout = bins.loads.size + 1, prior.assay_abilities.dropout
        thin = thin and states > _FEW_STATES
        infer = _on_the_edges_that_matter if thin else _on_every_edge

        self._shape = design.n_items, values.shape[1]
        odds = np.asarray(chances / (1 - chances), float)
        if odds.ndim:
            odds = np.broadcast_to(odds, self._shape)
        self._parts = []
        for some in _batches(design, values, states, thin):
            own_odds = np.ascontiguousarray(odds[:, some]) if odds.ndim else odds
            own_values = np.ascontiguousarray(values[:, some])
            self._parts.append(infer(design, own_values, own_odds, bins, dropout))

    def of_every_item(self) -> Beliefs:
        """(items, replicates) arrays."""
        parts = [part.of_every_item() for part in self._parts]
        if len(parts) == 1:
            return parts[0]
        nothing = Beliefs(*np.empty((2, self._shape[0], 0)))
        return Beliefs(*map(np.hstack, zip(nothing, *parts, strict=True)))

    def at_least(self, least: float) -> Likely:
        """The items with at least that probability."""
        found, first = [], 0
        for part in self._parts:
            places, probability = part.at_least(least)
            replicates = part.kind.shape[1]
            places = places + places // replicates * (self._shape[1] - replicates) + first
            found.append(Likely(places, probability))
            first += replicates
        return Likely.joined(found)


def _batches(design: Design, readings: Array, states: int, thin: bool) -> Iterator[slice]:
    """Runs of replicates with about `_BATCH` edges times states each."""
    edges: float = design.n_items * design.L * readings.shape[1]
    if thin and edges:
        # An item is likely to take part if all its pools are positive, and so is one for each pool.
        positive_pools = np.count_nonzero(readings > 0)
        edges = edges * (0.002 + (positive_pools / readings.size) ** design.L) + positive_pools
    batches = max(1, round(edges * states / _BATCH))
    step = max(1, -(-readings.shape[1] // batches))
    return (slice(start, start + step) for start in range(0, readings.shape[1], step))


def _on_every_edge(
    design: Design, readings: Array, odds: Array, bins: Bins, dropout: float
) -> _Found:
    """`readings` are (pools, replicates). The prior `odds` are one number, or else each item's."""
    shape = design.n_items, readings.shape[1]
    fit = bins.fit(readings.ravel(), np.maximum(design.pool_sizes, 1).repeat(shape[1]))
    places = np.arange(shape[0] * shape[1])
    every_pool = np.arange(1, readings.size + 1).reshape(readings.shape)
    edges = _edges_of(places, design, with_no_pool(every_pool))
    log_belief = _log_prior(bins, np.broadcast_to(odds, shape).ravel())
    propagate(log_belief, fit, edges, dropout, _FULL_SCHEDULE, np.zeros_like(fit))
    one = np.ones(1)
    return _Found(np.zeros(shape, np.uint8), odds, one, one, places, _beliefs(log_belief, bins))


def _on_the_edges_that_matter(
    design: Design, readings: Array, odds: Array, bins: Bins, dropout: float
) -> _Found:
    is_positive = readings > 0
    kinds = kinds_of(design, ~is_positive)
    unseen = np.log(dropout + (1 - dropout) * bins.fit_of_negative(kinds.sizes))
    heard = np.einsum("kz,zs->ks", kinds.negative_pools.astype(np.float32), unseen)
    # Against even odds, which each item's own then scale.
    log_by_kind = _log_prior(bins, np.ones(1)) + heard
    odds_by_kind = np.exp(log_by_kind - log_by_kind[:, :1])
    by_kind = kinds.of_item, odds, odds_by_kind[:, 1:].sum(axis=1), _beliefs(log_by_kind, bins).load
    positive = np.flatnonzero(is_positive)
    if not positive.size:
        return _Found(*by_kind, positive, Beliefs(np.empty(0), np.empty(0)))

    sizes = np.maximum(design.pool_sizes, 1).take(positive // readings.shape[1])
    fit = bins.fit(readings.take(positive), sizes)
    gain = np.maximum(fit - fit[:, :1], 0)
    number = with_no_pool(np.zeros(readings.shape, np.min_scalar_type(positive.size)))
    number.put(positive, np.arange(1, positive.size + 1))

    members = _members(design, number)
    kind = kinds.of_item.ravel()
    takes_part = kind == 0
    explains = _explains(odds_by_kind, kind.take(members.item), gain, members.pool)
    explains = explains * (odds.take(members.item) if odds.ndim else odds)
    takes_part[members.where(_share(explains, members, fit) > _RELEVANT_ITEM).item] = True

    places = np.flatnonzero(takes_part)
    edges, stand_in = _edges_of(places, design, number), np.arange(places.size)
    if not odds.ndim:
        edges, stand_in = edges.with_twins_merged(kind.take(places))
    examples = np.empty(stand_in.max(initial=-1) + 1, int)
    examples[stand_in] = places
    log_belief = log_by_kind.take(kind.take(examples), 0)
    own_odds = odds.take(examples)[:, None] if odds.ndim else odds.reshape(1, 1)
    log_belief[:, 1:] += np.log(own_odds, dtype=np.float32)
    _hear_positive_pools(log_belief, fit, gain, edges, dropout)
    own = Beliefs(*(values.take(stand_in) for values in _beliefs(log_belief, bins)))
    return _Found(*by_kind, places, own)


def _members(design: Design, number: Array) -> GraphEdges:
    """Every member of the pools that have a number from 1, by its flattened place."""
    places, pools = [], []
    for slot in design.pools_of.T:
        numbers = number.take(slot, 0)
        places.append(np.flatnonzero(numbers != 0))
        pools.append(numbers.take(places[-1]))
    return GraphEdges(np.concatenate(places), np.concatenate(pools, dtype=np.intp) - 1)


def _edges_of(places: Array, design: Design, number: Array) -> GraphEdges:
    """Item by item, from those at the flattened places to the pools that have a number from 1."""
    item, replicate = np.divmod(places, number.shape[1])
    numbers = number.take(design.pools_of.take(item, 0) * number.shape[1] + replicate[:, None])
    pairings = np.flatnonzero(numbers != 0)
    return GraphEdges(pairings // numbers.shape[1], numbers.take(pairings).astype(np.intp) - 1)


def _explains(odds_by_kind: Array, kind: Array, gain: Array, pool: Array) -> Array:
    """How well an item of each kind would explain its pool, worked out once for each pairing."""
    kinds = len(odds_by_kind)
    pairing = pool * kinds
    pairing += kind
    if kinds * len(gain) < pool.size / 2:
        return np.einsum("ps,ks->pk", gain, odds_by_kind).take(pairing)
    pairings, which = distinct(pairing)
    pool, kind = np.divmod(pairings, kinds)
    return np.einsum("es,es->e", odds_by_kind.take(kind, 0), gain.take(pool, 0)).take(which)


def _hear_positive_pools(
    log_belief: Array, fit: Array, gain: Array, edges: GraphEdges, dropout: float
) -> None:
    """Every pool caps its members' loads. Only those that might explain it hear more than that.

    `fit` is the (pools, states) likelihood, and `gain` its excess over that of no positive.
    """
    items, cap = len(log_belief), _largest_from_there_on(fit)
    if dropout:
        cap = dropout + (1 - dropout) * cap
    log_cap = np.log(cap)
    log_belief += adding_rows(log_cap, edges, items)

    odds = log_belief - log_belief[:, :1]
    np.exp(odds, out=odds)
    gain = gain / cap  # the pool's own cap is in the odds already
    explains = np.einsum("es,es->e", odds.take(edges.item, 0), gain.take(edges.pool, 0))
    edges = edges.where(_share(explains, edges, fit) > _RELEVANT_EDGE)

    # What a pool says to its only candidate never changes.
    is_alone = edges.summed_by_pool(np.ones(edges.pool.size), len(fit)).take(edges.pool) == 1
    alone = edges.where(is_alone)
    said = fit.take(alone.pool, 0)
    if dropout:
        said = (1 - dropout) * said + dropout * said[:, :1]
    said = np.log(said) - log_cap.take(alone.pool, 0)
    log_belief += adding_rows(said, GraphEdges(alone.item, np.arange(len(said))), items)
    propagate(log_belief, fit, edges.where(~is_alone), dropout, _SCHEDULE, log_cap)


def _largest_from_there_on(fit: Array) -> Array:
    """Along each row. It is several times as fast as `maximum.accumulate`."""
    by_state = fit.T.copy()
    for state in reversed(range(len(by_state) - 1)):
        np.maximum(by_state[state], by_state[state + 1], out=by_state[state])
    return by_state.T.copy()


def _share(explains: Array, edges: GraphEdges, fit: Array) -> Array:
    """Each edge's part in all that could explain its pool, which may also be nobody."""
    anyone = edges.summed_by_pool(explains, len(fit)) + fit[:, 0]
    return explains / anyone.take(edges.pool)


def _log_prior(bins: Bins, odds: Array) -> Array:
    log_prior = np.zeros((odds.size, bins.mass.size + 1), np.float32)
    log_prior[:, 1:] = np.log(odds)[:, None] + np.log(bins.mass)
    return log_prior


def _beliefs(log_belief: Array, bins: Bins) -> Beliefs:
    positive = log_belief[:, 1:]
    peak = positive.max(axis=1)
    weights = positive - peak[:, None]
    np.exp(weights, out=weights)
    total = weights.sum(axis=1)
    log_odds = np.clip(peak - log_belief[:, 0], -700, 700).astype(float) + np.log(total)
    mean_load = np.einsum("is,s->i", weights, bins.loads.astype(np.float32)) / total
    return Beliefs(1 / (1 + np.exp(-log_odds)), mean_load.astype(float))


def _probability(odds: Array) -> Array:
    return odds / (1 + odds)


class Kinds(NamedTuple):
    """The kinds of a design's items, in some replicates. Kind 0 has no negative pool."""

    #: (items, replicates).
    of_item: Array
    #: The sizes that pools have, and (kinds, sizes) numbers of negative pools.
    sizes: Array
    negative_pools: Array


def kinds_of(design: Design, is_negative: Array) -> Kinds:
    """From the (pools, replicates) marks of the negative pools."""
    sizes, size_of_pool = distinct(np.maximum(design.pool_sizes, 1))
    # If a byte can hold it, the kind is a number with a digit for each size.
    base = design.L + 1
    highest = design.L * base ** (sizes.size - 1)
    if highest < 256:
        digits = base ** np.arange(sizes.size)
        weights: Array = digits.astype(np.uint8)[size_of_pool]
        kind = _summed_over_pools(design, is_negative * weights[:, None])
        return Kinds(kind, sizes, np.arange(highest + 1)[:, None] // digits % base)

    # Two sums of these weights are equal only if their terms are.
    weights = np.random.default_rng(0).integers(1, 2**48, sizes.size)[size_of_pool]
    signature = _summed_over_pools(design, is_negative * weights[:, None]).ravel()
    signatures = np.unique(np.append(signature, 0), sorted=True)
    kind = signatures.searchsorted(signature)
    example = np.zeros(signatures.size, int)
    example[kind] = np.arange(kind.size)

    item, replicate = np.divmod(example[1:], is_negative.shape[1])
    pools = design.pools_of[item]
    row, slot = np.nonzero((pools >= 0) & is_negative[pools, replicate[:, None]])
    negative_pools = np.zeros((signatures.size, sizes.size), int)
    np.add.at(negative_pools, (row + 1, size_of_pool[pools[row, slot]]), 1)
    return Kinds(kind.reshape(design.n_items, -1), sizes, negative_pools)


def _summed_over_pools(design: Design, values: Array) -> Array:
    """For each item and replicate, the sum of the (pools, replicates) values of its pools."""
    values = with_no_pool(values)
    total = values.take(design.pools_of[:, 0], 0)
    for pools in design.pools_of.T[1:]:
        total += values.take(pools, 0)
    return total


def with_no_pool(values: Array) -> Array:
    """(pools, replicates) values and a last row of 0, for the -1 that pads `Design.pools_of`."""
    return np.concatenate([values, np.zeros_like(values[:1])])
