"""The posterior under any assay that states its likelihood.

An item is negative, or has a load in one of some bins. Most items are settled by their negative
pools, and most of the rest matter to only some of their pools. So belief propagation runs on the
few edges that are left.
"""

from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.bins import Bins, bins_for
from gridpool.model.decoders.propagation import Edges, Schedule, propagate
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
    probability: Array
    #: The item's mean load, if it is positive.
    load: Array


class _Graph(NamedTuple):
    """Some replicates as one graph, with no edge between them."""

    edges: Edges
    readings: Array
    sizes: Array
    #: Each item's prior odds of being positive.
    odds: Array


def binned_posterior(readings: Readings, chances: Array | float, *, thin: bool = True) -> Beliefs:
    """Without `thin`, every item and pool takes part: the reference for tests and benchmarks."""
    design, values, prior = readings.design, readings.values, readings.prior
    assert prior is not None
    bins = bins_for(prior, design.largest_pool)
    states = bins.loads.size + 1
    thin = thin and states > _FEW_STATES
    infer = _on_the_edges_that_matter if thin else _on_every_edge

    item, pool = design.transfers()
    shape = (design.n_items, values.shape[1])
    odds = np.broadcast_to(chances / (1 - chances), shape)
    # An item is likely to take part if all its pools are positive.
    share = 0.05 + np.mean(values > 0) ** design.L if thin else 1
    step = max(1, int(_BATCH / states / share / max(item.size, 1)))
    found = np.empty((2, *shape))
    for start in range(0, shape[1], step):
        columns = slice(start, start + step)
        batch = values[:, columns].T
        offset = np.arange(len(batch))[:, None]
        edges = Edges((item + offset * shape[0]).ravel(), (pool + offset * design.n_pools).ravel())
        sizes = np.tile(np.maximum(design.pool_sizes, 1), len(batch))
        graph = _Graph(edges, batch.ravel(), sizes, odds[:, columns].T.ravel())
        beliefs = infer(graph, bins, prior.assay_abilities.dropout)
        found[:, :, columns] = np.reshape(beliefs, (2, len(batch), -1)).swapaxes(1, 2)
    return Beliefs(*found)


def _on_every_edge(graph: _Graph, bins: Bins, dropout: float) -> Beliefs:
    fit = bins.fit(graph.readings, graph.sizes)
    log_belief = _log_prior(bins, graph.odds)
    propagate(log_belief, fit, graph.edges, dropout, _FULL_SCHEDULE, np.zeros_like(fit))
    return _beliefs(log_belief, bins)


def _on_the_edges_that_matter(graph: _Graph, bins: Bins, dropout: float) -> Beliefs:
    is_positive = graph.readings > 0
    in_positive = is_positive[graph.edges.pool]
    negative = graph.edges.where(~in_positive)
    kind, log_by_kind = _after_negative_pools(graph, negative, bins, dropout)
    # Against even odds, which each item's own then scale.
    by_kind = _beliefs(log_by_kind, bins)
    odds = graph.odds * np.exp(log_by_kind[:, 1:] - log_by_kind[:, :1]).sum(axis=1)[kind]
    beliefs = Beliefs(odds / (1 + odds), by_kind.load[kind])
    if not is_positive.any():
        return beliefs

    edges = graph.edges.where(in_positive)
    edges = Edges(edges.item, is_positive.cumsum()[edges.pool] - 1)
    fit = bins.fit(graph.readings[is_positive], graph.sizes[is_positive])
    gain = np.maximum(fit - fit[:, :1], 0)
    explains = np.einsum("ks,ps->kp", np.exp(log_by_kind - log_by_kind[:, :1]), gain)
    explains = explains.take(kind[edges.item] * len(fit) + edges.pool) * graph.odds[edges.item]
    takes_part = np.ones(kind.size, bool)
    takes_part[negative.item] = False
    takes_part[edges.item[_share(explains, edges, fit) > _RELEVANT_ITEM]] = True

    active = np.flatnonzero(takes_part)
    edges = edges.where(takes_part[edges.item])
    edges = Edges(active.searchsorted(edges.item), edges.pool)
    log_belief = log_by_kind[kind[active]]
    log_belief[:, 1:] += np.log(graph.odds[active, None], dtype=np.float32)
    _hear_positive_pools(log_belief, fit, gain, edges, dropout)
    beliefs.probability[active], beliefs.load[active] = _beliefs(log_belief, bins)
    return beliefs


