"""The cheapest design that meets ε and η, by each of the three rules."""

from itertools import product

import numpy as np
import pandas as pd

from gridpool.study.schema import Study

#: The columns that each rule judges by: FN rate, FP rate and efficiency.
JUDGED_BY = {
    "estimate": ("fn_rate", "fp_rate", "efficiency"),
    "confident": ("fn_upper", "fp_upper", "efficiency"),
    "exact": ("fn_exact", "fp_exact", "efficiency_exact"),
}
_RESULTS = [
    "efficiency", "fn_rate", "fp_rate", "efficiency_se", "fn_se", "fp_se", "fn_exact", "fp_exact",
]  # fmt: skip


def select(rates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """One row for each decoder, rule, setting and pair of limits, indexed by its row in `rates`.

    An infeasible setting has index −1. The `exact` rule has rows only where a formula applies.
    """
    setting = ["decoder", "p", *study.model_columns]
    group = rates.groupby(setting, dropna=False, sort=False).ngroup().to_numpy()
    tables = []
    for rule, columns in JUDGED_BY.items():
        fn, fp, efficiency = (rates[column].to_numpy() for column in columns)
        judged = np.flatnonzero(~np.isnan(fn))
        groups, first = np.unique(group[judged], return_index=True)
        for epsilon, eta in product(study.limits.epsilon, study.limits.eta):
            feasible = np.flatnonzero((fn < epsilon) & (fp < eta))
            # Of equally cheap designs, take the one furthest inside the limits.
            strain = np.maximum(fn[feasible] / epsilon, fp[feasible] / eta)
            ranked = feasible[np.lexsort((strain, efficiency[feasible]))]
            solved, best = np.unique(group[ranked], return_index=True)
            chosen = np.full(groups.size, -1)
            chosen[groups.searchsorted(solved)] = ranked[best]

            table = rates.iloc[judged[first]][setting].set_axis(pd.Index(chosen))
            table = table.assign(rule=rule, epsilon=epsilon, eta=eta, feasible=chosen >= 0)
            for column in ["n", "L", *study.decoder_columns, *_RESULTS]:
                table[column] = rates[column].reindex(chosen).to_numpy()
            if rule == "exact":
                for shown, column in zip(JUDGED_BY["estimate"], columns, strict=True):
                    table[shown] = rates[column].reindex(chosen).to_numpy()
                table[["efficiency_se", "fn_se", "fp_se"]] = np.nan
            tables.append(table.assign(_group=groups))

    optimal = pd.concat([table for table in tables if len(table)])
    optimal = optimal.sort_values("_group", kind="stable").drop(columns="_group")
    optimal.insert(1, "rule", optimal.pop("rule"))
    meets = (optimal["fn_exact"] < optimal["epsilon"]) & (optimal["fp_exact"] < optimal["eta"])
    optimal["meets_limits"] = meets.astype("boolean").mask(optimal["fn_exact"].isna().to_numpy())
    optimal["on_edge"] = [_edge(n, L, study) for n, L in optimal[["n", "L"]].to_numpy()]
    return optimal.astype({"n": "Int64", "L": "Int64"})


def _edge(n: float, L: float, study: Study) -> str:
    """The axes on which a cheaper design may lie just outside the grid."""
    sizes, directions = study.grid.n, study.grid.L
    edges = {
        "n": len(sizes) > 1 and (n == study.designs[-1][0] or n == sizes[0] > 3),
        "L": len(directions) > 1 and (directions[-1] == L < n - 1 or L == directions[0] > 2),
    }
    return " ".join(axis for axis, reached in edges.items() if reached)
