"""Two-sided 95% confidence intervals for the measures in a table, from its columns alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, stdtrit

from gridpool.analysis.confidence import upper_mean
from gridpool.analysis.measures import MEASURES, Cells, measured
from gridpool.analysis.tables import prevalence_of
from gridpool.model.arrays import Array

_TAIL = 0.025


class Interval(NamedTuple):
    """Its ends are NaN for a row that has none, such as one of exact rates."""

    low: Array
    high: Array


def interval(table: pd.DataFrame, measure: str) -> Interval:
    """`table` has the columns of rates.csv."""
    if measure in ("fn_rate", "fp_rate"):
        return _of_error_rate(table, measure.removesuffix("_rate"))
    if measure in ("fn_mean", "fp_mean"):
        error = measure.removesuffix("_mean")
        low, high = _of_error_rate(table, error)
        return Interval(low * _at_risk(table, error), high * _at_risk(table, error))
    if measure in ("ppv", "npv"):
        return _of_predictive_value(table, measure)
    value, replicates = _numbers(table, measure), _numbers(table, "replicates")
    if measure == "success_rate":
        return of_share(np.round(value * replicates), replicates)
    column = next((one.error for one in MEASURES if one.name == measure), None)
    margin = stdtrit(replicates - 1, 1 - _TAIL) * (_numbers(table, column) if column else np.nan)
    return Interval(value - margin, value + margin)


def of_share(successes: Array, trials: Array) -> Interval:
    """Clopper and Pearson's interval, for independent trials.

    >>> np.round(of_share(np.array(0), np.array(10)), 4).tolist()
    [0.0, 0.3085]
    """
    failures = trials - successes
    low = np.where(successes == 0, 0, betaincinv(successes, failures + 1, _TAIL))
    high = np.where(failures == 0, 1, betaincinv(successes + 1, failures, 1 - _TAIL))
    return Interval(low, high)


def _of_error_rate(table: pd.DataFrame, error: str) -> Interval:
    """Poisson limits for the number of clumps in which the errors come; see `upper_mean`."""
    replicates, at_risk = _numbers(table, "replicates"), _at_risk(table, error)
    total = _numbers(table, f"{error}_rate") * at_risk * replicates
    variance = (_numbers(table, f"{error}_se") * at_risk) ** 2 * replicates
    clump = np.maximum(replicates * variance / np.maximum(total, 1), 1)
    fewest = np.where(total == 0, 0, clump * gammaincinv(total / clump, _TAIL) / replicates)
    most = upper_mean(total, variance, replicates, 1 - _TAIL)
    low, high = (np.minimum(errors / at_risk, 1) for errors in (fewest, most))
    return Interval(*np.where(np.isnan(variance), np.nan, [low, high]))


def _of_predictive_value(table: pd.DataFrame, measure: str) -> Interval:
    """It falls as either rate rises. Taking both at an end allows for any correlation."""
    fn, fp = _of_error_rate(table, "fn"), _of_error_rate(table, "fp")

    def value_at(fn_rate: Array, fp_rate: Array) -> Array:
        known = {"fn_rate": fn_rate, "fp_rate": fp_rate}
        return measured(Cells(_numbers(table, "items"), prevalence_of(table), None, known))[measure]

    return Interval(value_at(fn.high, fp.high), value_at(fn.low, fp.low))


def _at_risk(table: pd.DataFrame, error: str) -> Array:
    """The positives or the negatives in a batch, on average."""
    prevalence = prevalence_of(table)
    return _numbers(table, "items") * (prevalence if error == "fn" else 1 - prevalence)


def _numbers(table: pd.DataFrame, column: str) -> Array:
    return table[column].to_numpy(float, na_value=np.nan)
