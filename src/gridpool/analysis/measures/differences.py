"""The comparison of decoders: differences.csv, and the pools that each needs to succeed."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.confidence import widened
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.measures.intervals import TAIL, Interval, interval
from gridpool.analysis.measures.rates import cells_table
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts
from gridpool.study.catalogue import Catalogue
from gridpool.study.columns import METHOD, Columns
from gridpool.study.parts import column_of
from gridpool.study.rows import Row
from gridpool.study.schema import Study

_ENDINGS = ("", "_se", "_low", "_high")
_COMPARED = ("fn", "fp", "success", "cost")
DIFFERENCE_COLUMNS = [f"{name}_difference{end}" for name in _COMPARED for end in _ENDINGS]
#: The success rate that `pools_for_success` asks for.
SUCCESS = 0.95

#: Each end of an interval allows for so many disagreements that were not seen, as by the rule of
#: three. One of counts is taken to be of so many steps.
_UNSEEN, _UNSEEN_CLUMP = 3, 1.5
#: A sample with few clumps tends to lack the large ones, so the skew along its tail is raised so.
_UNSEEN_SKEW = 2.5

#: A difference, its standard error and the ends of its interval.
_Difference = Sequence[Array]


def differences_table(
    study: Study, catalogue: Catalogue, rows: Sequence[Row], counts: Counts, columns: Columns
) -> pd.DataFrame:
    """Each other decoder's cells less the reference's. The index has their places in `rows`."""
    schemes = catalogue.paired_with(study.reference)
    places = [at for at, row in enumerate(rows) if _is_paired(row, schemes, study)]
    if not places:  # a search may have simulated nothing
        return pd.DataFrame(columns=[*columns.cell, "reference", "replicates", *DIFFERENCE_COLUMNS])
    rows, counts = [rows[at] for at in places], counts.take(places)
    cells = Cells.of(rows, counts, study.costs)
    found = _simulated(cells) if cells.are_counted else _by_formula(rows, study)
    values = [value for name in _COMPARED for value in found[name]]
    table = cells_table(rows, columns).set_axis(places)
    table = table.assign(reference=study.reference, replicates=counts.replicates.astype(int))
    return table.assign(**dict(zip(DIFFERENCE_COLUMNS, values, strict=True)))


def _is_paired(row: Row, schemes: Collection[str], study: Study) -> bool:
    scheme, decoder = row.method
    return row.decoder is not None and scheme in schemes and decoder != study.reference


def _by_formula(rows: Sequence[Row], study: Study) -> dict[str, _Difference]:
    formulas, reference = Formulas(study.costs), study.settings.reference
    own = formulas.columns(rows)
    theirs = formulas.columns([row._replace(decoder=reference) for row in rows])
    found: dict[str, _Difference] = {"success": [np.full(len(rows), np.nan)] * len(_ENDINGS)}
    for name in ("fn", "fp", "cost"):
        difference = own[f"{name}_exact"] - theirs[f"{name}_exact"]
        found[name] = difference, np.zeros(len(rows)), difference, difference
    return found


def _simulated(cells: Cells) -> dict[str, _Difference]:
    counts, costs, replicates = cells.estimated, cells.costs, cells.replicates

    def of_count(name: str) -> _Pairs:
        moments, distance = (counts.moments(name + end) for end in ("_difference", "_distance"))
        return _Pairs(moments.mean, moments.standard_error, distance.mean, replicates)

    def per(items: Array, pairs: _Pairs, step: float = 1) -> _Difference:
        return [value / items for value in (pairs.mean, pairs.error, *pairs.of_counts(step))]

    cost, distance = (counts.cost(*costs, suffix=end) for end in ("_difference", "_distance"))
    success = of_count("success")
    return {
        "fn": per(cells.positives, of_count("fn")),
        "fp": per(cells.negatives, of_count("fp")),
        "success": [success.mean, success.error, *success.of_events()],
        "cost": per(cells.items, _Pairs(*cost, distance.mean, replicates), costs.of_a_retest),
    }


class _Pairs(NamedTuple):
    """The difference between two decoders in a batch, and its 95% interval.

    That is a score interval, as Wilson's is for a share: the variance is taken to change with the
    mean, at the rate of the third central moment over the variance. The constants are set so that
    it covers about 95% on grids, also if only a few batches disagree.
    """

    mean: Array
    error: Array
    #: The mean of its absolute value.
    distance: Array
    replicates: Array

    def of_events(self) -> Interval:
        """An event differs by −1, 0 or 1, so the third moment follows from the other two."""
        third_moment = self.mean * (1 - 3 * self.distance + 2 * self.mean**2)
        skew = third_moment / _or_1(self.distance - self.mean**2)
        return Interval(*np.clip(self._interval(skew, step=1), -1, 1))

    def of_counts(self, step: float) -> Interval:
        """Counts differ by multiples of `step`, in clumps of about variance over distance."""
        clump = self.replicates * self.error**2 / _or_1(self.distance)
        skew = clump * self.mean / _or_1(self.distance)
        return self._interval(skew, _UNSEEN_CLUMP * step, along_the_tail=_UNSEEN_SKEW)

    def _interval(self, skew: Array, step: float, along_the_tail: float = 1) -> Interval:
        quantile, one = widened(ndtri(1 - TAIL), self.replicates), step / self.replicates
        # Where both signs are seen, or neither, the variance gets two more differences of each.
        are_mixed = 1 - np.abs(self.mean) / _or_1(self.distance)
        error = np.sqrt(self.error**2 + 4 * np.maximum(are_mixed, 0) * one**2)

        def margin(skew: Array) -> Array:
            shift = quantile**2 * skew / (2 * self.replicates)
            shift *= np.where(skew > 0, along_the_tail, 1)
            return np.maximum(np.hypot(quantile * error, shift) + shift, _UNSEEN * one)

        return Interval(self.mean - margin(-skew), self.mean + margin(skew))


def _or_1(divisor: Array) -> Array:
    return np.where(divisor == 0, 1, divisor)


def pools_for_success(rates: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """For each sweep over the number of pools for one batch, the fewest from which the success rate
    of the best design stays at `SUCCESS` or above.

    `pools_low` and `pools_high` go by the ends of the rate's interval. Each is NaN if even the most
    pools do not suffice. The other columns name the sweep, and give the range that it tried.
    """
    rates = rates[(rates["decoder"] != rates["scheme"]) & rates["success_rate"].notna()]
    # A design that is not given its number of pools has the one that its n and L make.
    given = rates.get(column_of("schemes", "pools"), rates["batch_pools"])
    low, high = interval(rates, "success_rate")
    rates = rates.assign(
        tried=given.fillna(rates["batch_pools"]),
        pools=rates["success_rate"],
        pools_low=high,
        pools_high=low,
    )
    names = [*METHOD, *columns.setting, "items", *columns.decoder]
    found, sweeps = ["pools", "pools_low", "pools_high"], []
    for key, cells in rates.groupby(names, dropna=False, sort=False):
        best = cells.groupby("tried")[found].max()
        if len(best) > 1:
            stays = (best >= SUCCESS)[::-1].cummin()
            fewest = [stays.index[stays[name]].min() for name in found]
            sweeps.append([*key, *fewest, best.index[0], best.index[-1]])
    return pd.DataFrame(sweeps, columns=[*names, *found, "fewest_tried", "most_tried"])
