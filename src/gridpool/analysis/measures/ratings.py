"""The comparison of a table's error rates with the limits, under each rule of selection."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.measures.confidence import CONFIDENCE, widened
from gridpool.analysis.measures.tables import prevalence_of
from gridpool.model.arrays import Array
from gridpool.study.limits import ErrorRates, Limits


class Judged(NamedTuple):
    """The names of the columns of rates.csv that one rule of selection judges designs by."""

    fn: str
    fp: str
    efficiency: str


JUDGED_BY = {
    "estimate": Judged("fn_rate", "fp_rate", "efficiency"),
    "confident": Judged("fn_upper", "fp_upper", "efficiency"),
    "exact": Judged("fn_exact", "fp_exact", "efficiency_exact"),
}
#: In place of a rule, this judges by one-sided lower confidence limits. A cell that exceeds a limit
#: even so is ruled out.
AT_BEST = "at best"


class Ratings:
    """The error rates of some cells, for judging whether and by how much they meet the limits.

    It holds the rates in the cells' own setting and in each required scenario.

    Every result is an array with a value for each cell.
    """

    def __init__(self, own: pd.DataFrame, required: Sequence[pd.DataFrame] = ()) -> None:
        """The tables have the columns of rates.csv, and the same cells in the same order."""
        self._tables = [own, *required]
        self._prevalences = [prevalence_of(table) for table in self._tables]
        self._rates, self.shares = cache(self._rates_by), lru_cache(8)(self._shares)
        self.share = lru_cache(64)(self._share)
        self.meet, self.are_known = lru_cache(64)(self._meet), cache(self._are_known)

    def _shares(self, limits: Limits, rule: str = "estimate") -> dict[str, Array]:
        """The share of each limit that is taken up, in the setting where that is largest."""
        of_each = [limits.shares(rates) for rates in self._rates(rule)]
        worst = {key: reduce(np.maximum, [one[key] for one in of_each]) for key in of_each[0]}
        return worst | limits.size_shares(self._tables[0])

    def _share(self, limits: Limits, rule: str = "estimate") -> Array:
        """That of the limit on errors which is nearest, or furthest exceeded.

        It is infinite for a design that is too large, and NaN if a rate is unknown.
        """
        shares = self.shares(limits, rule)
        share = reduce(np.maximum, [shares[kind.key] for kind in limits.on_rates])
        for kind in limits.on_sizes:
            share = np.where(shares[kind.key] < 1, share, np.inf)
        return share

    def _meet(self, limits: Limits, rule: str = "estimate", but: str = "") -> Array:
        """Whether every limit is met, other than the one with the key `but`."""
        shares = self.shares(limits, rule)
        return np.all([share < 1 for key, share in shares.items() if key != but], axis=0)

    def _are_known(self, rule: str) -> Array:
        return ~np.any([np.isnan(rates.fn) for rates in self._rates(rule)], axis=0)

    def _rates_by(self, rule: str) -> list[ErrorRates]:
        both = zip(self._tables, self._prevalences, strict=True)
        return [ErrorRates(*_judged_rates(table, rule), prevalence) for table, prevalence in both]


def error_rates(table: pd.DataFrame, rule: str = "estimate") -> ErrorRates:
    """Those that a rule goes by, for each row of a table."""
    return ErrorRates(*_judged_rates(table, rule), prevalence_of(table))


def _judged_rates(table: pd.DataFrame, rule: str) -> tuple[Array, Array]:
    def numbers(column: str) -> Array:
        return table[column].to_numpy(float, na_value=np.nan)

    if rule != AT_BEST:
        judged = JUDGED_BY[rule]
        return numbers(judged.fn), numbers(judged.fp)

    from scipy.special import ndtri

    margin = widened(ndtri(CONFIDENCE), numbers("replicates"))
    fn, fp = (numbers(f"{error}_rate") - margin * numbers(f"{error}_se") for error in ("fn", "fp"))
    return np.fmax(fn, 0), np.fmax(fp, 0)
