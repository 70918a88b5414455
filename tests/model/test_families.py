"""Each family of designs has the property that defines it."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridpool.errors import InputError
from gridpool.model import ByRisk, Design, Hyper, Random, Rectangle, ReedSolomon
from gridpool.model.designs.families import fitted
from gridpool.model.primes import finite_field


def most_shared(design):
    """The most pools that two items have in common."""
    pairs = Counter(pair for pool in design.pools for pair in combinations(pool.tolist(), 2))
    return max(pairs.values(), default=0)


def assert_sound(design):
    """What it says of itself is what a plain design of its transfers would say."""
    plain = Design(design.pools_of.tolist())
    for name in ("n_items", "n_tests", "n", "L"):
        assert getattr(design, name) == getattr(plain, name), name
    assert design.independent_pools() == plain.independent_pools()
    assert design.shares_at_most_one_pool() == (most_shared(design) <= 1)
    items, pools = design.transfers()
    nodes = design.n_items + design.n_pools
    links = coo_array((np.ones(items.size), (items, design.n_items + pools)), (nodes, nodes))
    of_items, of_pools = np.split(connected_components(links)[1], [design.n_items])
    assert design.demands()[:2] == (np.bincount(of_items).max(), np.bincount(of_pools).max())


@given(st.integers(2, 12), st.integers(1, 8), st.integers(13, 150))
def test_a_class_knows_its_sizes_before_its_pools_are_worked_out(n, L, items):
    """A search asks for the sizes of far more designs than it simulates."""
    design = ByRisk(n, L, items)
    design.demands()
    assert "pools_of" not in vars(design)
    assert_sound(design)


@given(st.integers(1, 12), st.integers(1, 8), st.none() | st.integers(1, 150))
def test_a_rectangle_has_pools_of_n_that_share_at_most_one_item(n, L, items):
    design = Rectangle(n, L, items)
    assert_sound(design)
    assert most_shared(design) <= 1 and design.n <= n and np.ptp(design.pool_sizes) <= 1
    if items is None:
        assert set(design.pool_sizes) == {n} and design.efficiency == pytest.approx(L / n)


@given(st.integers(1, 30), st.integers(1, 6), st.integers(0, 120), st.integers(0, 3))
def test_a_random_design_is_regular_and_fixed_by_its_seed(n, L, more, seed):
    design = Random(n, L, n + more, seed)
    assert_sound(design)
    assert (design.pools_of >= 0).all() and np.ptp(design.pool_sizes) <= 1
    assert abs(design.n_pools - (n + more) * L / n) <= 0.5
    assert np.array_equal(design.pools_of, Random(n, L, n + more, seed).pools_of)


def test_another_seed_gives_another_random_design():
    assert not np.array_equal(Random(8, 3, seed=1).pools_of, Random(8, 3, seed=2).pools_of)


@pytest.mark.parametrize(
    ("pools", "L"), [(5, 1), (2, 2), (6, 2), (16, 2), (6, 3), (12, 3), (18, 3)]
)
def test_hyper_uses_every_subset_once_in_classes_that_cover_every_pool(pools, L):
    subsets = list(combinations(range(pools), L))
    design = Hyper(len(subsets) + 2, pools, L)
    assert_sound(design)
    cycle = design.pools_of[: len(subsets)]
    assert sorted(map(tuple, np.sort(cycle).tolist())) == subsets
    assert (np.sort(cycle.reshape(-1, pools)) == np.arange(pools)).all()
    assert np.array_equal(design.pools_of[len(subsets)], cycle[0])


@pytest.mark.parametrize("q", [2, 4, 7, 8, 9, 16, 25, 27])
def test_the_field_is_one(q):
    plus, times = finite_field(q)
    a, b, c = np.array(list(product(range(q), repeat=3))).T
    assert (times[a, plus[b, c]] == plus[times[a, b], times[a, c]]).all()
    assert (times[a, times[b, c]] == times[times[a, b], c]).all()
    assert (np.sort(times[1:]) == np.arange(q)).all() and (times[1] == np.arange(q)).all()


@pytest.mark.parametrize(
    ("items", "q", "L", "size", "shared"),
    [(384, 8, 6, 48, 2), (81, 9, 9, 9, 1), (125, 5, 4, 25, 2)],
)
def test_reed_solomon_has_even_pools_and_overlaps_below_its_digits(items, q, L, size, shared):
    design = ReedSolomon(items, q, L)
    assert_sound(design)
    assert design.pools.shape == (q * L, size) and most_shared(design) == shared


def test_p_best_has_the_rows_of_the_published_matrix():
    """Samples and pools count from 1 there."""
    published = {
        2: [2, 10, 18, 26, 34, 42],
        9: [1, 10, 19, 28, 37, 46],
        17: [1, 11, 21, 31, 36, 42],
        33: [1, 13, 20, 32, 39, 43],
        65: [1, 10, 21, 30, 39, 48],
        100: [4, 15, 21, 26, 36, 47],
        129: [1, 11, 20, 26, 40, 46],
        200: [8, 13, 17, 28, 39, 46],
        250: [2, 14, 20, 32, 34, 46],
        257: [1, 13, 23, 27, 38, 42],
        300: [4, 11, 21, 30, 37, 46],
        384: [8, 14, 17, 27, 38, 48],
    }
    pools_of = ReedSolomon(384, 8, 6).pools_of + 1
    assert {sample: pools_of[sample - 1].tolist() for sample in published} == published


def test_a_prime_field_gives_the_shifted_transversal_design():
    expected = [
        [x * 5 + (i % 5 + i // 5 % 5 * x + i // 25 * x * x) % 5 for x in range(3)]
        for i in range(60)
    ]
    assert ReedSolomon(60, 5, 3).pools_of.tolist() == expected


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ([[0, 0], [0, 1]], "Item 0 is in pool 0 twice"),
        ([[0], [1, -1]], "Item 1 is in pool -1"),
        ([[0], [10**12]], "Item 1 is in pool"),
        ([[0.5]], "whole numbers"),
        ([["a"]], "whole numbers"),
        ([[0], []], "needs a pool"),
        ([0, 1], "a list"),
    ],
)
def test_a_bad_design_is_refused(listed, message):
    with pytest.raises(InputError, match=message):
        Design(listed)


@pytest.mark.parametrize(("q", "digits"), [(2, 2), (3, 3), (4, 3), (5, 2), (8, 2)])
def test_a_reed_solomon_code_has_one_more_direction_than_its_field_has_values(q, digits):
    design = ReedSolomon(q**digits, q, q + 1)
    assert_sound(design)
    assert most_shared(design) == digits - 1 and set(design.pool_sizes) == {q ** (digits - 1)}


def test_fitted_says_that_no_design_exists_only_where_none_can():
    design = fitted(items=64, pools=20, L=5)
    assert (design.n_items, design.n_tests, design.L, most_shared(design)) == (64, 20, 5, 2)
    with pytest.raises(InputError, match="only 21 sets of 2"):
        fitted(items=22, pools=7, L=2)
    with pytest.raises(InputError, match="None of rectangle, reed_solomon, hyper and random"):
        fitted(items=21, pools=7, L=2)  # which all the pairs would serve
