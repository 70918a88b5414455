"""What a scheme asks of a laboratory at once: samples, pools, pool sizes and aliquots.

Fixed designs and some built-in schemes state these. Any other scheme is watched while it tests a
range of batches, from no positive to all positive. So the sizes are not just those that are usual
at the study's prevalence.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from gridpool.model.abilities import POPULATION, SCHEME, checked_people, is_built_in
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench, Copies
from gridpool.model.designs.design import Design, join_batches
from gridpool.model.designs.matrices import Matrices
from gridpool.model.parts import Demands, People, Population, Scheme
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method

#: The batches that a scheme is watched on have these shares of positives, on top of the usual.
_SHARES_POSITIVE = (1.0, 0.3, 0.03, 0.0)
#: Those are the worst cases of the built-in schemes. A user's gets up to so many further batches,
#: with up to so many items in all, whose shares are spread evenly on a logarithmic scale.
_FURTHER_BATCHES, _FURTHER_ITEMS = 200, 100_000


def watched(scheme: Scheme, prior: Prior, population: Population) -> Demands:
    """Runs the scheme on batches of every prevalence, and decodes nothing."""
    is_ours = is_built_in(type(scheme))
    further = 0 if is_ours else min(_FURTHER_BATCHES, _FURTHER_ITEMS // scheme.n_items)
    shares = [*_SHARES_POSITIVE, *np.geomspace(0.003, 1, further)]
    watcher = _Watcher(scheme)
    run(Experiment([Method(watcher)], prior, _Graded(population, shares), len(shares), Settings(0)))
    return watcher.demands()


class _Graded(Population):
    """A population in which each batch in turn gets the next of some shares of positives."""

    def __init__(self, whole: Population, shares: Sequence[float]) -> None:
        self._whole, self._shares, self._batches = whole, shares, 0
        self.risk_classes = POPULATION.of(whole).risk_classes

    def draw(self, rng: Generator, shape: tuple[int, int], p: float) -> People:
        people = checked_people(self._whole, rng, shape, p)
        shares = self._shares[self._batches : self._batches + shape[1]]
        self._batches += shape[1]
        positive = rng.random(shape) < shares
        positive.ravel()[people.positive] = True
        return people._replace(positive=positive)


class _Watcher(Scheme):
    """A scheme that runs another and serves as its bench, to note every pool that it asks for."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self.n_items = scheme, scheme.n_items
        self._rounds, self._largest_pool, self._most_splits = 0, 1, 1
        #: Items with the same number are in one batch.
        self._batch_of = np.arange(self.n_items)
        #: A member of each pool of the first round.
        self._first_pools = np.zeros(0, int)

    def run(self, bench: Bench) -> Array:
        self._bench = bench
        self._scheme.run(self)
        self._rounds = max(self._rounds, bench.rounds)
        return np.zeros(bench.shape, bool)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._bench, name)

    def demands(self) -> Demands:
        items = np.bincount(self._batch_of).max()
        pools = np.bincount(self._batch_of[self._first_pools], minlength=1).max()
        return Demands(int(items), int(pools), self._largest_pool, self._most_splits, self._rounds)

    def read(self, design: Design, where: Array | None = None) -> Readings:
        if design.n_items == self.n_items:  # or else the bench refuses it
            items, others, members = design.links()
            join_batches(self._batch_of, items, others)
            self._note(design.largest_pool, design.L, members)
        return self._bench.read(design, where)

    def read_singly(self, items: Array) -> Array:
        self._note(1, 1, np.arange(self.n_items))
        return self._bench.read_singly(items)

    def read_together(self, several: Sequence[Copies]) -> list[Readings]:
        """If a pool mixes batches, it could have mixed any, so the items are all one batch."""
        splits, tests = np.zeros(self._bench.shape, int), np.zeros(self._bench.shape[1], int)
        largest = 1
        for design, items, replicate in several:
            if not replicate.size:
                continue
            places, others, _ = design.links()
            if (self._batch_of[items[places]] != self._batch_of[items[others]]).any():
                self._batch_of[:] = 0
            pools_of_each = (design.pools_of >= 0).sum(axis=1)
            np.add.at(splits, (items, replicate), pools_of_each[:, None])
            np.add.at(tests, replicate, design.n_tests)
            largest = max(largest, design.largest_pool)
        self._note(largest, splits.max(), np.zeros(tests.max(), int))
        return self._bench.read_together(several)

    def read_matrices(self, several: Sequence[Matrices]) -> list[Array]:
        """Pools that are drawn at random have no limit but the size of the batch."""
        self._batch_of[:] = 0
        pools = several[0].pools
        splits = SCHEME.declared(self._scheme, "L") or pools
        self._note(self.n_items, splits, np.zeros(pools, int))
        return self._bench.read_matrices(several)

    def _note(self, pool_size: int, splits: int, members: Array) -> None:
        self._largest_pool = max(self._largest_pool, int(pool_size))
        self._most_splits = max(self._most_splits, int(splits))
        if self._bench.rounds == 0 and members.size > self._first_pools.size:
            self._first_pools = members
