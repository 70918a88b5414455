"""The comparison of decoders: differences.csv, and the pools that each needs to succeed."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridpool.analysis.measures.cells import Cells
from gridpool.analysis.measures.confidence import widened
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.measures.intervals import TAIL, Interval, interval
from gridpool.analysis.measures.rates import cells_table
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts, Estimate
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

    def of_count(name: str) -> tuple[Estimate, Array]:
        moments, distance = (counts.moments(name + end) for end in ("_difference", "_distance"))
        return Estimate(moments.mean, moments.standard_error), distance.mean

    def in_clumps(difference: Estimate, distance: Array, step: float, per: Array) -> _Difference:
        """Disagreements come in clumps, whose size is the variance over the mean distance."""
        mean, error = difference
        size = replicates * error**2 / _or_1(distance)
        ends = paired_interval(difference, size * mean / _or_1(distance), step, replicates)
        return [value / per for value in (*difference, *ends)]

    # A success differs by −1, 0 or 1, so the third moment follows from the other two.
    success, distance = of_count("success")
    third_moment = success.mean * (1 - 3 * distance + 2 * success.mean**2)
    ends = paired_interval(success, third_moment / _or_1(distance - success.mean**2), 1, replicates)
    cost, cost_distance = (counts.cost(*costs, suffix=end) for end in ("_difference", "_distance"))
    return {
        "fn": in_clumps(*of_count("fn"), 1, cells.positives),
        "fp": in_clumps(*of_count("fp"), 1, cells.negatives),
        "success": [*success, *np.clip(ends, -1, 1)],
        "cost": in_clumps(cost, cost_distance.mean, costs.of_a_retest, cells.items),
    }


def _or_1(divisor: Array) -> Array:
    return np.where(divisor == 0, 1, divisor)


def paired_interval(difference: Estimate, skew: Array, step: float, replicates: Array) -> Interval:
    """A score interval for the mean difference in a batch, as Wilson's is for a share.

    The variance is taken to change with the mean at the rate `skew`, which is the third central
    moment over the variance. Each end also allows for some disagreements of the size `step` that
    the replicates have not shown, as many as Wilson's interval does for a count of 0.

    >>> zero = np.zeros(1)
    >>> np.round(paired_interval(Estimate(zero, zero), zero, 1, zero + 1000), 4).tolist()
    [[-0.0039], [0.0039]]
    """
    mean, error = difference
    quantile = widened(ndtri(1 - TAIL), replicates)
    shift, unseen = quantile**2 * skew / (2 * replicates), quantile**2 * step / replicates
    margin = np.hypot(quantile * error, shift)
    return Interval(
        mean - np.maximum(margin - shift, unseen), mean + np.maximum(margin + shift, unseen)
    )


def pools_for_success(rates: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """For each sweep over the number of pools for one batch, the fewest from which the success rate
    stays at `SUCCESS` or above.

    `pools_low` and `pools_high` go by the ends of the rate's interval. Each is NaN if even the most
    pools do not suffice. The other columns name the sweep, and give the range that it tried.
    """
    rates = rates[(rates["decoder"] != rates["scheme"]) & rates["success_rate"].notna()]
    rates = rates.reindex(columns=[*{*rates, given := column_of("schemes", "pools")}])
    # A design that is not given its number of pools has the one that its n and L make.
    is_given = rates[given].notna()
    low, high = interval(rates, "success_rate")
    rates = rates.assign(
        tried=rates[given].fillna(rates["batch_pools"]),
        L=rates["L"].where(is_given),
        pools=rates["success_rate"],
        pools_low=high,
        pools_high=low,
    )
    names = [*METHOD, *columns.setting, "items", "L", *columns.scheme, *columns.decoder]
    names = [name for name in names if name != given]
    found, sweeps = ["pools", "pools_low", "pools_high"], []
    for key, cells in rates.groupby(names, dropna=False, sort=False):
        best = cells.groupby("tried")[found].max()
        if len(best) > 1:
            stays = (best >= SUCCESS)[::-1].cummin()
            fewest = [stays.index[stays[name]].min() for name in found]
            sweeps.append([*key, *fewest, best.index[0], best.index[-1]])
    return pd.DataFrame(sweeps, columns=[*names, *found, "fewest_tried", "most_tried"])
