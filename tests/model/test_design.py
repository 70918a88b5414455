from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from gridpool import Grid, decode
from gridpool.errors import InputError
from gridpool.model import Design, Paper
from gridpool.model.designs.grid import admissible

grids = st.tuples(st.integers(2, 15), st.integers(2, 7)).filter(lambda pair: admissible(*pair))


@pytest.mark.parametrize("n", range(2, 16))
def test_lemma_2_1_admits_exactly_the_designs_with_no_shared_pair(n):
    for L in range(2, n + 3):
        pairs = Counter(p for pool in reference.pools(n, L) for p in combinations(pool, 2))
        assert admissible(n, L) == (max(pairs.values()) == 1)


@given(grids)
def test_pools_are_numbered_as_in_the_paper(pair):
    n, L = pair
    assert Grid(n, L).pools.tolist() == [
        sorted(i * n + j for i, j in pool) for pool in reference.pools(n, L)
    ]


@pytest.mark.parametrize(("n", "L"), [(9, 5), (4, 4), (5, 1), (1, 2), (5.5, 3)])
def test_a_bad_grid_is_refused(n, L):
    with pytest.raises(InputError, match=f"n = {n}"):
        Grid(n, L)


@given(grids, st.data())
def test_decode_is_algorithm_1_on_a_grid_and_on_the_same_general_design(pair, data):
    n, L = pair
    values = st.sampled_from([0, 0, 0, 0, 0.25, 0.5, 1])
    loads = data.draw(st.lists(values, min_size=n * n, max_size=n * n))
    for design in (Grid(n, L), Design(Grid(n, L).pools_of.tolist())):
        assert decode(design, design.read(loads)).tolist() == reference.algorithm_1(loads, n, L)


def test_a_gap_of_exactly_the_tolerance_agrees():
    design = Design([[0, 1], [2]])
    assert decode(design, [0.8, 0.7, 0.5], Paper(0.1)).tolist() == [True, False]
    assert not decode(design, [0.81, 0.7, 0.5], Paper(0.1)).any()
    assert not decode(design, [0.05, 0, 0.5], Paper(0.1)).any()


@pytest.mark.parametrize("readings", [[0] * 5, [np.nan] * 6, [-1] * 6])
def test_bad_readings_are_refused(readings):
    with pytest.raises(InputError, match="reading"):
        decode(Grid(3, 2), readings)
