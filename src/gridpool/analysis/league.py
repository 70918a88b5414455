"""league.csv: what each scheme can buy, in fewer misses, with more tests."""

import pandas as pd

from gridpool.analysis.tables import scheme_columns
from gridpool.study.schema import Study

_RESULTS = ["efficiency", "fn_rate", "fp_rate", "efficiency_se", "fn_se", "fp_se"]


def league_table(rates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """In each setting, the frontier of each scheme and number of rounds, within η.

    A cell is on it if no other is as cheap and misses as few.
    """
    setting = ["p", *study.model_columns]
    design = ["decoder", "n", "L", "items", *scheme_columns(rates), *study.decoder_columns]
    frontiers = []
    for eta in study.limits.eta:
        within = rates[rates["fp_rate"] < eta].sort_values(["efficiency", "fn_rate", "fp_rate"])
        entrant = within.groupby([*setting, "scheme", "rounds"], dropna=False).ngroup()
        fewest_so_far = within["fn_rate"].groupby(entrant).cummin().groupby(entrant).shift()
        frontiers.append(within[~(within["fn_rate"] >= fewest_so_far)].assign(eta=eta))
    league = pd.concat(frontiers).sort_values([*setting, "eta", "scheme", "rounds", "efficiency"])
    return league[[*setting, "eta", "scheme", "rounds", *_RESULTS, *design]]
