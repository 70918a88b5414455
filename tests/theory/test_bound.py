"""The bound on any scheme's cost, and the settings that it applies to."""

import math

import numpy as np
import pytest
from scan import best_design
from scipy.stats import beta

import gridpool
from gridpool.analysis.measures.formulas import bound_for
from gridpool.model.parts import RiskClass
from gridpool.theory import Bound, efficiency_for_rates
from gridpool.theory.bound import entropy
from gridpool.theory.optima import best_design_with


@pytest.fixture
def bound_of(study_of):
    def bound(text):
        study = study_of(text)
        return bound_for(study, study.models[0])

    return bound


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("grid: {K: 1}", 0.238),
        ("grid: {K: 30}", 0.048),
        ("grid: {K: inf}", 0.041),
        ("grid: {K: 30}\nassay: binary", 0.238),
        ("grid: {K: 30}\nassay: gaussian", 0.048),
        ("loads: ct_mixture", 0.041),
    ],
)
def test_it_has_its_known_values(bound_of, text, cost):
    bound = bound_of(f"{text}\ncosts: {{test: 10, round: 1}}")
    assert bound.cost(0.05, 0.02, 0.01) == pytest.approx(10 * cost + 0.97, abs=0.006)


@pytest.mark.parametrize("text", ["population: fixed", "loads: ct_mixture\nassay: qpcr"])
def test_there_is_none_where_its_proof_fails(bound_of, text):
    assert bound_of(text) is None


def test_it_is_0_where_guesses_meet_the_limits():
    assert Bound(1).efficiency(0.05, np.array([0.5, 0.9, 1]), 0.5).tolist() == [0, 0, 0]


def test_a_limit_on_the_ppv_raises_it(bound_of):
    bound = bound_of("grid: {K: 1}\nlimits: {ppv: 0.5}")
    assert bound.efficiency(0.001, 0.02, 0.5) == Bound(1).efficiency(0.001, 0.02, 0.001 / 0.999)


def test_known_risks_lower_it_to_the_entropy_that_they_leave(bound_of):
    by_class = bound_of("grid: {K: 1}\npopulation: risk").efficiency(0.05, 0, 0)
    assert by_class == pytest.approx(0.9 * entropy(0.02) + 0.1 * entropy(0.32))
    by_item = Bound(1, alpha=2).efficiency(0.05, 0, 0)
    assert by_item == pytest.approx(beta(2, 38).expect(entropy))
    halves = Bound(math.inf, [RiskClass(0.5, 0.2), RiskClass(0.5, 1.8)])
    bits = (entropy(0.01) + entropy(0.09)) / 2
    assert halves.efficiency(0.05, 0, 0) == pytest.approx(bits / (entropy(0.01) / 0.01))


@pytest.mark.parametrize("K", [1, 5, math.inf])
def test_no_method_lies_below_it(K):
    schemes, decoders = ["grid", "dorfman", "halving", "sterrett"], ["paper", "retest", "comp"]
    sizes = [2, 3, 7, 23, 101], [2, 3, 8]
    rates = gridpool.simulate(*sizes, [0.01, 0.3, 0.9], K, 0, schemes=schemes, decoders=decoders)
    bound = Bound(K).efficiency(
        rates["p"], rates["fn_rate"].clip(0, 1), rates["fp_rate"].clip(0, 1)
    )
    assert 0.5 < (bound / rates["efficiency"]).max() <= 1


@pytest.mark.parametrize(
    ("L", "best", "promised"), [(2, 98.7, 200), (3, 19.3, 36.7), (5, 10.1, 19.9)]
)
def test_section_5_promises_about_twice_the_least_cost_for_a_fixed_L(L, best, promised):
    setting = 1e-6, math.inf, 0.02, 0.01
    assert round(best_design_with(L, *setting).efficiency / 1e-6, 1) == best
    assert round(efficiency_for_rates(L, *setting) / 1e-6, 1) == promised


@pytest.mark.parametrize(("p", "K"), [(0.05, 30), (0.01, 2), (0.003, math.inf)])
def test_the_best_of_the_fixed_L_is_the_best_of_all(p, K):
    each = filter(None, (best_design_with(L, p, K, 0.02, 0.01) for L in range(2, 16)))
    assert min(grid.efficiency for grid in each) == best_design(p, K, 0.02, 0.01).efficiency


def test_exact_rates_take_arrays():
    rates = gridpool.exact_rates([13, 17, 101], [4, 5, 9], [0.05, 0.05, 0.01], [5, 30, math.inf])
    assert rates.fn == pytest.approx([0.05537822, 0.07263973, 0.01888893])
    table = gridpool.exact_rates(np.array([[13], [17]]), 5, [0.01, 0.05, 0.1], 30)
    assert table.fp.shape == (2, 3) and table.fp[1, 1] == pytest.approx(0.00367412, abs=1e-8)
    for wrong in ([[13, 9], 5, 0.1, 5], [13, 4, [0.1, 1], 5], [[13, 17], [3, 4, 5], 0.1, 5]):
        with pytest.raises(gridpool.InputError):
            gridpool.exact_rates(*wrong)
