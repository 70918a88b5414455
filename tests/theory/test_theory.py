import math

import pytest
import reference
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scan import best_design

from gridpool import exact_rates, theory
from gridpool.model.designs.grid import admissible

primes = st.sampled_from([3, 5, 13, 47, 101, 1009])
prevalences = st.floats(-6, -0.3).map(lambda power: 10**power)
levels = st.sampled_from([1, 2, 5, 30, 500, 10**6, math.inf])
limits = st.floats(-4, -0.7).map(lambda power: 10**power)


@pytest.mark.parametrize(
    ("cell", "fn", "fp"),
    [
        ((3, 2, 0.1, 2), 0.08799375, 0.0180625),
        ((13, 4, 0.05, 5), 0.05537822, 0.01428672),
        ((17, 5, 0.05, 30), 0.07263973, 0.00367412),
        ((47, 14, 0.2, 2), 0.04962831, 0.90069597),
        ((11, 3, 0.05, 1), 0, 0.06460819),
        ((101, 9, 0.01, math.inf), 0.01888893, 0),
    ],
)
def test_reference_values(cell, fn, fp):
    rates = exact_rates(*cell)
    assert (rates.fn, rates.fp) == pytest.approx((fn, fp), abs=5e-9)


@pytest.mark.parametrize(("L", "K"), [(2, 1), (2, 2), (3, 2), (4, 2)])
def test_exact_rates_equal_full_enumeration(L, K):
    expected = map(float, reference.enumerated_rates(3, L, 0.1, K))
    assert list(vars(exact_rates(3, L, 0.1, K)).values()) == pytest.approx([*expected], rel=1e-12)


@given(primes, st.integers(2, 14), prevalences, st.sampled_from([1, 2, 30, 417, 2000]))
def test_relative_error_is_below_1e_9(n, L, p, K):
    assume(admissible(n, L))
    rates = exact_rates(n, L, p, K)
    expected = reference.precise_rates(n, L, p, K)
    assert (rates.fn, rates.fp) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("p", [1e-6, 1e-3, 0.5])
@pytest.mark.parametrize(("n", "L"), [(3, 2), (47, 14), (2999, 60)])
def test_relative_error_at_the_corners(n, L, p):
    expected = reference.precise_continuous_fn(n, L, p)
    assert exact_rates(n, L, p, math.inf).fn == pytest.approx(expected, rel=1e-9, abs=0)
    if L <= 14:
        rates, expected = exact_rates(n, L, p, 500), reference.precise_rates(n, L, p, 500)
        assert (rates.fn, rates.fp) == pytest.approx(expected, rel=1e-9, abs=0)


@given(primes, st.integers(2, 14), prevalences, levels)
def test_exact_rates_are_within_the_bounds_and_those_within_their_limits(n, L, p, K):
    assume(admissible(n, L))
    rates, (fn_limit, fp_limit) = exact_rates(n, L, p, K), theory.sparse_limit(n, L, p, K)
    assert 0 <= rates.fn <= theory.fn_bound(n, L, p) <= fn_limit
    assert 0 <= rates.fp <= theory.fp_bound(n, L, p, K) <= fp_limit * (1 + 1e-12)


def test_the_bounds_tend_to_the_sparse_limit():
    cell = (10_007, 4, 1e-8)
    bounds = theory.fn_bound(*cell), theory.fp_bound(*cell, 30)
    assert bounds == pytest.approx(theory.sparse_limit(*cell, 30), rel=1e-3, abs=0)


@given(st.floats(0.1, 3), st.integers(2, 10), levels)
def test_rates_converge_to_the_poisson_limit_as_one_over_n(lam, L, K):
    limit = theory.poisson_limit(lam, L, K)
    for n in (1009, 100_003):
        rates = exact_rates(n, L, lam / n, K)
        assert (rates.fn, rates.fp) == pytest.approx((limit.fn, limit.fp), rel=3 * L / n, abs=0)


@given(st.integers(2, 12), prevalences, levels, limits, limits)
def test_section_5_designs_meet_their_limits(L, p, K, first, second):
    by_rates = theory.design_for_rates(L, p, K, first, second)
    by_counts = theory.design_for_counts(L, p, K, first, second)
    assume(by_rates and by_counts)
    rates = exact_rates(by_rates.n, L, p, K)
    assert rates.fn <= first and rates.fp <= second
    rates, items = exact_rates(by_counts.n, L, p, K), by_counts.n_items
    assert rates.fn * p * items <= first and rates.fp * (1 - p) * items <= second


def test_section_5_uses_the_papers_formulas():
    p = 1e-4
    assert theory.design_for_rates(2, p, 30, 0.1, 1e-4).n == int(min(0.05, 0.003**0.5) / p)
    assert theory.design_for_counts(2, p, math.inf, 1, 1).n == int((1 / (2 * p**2)) ** (1 / 3))
    assert theory.design_for_counts(2, p, 1, 1, 0.5).n == int((0.5 / p**2) ** (1 / 4))
    assert theory.design_for_rates(5, 0.5, 30, 0.02, 0.01) is None


@given(st.floats(-6, -3), limits)
def test_section_6_designs_cost_about_their_asymptote(power, epsilon):
    p = 10**power
    grid = theory.asymptotic_design(p, epsilon)
    assert grid.n * p == pytest.approx(math.log(2), rel=0.02)
    expected = theory.asymptotic_efficiency(p, epsilon)
    assert grid.efficiency == pytest.approx(expected, rel=0.03 + 0.5 / -math.log2(epsilon))
    two_stage = theory.two_stage_design(p).efficiency + p / math.log(2) ** 2
    assert two_stage == pytest.approx(theory.two_stage_efficiency(p), rel=0.15)


@settings(max_examples=25)
@given(st.floats(0.03, 0.25), levels, limits, limits, st.sampled_from([3, 8, 1000]))
def test_the_search_finds_what_trying_every_design_finds(p, K, epsilon, eta, splits):
    costs = [
        L / n
        for n in range(3, 62)
        for L in range(2, min(n, splits + 1))
        if admissible(n, L) and (r := exact_rates(n, L, p, K)).fn < epsilon and r.fp < eta
    ]
    best = best_design(p, K, epsilon, eta, max_pool_size=61, max_splits=splits)
    assert (best and best.efficiency) == min(costs, default=None)
    unlimited = best_design(p, K, epsilon, eta)
    assert not costs or unlimited.efficiency <= min(costs)
