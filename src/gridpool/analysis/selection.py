"""The cheapest design that meets ε and η, by each rule."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.listed import listed_cells
from gridpool.analysis.race import Race
from gridpool.analysis.rates import rates_table
from gridpool.analysis.status import DesignNames, with_doubts, with_status
from gridpool.model.arrays import Array
from gridpool.simulation.cells import CellCounts
from gridpool.simulation.counts import Counts
from gridpool.study.catalogue import Catalogue
from gridpool.study.columns import SCHEME_SIZES


class Columns(NamedTuple):
    fn: str
    fp: str
    efficiency: str


#: The columns that each rule judges by.
JUDGED_BY = {
    "estimate": Columns("fn_rate", "fp_rate", "efficiency"),
    "confident": Columns("fn_upper", "fp_upper", "efficiency"),
    "exact": Columns("fn_exact", "fp_exact", "efficiency_exact"),
}
_RESULTS = [
    "efficiency", "fn_rate", "fp_rate", "efficiency_se", "fn_se", "fp_se", "fn_exact", "fp_exact",
]  # fmt: skip
#: The row of rates.csv for a setting with no design. Looked up, it gives empty values.
NO_DESIGN = -1


def select(rates: pd.DataFrame, catalogue: Catalogue, races: Sequence[Race] = ()) -> pd.DataFrame:
    """One row for each scheme, decoder, rule, setting and pair of limits.

    `rates_row` is the chosen row of `rates`, if any. The `exact` rule has rows only where a
    formula applies, and chooses among the designs that have one.
    """
    study = catalogue.study
    setting = ["scheme", "decoder", "p", *study.model_columns]
    group = rates.groupby(setting, dropna=False, sort=False).ngroup().to_numpy()
    choices = []
    for rule, columns in JUDGED_BY.items():
        judged = np.flatnonzero(rates[columns.fn].notna())
        groups, first = np.unique(group[judged], return_index=True)
        for epsilon, eta in product(study.limits.epsilon, study.limits.eta):
            best = _cheapest(rates, group, columns, epsilon, eta)
            choice = {"rule": rule, "epsilon": epsilon, "eta": eta, "rates_row": best[groups]}
            choices.append(pd.DataFrame(choice | {"group": groups, "a_row": judged[first]}))
    chosen = pd.concat(choices).sort_values("group", kind="stable").reset_index(drop=True)

    optimal = rates.iloc[chosen["a_row"]][setting].reset_index(drop=True)
    designs = rates.reindex(chosen["rates_row"]).reset_index(drop=True)
    by_formula = chosen["rule"] == "exact"
    for shown, column in zip(JUDGED_BY["estimate"], JUDGED_BY["exact"], strict=True):
        designs[shown] = designs[shown].mask(by_formula, designs[column])
    designs.loc[by_formula, ["efficiency_se", "fn_se", "fp_se"]] = np.nan
    optimal = with_status(_table(optimal.join(chosen), designs, catalogue), rates, study)
    if not races:
        return optimal
    optimal = pd.concat([optimal, _certified(rates, catalogue, races)], ignore_index=True)
    in_order = optimal.groupby(setting, dropna=False, sort=False).ngroup().argsort(kind="stable")
    counts = dict.fromkeys(["replicates", "replicates_spent"], "Int64")
    return optimal.iloc[in_order].reset_index(drop=True).astype(counts)


def _certified(rates: pd.DataFrame, catalogue: Catalogue, races: Sequence[Race]) -> pd.DataFrame:
    study = catalogue.study
    cells = listed_cells(catalogue, study.grid.p, range(study.model_count))
    row_of = {cell: row for row, cell in enumerate(cells)}
    outcomes = [race.outcome for race in races]

    settings = rates.iloc[[row_of[race.setting] for race in races]].reset_index(drop=True)
    settings[["epsilon", "eta"]] = [race.limits for race in races]
    settings["rule"] = "certified"
    settings["rates_row"] = [row_of[one.winner] if one.winner else NO_DESIGN for one in outcomes]

    designs = rates.iloc[:0]
    if won := [at for at, outcome in enumerate(outcomes) if outcome.winner]:
        winners = [outcome.winner for outcome in outcomes if outcome.winner]
        fresh = Counts.joined([outcome.counts for outcome in outcomes if outcome.counts])
        designs = rates_table(catalogue, CellCounts(winners, fresh)).set_axis(won)
    designs = designs.reindex(settings.index)

    names = DesignNames(rates, study)
    doubts = [names.doubt([row_of[cell] for cell in outcome.undecided]) for outcome in outcomes]
    table = with_doubts(_table(settings, designs, catalogue), doubts)
    spent = [outcome.spent for outcome in outcomes]
    return table.assign(replicates=designs["replicates"], replicates_spent=spent)


def _cheapest(
    rates: pd.DataFrame, group: Array, columns: Columns, epsilon: float, eta: float
) -> Array:
    """Each group's best row. Of equally cheap designs, it is the one furthest inside the limits."""
    fn, fp, efficiency = (rates[column].to_numpy() for column in columns)
    feasible = np.flatnonzero((fn < epsilon) & (fp < eta))
    share_of_limit = np.maximum(fn[feasible] / epsilon, fp[feasible] / eta)
    ranked = feasible[np.lexsort((share_of_limit, efficiency[feasible]))]
    solved, first = np.unique(group[ranked], return_index=True)
    best = np.full(group.max() + 1, NO_DESIGN)
    best[solved] = ranked[first]
    return best


def _table(settings: pd.DataFrame, designs: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    study = catalogue.study
    feasible = settings["rates_row"] != NO_DESIGN
    meets = (designs["fn_exact"] < settings["epsilon"]) & (designs["fp_exact"] < settings["eta"])
    parts = [
        settings[["decoder", "rule", "p", *study.model_columns, "epsilon", "eta"]],
        feasible.rename("feasible"),
        designs[["n", "L"]].astype("Int64"),
        designs[[*study.decoder_columns, *_RESULTS]],
        meets.astype("boolean").mask(designs["fn_exact"].isna()).rename("meets_limits"),
        _edges(designs, catalogue).rename("on_edge"),
        settings["scheme"],
        designs[["items", "rounds"]].astype("Int64"),
        designs[catalogue.scheme_columns],
        settings["rates_row"].astype("Int64").where(feasible),
    ]
    return pd.concat(parts, axis=1)


def _edges(designs: pd.DataFrame, catalogue: Catalogue) -> "pd.Series[str]":
    names = ["scheme", *SCHEME_SIZES, *catalogue.scheme_columns]
    types = dict.fromkeys(names, float) | {"scheme": object}
    variants = pd.DataFrame(
        [one.columns | {"edges": " ".join(one.edges)} for one in catalogue.entrants]
    )
    matched = designs[names].astype(types).merge(variants.astype(types), "left", names)
    return matched["edges"].fillna("")
