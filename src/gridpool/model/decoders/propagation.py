"""Belief propagation between items and pools, where a pool reads as its strongest member.

A pool's reading tells states apart only in a window around it. So an edge carries a few levels:
one for all states below the window, one for each state in it, and one for all above. Within this
module, states and levels are the first axis, so that NumPy works on long rows.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.bins import SURPRISE

#: Likelihoods within this ratio of one another count as equal.
_FLAT = 1.05
#: The logarithm of the largest odds, which keeps products within 32-bit floats.
_MOST_LOG_ODDS = 50
#: Numbers that reach higher than about this are sorted, and not looked up in a table.
_LARGEST_TABLE = 2_000_000


class GraphEdges(NamedTuple):
    """The edges of a graph of items and pools: edge e joins item[e] and pool[e].

    One edge may stand for those of several items that hear the same, which are called twins.
    """

    item: Array
    pool: Array
    #: If there are twins: the number of edges that each stands for.
    twins: Array | None = None

    def where(self, kept: Array) -> "GraphEdges":
        numbers = np.flatnonzero(kept)
        twins = None if self.twins is None else self.twins.take(numbers)
        return GraphEdges(self.item.take(numbers), self.pool.take(numbers), twins)

    def summed_by_pool(self, values: Array, pools: int) -> Array:
        """Each twin adds its value."""
        return np.bincount(self.pool, values if self.twins is None else values * self.twins, pools)

    def with_twins_merged(self, kind: Array) -> tuple["GraphEdges", Array]:
        """Fewer edges and items, and the new number of each item. Edges must go item by item.

        Items of one `kind` whose only edge leads to the same pool are twins: they hear the same.
        """
        is_only = np.bincount(self.item, minlength=kind.size).take(self.item) == 1
        only = np.flatnonzero(is_only)
        item = self.item.take(only)
        sets, which = distinct(self.pool.take(only) * (int(kind.max(initial=0)) + 1) + kind[item])
        if sets.size == only.size:
            return self, np.arange(kind.size)
        chosen = np.empty(sets.size, np.intp)
        chosen[which] = only
        edge_for, item_for = np.arange(self.item.size), np.arange(kind.size)
        edge_for[only] = chosen.take(which)
        item_for[item] = self.item.take(edge_for.take(only))
        (kept, stand_in), (_, number) = distinct(edge_for), distinct(item_for)
        item, pool = number.take(self.item.take(kept)), self.pool.take(kept)
        return GraphEdges(item, pool, np.bincount(stand_in)), number


class Schedule(NamedTuple):
    """How long belief propagation runs, and how strongly it is damped."""

    iterations: int
    #: The share of each message that is kept from the iteration before.
    damping: float


def propagate(
    log_belief: Array,
    fit: Array,
    edges: GraphEdges,
    dropout: float,
    schedule: Schedule,
    start: Array,
) -> None:
    """Add to the (items, states) `log_belief` what the pools say along the edges.

    `fit` is (pools, states). So is `start`, each pool's first message, which the beliefs hold.
    """
    if edges.item.size == 0:
        return
    pools, pool = distinct(edges.pool)
    active, item = distinct(edges.item)
    states = _window_states(fit.take(pools, 0))
    wiring = _Wiring(GraphEdges(item, pool, edges.twins), states.take(pool, axis=1), fit.shape[1])
    places = pools * fit.shape[1] + states
    fit, message = (table.take(places).take(pool, axis=1) for table in (fit, start))
    message -= message[0].copy()

    belief = log_belief.take(active, 0).T.copy()
    belief -= belief[0].copy()
    without_messages = belief - wiring.to_items(message)
    for number in range(schedule.iterations):
        # A message is relative to its lowest level, so its first row is always 0.
        odds, without_own = wiring.odds_by_level(belief), np.negative(message[1:])
        odds[1:] *= np.exp(without_own, out=without_own)
        log_at_most = _log_at_most(odds, dropout)
        others = wiring.summed_over_pool(log_at_most)
        others -= log_at_most
        fresh = _log_message(np.exp(others, out=others), fit, dropout)
        if number:
            message -= fresh
            message *= schedule.damping
            fresh += message
        message = fresh
        belief = wiring.to_items(message)
        belief += without_messages
    log_belief[active] = belief.T


def adding_rows(table: Array, edges: GraphEdges, items: int) -> Array:
    """For each item, the sum of its pools' rows in the table. Edges must go item by item."""
    from scipy.sparse import csr_array

    starts = np.append(0, np.bincount(edges.item, minlength=items).cumsum())
    ones = np.ones(edges.pool.size, np.float32)
    return csr_array((ones, edges.pool, starts), (items, len(table))) @ table


