"""The search, against formulas that it does not see, and through the pipeline."""

import math
from pathlib import Path

import pytest
from in_process import plan_of, run, tables

import gridpool
from gridpool.analysis.formulas import Formulas
from gridpool.analysis.search import Search
from gridpool.analysis.search.budget import budget_for
from gridpool.analysis.simulator import Simulator
from gridpool.model import ThreeStage
from gridpool.pipeline.resources import Resources
from gridpool.study.limits import Limits
from gridpool.theory import exact_rates
from gridpool.theory.rivals import best_dorfman
from gridpool.theory.search import best_design

AUTO = "grid: {n: auto, L: auto, p: 0.05, K: 30}\nlimits: {epsilon: 0.08}\n"
SMALL = AUTO + "certify: {budget: 3e5}\n"
QPCR = "loads: ct_mixture\nassay: qpcr\n"

MINE = """
import numpy as np
from gridpool.model import Design, Grid

class Pools:
    # Dorfman's scheme, with no formula.
    ranges = {"size": (2, 500)}
    def __init__(self, size):
        self.n_items = 40 * size
        self.pools = Design(np.arange(self.n_items)[:, None] // size)
    def run(self, bench):
        return bench.read_singly(bench.read(self.pools).suspects())

class NoRange(Pools):
    ranges = {}

class Fussy(Pools):
    def __init__(self, size):
        super().__init__(size // (size < 7))

class Tagged(Design):
    # Every tag gives the same design.
    ranges = {"tag": (1, 1000)}
    def __init__(self, splits, tag):
        super().__init__(Grid(11, splits).pools_of)

class Above:
    def __init__(self, least=0.5):
        self.least = least
    def decode(self, readings):
        return readings.two_weakest()[0] > self.least
"""


@pytest.fixture(autouse=True)
def quick_baselines(monkeypatch):
    monkeypatch.setattr("gridpool.simulation.rivals._MEZARD_POSITIVES", 1000)
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 2000)


@pytest.fixture
def searched(plan_from):
    def search(text, *settings, workers=1):
        plan = plan_from(text, *settings)
        study, catalogue = plan.study, plan.catalogue
        limits, simulator = Limits(*study.limits.pairs[0]), Simulator(study.settings, workers)
        model, p = catalogue.models[0], catalogue.p[0]
        searching = Search(catalogue.spaces(), model, p, limits, simulator, study.certify)
        return searching.run(), searching

    return search


@pytest.fixture
def optimal_of(here):
    def optimal(text):
        here(MINE, "mine.py")
        here(text)
        run(summary=True)
        return gridpool.load("results/study").optimal

    return optimal


@pytest.mark.parametrize(
    ("p", "K", "epsilon"), [(0.01, 30, 0.08), (0.05, 30, 0.08), (0.03, 5, 0.2)]
)
def test_it_comes_near_the_exact_optimum_of_algorithm_1(searched, monkeypatch, p, K, epsilon):
    monkeypatch.setattr(Formulas, "apply_to", lambda self, row: False)
    outcome, _ = searched(AUTO, f"grid={{p: {p}, K: {K}}}", f"limits={{epsilon: {epsilon}}}")
    n, L = (outcome.winner.scheme.columns[size] for size in "nL")
    rates = exact_rates(n, L, p, K)
    assert rates.fn < epsilon and rates.fp < 0.01
    assert L / n <= 1.05 * best_design(p, K, epsilon, 0.01).efficiency


@pytest.mark.parametrize("p", [0.002, 0.01, 0.05, 0.2])
def test_it_finds_the_optima_of_dorfmans_and_the_three_stage_formulas(searched, p):
    outcome, _ = searched(SMALL + "schemes: dorfman", f"grid={{p: {p}}}")
    assert outcome.winner.scheme.columns["n"] == best_dorfman(p).pool_size
    outcome, _ = searched(SMALL + "schemes: {kind: three_stage, subpool: auto}", f"grid={{p: {p}}}")
    # Kim et al.'s formula, for pools that split into equal subpools.
    least = min(
        1 / (s * k) + (1 - (1 - p) ** (s * k)) / s + 1 - (1 - p) ** s
        for s in range(2, 20)
        for k in range(2, 20)
    )
    scheme = outcome.winner.scheme.part.build()
    assert isinstance(scheme, ThreeStage) and scheme.ideal_efficiency(p) <= 1.002 * least


@pytest.mark.parametrize("seed", [0, 7])
def test_equal_designs_at_a_limit_do_not_use_up_the_candidates(searched, here, seed):
    here(MINE, "mine.py")
    study = "grid: {p: 0.05, K: 30}\ncertify: {budget: 1e5}\n"
    study += "schemes: {kind: 'mine.py:Tagged', splits: [4, 5], tag: auto}"
    at_the_limit = exact_rates(11, 4, 0.05, 30).fn
    outcome, _ = searched(study, f"limits={{epsilon: {at_the_limit}}}", f"seed={seed}")
    assert outcome.winner.scheme.part.parameters["splits"] == 5


