import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from gridpool import exact_rates, simulate
from gridpool.analysis.measures.intervals import interval

SEEDS = 100
#: Two and a half standard errors below 95%.
LEAST_COVERED = 0.95 - 2.5 * (0.95 * 0.05 / SEEDS) ** 0.5


def test_the_intervals_cover_the_exact_values_from_rare_errors_to_common_ones():
    cells = {"n": [5, 13], "L": [2, 4], "p": [0.02, 0.3], "K": 5}
    table = pd.concat([simulate(**cells, replicates=40, seed=seed) for seed in range(SEEDS)])
    fn, fp, p = table["fn_exact"], table["fp_exact"], table["p"]
    assert fp.min() < 1e-4 and fp.max() > 0.2 and (table["fn_rate"] == 0).any()
    assert fn.iloc[0] == pytest.approx(exact_rates(5, 2, 0.02, 5).fn)
    truths = {
        "fn_rate": fn,
        "fp_rate": fp,
        "fp_mean": fp * (1 - p) * table["items"],
        "ppv": p * (1 - fn) / (p * (1 - fn) + (1 - p) * fp),
        "npv": (1 - p) * (1 - fp) / ((1 - p) * (1 - fp) + p * fn),
    }
    for measure, truth in truths.items():
        low, high = interval(table, measure)
        covered = (low <= truth) & (truth <= high)
        assert covered.groupby(level=0).mean().min() >= LEAST_COVERED, measure
        assert (low >= 0).all() and (measure == "fp_mean" or (high <= 1).all())

    many_errors = table[table["fp_mean"] > 20]
    low, high = interval(many_errors, "fp_rate")
    assert np.median((high - low) / many_errors["fp_se"]) == pytest.approx(2 * 1.96, rel=0.3)


@pytest.mark.parametrize("successes", [0, 1, 17, 30])
def test_the_success_rate_has_the_exact_binomial_interval(successes):
    table = pd.DataFrame({"success_rate": [successes / 30], "replicates": 30})
    expected = binomtest(successes, 30).proportion_ci()
    assert np.ravel(interval(table, "success_rate")) == pytest.approx(expected)


def test_one_replicate_gives_no_interval_for_a_rate():
    table = simulate(n=5, L=2, p=0.3, K=5, replicates=1)
    for measure in ("fn_rate", "ppv", "efficiency"):
        assert np.isnan(interval(table, measure)).all()
