"""The table claims.csv: a verdict on each of the paper's claims, and costs against its rivals.

Each claim is judged in the range for which it is made.

Claims about optimal designs use the `exact` rule, so no verdict depends on chance.
"""

import pandas as pd

from gridpool.analysis import paper
from gridpool.analysis.claims.comparisons import comparisons
from gridpool.analysis.claims.evidence import Evidence
from gridpool.analysis.claims.statements import CLAIMS
from gridpool.analysis.claims.verdicts import FEWEST_CASES, MOSTLY, Row, judge
from gridpool.study.schema import Study

__all__ = ["FEWEST_CASES", "MOSTLY", "Row", "claims_table"]

_COLUMNS = [
    "claim", "decoder", "epsilon", "statement", "verdict", "criterion", "statistic", "cases",
    "needed", "detail", "section", "kind", "effect", "crossover_p",
]  # fmt: skip


def claims_table(
    rates: pd.DataFrame, optimal: pd.DataFrame, baselines: pd.DataFrame, study: Study
) -> pd.DataFrame:
    algorithm_1, grid = paper.algorithm_1(study), paper.grid_label(study)
    cells = rates[(rates["scheme"] == grid) & rates["fn_exact"].notna()]
    optima = optimal[(optimal["scheme"] == grid) & (optimal["rule"] == "exact")]
    if study.limits.each[0].further or study.required_scenarios:
        optima = optima.iloc[:0]  # the paper's claims are about optima under ε and η alone
    optima = optima.astype({"n": float, "L": float}).reset_index(drop=True)
    optima["inside"] = optima["on_edge"].fillna("") == ""
    for rival in ("dorfman", "mezard"):
        costs = baselines[baselines["method"] == rival].set_index("p")["efficiency_exact"]
        optima[rival] = optima["p"].map(costs)

    def evidence_for(decoder: str | None) -> Evidence:
        return Evidence(cells[cells["decoder"] == decoder], optima[optima["decoder"] == decoder])

    rows = [
        judge(claim, evidence_for(algorithm_1)) | {"decoder": algorithm_1 or "paper"}
        for claim in CLAIMS
    ]
    for decoder in list(optima["decoder"].unique()) or ["paper"]:
        compared = comparisons(evidence_for(decoder), study.limits.epsilon)
        rows += [row | {"decoder": decoder} for row in compared]
    return pd.DataFrame(rows, columns=_COLUMNS)
