"""The confidence limits and the guarantee, where errors come in rare and large clumps."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from in_process import run
from scipy.stats import binomtest

import gridpool
from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.confidence import clumps_of
from gridpool.report.summary import summary
from gridpool.simulation.counts import Counts

MINE = """
import numpy as np
from gridpool.model import Dorfman, Paper, Qpcr

class Outbreaks:
    # One batch in 200 has 20 times the usual prevalence.
    def __init__(self, share=0.005, times=20):
        self.share, self.times = share, times
    def draw(self, rng, shape, p):
        usual = p / (1 - self.share + self.share * self.times)
        is_outbreak = rng.random(shape[1]) < self.share
        return rng.random(shape) < usual * np.where(is_outbreak, self.times, 1)

class Alike(Outbreaks):
    batches_are_alike = True

class FailedRuns:
    # One run in 30 amplifies nothing.
    def read(self, loads, rng):
        return loads.max(axis=0) * (rng.random(loads.shape[2]) > 1 / 30)

class Declared(FailedRuns):
    errors_are_local = True

class Rewritten(Declared):
    def read(self, loads, rng):
        return super().read(loads, rng)

class SameAssay(Qpcr):
    pass

class LostBatches(Dorfman):
    def run(self, bench):
        return super().run(bench) & (bench.rng.random(bench.shape[1]) > 1 / 30)

class GivesUp(Paper):
    def decode(self, readings):
        return super().decode(readings)
