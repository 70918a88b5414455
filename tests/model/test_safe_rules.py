"""The safety rules, against a literal statement of them, and as studies count them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridpool import InputError
from gridpool.model import (
    Binary,
    CtMixture,
    Design,
    Grid,
    Hyper,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Uniform,
    load_from_ct,
)
from gridpool.model.decoders.safe import Safe, SafePosterior, made_safe

QPCR = Prior(0.03, CtMixture(), Qpcr(cutoff=35.6))
SMALL = Hyper(items=49, pools=12, L=2)
#: Items 0 and 1 are twins, and item 4 has pool 4 to itself.
ODD = Design([[0, 1], [0, 1], [0, 2], [1, 3], [2, 4], [2, 3]])


def simulated(design, prior, replicates, seed=0):
    rng, shape = np.random.default_rng(seed), (design.n_items, replicates)
    loads = (rng.random(shape) < prior.p) * prior.loads.draw(rng, np.prod(shape)).reshape(shape)
    values = np.array([prior.assay.read(loads[members], rng) for members in design.pools])
    return Readings(design, values, prior)


def with_cts(design, cts, prior=QPCR):
    values = np.full(design.n_pools, np.inf)
    values[list(cts)] = list(cts.values())
    return Readings(design, load_from_ct(values)[:, None], prior)


def marked(marks):
    return np.flatnonzero(marks).tolist()


@pytest.mark.parametrize(("threshold", "least"), [(0.5, 0.1), (0.9, 0.4)])
def test_the_rules_are_those_that_are_stated(threshold, least):
    readings = simulated(SMALL, Prior(0.06, CtMixture(), Qpcr(0.5, 35.6, contamination=0.01)), 300)
    plain = Posterior(threshold, retest_above=least).decode(readings)
    safe = SafePosterior(threshold, retest_above=least).decode(readings)
    further = held = 0
    for plate, values in enumerate(readings.values.T):
        chance, load = plain.probability[:, plate], plain.load[:, plate]
        flagged = set(marked(chance >= least))
        positive, inconclusive = set(marked(chance >= threshold)), set()
        needed = values + np.log2(SMALL.pool_sizes) - 3
        able = [[i for i in own if load[i] >= needed[p]] for p, own in enumerate(SMALL.pools)]
        for item in list(positive):
            rivals = [
                sum(chance[i] for i in able[pool] if i != item and chance[i] >= 0.25)
                for pool in SMALL.pools_of[item]
                if values[pool]
            ]
            if min(rivals) >= chance[item] / 2:
                positive.remove(item)
                held += 1
        for pool in marked(values):
            others = set(SMALL.pools[pool]) - flagged
            explained = sum(chance[i] for i in flagged.intersection(able[pool]))
            if others and explained < 0.5:
                enough = max(max(chance[i] for i in others) / 20, explained / 5)
                inconclusive |= {i for i in others if chance[i] >= enough}
        further += len(inconclusive)
        assert set(marked(safe.positive[:, plate])) == positive
        assert set(marked(safe.inconclusive[:, plate])) == inconclusive | (flagged - positive)
    assert further and held


@pytest.mark.parametrize("decoder", [SafePosterior(retest_above=0.1), Safe("suspects")])
def test_a_weak_positive_does_not_explain_a_strong_pool(decoder):
    first, second = SMALL.pools_of[6]
    calls = decoder.decode(with_cts(SMALL, {first: 18, second: 33}))
    assert marked(calls.positive | calls.inconclusive) == sorted(SMALL.pools[first])
    calls = decoder.decode(with_cts(SMALL, {first: 32, second: 33}))
    assert marked(calls.positive | calls.inconclusive) == [6]


@pytest.mark.parametrize("prior", [QPCR, Prior(0.03, Uniform(1), Binary())])
def test_of_two_ways_to_explain_four_pools_neither_is_called(prior):
    grid = Grid(7, 2)
    readings = with_cts(grid, dict.fromkeys([0, 1, 7, 8], 25), prior)
    calls = SafePosterior(0.3, retest_above=0.1).decode(readings)
    assert marked(calls.positive & (calls.probability >= 0.5)) == []
    calls = SafePosterior(retest_above=0.1).decode(readings)
    assert marked(calls.inconclusive) == marked(readings.suspects()) and not calls.positive.any()


@pytest.mark.parametrize("design", [SMALL, ODD])
@pytest.mark.parametrize("prior", [QPCR.at(0.1), Prior(0.1, Uniform(1), Binary(0.9, 0.9))])
def test_one_round_is_counted_as_it_is_decoded(design, prior):
    several = [simulated(design, prior, 60, seed) for seed in range(2)]
    for readings in several:
        likely = SafePosterior(0.3).likely(readings)
        for threshold in (0.3, 0.55):
            calls = SafePosterior(threshold).decode(readings)
            assert calls.inconclusive is None and calls.positive.any()
            assert sorted(likely.places[likely.probability >= threshold]) == marked(calls.positive)


def test_twins_are_never_positive_and_an_item_tested_alone_is():
    decoder = SafePosterior(0.2, prevalence=1e-4, retest_above=0.1)
    calls = decoder.decode(with_cts(ODD, {0: 25, 1: 25, 2: 35, 4: 22}))
    assert marked(calls.positive) == [4] and {0, 1} <= set(marked(calls.inconclusive))
    assert marked(Safe("comp").decode(with_cts(ODD, {0: 25, 1: 25})).positive) == []


@given(
    st.lists(st.integers(0, 4), min_size=25, max_size=25), st.sampled_from(["retest", "definite"])
)
def test_exact_readings_need_no_further_retests(levels, kind):
    grid = Grid(5, 3)
    readings = Readings(grid, grid.read(np.array(levels) / 4)[:, None], Prior(0.1, Uniform(4)))
    own, safe = Safe(kind).own_calls(readings), Safe(kind).decode(readings)
    assert np.array_equal(own.positive, safe.positive)
    assert np.array_equal(own.inconclusive, safe.inconclusive)


def test_an_unknown_decoder_is_named():
    with pytest.raises(InputError, match="Did you mean 'suspects'"):
        Safe("suspect")


@pytest.mark.parametrize("design", [SMALL, ODD])
def test_decoders_that_share_the_work_give_their_own_calls(design):
    readings = simulated(design, QPCR.at(0.1), 100)
    for threshold, least in [(0.9, 0.1), (0.4, 0.1), (0.05, 0.1), (0.4, 0.3)]:
        decoder = SafePosterior(threshold, retest_above=least)
        calls, own = (
            decoder.decode(readings),
            made_safe(readings, decoder.own_calls(readings)).calls,
        )
        assert np.array_equal(calls.positive, own.positive)
        assert np.array_equal(calls.inconclusive, own.inconclusive)
