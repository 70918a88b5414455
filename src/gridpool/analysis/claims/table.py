"""The paper's claims, each with its test, and the table claims.csv of the verdicts on them.

Each claim is judged in the range for which it is made.

Claims about optimal designs go by exact rates, so no verdict depends on chance.
"""

import numpy as np
import pandas as pd

from gridpool.analysis.claims import paper, verdicts
from gridpool.analysis.claims.verdicts import SETTING, Cases, Claim, Evidence
from gridpool.model.arrays import Array
from gridpool.model.designs.grid import Grid
from gridpool.study.catalogue import with_grid_axes
from gridpool.study.schema import Study
from gridpool.theory import fn_bound, fp_bound

#: Section 7 simulates up to these values, and Sections 5 and 6 let them fall to 0.
_PAPERS_RANGE = "p <= 0.2 and epsilon <= 0.2"
#: The paper says that the effect of ε fades at small K, and shows that at K = 5.
_FINE_ASSAY = f"{_PAPERS_RANGE} and K >= 10"
_SMALL_P = "p <= 0.01 and epsilon <= 0.2"
_LINEAR_R2 = 0.9
#: Halfway between a constant and a quantity in proportion to p, or to 1/p.
_FLAT_POWER = 0.5
_SAME_ORDER = 3


def _within_bound(exact: pd.Series, bound: Array, remark: str = "") -> Cases:
    telling = np.asarray(bound < 1)
    rates, bounds = np.asarray(exact)[telling], np.asarray(bound)[telling]
    ratios = np.divide(rates, bounds, out=np.zeros(rates.size), where=bounds > 0)
    idle = f"The bound is 1 or more, and says nothing, in {(~telling).sum():,} other cells."
    return Cases(
        ratios, rates <= bounds * (1 + 1e-9), f"{'' if telling.all() else idle} {remark}".strip()
    )


def _fn_bound(evidence: Evidence) -> Cases:
    cells = evidence.cells
    return _within_bound(cells["fn_exact"], fn_bound(cells["n"], cells["L"], cells["p"]))


def _fp_bound(evidence: Evidence) -> Cases:
    cells = evidence.cells
    bound = fp_bound(cells["n"], cells["L"], cells["p"], cells["K"])
    return _within_bound(cells["fp_exact"], bound, "Its form is our reconstruction from the proof.")


def _first_over_last(points: pd.DataFrame, column: str) -> float:
    return float(points[column].iloc[0] / points[column].iloc[-1])


def _linear_in_p(evidence: Evidence) -> Cases:
    def r_squared(points: pd.DataFrame) -> float:
        flat = points["efficiency"].nunique() == 1
        return 0.0 if flat else points["p"].corr(points["efficiency"]) ** 2

    fits = evidence.along("p", 3, r_squared)
    judged = evidence.along("p", 3, lambda points: points["epsilon"].iloc[0])
    covered = ", ".join(f"{epsilon:g}" for epsilon in np.unique(judged))
    return Cases(fits, fits >= _LINEAR_R2, f"It covers ε = {covered}." if covered else "")


def _larger_when_stricter(evidence: Evidence, column: str) -> Cases:
    ratios = evidence.along("epsilon", 2, lambda points: _first_over_last(points, column))
    return Cases(ratios, ratios > 1)


def _epsilon_fades(evidence: Evidence) -> Cases:
    effects = []
    for _, rows in evidence.sound.groupby(["p", "eta"]):
        cost = rows.pivot(index="K", columns="epsilon", values="efficiency")
        ratio = (cost.iloc[:, 0] / cost.iloc[:, -1]).dropna()
        if cost.shape[1] > 1 and len(ratio) > 1:
            effects.append(ratio.iloc[0] / ratio.iloc[-1])
    return Cases(np.array(effects), np.array(effects) < 1)


