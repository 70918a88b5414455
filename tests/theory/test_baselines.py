import numpy as np
import pytest

from gridpool.model import CtValues, Ideal, Qpcr, Uniform
from gridpool.model.prior import Prior
from gridpool.simulation.rivals import simulate_dorfman, simulate_mezard
from gridpool.theory.bound import entropy
from gridpool.theory.optima import best_dorfman, best_mezard, mezard_efficiency


def test_reference_values():
    assert best_dorfman(0.01)[:2] == pytest.approx((0.19557, 11), abs=5e-6)
    assert best_dorfman(0.05)[:2] == pytest.approx((0.42622, 5), abs=5e-6)
    assert best_dorfman(0.4) == best_mezard(0.4) == (1, 1, 1)
    assert best_mezard(0.01) == pytest.approx((0.10821, 68, 6), abs=5e-6)
    assert best_mezard(0.05) == pytest.approx((0.36780, 12, 3), abs=5e-6)
    assert best_mezard(0.1) == pytest.approx((0.57596, 6, 2), abs=5e-6)
    assert best_mezard(0.15) == pytest.approx(best_dorfman(0.15))
    assert entropy(0.5) == pytest.approx(1)


def test_the_coarse_scan_finds_the_best_pool_size():
    every = min(mezard_efficiency(0.001, r, np.arange(2, 3000)).min() for r in range(1, 20))
    assert best_mezard(0.001).efficiency == every


@pytest.mark.parametrize("p", [0.005, 0.05, 0.1, 0.2])
def test_simulated_mezard_is_within_one_percent_of_its_formula(p):
    best = best_mezard(p)
    mean, error = simulate_mezard(p, best.pools_per_item, best.pool_size, seed=1)
    assert 0 < 4 * error < 0.01 * best.efficiency
    assert mean == pytest.approx(best.efficiency, rel=0.01)


def test_simulated_dorfman_with_the_ideal_assay_is_the_formula():
    found = simulate_dorfman(Prior(0.05, Uniform(3), Ideal()), 5, seed=1)
    assert found["fn_rate"] == found["fp_rate"] == 0
    assert found["efficiency"] == pytest.approx(1 / 5 + 1 - 0.95**5, abs=1e-12)


def test_dorfman_misses_a_lone_sample_that_dilution_hides():
    # Ct 38.5 reads 40.5 alone in a pool of 4, and 39.5 with a second one.
    found = simulate_dorfman(Prior(0.1, CtValues([38.5]), Qpcr(0, 40, 0, 0)), 4, seed=1)
    assert abs(found["fn_rate"] - 0.9**3) < 4 * found["fn_se"]


def test_dorfmans_miss_rate_is_precise_when_positives_are_rare():
    # In a pool of 1,000, Ct 31 reads 41 and is missed. Ct 25 is found.
    found = simulate_dorfman(Prior(1e-6, CtValues([25, 25, 31]), Qpcr(0, 40, 0, 0)), 1000, seed=1)
    assert abs(found["fn_rate"] - 1 / 3) < 4 * found["fn_se"] < 0.04
    assert abs(found["efficiency"] - (1e-3 + 1e-3 * 2 / 3)) < 4 * found["efficiency_se"] + 1e-6
