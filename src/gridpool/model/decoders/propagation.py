"""Belief propagation between items and pools, with one number for each edge.

A pool's likelihood is taken as a product of two parts. Each member caps it, if its load is too
strong for the reading. And some member must explain the reading, which each does with a chance that
depends on its load: a noisy OR. That is exact for a pool with one positive, and for any pool if
there is only one bin of loads. So all that a pool needs to hear from a member is the chance that
it explains the reading.

An item's states are its bins of loads. Its weight in each is relative to that of being negative.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array

#: Edges times states to work on at once, which is few enough for the cache.
_AT_ONCE = 100_000
_FEWEST_STATES = 3
#: An item's states are ranked as if explaining a pool raised its weight by at most this factor.
_MOST_HOPED = 100
#: Weights are kept within these bounds, after each so many pools, for the sake of 32-bit floats.
_LEAST_WEIGHT, _MOST_WEIGHT, _POOLS_IN_RANGE = np.float32(1e-30), np.float32(1e30), 6
_LEAST_CHANCE = np.float32(1e-7)


class Factors(NamedTuple):
    """Pools' likelihoods, each as Π cap · (1 − need · Π (1 − explains)) over its members."""

    #: (pools, states).
    cap: Array
    explains: Array
    #: For each pool. It is below 0 if the pool is likelier with no positive than with one.
    need: Array

    @classmethod
    def of_positive(cls, fit: Array, dropout: Array) -> "Factors":
        """From the (1 + states, pools) likelihoods, whose largest is 1, and each pool's dropout."""
        none, fit, kept = fit[0], fit[1:], 1 - dropout
        cap = fit.copy()
        for state in reversed(range(len(cap) - 1)):  # several times as fast as `accumulate`
            np.maximum(cap[state], cap[state + 1], out=cap[state])
        np.minimum(cap, fit / none, out=cap)
        explains = fit - none * cap
        explains *= kept / np.maximum(1 - none, 1e-3)
        cap *= kept
        cap += dropout
        explains /= cap
        return cls(cap.T, explains.T, 1 - none)

    @classmethod
    def of_negative(cls, fit: Array, dropout: Array) -> "Factors":
        """As if each member had to escape notice by itself, so that it need not hear of others."""
        cap = dropout + (1 - dropout) * (fit[1:] / fit[0])
        return cls(cap.T, np.zeros_like(cap.T), np.zeros_like(fit[0]))

    @classmethod
    def of_fallible(cls, fit: Array, dropout: Array) -> "Factors":
        """Of negative pools whose test may have failed, and so hidden all their members at once."""
        shows = (fit[0] - fit[1:]) / np.maximum(fit[0] - fit[-1], _LEAST_CHANCE)
        explains = (1 - dropout) * shows.clip(0, 1)
        return cls(np.ones_like(explains.T), explains.T, 1 - fit[0] / fit[-1])

    def joined(self, others: "Factors") -> "Factors":
        pairs = zip(self, others, strict=True)
        return Factors(*(np.ascontiguousarray(np.concatenate(both)) for both in pairs))

    def messages(self, reward: Array) -> Array:
        """(pools, states), if explaining each pool raises a member's weight by 1 + `reward`."""
        return self.cap * (1 + self.explains * reward[:, None])


class Beliefs(NamedTuple):
    """What the posterior says of each of some items."""

    odds: Array
    #: The item's mean load, if it is positive.
    load: Array

    @classmethod
    def joined(cls, several: list["Beliefs"]) -> "Beliefs":
        return cls(*map(np.concatenate, zip(np.empty((2, 0)), *several, strict=True)))


class States(NamedTuple):
    """The bins of loads, as 32-bit floats."""

    mass: Array
    loads: Array

    def beliefs(self, messages: Array, pool: Array) -> Beliefs:
        """Against even odds, of items that hear these messages from their (slots, items) pools."""
        found = []
        for some in _runs(pool.shape[1], len(self.mass)):
            weights = _heard(messages, pool[:, some])
            odds = np.einsum("is,s->i", weights, self.mass)
            found.append(
                Beliefs(odds, np.einsum("is,s->i", weights, self.mass * self.loads) / odds)
            )
        return Beliefs.joined(found)


