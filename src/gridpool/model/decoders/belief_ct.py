"""Belief propagation under the qPCR assay.

An item is negative or has a Ct in one of the bins, one cycle wide; a pool reads as its strongest
member. Tables have one column a state: negative first, then the bins from weak to strong.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.loads import LAST_CYCLE
from gridpool.model.readings import Prior, Readings

_ROUNDS = 12
_DAMPING = 0.3
_STRONGEST_CT = 6
#: No reading counts as impossible: this is its least likelihood, relative to its largest.
_SURPRISE = 1e-5
#: An item with a negative pool is kept if it has this share in explaining some positive pool.
_RELEVANT_SHARE = 0.02
#: Edges to propagate along at once: few enough for the cache, which also bounds the memory.
_BATCH = 4_000


def ct_posterior(
    readings: Readings, prior: Prior, p: float, *, drop_cleared: bool = True
) -> tuple[Array, Array]:
    """Each item's probability of being positive, and its mean load if it is.

    Without `drop_cleared` every item and pool takes part: the reference for tests and benchmarks.
    """
    assay: Any = prior.assay
    design, values = readings.design, readings.values
    bins = np.arange(np.floor(assay.weakest) - 1, LAST_CYCLE - _STRONGEST_CT + 1)
    loads = np.concatenate([[0.0], bins])
    # The outer bins are open-ended, and no bin is ruled out.
    mass = np.maximum(np.diff(prior.cdf(bins[:-1] + 0.5), prepend=0, append=1), 1e-5)
    log_prior = np.log(np.concatenate([[1 - p], p * mass / mass.sum()]), dtype=np.float32)
    values = np.minimum(values, (bins[-1] - np.log2(np.maximum(design.pool_sizes, 1)))[:, None])

    item, pool = design.transfers()
    probability, load = np.empty((2, design.n_items, values.shape[1]))
    # An item is likely to be kept if all its pools are positive.
    kept = 0.1 + np.mean(values > 0) ** design.L if drop_cleared else 1
    step = max(1, int(_BATCH / kept / item.size))
    for start in range(0, values.shape[1], step):
        # The batch's replicates form one graph, with no edge between them.
        batch = values[:, start : start + step].T
        offset = np.arange(len(batch))[:, None]
        items = (item + offset * design.n_items).ravel()
        pools = (pool + offset * design.n_pools).ravel()
        fit = assay.likelihood(batch.ravel(), np.tile(design.pool_sizes, len(batch)), loads)
        fit += 1e-300  # a reading that no load could give says nothing
        fit = np.maximum(fit / fit.max(axis=1, keepdims=True), _SURPRISE).astype(np.float32)
        log_belief = np.tile(log_prior, (len(batch) * design.n_items, 1))
        if drop_cleared:
            items, pools = _clear(log_belief, fit, items, pools, batch.ravel() > 0, assay.dropout)
        _propagate(log_belief, fit, items, pools, assay.dropout)

        belief = _normalised(log_belief)[:, 1:].astype(float) + 1e-300
        total = belief.sum(axis=1)
        columns = np.s_[:, start : start + step]
        probability[columns] = np.minimum(total, 1).reshape(len(batch), -1).T
        load[columns] = (np.einsum("ib,b->i", belief, bins) / total).reshape(len(batch), -1).T
    return probability, load


def _normalised(log_belief: Array) -> Array:
    belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
    return belief / belief.sum(axis=1, keepdims=True)


def _accumulate(table: Array) -> Array:
    """A cumulative sum along each row, in place. On short rows it is far faster than `cumsum`."""
    for before, column in pairwise(table.T):
        column += before
    return table


def _adder(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """A matrix whose product with a table adds its row columns[e] to the result's row rows[e]."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(rows.size, np.float32), (rows, columns)), shape)


def _clear(
    log_belief: Array, fit: Array, item: Array, pool: Array, positive: Array, dropout: float
) -> tuple[Array, Array]:
    """Fold the negative pools into `log_belief`, and return the edges that still matter.

    A negative pool tells each member, whatever the others are, that it is too weak to see or was
    left out. Such an item is cleared, unless it may still be what explains a positive pool.
    """
    negative = ~positive[pool]
    unseen = np.log(dropout + (1 - dropout) * fit)
    log_belief += _adder(item[negative], pool[negative], (len(log_belief), len(fit))) @ unseen
    keep = np.ones(len(log_belief), bool)
    keep[item[negative]] = False

    item, pool = item[~negative], pool[~negative]
    odds = np.exp(log_belief - log_belief[:, :1])
    explains = np.einsum("eb,eb->e", odds[item], (fit - fit[:, :1]).clip(0)[pool])
    anyone = np.bincount(pool, explains, len(fit)) + fit[:, 0]
    keep[item[explains > _RELEVANT_SHARE * anyone[pool]]] = True
    return item[keep[item]], pool[keep[item]]


def _propagate(log_belief: Array, fit: Array, item: Array, pool: Array, dropout: float) -> None:
    """Add to `log_belief` what the pools say along the edges (item[e], pool[e])."""
    if item.size == 0:
        return
    active, item = np.unique(item, return_inverse=True)
    edges = np.arange(item.size)
    by_item = _adder(item, edges, (active.size, item.size))
    by_pool = _adder(pool, edges, (len(fit), item.size))
    fit = fit[pool]
    start = belief = log_belief[active]
    message = np.zeros_like(fit)
    for _ in range(_ROUNDS):
        # P(the item adds at most this load to the pool), by its other pools.
        cavity = (belief - belief.max(axis=1, keepdims=True)).take(item, axis=0)
        cavity -= message
        at_most = _accumulate(np.exp(cavity, out=cavity))
        at_most *= (1 - dropout) / at_most[:, -1:]
        at_most += max(dropout, 1e-7)
        np.log(at_most, out=at_most)
        # P(all the other members add at most this load).
        others = (by_pool @ at_most).take(pool, axis=0)
        others -= at_most
        np.exp(others, out=others)
        # Either another member is in some stronger bin, or the item is the strongest.
        fresh = np.empty_like(others)
        np.multiply(fit.ravel()[1:], np.diff(others.ravel()), out=fresh.ravel()[:-1])
        fresh[:, -1] = 0
        _accumulate(fresh[:, ::-1])
        fresh += fit * others
        if dropout:
            fresh = (1 - dropout) * fresh + dropout * fresh[:, :1]
        np.log(np.maximum(fresh, _SURPRISE, out=fresh), out=fresh)
        fresh *= 1 - _DAMPING
        message *= _DAMPING
        message += fresh
        belief = start + by_item @ message
    log_belief[active] = belief