def _window_states(fit: Array) -> Array:
    """(levels, pools): a state from below each pool's window, those in it, and one from above.

    All windows are as wide as the widest run of states that some pool tells apart.
    """

    def differs_from(column: Array) -> Array:
        return (fit > column * _FLAT) | (fit * _FLAT < column)

    count = fit.shape[1]
    first = np.maximum(differs_from(fit[:, :1]).argmax(axis=1), 1)
    stop = count - differs_from(fit[:, -1:])[:, ::-1].argmax(axis=1)
    width = int((stop - first).max(initial=1))
    window = np.minimum(first, count - width) + np.arange(width)[:, None]
    return np.vstack([np.zeros_like(first), window, np.full_like(first, count - 1)])


class _Wiring:
    """The tables that move numbers between (levels, edges) arrays and those of items or pools."""

    def __init__(self, edges: GraphEdges, states: Array, count: int) -> None:
        items, pools = int(edges.item.max()) + 1, int(edges.pool.max()) + 1
        first, window, stop = states[1], states[1:-1], states[-2] + 1
        # Three tables: the odds of each state, of those up to it, and of those from it on.
        self._odds = np.empty((3, count + 1, items), np.float32)
        self._odds[2, count] = 0
        each, up_to, from_on = map(list, self._odds)
        self._sums = [(up_to[at - 1], each[at], up_to[at]) for at in range(1, first.max())]
        for at in reversed(range(stop.min(), count)):
            self._sums.append((from_on[at + 1], each[at], from_on[at]))
        rows = np.vstack([(count + 1) + first - 1, window, 2 * (count + 1) + stop])
        self._places_in_odds = rows * items + edges.item

        self._steps_shape = (count + 1, items)
        places = np.vstack([window, stop]) * items + edges.item
        self._add_steps = _spreading(places, (count + 1) * items)

        levels = np.arange(len(states))[:, None]
        self._places_in_pools = levels * pools + edges.pool
        twins = 1 if edges.twins is None else edges.twins
        self._add_to_pools = _spreading(self._places_in_pools, len(states) * pools, twins)

    def odds_by_level(self, log_belief: Array) -> Array:
        each = self._odds[0, :-1]
        np.exp(log_belief.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS, out=each), out=each)
        self._odds[1, 0] = each[0]
        for so_far, row, total in self._sums:
            np.add(so_far, row, total)
        return self._odds.take(self._places_in_odds, mode="wrap")

    def summed_over_pool(self, values: Array) -> Array:
        return (self._add_to_pools @ values.ravel()).take(self._places_in_pools, mode="wrap")

    def to_items(self, log_message: Array) -> Array:
        """Each item's messages, added up. They are spread as their steps from level to level."""
        steps = self._add_steps @ (log_message[1:] - log_message[:-1]).ravel()
        return _accumulate(steps.reshape(self._steps_shape)[:-1])


def _spreading(places: Array, size: int, weights: Array | int = 1) -> Any:
    """A matrix whose product with a flattened array adds each element, weighted, at its place."""
    from scipy.sparse import csc_array

    entries, starts = np.full(places.shape, weights, np.float32), np.arange(places.size + 1)
    return csc_array((entries.ravel(), places.ravel(), starts), (size, places.size))


def _log_at_most(odds: Array, dropout: float) -> Array:
    """ln P(the item adds at most this level to the pool), from its odds by its other pools."""
    at_most = _accumulate(odds)
    at_most *= (1 - dropout) / at_most[-1]
    at_most += max(dropout, 1e-7)
    return np.log(at_most, out=at_most)


def _log_message(others_at_most: Array, fit: Array, dropout: float) -> Array:
    """Either another member is on some higher level, or the item is the strongest."""
    higher = others_at_most[1:] - others_at_most[:-1]
    higher *= fit[1:]
    _accumulate(higher[::-1])
    message = np.multiply(fit, others_at_most, out=others_at_most)
    message[:-1] += higher
    if dropout:
        left_out = dropout * message[0]
        message *= 1 - dropout
        message += left_out
    message.clip(np.float32(SURPRISE), np.float32(np.inf), out=message)
    relative = message[1:]
    relative /= message[0]
    np.log(relative, out=relative)
    message[0] = 0
    return message


def _accumulate(table: Array) -> Array:
    """A cumulative sum down the rows, in place. It is several times as fast as `cumsum`."""
    for before, row in pairwise(table):
        row += before
    return table


def distinct(numbers: Array) -> tuple[Array, Array]:
    """The distinct ones of some whole numbers from 0, and each number's position among them.

    >>> [found.tolist() for found in distinct(np.array([7, 2, 7]))]
    [[2, 7], [1, 0, 1]]
    """
    bound = int(numbers.max(initial=0)) + 1
    if bound > _LARGEST_TABLE + numbers.size:
        return np.unique(numbers, return_inverse=True)
    is_used = np.zeros(bound, bool)
    is_used[numbers] = True
    used = np.flatnonzero(is_used)
    position = np.empty(bound, np.intp)
    position[used] = np.arange(used.size)
    return used, position.take(numbers)
