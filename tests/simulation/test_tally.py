"""Errors are counted alike, whether positives are rare or common."""

from types import SimpleNamespace

import numpy as np
import pytest

from gridpool.model.arrays import Sparse
from gridpool.model.bench import Work
from gridpool.simulation.counts import Counts
from gridpool.simulation.tally import Tally, Truth


@pytest.mark.parametrize("p", [0, 0.002, 0.01, 0.3])
@pytest.mark.parametrize("shape", [(5000, 1), (961, 7), (50, 200)])
def test_counts_equal_plain_sums(p, shape):
    rng = np.random.default_rng(0)
    positive = rng.random(shape) < p
    calls = rng.random((3, *shape)) < 0.5
    positives = Sparse(shape, np.flatnonzero(positive), np.ones(positive.sum()))
    tally = Tally(Truth(positives, None, []), len(calls))
    for called in calls:
        tally.add(called, SimpleNamespace(work=Work(10, 20, 30), rounds=1))

    counts = tally.counts()
    for name, errors in (("fn", positive & ~calls), ("fp", calls & ~positive)):
        each = errors.sum(axis=1)
        assert counts.sums[name].tolist() == each.sum(axis=1).tolist()
        assert counts.squares[name].tolist() == (each**2).sum(axis=1).tolist()


def test_a_count_that_is_not_known_to_add_up_is_unknown_for_a_batch_in_parts():
    """Rows 0 and 1 are the parts of one batch, and row 2 is a whole batch."""
    each = np.array([2, 4, 6], object)
    sums, events = {"fn": each, "worst": each}, {"success": each, "any_miss": each}
    counts = Counts(np.full(3, 8, object), np.ones(3, int), sums, sums, events, {})
    batches = counts.side_by_side(np.array([0, 2]))
    means = [batches.moments(name).mean for name in ("fn", "success", "worst", "any_miss")]
    expected = [[0.75, 0.75], [0.125, 0.75], [np.nan, 0.75], [np.nan, 0.75]]
    np.testing.assert_array_equal(means, expected)
    with pytest.raises(KeyError, match=r"forgotten.*COUNTED"):
        counts.moments("forgotten")
