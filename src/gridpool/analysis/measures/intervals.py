"""Confidence intervals for the measures in a table, and their agreement with the exact rates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from gridpool.analysis.measures.cells import MEASURES, Cells
from gridpool.analysis.measures.confidence import lower_mean, upper_mean, widened
from gridpool.analysis.measures.tables import prevalence_of
from gridpool.model.arrays import Array

TAIL = 0.025
#: The measures whose intervals the tables give, and how those columns' names begin.
_STEMS = {
    "fn_rate": "fn", "fp_rate": "fp", "efficiency": "efficiency", "ppv": "ppv", "npv": "npv",
    "success_rate": "success", "cost": "cost",
}  # fmt: skip
INTERVAL_COLUMNS = [f"{stem}_{end}" for stem in _STEMS.values() for end in ("low", "high")]


class Interval(NamedTuple):
    """The lower and upper ends of a confidence interval, for each row of a table.

    They are NaN for a row that has no interval, such as one of exact rates.
    """

    low: Array
    high: Array


def interval_columns(cells: Cells) -> dict[str, Array]:
    """For cells whose measures are known."""
    if not cells.are_counted:
        return dict.fromkeys(INTERVAL_COLUMNS, np.full(len(cells.items), np.nan))
    fn, fp = (error_interval(cells, error) for error in ("fn", "fp"))
    replicates, successes = cells.replicates, cells["success_rate"] * cells.replicates
    intervals = [
        fn,
        fp,
        _by_standard_error(cells["efficiency"], cells["efficiency_se"], replicates),
        *(_of_predictive_value(cells, fn, fp, measure) for measure in ("ppv", "npv")),
        of_share(np.round(successes), replicates),
        _by_standard_error(cells["cost"], cells["cost_se"], replicates),
    ]
    return dict(zip(INTERVAL_COLUMNS, (end for one in intervals for end in one), strict=True))


def error_interval(cells: Cells, error: str) -> Interval:
    """That of the rate of `fn` or `fp`. One replicate gives none."""
    at_risk = cells.positives if error == "fn" else cells.negatives
    ends = cells.lower_limit(error, 1 - TAIL), cells.upper_limit(error, 1 - TAIL)
    return Interval(*np.where(cells.replicates > 1, np.minimum(ends / at_risk, 1), np.nan))


def interval(table: pd.DataFrame, measure: str) -> Interval:
    """From a table with the columns of rates.csv. One that the table does not hold is worked out
    from the standard errors."""
    if (stem := _STEMS.get(measure)) and f"{stem}_low" in table:
        return Interval(_numbers(table, f"{stem}_low"), _numbers(table, f"{stem}_high"))
    if measure in ("fn_rate", "fp_rate"):
        return _of_error_rate(table, measure.removesuffix("_rate"))
    if measure in ("fn_mean", "fp_mean"):
        error = measure.removesuffix("_mean")
        low, high = interval(table, f"{error}_rate")
        return Interval(low * _at_risk(table, error), high * _at_risk(table, error))
    if measure in ("ppv", "npv"):
        cells = Cells(_numbers(table, "items"), prevalence_of(table), None)
        fn, fp = interval(table, "fn_rate"), interval(table, "fp_rate")
        return _of_predictive_value(cells, fn, fp, measure)
    value, replicates = _numbers(table, measure), _numbers(table, "replicates")
    if measure == "success_rate":
        return of_share(np.round(value * replicates), replicates)
    column = next((one.error for one in MEASURES if one.name == measure), None)
    return _by_standard_error(value, _numbers(table, column) if column else np.nan, replicates)


def _by_standard_error(value: Array, error: Any, replicates: Array) -> Interval:
    margin = np.where(replicates == 0, 0, widened(ndtri(1 - TAIL), replicates)) * error
    return Interval(value - margin, value + margin)


def of_share(successes: Array, trials: Array) -> Interval:
    """Clopper and Pearson's interval, for independent trials.

    >>> np.round(of_share(np.array(0), np.array(10)), 4).tolist()
    [0.0, 0.3085]
    """
    # Quantiles are slow to find, and many cells ask for the same one.
    pairs, of_each = np.unique(successes + 1j * (trials - successes), return_inverse=True)
    successes, failures = pairs.real, pairs.imag
    low = np.where(successes == 0, 0, betaincinv(successes, failures + 1, TAIL))
    high = np.where(failures == 0, 1, betaincinv(successes + 1, failures, 1 - TAIL))
    return Interval(low[of_each], high[of_each])


def _of_error_rate(table: pd.DataFrame, error: str) -> Interval:
    """Poisson limits for the number of clumps in which the errors come; see `upper_mean`."""
    replicates, at_risk = _numbers(table, "replicates"), _at_risk(table, error)
    total = _numbers(table, f"{error}_rate") * at_risk * replicates
    variance = (_numbers(table, f"{error}_se") * at_risk) ** 2 * replicates
    fewest = lower_mean(total, variance, replicates, 1 - TAIL)
    most = upper_mean(total, variance, replicates, 1 - TAIL)
    low, high = (np.minimum(errors / at_risk, 1) for errors in (fewest, most))
    return Interval(*np.where(np.isnan(variance), np.nan, [low, high]))


def _of_predictive_value(cells: Cells, fn: Interval, fp: Interval, measure: str) -> Interval:
    """It falls as either rate rises. Taking both at an end allows for any correlation."""
    formula = next(one.of for one in MEASURES if one.name == measure)

    def value_at(fn_rate: Array, fp_rate: Array) -> Array:
        known = {"fn_rate": fn_rate, "fp_rate": fp_rate}
        return formula(Cells(cells.items, cells.prevalence, None, known))

    return Interval(value_at(fn.high, fp.high), value_at(fn.low, fp.low))


def _at_risk(table: pd.DataFrame, error: str) -> Array:
    """The positives or the negatives in a batch, on average."""
    prevalence = prevalence_of(table)
    return _numbers(table, "items") * (prevalence if error == "fn" else 1 - prevalence)


def _numbers(table: pd.DataFrame, column: str) -> Array:
    return table[column].to_numpy(float, na_value=np.nan)


#: With fewer errors expected, the standardised difference is far from normal.
ENOUGH_ERRORS = 100


def standardised(rates: pd.DataFrame, error: str) -> "pd.Series[float]":
    """(simulated − exact) / standard error of `fn` or `fp`, in the cells with enough errors."""
    share = rates["p"] if error == "fn" else 1 - rates["p"]
    items = share * rates["items"] * rates["replicates"]
    exact, se = rates[f"{error}_exact"], rates[f"{error}_se"]
    judged = (exact * items >= ENOUGH_ERRORS) & (se > 0) & (rates["replicates"] >= 30)
    return ((rates[f"{error}_rate"] - exact) / se)[judged]
