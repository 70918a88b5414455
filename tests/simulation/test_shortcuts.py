"""Each shortcut that the simulator takes at a low prevalence gives the counts of the long way."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpool.model import (
    CtMixture,
    Deconvolution,
    Design,
    Dorfman,
    Gaussian,
    Grid,
    Halving,
    Ideal,
    Independent,
    Paper,
    People,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Rectangle,
    ReedSolomon,
    Retest,
    Risk,
    ThreeStage,
    Uniform,
)
from gridpool.model.decoders.belief_binned import BinnedPosterior
from gridpool.model.decoders.bins import bins_for
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method

THRESHOLDS = [0.3, 1e-4, 0.002, 0.05, 0.05, 0.99]
NO_CHANCE = {"noise_sd": 0, "dropout": 0, "contamination": 0}
HANDLED = {"dropout": 0.1, "contamination": 0.02}
#: Pools of many sizes, items in one to three of them, and a pool with no member.
RAGGED = Design([[item % 7, 8 + item // 9, 30 + item % 11][: 1 + item % 3] for item in range(150)])


class LiteralQpcr(Qpcr):
    """The model of docs/method.md, worked out for every member of every pool."""

    def read(self, loads, rng):
        present = loads > 0
        if self.dropout:
            present[present] = rng.random(present.sum()) >= self.dropout
        mean = np.where(present, 2.0**loads, 0).mean(axis=0)
        if self.contamination:
            stray = 2 ** (self.weakest + rng.uniform(0, 20, mean.shape))
            mean += stray * (rng.random(mean.shape) < self.contamination)
        readings = np.log2(mean + 1e-300) + rng.normal(0, self.noise_sd, mean.shape)
        return np.where(readings > self.weakest, readings, 0.0)


@dataclass(frozen=True)
class Separate(Posterior):
    """A subclass is decoded in full, one threshold and shape of array at a time."""


def counts(scheme, decoders, prior, replicates, population=None, blocks=None):
    method, population = Method(scheme, decoders), population or Independent()
    return run(Experiment([method], prior, population, replicates, Settings(7)), blocks)


@pytest.mark.parametrize(
    "scheme",
    [
        Grid(7, 4),
        RAGGED,
        Dorfman(7, 150),
        ThreeStage(19, 4, 140),
        Halving(13, 130),
        Deconvolution(6, 5, 2, 200),
    ],
)
def test_reading_only_the_positives_equals_reading_every_member(scheme):
    decoders = [Posterior(0.1), Posterior(0.9, retest_above=0.05)] if scheme.needs_decoder else []
    quick, literal = (
        counts(
            scheme, decoders, Prior(0.04, CtMixture(), assay(cutoff=35, **NO_CHANCE)), 40
        ).as_json()
        for assay in (Qpcr, LiteralQpcr)
    )
    assert quick == literal and sum(quick["sums"]["fn"]) > 0


@pytest.mark.parametrize(
    ("scheme", "prior", "replicates"),
    [
        (Rectangle(23, 2), Prior(0.003, CtMixture(), Qpcr()), 450),
        (Rectangle(23, 2), Prior(1e-6, CtMixture(), Qpcr()), 250),
        (Rectangle(12, 4, 150), Prior(0.05, CtMixture(), Qpcr(**HANDLED)), 60),
        (RAGGED, Prior(0.02, Uniform(30), Gaussian()), 60),
        (Deconvolution(11, 9, 2, 1000), Prior(0.02, CtMixture(), Qpcr()), 20),
        (Deconvolution(11, 9, 3, 1000), Prior(0.02, Uniform(5), Ideal()), 20),
    ],
)
@pytest.mark.parametrize("population", [Independent(), Risk()])
def test_thresholds_at_once_equal_one_at_a_time(scheme, prior, replicates, population):
    together, apart = (
        counts(scheme, [decoder(x) for x in THRESHOLDS], prior, replicates, population).as_json()
        for decoder in (Posterior, Separate)
    )
    assert together == apart


def test_each_class_is_counted_alike_where_only_some_cells_take_the_shortcut():
    scheme, prior = Rectangle(12, 3, 150), Prior(0.04, Uniform(5), Ideal())
    mixed, apart = (
        counts(scheme, [decoder(0.1), Paper(), decoder(0.6)], prior, 60, Risk()).as_json()
        for decoder in (Posterior, Separate)
    )
    assert mixed == apart and np.sum(mixed["sums"]["fp_by_class"]) > 0


def test_arrays_that_are_decoded_together_keep_their_items_risks():
    scheme, prior = Deconvolution(8, 6, 2, 400), Prior(0.03, CtMixture(), Qpcr())
    together, apart = (
        counts(scheme, [decoder(0.1)], prior, 30, Risk()).as_json()
        for decoder in (Posterior, Separate)
    )
    assert together == apart


@pytest.mark.parametrize("design", [Rectangle(23, 2), RAGGED])
def test_twins_get_what_each_would_get_by_itself(design, monkeypatch):
    monkeypatch.setattr("gridpool.model.decoders.belief_binned._JOINS", 0)
    prior, rng = Prior(0.01, CtMixture(), Qpcr()), np.random.default_rng(1)
    is_positive = rng.random((design.n_pools, 30)) < 0.08
    readings = Readings(design, is_positive * rng.uniform(20, 26, is_positive.shape), prior)
    # Items with chances of their own are never twins.
    each_its_own = np.full((design.n_items, 30), 0.01)
    merged, apart = (BinnedPosterior(readings, x).of_every_item()[0] for x in (0.01, each_its_own))
    assert np.allclose(merged, apart, rtol=1e-2, atol=0) and merged.max() > 0.1


@settings(max_examples=30)
@given(st.integers(1, 5), st.integers(5, 25), st.integers(0, 10**6))
def test_with_no_positive_pool_an_item_has_the_odds_that_its_pools_sizes_give(splits, pools, seed):
    rng, prior = np.random.default_rng(seed), Prior(0.1, CtMixture(), Qpcr(cutoff=33))
    pools_by_item = [rng.permutation(pools)[: rng.integers(splits) + 1] for _ in range(30)]
    design = Design(pools_by_item)
    found = Posterior().decode(Readings(design, np.zeros((design.n_pools, 2)), prior)).probability
    bins, sizes = bins_for(prior, 1), np.maximum(design.pool_sizes, 1)
    fit = prior.assay.likelihood(0 * sizes, sizes, np.append(0, bins.loads))
    unseen = 0.01 + 0.99 * fit[:, 1:] / fit[:, :1]
    odds = np.array([unseen[own].prod(axis=0) @ bins.mass for own in pools_by_item]) / 9
    assert np.allclose(found.T, odds / (1 + odds), rtol=1e-2)


def test_a_population_may_list_its_positives_in_any_order():
    class Backwards:
        def draw(self, rng, shape, p):
            return People(Independent().draw(rng, shape, p).positive[::-1])

    quick, literal = (
        counts(Halving(8, 64), [], Prior(0.05, CtMixture(), assay), 30, Backwards()).as_json()
        for assay in (Qpcr(**NO_CHANCE), LiteralQpcr(**NO_CHANCE))
    )
    assert quick == literal


@pytest.mark.parametrize("design", [Grid(7, 4), RAGGED])
def test_noise_and_handling_errors_have_the_distribution_of_reading_every_member(design):
    class Keeping:
        def decode(self, readings):
            seen.append(readings.values)
            return readings.suspects()

    seen = []
    for assay in (Qpcr, LiteralQpcr):
        counts(design, [Keeping()], Prior(0.04, CtMixture(), assay(2, 35, 0.3, 0.1)), 2000)
    # Both meet the same samples, so each replicate gives an independent difference.
    for measure in (np.sign, np.square, lambda values: values > 35):
        quick, literal = (measure(values).mean(axis=0) for values in seen)
        assert abs((quick - literal).mean()) < 4 * (quick - literal).std() / 2000**0.5
    assert not seen[0][design.pool_sizes == 0].any()


@pytest.mark.parametrize("assay", [Qpcr(**HANDLED), LiteralQpcr(**HANDLED)])
@pytest.mark.parametrize(
    "family",
    [
        lambda L: Grid(7, L),
        lambda L: Grid(317, L),
        lambda L: Rectangle(6, L, 38),
        lambda L: ReedSolomon(60, 4, L),
    ],
)
def test_a_cell_does_not_depend_on_the_other_values_of_L(family, assay):
    prior = Prior(0.002 if family(2).n > 99 else 0.05, CtMixture(), assay)
    replicates = 1 + 20_000 // family(2).n_items

    def of(*splits):
        methods = [Method(family(L), [Retest(1.0)]) for L in splits]
        return run(Experiment(methods, prior, Independent(), replicates, Settings(7)))

    assert of(2, 3, 5).take([1]).as_json() == of(3).as_json()
