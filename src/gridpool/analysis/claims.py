"""The paper's claims, each judged by a fixed criterion.

Claims about optimal designs use the `exact` rule, so no verdict is Monte-Carlo luck. They leave out
optima on the edge of the grid, which describe the grid and not the method.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridpool.analysis import paper
from gridpool.study.schema import Study
from gridpool.theory import fn_bound, fp_bound

#: A claim about a trend holds if it is true in this share of its cases; a strict one needs all.
MOSTLY = 0.9
FEWEST_CASES = 3
LINEAR_R2 = 0.95
L_RANGE = 2
NP_RATIO = 1.5

Row = dict[str, Any]


def claims_table(
    rates: pd.DataFrame, optimal: pd.DataFrame, baselines: pd.DataFrame, study: Study
) -> pd.DataFrame:
    algorithm_1, grid = paper.algorithm_1(study), paper.grid_label(study)
    rates, optimal = rates[rates["scheme"] == grid], optimal[optimal["scheme"] == grid]
    exact = optimal[optimal["rule"] == "exact"].astype({"n": float, "L": float})
    exact = exact.reset_index(drop=True).assign(inside=lambda t: t["on_edge"].fillna("") == "")
    cells = rates[(rates["decoder"] == algorithm_1) & rates["fn_exact"].notna()]
    rows = [*_bounds(cells), *_trends(exact[exact["inside"] & (exact["decoder"] == algorithm_1)])]
    rows = [row | {"decoder": algorithm_1 or "paper"} for row in rows]
    for label in list(exact["decoder"].unique()) or ["paper"]:
        rows += _rivals(exact[exact["decoder"] == label], baselines, label, study)
    first = ["claim", "decoder", "epsilon", "statement", "verdict"]
    return pd.DataFrame(rows)[[*first, "criterion", "statistic", "cases", "needed", "detail"]]


def _judge(
    claim: str, statement: str, criterion: str, passed: Any, needed: float, detail: str
) -> Row:
    passed = np.asarray(passed, bool)
    share = passed.mean() if passed.size else np.nan
    verdict = "holds" if share >= needed else "fails"
    return {
        "claim": claim,
        "epsilon": np.nan,
        "statement": statement,
        "verdict": verdict if passed.size >= FEWEST_CASES else "too little data",
        "criterion": criterion,
        "statistic": share,
        "cases": passed.size,
        "needed": needed,
        "detail": detail if passed.size else "",
    }


def _spread(name: str, values: Any) -> str:
    if len(values) == 0:
        return ""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return f"{name}: median {middle:.3g}, from {low:.3g} to {high:.3g}"


def _bounds(cells: pd.DataFrame) -> Iterator[Row]:
    n, L, p, K = (cells[key] for key in ("n", "L", "p", "K"))
    for error, bound in (("fn", fn_bound(n, L, p)), ("fp", fp_bound(n, L, p, K))):
        exact = cells[f"{error}_exact"]
        yield _judge(
            f"{error}_bound",
            f"The {error.upper()} bound of Section 3 holds",
            "the cell's exact rate is at most its bound",
            exact <= bound * (1 + 1e-9),
            1.0,
            _spread("exact / bound", (exact / bound)[bound > 0]),
        )


def _trends(optimal: pd.DataFrame) -> Iterator[Row]:
    feasible = optimal[optimal["feasible"]]

    def over(axis: str, fewest: int, measure: Callable[[pd.DataFrame], Any]) -> Any:
        """`measure` of each series that runs along `axis` with enough feasible points."""
        others = [key for key in ("p", "K", "epsilon", "eta") if key != axis]
        series = (points for _, points in feasible.sort_values(axis).groupby(others))
        return np.array([measure(points) for points in series if len(points) >= fewest], float)

    def r_squared(points: pd.DataFrame) -> float:
        flat = points["efficiency"].nunique() == 1
        return 0.0 if flat else points["p"].corr(points["efficiency"]) ** 2

    fits = over("p", 4, r_squared)
    yield _judge(
        "linear_in_p",
        "E is linear in p",
        f"a straight line has R² of at least {LINEAR_R2}, for a (K, ε) with 4 or more p",
        fits >= LINEAR_R2,
        MOSTLY,
        _spread("R²", fits),
    )
    drops = over("epsilon", 2, lambda points: points["L"].iloc[0] - points["L"].iloc[-1])
    yield _judge(
        "L_depends_on_epsilon",
        "The best L depends on ε",
        "L is larger at the strictest feasible ε than at the loosest, for a (p, K)",
        drops > 0,
        MOSTLY,
        _spread("difference in L", drops),
    )
    ranges = over("p", 3, lambda points: points["L"].max() - points["L"].min())
    yield _judge(
        "L_independent_of_p",
        "The best L hardly depends on p",
        f"L varies by at most {L_RANGE}, for a (K, ε) with 3 or more p",
        ranges <= L_RANGE,
        MOSTLY,
        _spread("range of L", ranges),
    )
    feasible = feasible.assign(np=feasible["n"] * feasible["p"])
    ratios = over("p", 3, lambda points: points["np"].max() / points["np"].min())
    yield _judge(
        "np_constant",
        "np stays about constant",
        f"the largest np is at most {NP_RATIO} times the smallest, for a (K, ε) with 3 or more p",
        ratios <= NP_RATIO + 1e-9,
        MOSTLY,
        _spread("largest / smallest np", ratios),
    )

    rises, example = [], ""
    # An infeasible setting costs what single testing does.
    by_K = optimal.fillna({"efficiency": 1.0}).sort_values("K").groupby(["p", "epsilon", "eta"])
    for (p, epsilon, _), points in by_K:
        if len(points) >= 2 and points["feasible"].any():
            cost, K = points["efficiency"].to_numpy(), points["K"].to_numpy()
            rises.append(bool(np.any(np.diff(cost) > 1e-12)))
            if rises[-1] and not example:
                at = int(np.diff(cost).argmax())
                example = (
                    f"at p = {p:g} and ε = {epsilon:g}, E is {cost[at]:#.3g} for K = {K[at]:g} "
                    f"and {cost[at + 1]:#.3g} for K = {K[at + 1]:g}"
                )
    yield _judge(
        "E_falls_with_K",
        "E falls as K grows",
        "E never rises from one K to the next, for a (p, ε)",
        np.logical_not(rises),
        1.0,
        example,
    )


def _rivals(optimal: pd.DataFrame, baselines: pd.DataFrame, label: str, study: Study) -> list[Row]:
    rows = []
    for method, name in (("dorfman", "Dorfman"), ("mezard", "Mézard")):
        rival = baselines[baselines["method"] == method].set_index("p")["efficiency_exact"]
        judged = optimal.assign(wins=optimal["efficiency"] < optimal["p"].map(rival))
        for epsilon in study.limits.epsilon:
            cases = judged[judged["epsilon"] == epsilon]
            row = _judge(
                f"beats_{method}",
                f"It needs fewer tests than {name}",
                "a feasible design is cheaper than the rival's optimum, for a (p, K, η) whose "
                "optimum is not on the edge of the grid",
                cases["wins"][cases["inside"]],
                MOSTLY,
                _where(cases),
            )
            rows.append(row | {"decoder": label, "epsilon": epsilon})
    return rows


def _where(cases: pd.DataFrame) -> str:
    """For each K, the stretches of p at which it wins under every η, edge or not."""
    spans = []
    for K, points in cases.groupby("K"):
        wins = points.groupby("p")["wins"].all()
        runs = [run.index for _, run in wins[wins].groupby((~wins).cumsum()[wins])]
        if runs:
            words = [f"{p[0]:g}" + (f" to {p[-1]:g}" if len(p) > 1 else "") for p in runs]
            spans.append(f"K = {K:g} at p = {', '.join(words)}")
    return "cheaper for " + "; ".join(spans) if spans else "cheaper nowhere"