def test_no_replicate_that_chose_a_design_is_judged(searched, monkeypatch):
    asked, counts = [], Simulator.counts

    def recorded(self, rows, series, replicates):
        asked.append((series, rows[0].scheme.id, replicates))
        return counts(self, rows, series, replicates)

    monkeypatch.setattr(Simulator, "counts", recorded)
    outcome, _ = searched(SMALL)
    # Designs of equally many items meet the same populations in a series.
    last = [one for one in asked if one[0] // 1000 == asked[-1][0] // 1000]
    assert {scheme for _, scheme, _ in last} == {outcome.winner.scheme.id} and last != asked
    assert outcome.counts.replicates[0] == sum(replicates for _, _, replicates in last)
    assert len({series for series, _, _ in last}) == len(last)


def test_it_is_the_same_on_any_number_of_workers(searched, monkeypatch):
    monkeypatch.setattr("gridpool.analysis.simulator._FOR_WORKERS", 200_000)
    study = AUTO + "certify: {budget: 2e6}"
    one, two = (searched(study, workers=workers)[0] for workers in (1, 2))
    assert one.winner.cell == two.winner.cell and one.counts.as_json() == two.counts.as_json()


def test_a_users_scheme_is_searched_within_the_range_of_its_class(optimal_of):
    (optimum,) = optimal_of(AUTO + "schemes: {kind: 'mine.py:Pools', size: auto}").itertuples()
    assert (optimum.rule, optimum.size) == ("certified", best_dorfman(0.05).pool_size)
    assert gridpool.load("results/study").rates["size"].nunique() > 5


def test_a_users_decoder_is_searched_within_the_bounds_of_the_study(optimal_of):
    study = "grid: {n: 13, L: 3, p: 0.05, K: 30}\nlimits: {epsilon: 0.5, eta: 0.04}\n"
    study += "certify: {budget: 3e5}\n"
    study += "decoders: {kind: 'mine.py:Above', least: {auto: true, from: 0, to: 1}}"
    (optimum,) = optimal_of(study).itertuples()
    # A negative is flagged if each of its 3 pools has one of 12 others above the threshold.
    above = 1 - math.floor(30 * optimum.least) / 30
    assert 1 - above < 0.5 and (1 - (1 - 0.05 * above) ** 12) ** 3 < 0.04
    assert 0 < optimum.least < 1 and optimum.fp_rate < 0.04


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("schemes: {kind: 'mine.py:NoRange', size: auto}", r"size: `auto` needs a range.*ranges ="),
        ("schemes: {kind: 'mine.py:Pools', sise: auto}", "has no such parameter. It takes size"),
        ("schemes: {kind: 'mine.py:Fussy', size: auto}", r"with size = \d+: (.|\n)*NoSuchDesign"),
        ("schemes: {kind: dorfman, n: {auto: true, from: 9, to: 4}}", "9 to 4 is empty"),
        ("schemes: {kind: dorfman, n: {auto: true, from: 2.5}}", "must be whole numbers"),
        ("schemes: {kind: dorfman, n: {auto: true, to: inf}}", "must be finite"),
        ("schemes: {kind: dorfman, n: {auto: false}}", "write `auto: true`"),
        ("schemes: {kind: dorfman, n: {auto: true, step: 2}}", "unknown key 'step'"),
        ("schemes: {kind: hyper, items: 50, pools: auto, L: 4}", "no value in these ranges"),
        ("assay: {kind: gaussian, noise_sd: auto}", "only a scheme's or a decoder's"),
        ("figures: {rule: exact}", "only certified optima"),
    ],
)
def test_bad_input_is_named(here, keys, message):
    here(MINE, "mine.py")
    here(AUTO + keys)
    with pytest.raises(ValueError, match=f"study.yaml: .*{message}"):
        plan_of()


def test_simulate_says_where_auto_belongs():
    with pytest.raises(ValueError, match="gridpool run"):
        gridpool.simulate("auto", 3, 0.05, 30)


def test_a_setting_that_nothing_meets_ends_soon_and_names_the_limit(optimal_of):
    study = "grid: {n: auto, p: 0.05}\nlimits: {epsilon: 0.001}\nschemes: dorfman\n"
    (optimum,) = optimal_of(
        study + "loads: ct_mixture\nassay: {kind: qpcr, cutoff: 36}"
    ).itertuples()
    assert (optimum.status, optimum.limit_to_relax) == ("none", "epsilon")
    rates = gridpool.load("results/study").rates
    assert (rates["replicates"] * rates["items"]).sum() < budget_for(
        0.05, Limits(0.001, 0.01), False
    ) / 2
    assert rates["fn_rate"].min() < optimum.relax_to < 0.15
    assert "relax ε to" in Path("results/study/summary.txt").read_text(encoding="utf-8")