def _flat_in_p(evidence: Evidence, factors: list[str], form: str) -> Cases:
    """Whether the product of these columns of the optima depends little on p."""

    def power(points: pd.DataFrame) -> float:
        return float(np.polyfit(np.log(points["p"]), np.log(points[factors].prod(axis=1)), 1)[0])

    powers, values = evidence.along("p", 3, power), evidence.sound[factors].prod(axis=1)
    span = f"from {values.min():{form}} to {values.max():{form}}"
    remark = f"{''.join(factors)} is {span}." if len(values) else ""
    return Cases(powers, np.abs(powers) < _FLAT_POWER, remark)


def _n_flat_in_epsilon(evidence: Evidence) -> Cases:
    def spread(column: str) -> Array:
        return evidence.along("epsilon", 2, lambda rows: rows[column].max() / rows[column].min())

    of_n, of_L = spread("n"), spread("L")
    return Cases(of_n, (of_n == 1) | (of_n < of_L))


def _falls_with_K(evidence: Evidence) -> Cases:
    def above_the_least(points: pd.DataFrame) -> float:
        return float(points["efficiency"].iloc[-1] / points["efficiency"].min())

    ratios = evidence.along("K", 2, lambda points: 1 / _first_over_last(points, "efficiency"))
    excess = evidence.along("K", 2, above_the_least) - 1
    remark = ""
    if excess.any():
        remark = (
            f"The largest K costs up to {excess.max():.0%} more than the best K, "
            "since chance ties also rescue hidden positives."
        )
    return Cases(ratios, excess < 1e-12, remark)


def _below(evidence: Evidence, rival: str, factor: float) -> Cases:
    ratios = evidence.against(rival, factor)
    return Cases(ratios, ratios < factor)


CLAIMS = (
    Claim(
        "fn_bound",
        section="3",
        statement="The FN rate is within its bound",
        effect="Exact rate / bound",
        criterion="the exact rate is at most the bound, for a cell whose bound is below 1",
        cases=_fn_bound,
        proved=True,
    ),
    Claim(
        "fp_bound",
        section="3",
        statement="The FP rate is within its bound, as we reconstruct it",
        effect="Exact rate / bound",
        criterion="the exact rate is at most the bound, for a cell whose bound is below 1",
        cases=_fp_bound,
        proved=True,
    ),
    Claim(
        "linear_in_p",
        section="5, 7",
        statement="E is linear in p",
        effect="R² of a straight line",
        criterion=f"R² is at least {_LINEAR_R2}, for a (K, ε) with 3 or more p",
        cases=_linear_in_p,
        scope=_PAPERS_RANGE,
        free=("n", "p"),
    ),
    Claim(
        "E_depends_on_epsilon",
        section="7",
        statement="A stricter ε costs more tests",
        effect="E at the strictest ε / E at the loosest",
        criterion="the ratio is above 1, for a (p, K)",
        cases=lambda evidence: _larger_when_stricter(evidence, "efficiency"),
        scope=_FINE_ASSAY,
    ),
    Claim(
        "epsilon_fades_at_small_K",
        section="7",
        statement="ε matters less when K is small",
        effect="The cost ratio of strictest to loosest ε, at the smallest K / at the largest",
        criterion="it is below 1, for a p",
        cases=_epsilon_fades,
        scope=_PAPERS_RANGE,
        free=("K",),
    ),
    Claim(
        "L_depends_on_epsilon",
        section="6, 7",
        statement="The best L grows as ε falls",
        effect="L at the strictest ε / L at the loosest",
        criterion="the ratio is above 1, for a (p, K)",
        cases=lambda evidence: _larger_when_stricter(evidence, "L"),
        scope=_FINE_ASSAY,
        free=("n", "L"),
    ),
    Claim(
        "L_independent_of_p",
        section="6, 7",
        statement="The best L stays bounded, and depends little on p",
        effect="The power of p that L follows",
        criterion=f"the power is within ±{_FLAT_POWER}, for a (K, ε) with 3 or more p",
        cases=lambda evidence: _flat_in_p(evidence, ["L"], "g"),
        scope=_PAPERS_RANGE,
        free=("n", "L", "p"),
    ),
    Claim(
        "np_constant",
        section="6, 7",
        statement="The best n falls as p grows, so that np stays about constant",
        effect="The power of p that np follows",
        criterion=f"the power is within ±{_FLAT_POWER}, for a (K, ε) with 3 or more p",
        cases=lambda evidence: _flat_in_p(evidence, ["n", "p"], ".2g"),
        scope=_PAPERS_RANGE,
        free=("n", "p"),
    ),
    Claim(
        "n_independent_of_epsilon",
        section="6, 7",
        statement="ε sets L, and leaves the best n alone",
        effect="Largest n / smallest n over ε",
        criterion="n does not change, or changes by a smaller factor than L, for a (p, K)",
        cases=_n_flat_in_epsilon,
        scope=_PAPERS_RANGE,
        free=("n", "L"),
    ),
    Claim(
        "E_falls_with_K",
        section="1",
        statement="E falls as K grows, and is least for the finest assay",
        effect="E at the largest K / E at the smallest",
        criterion="no smaller K is cheaper than the largest, for a (p, ε)",
        cases=_falls_with_K,
        scope=_PAPERS_RANGE,
        free=("K",),
    ),
    Claim(
        "beats_dorfman_at_small_p",
        section="5",
        statement="For small enough p, it needs fewer tests than Dorfman's scheme",
        effect="E / Dorfman's E",
        criterion="the ratio is below 1, for a (p, K, ε)",
        cases=lambda evidence: _below(evidence, "dorfman", 1),
        scope=_SMALL_P,
    ),
    Claim(
        "same_order_as_mezard",
        section="6",
        statement="As p falls, its cost is of the same order as Mézard's, or lower",
        effect="E / Mézard's E",
        criterion=f"the ratio is below {_SAME_ORDER}, for a (p, K, ε)",
        cases=lambda evidence: _below(evidence, "mezard", _SAME_ORDER),
        scope=_SMALL_P,
    ),
)


