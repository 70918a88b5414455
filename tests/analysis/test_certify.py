import math

import numpy as np
import pytest
from conftest import QUICK
from hypothesis import given
from hypothesis import strategies as st
from in_process import run, tables

import gridpool
from gridpool.analysis import race
from gridpool.analysis.estimates import estimates
from gridpool.model import Grid, Ideal, Independent, Paper, Uniform
from gridpool.simulation import engine
from gridpool.simulation.cells import Cell
from gridpool.simulation.counts import Counts

LIMITS = race.Limits(epsilon=0.02, eta=0.01)


def counts_of(misses):
    """Of batches of 1,000 items at p = 0.1, so that ε allows two misses in each."""
    sums = {"replicates": len(misses), "fn": int(misses.sum()), "fn_squared": int(misses @ misses)}
    names = Counts.__dataclass_fields__
    return Counts(**{name: np.array([sums.get(name, 0)], object) for name in names})


def raced(means, seed, budget=3_000_000):
    """A race between made-up designs, whose misses come in pairs."""
    rng = np.random.default_rng(seed)

    def sample(cell, batch, replicates):
        return counts_of(2 * rng.poisson(means[cell.scheme] / 2, replicates))

    cells = [Cell(position, None, 0, 0.1) for position in range(len(means))]
    contenders = [race.Contender(cell, 1000, 0.1, sample(cell, 0, 50)) for cell in cells]
    return race.race(contenders, LIMITS, budget, sample)


@pytest.mark.slow
def test_many_designs_just_past_the_limit_are_certified_within_the_stated_risk():
    trials = 300
    wrong = sum(raced([2.0] * 8, seed).winner is not None for seed in range(trials))
    assert wrong / trials <= race.RISK + 2 * math.sqrt(race.RISK / trials)


def test_the_first_sound_design_wins_and_a_close_one_is_left_undecided():
    outcome = raced([9, 2.6, 1.99, 1.5, 0.1], seed=0)
    assert outcome.winner.scheme == 3 and [cell.scheme for cell in outcome.undecided] == [2]
    assert outcome.counts.replicates[0] < outcome.spent < 3 * 3000
    assert raced([1.5], seed=0, budget=1000)[::2] == (None, [Cell(0, None, 0, 0.1)])


@given(st.integers(1, 10**7), st.integers(1, 10**13))
def test_no_design_gets_more_than_the_budget(items, budget):
    assert sum(race.batch_sizes(items, budget)) * items <= budget


def test_certified_optima_are_the_exact_ones_and_come_from_fresh_replicates(here):
    here("grid: {n: [5, 7, 13, 17, 19], p: [0.05, 0.4], K: 30}\ncertify: {budget: 2e7}")
    assert "Certification jobs: 2 to run of 2" in run(summary=True)
    optimal = gridpool.load("results/study").optimal
    certified, exact = (optimal[optimal["rule"] == rule] for rule in ("certified", "exact"))
    assert certified[["n", "L"]].dropna().to_numpy().tolist() == [[19, 8], [17, 5], [19, 4]]
    assert certified["status"].tolist() == exact["status"].tolist() == ["found"] * 3 + ["none"] * 3
    found = certified.dropna(subset="n")
    assert ((found["fn_rate"] - found["fn_exact"]).abs() < 4 * found["fn_se"]).all()
    assert (found["replicates"] > 200).all() and (
        found["replicates_spent"] > found["replicates"]
    ).all()


def test_races_are_keyed_as_shards_are_and_do_not_depend_on_the_sharding(here):
    study = QUICK + "limits: {epsilon: 0.5, eta: 0.6}\ncertify: {budget: 1e5}\npopulation:\n"
    study += "  {kind: risk, classes: [[0.5, 1], [0.5, 2]]}\ndecoders: [comp, paper]\n"
    here(study + "schemes: [dorfman, {kind: by_risk, items: 200}]")
    run()
    first = tables()
    assert b",certified," in first["optimal.csv"]
    run("study.yaml", "name=other", "shard_by=[scheme, n]")
    assert tables("results/other") == first
    assert "Certification jobs: 1 to run of 3" in run("study.yaml", "grid={K: [2, 5, 9]}")
    again = run()
    assert "Certification jobs: 0 to run of 2" in again and tables() == first


def test_too_few_replicates_are_not_called_no_design(here):
    here(
        "replicates: 100\ngrid: {n: 11, L: 4, p: [0.02, 0.4]}\nlimits: {epsilon: 0.05}\n"
        "loads: ct_mixture\nassay: qpcr\ndecoders: {kind: paper, tolerance: 3}\n"
        "figures: {rule: confident}"
    )
    run(summary=True)
    results = gridpool.load("results/study")
    confident = results.optimal.query("rule == 'confident'")
    assert confident["status"].tolist() == ["undecided", "none"]
    assert confident["undecided"].iloc[0] == "n=11 L=4 tolerance=3"
    summary = (results.folder / "summary.txt").read_text(encoding="utf-8")
    assert "undecided" in summary and "certify: true" in summary


@pytest.mark.parametrize(("n", "L", "p", "K"), [(11, 6, 0.05, 2), (7, 6, 0.1, 2)])
def test_the_upper_limits_hold_where_errors_come_in_clumps(n, L, p, K):
    seeds, method = 1000, engine.Method(Grid(n, L), [Paper()])
    experiments = (
        engine.Experiment([method], p, Uniform(K), Ideal(), Independent(), 200, seed)
        for seed in range(seeds)
    )
    counts = Counts.joined([engine.run(experiment, range(1)) for experiment in experiments])
    upper, exact = estimates(counts, n * n, p)["fp_upper"], gridpool.exact_rates(n, L, p, K).fp
    assert np.mean(upper < exact) <= 0.015 and np.median(upper) < 2.5 * exact
