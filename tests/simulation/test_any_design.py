"""Every decoder on every design."""

import math

import numpy as np
import pytest
import reference
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from in_process import run

import gridpool
from gridpool import Grid, simulate
from gridpool.model import CtValues, Design, Hyper, Paper, Posterior, Prior, Qpcr, Readings, Uniform
from gridpool.study.specs import BUILT_IN

LOCAL = ["paper", "retest", "comp", "suspects", "definite", "dd", "scomp"]
COUNTS = ["efficiency", "fn_mean", "fp_mean", "fn_se", "fp_se"]
uneven = st.lists(
    st.lists(st.integers(0, 7), min_size=1, max_size=4, unique=True), min_size=1, max_size=14
)


def calls_of(decoder, design, values):
    calls = Readings(design, values[:, None]).decoded_by(decoder)
    retested = np.zeros_like(calls.positive) if calls.inconclusive is None else calls.inconclusive
    return np.where(retested, "?", np.where(calls.positive, "+", "-"))[:, 0].tolist()


@given(uneven, st.data(), st.sampled_from([float, np.uint8]), st.sampled_from([0, 1]))
def test_each_decoder_equals_its_definition_on_any_readings(listed, data, dtype, tolerance):
    design, levels = Design(listed), st.sampled_from([0, 1, 2, 3, 254])
    values = data.draw(st.lists(levels, min_size=design.n_pools, max_size=design.n_pools))
    for name in LOCAL:
        maker = BUILT_IN["decoders"][name]
        slack = tolerance if dtype is float and hasattr(maker, "tolerance") else 0
        found = calls_of(maker(slack) if slack else maker(), design, np.array(values, dtype))
        assert found == reference.decoded(name, listed, values, slack), name


@given(uneven, st.data())
def test_definite_never_errs_and_the_posterior_is_sure_where_it_is(listed, data):
    design, levels = Design(listed), st.sampled_from([0, 0, 0, 0.5, 1])
    loads = np.array(data.draw(st.lists(levels, min_size=len(listed), max_size=len(listed))))
    calls = np.array(calls_of(BUILT_IN["decoders"]["definite"](), design, design.read(loads)))
    assert (loads[calls == "+"] > 0).all() and (loads[calls == "-"] == 0).all()
    readings = Readings(design, design.read(loads)[:, None], Prior(0.1, Uniform(2)))
    probability = Posterior().decode(readings).probability[:, 0]
    assert (probability[calls == "+"] == 1).all() and (probability[calls == "-"] == 0).all()


@given(uneven, st.integers(1, 9))
def test_every_pool_is_read_once_and_diluted_by_its_own_size(listed, replicates):
    design = Design(listed)
    loads = np.random.default_rng(0).choice([0, 30.0, 35.0], (len(listed), replicates))
    found = np.full((design.n_pools, replicates), np.nan)
    for pools, members in design.pool_loads(loads):
        assert np.isnan(found[pools]).all()
        found[pools] = Qpcr(noise_sd=0, dropout=0, contamination=0).read(
            members, np.random.default_rng(0)
        )
    for pool in {pool for pools in listed for pool in pools}:
        members = loads[[pool in pools for pools in listed]]
        template = np.where(members > 0, 2**members, 0).mean(axis=0)
        assert found[pool] == pytest.approx(np.log2(np.maximum(template, 1)))


def test_algorithm_1_allows_for_the_dilution_of_uneven_pools():
    design = Design([[0, 1], [0], *[[1]] * 7])
    prior = Prior(0.1, CtValues([25]), Qpcr())
    assert gridpool.decode(design, [34, 32], Paper(0.1), prior)[0]
    assert not gridpool.decode(design, [34, 32], Paper(0.1))[0]


@pytest.mark.parametrize("model", [{"K": 5}, {"loads": "ct_mixture", "assay": "qpcr"}])
def test_a_grid_passed_as_a_plain_matrix_gives_the_same_counts(model):
    decoders = ["comp", "suspects", "posterior", {"kind": "retest", "tolerance": 0.1}]
    grid, plain = (
        simulate(p=0.05, replicates=48, schemes=design, decoders=decoders, **model)
        for design in (Grid(11, 4), Design(Grid(11, 4).pools_of))
    )
    columns = ["n", "L", "items", "rounds", *COUNTS, "fn_exact", "efficiency_exact"]
    assert grid[columns].equals(plain[columns])


def test_a_cell_does_not_depend_on_the_schemes_beside_it_or_the_workers():
    model = {"p": 0.1, "replicates": 30, "loads": "ct_mixture", "assay": "qpcr"}
    schemes = [{"kind": kind, "items": 40} for kind in ("rectangle", "random")]
    schemes += [{"kind": "reed_solomon", "items": 40, "field": 7}]
    together = simulate([6, 8], [2, 3], schemes=schemes, decoders="suspects", workers=2, **model)
    for scheme in schemes:
        alone = simulate(8, 3, schemes=scheme, decoders="suspects", **model)
        assert len(together.merge(alone[["scheme", "n", "L", *COUNTS]])) == 1


@pytest.mark.parametrize("model", [{"K": 5}, {"K": math.inf}, {"loads": "ct_mixture"}])
def test_exact_rates_reach_every_even_design_without_overlaps(model):
    # Rows and columns, and a diagonal that only five items are in.
    ragged = [[i, 5 + j, *[10] * (i == j)] for i in range(5) for j in range(5)]
    schemes = ["rectangle", {"kind": "hyper", "items": 66, "pools": 12, "L": 2}, Design(ragged)]
    schemes += [{"kind": "reed_solomon", "items": 64, "field": 8}]
    table = simulate(
        10, [2, 4], 0.06, replicates=3000, schemes=schemes, decoders=LOCAL[:4], **model
    )
    assert len(table) == 24
    for value, name in (("fn_rate", "fn"), ("fp_rate", "fp"), ("efficiency", "efficiency")):
        gap = (table[value] - table[f"{name}_exact"]).abs()
        assert (gap <= 4.5 * table[f"{name}_se"] + 1e-12).all()


def test_overlaps_and_uneven_pools_have_no_exact_rates():
    schemes = [Hyper(132, 12, 2), {"kind": "rectangle", "items": 50}]
    assert simulate(8, 2, 0.05, 5, 2, schemes=schemes)["fn_exact"].isna().all()


def test_array_testing_costs_what_bingroup2_says():
    row = simulate(10, 2, 0.02, 1, 4000, decoders="suspects").iloc[0]
    assert row["efficiency_exact"] == pytest.approx(0.24708701, abs=1e-8)
    assert abs(row["efficiency"] - 0.24708701) < 4 * row["efficiency_se"] and row["rounds"] == 2


def test_a_rectangle_passes_the_counting_bound_on_a_fresh_seed():
    decoder = {"kind": "posterior", "threshold": 0.05}
    row = simulate(15, 4, 0.05, 30, 24_000, 91, schemes="rectangle", decoders=decoder).iloc[0]
    assert row["efficiency"] <= 0.27 and row["fn_upper"] < 0.02 and row["fp_upper"] < 0.01


def test_the_example_of_a_users_design_runs_beside_a_file(here):
    assert "27 samples" in run(ROOT / "examples" / "own-design" / "study.yaml", summary=True)
    results = gridpool.load("results/own-design")
    assert set(results.optimal["scheme"]) == {"grid", "Cube", "ours"}
    cube, file = (
        results.rates.query("scheme == @scheme and items == 27")[COUNTS].to_numpy()
        for scheme in ("Cube", "ours")
    )
    assert len(cube) and np.array_equal(cube, file)
