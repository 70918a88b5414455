"""The table claims.csv: a verdict on each of the paper's claims, and costs against its rivals.

Each claim is judged in the range for which it is made.

Claims about optimal designs go by exact rates, so no verdict depends on chance.
"""

import pandas as pd

from gridpool.analysis.claims import paper
from gridpool.analysis.claims.statements import CLAIMS
from gridpool.analysis.claims.verdicts import (
    SETTING,
    Evidence,
    comparisons,
    judge,
)
from gridpool.model.designs.grid import Grid
from gridpool.study.catalogue import with_grid_axes
from gridpool.study.schema import Study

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

    evidence = Evidence(cells, optima, _searched_sizes(study))
    rows = [judge(claim, evidence) for claim in CLAIMS]
    rows += comparisons(evidence, study.limits.epsilon)
    return pd.DataFrame(rows, columns=_COLUMNS).assign(decoder=decoders[0])


def _searched_sizes(study: Study) -> list[str]:
    grids = [with_grid_axes(spec, study) for spec in study.schemes if spec.built_in is Grid]
    return [size for spec in grids for size in spec.auto]
