"""A sampler of a few items' states, given pools that read the sum of their members' amounts.

This is population annealing. Many particles start from the prior, and the readings are brought in
by degrees. At each degree the particles are resampled by their fit, and then moved: an item takes
a new state, or two rivals exchange theirs. Unlike belief propagation, it is right on any layout.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array

_DEGREES = np.geomspace(0.03, 1, 40)
_FINAL_SWEEPS = 40
#: Particles times items, within these bounds on the particles.
_EFFORT = 20_000
_FEWEST_PARTICLES, _MOST_PARTICLES = 400, 2_000


class Problem(NamedTuple):
    """The items whose states are to be sampled, and the readings of the pools that link them."""

    #: What an item adds to its pools in each state. The first state is negative, and adds 0.
    amounts: Array
    #: (items, states) chances before these pools are read, and those to draw new states with.
    prior: Array
    proposal: Array
    #: Each item's pools.
    pools_of: list[Array]
    #: `log_fit(pools, totals)`: the (pools, particles) log likelihood of their readings.
    log_fit: Callable[[Array, Array], Array]
    #: The chance that an item is left out of a pool.
    dropout: float


def state_chances(problem: Problem) -> Array:
    """The (items, states) posterior. The same problem always gives the same answer."""
    particles = _Particles(problem, np.random.default_rng(0))
    for degree in _DEGREES:
        particles.reweigh(degree)
        particles.sweep()
    chances = np.zeros_like(problem.prior)
    for _ in range(_FINAL_SWEEPS):
        particles.sweep()
        for item, states in enumerate(particles.states):
            chances[item] += np.bincount(states, minlength=chances.shape[1])
    return chances / chances.sum(axis=1, keepdims=True)


class _Particles:
    """Many guesses at the states of all the items, which move towards the posterior together."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        items = len(problem.prior)
        self._count = int(np.clip(_EFFORT // items, _FEWEST_PARTICLES, _MOST_PARTICLES))
        self._degree = 0.0
        self._log_prior = np.log(np.maximum(problem.prior, 1e-300))
        self._log_weight = self._log_prior - np.log(np.maximum(problem.proposal, 1e-300))
        self._cumulative = problem.proposal.cumsum(axis=1)
        self._rivals, self._rivalry = _rivals(problem)

        #: (items, particles).
        self.states = np.array([self._drawn(chances.cumsum()) for chances in problem.prior])
        #: For each item, whether it is in each of its pools.
        self._present = [
            rng.random((pools.size, self._count)) >= problem.dropout for pools in problem.pools_of
        ]
        self._pools = np.arange(1 + max(pools.max() for pools in problem.pools_of))
        self._totals = np.zeros((self._pools.size, self._count))
        for item, pools in enumerate(problem.pools_of):
            self._totals[pools] += self._present[item] * problem.amounts[self.states[item]]

    def reweigh(self, degree: float) -> None:
        log_fit = self._problem.log_fit(self._pools, self._totals).sum(axis=0)
        weights = np.exp((degree - self._degree) * (log_fit - log_fit.max())).cumsum()
        evenly = (self._rng.random() + np.arange(self._count)) / self._count
        kept = weights.searchsorted(evenly * weights[-1])
        self.states, self._totals = self.states[:, kept], self._totals[:, kept]
        self._present = [present[:, kept] for present in self._present]
        self._degree = degree

    def sweep(self) -> None:
        for item in range(len(self.states)):
            self._renew(item)
        if self._rivals:
            for pair in self._rng.choice(len(self._rivals), len(self.states), p=self._rivalry):
                self._exchange(*self._rivals[pair])

    def _renew(self, item: int) -> None:
        """Whether the item is in each pool is summed over, and then drawn afresh."""
        problem, pools = self._problem, self._problem.pools_of[item]
        old, new = self.states[item], self._drawn(self._cumulative[item])
        rest = np.maximum(self._totals[pools] - self._present[item] * problem.amounts[old], 0)
        without = problem.dropout * self._fit(pools, rest) if problem.dropout else 0.0
        with_old, with_new = (
            (1 - problem.dropout) * self._fit(pools, rest + problem.amounts[states])
            for states in (old, new)
        )
        log_ratio = np.log((with_new + without) / (with_old + without)).sum(axis=0)
        accepted = self._accepts(
            log_ratio + self._log_weight[item, new] - self._log_weight[item, old]
        )

        self.states[item] = np.where(accepted, new, old)
        if problem.dropout:
            with_it = np.where(accepted, with_new, with_old)
            self._present[item] = self._rng.random(rest.shape) * (with_it + without) < with_it
        self._totals[pools] = rest + self._present[item] * problem.amounts[self.states[item]]

    def _exchange(self, one: int, other: int) -> None:
        problem = self._problem
        differing = np.flatnonzero(self.states[one] != self.states[other])
        first, second = self.states[one, differing], self.states[other, differing]
        change = problem.amounts[second] - problem.amounts[first]
        pools = np.union1d(problem.pools_of[one], problem.pools_of[other])
        before = self._totals[np.ix_(pools, differing)]
        after = before.copy()
        for item, sign in ((one, 1), (other, -1)):
            rows = pools.searchsorted(problem.pools_of[item])
            after[rows] += self._present[item][:, differing] * (sign * change)
        np.maximum(after, 0, out=after)

        gain = (problem.log_fit(pools, after) - problem.log_fit(pools, before)).sum(axis=0)
        prior_before = self._log_prior[one, first] + self._log_prior[other, second]
        prior_after = self._log_prior[one, second] + self._log_prior[other, first]
        accepted = self._accepts(self._degree * gain + prior_after - prior_before)
        moved = differing[accepted]
        self.states[one, moved], self.states[other, moved] = second[accepted], first[accepted]
        self._totals[np.ix_(pools, moved)] = after[:, accepted]

    def _fit(self, pools: Array, totals: Array) -> Array:
        return np.exp(self._degree * self._problem.log_fit(pools, totals))

    def _drawn(self, cumulative: Array) -> Array:
        return cumulative.searchsorted(self._rng.random(self._count) * cumulative[-1])

    def _accepts(self, log_ratio: Array) -> Array:
        return -self._rng.standard_exponential(log_ratio.size) < log_ratio


def _rivals(problem: Problem) -> tuple[list[tuple[int, int]], Array]:
    """The pairs of items that share a pool, and how often each is to be tried."""
    members: dict[int, list[int]] = {}
    for item, pools in enumerate(problem.pools_of):
        for pool in pools.tolist():
            members.setdefault(pool, []).append(item)
    pairs = sorted({pair for items in members.values() for pair in combinations(items, 2)})
    # Two are rivals as far as the same states suit both.
    suited = problem.proposal[:, 1:]
    alike = np.array([np.minimum(suited[one], suited[other]).sum() for one, other in pairs])
    return pairs, alike / alike.sum() if pairs else alike
