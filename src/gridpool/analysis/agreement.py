"""The differences between simulated and exact error rates, in standard errors."""

import pandas as pd

#: With fewer errors expected, the standardised difference is far from normal.
ENOUGH_ERRORS = 100


def standardised(rates: pd.DataFrame, error: str) -> "pd.Series[float]":
    """(simulated − exact) / standard error of `fn` or `fp`, in the cells with enough errors."""
    share = rates["p"] if error == "fn" else 1 - rates["p"]
    items = share * rates["items"] * rates["replicates"]
    exact, se = rates[f"{error}_exact"], rates[f"{error}_se"]
    judged = (exact * items >= ENOUGH_ERRORS) & (se > 0) & (rates["replicates"] >= 30)
    return ((rates[f"{error}_rate"] - exact) / se)[judged]
