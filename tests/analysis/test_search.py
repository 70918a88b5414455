"""The search, against formulas that it does not see, and through the pipeline."""

import math
from collections import defaultdict
from pathlib import Path
from threading import Thread

import pytest
from conftest import CLEAN_QPCR
from in_process import graph_of, run, tables
from scan import best_design

import gridpool
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.certification import Outcome
from gridpool.analysis.optima.replicates import Simulator, series_of_candidate
from gridpool.analysis.optima.search import Search
from gridpool.analysis.optima.search.budget import Allowance, Budget
from gridpool.analysis.optima.tasks import Answer, with_stricter_winners
from gridpool.pipeline.resources import Resources
from gridpool.simulation.tasks import Task, in_ready_workers
from gridpool.study.limits import Limits
from gridpool.theory import exact_rates
from gridpool.theory.optima import best_dorfman

AUTO = "grid: {n: auto, L: auto, p: 0.05, K: 30}\nlimits: {epsilon: 0.08}\n"
SMALL = AUTO + "certify: {budget: 3e5}\n"
QPCR = f"loads: ct_mixture\nassay: {CLEAN_QPCR}\n"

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
def searched(graph_from):
    def search(text, *settings, workers=1, kept=None):
        task = graph_from(text, *settings).of_rule("search_optima")[0].task
        simulator = Simulator(task.settings, workers, kept)
        searching = Search(task.questions()[0], simulator, task.allowance)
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
def test_it_comes_near_the_exact_optimum_of_algorithm_1(searched, no_formulas, p, K, epsilon):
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
    assert Formulas().exact_rates([outcome.winner]).cost.item() <= 1.002 * least


@pytest.mark.parametrize("seed", [0, 7])
def test_equal_designs_at_a_limit_do_not_use_up_the_candidates(searched, here, seed):
    here(MINE, "mine.py")
    study = "grid: {p: 0.05, K: 30}\ncertify: {budget: 1e5}\n"
    study += "schemes: {kind: 'mine.py:Tagged', splits: [4, 5], tag: auto}"
    at_the_limit = exact_rates(11, 4, 0.05, 30).fn
    outcome, _ = searched(study, f"limits={{epsilon: {at_the_limit}}}", f"seed={seed}")
    assert outcome.winner.scheme.parameters["splits"] == 5


def test_at_a_low_prevalence_the_last_walk_goes_on_to_the_limit(searched):
    study = "grid: {n: auto, p: 1e-4}\nlimits: {epsilon: 10%}\nschemes: dorfman\nseed: 100\n"
    outcome, _ = searched(study + QPCR)
    # Pools of 40 miss 9.4%, and pools of 48 miss 10.8%.
    assert 39 <= outcome.winner.scheme.columns["n"] < 46 and outcome.undecided


def test_no_replicate_that_chose_a_design_is_judged(searched, monkeypatch):
    asked, run = [], Simulator.run

    def recorded(self, wanted):
        wanted = list(wanted)
        asked.extend((series, rows[0].scheme.id, replicates) for rows, series, replicates in wanted)
        return run(self, wanted)

    monkeypatch.setattr(Simulator, "run", recorded)
    outcome, _ = searched(SMALL)
    # Designs of equally many items meet the same populations in a series.
    judged = defaultdict(list)
    for one in asked:
        judged[one[0] // 1000].append(one)
    explored, *trials = judged.values()
    assert len({scheme for _, scheme, _ in explored}) > 1
    assert all(len({scheme for _, scheme, _ in trial}) == 1 for trial in trials)
    last = [trial for trial in trials if trial[0][1] == outcome.winner.scheme.id][-1]
    assert outcome.counts.replicates[0] == sum(replicates for _, _, replicates in last)
    assert len({series for series, _, _ in last}) == len(last)


def test_no_replicate_that_was_judged_under_one_limit_is_judged_under_another(monkeypatch):
    judged, run = [], Simulator.run

    def recorded(self, wanted):
        wanted = list(wanted)
        judged.extend(one.series for one in wanted if one.series >= series_of_candidate(1, 0))
        return run(self, wanted)

    monkeypatch.setattr(Simulator, "run", recorded)
    epsilons = [0.04, 0.08, 0.16]
    keys = {"p": 0.05, "K": 30, "limits": {"epsilon": epsilons}, "certify": {"budget": 1e6}}
    monkeypatch.setattr(Formulas, "apply_to", lambda self, row: False)
    optimal = gridpool.optimize(**keys)
    assert len(judged) == len(set(judged)) >= 3
    for epsilon, best in zip(epsilons, optimal.itertuples(), strict=True):
        assert exact_rates(best.n, best.L, 0.05, 30).fn < epsilon
        assert best.cost < 1.1 * best_design(0.05, 30, epsilon, 0.01).efficiency


def test_it_is_the_same_on_any_number_of_workers(searched, monkeypatch):
    class AtOnce(Thread):
        start = Thread.run

    submitted = []

    def noting(work, tasks, workers):
        submitted.extend(tasks)
        return in_ready_workers(work, tasks, workers)

    monkeypatch.setattr("gridpool.analysis.optima.replicates.in_ready_workers", noting)
    monkeypatch.setattr("gridpool.analysis.optima.replicates.Thread", AtOnce)
    study = "grid: {n: auto, p: 0.05}\nschemes: dorfman\ncertify: {budget: 2e6}\n" + QPCR
    one, two = (searched(study, workers=workers)[0] for workers in (1, 2))
    assert one.winner.key == two.winner.key and one.counts.as_json() == two.counts.as_json()
    assert len(submitted) > 10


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
    ],
)
def test_bad_input_is_named(here, keys, message):
    here(MINE, "mine.py")
    here(AUTO + keys)
    with pytest.raises(ValueError, match=f"study.yaml: .*{message}"):
        graph_of()


