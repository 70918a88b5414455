"""The plate's posterior, against enumeration of the assay's own model."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from gridpool.model import Binary, CtMixture, Design, Prior, Qpcr, Readings, Uniform
from gridpool.model.decoders.safe import SafePosterior

#: Twins, in pools that form no other cycle. Belief propagation is then exact.
TREE = [[0, 1, 2], [0, 1, 2], [0, 3], [3, 4], [1, 5], [5]]
#: Samples that share two pools, for which it is not.
TANGLES = [
    [[0, 1, 2], [0, 1, 2], [0, 1, 3], [0, 3, 4], [1, 4, 5], [2, 3, 5]],
    [[0, 1], [0, 1], [0, 1, 2], [1, 2], [2, 3], [0, 3], [0, 1, 3]],
]


def decoded(listed, readings, prior):
    seen = Readings(Design(listed), readings[:, None], prior)
    return SafePosterior(retest_above=0.1).decode(seen)


def enumerated(listed, readings, p, assay, rng, draws=20_000):
    """Every set of up to four positives. Their loads and the lost transfers are integrated over."""
    member = np.array([[pool in pools for pool in range(len(readings))] for pools in listed])
    sd, stray = assay.noise_sd, assay.contamination / 20
    # Half of the loads are drawn near the readings, and all are weighed back to the prior.
    seen = (readings + np.log2(member.sum(axis=0)))[readings > 0]
    weight_of = {}
    for count in range(5):
        for chosen in map(list, combinations(range(len(listed)), count)):
            near = rng.choice(seen, (draws, count)) + rng.normal(0, 1, (draws, count))
            anywhere = CtMixture().draw(rng, near.size).reshape(near.shape)
            loads = np.where(rng.random(near.shape) < 0.5, near, anywhere)
            prior = (CtMixture().cdf(loads + 0.01) - CtMixture().cdf(loads - 0.01)) / 0.02
            around = np.exp(-0.5 * (loads[..., None] - seen) ** 2).mean(-1) / np.sqrt(2 * np.pi)
            fit = 0
            for kept in product([1, 0], repeat=count) if assay.dropout else [[1] * count]:
                if sum(kept) < count - 1:  # two lost from one pool are too rare to matter
                    continue
                chance = np.prod(np.where(kept, 1 - assay.dropout, assay.dropout))
                clean = np.log2((2**loads * kept) @ member[chosen] / member.sum(axis=0) + 1e-9)
                gap = (readings - clean) / sd
                density = np.exp(-0.5 * gap**2) / (sd * np.sqrt(2 * np.pi)) + stray * (gap > 0)
                fit += chance * np.where(readings > 0, density, ndtr((20 - clean) / sd))
            weights = fit.prod(axis=1) * (2 * prior / (prior + around)).prod(axis=1)
            weight_of[tuple(chosen)] = weights.mean() * (p / (1 - p)) ** count
    total = sum(weight_of.values())
    return [sum(w for s, w in weight_of.items() if i in s) / total for i in range(len(listed))]


def ct_plate(listed, positives, dropout):
    """The calls, and the probabilities by enumeration."""
    rng, assay = np.random.default_rng(0), Qpcr(dropout=dropout, contamination=dropout / 10)
    loads = np.array([60.0 - positives.get(item, 60) for item in range(len(listed))])
    faultless = Qpcr(dropout=0, contamination=0)
    pools = Design(listed).pools
    readings = np.array([faultless.read(loads[pool, None], rng).item() for pool in pools])
    calls = decoded(listed, readings, Prior(0.05, CtMixture(), assay))
    return calls, np.array(enumerated(listed, readings, 0.05, assay, rng, 3000))


@pytest.mark.parametrize(
    ("positives", "dropout"), [({0: 25}, 0.01), ({1: 24, 3: 24}, 0), ({2: 20, 5: 30}, 0.01)]
)
def test_ct_probabilities_are_those_of_the_additive_model(positives, dropout):
    calls, expected = ct_plate(TREE, positives, dropout)
    assert calls.probability[:, 0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("layout", "positives"), [(0, {1: 24, 3: 24}), (1, {0: 26, 3: 26}), (1, {4: 22, 6: 31})]
)
def test_where_samples_share_pools_no_call_is_the_less_likely_one(layout, positives):
    calls, expected = ct_plate(TANGLES[layout], positives, 0.01)
    assert (expected[calls.positive[:, 0]] > 0.5).all()
    assert (expected[~(calls.positive | calls.inconclusive)[:, 0]] < 0.5).all()


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=6, max_size=6))
def test_exact_readings_give_the_enumerated_probabilities(levels):
    design, p = Design(TREE), 0.1
    readings = design.read(np.array(levels) / 2)
    every = np.array(list(product([0, 0.5, 1], repeat=len(TREE)))).T
    chance = np.where(every > 0, p / 2, 1 - p).prod(axis=0)
    chance *= (design.read(every) == readings[:, None]).all(axis=0)
    found = decoded(TREE, readings, Prior(p, Uniform(2))).probability[:, 0]
    # Two twins are positive together too seldom for their stronger load to matter much.
    assert found == pytest.approx((every > 0) @ chance / chance.sum(), abs=0.02)


@settings(max_examples=30)
@given(st.lists(st.booleans(), min_size=6, max_size=6), st.sampled_from([0.02, 0.2]))
def test_binary_results_give_the_enumerated_probabilities(results, p):
    design, assay = Design(TREE), Binary(0.95, 0.99)
    states = np.array(list(product([0, 1], repeat=len(TREE)))).T
    weight = np.where(states, p, 1 - p).prod(axis=0)
    for members, result in zip(design.pools, results, strict=True):
        chance = np.where(states[members].any(axis=0), assay.sensitivity, 1 - assay.specificity)
        weight *= chance if result else 1 - chance
    found = decoded(TREE, np.array(results, float), Prior(p, Uniform(1), assay)).probability[:, 0]
    assert found == pytest.approx(states @ weight / weight.sum(), abs=1e-3)
