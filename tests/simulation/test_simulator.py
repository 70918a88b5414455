import gc
import math

import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from gridpool import exact_rates, simulate
from gridpool.analysis.measures.intervals import standardised
from gridpool.model import Assay, Comp, Decoder, Grid, Ideal, Paper, Prior, Retest, Uniform
from gridpool.model.populations import Independent, positions
from gridpool.simulation.blocks import block_size, blocks_starting_in
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method


class RecordingAssay(Assay):
    def __init__(self, fast):
        self.fast, self.seen = fast, []

    @property
    def ordinal(self):
        return self.fast

    def read(self, loads, rng):
        self.seen.append(loads.copy())
        return Ideal().read(loads, rng)


class RecordingDecoder(Decoder):
    ordinal = True

    def __init__(self):
        self.calls = {}

    def decode(self, readings):
        calls = Paper().decode(readings)
        self.calls[readings.design.L] = calls.positive.copy()
        return calls


@pytest.mark.parametrize("K", [1, 5, 255, 256, 70_000, math.inf])
@pytest.mark.parametrize(
    ("n", "Ls", "p", "replicates"),
    [(7, [2, 3, 6], 0.2, 40), (25, [3, 6], 0.1, 3), (6, [2, 3], 0.5, 33), (257, [4], 0.01, 1)],
)
def test_calls_and_counts_are_those_of_a_literal_algorithm_1(n, Ls, p, replicates, K):
    records = []
    for fast in (False, True):
        assay, decoder = RecordingAssay(fast), RecordingDecoder()
        methods = [Method(Grid(n, L), [decoder]) for L in Ls]
        counts = run(
            Experiment(
                methods, Prior(p, Uniform(K), assay), Independent(), replicates, Settings(1)
            ),
            range(1),
        )
        records.append((assay.seen[1], decoder.calls, counts))
    assert [seen.dtype.kind for seen, _, _ in records] == ["f", "u"]

    # The second direction's members are the grid itself. The slow path has the real loads.
    loads = records[0][0].reshape(n * n, replicates)
    for row, L in enumerate(Ls):
        expected = np.array([reference.algorithm_1(x.tolist(), n, L) for x in loads.T]).T
        fn, fp = ((loads > 0) & ~expected).sum(0), ((loads == 0) & expected).sum(0)
        for _, calls, counts in records:
            assert np.array_equal(calls[L], expected)
            assert (counts.sums["fn"][row], counts.squares["fn"][row]) == (fn.sum(), fn @ fn)
            assert (counts.sums["fp"][row], counts.squares["fp"][row]) == (fp.sum(), fp @ fp)


@pytest.mark.parametrize("n", [251, 257])
def test_counts_do_not_overflow_when_every_item_is_called(n):
    row = simulate(n, 2, 0.001, 1, 8, decoders="comp").iloc[0]
    assert 0 < row["fp_rate"] < 0.1
    crowded = simulate(n, 2, 0.1, 1, 8, decoders="comp").iloc[0]
    assert crowded["fn_mean"] == 0
    assert crowded["fp_rate"] == pytest.approx(1, abs=5 * crowded["fp_se"])


@pytest.mark.parametrize("p", [0.001, 0.3, 0.99])
def test_every_position_is_positive_with_chance_p(p):
    rng, draws, hits = np.random.default_rng(0), 20_000, np.zeros(6)
    for _ in range(draws):
        hits[positions(rng, 6, p)] += 1
    assert np.abs(hits / draws - p).max() < 4 * math.sqrt(p * (1 - p) / draws)


@given(st.integers(2, 3000), st.integers(1, 5000), st.integers(20, 5000), st.floats(1e-6, 0.5))
def test_any_split_by_replicates_covers_each_block_once(n, replicates, step, p):
    parts = [(first, min(first + step, replicates)) for first in range(0, replicates, step)]
    blocks = [block for part in parts for block in blocks_starting_in(n * n, p, *part)]
    assert blocks == list(range(math.ceil(replicates / block_size(n * n, p))))


def test_a_cell_does_not_depend_on_the_other_cells_the_decoders_or_the_workers():
    alone = simulate(53, 4, 0.02, 30, 150)
    decoders = ["comp", "paper", "posterior"]
    among = simulate([53, 7], [2, 4, 6], [0.1, 0.02], [30, 5], 150, decoders=decoders, workers=2)
    same = among.query("decoder == 'paper' and n == 53 and L == 4 and p == 0.02 and K == 30")
    pd.testing.assert_frame_equal(alone, same.reset_index(drop=True), check_exact=True)
    assert simulate(53, 4, 0.02, 30, 150, seed=1)["fn_mean"][0] != alone["fn_mean"][0]


def test_the_papers_study_agrees_with_the_exact_rates():
    primes = {"from": 3, "to": 50, "primes": True}
    table = simulate(primes, range(2, 15), [0.05, 0.1, 0.15, 0.2], [2, 5, 10, 30, 200, 500])
    assert len(table) == 3504
    for error in ("fn", "fp"):
        z = standardised(table, error)
        # Cells that differ only in L share populations, so only the others count as independent.
        independent = len(table.loc[z.index, ["n", "p", "K"]].drop_duplicates())
        assert independent > 200
        assert abs(z.mean()) < 4 / math.sqrt(independent)
        assert abs(z.std() - 1) < 4 / math.sqrt(2 * independent)


@pytest.mark.parametrize("K", [1, 5, "inf"])
def test_retest_and_comp_miss_nothing_and_cost_what_the_formulas_say(K):
    table = simulate([9, 17], [2, 4], 0.05, K, 4000, decoders=["retest", "comp"])
    assert (table["fn_mean"] == 0).all()
    for value, exact, se in (
        ("efficiency", "efficiency_exact", "efficiency_se"),
        ("fp_rate", "fp_exact", "fp_se"),
    ):
        assert ((table[value] - table[exact]).abs() <= 4 * table[se]).all()


def test_atomless_ct_values_under_the_ideal_assay_act_as_infinite_K():
    row = simulate(13, 4, 0.05, replicates=4000, loads="ct_mixture").iloc[0]
    assert row["fp_rate"] == 0
    assert abs(row["fn_rate"] - exact_rates(13, 4, 0.05, math.inf).fn) < 4 * row["fn_se"]


def test_a_subclass_that_overrides_read_is_given_real_loads():
    class Halving(Ideal):
        def read(self, loads, rng):
            assert loads.max() <= 1
            return loads.max(axis=0) / 2

    methods = [Method(Grid(7, 3), [Paper(), Retest(), Comp()])]
    ideal, halved = (
        run(
            Experiment(methods, Prior(0.1, Uniform(9), assay), Independent(), 64, Settings(1)),
            range(1),
        ).as_json()
        for assay in (Ideal(), Halving())
    )
    assert halved == ideal


def test_one_replicate_has_no_standard_error():
    row = simulate(5, 2, 0.1, 5, 1).iloc[0]
    assert math.isnan(row["fn_se"])
    assert row["fn_upper"] == math.inf


def test_a_blocks_arrays_are_freed_without_the_garbage_collector():
    schemes = ["grid", "dorfman", {"kind": "deconvolution", "group": 3, "items": 300}]

    def alive():
        return sum(type(one).__name__ in ("Samples", "Tally", "Bench") for one in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = alive()  # other tests may hold some
        simulate(7, 3, 0.05, 5, 10, schemes=schemes, decoders=["definite", "posterior"])
        assert alive() == before
    finally:
        gc.enable()
