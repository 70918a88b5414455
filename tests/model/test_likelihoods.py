"""The posterior serves a likelihood of any width, or refuses it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from gridpool import Grid, optimize, simulate
from gridpool.errors import InputError
from gridpool.model import CtMixture, Gaussian, Posterior, Prior, Qpcr, Readings, Uniform
from gridpool.model.loads import as_loads

GRID, P = Grid(13, 4), 0.04


class Noisy:
    """The assay of docs/own-models.md."""

    def __init__(self, noise_sd):
        self.noise_sd = noise_sd

    def read(self, loads, rng):
        largest = loads.max(axis=0)
        noisy = np.maximum(largest + rng.normal(0, self.noise_sd, largest.shape), 1e-12)
        return np.where(largest > 0, noisy, 0)

    def likelihood(self, readings, sizes, loads):
        gap = (readings[:, None] - loads) / self.noise_sd
        return np.where((readings[:, None] > 0) == (loads > 0), np.exp(-(gap**2) / 2), 0)


class Relative(Noisy):
    def read(self, loads, rng):
        return loads.max(axis=0) * np.exp(rng.normal(0, self.noise_sd, loads.shape[1:]))

    def likelihood(self, readings, sizes, loads):
        return super().likelihood(*(np.log1p(x * 1e12) for x in (readings, sizes, loads)))


class NoisyWhenEmpty(Noisy):
    def read(self, loads, rng):
        return np.maximum(loads.max(axis=0) + rng.normal(0, self.noise_sd, loads.shape[1:]), 0)

    def likelihood(self, readings, sizes, loads):
        gap = (readings[:, None] - loads) / self.noise_sd
        return np.where(readings[:, None] > 0, np.exp(-(gap**2) / 2), ndtr(gap))


class LogNormal:
    def draw(self, rng, size):
        return np.exp(rng.normal(0, 3, size))


def changed(change, noise_sd=0.05):
    class Changed(Noisy):
        def likelihood(self, readings, sizes, loads):
            return change(super().likelihood(readings, sizes, loads))

    return Changed(noise_sd)


def decoded(loads, assay, replicates=40):
    """Which items are positive, and their probabilities."""
    rng = np.random.default_rng(3)
    truth = rng.random((GRID.n_items, replicates)) < P
    true_loads = np.zeros(truth.shape)
    true_loads[truth] = as_loads(loads.draw(rng, truth.sum()), loads)
    values = np.concatenate(
        [assay.read(members, rng) for _, members in GRID.pool_loads(true_loads)]
    )
    return truth, Posterior().decode(Readings(GRID, values, Prior(P, loads, assay))).probability


def assert_nearly_exact(truth, probability):
    """Readings of positive and negative alone would miss 12%. Exact ones miss under 2%."""
    assert np.mean(probability[truth] < 0.5) < 0.06
    assert np.mean(probability[~truth] >= 0.5) < 0.003


@pytest.mark.parametrize(
    ("loads", "assay"),
    [
        (Uniform(48), Noisy(1e-5)),
        (Uniform(49), Noisy(1e-5)),
        (Uniform(1000), Noisy(1e-9)),
        (Uniform(math.inf), Noisy(1e-5)),
        (Uniform(math.inf), changed(lambda chances: 1.0 * (chances > 1e-3), 1e-4)),
        (Uniform(math.inf), changed(lambda chances: chances + 1e-6, 1e-4)),
        (LogNormal(), Relative(0.1)),
        (LogNormal(), Gaussian(0)),
        (Uniform(49), Gaussian(0)),
        (CtMixture(), Gaussian(1e-9)),
    ],
)
def test_a_narrow_likelihood_is_served(loads, assay):
    assert_nearly_exact(*decoded(loads, assay))


def test_qpcr_without_noise_does_no_worse_than_with_it():
    truth, exact = decoded(CtMixture(), Qpcr(noise_sd=0), 200)
    _, noisy = decoded(CtMixture(), Qpcr(noise_sd=1), 200)
    assert np.mean((exact - truth) ** 2) < np.mean((noisy - truth) ** 2)


@settings(max_examples=5)
@given(st.floats(-12, -2), st.sampled_from([2, 49, 300, 10**6, math.inf]))
def test_no_width_fails_in_silence(exponent, K):
    try:
        truth, probability = decoded(Uniform(K), Noisy(10**exponent), 20)
    except InputError as error:
        assert K >= 10**6 and exponent < -5 and "reads_largest" in str(error)
    else:
        assert np.mean(probability[truth] < 0.5) < 0.2


@pytest.mark.parametrize("assay", [Gaussian(100), NoisyWhenEmpty(0.3), NoisyWhenEmpty(100)])
def test_under_a_wide_likelihood_the_probabilities_add_up_to_the_positives(assay):
    truth, probability = decoded(Uniform(30), assay, 100)
    assert abs(probability.sum() - truth.sum()) < 4 * math.sqrt(truth.sum())


@pytest.mark.parametrize("factor", [1e-305, 1e300])
def test_only_ratios_within_a_row_matter(factor):
    _, plain = decoded(Uniform(30), Noisy(0.05))
    _, scaled = decoded(Uniform(30), changed(lambda chances: chances * factor))
    assert np.allclose(scaled, plain, atol=1e-4)


@pytest.mark.parametrize(
    ("assay", "names"),
    [
        (Noisy(1e-10), "Widen"),
        (changed(np.zeros_like), "100%"),
        (changed(lambda chances: chances * np.nan), "nan"),
        (changed(lambda chances: np.where(chances > 0.5, np.inf, 0)), "inf"),
        (changed(lambda chances: chances - 1), "-1"),
        (changed(lambda chances: chances.T), "shape"),
    ],
)
def test_a_study_refuses_what_cannot_be_served(assay, names):
    with pytest.raises(InputError, match=rf"likelihood .*{names}"):
        simulate(13, 4, P, math.inf, 2, assay=assay, decoders="posterior")


def test_the_width_that_the_refusal_names_is_served():
    with pytest.raises(InputError) as refusal:
        decoded(Uniform(math.inf), Noisy(1e-10))
    widened = Noisy(float(str(refusal.value).split("about ")[1].split()[0]))
    widened.read = Noisy(1e-10).read
    assert_nearly_exact(*decoded(Uniform(math.inf), widened))


def test_a_reading_that_no_load_explains_still_counts_as_positive():
    values = GRID.read(np.eye(GRID.n_items)[20] * 50)[:, None]
    found = Posterior().decode(Readings(GRID, values, Prior(P, Uniform(30), Noisy(0.05))))
    assert found.positive[:, 0].nonzero()[0].tolist() == [20]


@pytest.mark.parametrize("noise_sd", [0, 0.5, 3])
@pytest.mark.parametrize("dropout", [0, 0.2])
def test_a_subclass_of_qpcr_keeps_its_bins(noise_sd, dropout):
    class Same(Qpcr):
        pass

    ours, own = (
        decoded(CtMixture(), assay(noise_sd, 37, dropout, dropout / 4), 10)[1]
        for assay in (Qpcr, Same)
    )
    assert np.array_equal(ours, own)


class Sum:
    """A pool reads the sum of its loads, which the posterior would take for the largest."""

    def __init__(self, noise_sd=0.1):
        self.noise_sd = noise_sd

    def combined(self, loads):
        return loads.sum(axis=0)

    def read(self, loads, rng):
        return np.maximum(self.combined(loads) + rng.normal(0, self.noise_sd, loads.shape[1:]), 0)

    likelihood = NoisyWhenEmpty.likelihood


class MeanOfPositives(Sum):
    def combined(self, loads):
        return loads.sum(axis=0) / np.maximum(np.count_nonzero(loads, axis=0), 1)


class SumWithInheritedLikelihood(Gaussian):
    def read(self, loads, rng):
        return super().read(loads.sum(axis=0, keepdims=True), rng)


class ClaimsTheLargest:
    reads_largest = True

    def read(self, loads, rng):
        return loads.sum(axis=0)


@pytest.mark.parametrize("function", [simulate, optimize])
@pytest.mark.parametrize(
    ("assay", "K", "decoder"),
    [
        (Sum(), 1, "posterior"),
        (Sum(0.4), 1, "posterior"),
        (Sum(), math.inf, {"kind": "safe_posterior", "retest_above": 0.1}),
        (MeanOfPositives(0.02), 30, "posterior"),
        (SumWithInheritedLikelihood(), 30, "posterior"),
        ({"kind": Sum, "noise_sd": [0.1, 50]}, 1, "posterior"),
    ],
)
def test_readings_of_several_positives_must_fit_the_likelihood(function, assay, K, decoder):
    with pytest.raises(InputError, match=r"likelihood contradicts \d+% .* several positives"):
        function(19, 4, 0.05, K, 2, assay=assay, decoders=decoder)


def test_an_assay_that_claims_to_read_the_largest_load_must_do_so():
    with pytest.raises(InputError, match="reads_largest"):
        simulate(7, 3, 0.05, 5, 2, assay=ClaimsTheLargest, decoders="comp")


class OwnQpcr(Qpcr):
    def read(self, loads, rng):
        return super().read(loads, rng)

    def likelihood(self, readings, sizes, loads):
        return super().likelihood(readings, sizes, loads)


class SumReadAsPositive(Sum):
    def likelihood(self, readings, sizes, loads):
        return super().likelihood(np.minimum(readings, 1), sizes, loads)


class Table(Noisy):
    def likelihood(self, readings, sizes, loads):
        known = np.array([0.0, 0.5, 1.0])[np.rint(2 * loads).astype(int)]
        return super().likelihood(readings, sizes, known)


@pytest.mark.parametrize(
    ("assay", "loads", "decoder"),
    [
        *((Noisy(sd), Uniform(K), "posterior") for sd in (0.001, 0.3) for K in (1, math.inf)),
        (OwnQpcr(), CtMixture(), "posterior"),
        (OwnQpcr(noise_sd=0, dropout=0.3), CtMixture(), "posterior"),
        (Qpcr(noise_sd=0), CtMixture([[1, 30, 0.01]]), "posterior"),
        (SumReadAsPositive(), Uniform(1), "posterior"),
        (Table(0.05), Uniform(2), "posterior"),
        (Sum(), Uniform(1), "comp"),
    ],
)
def test_a_likelihood_that_serves_several_positives_is_not_refused(assay, loads, decoder):
    rates = simulate(13, 4, P, replicates=2, loads=loads, assay=assay, decoders=decoder)
    assert rates["fn_rate"].notna().all()
