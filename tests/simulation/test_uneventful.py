"""Leaving out the batches in which nothing happens changes no distribution."""

import numpy as np
import pytest

from gridpool import model
from gridpool.model import Binary, CtMixture, Design, Ideal, Independent, Prior, Qpcr
from gridpool.simulation import engine
from gridpool.simulation.blocks import block_size, held_at_once
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method
from gridpool.simulation.uneventful import SomeoneInEach

ITEMS, P, REPLICATES = 24, 0.003, 120_000


class EveryBatch(Independent):
    """The same population, under which no batch is left out."""


class Twice:
    """Dorfman's scheme, with a second test of half of the negative pools. One pool is empty."""

    n_items = ITEMS
    pools = Design([[item // 6 * 2] for item in range(ITEMS)])

    def run(self, bench):
        first = bench.read(self.pools)
        second = bench.read(self.pools, (first.values == 0) & (np.arange(7) < 4)[:, None])
        return bench.read_singly(first.suspects() | second.suspects())


class Gambler:
    """A scheme whose batches differ even if nothing happens in them."""

    n_items = ITEMS

    def run(self, bench):
        return bench.read(Twice.pools).suspects() | (bench.rng.random(bench.shape) < 0.01)


def counts_of(method, assay, population, seed=0, replicates=REPLICATES, blocks=None):
    prior = Prior(P, CtMixture(), assay)
    experiment = Experiment([method], prior, population, replicates, Settings(seed), by_strata=True)
    return run(experiment, blocks)


@pytest.mark.parametrize(
    ("method", "assay", "is_skipped"),
    [
        (Method(model.Dorfman(6, ITEMS)), Ideal(), True),
        (Method(model.ThreeStage(12, 3, ITEMS)), Binary(0.8, 0.9), True),
        (Method(model.Sterrett(6, ITEMS)), Qpcr(contamination=0.02), True),
        (Method(model.Rectangle(4, 2, ITEMS), [model.Comp(), model.Retest(1)], 0), Qpcr(), True),
        (Method(Twice()), Binary(0.8, 0.95), True),
        (Method(Gambler()), Binary(0.8, 0.95), False),
        (Method(model.Single(ITEMS)), Binary(0.8, 0.99), False),
    ],
)
def test_the_counts_agree_with_a_simulation_of_every_batch(method, assay, is_skipped, monkeypatch):
    every, simulated, draw = counts_of(method, assay, EveryBatch(), seed=1), [], engine._draw
    monkeypatch.setattr(engine, "_draw", lambda *given: simulated.append(given[1]) or draw(*given))
    some = counts_of(method, assay, Independent())
    assert (sum(simulated) < REPLICATES / 2) == is_skipped
    assert np.all(some.replicates == REPLICATES)
    for name in ("positives", "tests", "transfers", "last_rounds", "fn", "fp", "success"):
        one, other = some.moments(name), every.moments(name)
        error = np.hypot(one.standard_error, other.standard_error)
        assert np.all(np.abs(one.mean - other.mean) <= 4 * error), name
        # A variance that rests on k events is known to within about 2 / √k of itself.
        events = REPLICATES - other.total if name == "success" else other.total
        within = 8 / np.sqrt(np.minimum(events, 5000) + 1)
        assert np.all(np.abs(one.variance - other.variance) <= within * other.variance), name
    expected = some.histograms.get("expected", 0), every.histograms.get("expected", 0)
    assert np.array_equal(*expected)


def test_blocks_give_the_same_counts_together_and_apart():
    given = Method(Twice()), Binary(0.8, 0.99), Independent(), 0, block_size(ITEMS, P) + 40_000
    first, second = (counts_of(*given, range(block, block + 1)) for block in range(2))
    assert (first + second).as_json() == counts_of(*given).as_json()


def test_positives_are_drawn_as_independent_ones_given_that_there_is_one():
    shape, p = (6, 40_000), 0.2
    positive = np.zeros(shape, int)
    np.add.at(
        positive.ravel(), SomeoneInEach(3).draw(np.random.default_rng(0), shape, p).positive, 1
    )
    patterns = [1, 2, 4] @ positive.reshape(2, 3, -1)
    ones = np.array([bin(pattern).count("1") for pattern in range(8)])
    chances = (ones > 0) * p**ones * (1 - p) ** (3 - ones) / (1 - (1 - p) ** 3)
    shares = np.bincount(patterns.ravel()) / patterns.size
    assert np.all(np.abs(shares - chances) <= 4 * np.sqrt(chances / patterns.size))


class Auditor:
    """A decoder that also retests the first item of every batch."""

    def decode(self, readings):
        doubts = readings.suspects()
        doubts[0] = True
        return model.Calls(np.zeros_like(doubts), doubts)


def test_a_cell_skips_batches_whether_or_not_the_other_decoders_can():
    design, decoders = model.Rectangle(4, 2, ITEMS), [Auditor(), model.Comp()]
    given = Binary(0.8, 0.99), Independent(), 0, 20_000
    together = counts_of(Method(design, decoders), *given)
    for cell, decoder in enumerate(decoders):
        assert (
            together.take([cell]).as_json()
            == counts_of(Method(design, [decoder]), *given).as_json()
        )


def test_a_long_block_is_read_in_parts_if_many_empty_pools_read_above_0(monkeypatch):
    pools, read = [], model.Sum.read_contents
    monkeypatch.setattr(
        model.Sum, "read_contents", lambda *given: pools.append(given[1].pools) or read(*given)
    )
    counts_of(Method(model.Dorfman(6, ITEMS)), model.Sum(), Independent())
    assert max(pools) <= held_at_once(ITEMS, P) * ITEMS < REPLICATES * ITEMS / 6
