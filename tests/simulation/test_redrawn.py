"""The standard benchmark: a fixed number of positives, and a new design in every replicate."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from in_process import run, tables
from scipy.stats import binom, chisquare

import gridpool
from gridpool import simulate
from gridpool.analysis.measures.cells import Cells, measured
from gridpool.errors import InputError
from gridpool.model import (
    Bernoulli,
    Comp,
    Design,
    Fixed,
    Ideal,
    NearConstant,
    Paper,
    Prior,
    Redrawn,
    Uniform,
)
from gridpool.model.designs import redrawn
from gridpool.model.designs.matrices import Matrices
from gridpool.simulation import engine
from gridpool.simulation.counts import Counts
from gridpool.study.catalogue import catalogue_of
from gridpool.study.preflight import preflight
from gridpool.study.specs import BUILT_IN

CLASSICAL = ["comp", "dd", "scomp"]
#: For each T: L, and the success rates of the three decoders on both designs. COMP's on Bernoulli
#: designs is exact. The others are from 20,000 replicates of an independent loop.
SUCCESS = {
    100: (7, [0.0007, 0.078, 0.454, 0.032, 0.413, 0.805]),
    120: (8, [0.0153, 0.437, 0.784, 0.223, 0.882, 0.960]),
    140: (10, [0.0942, 0.806, 0.927, 0.536, 0.981, 0.990]),
    180: (12, [0.5019, 0.984, 0.990, 0.904, 0.999, 0.999]),
}


def exact_comp(items, positives, pools, density):
    negative = np.arange(pools + 1)
    chances = binom.pmf(negative, pools, (1 - density) ** positives)
    return chances @ (1 - (1 - density) ** negative) ** (items - positives)


def benchmark(schemes, p=0.02, K=1, decoders=CLASSICAL, **keys):
    return simulate(p=p, K=K, schemes=schemes, decoders=decoders, population="fixed", **keys)


@pytest.mark.parametrize("pools", SUCCESS)
def test_the_success_rates_of_the_standard_benchmark(pools):
    L, expected = SUCCESS[pools]
    assert exact_comp(500, 10, pools, 1 / 11) == pytest.approx(expected[0], abs=5e-5)
    table = benchmark([Bernoulli(500, pools, 1 / 11), NearConstant(500, pools, L)], replicates=4000)
    rate = np.array(expected)
    error = np.sqrt(rate * (1 - rate) * (1 / 4000 + 1 / 20_000))
    assert (abs(table["success_rate"] - rate) < 3.5 * error + 5e-4).all()
    assert (table["efficiency"] == pools / 500).all() and (table["rounds"] == 1).all()


def test_the_intervals_cover_the_exact_rates_of_comp_as_often_as_they_should():
    method, prior = engine.Method(Bernoulli(100, 50, 0.2), [Comp()]), Prior(0.04, Uniform(1))
    runs = [
        engine.run(engine.Experiment([method], prior, Fixed(), 200, engine.Settings(seed)))
        for seed in range(200)
    ]
    found = measured(Cells(np.full(200, 100), np.full(200, 0.04), Counts.joined(runs)))
    exact = {"success": exact_comp(100, 4, 50, 0.2), "fp": (1 - 0.2 * 0.8**4) ** 50}
    for name, rate in exact.items():
        covered = abs(found[f"{name}_rate"] - rate) < 1.96 * found[f"{name}_se"]
        assert 180 <= covered.sum() <= 198, name


@pytest.mark.parametrize("density", [0.001, 1 / 11, 0.25, 0.999])
def test_bernoulli_has_its_density(density):
    drawn = Bernoulli(1000, 100, density).draw(np.random.default_rng(0), (40, 100, 1000))
    assert abs(drawn.mean() - density) < 4 * math.sqrt(density * (1 - density) / drawn.size)


@pytest.mark.parametrize(("p", "positives"), [(0.3, 2), (0.7, 4)])
def test_fixed_makes_every_set_of_positives_as_likely(p, positives):
    drawn = Fixed().draw(np.random.default_rng(0), (6, 6000), p)
    _, counts = np.unique(drawn, axis=1, return_counts=True)
    assert (drawn.sum(axis=0) == positives).all()
    assert counts.size == 15 and chisquare(counts).pvalue > 0.001


@given(st.integers(1, 140), st.integers(1, 6), st.integers(1, 4), st.integers(0, 99))
def test_bits_and_lists_give_what_a_plain_matrix_gives(items, pools, replicates, seed):
    rng = np.random.default_rng(seed)
    listed = rng.integers(pools, size=(replicates, 3, items))
    is_member = (listed[:, None] == np.arange(pools)[:, None, None]).any(axis=2)
    sparse = rng.random(is_member.shape) < 0.05
    loads = rng.random((items, replicates)) * (rng.random((items, replicates)) < 0.3)
    longer_and_longer = [one[None].repeat(at + 1, axis=1) for at, one in enumerate(listed)]
    for pieces, plain in ((longer_and_longer, is_member), (sparse[:, None], sparse)):
        matrices = Matrices.of(iter(pieces), pools, items)
        found = {
            pool: members[:, at, 0].tolist()
            for numbers, members in matrices.pool_loads(loads)
            for at, pool in enumerate(numbers)
        }
        rows = enumerate(plain.reshape(-1, items))
        assert found == {at: loads[row, at // pools].tolist() for at, row in rows if row.any()}
        largest = (plain * loads.T[:, None]).max(axis=2)
        cleared = (plain & (largest == 0)[..., None]).any(axis=1)
        assert np.array_equal(matrices.suspects(largest == 0), np.nonzero(~cleared))
        assert np.array_equal(matrices.transfers(), plain.sum(axis=(1, 2)))
        assert np.array_equal(matrices.unpooled(), np.nonzero(~plain.any(axis=1)))
        count, *members = matrices.pool_contents(*np.nonzero(loads), loads[loads > 0])
        assert count == replicates * pools and sorted(zip(*members, strict=True)) == sorted(
            (pool, len(held), load) for pool, held in found.items() for load in held if load
        )


class Same(Redrawn):
    """One matrix in every replicate."""

    def __init__(self, listed):
        super().__init__(len(listed), 7)
        self.matrix = np.array([[pool in pools for pools in listed] for pool in range(7)])

    def draw(self, rng, shape):
        return np.broadcast_to(self.matrix, shape)


@dataclass
class Given:
    """A population and a load model, for two batches that both have these loads."""

    loads: np.ndarray

    def draw(self, rng, shape, p=None):
        if p is None:
            return self.loads[self.loads > 0].repeat(2)
        return np.tile(self.loads[:, None] > 0, shape[1])


@pytest.mark.parametrize("seed", range(30))
def test_items_in_no_pool_and_empty_pools_are_decoded_by_the_definitions(seed):
    rng = np.random.default_rng(seed)
    listed = [np.flatnonzero(rng.random(7) < 0.25).tolist() for _ in range(9)]
    loads = rng.permutation([0.5, 0.5, 1, 0, 0, 0, 0, 0, 0])
    readings = [
        max([0, *(load for load, pools in zip(loads, listed, strict=True) if pool in pools)])
        for pool in range(7)
    ]
    names = [name for name in BUILT_IN["decoders"] if not re.search("posterior|safe|nnls", name)]
    for tolerant in ([], [Paper(0.1)]):  # on ranks, and on loads
        method = engine.Method(Same(listed), [BUILT_IN["decoders"][n]() for n in names] + tolerant)
        prior = Prior(0.3, Given(loads))
        counts = engine.run(engine.Experiment([method], prior, Given(loads), 2, engine.Settings(0)))
        for at, name in enumerate(names):
            calls = np.array(reference.decoded(name, listed, readings))
            wrong = [(calls[loads > 0] == "-").sum(), (calls[loads == 0] == "+").sum()]
            expected = [*wrong, 7 + (calls == "?").sum()]
            assert [counts.moments(of).mean[at] for of in ("fn", "fp", "tests")] == expected, name


def one_by_one(name, **parameters):
    """A subclass with its own `decode` gets each replicate's whole design."""
    base = BUILT_IN["decoders"][name]

    def decode(self, readings):
        assert readings.design.n_items == 60 and isinstance(readings.design, Design)
        return base.decode(self, readings)

    return {"kind": type("Own", (base,), {"decode": decode}), "label": f"own {name}", **parameters}


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ({"K": 5, "population": "risk"}, 0),
        ({"K": 5, "assay": "diluted"}, 0),
        ({"K": 1, "assay": "binary"}, 0),
        ({"loads": "ct_mixture", "assay": "qpcr"}, 1.5),
    ],
)
def test_decoding_the_suspects_together_changes_no_count(model, tolerance):
    decoders = []
    for name, maker in BUILT_IN["decoders"].items():
        if not isinstance(maker, type):
            continue
        slack = {"tolerance": tolerance} if hasattr(maker, "tolerance") else {}
        decoders += [{"kind": name, **slack}, one_by_one(name, **slack)]
    scheme = Bernoulli(60, 20, 0.12)
    table = simulate(p=0.05, replicates=40, schemes=scheme, decoders=decoders, **model)
    counts = table[["efficiency", "fn_mean", "fp_mean", "fn_se", "fp_se", "rounds"]].to_numpy()
    assert np.array_equal(counts[::2], counts[1::2]) and counts[:, 1:3].any(axis=0).all()