class _Items:
    """Some of a graph's items, with what their (slots, items) pools last told them.

    Only a few of an item's states could explain a pool. Those are the rows of its weights, after a
    first row for all the others and for being negative.
    """

    def __init__(self, graph: "Graph", hopes: Array, odds: Array, pool: Array) -> None:
        factors, (mass, loads) = graph.factors, graph.states
        capped = _heard(factors.cap, pool) * mass
        if mass.size <= graph.width:
            state = np.arange(mass.size)[:, None]
        else:
            state = _largest(_heard(hopes, pool) * mass - capped, graph.width)
        places = state + np.arange(odds.size) * mass.size
        self.capped = np.empty((1 + len(state), odds.size), np.float32)
        self.capped[1:] = capped.take(places) * odds
        capped.ravel()[places] = 0
        self._other_odds = np.einsum("is->i", capped) * odds
        self._other_loads = np.einsum("is,s->i", capped, loads) * odds
        self.capped[0], self._loads = 1 + self._other_odds, loads.take(state)

        self.pool, self.need = pool, factors.need.take(pool)
        self.explains = factors.explains.take(pool * mass.size + state[:, None])
        #: The chance that the item does not explain each pool, by its other pools.
        self.silent = np.ones(pool.shape, np.float32)
        #: The likelihood of each pool, were the item not to explain it, against that if it did.
        self.met = np.empty(0)

    def _weights(self) -> tuple[Array, Array]:
        """Also the (states, slots, items) messages that are in them."""
        messages = self.explains * (1 / self.met - 1)
        messages += 1
        weights = self.capped.copy()
        for slot in range(len(self.pool)):
            if slot % _POOLS_IN_RANGE == _POOLS_IN_RANGE - 1:
                weights /= weights.max(axis=0)
            weights[1:] *= messages[:, slot]
        return weights, messages

    def speak(self) -> None:
        weights, messages = self._weights()
        without_own = np.divide(weights[1:, None], messages, out=messages)
        chance = np.einsum("spi,spi->pi", without_own, self.explains)
        chance /= without_own.sum(axis=0) + weights[0]
        self.silent = (1 - chance).clip(_LEAST_CHANCE, np.float32(1))

    def hear(self, all_silent: Array, damping: float) -> None:
        """`all_silent` is each pool's chance that no member explains it."""
        others_silent = all_silent.take(self.pool) / self.silent
        met = 1 - self.need * others_silent.clip(np.float32(0), np.float32(1))
        if damping:
            met *= np.exp(np.log(self.met / met) * np.float32(damping))
        self.met = met

    def beliefs(self) -> Beliefs:
        weights = self._weights()[0].astype(float)
        negative = weights[0].clip(_LEAST_WEIGHT) / self.capped[0]
        positive = weights[1:].sum(axis=0) + negative * self._other_odds + 1e-300
        loads = (weights[1:] * self._loads).sum(axis=0) + negative * self._other_loads
        return Beliefs(positive / negative, loads / positive)


class Graph:
    """Pools, and the items that take part in belief propagation. Both may be added later."""

    def __init__(self, factors: Factors, states: States) -> None:
        self.factors, self.states = factors, states
        widest = np.einsum("ps,ps->p", factors.cap, factors.explains).max()
        #: The states that an item keeps apart: those that fit one reading, with room for more.
        self.width = _FEWEST_STATES + round(1.5 * widest)
        self._parts: list[_Items] = []
        self._twins: list[Array | None] = []

    def add(self, odds: Array, pool: Array, twins: Array | None) -> None:
        """Items with these prior odds and (slots, items) pools. Each stands for so many twins."""
        all_silent = self._all_silent()
        hopes = self.factors.messages(np.minimum(self.rewards(), _MOST_HOPED))
        for some in _runs(odds.size, len(pool) * (min(self.width, self.states.mass.size) + 2)):
            part = _Items(self, hopes, odds[some], np.ascontiguousarray(pool[:, some]))
            part.hear(all_silent, 0)
            self._parts.append(part)
            self._twins.append(None if twins is None else twins[some].astype(np.float32))

    def iterate(self, times: int, damping: float) -> None:
        """`damping` is the share of each message that is kept from the iteration before."""
        for _ in range(times if self._parts else 0):
            for part in self._parts:
                part.speak()
            all_silent = self._all_silent()
            for part in self._parts:
                part.hear(all_silent, damping)

    def rewards(self) -> Array:
        """Those of `Factors.messages`, for a member that does not take part."""
        unmet = self.factors.need * self._all_silent()
        return unmet / (1 - unmet)

    def heard_by(self, pool: Array) -> Beliefs:
        """Against even odds, those of items that only listen to their (slots, items) pools."""
        return self.states.beliefs(self.factors.messages(self.rewards()), pool)

    def beliefs(self) -> Beliefs:
        """Those of the items, in the order in which they were added."""
        return Beliefs.joined([part.beliefs() for part in self._parts])

    def _all_silent(self) -> Array:
        total = np.ones_like(self.factors.need)
        for part, twins in zip(self._parts, self._twins, strict=True):
            each = part.silent if twins is None else np.exp(np.log(part.silent) * twins)
            np.multiply.at(total, part.pool.ravel(), each.ravel())
        return total


def _runs(items: int, numbers_each: int) -> Iterator[slice]:
    step = max(1, _AT_ONCE // numbers_each)
    return (slice(start, start + step) for start in range(0, items, step))


def _heard(messages: Array, pool: Array) -> Array:
    """(items, states) products of the (pools, states) messages of their (slots, items) pools."""
    product = messages.take(pool[0], 0)
    for slot in range(1, len(pool)):
        if slot >= _POOLS_IN_RANGE:
            product.clip(_LEAST_WEIGHT, _MOST_WEIGHT, out=product)
        product *= messages.take(pool[slot], 0)
    return product.clip(_LEAST_WEIGHT, _MOST_WEIGHT, out=product)


def _largest(merits: Array, count: int) -> Array:
    """The (count, items) columns of the largest in each row of some 32-bit floats.

    Positive floats sort as their bits do. With the column in the last bits, one sort finds it.
    """
    last_bits = (1 << merits.shape[1].bit_length()) - 1
    keys = merits.view(np.int32)
    keys &= ~last_bits
    keys |= np.arange(merits.shape[1], dtype=np.int32)
    keys.sort(axis=1)
    return (keys[:, -count:].T & last_bits).astype(np.intp, order="C")