def test_an_optimum_at_a_bound_is_reported_and_one_inside_is_not(optimal_of):
    study = SMALL.replace("0.05", "[0.01, 0.05]").replace("n: auto", "n: {auto: true, to: 8}")
    optimal = optimal_of(study + "schemes: dorfman")
    assert list(optimal["n"]) == [8, 5] and list(optimal["on_edge"].fillna("")) == ["n", ""]


def test_each_risk_class_gets_a_design_of_its_own(optimal_of):
    study = SMALL + "population: risk\nschemes: {kind: by_risk, items: 2000}\ndecoders: definite"
    (optimum,) = optimal_of(study).itertuples()
    assert optimum.n_1 > 3 * optimum.n_2 and optimum.fn_rate < 0.08
    assert set(gridpool.load("results/study").classes["class"]) == {1, 2}


def test_searches_are_keyed_and_resumed_like_shards(here):
    study = SMALL + "schemes: [grid, dorfman]\n"
    here(study)
    assert "Search jobs: 2 to run of 2" in run(stop_after=1)
    assert "Search jobs: 1 to run of 2" in run()
    first = tables()
    here(study.replace("0.05", "[0.05, 0.1]") + "decoders: [paper, retest]")
    assert "Search jobs: 4 to run of 6" in run(stop_after=0)
    here(study.replace("0.08", "0.1"))
    assert "limits" in run(stop_after=0)
    here(study)
    assert "Search jobs: 0 to run" in run() and tables() == first

    again = plan_of("study.yaml", "name=again")
    request = Resources(again).of(again.of_rule("search_optima")[0])
    assert request.threads == 1 and request.mem_mb(1, attempt=1) < 1000


def test_its_record_gives_the_same_study_again(here):
    here(
        SMALL.replace("n: auto", "n: {Auto: yes, from: 5}")
        + "decoders: {kind: paper, tolerance: AUTO}"
    )
    plan = plan_of()
    here(gridpool.results.provenance.study_text(plan.study.resolved()), "again.yaml")
    assert list(plan_of("again.yaml").steps) == list(plan.steps)


S1 = """
replicates: 20
certify: {budget: 2e7}
grid: {p: 0.003}
limits: {epsilon: 5%}
schemes: [{kind: deconvolution, n: 19, group: 8, directions: [2, 3], items: 20000}]
decoders: [{kind: posterior, threshold: [0.002, 0.01]}]
"""


def test_s1_designs_that_miss_4_percent_are_certified_under_a_limit_of_5(optimal_of):
    assert optimal_of(S1 + QPCR).query("rule == 'certified'")["status"].item() == "found"


def test_s3_a_design_that_misses_8_percent_is_not_undecided_under_a_limit_of_5(optimal_of):
    study = "replicates: 20\ncertify: {budget: 1.5e6}\ngrid: {p: 0.003}\nlimits: {epsilon: 5%}\n"
    study += "schemes: {kind: rectangle, n: 37, L: 2, items: 4000}\n"
    study += "decoders: {kind: posterior, threshold: [0.015, 0.03, 0.05]}\n"
    assert optimal_of(study + QPCR).query("rule == 'certified'")["status"].item() == "none"


@pytest.mark.slow
def test_s2_the_study_best_ranks_the_schemes_rightly_at_a_low_prevalence(project):
    project.call("gridpool", "run", "best", "--config", "grid={p: 0.003}", "limits={epsilon: 5%}")
    costs = gridpool.load(project.folder / "results/best").optimal.set_index("scheme")["efficiency"]
    assert list(costs.sort_values().index) == [
        "deconvolution",
        "three_stage",
        "rectangle",
        "dorfman",
    ]
    assert costs["deconvolution"] < 1.04 * 0.0637 and costs["rectangle"] < 1.04 * 0.0895


def test_s2_at_a_low_prevalence_the_search_needs_no_list_of_thresholds(searched):
    study = (
        "grid: {p: 0.003}\nlimits: {epsilon: 5%}\ndecoders: {kind: posterior, threshold: auto}\n"
    )
    study += "schemes: {kind: deconvolution, n: 19, group: 8, directions: auto, items: 20000}\n"
    winner, counts, _, _ = searched(study + QPCR + "certify: {budget: 6e6}")[0]
    assert counts.moments("tests").mean.item() / winner.scheme.items < 0.07


def test_s5_an_optimum_is_on_the_edge_only_if_a_cheaper_design_may_lie_beyond(optimal_of):
    study = "grid: {p: 0.05, K: 30}\nlimits: {epsilon: 0.08}\nschemes:\n"
    study += "- {kind: dorfman, n: [5, 9]}\n- {kind: 'mine.py:Pools', size: [2, 3]}"
    optimal = optimal_of(study).query("rule == 'estimate'")
    assert list(optimal["on_edge"].fillna("")) == ["", "size"]
