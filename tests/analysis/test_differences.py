"""The key `reference`, and the paired differences between decoders."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import gridpool
from gridpool.analysis.measures.differences import _Pairs, differences_table, pools_for_success
from gridpool.errors import InputError
from gridpool.report.front_page import FrontPage
from gridpool.report.parts import model_sentences
from gridpool.report.summary import summary
from gridpool.simulation.counts import Counts
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method
from gridpool.simulation.tasks import Builder
from gridpool.study.catalogue import catalogue_of
from gridpool.study.columns import Columns

COMPARED = {"fn": "fn_rate", "fp": "fp_rate", "success": "success_rate", "cost": "cost"}


def by_enumeration(p):
    """Each batch of the 3 × 3 grid with two pools an item and K = 2: its chance, and by how much
    the counts of two decoders differ from those of the paper's."""
    loads = np.array(list(product(range(3), repeat=9))).reshape(-1, 3, 3)
    chance, positive = np.where(loads > 0, p / 2, 1 - p).prod(axis=(1, 2)), loads > 0
    row, column = loads.max(axis=2, keepdims=True), loads.max(axis=1, keepdims=True)
    suspect = np.minimum(row, column) > 0
    tied, untied = suspect & (row == column), suspect & (row != column)

    def succeeds(called):
        return (called == positive).all(axis=(1, 2)).astype(int)

    return chance, {
        ("comp", "fn"): -(untied & positive).sum(axis=(1, 2)),
        ("comp", "fp"): (untied & ~positive).sum(axis=(1, 2)),
        ("comp", "success"): succeeds(suspect) - succeeds(tied),
        ("retest", "success"): succeeds(tied | (untied & positive)) - succeeds(tied),
        ("retest", "cost"): untied.sum(axis=(1, 2)),
    }


def over_seeds(study, seeds):
    """differences.csv, once for each seed."""
    catalogue = catalogue_of(study)
    rows = catalogue.rows()
    (scheme, _, model, p), decoders = rows[0], [row.decoder.build() for row in rows]
    method = Method(scheme.build(), decoders, [r.method[1] for r in rows].index(study.reference))
    setting = Builder().prior(model.parts, p), model.parts.population.build(), study.replicates
    counts = [run(Experiment([method], *setting, Settings(seed))) for seed in range(seeds)]
    columns = Columns.of(study.specs)
    return differences_table(study, catalogue, rows * seeds, Counts.joined(counts), columns)


#: The decoders' misses differ in about 50 batches of 200, and in about 6.
@pytest.mark.parametrize("p", [0.2, 0.06])
def test_the_intervals_cover_the_true_difference(p):
    chance, differences = by_enumeration(p)
    batches = np.random.default_rng(0).choice(chance.size, (2000, 200), p=chance)
    for (_, name), of_each in differences.items():
        drawn = of_each[batches]
        error = drawn.std(axis=1, ddof=1) / 200**0.5
        pairs = _Pairs(drawn.mean(axis=1), error, abs(drawn).mean(axis=1), np.full(2000, 200))
        low, high = pairs.of_events() if name == "success" else pairs.of_counts(1)
        true = chance @ of_each
        assert 0.93 <= np.mean((low < true) & (true < high)) <= 0.98, name


@pytest.mark.slow
def test_the_intervals_of_simulated_batches_cover_it_too(study_of):
    study = study_of(
        "grid: {n: 3, L: 2, p: 0.2, K: 2}\ndecoders: [paper, comp, retest]\nreference: paper\n"
        "costs: {test: 20, transfer: 0.5, round: 0.5}"
    )
    table, (chance, differences) = over_seeds(study, 3000), by_enumeration(0.2)
    scales = {"fn": 1 / (9 * 0.2), "fp": 1 / (9 * 0.8), "success": 1, "cost": 21 / 9}
    for (decoder, name), of_each in differences.items():
        ends = table.loc[table["decoder"] == decoder].filter(regex=f"{name}_difference_(low|high)")
        low, high = ends.to_numpy().T
        true = chance @ of_each * scales[name]
        assert 0.93 <= np.mean((low < true) & (true < high)) <= 0.98, name


def test_decoders_that_never_disagreed_have_an_interval_with_a_width():
    decoders = ["paper", {"kind": "paper", "label": "Same one"}]
    rates = gridpool.simulate(7, 3, 0.05, 5, decoders=decoders, reference="same  ONE")
    for name in COMPARED:
        low, value, high = (
            rates.loc[0, f"{name}_difference{end}"] for end in ("_low", "", "_high")
        )
        assert low < value == 0 < high
    assert rates.filter(like="_difference").loc[1].isna().all()


