import numpy as np
import pytest
import scipy.optimize

from gridpool import Grid, optimize, simulate
from gridpool.errors import InputError
from gridpool.model import Design, Nnls, Readings


def matrix_of(design):
    return design.read(np.eye(design.n_items))


def sums(design, p, noise, replicates):
    rng, shape = np.random.default_rng(0), (design.n_items, replicates)
    loads = rng.integers(1, 31, shape) / 30 * (rng.random(shape) < p)
    return np.maximum(
        matrix_of(design) @ loads + rng.normal(0, noise, (design.n_pools, replicates)), 0
    )


@pytest.mark.parametrize(
    ("design", "p", "noise"),
    [
        (Grid(19, 5), 0.05, 0.01),
        (Grid(7, 4), 0.005, 0.1),
        (Grid(17, 3), 0.005, 0.05),
        (Grid(13, 2), 0.05, 0.05),
        (Design([[0], [0, 1], [1, 2, 4], [2], [4, 0]]), 0.3, 0.1),
    ],
)
def test_it_calls_what_a_plain_loop_over_the_solver_calls(design, p, noise):
    values, matrix = sums(design, p, noise, 40), matrix_of(design)
    fitted = np.transpose([scipy.optimize.nnls(matrix, column)[0] for column in values.T])
    readings = Readings(design, values)
    for threshold in (0.5, 0.02, 0.2):
        calls = Nnls(threshold).decode(readings)
        assert calls.any() and np.array_equal(calls, fitted >= threshold)


def test_thresholds_share_a_fit_and_readings_too_weak_for_a_call_get_none(monkeypatch):
    fits, real = [], scipy.optimize.nnls
    monkeypatch.setattr(scipy.optimize, "nnls", lambda *a, **k: fits.append(1) or real(*a, **k))
    grid = Grid(5, 3)
    readings = Readings(grid, matrix_of(grid)[:, :3] * [0.1, 0.3, 0.7])
    called = [Nnls(threshold).decode(readings).sum() for threshold in (0.7, 0.3, 0.5)]
    assert called == [1, 2, 1] and len(fits) == 2


def test_it_is_the_default_under_sums_and_finds_every_positive_without_noise():
    row = simulate(13, 6, 0.03, 2, 50, assay={"kind": "sum", "noise_sd": 0}).iloc[0]
    assert (row["decoder"], row["fn_mean"], row["fp_mean"]) == ("nnls", 0, 0)


def test_a_design_past_the_limit_is_refused():
    with pytest.raises(InputError, match="past its limit of 1,000,000"):
        simulate(101, 5, 0.01, 1, assay="sum", decoders="nnls")


def test_a_search_keeps_within_the_limit(monkeypatch):
    monkeypatch.setattr(Nnls, "most_entries", 3000)
    limits = {"epsilon": 0.3, "eta": 0.05}
    best = optimize(p=0.01, K=1, assay="sum", decoders="nnls", limits=limits).iloc[0]
    assert best["status"] == "found" and best["n"] ** 3 * best["L"] <= 3000


def test_the_threshold_that_is_left_out_follows_the_loads_and_the_noise():
    for noise, threshold in ((0.01, 1 / 60), (0.05, 0.05)):
        decoders = ["nnls", {"kind": "nnls", "threshold": threshold, "label": "given"}]
        assay = {"kind": "sum", "noise_sd": noise}
        table = simulate(11, 4, 0.05, 30, 30, assay=assay, decoders=decoders)
        assert table["fn_rate"].max() < 0.15
        assert table[["fn_rate", "fp_rate"]].nunique().tolist() == [1, 1]