def test_simulate_says_where_auto_belongs():
    with pytest.raises(ValueError, match="optimize"):
        gridpool.simulate("auto", 3, 0.05, 30)


def test_a_setting_that_nothing_meets_ends_soon_and_names_the_limit(optimal_of):
    study = "grid: {n: auto, p: 0.05}\nlimits: {epsilon: 0.001}\nschemes: dorfman\n"
    (optimum,) = optimal_of(
        study + "loads: ct_mixture\nassay: {kind: qpcr, cutoff: 36}"
    ).itertuples()
    assert (optimum.status, optimum.limit_to_relax) == ("none", "epsilon")
    rates = gridpool.load("results/study").rates
    budget = Budget(Allowance(), Limits(0.001, 0.01), [0.05], False).rounds[0]
    assert (rates["replicates"] * rates["items"]).sum() < budget / 2
    assert rates["fn_rate"].min() < optimum.relax_to < 0.15
    assert "relax ε to" in Path("results/study/summary.txt").read_text(encoding="utf-8")


def test_an_optimum_at_a_bound_is_reported_and_one_inside_is_not(optimal_of):
    study = SMALL.replace("0.05", "[0.01, 0.05]").replace("n: auto", "n: {auto: true, to: 8}")
    optimal = optimal_of(study + "schemes: dorfman")
    assert list(optimal["n"]) == [8, 5] and list(optimal["on_edge"].fillna("")) == ["n", ""]


@pytest.mark.slow
def test_each_risk_class_gets_a_design_of_its_own(optimal_of):
    study = SMALL + "population: risk\nschemes: {kind: by_risk, items: 2000}\ndecoders: definite"
    (optimum,) = optimal_of(study).itertuples()
    assert optimum.n_1 > 3 * optimum.n_2 and optimum.fn_rate < 0.08
    assert set(gridpool.load("results/study").classes["class"]) == {1, 2}


@pytest.mark.slow
def test_searches_are_keyed_and_resumed_like_shards(here):
    study = SMALL + "schemes: [grid, dorfman]\n"
    here(study)
    assert "Searches: 2 to run of 2" in run(stop_after=1)
    assert "Searches: 1 to run of 2" in run()
    first = tables()
    here(study.replace("0.05", "[0.05, 0.1]") + "decoders: [paper, retest]")
    assert "Searches: 4 to run of 6" in run(stop_after=0)
    here(study.replace("0.08", "0.1"))
    assert "limits" in run(stop_after=0)
    here(study)
    assert "Searches: 0 to run" in run() and tables() == first

    again = graph_of("study.yaml", "name=again")
    request = Resources(again).of(again.of_rule("search_optima")[0])
    assert request.threads == 1 and request.mem_mb(1, attempt=1) < 1000


def test_its_record_gives_the_same_study_again(here):
    here(
        SMALL.replace("n: auto", "n: {Auto: yes, from: 5}")
        + "decoders: {kind: paper, tolerance: AUTO}"
    )
    graph = graph_of()
    here(gridpool.results.folder.study_text(graph.study.resolved()), "again.yaml")
    assert list(graph_of("again.yaml").steps) == list(graph.steps)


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
    project.call("gridpool", "run", "best", "--config", "grid={p: 0.003}")
    best = gridpool.load(project.folder / "results/best").optimal.set_index("scheme")
    by_cost = ["deconvolution", "three_stage", "dorfman", "rectangle"]
    assert list(best.sort_values("efficiency").index) == by_cost
    assert (best["ppv"] >= 0.9).all() and (best["batch_items"] <= 2000).all()
    assert best.loc["deconvolution", "efficiency"] < 1.04 * 0.101
    assert best.loc["rectangle", "efficiency"] < 1.04 * 0.222


