import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from gridpool import Grid, simulate
from gridpool.model import (
    Binary,
    CtMixture,
    Design,
    Diluted,
    Gaussian,
    Ideal,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Rectangle,
    Uniform,
    load_from_ct,
)
from gridpool.model.decoders import belief_binned, posterior, propagation
from gridpool.model.loads import as_loads


def probabilities(design, readings, prior, **options):
    values = np.asarray(readings, float).reshape(design.n_pools, -1)
    return Posterior(**options).decode(Readings(design, values, prior)).probability


def sample(grid, prior, replicates, chances=None):
    rng = np.random.default_rng(5)
    truth = rng.random((grid.n_items, replicates)) < (prior.p if chances is None else chances)
    loads = np.zeros(truth.shape)
    loads[truth] = as_loads(prior.loads.draw(rng, truth.sum()), prior.loads)
    values = np.zeros((grid.n_pools, replicates))
    for size in set(grid.pool_sizes):
        pools = np.flatnonzero(grid.pool_sizes == size)
        values[pools] = prior.assay.read(loads[np.transpose([grid.pools[at] for at in pools])], rng)
    return truth, values


def gap_to_enumeration(design, p, K):
    """|belief − exact posterior| by item and possible outcome, and each outcome's chance."""
    loads = np.array(list(product(range(K + 1), repeat=design.n_items))).T / K
    chance = np.where(loads > 0, p / K, 1 - p).prod(axis=0)
    outcomes, which = np.unique(design.read(loads), axis=1, return_inverse=True)
    total = np.bincount(which, chance)
    exact = np.array([np.bincount(which, chance * (item > 0)) for item in loads]) / total
    return np.abs(probabilities(design, outcomes, Prior(p, Uniform(K))) - exact), total


@pytest.mark.parametrize("K", [1, 3])
def test_it_is_exact_on_a_design_without_cycles(K):
    tree = Design([[0], [0], [0, 1], [1], [1, 2, 3], [2], [3]])
    assert gap_to_enumeration(tree, 0.2, K)[0].max() < 1e-4


@pytest.mark.parametrize(("L", "K"), [(2, 1), (2, 2), (3, 2)])
def test_it_is_close_to_enumeration_on_the_smallest_grids(L, K):
    gap, chance = gap_to_enumeration(Grid(3, L), 0.1, K)
    assert gap.mean(axis=0) @ chance < 0.01


def test_under_qpcr_it_is_close_to_the_posterior_of_the_true_model():
    # The reference weighs draws from the prior by the assay's own density, with no bins.
    design, p = Design([[0, 2], [0, 3], [1, 2], [1, 3], [0, 1]]), 0.2
    rng = np.random.default_rng(1)
    positive = rng.random((400_000, 5)) < p
    template = positive * 2 ** CtMixture().draw(rng, positive.size).reshape(positive.shape)
    member = np.array([[pool in pools for pool in range(4)] for pools in design.pools_of])
    clean = np.log2(template @ member / member.sum(axis=0) + 1e-9)
    noisy = clean[positive.any(axis=1)][:40] + rng.normal(0, 1, (40, 4))
    observed = np.where(noisy > 20, noisy, 0)
    unseen, gaps = ndtr(20 - clean), []
    for readings in observed:
        weight = np.where(readings > 0, np.exp(-0.5 * (readings - clean) ** 2), unseen).prod(axis=1)
        belief = probabilities(design, readings, Prior(p, CtMixture(), Qpcr(noise_sd=1)))
        gaps.append(np.abs(belief[:, 0] - weight @ positive / weight.sum()))
    assert np.mean(gaps) < 0.02


@pytest.mark.parametrize(
    ("grid", "prior", "slack"),
    [
        (Grid(17, 5), Prior(0.05, Uniform(30)), 0.02),
        (Grid(17, 4), Prior(0.05, Uniform(math.inf)), 0.0),
        (Grid(17, 5), Prior(0.05, Uniform(30), Diluted(0.03)), 0.02),
        (Grid(13, 4), Prior(0.05, Uniform(30), Gaussian(0.05)), 0.02),
        (Grid(13, 4), Prior(0.05, Uniform(math.inf), Gaussian(0.02)), 0.02),
        (Grid(13, 4), Prior(0.05, Uniform(1), Binary(0.9, 0.97)), 0.02),
        (Grid(13, 4), Prior(0.05, CtMixture(), Qpcr()), 0.05),
        (Grid(13, 4), Prior(0.05, CtMixture(), Qpcr(dropout=0.02, contamination=0.01)), 0.05),
    ],
)
def test_it_is_calibrated(grid, prior, slack):
    """`slack` is what the approximation may add to the sampling error."""
    truth, readings = sample(grid, prior, 800)
    assert_calibrated(truth, probabilities(grid, readings, prior), slack)