_COLUMNS = [
    "claim", "decoder", "epsilon", "statement", "verdict", "criterion", "statistic", "cases",
    "needed", "detail", "section", "kind", "effect", "crossover_p",
]  # fmt: skip


def claims_table(
    rates: pd.DataFrame, optimal: pd.DataFrame, baselines: pd.DataFrame, study: Study
) -> pd.DataFrame:
    """For a study that has no `paper.obstacle`. All its entries of the grid count as one."""
    decoders = paper.algorithm_1(study)

    def the_papers(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["scheme"].isin(paper.grids(study)) & table["decoder"].isin(decoders)]

    cells = the_papers(rates).dropna(subset="fn_exact").drop_duplicates(["n", "L", "p", "K"])
    optima = the_papers(optimal[optimal["rule"] == ("certified" if study.is_searched else "exact")])
    optima = optima.astype({"n": float, "L": float})
    optima["inside"] = optima["on_edge"].fillna("") == ""
    # If two entries have the same optimum, it is inside only if it is inside the ranges of both.
    optima = optima.sort_values(["efficiency", "inside", "n"]).drop_duplicates(SETTING)
    optima = optima.sort_values(SETTING, ignore_index=True)
    for rival in ("dorfman", "mezard"):
        costs = baselines[baselines["method"] == rival].set_index("p")["efficiency_exact"]
        optima[rival] = optima["p"].map(costs)

    grids = [with_grid_axes(spec, study) for spec in study.schemes if spec.built_in is Grid]
    evidence = Evidence(cells, optima, searched=[size for spec in grids for size in spec.auto])
    rows = [verdicts.judge(claim, evidence) for claim in CLAIMS]
    rows += verdicts.comparisons(evidence, study.limits.epsilon)
    return pd.DataFrame(rows, columns=_COLUMNS).assign(decoder=decoders[0])