@pytest.mark.slow
def test_s2_with_no_limit_on_the_ppv_or_the_batch_the_ranking_differs(project):
    deconvolution = "{kind: deconvolution, group: auto, directions: auto, items: 20000}"
    schemes = f"schemes=[rectangle, dorfman, {deconvolution}, {{kind: three_stage, subpool: auto}}]"
    limits = "limits={epsilon: 5%, ppv: none, max_items: none}"
    settings = "grid={p: 0.003}", f"assay={CLEAN_QPCR}", limits, schemes
    project.call("gridpool", "run", "best", "--config", *settings)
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
    winner, counts, *_ = searched(study + QPCR + "certify: {budget: 6e6}")[0]
    assert counts.moments("tests").mean.item() / winner.scheme.items < 0.07


def test_s5_an_optimum_is_on_the_edge_only_if_a_cheaper_design_may_lie_beyond(optimal_of):
    study = "grid: {p: 0.05, K: 30}\nlimits: {epsilon: 0.08}\nschemes:\n"
    study += "- {kind: dorfman, n: [5, 9]}\n- {kind: 'mine.py:Pools', size: [2, 3]}"
    optimal = optimal_of(study).query("rule == 'estimate'")
    assert list(optimal["on_edge"].fillna("")) == ["", "size"]


def test_s1_a_decoder_at_the_end_of_its_range_is_marked_in_searches_and_lists():
    keys = {"p": 0.02, "K": 30, "limits": {"epsilon": 0.05}, "assay": "gaussian"}
    tolerance = {"auto": True, "from": 0.01, "to": 0.08}
    searched = gridpool.optimize(
        **keys, schemes="rectangle", certify={"budget": 3e5},
        decoders={"kind": "paper", "tolerance": tolerance},
    )  # fmt: skip
    assert "tolerance" in searched["on_edge"].item()

    def marks(tolerances):
        decoders = {"kind": "paper", "tolerance": tolerances}
        optimal = gridpool.optimize(17, 4, **keys, decoders=decoders).query("rule == 'estimate'")
        return optimal["on_edge"].fillna("").item()

    assert marks([0.05, 0.2]) == "tolerance" and marks([0.05, 0.2, 0.9]) == ""


@pytest.mark.parametrize(
    ("n", "p", "edge"),
    [
        ({"auto": True, "to": 100}, 0.002, "n"),
        ({"auto": True, "to": 100}, 0.05, ""),
        ([89, 97, 100], 0.002, "n"),
    ],
)
def test_s2_the_largest_n_that_has_a_design_is_on_the_edge(n, p, edge):
    L = "auto" if isinstance(n, dict) else [3, 4, 5, 6]
    optimal = gridpool.optimize(n, L, p, 30, limits={"epsilon": 0.01}, certify={"budget": 8e6})
    assert optimal.query("rule == 'certified'")["on_edge"].fillna("").item() == edge


@pytest.mark.parametrize("n", [{"auto": True, "from": 2900}, [2999, 3000]])
def test_s2_the_largest_grid_that_can_be_simulated_is_on_the_edge(n):
    keys = {"limits": {"epsilon": 0.5}, "certify": {"budget": 4e7}, "replicates": 2}
    optimal = gridpool.optimize(n, 2, 1e-5, 30, **keys).query("rule == 'certified'")
    assert optimal["n"].item() > 2950 and optimal["on_edge"].item() == "n"


def test_s2_a_list_that_ends_where_its_class_would_stop_a_search_is_on_the_edge():
    scheme = {"kind": "random", "n": [900, 1000], "L": 3, "items": 9000}
    optimal = gridpool.optimize(5, 2, 1e-4, 30, schemes=scheme, limits={"epsilon": 0.9})
    assert optimal.query("rule == 'estimate'")["on_edge"].item() == "n"


@pytest.mark.parametrize("eta", [0.01, 1e-6])
def test_s3_certify_true_never_lowers_the_budget_and_first_repeats_the_search(graph_from, eta):
    def rounds(*settings):
        task = (
            graph_from(AUTO, f"limits={{eta: {eta}}}", *settings).of_rule("search_optima")[0].task
        )
        return Budget(task.allowance, task.limits[0], [0.05], False).rounds

    own, raised = rounds(), rounds("certify=true")
    assert raised[: len(own)] == own and raised[-1] >= max(10**8, 4 * own[0])
    assert rounds(f"certify={{budget: {4 * own[-1]}}}")[: len(own)] == own


