import math
import re

import numpy as np
import pytest
from conftest import ROOT
from scipy import stats

from gridpool import simulate
from gridpool.model import CtMixture, Qpcr, Uniform, ct_from_load, load_from_ct

POOLS = 40_000


def read(assay, *members):
    loads = np.broadcast_to(load_from_ct(members)[:, None, None], (len(members), POOLS, 1))
    return ct_from_load(assay.read(loads, np.random.default_rng(0))).ravel()


def near(share, chance):
    return abs(share - chance) < 4 * math.sqrt(chance * (1 - chance) / POOLS)


def test_a_pool_reads_the_mean_template():
    exact = Qpcr(noise_sd=0, dropout=0, contamination=0)
    assert read(exact, 20, math.inf, math.inf, math.inf) == pytest.approx(22)
    assert read(exact, 20, 21, math.inf) == pytest.approx(-math.log2((2**-20 + 2**-21) / 3))
    assert np.isinf(read(exact, 39, math.inf)).all()  # exactly at the cutoff
    assert np.isinf(
        read(Qpcr(noise_sd=5, cutoff=55, dropout=0, contamination=0), math.inf, math.inf)
    ).all()


def test_noise_is_gaussian():
    assert (
        stats.kstest(
            read(Qpcr(noise_sd=0.5, dropout=0, contamination=0), 25), "norm", (25, 0.5)
        ).pvalue
        > 1e-3
    )


def test_handling_errors_come_at_their_rates():
    assert near(np.isinf(read(Qpcr(dropout=0.1), 20, 20, math.inf)).mean(), 0.01)
    assert near(np.isfinite(read(Qpcr(noise_sd=0, contamination=0.05), math.inf)).mean(), 0.05)


def test_the_mixture_draws_from_its_published_distribution():
    loads = CtMixture().draw(np.random.default_rng(0), POOLS)
    published = [(0.33, 20.13, 3.60), (0.54, 29.41, 3.02), (0.13, 34.81, 1.31)]

    def cdf(ct):
        return sum(weight * stats.norm.cdf(ct, mean, sd) for weight, mean, sd in published)

    assert stats.kstest(ct_from_load(loads), cdf).pvalue > 1e-3
    assert stats.kstest(loads, CtMixture().cdf).pvalue > 1e-3


@pytest.mark.parametrize("K", [1, 49, 500])
def test_the_uniform_cdf_steps_at_each_level(K):
    levels = np.arange(1, K + 1) / K
    assert Uniform(K).cdf(levels) == pytest.approx(levels)
    assert Uniform(K).cdf(np.nextafter(levels, 0)) == pytest.approx(levels - 1 / K)


def test_algorithm_1_with_a_tolerance_of_0_finds_nothing():
    decoder = {"kind": "paper", "tolerance": 0}
    row = simulate(7, 3, 0.05, loads="ct_mixture", assay="qpcr", decoders=decoder).iloc[0]
    assert row["fp_rate"] == 0
    assert abs(row["fn_rate"] - 1) < 4 * row["fn_se"]
    assert math.isnan(row["fn_exact"])


def test_noisy_cells_do_not_depend_on_the_other_L_or_decoders():
    model = {"loads": "ct_mixture", "assay": {"kind": "qpcr", "dropout": 0.02}}
    retest = {"kind": "retest", "tolerance": 1}
    alone = simulate(7, 3, 0.1, decoders=retest, **model)
    among = simulate(7, [2, 3, 5], 0.1, decoders=["comp", retest], **model)
    assert among.query("decoder == 'retest' and L == 3").iloc[0].equals(alone.iloc[0])


def test_a_ct_file_gives_the_same_results_however_it_was_saved(tmp_path):
    (tmp_path / "a.csv").write_text("ct\n21.5\n30.25\n35\n")
    messy = "My run\r\n\r\nid;Cq\r\nx;30,25\r\ny;Undetermined\r\nz;21,5\r\nw;35\r\nv;\r\n"
    (tmp_path / "b.csv").write_text(messy, encoding="utf-16")
    (tmp_path / "c.csv").write_text("Ct\n21,5\n30,25\n35\n")
    a, b, c = (
        simulate(7, 3, 0.1, loads={"kind": "ct_file", "path": str(tmp_path / name)})
        for name in ("a.csv", "b.csv", "c.csv")
    )
    assert a.equals(b) and a.equals(c)
    # Three values are three load levels.
    assert abs(a["fp_rate"][0] - simulate(7, 3, 0.1, 3)["fp_exact"][0]) < 4 * a["fp_se"][0]


@pytest.mark.slow
def test_the_cutoff_matters_as_much_as_the_manual_says():
    text = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")
    for line in text[text.index("| Cutoff |") :].splitlines()[2:5]:
        cutoff, *stated = map(float, re.findall(r"[\d.]+", line))
        model = {"p": 0.01, "loads": "ct_mixture", "assay": {"kind": "qpcr", "cutoff": cutoff}}
        single = simulate(replicates=5000, schemes="single", **model)
        dorfman = simulate([6, 19], replicates=5000, schemes="dorfman", **model)
        found = [*single.itertuples(), *dorfman.itertuples()]
        for row, percentage in zip(found, stated, strict=True):
            assert abs(row.fn_rate - percentage / 100) < 3 * np.hypot(row.fn_se, 0.001)