@pytest.mark.parametrize("prior", [Prior(0.05, Uniform(5)), Prior(0.05, CtMixture(), Qpcr())])
def test_it_is_calibrated_with_unequal_priors_and_can_ignore_them(prior):
    grid = Grid(13, 3)
    chances = np.random.default_rng(0).choice([0.02, 0.32], (grid.n_items, 600), p=[0.9, 0.1])
    truth, values = sample(grid, prior, 600, chances)
    readings = Readings(grid, values, prior, chances)
    given, ignoring = (Posterior(use_risk=x).decode(readings).probability for x in (True, False))
    for members in (chances < 0.1, chances > 0.1):
        assert_calibrated(truth & members, given * members, 0.03)
    assert np.array_equal(ignoring, probabilities(grid, values, prior))
    assert ((given - truth) ** 2).mean() < 0.9 * ((ignoring - truth) ** 2).mean()


def test_under_gaussian_noise_it_misses_fewer_than_algorithm_1_at_its_best():
    decoders = [
        {"kind": "paper", "tolerance": {"from": 0.01, "to": 0.3, "step": 0.01}},
        {"kind": "posterior", "threshold": [0.05, 0.1, 0.2, 0.3]},
    ]
    table = simulate(13, 4, 0.05, 30, 1000, assay="gaussian", decoders=decoders)
    misses = table[table["fp_rate"] <= 0.01].groupby("decoder")["fn_rate"].min()
    assert misses["posterior"] < misses["paper"] / 2


def assert_calibrated(truth, given, slack):
    band = np.digitize(given, [0.02, 0.2, 0.5, 0.8, 0.98])
    for inside in (band == index for index in np.unique(band)):
        excess = ((truth - given) * inside).sum(axis=0)  # by grid, as its items are correlated
        error = math.sqrt((excess**2).sum()) / inside.sum()
        assert abs(excess.sum() / inside.sum()) <= 4 * error + slack + 1e-6


@pytest.mark.parametrize(
    ("design", "prior", "replicates"),
    [
        (Grid(13, 4), Prior(0.05, CtMixture(), Qpcr(dropout=0.01, contamination=0.01)), 60),
        (Rectangle(12, 4, items=150), Prior(0.05, CtMixture(), Qpcr(cutoff=35.6)), 60),
        (Grid(13, 4), Prior(0.05, Uniform(30), Gaussian(0.05)), 30),
        (Grid(17, 5), Prior(0.02, Uniform(1), Binary(0.95, 0.98)), 60),
        (Grid(17, 4), Prior(0.001, Uniform(1), Binary(0.85, 0.98)), 200),
    ],
)
def test_leaving_out_items_and_states_changes_little(design, prior, replicates, monkeypatch):
    truth, values = sample(design, prior, replicates)
    quick = probabilities(design, values, prior)
    monkeypatch.setattr(belief_binned, "_LISTED", 1e-12)
    monkeypatch.setattr(belief_binned, "_JOINS", 1e-7)
    monkeypatch.setattr(propagation, "_FEWEST_STATES", 99)
    assert np.abs(quick - probabilities(design, values, prior)).sum() < 0.05 * truth.sum()


def exact_under_binary(design, values, p, accuracy):
    """By enumeration. `accuracy` is each pool's sensitivity and specificity."""
    positive = np.array(list(product([0, 1], repeat=design.n_items))).T
    sensitivity, specificity = np.transpose(accuracy)[:, :, None]
    chance_of_1 = np.where(design.read(positive), sensitivity, 1 - specificity)
    fit = np.where(values[:, :, None] > 0, chance_of_1[:, None], 1 - chance_of_1[:, None])
    weight = fit.prod(axis=0) * np.where(positive, p, 1 - p).prod(axis=0)
    return positive @ weight.T / weight.sum(axis=1), weight.sum(axis=1)


def every_outcome(design):
    return np.array(list(product([0.0, 1.0], repeat=design.n_pools))).T


@pytest.mark.parametrize(
    ("design", "p", "most"),
    [
        (Design([[0], [0], [0, 1], [1], [1, 2, 3], [2], [3]]), 0.2, 0.02),
        (Grid(3, 3), 0.05, 0.05),
        (Grid(3, 3), 0.001, 0.02),
    ],
)
def test_under_binary_tests_it_is_close_to_enumeration(design, p, most):
    values = every_outcome(design)
    exact, chance = exact_under_binary(design, values, p, [(0.9, 0.98)] * design.n_pools)
    gap = np.abs(probabilities(design, values, Prior(p, Uniform(1), Binary(0.9, 0.98))) - exact)
    assert gap.mean(axis=0) @ chance < most * p


def test_a_rare_positive_is_found_though_one_of_its_tests_failed():
    grid, values = Grid(31, 5), np.zeros(155)
    values[grid.pools_of[40, 1:]] = 1
    found = probabilities(grid, values, Prior(0.001, Uniform(1), Binary(0.95, 0.98)))[:, 0]
    odds = 0.001 / 0.999 * 0.05 / 0.98 * (0.95 / 0.02) ** 4
    assert found[40] == pytest.approx(odds / (1 + odds), abs=1e-3)
    assert np.delete(found, 40).max() < 1e-3


