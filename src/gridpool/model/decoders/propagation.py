"""Belief propagation between items and pools, where a pool reads as its strongest member.

Tables have a row for each item, pool or edge, and a column for each state: see `Bins`.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.bins import SURPRISE


class Edges(NamedTuple):
    """Edge e joins item[e] and pool[e]."""

    item: Array
    pool: Array

    def where(self, kept: Array) -> "Edges":
        return Edges(self.item[kept], self.pool[kept])


class Schedule(NamedTuple):
    rounds: int
    #: The share of each message that is kept from the round before.
    damping: float


def adder(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """A matrix whose product with a table adds its row columns[e] to the result's row rows[e]."""
    from scipy.sparse import csr_array

    order = np.argsort(rows, kind="stable")
    starts = rows[order].searchsorted(np.arange(shape[0] + 1))
    return csr_array((np.ones(rows.size, np.float32), columns[order], starts), shape)


def propagate(
    log_belief: Array, fit: Array, edges: Edges, dropout: float, schedule: Schedule, start: Array
) -> None:
    """Add to `log_belief` what the pools say along the edges.

    `start` is each pool's first message, which `log_belief` holds already.
    """
    if edges.item.size == 0:
        return
    active, item = np.unique(edges.item, return_inverse=True)
    pool, numbers = edges.pool, np.arange(edges.item.size)
    by_item = adder(item, numbers, (active.size, item.size))
    by_pool = adder(pool, numbers, (len(fit), item.size))
    fit, message, belief = fit[pool], start[pool], log_belief[active]
    without_messages = belief - by_item @ message
    for number in range(schedule.rounds):
        # Against the negative state, which is never far below the likeliest.
        cavity = np.minimum(belief - belief[:, :1], 60).take(item, axis=0)
        cavity -= message
        cavity += message[:, :1]
        log_at_most = _log_at_most(cavity, dropout)
        others = (by_pool @ log_at_most).take(pool, axis=0)
        others -= log_at_most
        fresh = _log_message(np.exp(others, out=others), fit, dropout)
        fresh -= fresh[:, :1].copy()
        if number:
            message *= schedule.damping
            fresh *= 1 - schedule.damping
            fresh += message
        message = fresh
        belief = without_messages + by_item @ message
    log_belief[active] = belief


def _log_at_most(cavity: Array, dropout: float) -> Array:
    """ln P(the item adds at most this load to the pool), by its other pools."""
    at_most = _accumulate(np.exp(cavity, out=cavity))
    at_most *= (1 - dropout) / at_most[:, -1:]
    at_most += max(dropout, 1e-7)
    return np.log(at_most, out=at_most)


def _log_message(others_at_most: Array, fit: Array, dropout: float) -> Array:
    """Either another member is in some stronger bin, or the item is the strongest."""
    message = np.empty_like(fit)
    np.multiply(fit.ravel()[1:], np.diff(others_at_most.ravel()), out=message.ravel()[:-1])
    message[:, -1] = 0
    _accumulate(message[:, ::-1])
    others_at_most *= fit
    message += others_at_most
    if dropout:
        message = (1 - dropout) * message + dropout * message[:, :1]
    return np.log(np.maximum(message, SURPRISE, out=message), out=message)


def _accumulate(table: Array) -> Array:
    """A cumulative sum along each row, in place. On short rows it is far faster than `cumsum`."""
    for before, column in pairwise(table.T):
        column += before
    return table
