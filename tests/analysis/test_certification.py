"""Certification, on made-up designs whose true rates are known, and through the pipeline."""

import math

import numpy as np
import pytest
from conftest import CLEAN_QPCR, QUICK
from hypothesis import given
from hypothesis import strategies as st
from in_process import run, tables

import gridpool
from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.confidence import upper_mean
from gridpool.analysis.optima import certification
from gridpool.analysis.optima.certification import RISK, Candidate, interim_sizes
from gridpool.analysis.optima.replicates import Simulation, Simulator
from gridpool.model import Grid, Independent, Paper, Prior, Uniform
from gridpool.simulation import engine
from gridpool.simulation.counts import Counts
from gridpool.study.limits import ErrorRates, Limits

#: In batches of 1,000 items at p = 0.1, these allow 2 misses and 9 false calls.
LIMITS = Limits(epsilon=0.02, eta=0.01)


def counts_of(misses=0, false_calls=0, tests=100, replicates=50):
    given = {"fn": misses, "fp": false_calls, "tests": tests}
    each = {name: np.broadcast_to(values, replicates) for name, values in given.items()}
    sums = {name: np.array([int(values.sum())], object) for name, values in each.items()}
    squares = {name: np.array([int(values @ values)], object) for name, values in each.items()}
    return Counts(np.array([replicates], object), np.array([1]), sums, squares, {}, {})


def candidate(design, counts):
    return Candidate(design, [Cells(np.array([1000]), np.array([0.1]), counts)])


def in_its_own_setting(sample):
    return lambda design, series, wanted: [sample(design, series, wanted[0])]


def certify(candidates, limits, budget, sample):
    return certification.certify(candidates, limits, budget, in_its_own_setting(sample))


def certified(means, seed, budget=3_000_000, error="misses", asked=None):
    """The designs are in order of cost, and their errors come in pairs."""
    rng = np.random.default_rng(seed)

    def sample(design, series, replicates):
        if asked is not None:
            asked.append((design, series, replicates))
        errors = {error: 2 * rng.poisson(means[design] / 2, replicates)}
        return counts_of(**errors, tests=100 + design, replicates=replicates)

    candidates = [candidate(at, sample(at, 0, 50)) for at in range(len(means))]
    return certify(candidates, LIMITS, budget, sample)


@pytest.mark.parametrize(("error", "mean"), [("misses", 2.001), ("false_calls", 9.001)])
def test_designs_just_past_a_limit_are_certified_within_the_stated_risk(error, mean):
    trials = 120
    outcomes = [certified([mean] * 6, seed, 1_000_000, error) for seed in range(trials)]
    wrong = sum(outcome.winner is not None for outcome in outcomes)
    assert wrong / trials <= RISK + 2 * math.sqrt(RISK / trials)


@pytest.mark.parametrize("designs", [1, 12])
def test_the_chances_that_its_upper_limits_fail_add_up_to_at_most_the_risk(monkeypatch, designs):
    """A limit that is never met has every test of every design made."""
    risks = []

    def never_met(self, confidence):
        if not self.moments("fn").total:  # the check that a run with no error could pass
            return ErrorRates(0.0, 0.0, 0.1)
        risks.append(1 - confidence)
        return ErrorRates(math.inf, math.inf, 0.1)

    monkeypatch.setattr(Cells, "upper_rates", never_met)
    assert len(certified([1.0] * designs, seed=0).undecided) == designs
    assert len(risks) >= 4 * designs and 0.49 * RISK < sum(risks) <= RISK


def test_no_replicate_that_chose_a_design_is_judged():
    asked = []
    outcome = certified([1.7], seed=0, asked=asked)
    (_, study, _), (_, pilot, _), *tests = asked
    assert len({study, pilot, *(series for _, series, _ in tests)}) == len(asked) > 3
    assert outcome.counts.replicates[0] == sum(replicates for _, _, replicates in tests)


def test_a_good_first_estimate_and_pilot_cannot_make_a_design_pass():
    """They show no miss, and the fresh replicates are exactly at the limit."""
    asked = []

    def sample(design, series, replicates):
        asked.append(series)
        return counts_of(misses=0 if len(asked) == 1 else 2, replicates=replicates)

    first = candidate(0, counts_of(replicates=5000))
    assert certify([first], LIMITS, 3_000_000, sample).winner is None