def test_a_block_that_is_read_in_parts_has_the_same_counts(monkeypatch):
    def table():
        decoders = ["definite", "posterior", one_by_one("scomp")]
        keys = {"population": "risk", "assay": "diluted", "decoders": decoders}
        return simulate(p=0.05, K=5, replicates=30, schemes=Bernoulli(60, 20, 0.12), **keys)

    monkeypatch.setattr(redrawn, "_DRAWN_AT_ONCE", 1)
    whole = table()
    monkeypatch.setattr(redrawn, "_READ_AT_ONCE", 7 * 60 * 20)
    monkeypatch.setattr(redrawn, "_MOST_KEPT", 1000)
    assert table().equals(whole)


class Largest(Ideal):
    def read(self, loads, rng):
        return loads.max(axis=0)


def test_a_users_assay_reads_the_same_pools():
    scheme = NearConstant(130, 30, 3)
    ours, own = (benchmark(scheme, 0.05, 9, assay=assay) for assay in (Ideal(), Largest()))
    # Its confidence limits also allow for the failure of a whole batch.
    limits = ours.filter(regex="_(upper|low|high)$").columns
    assert ours.drop(columns=limits).equals(own.drop(columns=limits))


@pytest.mark.parametrize("assay", ["ideal", "binary", "diluted"])
def test_the_posterior_gives_an_item_in_no_pool_its_prior(assay):
    decoder = {"kind": "posterior", "threshold": [0.19, 0.21]}
    table = simulate(p=0.2, K=5, schemes=Bernoulli(20, 3, 1e-13), decoders=decoder, assay=assay)
    assert table["fn_mean"][0] == 0 and table["fp_mean"][1] == 0


