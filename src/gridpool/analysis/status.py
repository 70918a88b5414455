"""Tells "no design meets the limits" from "too few replicates to tell"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridpool.analysis.estimates import CONFIDENCE, widened
from gridpool.analysis.tables import scheme_columns
from gridpool.study.schema import Study

FOUND, NONE, UNDECIDED = "found", "none", "undecided"
#: The most designs that a row of optimal.csv names.
_MOST_NAMED = 3


def with_status(optimal: pd.DataFrame, rates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Adds `status`, and the designs that are cheaper than the choice but not ruled out.

    A design is ruled out if a one-sided lower limit of one of its rates is past ε or η.
    """
    setting = ["scheme", "decoder", "p", *study.model_columns]
    both = pd.concat([rates[setting], optimal[setting]]).groupby(setting, dropna=False).ngroup()
    of_cell, of_row = np.split(both.to_numpy(), [len(rates)])
    cost = rates["efficiency"].to_numpy()
    by_cost = np.lexsort((cost, of_cell))
    cells_of = np.split(by_cost, of_cell[by_cost].searchsorted(np.arange(1, both.max() + 1)))

    margin = widened(ndtri(CONFIDENCE), rates["replicates"].to_numpy())
    fn, fp = (
        np.nan_to_num(rates[f"{error}_rate"] - margin * rates[f"{error}_se"])
        for error in ("fn", "fp")
    )
    names = DesignNames(rates, study)
    choices = optimal[["rule", "epsilon", "eta", "efficiency"]].fillna({"efficiency": np.inf})
    doubts = []
    for group, (rule, epsilon, eta, chosen) in zip(of_row, choices.to_numpy(), strict=True):
        cells = cells_of[group]
        is_open = (fn[cells] < epsilon) & (fp[cells] < eta) & (cost[cells] < chosen)
        doubts.append(names.doubt([] if rule == "exact" else cells[is_open]))
    return with_doubts(optimal, doubts)


def with_doubts(optimal: pd.DataFrame, doubts: Sequence[tuple[str, float]]) -> pd.DataFrame:
    """`doubts` gives each row's undecided designs in words, and the cost of the cheapest."""
    names, costs = zip(*doubts, strict=True)
    without_design = np.where(np.isnan(costs), NONE, UNDECIDED)
    status = np.where(optimal["feasible"], FOUND, without_design)
    return optimal.assign(status=status, undecided=names, efficiency_undecided=costs)


class DesignNames:
    def __init__(self, rates: pd.DataFrame, study: Study) -> None:
        chosen = ["n", "L", *scheme_columns(rates), *study.decoder_columns]
        self._columns = {name: rates[name].to_numpy(float) for name in chosen}
        self._cost = rates["efficiency"].to_numpy()

    def doubt(self, rows: Any) -> tuple[str, float]:
        """For rows of the rates, in order of cost."""
        named = [self._name(row) for row in rows[:_MOST_NAMED]]
        more = [f"{len(rows) - _MOST_NAMED} more"] if len(rows) > _MOST_NAMED else []
        return " | ".join(named + more), self._cost[rows[0]] if named else np.nan

    def _name(self, row: int) -> str:
        values = {name: column[row] for name, column in self._columns.items()}
        return " ".join(
            f"{name}={value:g}" for name, value in values.items() if not np.isnan(value)
        )