def test_pairs_do_not_depend_on_the_shards_and_leave_out_schemes_without_the_reference(results_of):
    study = (
        "replicates: 100\ngrid: {n: [5, 7], L: [2, 3], p: 0.1, K: 5}\ncertify: false\n"
        "schemes: [dorfman, grid, {kind: deconvolution, n: 8, group: 4, directions: 2}]\n"
        "reference: scomp\ncosts: {round: 2}\n"
        "decoders: [retest, scomp, {kind: posterior, threshold: [0.2, 0.5]}]\n"
    )
    results = results_of(study)
    differences, rates = results.differences, results.rates.query("scheme == 'grid'")
    assert "reference =" not in " ".join(model_sentences(results.study))
    assert len(differences) == 12 and set(differences["scheme"]) == {"grid"}
    cells = differences.merge(rates, on=["decoder", "n", "L", "threshold"])
    cells = cells.merge(rates.query("decoder == 'scomp'"), on=["n", "L"], suffixes=("", "_of"))
    for name, measure in COMPARED.items():
        assert np.allclose(cells[f"{name}_difference"], cells[measure] - cells[f"{measure}_of"])
    cells = cells.query("decoder == 'posterior'")
    assert (cells["fn_difference_se"] < np.hypot(cells["fn_se"], cells["fn_se_of"])).all()
    assert results_of(study + "shard_by: [scheme, n, L]").differences.equals(differences)


def test_a_search_pairs_each_of_its_cells_with_the_reference(results_of):
    results = results_of(
        "grid: {n: {auto: true, from: 5, to: 7}, L: 3, p: 0.1, K: 1}\n"
        "limits: {epsilon: 0.9, eta: 0.9}\ndecoders: [dd, comp]\nreference: comp"
    )
    differences, rates = results.differences, results.rates.query("decoder == 'dd'")
    assert len(differences) and differences["n"].tolist() == rates["n"].tolist()
    assert np.allclose(differences["fn_difference"], rates["fn_rate"])  # COMP misses nobody
    assert (differences["fp_difference"] < 0).all()


def test_risk_classes_that_are_tested_apart_are_paired_too():
    parts = {"schemes": {"kind": "by_risk", "items": 100}, "population": "risk"}
    rates = gridpool.simulate(3, 2, 0.02, 5, decoders=["paper", "comp"], reference="comp", **parts)
    own, theirs = (rates[rates["decoder"] == one].reset_index() for one in ("paper", "comp"))
    for name, measure in COMPARED.items():
        assert np.allclose(own[f"{name}_difference"], own[measure] - theirs[measure])
    assert (own["success_difference_se"] <= own["success_se"] + theirs["success_se"]).all()
    assert own["success_difference_se"].max() > 0


def test_formulas_give_exact_differences():
    rates = gridpool.simulate(13, 4, 0.05, 5, 0, decoders=["paper", "comp"], reference="comp")
    exact = gridpool.exact_rates(13, 4, 0.05, 5)
    assert rates.loc[0, "fn_difference_low"] == pytest.approx(0.05537822)
    assert rates.loc[0, "fp_difference"] == pytest.approx(exact.fp - exact.comp_fp)


def test_the_pools_for_success_are_those_from_which_it_stays_high():
    success = {"a": [0.5, 0.96, 0.9, 0.96, 1], "b": [0, 0.1, 0.2, 0.3, 0.4]}
    rates = pd.DataFrame(
        {"decoder": decoder, "schemes.pools": pools, "success_rate": rate, "L": pools // 9}
        for decoder, of_it in success.items()
        for pools, rate in zip(range(10, 60, 10), of_it, strict=True)
    ).assign(scheme="s", p=0.1, K=1, items=99, batch_pools=0, replicates=100)
    found = pools_for_success(rates, Columns({"schemes.pools": "pools"})).set_index("decoder")
    assert found.loc["a", ["pools_low", "pools", "pools_high"]].tolist() == [20, 40, 50]
    assert np.isnan(found.loc["b", "pools"]) and found.loc["b", "most_tried"] == 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("decoders: [paper, comp]\nreference: scomp", "'scomp' is not among.*paper, comp"),
        ("decoders: [paper, comp]\nreference: [comp]", "the label of one decoder"),
        ("decoders: [comp, {kind: dd, tolerance: [0, 1]}]\nreference: dd", "several values"),
        ("decoders: [comp, {kind: posterior, threshold: auto}]\nreference: posterior", "several"),
        ("reference: paper", "no scheme runs both"),
        ("schemes: dorfman\ndecoders: [paper, comp]\nreference: comp", "no scheme runs both"),
    ],
)
def test_a_bad_reference_is_refused(study_of, text, message):
    with pytest.raises(InputError, match=f"study.yaml: reference: .*{message}"):
        catalogue_of(study_of(f"grid: {{n: 5, L: 2, p: 0.1, K: 5}}\n{text}"))


def test_the_summary_and_the_report_give_the_differences(results_of):
    stored = results_of(
        "replicates: 0\ngrid: {n: 5, L: 2, p: 0.1, K: 5}\ndecoders: [paper, comp]\nreference: comp"
    )
    text = " ".join(summary(stored.results).split())
    assert "paper has more misses in 1 and fewer false positives in 1." in text
    tables = FrontPage(stored.folder, {}, stored.results.outline.tables).tables()
    assert all(table.about and table.address for table in tables)
    assert "differences" in [table.name for table in tables]