def test_s3_s6_a_larger_budget_uses_the_counts_again_and_gives_no_dearer_answer(
    searched, monkeypatch
):
    monkeypatch.setattr("gridpool.analysis.optima.search.tuning.USUAL_ITEMS", 10_000)
    monkeypatch.setattr("gridpool.analysis.optima.search.tuning.FEWEST_ERRORS", 50)
    kept = {}
    first, search = searched(AUTO, kept=kept)
    assert first.undecided
    before, afresh = dict(kept), {}
    larger = f"certify={{budget: {16 * search.largest_budget}}}"
    second, _ = searched(AUTO, larger, kept=afresh)
    assert before.keys() < afresh.keys()
    assert second.winner.scheme.least_cost < first.winner.scheme.least_cost


def test_s4_a_looser_limit_never_gets_a_dearer_answer(graph_from):
    rows = graph_from("grid: {n: [5, 7], L: 2, p: 0.05, K: 5}").catalogue.rows()
    (step,) = graph_from("grid: {n: [5, 7], L: 2, p: 0.05, K: 5}").of_rule("simulate_shard")
    counts = step.task.run().counts

    def answer(at, *limits):
        doubts = {rows[1]: 2 / 7} if at == 0 else {}
        outcome = Outcome(rows[at], counts.take([at]), doubts, 0, cost=rows[at].scheme.least_cost)
        return Answer(rows[0].method, rows[0].model, 0.05, Limits(*limits), outcome, 0)

    answers = [answer(1, 0.1, 0.001), answer(0, 0.1, 0.05), answer(0, 0.05, 0.05)]
    strict, looser, other = (one.outcome for one in with_stricter_winners(answers))
    assert (looser.winner, looser.undecided) == (strict.winner, {}) and other.winner is rows[0]


def test_the_pairs_of_limits_share_the_risk(graph_from):
    graph = graph_from(AUTO, "limits={epsilon: [0.02, 0.08], eta: [0.01, 0.1]}")
    assert graph.of_rule("search_optima")[0].task.risk == 0.01 / 4


def test_s5_a_limit_that_no_run_could_show_is_undecided_at_once(optimal_of, no_formulas):
    study = "grid: {n: auto, p: 0.02, K: 30}\nlimits: {epsilon: 5%, eta: 1e-9}\nschemes: dorfman"
    (optimum,) = optimal_of(study).itertuples()
    assert optimum.status == "undecided" and optimum.undecided.startswith("n=8 ")
    rates = gridpool.load("results/study").rates
    assert (rates["replicates"] * rates["items"]).sum() < 3e8
    advice = Path("results/study/summary.txt").read_text(encoding="utf-8").partition("budget: ")[2]
    assert float(advice.partition("}")[0]) > 7 / 1e-9


@pytest.mark.slow
def test_s6_a_search_that_is_stopped_resumes_with_the_same_tables(here, monkeypatch, no_formulas):
    here(SMALL)
    tasks, limit, run_task = [], math.inf, Task.run

    def counted(self, *arguments):
        if self.series and len(tasks) >= limit:
            raise KeyboardInterrupt
        tasks.extend([self] * bool(self.series))
        return run_task(self, *arguments)

    monkeypatch.setattr(Task, "run", counted)
    run("study.yaml", "name=whole")
    whole, limit = len(tasks), 1.8 * len(tasks)
    with pytest.raises(KeyboardInterrupt):
        run()
    limit = math.inf
    run()
    assert len(tasks) == 2 * whole and tables() == tables("results/whole")

    run("study.yaml", "limits={epsilon: [0.08, 0.09]}")
    further = len(tasks) - 2 * whole
    run("study.yaml", "limits={epsilon: [0.08, 0.09]}", "name=afresh")
    assert further < 0.7 * (len(tasks) - 2 * whole - further)
    assert tables() == tables("results/afresh")


def test_a_changed_class_uses_no_counts_of_the_old_one(here):
    study = AUTO + "certify: {budget: 1e5}\nschemes: {kind: 'mine.py:Pools', size: auto}"
    here(study)
    here(MINE, "mine.py")
    run()
    here(
        MINE.replace(
            "bench.read_singly(bench.read(self.pools).suspects())",
            "bench.read_singly(bench.read(self.pools).suspects() | True)",
        ),
        "mine.py",
    )
    run()
    assert gridpool.load("results/study").rates["efficiency"].min() > 1


def test_s7_a_search_that_gives_up_says_none_only_of_designs_that_it_has_ruled_out(optimal_of):
    study = "grid: {n: auto, p: 0.05}\nlimits: {epsilon: 0.001}\nschemes: dorfman\n"
    optimal = optimal_of(study + "loads: ct_mixture\nassay: {kind: qpcr, cutoff: 36}")
    rates = gridpool.load("results/study").rates
    assert optimal["status"].item() == "none" and (rates["fn_rate"] > 5 * 0.001).all()
    assert "each one that the search tried exceeds a limit" in " ".join(
        Path("results/study/summary.txt").read_text().split()
    )