def test_an_undecided_design_that_turns_out_dearer_than_the_winner_leaves_no_doubt():
    def sample(design, series, replicates):
        return counts_of(*[(2, 0, 300), (0, 0, 200)][design], replicates)

    first = [candidate(at, counts_of(tests=100 + at)) for at in range(2)]
    sample = in_its_own_setting(sample)
    trials = [certification.Trial(one, LIMITS, 3_000_000, sample) for one in first]
    assert [trial.passes(RISK) for trial in trials] == [False, True] and not trials[0].is_out
    assert certification.outcome_of(trials[1], {0: trials[0].cost}, trials)[:3:2] == (1, {})


def test_g3_a_pass_is_withdrawn_when_further_replicates_contradict_it():
    """Its first test shows no miss. Its cost is vague, so it goes on, and then misses too many."""
    rng = np.random.default_rng(0)

    def sample(design, series, replicates):
        tests = rng.normal(300, 50, replicates).round().astype(int)
        return counts_of(0 if series in (0, 1, 101) else 3, tests=tests, replicates=replicates)

    assert certify([candidate(0, sample(0, 0, 50))], LIMITS, 10**7, sample).winner is None


def test_s5_nothing_is_spent_where_not_even_a_run_with_no_error_could_pass():
    asked = []

    def sample(design, series, replicates):
        asked.append(replicates)
        return counts_of(replicates=replicates)

    outcome = certify([candidate(0, counts_of())], Limits(0.02, 1e-9), 10**8, sample)
    assert outcome.undecided == {0: 0.1} and sum(asked) <= 100  # its pilot


@pytest.mark.parametrize(("in_scenario", "winner"), [(1.0, 0), (2.2, None)])
def test_a_design_must_pass_in_each_required_scenario(in_scenario, winner):
    rng, asked = np.random.default_rng(0), {0: 0, 1: 0}

    def sample(design, series, wanted):
        asked.update({setting: asked[setting] + wanted[setting] for setting in wanted})
        means = {0: 0.1, 1: in_scenario}
        return [counts_of(rng.poisson(means[at], n), replicates=n) for at, n in wanted.items()]

    first = Candidate(0, 2 * candidate(0, counts_of()).estimates)
    outcome = certification.certify([first], LIMITS, 3_000_000, sample)
    assert outcome.winner == winner and len(outcome.in_scenarios) == (winner == 0)
    assert winner == 0 or asked[0] < asked[1]  # a setting that has passed is not simulated further


def test_each_series_of_replicates_has_populations_of_its_own(graph_from):
    graph = graph_from("grid: {n: 11, L: 2, p: 0.2, K: 5}")
    simulator, rows = Simulator(graph.study.settings), graph.catalogue.rows()
    counts = simulator.run(Simulation(rows, series, 200) for series in (0, 1, 2, 101))
    assert len({(one.sums["fn"][0], one.sums["fp"][0]) for one in counts}) == 4


def test_each_block_of_replicates_has_populations_of_its_own():
    method, prior = engine.Method(Grid(53, 2), [Paper()]), Prior(0.2, Uniform(5))
    experiment = engine.Experiment([method], prior, Independent(), 10**4, engine.Settings(0))
    blocks = [engine.run(experiment, range(at, at + 1)) for at in range(3)]
    assert len({(one.sums["fn"][0], one.sums["fp"][0]) for one in blocks}) == 3


@pytest.mark.parametrize(("error", "allowed"), [("misses", 2), ("false_calls", 9)])
def test_each_limit_is_a_share_of_the_items_that_can_have_that_error(error, allowed):
    assert certified([0.93 * allowed], 0, 2 * 10**7, error).winner == 0
    assert certified([1.05 * allowed], 0, 2 * 10**7, error)[:3:2] == (None, {})


def with_retests(mean_tests, seed):
    """Designs that make no error, and whose cost varies by 0.05 tests per item between batches."""
    rng = np.random.default_rng(seed)

    def sample(design, series, replicates):
        tests = rng.normal(mean_tests[design], 50, replicates).round().astype(int)
        return counts_of(tests=tests, replicates=replicates)

    candidates = [candidate(at, sample(at, 0, 4)) for at in range(len(mean_tests))]
    return certify(candidates, LIMITS, 10**8, sample)


def test_a_winner_goes_on_until_its_cost_is_precise():
    assert with_retests([300], seed=0).counts.moments("tests").standard_error / 1000 <= 0.001


def test_costs_that_are_too_close_to_order_get_further_pilots():
    """Their first estimates put these in the wrong order four times in ten."""
    assert sum(with_retests([308, 300], seed).winner for seed in range(20)) >= 18


def test_the_first_sound_design_wins_and_a_close_one_is_left_undecided():
    outcome = certified([9, 2.6, 1.99, 1.5, 0.1], seed=0)
    assert (outcome.winner, outcome.undecided) == (3, {2: 0.102})
    assert outcome.counts.replicates[0] < outcome.spent < 3 * 3000
    assert certified([1.5], seed=0, budget=1000)[:3:2] == (None, {0: 0.1})


