"""Verdicts on the paper's claims."""

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED
from in_process import graph_of
from test_selection import rates_of, select

import gridpool
from gridpool.analysis.claims.table import claims_table
from gridpool.analysis.claims.verdicts import Cases, Claim, Evidence, judge
from gridpool.errors import InputError
from gridpool.report.front_page import FrontPage
from gridpool.report.summary import summary
from gridpool.study.schema import PAPERS_SIZES
from gridpool.theory.optima import best_dorfman, best_mezard


@pytest.fixture
def judged(graph_from):
    def table(study="", rates_as=None, optima_as=None):
        graph = graph_from(f"replicates: 1\nclaims: true\ncertify: false\n{study}")
        rates = rates_of(graph)
        optimal = select(rates, graph)
        rivals = pd.DataFrame(
            {"method": method, "p": p, "efficiency_exact": best(p).efficiency}
            for p in graph.study.grid.p
            for method, best in (("dorfman", best_dorfman), ("mezard", best_mezard))
        )
        rates, optimal = rates.assign(**rates_as or {}), optimal.assign(**optima_as or {})
        return claims_table(rates, optimal, rivals, graph.study).set_index("claim")

    return table


def test_the_papers_study(judged):
    table = judged(f"grid: {PAPERS_SIZES}")
    claims = table[table["kind"] == "claim"]
    assert claims["section"].str.fullmatch("[1-7](, [1-7])*").all()
    assert set(claims.loc[["np_constant", "L_independent_of_p", "linear_in_p"], "verdict"]) == {
        "holds"
    }
    assert claims.loc["beats_dorfman_at_small_p", "verdict"] == "not applicable"
    assert claims.loc["n_independent_of_epsilon", "effect"] > 1.3
    assert claims.loc["E_falls_with_K", "verdict"] != "holds"
    assert claims.loc["fn_bound", "cases"] == 3504 - 2898
    assert "reconstruct" in claims.loc["fp_bound", "statement"]

    assert set(table.loc[["beats_dorfman", "beats_mezard"], "verdict"]) == {"comparison"}
    assert table.loc["beats_dorfman", "crossover_p"].tolist() == [0.05, 0.1, 0.2]
    # Wins on the edge count, and settings with no design do not.
    assert table.loc["beats_dorfman", "cases"].tolist() == [12, 16, 19]


SMALL = "grid: {n: [5, 7], L: {from: 2, to: 6}, p: [0.001, 0.002, 0.004, 0.008], K: [10, 50]}"
INSIDE = {"feasible": True, "on_edge": ""}


def verdicts(table):
    return set(table.loc[table["kind"] == "claim", "verdict"])


def test_verdicts_follow_the_data(judged):
    as_claimed = {
        "efficiency": lambda t: t.p * (1 / t.K - np.log(t.epsilon) * (0.2 - 0.1 / t.K)),
        "n": lambda t: 0.8 / t.p,
        "L": lambda t: -np.log2(t.epsilon),
    }
    assert verdicts(judged(SMALL, optima_as=INSIDE | as_claimed)) == {"holds"}
    against = {
        "efficiency": lambda t: (1 + (t.p == 0.002)) * t.K * (1 + t.epsilon * t.K) ** 0.1,
        "n": lambda t: 1 / t.epsilon,
        "L": lambda t: 1000 * t.p,
    }
    table = judged(SMALL, {"fn_exact": 9.0, "fp_exact": 9.0}, INSIDE | against)
    assert verdicts(table.drop("epsilon_fades_at_small_K")) == {"fails"}


def test_no_verdict_describes_the_grid(judged):
    on_edge = judged(SMALL, optima_as={"feasible": True, "on_edge": "n", "efficiency": 0.9})
    assert verdicts(on_edge.drop(["fn_bound", "fp_bound"])) == {"too little data"}
    one_L = judged("grid: {n: [7, 11], L: 5}").loc["L_independent_of_p"]
    assert (one_L["verdict"], one_L["detail"]) == (
        "not applicable",
        "The study has one value of L.",
    )


GRIDS = "n: [3, 5, 7, 11, 19, 43, 97, 199], L: {from: 2, to: 10}, p: [0.4%, 0.6%, 1%], K: inf"
ABOUT_THE_PAPER = {"toy_example", "poisson_limit", "bounds"}