def _after_negative_pools(
    graph: _Graph, negative: Edges, bins: Bins, dropout: float
) -> tuple[Array, Array]:
    """Each item's kind, and each kind's log belief from even odds.

    A negative pool tells each member, whatever the others are, that it is too weak to see or was
    left out. Items with equally many negative pools of each size are therefore of one kind.
    """
    sizes = np.flatnonzero(np.bincount(graph.sizes))
    unseen = np.log(dropout + (1 - dropout) * bins.fit(np.zeros(sizes.size), sizes))
    items = graph.odds.size
    if sizes.size == 1:
        kind = np.bincount(negative.item, minlength=items)
        pools_by_size = np.arange(kind.max() + 1)[:, None]
    else:
        size = sizes.searchsorted(graph.sizes)[negative.pool]
        # Sums of random weights are equal only if their terms are.
        weights = np.random.default_rng(0).integers(1, 2**40, sizes.size)
        signature = np.bincount(negative.item, weights[size], items)
        _, example, kind = np.unique(signature, return_index=True, return_inverse=True)
        is_example = example[kind[negative.item]] == negative.item
        pools_by_size = np.zeros((example.size, sizes.size))
        np.add.at(pools_by_size, (kind[negative.item[is_example]], size[is_example]), 1)
    heard = np.einsum("kz,zs->ks", pools_by_size.astype(np.float32), unseen)
    return kind, _log_prior(bins, np.ones(len(heard))) + heard


def _hear_positive_pools(
    log_belief: Array, fit: Array, gain: Array, edges: Edges, dropout: float
) -> None:
    """Every pool caps its members' loads. Only those that might explain it hear more than that."""
    shape = (len(log_belief), len(fit))
    cap = np.maximum.accumulate(fit[:, ::-1], axis=1)[:, ::-1]
    log_cap = np.log(dropout + (1 - dropout) * cap)
    log_belief += _adder(edges, shape) @ log_cap

    odds = np.exp(log_belief - log_belief[:, :1])
    gain = gain / (dropout + (1 - dropout) * cap)  # the pool's own cap is in the odds already
    explains = np.einsum("es,es->e", odds.take(edges.item, 0), gain.take(edges.pool, 0))
    edges = edges.where(_share(explains, edges, fit) > _RELEVANT_EDGE)

    # What a pool says to its only candidate never changes.
    is_alone = np.bincount(edges.pool, minlength=len(fit))[edges.pool] == 1
    log_fit = np.log((1 - dropout) * fit + dropout * fit[:, :1])
    log_belief += _adder(edges.where(is_alone), shape) @ (log_fit - log_cap)
    propagate(log_belief, fit, edges.where(~is_alone), dropout, _SCHEDULE, log_cap)


def _adder(edges: Edges, shape: tuple[int, int]) -> Any:
    """A matrix whose product with a table of pools adds up each item's rows. Edges are by item."""
    from scipy.sparse import csr_array

    starts = np.concatenate([[0], np.bincount(edges.item, minlength=shape[0]).cumsum()])
    return csr_array((np.ones(edges.pool.size, np.float32), edges.pool, starts), shape)


def _share(explains: Array, edges: Edges, fit: Array) -> Array:
    """Each edge's part in all that could explain its pool, which may also be nobody."""
    anyone = np.bincount(edges.pool, explains, len(fit)) + fit[:, 0]
    return explains / anyone[edges.pool]


def _log_prior(bins: Bins, odds: Array) -> Array:
    log_prior = np.zeros((odds.size, bins.mass.size + 1), np.float32)
    log_prior[:, 1:] = np.log(odds)[:, None] + np.log(bins.mass)
    return log_prior


def _beliefs(log_belief: Array, bins: Bins) -> Beliefs:
    positive = log_belief[:, 1:]
    peak = positive.max(axis=1)
    weights = np.exp(positive - peak[:, None])
    total = weights.sum(axis=1)
    log_odds = np.clip(peak - log_belief[:, 0], -700, 700).astype(float) + np.log(total)
    mean_load = np.einsum("is,s->i", weights, bins.loads.astype(np.float32)) / total
    return Beliefs(1 / (1 + np.exp(-log_odds)), mean_load.astype(float))
