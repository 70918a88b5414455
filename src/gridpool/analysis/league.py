"""The table league.csv: each method's frontier of misses against tests per item."""

import pandas as pd

from gridpool.analysis.rates import with_exact_values
from gridpool.analysis.ratings import Ratings
from gridpool.study.columns import METHOD, Columns
from gridpool.study.schema import LimitAxes

#: As a share of the items of its method's most simulated cell.
_WELL_SIMULATED = 1 / 50


def well_simulated(rates: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Without the cells that a search dropped early. A few of those look good by chance."""
    if rates["replicates"].nunique() == 1:
        return rates
    items = rates["replicates"] * rates["items"]
    method = rates.groupby([*METHOD, *columns.setting], dropna=False).ngroup()
    return rates[items >= _WELL_SIMULATED * items.groupby(method).transform("max")]


def league_table(rates: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """In each setting, the frontier of each method and number of rounds, within all limits but ε.

    A cell is on it if no other is as cheap and misses as few, by the exact rates where it has them.
    """
    cells = with_exact_values(well_simulated(rates, columns))
    frontiers, ratings = [], Ratings(cells)
    for eta in limits.eta:
        within = cells[ratings.meet(limits.at(limits.epsilon[0], eta), but="epsilon")]
        within = within.sort_values(["efficiency", "fn_rate", "fp_rate"])
        rivals = within.groupby([*columns.setting, *METHOD, "rounds"], dropna=False).ngroup()
        fewest_so_far = within["fn_rate"].groupby(rivals).cummin().groupby(rivals).shift()
        frontiers.append(within[~(within["fn_rate"] >= fewest_so_far)].assign(eta=eta))
    league = pd.concat(frontiers).sort_values(
        [*columns.setting, "eta", *METHOD, "rounds", "efficiency"]
    )
    return rates.loc[league.index].assign(eta=league["eta"].to_numpy())