def test_a_block_with_no_suspect_is_decoded():
    decoders = list(BUILT_IN["decoders"])
    table = simulate(p=1e-6, K=1, replicates=3, schemes=NearConstant(9, 4, 2), decoders=decoders)
    assert (table["success_rate"] == 1).all()


def test_rates_are_shares_of_the_fixed_number_whatever_the_sharding(here):
    """4.4 positives are 4."""
    here(
        "replicates: 4100\ngrid: {p: 0.4, K: 1, L: 2}\npopulation: fixed\ndecoders: [comp, dd]\n"
        "limits: {epsilon: 0.99, eta: 0.99}\n"
        "schemes:\n  - {kind: near_constant, items: 11, pools: 9}\n"
        "  - {kind: bernoulli, items: 11, pools: [9, 12], density: 0.3}"
    )
    run(summary=True)
    run("study.yaml", "name=other", "shard_by=[scheme, pools]", "replicates_per_job=2000")
    assert tables() == tables("results/other")

    results = gridpool.load("results/study")
    for table in (results.rates, results.optimal):
        assert np.allclose(table["fn_rate"], table["fn_mean"] / 4)
        assert np.allclose(table["fp_rate"], table["fp_mean"] / 7)
        found = 4 - table["fn_mean"]
        assert np.allclose(table["ppv"], found / (found + table["fp_mean"]))
    scheme = {"kind": "bernoulli", "items": 11, "pools": 12, "density": 0.3}
    alone = benchmark(scheme, 0.4, decoders="dd", replicates=4100, workers=2)
    assert alone["fn_mean"][0] == pytest.approx(results.rates["fn_mean"].iloc[-1])


def test_a_search_may_not_gain_by_the_rounding_of_the_fixed_number(study_of):
    def check(population, scheme):
        study = study_of(f"grid: {{n: auto, p: 0.4}}\npopulation: {population}\nschemes: {scheme}")
        preflight(study, catalogue_of(study))

    check("independent", "dorfman")
    check("fixed", "{kind: dorfman, items: 12}")
    with pytest.raises(InputError, match="one value of `items`"):
        check("fixed", "dorfman")


class Misshapen(Redrawn):
    def draw(self, rng, shape):
        return rng.random(shape)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({"kind": "bernoulli", "items": 500, "pools": 9, "density": 1}, "below 1"),
        ({"kind": "bernoulli", "items": 500, "pools": 900, "density": 0.5}, "limit of 100"),
        ({"kind": "bernoulli", "items": 10**6, "pools": 900, "density": 0.01}, "items × pools"),
        ({"kind": "bernoulli", "items": 500, "pools": 90}, "density"),
        ({"kind": "near_constant", "items": 500, "pools": 2.5, "L": 2}, "whole number"),
        ({"kind": "near_constant", "items": 20, "pools": 9, "L": 2}, "20 items has no positive"),
        (Misshapen(100, 9), "Misshapen.draw must return booleans"),
    ],
)
def test_bad_input_is_refused(scheme, message):
    with pytest.raises(InputError, match=message):
        benchmark(scheme)
