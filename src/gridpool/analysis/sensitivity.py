"""The table sensitivity.csv: the share of positives that are found, by their Ct value.

Decoders are compared on one shared design, which is also chosen here.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridpool.analysis.intervals import of_share
from gridpool.analysis.league import well_simulated
from gridpool.analysis.optima import Answer
from gridpool.analysis.ratings import Ratings
from gridpool.model.arrays import Array
from gridpool.study.columns import Columns
from gridpool.study.schema import LimitAxes
from gridpool.study.variants import Row

#: `positives_by_ct` and `found_by_ct`, each with a row for each row of rates.csv.
Histograms = Mapping[str, Array]


def with_certified_counts(
    by_ct: Histograms, rows: Sequence[Row], answers: Sequence[Answer]
) -> Histograms:
    """A winner gets the counts of its longest certification, in place of the study's own."""
    place = {row: at for at, row in enumerate(rows)}
    by_ct = {name: counts.astype(int) for name, counts in by_ct.items()}
    for winner, fresh, *_ in (answer.outcome for answer in answers):
        if winner and fresh:
            seen = by_ct["positives_by_ct"][place[winner]].sum()
            if fresh.histograms["positives_by_ct"].sum() > seen:
                for name, counts in by_ct.items():
                    counts[place[winner]] = fresh.histograms[name]
    return by_ct


def sensitivity_table(
    rates: pd.DataFrame,
    by_ct: Histograms,
    chosen: "pd.Series[int]",
    limits: LimitAxes,
    columns: Columns,
) -> pd.DataFrame:
    """The share of positives found in each whole Ct, in the `chosen` rows and at shared designs."""
    shared = best_variants(at_shared_design(rates, limits, columns), limits, columns).index
    rows = np.union1d(shared, chosen.dropna().to_numpy(int))
    row, ct = np.nonzero(by_ct["positives_by_ct"][rows])
    positives, found = by_ct["positives_by_ct"][rows[row], ct], by_ct["found_by_ct"][rows[row], ct]
    share = found / positives
    cells = rates.iloc[rows[row]]
    table = cells[["decoder", "n", "L", *columns.setting, *columns.decoder]].assign(
        ct=ct,
        positives=positives,
        found=found,
        sensitivity=share,
        sensitivity_se=np.sqrt(share * (1 - share) / positives),
    )
    low, high = of_share(found, positives)
    table = pd.concat([table, cells[["scheme", "items", *columns.scheme]]], axis=1)
    return table.assign(sensitivity_low=low, sensitivity_high=high)


def at_shared_design(rates: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """The rows of `rates` at each setting's shared design.

    That is the cheapest design on which a one-stage decoder meets the strictest ε that any can,
    at the strictest η. If none meets any, it is the design that comes closest to the limits.
    """
    rates = well_simulated(rates, columns)
    setting = rates.groupby(columns.setting, dropna=False).ngroup()
    ratings = Ratings(rates)
    by_epsilon = [limits.at(epsilon, limits.eta[0]) for epsilon in limits.epsilon]
    exceeded = np.sum([~ratings.meet(one) for one in by_epsilon], axis=0)
    meets_any = exceeded < len(by_epsilon)
    cost = np.where(meets_any, rates["efficiency"], ratings.share(by_epsilon[-1]))
    two_stage = rates["rounds"] > 1
    ranked = np.lexsort((cost, exceeded, two_stage))
    best = ranked[np.unique(setting.to_numpy()[ranked], return_index=True)[1]][setting]
    design = rates.groupby(["scheme", *columns.design], dropna=False).ngroup().to_numpy()
    return rates[design == design[best]]


def best_variants(cells: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """For each decoder and setting, the variant with the fewest misses within the other limits,
    or else the one that is nearest to them."""
    shares = Ratings(cells).shares(limits.each[0])
    excess = np.max([share for key, share in shares.items() if key != "epsilon"], 0, initial=1)
    ranked = cells.iloc[np.lexsort((cells["fn_rate"], excess))]
    return ranked.drop_duplicates(["decoder", *columns.setting]).sort_index()
