"""Tests, transfers, last rounds and differences, against a count of one sample at a time."""

import numpy as np
import pytest

from gridpool import model
from gridpool.model import Binary, Calls, Comp, Copies, Dd, Definite, Design, Prior, Uniform
from gridpool.model.designs.families import fitted
from gridpool.simulation.counts import Counts
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method

REPLICATES = 12


class Ledger:
    """A bench that passes each order on, and writes down what happens to every sample."""

    def __init__(self, bench):
        self.bench, self.round = bench, 0
        self.tests = np.zeros(bench.shape[1], int)
        self.transfers, self.last = np.zeros((2, *bench.shape), int)

    def __getattr__(self, name):
        return getattr(self.bench, name)

    def pool(self, members, replicate):
        self.tests[replicate] += len(members) > 0
        for item in members:
            self.transfers[item, replicate] += 1
            self.last[item, replicate] = self.round

    def read(self, design, where=None):
        self.round += 1
        for pool, members in enumerate(design.pools):
            for replicate in range(self.shape[1]):
                if where is None or where[pool, replicate]:
                    self.pool(members, replicate)
        return self.bench.read(design, where)

    def read_singly(self, items):
        self.singly(items)
        return self.bench.read_singly(items)

    def singly(self, items):
        self.round += 1
        for item, replicate in np.argwhere(items):
            self.pool([item], replicate)

    def read_together(self, several):
        self.round += 1
        for design, items, replicates in several:
            for own, replicate in zip(items.T, replicates, strict=True):
                for members in design.pools:
                    self.pool(own[members], replicate)
        return self.bench.read_together(several)

    def read_matrices(self, several):
        self.round += 1
        each = [design for one in several for design in one.designs()]
        for replicate, design in enumerate(each):
            for pool in range(design.n_pools):
                members = np.flatnonzero((design.pools_of == pool).any(axis=1))
                self.pool(members, replicate)
                self.tests[replicate] += not members.size  # an empty pool counts here
        return self.bench.read_matrices(several)


class Noted:
    """A scheme that runs another on a ledger."""

    def __init__(self, scheme):
        self.scheme, self.n_items = scheme, scheme.n_items

    def run(self, bench):
        self.ledger = Ledger(bench)
        answer = self.scheme.run(self.ledger)

        def decoded(decoder):
            calls = answer(decoder)
            if calls.inconclusive is not None:
                self.ledger.singly(calls.inconclusive)
            return calls

        return decoded if callable(answer) else answer


class Erratic:
    """A scheme of many rounds, with uneven pools, overlapping copies and marks that it reuses."""

    n_items = 12
    uneven = Design([[0], [0, 1], [0, 3], [1], [1, 3, 4], [4], *[[5]] * 6])

    def run(self, bench):
        items, replicates = bench.shape
        marks, where = np.zeros(bench.shape, bool), np.zeros((6, replicates), bool)
        for _ in range(15):
            marks[:] = bench.rng.random(bench.shape) < 0.03
            bench.read_singly(marks)
            where[:] = bench.rng.random(where.shape) < 0.03
            bench.read(self.uneven, where)
            twice = np.repeat(bench.rng.permutation(items)[:2, None], 2, axis=1)
            replicate = np.repeat(bench.rng.integers(replicates), 2)
            bench.read_together([Copies(Design([[0], [0, 1]]), twice, replicate)])
        return marks


SCHEMES = [
    model.Single(20),
    model.Dorfman(6, 40),
    model.ThreeStage(7, 3, 40),
    model.FourStage(11, 5, 2, 40),
    model.SquareArray(4, 32),
    model.Halving(11, 40),
    model.Halving(11, 40, skip_implied=True),
    model.Sterrett(20, 50),
    model.MasterArray(4, 32),
    model.Deconvolution(5, 3, 2, 63),
    model.Grid(5, 3),
    model.Rectangle(4, 2, 30),
    model.ByRisk(4, 2, 30),
    model.Random(5, 2, 31),
    model.Hyper(30, 8, 2),
    model.ReedSolomon(30, 4, 3),
    fitted(30, 10, 2),
    model.Bernoulli(30, 8, 0.2),
    model.NearConstant(30, 8, 3),
    Erratic(),
]


def counts_of(*methods):
    prior = Prior(0.12, Uniform(1), Binary(0.9, 0.9))
    return run(Experiment(methods, prior, model.Independent(), REPLICATES, Settings(3)))


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: type(scheme).__name__)
def test_the_work_and_its_cost_equal_a_literal_count(scheme):
    for decoders in ([Comp()], [Definite()]) if getattr(scheme, "needs_decoder", False) else [[]]:
        noted = Noted(scheme)
        counts, ledger = counts_of(Method(noted, decoders)), noted.ledger
        work = np.array([ledger.tests, ledger.transfers.sum(axis=0), ledger.last.sum(axis=0)])
        for name, each in zip(("tests", "transfers", "last_rounds"), work, strict=True):
            assert (counts.sums[name][0], counts.squares[name][0]) == (each.sum(), each @ each)
        costs = [20, 0.1, 3] @ work
        expected = costs.mean(), costs.std(ddof=1) / REPLICATES**0.5
        assert np.ravel(counts.cost(20, 0.1, 3)) == pytest.approx(expected, abs=1e-9)


class RetestsAll:
    def decode(self, readings):
        everyone = np.ones(readings.shape, bool)
        return Calls(~everyone, everyone)


def test_differences_are_those_of_each_replicate_from_the_reference_on_the_same_design():
    design = model.Rectangle(4, 2, 30)
    paired = Method(design, [Dd(), Comp(), RetestsAll()], reference=1)
    counts = counts_of(Method(model.Dorfman(6, 30)), paired)
    for name in ("fn", "fp"):
        totals = counts.sums[name]
        assert counts.sums[f"{name}_difference"].tolist() == [0, *(totals[1:] - totals[2])]
    success = counts.events["success"]
    assert counts.sums["success_difference"].tolist() == [0, *(success[1:] - success[2])]
    assert counts.squares["fp_difference"][1] > 0 == counts.squares["fp_difference"][2]
    # Thirty more tests and transfers, and one more round for each of thirty samples.
    assert np.array(counts.cost(20, 0.1, 3, "_difference"))[:, 3] == pytest.approx([693, 0])

    both = Counts.joined([counts_of(Method(design, [Dd()])), counts])
    assert both.sums["fp_difference"].tolist() == [0, *counts.sums["fp_difference"]]
    further = counts_of(Method(model.Dorfman(6, 30)))
    assert (counts.take([0]) + further).sums["fp_difference"].tolist() == [0]