def test_of_equally_cheap_designs_the_one_furthest_inside_the_limits_wins():
    means = [1.0, 0.2, 0.6]

    def sample(design, series, replicates):
        misses = np.random.default_rng(series).poisson(means[design], replicates)
        return counts_of(misses, replicates=replicates)

    candidates = [candidate(at, sample(at, 0, 50)) for at in range(3)]
    assert certify(candidates, LIMITS, 3_000_000, sample).winner == 1


@pytest.mark.parametrize("seed", range(10))
def test_s1_s3_a_design_is_undecided_only_when_its_budget_is_spent(seed):
    outcome = certified([2.0], seed)
    assert not outcome.undecided or outcome.spent == 3000
    assert certified([1.7], seed).winner == 0 and not certified([2.4], seed).undecided


@given(st.integers(2, 10**5), st.integers(0, 10**13))
def test_the_interim_tests_use_just_the_replicates_that_are_left(first, most):
    assert sum(interim_sizes(first, most)) == (most if first <= most else 0)


def test_certified_optima_are_the_exact_ones(here, no_formulas):
    here(
        "grid: {n: [5, 7, 13, 17, 19], L: {from: 2, to: 14}, p: [0.05, 0.4], K: 30}\n"
        "certify: {budget: 2e7}"
    )
    assert "Certifications: 2 to run of 2" in run(summary=True)
    certified = gridpool.load("results/study").optimal.query("rule == 'certified'")
    assert certified["status"].tolist() == ["found"] * 3 + ["none"] * 3
    found = certified.dropna(subset="n")
    assert found[["n", "L"]].to_numpy().tolist() == [[19, 8], [17, 5], [19, 4]]
    for row in found.itertuples():
        assert abs(row.fn_rate - gridpool.exact_rates(row.n, row.L, 0.05, 30).fn) < 4 * row.fn_se
        assert row.replicates_spent > row.replicates > 200


def test_certifications_are_keyed_as_shards_are_and_do_not_depend_on_the_sharding(here):
    study = QUICK + "limits: {epsilon: 0.5, eta: 0.6}\ncertify: {budget: 1e5}\npopulation:\n"
    study += "  {kind: risk, classes: [[0.5, 1], [0.5, 2]]}\ndecoders: [comp, paper]\n"
    here(study + "schemes: [dorfman, {kind: by_risk, items: 200}]")
    run()
    first = tables()
    assert b",certified," in first["optimal.csv"]
    run("study.yaml", "name=other", "shard_by=[scheme, n]")
    assert tables("results/other") == first
    assert "Certifications: 1 to run of 3" in run("study.yaml", "grid={K: [2, 5, 9]}")
    again = run()
    assert "Certifications: 0 to run of 2" in again and tables() == first


def test_too_few_replicates_are_not_called_no_design(here):
    here(
        "replicates: 100\ngrid: {n: 11, L: 4, p: [0.02, 0.4]}\nlimits: {epsilon: 0.05}\n"
        f"loads: ct_mixture\nassay: {CLEAN_QPCR}\ndecoders: {{kind: paper, tolerance: 3}}\n"
        "certify: false\nfigures: {rule: confident}"
    )
    run(summary=True)
    results = gridpool.load("results/study")
    confident = results.optimal.query("rule == 'confident'")
    assert confident["status"].tolist() == ["undecided", "none"]
    assert confident["undecided"].iloc[0] == "n=11 L=4 tolerance=3"
    summary = (results.folder / "summary.txt").read_text(encoding="utf-8")
    assert "undecided" in summary and "certify" in summary


@pytest.mark.parametrize(("n", "L", "p", "K"), [(11, 6, 0.05, 2), (7, 6, 0.1, 2)])
def test_the_upper_limits_hold_where_errors_come_in_clumps(n, L, p, K):
    seeds, method = 1000, engine.Method(Grid(n, L), [Paper()])
    experiments = (
        engine.Experiment([method], Prior(p, Uniform(K)), Independent(), 200, engine.Settings(seed))
        for seed in range(seeds)
    )
    counts = Counts.joined([engine.run(experiment, range(1)) for experiment in experiments])
    false_calls = counts.moments("fp")
    upper = upper_mean(false_calls.total, false_calls.variance, 200) / (n * n * (1 - p))
    exact = gridpool.exact_rates(n, L, p, K).fp
    assert np.mean(upper < exact) <= 0.015 and np.median(upper) < 2.5 * exact
