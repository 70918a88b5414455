"""Decoders side by side on one design."""

import numpy as np
import pandas as pd

from gridpool.analysis.tables import scheme_columns
from gridpool.study.schema import Study


def at_shared_design(rates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The rows of `rates` at each setting's shared design.

    That is the cheapest design on which a one-stage decoder meets the strictest ε that any can,
    at the strictest η. If none meets any, it is the design that comes closest to the limits.
    """
    setting = rates.groupby(["p", *study.model_columns], dropna=False).ngroup()
    epsilons, eta = np.array(study.limits.epsilon), study.limits.eta[0]
    met = np.where(rates["fp_rate"] < eta, epsilons.searchsorted(rates["fn_rate"], "right"), np.inf)
    share_of_limit = np.maximum(rates["fn_rate"] / epsilons[-1], rates["fp_rate"] / eta)
    cost = np.where(met < epsilons.size, rates["efficiency"], share_of_limit)
    two_stage = rates["rounds"] > 1
    ranked = np.lexsort((cost, np.minimum(met, epsilons.size), two_stage))
    best = ranked[np.unique(setting.to_numpy()[ranked], return_index=True)[1]][setting]
    design = rates.groupby(_design_columns(rates), dropna=False).ngroup().to_numpy()
    return rates[design == design[best]]


def _design_columns(rates: pd.DataFrame) -> list[str]:
    return ["scheme", "n", "L", "items", *scheme_columns(rates)]


def best_variants(cells: pd.DataFrame, study: Study) -> pd.DataFrame:
    """For each decoder and setting, the variant with the fewest misses within η, or nearest η."""
    excess = (cells["fp_rate"] - study.limits.eta[0]).clip(lower=0)
    ranked = cells.iloc[np.lexsort((cells["fn_rate"], excess))]
    return ranked.drop_duplicates(["decoder", "p", *study.model_columns]).sort_index()