"""
MASTER_ARRAY = """
replicates: 30
grid: {n: 30, p: 0.02, K: 1}
schemes: [{kind: master_array, items: 900}]
assay: {kind: binary, sensitivity: 0.99, specificity: 0.999}
"""


@pytest.fixture
def plan_with_mine(graph_from, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return graph_from


def share_too_low(graph, true_rate, seeds):
    """How often the 99% upper limit of the miss rate is below the true rate."""
    (row,), (step,) = graph.catalogue.rows(), graph.of_rule("simulate_shard")
    runs = [replace(step.task, series=series).run().counts for series in range(seeds)]
    return np.mean(Cells.of([row] * seeds, Counts.joined(runs)).upper_rates().fn < true_rate)


def is_rare(share, trials):
    return share <= 0.01 + 2 * math.sqrt(0.01 / trials)


def test_g4_the_limits_allow_for_a_failed_test_of_a_large_pool(graph_from):
    """A positive is found only if four tests in turn read positive."""
    assert is_rare(share_too_low(graph_from(MASTER_ARRAY, "replicates=100"), 0.039, 150), 150)


@pytest.mark.parametrize(
    "part",
    ["assay={kind: 'mine.py:FailedRuns'}", "schemes={kind: 'mine.py:LostBatches', items: 200}"],
)
def test_the_limits_allow_for_a_users_class_that_spoils_whole_batches(plan_with_mine, part):
    study = "replicates: 30\ngrid: {n: 4, p: 0.2, K: 1}\nschemes: {kind: dorfman, items: 200}"
    assert is_rare(share_too_low(plan_with_mine(study, part), 1 / 30, 100), 100)


@pytest.mark.parametrize(
    ("keys", "false_calls"),
    [
        ("", 0),
        ("population: risk", 0),
        ("population: fixed", 0),
        ("population: 'mine.py:Alike'", 0),
        ("assay: binary", 11),
        ("loads: ct_mixture\nassay: 'mine.py:SameAssay'", 11),
        ("assay: 'mine.py:Declared'", 11),
        ("assay: 'mine.py:Rewritten'", 121),
        ("decoders: 'mine.py:GivesUp'", 121),
        ("population: 'mine.py:Outbreaks'", 121),
    ],
)
def test_a_clump_is_none_a_pool_or_a_batch_by_what_the_parts_declare(
    plan_with_mine, keys, false_calls
):
    rows = plan_with_mine("grid: {n: 11, L: 3, p: 0.03}\n" + keys).catalogue.rows()
    clumps = clumps_of(rows[:1])
    assert clumps.fp == false_calls and clumps.has_outbreaks == ("Outbreaks" in keys)
    assert 0.03 * false_calls <= clumps.fn <= false_calls


def test_positives_that_the_batches_lack_count_as_missed(plan_with_mine):
    """The outbreaks are too rare to be seen, and far larger than the allowance for them."""
    graph = plan_with_mine(
        "replicates: 4000\ngrid: {n: 11, L: 6, p: 0.001, K: 30}\n"
        "population: {kind: 'mine.py:Outbreaks', share: 1e-7, times: 1e7}"
    )
    (row,), (step,) = graph.catalogue.rows(), graph.of_rule("simulate_shard")
    cells = Cells.of([row], step.task.run().counts)
    assert cells.rates().fn < 0.01 and 0.4 < cells.upper_rates().fn < 0.6


def certified_with(graph, seeds):
    (shard,), (race,) = graph.of_rule("simulate_shard"), graph.of_rule("certify_optima")
    winners = 0
    for seed in range(seeds):
        settings = replace(graph.study.settings, seed=seed)
        simulated = replace(shard.task, settings=settings).run()
        winners += bool(
            replace(race.task, settings=settings).run(simulated)["answers"][0]["winner"]
        )
    return winners


def test_g1_a_design_just_past_its_limit_is_not_certified_for_want_of_a_failed_test(graph_from):
    study = MASTER_ARRAY.replace("n: 30", "n: 100").replace(", items: 900", "")
    assert not certified_with(
        graph_from(study + "limits: {epsilon: 3.8%}\ncertify: {budget: 1e6}"), 12
    )


def test_g2_a_design_that_fails_in_rare_outbreaks_is_not_certified(plan_with_mine):
    """It misses about 5.4% of positives, nearly all of them in the outbreaks."""
    graph = plan_with_mine(
        "replicates: 30\ngrid: {n: 31, L: 6, p: 0.01, K: 30}\npopulation: 'mine.py:Outbreaks'\n"
        "limits: {epsilon: 2%}\ncertify: {budget: 2e7}"
    )
    assert not certified_with(graph, 15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_g2_a_search_under_rare_outbreaks_gives_a_sound_design_or_none(here, seed):
    here(MINE, "mine.py")
    keys = {"p": 0.01, "K": 30, "population": "mine.py:Outbreaks"}
    (best,) = gridpool.optimize(**keys, limits={"epsilon": 0.02}, seed=seed).itertuples()
    if best.feasible:
        # The outbreaks and the other batches are each independent items, with exact rates.
        usual = 0.01 / (1 - 0.005 + 0.005 * 20)
        rates = [gridpool.exact_rates(best.n, best.L, p, 30).fn for p in (usual, 20 * usual)]
        assert np.average(rates, weights=[0.995, 0.005 * 20]) < 0.02
    assert best.status in ("found", "undecided")


def test_g5_the_summary_gives_the_number_of_ct_values_and_what_that_leaves_open(here, monkeypatch):
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 1000)
    here("Ct\n" + "\n".join(str(22 + value / 2) for value in range(30)), "ct.csv")
    here(
        "grid: {n: [4, 8], p: 0.4}\nschemes: dorfman\nlimits: {epsilon: 0.1}\nassay: qpcr\n"
        "loads: {kind: ct_file, path: ct.csv, shift: 2}\ncertify: false"
    )
    run(summary=True)
    text = " ".join(Path("results/study/summary.txt").read_text(encoding="utf-8").split())
    assert "ct.csv" in text and "shift = 2" in text and "30 values" in text
    missed = gridpool.load("results/study").results.chosen["fn_rate"].item()
    whole_counts = math.floor(30 * missed), math.ceil(30 * missed)
    low, high = (
        binomtest(k, 30, alternative="less").proportion_ci(0.99).high for k in whole_counts
    )
    stated = float(text.partition("could miss up to ")[2].partition("%")[0]) / 100
    assert missed > 0 and low - 0.005 <= stated <= high + 0.005


def test_g8_the_summary_states_its_assay_and_the_terms_of_the_guarantee(results_of, here):
    here(MINE, "mine.py")
    results = results_of(
        "grid: {n: [2, 3], p: 0.4}\nschemes: {kind: dorfman, items: 30}\nloads: ct_mixture\n"
        "assay: {kind: qpcr, dropout: 2%}\npopulation: 'mine.py:Outbreaks'\n"
        "limits: {epsilon: 0.5, eta: 0.5}\ncertify: {budget: 1e5}".replace("0.4", "0.04")
    )
    text = " ".join(summary(results.results).split())
    for fact in (
        "35.6 cycles",
        "0.5 cycles",
        "dropout = 2%",
        "SARS-CoV-2",
        "times = 20",
        "20 times",
    ):
        assert fact in text
