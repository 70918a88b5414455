"""Work on lists of the positives gives what work on whole arrays gives."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from gridpool import InputError, model, simulate
from gridpool.model import Binary, Calls, Design, Diluted, Ideal, Prior, Readings, Uniform
from gridpool.simulation.blocks import held_at_once
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method

DESIGNS = [
    model.Grid(5, 4),
    model.Grid(101, 3),
    model.Rectangle(9, 3, 200),
    Design([[0], [0, 1], [2, 0, 3], [1], [1, 3, 4], [4]]),
    Design([[0], [0], [1]]),
]


@given(
    st.sampled_from(DESIGNS),
    st.sampled_from([1, 7, 8, 9, 33, 64, 130]),
    st.sampled_from([0, 0.03, 0.7]),
    st.integers(0, 99),
)
def test_suspects_and_weakest_readings_are_those_of_each_items_own_pools(
    design, replicates, share, seed
):
    rng, shape = (
        np.random.default_rng(seed),
        (design.n_pools, min(replicates, 10**5 // design.n_items)),
    )
    values = rng.integers(1, 4, shape) * (rng.random(shape) < share) / 4
    own = np.where(design.pools_of[..., None] >= 0, values[design.pools_of], np.inf)
    ordered = np.sort(np.concatenate([own, np.full_like(own, np.inf)], axis=1), axis=1)

    readings = Readings(design, values)
    assert np.array_equal(readings.suspects(), ordered[:, 0] > 0)
    assert np.array_equal(readings.suspect_places(), np.flatnonzero(ordered[:, 0] > 0))
    assert np.array_equal(readings.two_weakest(), [ordered[:, 0], ordered[:, 1]])
    is_candidate = (own == ordered[:, :1]) & (ordered[:, :1] > 0)
    assert readings.candidates().pool.size == is_candidate.sum()


class Whole:
    """An assay as a user would write it, which gets whole arrays."""

    def __init__(self, read):
        self.read = read


def counts_of(method, assay, p, replicates, seed=0):
    prior = Prior(p, Uniform(math.inf), assay)
    return run(Experiment([method], prior, model.Independent(), replicates, Settings(seed)))


METHODS = [
    Method(model.Dorfman(9, 200)),
    Method(model.ThreeStage(16, 5, 200)),
    Method(model.Halving(13, 200)),
    Method(model.Sterrett(9, 200)),
    Method(model.Rectangle(9, 2, 200), [model.Retest(), model.Definite()]),
    Method(model.NearConstant(200, 30, 3), [model.Definite()]),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda one: type(one.scheme).__name__)
@pytest.mark.parametrize("p", [0.003, 0.1])
def test_an_assay_with_no_noise_gives_the_same_counts_from_lists_and_from_whole_arrays(method, p):
    for assay in (Ideal(), Diluted(0.1)):
        listed, whole = (counts_of(method, one, p, 150) for one in (assay, Whole(assay.read)))
        assert listed.as_json() == whole.as_json()


@pytest.mark.parametrize("method", METHODS, ids=lambda one: type(one.scheme).__name__)
def test_drawing_only_failed_tests_agrees_with_a_draw_for_every_test(method):
    def read(loads, rng):
        return 1.0 * (rng.random(loads.shape[1:]) < np.where(loads.any(axis=0), 0.8, 0.04))

    rare = counts_of(method, Binary(0.8, 0.96), 0.003, 2000)
    every = counts_of(method, Whole(read), 0.003, 2000, seed=1)
    for name in ("tests", "fn", "fp"):
        one, other = rare.moments(name), every.moments(name)
        error = np.hypot(one.standard_error, other.standard_error)
        assert np.all(np.abs(one.mean - other.mean) <= 4 * error), name


def test_an_error_of_a_whole_batch_stays_in_its_batch_when_few_samples_are_tested():
    class Few:
        n_items = 100

        def run(self, bench):
            tested = bench.rng.random(bench.shape) < 0.04
            positive = bench.read_singly(tested)
            self.shares = (
                positive.sum(axis=0)[tested.any(axis=0)] / tested.sum(axis=0)[tested.any(axis=0)]
            )
            return positive

    def read(loads, rng):
        assert loads.size < 100 * 500 / 5
        return np.ones(loads.shape[1:]) * (rng.random(loads.shape[2]) < 0.5)

    counts_of(Method(scheme := Few()), Whole(read), 0.05, 500)
    assert set(scheme.shares.tolist()) == {0, 1}


def test_a_users_decoder_gets_few_replicates_at_once_and_makes_the_same_calls():
    widths = []

    class Mine:
        def decode(self, readings):
            widths.append(readings.values.shape[1])
            own = np.sort(readings.values[readings.design.pools_of], axis=1)
            return Calls(
                own[:, 0] == own[:, 1] + (own[:, 1] == 0), (own[:, 0] > 0) & (own[:, 0] < own[:, 1])
            )

    design, p = model.Rectangle(30, 2), 4e-4
    counts = counts_of(Method(design, [Mine(), model.Retest()]), Ideal(), p, 3000)
    assert counts.take([0]).as_json() == counts.take([1]).as_json()
    assert max(widths) == held_at_once(design.n_items) < sum(widths)


def test_a_subclass_of_a_population_with_risks_gets_whole_arrays_and_its_draw_is_used():
    class RiskiestLast(model.Risk):
        def draw(self, rng, shape, p):
            people = super().draw(rng, shape, p)
            order = people.chances.argsort(axis=0)
            return model.People(*(np.take_along_axis(one, order, 0) for one in people))

    keys = {"n": 5, "p": 0.05, "K": 1, "schemes": "dorfman"}
    tests = simulate(**keys, population=RiskiestLast)["efficiency"].item()
    assert tests == pytest.approx(0.2 + 0.9 * (1 - 0.98**5) + 0.1 * (1 - 0.68**5), abs=0.01)


def test_an_assay_that_replaces_read_contents_has_no_exact_rates():
    class Blind(model.Binary):
        def read_contents(self, contents, rng):
            readings = super().read_contents(contents, rng)
            return readings.only(readings.places % 2 == 0)

    assert simulate(5, p=0.05, schemes="dorfman", assay=Blind)["fn_exact"].isna().all()


def test_a_scheme_that_cuts_its_pools_refuses_others():
    class Strided(model.Halving):
        def __init__(self):
            super().__init__(10, 100)
            self.pools = model.Design([[item % 10] for item in range(100)])

    with pytest.raises(InputError, match="cannot be replaced"):
        simulate(p=0.05, K=1, schemes=Strided)


def test_sums_that_are_drawn_on_demand_are_those_of_the_tested_pools():
    class Second:
        n_items = 40

        def run(self, bench):
            pools = Design([[item // 4] for item in range(40)])
            self.where = bench.rng.random((10, bench.shape[1])) < 0.5
            self.readings = bench.read(pools, self.where)
            return self.readings.suspects()

    counts_of(Method(scheme := Second()), model.Sum(0.1), 0.1, 2000)
    values = scheme.readings.values
    assert np.array_equal(values > 0, scheme.readings.positive) and not values[~scheme.where].any()
    rng = np.random.default_rng(0)
    sums = (rng.random((4, 10**5)) * (rng.random((4, 10**5)) < 0.1)).sum(axis=0)
    literal, ours = np.maximum(sums + rng.normal(0, 0.1, sums.size), 0), values[scheme.where]
    assert ks_2samp(literal, ours).pvalue > 0.001
