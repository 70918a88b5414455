"""The limits on the PPV and on sizes, and what a scheme asks of a laboratory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridpool
from gridpool.errors import InputWarning
from gridpool.model import Deconvolution, Design, Dorfman, Ideal, Independent, Prior, ThreeStage
from gridpool.model import Uniform as Levels
from gridpool.model.parts import Demands
from gridpool.report.doubts import loose_enough
from gridpool.report.summary import summary
from gridpool.simulation.demands import watched
from gridpool.study.limits import ErrorRates, Limits
from gridpool.study.values import fraction

#: The paper's lists of n and L.
PAPER = {"n": {"from": 3, "to": 47, "primes": True}, "L": {"from": 2, "to": 14}, "p": 0.02, "K": 30}
PRIOR = Prior(0.01, Levels(1), Ideal())
SHARES = st.floats(0.001, 0.999)


class ManyArrays:
    """Ten arrays of 4 × 6: their rows, then their columns, and then single tests."""

    n_items = 240

    def run(self, bench):
        item = np.arange(240)
        rows = bench.read(Design(item[:, None] // 6)).suspects()
        columns = bench.read(Design((item // 24 * 6 + item % 6)[:, None])).suspects()
        return bench.read_singly(rows & columns)


@pytest.mark.parametrize(
    ("keys", "best"),
    [
        ({}, (43, 5)),
        ({"limits": {"ppv": "90%"}}, (29, 4)),
        ({"limits": {"max_pools": 94}}, (23, 4)),
        ({"limits": {"max_splits": 3}}, (17, 3)),
        ({"limits": {"max_items": 529}}, (23, 4)),
        ({"limits": {"max_pool_size": 23}}, (23, 4)),
        ({"scenarios": {"low": {"p": "1%"}, "high": {"p_factor": 2}}}, (29, 7)),
    ],
)
def test_the_exact_optima_under_each_limit(keys, best):
    limits = {"epsilon": 0.08} | keys.get("limits", {})
    optimal = gridpool.optimize(**PAPER | keys | {"limits": limits}, replicates=1)
    (exact,) = optimal.query("rule == 'exact'").itertuples()
    assert (exact.n, exact.L) == best and exact.efficiency == pytest.approx(best[1] / best[0])


def test_every_rule_keeps_to_the_limits():
    limits = {"epsilon": 0.2, "ppv": 0.95, "max_pools": 60, "max_rounds": 1}
    keys = {"n": [7, 11, 13, 19, 23], "L": [2, 3, 4], "p": 0.02, "K": 30, "replicates": 2000}
    optimal = gridpool.optimize(
        **keys, limits=limits, decoders=["paper", "retest"], certify={"budget": 2e6}
    )
    found, retesting = (optimal[optimal["decoder"] == name] for name in ("paper", "retest"))
    assert found["feasible"].sum() == 4 and found["meets_limits"].all()
    assert (found["ppv"] >= 0.95).all() and (found["n"] * found["L"] <= 60).all()
    assert set(zip(retesting["limit_to_relax"], retesting["relax_to"], strict=True)) == {
        ("max_rounds", 2)
    }


@given(SHARES, SHARES, SHARES, SHARES)
def test_the_limit_on_the_ppv_is_met_just_if_bayes_rule_says_so(fn, fp, p, least):
    ppv = p * (1 - fn) / (p * (1 - fn) + (1 - p) * fp)
    limits = Limits(0.9999, 0.9999, (("ppv", least),))
    assert limits.are_met_by(ErrorRates(fn, fp, p)) == (ppv > least) or ppv == pytest.approx(least)
    assert limits.relaxed("ppv", limits.shares(ErrorRates(fn, fp, p))["ppv"]) == pytest.approx(ppv)


@pytest.mark.parametrize(
    ("scheme", "demands"),
    [
        ("single", [1, 1, 1, 1]),
        ("dorfman", [12, 1, 12, 1]),
        ("halving", [12, 1, 12, 1]),
        ("sterrett", [12, 1, 12, 1]),
        ("master_array", [144, 1, 144, 2]),
        ("rectangle", [156, 39, 12, 3]),
        ({"kind": "deconvolution", "group": 20, "items": 600}, [600, 50, 20, 2]),
        ({"kind": "deconvolution", "group": 2, "items": 600}, [12, 1, 12, 1]),
        ({"kind": "rectangle", "L": 1}, [12, 1, 12, 1]),
        ({"kind": "random", "L": 1, "items": 600}, [12, 1, 12, 1]),
        ({"kind": "hyper", "L": 1, "items": 60, "pools": 6}, [10, 1, 10, 1]),
        (Design([[0, 2], [0, 3], [1, 2], [1, 3], [4, 5], [4, 5]]), [4, 4, 2, 2]),
        ({"kind": "near_constant", "items": 50, "pools": 20}, [50, 20, 50, 3]),
        (ManyArrays, [24, 4, 6, 1]),
    ],
)
def test_a_batch_is_what_must_be_tested_together(scheme, demands):
    rates = gridpool.simulate(12, 3, 0.01, 5, 1, schemes=scheme, decoders="posterior")
    columns = ["batch_items", "batch_pools", "largest_pool", "most_splits"]
    assert rates[columns].to_numpy().tolist() == [demands]


@given(st.integers(3, 12), st.integers(1, 15), st.integers(1, 4), st.integers(24, 200))
def test_what_a_scheme_states_covers_what_it_is_seen_to_ask_for(n, group, directions, items):
    for scheme in (Dorfman(n, items), ThreeStage(n, 2, items)):
        assert scheme.demands() == watched(scheme, PRIOR, Independent())
    scheme = Deconvolution(n, group, directions, items)
    assert np.all(np.array(scheme.demands()) >= watched(scheme, PRIOR, Independent()))
    rows = range(1, min(group, items // n) + 1)
    arrays = [Deconvolution(n, one, directions, one * n) for one in rows]
    seen = Demands(*np.max([watched(one, PRIOR, Independent()) for one in arrays], axis=0))
    assert scheme.demands().batch_items == (items if seen.batch_items > n else n)
    assert scheme.demands()[2:] == seen[2:]


@pytest.mark.parametrize(
    "scheme",
    [
        {"kind": "rectangle", "n": 8, "L": 1},
        {"kind": "deconvolution", "n": 8, "group": 2, "items": 800},
        {"kind": "deconvolution", "n": 2, "group": 50, "directions": 3, "items": 800},
        {"kind": "by_risk", "n": 2, "L": 1, "items": 800},
    ],
)
def test_pools_that_are_never_linked_meet_a_small_limit_on_the_batch(scheme):
    limits = {"epsilon": 0.9, "eta": 0.9, "max_items": 8, "max_pools": 1, "max_splits": 1}
    keys = {"population": {"kind": "risk", "classes": [[0.5, 1], [0.5, 2]]}, "certify": False}
    keys["decoders"] = {"kind": "posterior", "threshold": 0.05}
    optimal = gridpool.optimize(8, 2, 0.05, 5, 20, schemes=scheme, limits=limits, **keys)
    assert optimal.query("rule == 'estimate'")["batch_items"].tolist() == [scheme["n"]]


def test_a_search_simulates_no_design_that_is_too_large(results_of):
    results = results_of(
        "grid: {n: auto, L: auto, p: 0.01, K: 30}\ncertify: {budget: 1e6}\n"
        "limits: {epsilon: 0.1, max_items: 200, max_pools: 40, max_pool_size: 12, max_rounds: 2}\n"
        "schemes: [{kind: rectangle, items: auto}, dorfman, {kind: three_stage, subpool: auto}]"
    )
    rates, optimal = results.rates, results.optimal.set_index("scheme")
    assert (rates[["batch_items", "batch_pools", "largest_pool"]].max() <= [200, 40, 12]).all()
    assert list(optimal["status"]) == ["found", "found", "none"]
    assert optimal.loc["dorfman", "n"] == 11 and optimal.loc["dorfman", "items"] > 200
    assert list(optimal.loc["three_stage", ["limit_to_relax", "relax_to"]]) == ["max_rounds", 3]
    text = " ".join(summary(results.results).split())
    assert "three_stage" in text and "max_rounds to 3" in text and "40 pools" in text


@given(st.sampled_from(["epsilon", "ppv"]), st.floats(1e-7, 1 - 1e-7))
def test_the_value_to_relax_a_limit_to_can_be_typed_and_is_just_loose_enough(key, value):
    advised = fraction(loose_enough(key, value))
    slack = value - advised if key == "ppv" else advised - value
    assert 0 < slack <= 0.1001 * min(value, 1 - value)


def test_where_no_design_is_small_enough_the_limit_is_named_before_and_after(results_of):
    with pytest.raises(gridpool.InputError, match=r"limits.max_rounds: .* needs 2"):
        gridpool.optimize(p=0.01, K=5, schemes="dorfman", limits={"max_rounds": 1})
    with pytest.warns(InputWarning, match=r"limits.max_pools: .* needs 21"):
        gridpool.optimize([7, 11], 3, 0.01, 5, limits={"max_pools": 20})
    results = results_of(
        "grid: {n: [7, 11], L: 3, p: 0.01, K: 30}\nlimits: {epsilon: 0.1, max_pools: 20}"
    )
    assert "relax max_pools to 21" in summary(results.results)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("ppv: 100%", "limits.ppv: 100% is out of range"),
        ("ppv: 90", "For a percentage write 90%"),
        ("ppv: [0.8, 0.9]", "limits.ppv: takes one value"),
        ("max_pools: 0", "limits.max_pools: 0 is out of range"),
        ("max_rounds: 1.5", "limits.max_rounds: 1.5 is out of range"),
        ("max_items: ", "limits.max_items: has no value"),
        ("max_pool: 5", "Did you mean 'max_pools'"),
    ],
)
def test_a_wrong_limit_is_named(study_of, limit, message):
    with pytest.raises(gridpool.InputError, match=message):
        study_of(f"limits: {{{limit}}}")


def test_the_word_none_takes_a_limit_back(study_of):
    study = study_of("limits: {PPV: 90%, max_items: 2e3}", "limits={ppv: none}")
    assert study.limits.each[0].further == (("max_items", 2000),)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("p: {from: 0.1%, to: 10%, points: 5, log: true}", (0.001, 0.00316, 0.01, 0.0316, 0.1)),
        ("p: {from: 1%, to: 3%, points: 3}", (0.01, 0.02, 0.03)),
        ("n: {from: 2, to: 200, points: 5, log: yes}", (2, 6, 20, 63, 200)),
        ("p: {from: 0.1, to: 0.101, points: 3, log: true}", (0.1, 0.1005, 0.101)),
    ],
)
def test_a_range_may_have_points_in_equal_ratios(study_of, axis, values):
    assert getattr(study_of(f"grid: {{{axis}}}").grid, axis[0]) == values


@pytest.mark.parametrize(
    "wrong", ["log: true", "points: 1", "points: 3, step: 0.1", "points: 3, log: maybe"]
)
def test_a_wrong_range_is_named(study_of, wrong):
    with pytest.raises(gridpool.InputError, match=r"grid\.p: .*(points|log)"):
        study_of(f"grid: {{p: {{from: 0.1, to: 0.5, {wrong}}}}}")