def test_each_pool_is_weighed_by_the_assay_of_its_round():
    tree, rounds = Design([[0], [0, 1], [0, 2], [1]]), np.array([1, 2, 2])
    values, accuracy = every_outcome(tree), [(0.7, 0.9), (0.95, 0.99), (0.95, 0.99)]
    prior = Prior(0.2, Uniform(1), Binary(*accuracy[0]), ((2, Binary(*accuracy[1])),))
    found = Posterior().decode(Readings(tree, values, prior, rounds=rounds)).probability
    assert np.allclose(found, exact_under_binary(tree, values, 0.2, accuracy)[0], atol=0.01)


@pytest.mark.parametrize("per_doubling", [(0.2, 0.2), (0.4, 0.0), (0.0, 0.4)])
def test_with_dilution_it_is_exact_on_uneven_pools_without_cycles(per_doubling):
    tree, rounds = Design([[0], [0], [0], [0, 1], [1, 2], [2], [2]]), np.array([1, 2, 1])
    loads = np.array(list(product(range(4), repeat=7))).T / 3
    chance = np.where(loads > 0, 0.1, 0.7).prod(axis=0)
    hidden = np.take(per_doubling, rounds - 1) * np.log2(tree.pool_sizes)
    largest = tree.read(loads)
    values, which = np.unique(largest * (largest > hidden[:, None]), axis=1, return_inverse=True)
    exact = [np.bincount(which, chance * (item > 0)) for item in loads] / np.bincount(which, chance)
    first, second = map(Diluted, per_doubling)
    readings = Readings(tree, values, Prior(0.3, Uniform(3), first, ((2, second),)), rounds=rounds)
    assert np.allclose(Posterior().decode(readings).probability, exact, atol=1e-4)


def test_ideal_target_on_a_fresh_seed():
    decoder = {"kind": "posterior", "threshold": 0.1}
    row = simulate(17, 5, 0.05, 30, 4000, seed=77, decoders=decoder).iloc[0]
    assert row["efficiency"] <= 0.30 and row["fn_upper"] < 0.02 and row["fp_upper"] < 0.01


def test_qpcr_target():
    decoders = [
        {"kind": "paper", "tolerance": {"from": 0.5, "to": 3, "step": 0.5}},
        {"kind": "posterior", "threshold": [0.05, 0.075, 0.1, 0.2]},
    ]
    assay = {"kind": "qpcr", "cutoff": 40, "dropout": 0, "contamination": 0}
    table = simulate(13, 4, 0.05, None, 2000, loads="ct_mixture", assay=assay, decoders=decoders)
    misses = table[table["fp_rate"] <= 0.01].groupby("decoder")["fn_rate"].min()
    assert misses["posterior"] <= min(0.05, misses["paper"] / 2)


def test_thresholds_share_a_decoding_and_assumed_prevalences_do_not(monkeypatch):
    assumed, real = [], posterior.ExactPosterior
    monkeypatch.setattr(posterior, "ExactPosterior", lambda r, p: assumed.append(p) or real(r, p))
    grid = Grid(7, 3)
    prior = Prior(0.1, Uniform(5), Ideal())
    readings = Readings(grid, sample(grid, prior, 20)[1], prior)
    low, _, high = (
        decoder.decode(readings).probability
        for decoder in (Posterior(0.2), Posterior(0.7), Posterior(prevalence=0.4))
    )
    assert assumed == [0.1, 0.4]
    assert high.sum() > low.sum()


def test_a_sample_left_out_of_one_pool_is_still_found_and_a_stray_pool_calls_nobody():
    grid = Grid(13, 4)
    prior = Prior(0.05, CtMixture(), Qpcr(dropout=0.01, contamination=0.01))
    ct = np.full(grid.n_pools, np.inf)
    ct[grid.pools_of[20, :3]] = [24.1, 23.8, 24.3]
    found = probabilities(grid, load_from_ct(ct), prior)[:, 0]
    assert found[20] > 0.95 and np.delete(found, 20).max() < 0.05
    ct[grid.pools_of[20, 1:]] = np.inf
    assert probabilities(grid, load_from_ct(ct), prior).max() < 0.05


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([0, 0, 1e-3, 0.5, 20.01, 30, 59.9, 1e6]), min_size=15, max_size=15),
    st.sampled_from([Ideal(), Qpcr(), Qpcr(noise_sd=0), Qpcr(dropout=0.05, contamination=0.05)]),
    st.sampled_from([1e-6, 0.05, 0.99]),
)
def test_any_readings_give_probabilities(readings, assay, p):
    found = probabilities(Grid(5, 3), readings, Prior(p, CtMixture(), assay))
    assert ((found >= 0) & (found <= 1)).all()
