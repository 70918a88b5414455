"""Verdicts on the paper's claims."""

import numpy as np
import pandas as pd
import pytest
from test_selection import rates_of, select

from gridpool.analysis.claims import claims_table
from gridpool.analysis.claims.evidence import Evidence
from gridpool.analysis.claims.verdicts import Cases, Claim, judge
from gridpool.theory.rivals import best_dorfman, best_mezard


@pytest.fixture
def judged(graph_from):
    def table(study="", rates_as=None, optima_as=None):
        graph = graph_from(f"replicates: 1\n{study}")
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
    table = judged()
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


SMALL = "grid: {n: [5, 7], p: [0.001, 0.002, 0.004, 0.008], K: [10, 50]}"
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
    one_L = judged("grid: {L: 5}").loc["L_independent_of_p"]
    assert (one_L["verdict"], one_L["detail"]) == (
        "not applicable",
        "The study has one value of L.",
    )


def test_claims_do_not_apply_to_another_model(judged):
    table = judged("grid: {n: [5, 7], p: 0.05}\nloads: ct_mixture\nassay: qpcr")
    assert set(table["verdict"]) == {"not applicable"}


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