def test_other_schemes_and_decoders_and_their_order_change_no_verdict(judged):
    study = f"grid: {{{GRIDS}}}\nlimits: {{epsilon: 2%}}\n"
    alone = judged(study)
    assert (alone["verdict"] == "holds").sum() == 4
    schemes = ["{kind: grid, L: 2, label: L2}", "{kind: grid, label: free}", "dorfman"]
    decoders = ["retest", "{kind: paper, label: second}", "paper"]
    for step in (1, -1):
        listed = f"schemes: [{', '.join(schemes[::step])}]\n"
        listed += f"decoders: [{', '.join(decoders[::step])}]"
        pd.testing.assert_frame_equal(judged(study + listed), alone)


def test_the_asymptotes_stand_beside_every_entry_of_the_grid(results_of):
    stored = results_of(
        "replicates: 2\ngrid: {n: [11, 19], L: [2, 3], p: [0.5%, 1%], K: inf}\n"
        "schemes: [{kind: grid, L: 2, label: two}, {kind: grid, label: free}]"
    )
    names = {text.get_text() for text in stored.figure("asymptotes").legends[0].texts}
    assert {"free", "two", "Section 6, one round"} <= names


@pytest.mark.parametrize("sizes", ["n: [5, 7], L: [2, 3]", "n: auto"])
def test_the_paper_is_judged_and_drawn_only_on_request(results_of, sizes):
    study = f"replicates: 2\ngrid: {{{sizes}, p: [3%, 4%, 5%], K: 30}}\nlimits: {{epsilon: 20%}}\n"
    study += "schemes: [dorfman, grid]\n"
    asked = results_of(study + "claims: true")
    assert set(asked.figure_names) >= ABOUT_THE_PAPER and "claims" in summary(asked.results)
    claims = asked.claims.set_index("claim")
    assert claims.loc["beats_dorfman", "cases"] >= 2
    assert "not applicable" not in {*claims.loc[["np_constant", "L_independent_of_p"], "verdict"]}
    curves = [line for line in asked.figure("bounds").axes[0].lines if line.get_ls() == "-"]
    assert curves and all(len(line.get_xdata()) > 3 for line in curves)

    plain = results_of(study)
    assert not ABOUT_THE_PAPER & set(plain.figure_names) and "claims" not in summary(plain.results)
    assert not (plain.folder / "tables" / "claims.csv").exists()
    assert FrontPage(plain.folder, {}, plain.results.outline.tables).claims("claim") == []


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ("loads: ct_mixture\nassay: qpcr", "set `loads: uniform` and set `assay: ideal`"),
        ("population: fixed", "set `population: independent`"),
        ("schemes: rectangle", "add the scheme `grid`"),
        ("decoders: [retest, {kind: paper, tolerance: 0.1}]", "add the decoder `paper`"),
        ("decoders: {kind: paper, tolerance: [0, 0.1]}", "a `label` of their own"),
        ("limits: {ppv: 90%}", "remove limits.ppv"),
        ("scenarios: {surge: {p_factor: 2}}", "`required: false`"),
    ],
)
def test_a_study_that_cannot_judge_the_paper_is_refused_before_any_job(here, keys, remedy):
    here(f"claims: true\ngrid: {{n: 7, p: 0.1}}\n{keys}")
    with pytest.raises(InputError, match=f"study.yaml: claims: .*{remedy}"):
        graph_of()


@pytest.mark.parametrize(
    "record",
    sorted(
        path.parents[1] / "provenance.json"
        for path in RELEASED.glob("**/results/*/tables/claims.csv")
    ),
    ids=lambda path: path.parent.name,
)
def test_earlier_results_keep_their_claims_and_the_figures_of_the_paper(record):
    stored = gridpool.load(record.parent)
    assert len(stored.claims) == len(pd.read_csv(record.parent / "tables" / "claims.csv")) > 0
    drawn = {path.stem for path in record.parent.glob("figures/*")}
    assert drawn & ABOUT_THE_PAPER <= set(stored.figure_names)
    if record.parent.name == "stored":  # a study of the paper's model, which runs again as such
        assert stored.study.claims
    assert not stored.study.claims or set(stored.figure_names) >= ABOUT_THE_PAPER


@pytest.mark.parametrize(
    ("agreeing", "proved", "verdict"),
    [
        (20, True, "holds"),
        (19, True, "fails"),
        (18, False, "holds"),
        (17, False, "mixed"),
        (10, False, "mixed"),
        (9, False, "fails"),
    ],
)
def test_a_verdict_goes_by_how_many_of_twenty_cases_agree(agreeing, proved, verdict):
    cases = Cases(np.ones(20), np.arange(20) < agreeing)
    claim = Claim("name", "1", "statement", "effect", "criterion", lambda _: cases, proved=proved)
    assert judge(claim, Evidence(pd.DataFrame({"n": [5]}), pd.DataFrame()))["verdict"] == verdict
