"""The comparison of two runs: the cells that moved by more than chance, and the changed optima."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gridpool.results.finished import Results
from gridpool.study.columns import METHOD

#: The chance that any cell at all is flagged, between two runs of one model.
FALSE_ALARM = 0.01
#: A relative difference that the twelve digits of a table cannot vouch for.
_ROUNDING = 1e-10
SIDES = ("_old", "_new")
#: What is compared, with its standard error.
MEASURES = {"fn_rate": "fn_se", "fp_rate": "fp_se", "efficiency": "efficiency_se"}


@dataclass(frozen=True)
class Comparison:
    """A comparison of two finished runs, with their common cells and optima matched."""

    old: Results
    new: Results

    @cached_property
    def keys(self) -> list[str]:
        """The columns by which cells are matched.

        A parameter with one value in each run is a setting that may have changed, and not a key.
        """
        old, new = self.old.rates, self.new.rates
        columns, keys = self.new.columns, []
        for column in [*METHOD, *columns.design, *columns.setting, *columns.decoder]:
            if column in old:
                distinct = old[column].nunique(), new[column].nunique()
                varies = max(distinct) > 1 and min(distinct) > 0
                unchanged = set(old[column].dropna()) == set(new[column].dropna())
                if column in ("n", "L", "p") or varies or unchanged:
                    keys.append(column)
        return keys

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each common cell, with each measure's difference in standard errors.

        Those that moved come first, from the largest change in misses down.
        """
        measured = ["items", "replicates", *MEASURES, *MEASURES.values()]
        old, new = (
            run.rates[list(dict.fromkeys([*self.keys, *METHOD, *_varied(run), *measured]))]
            for run in (self.old, self.new)
        )
        cells = old.merge(new, on=self.keys, suffixes=SIDES)
        cells["items"] = cells.filter(regex="^items(_old|_new)?$").min(axis=1)
        scores = pd.DataFrame({f"{name}_z": _score(cells, name) for name in MEASURES})
        # Bonferroni's bound holds however the cells are correlated.
        tests = max(1, int((scores != 0).to_numpy().sum()))
        replicates = cells.filter(regex="^replicates_").replace(0, np.inf).min(axis=1)
        needed = -stdtrit(np.maximum(replicates - 1, 1), FALSE_ALARM / tests / 2)
        changed = scores.abs().max(axis=1) > needed
        return _largest_first(cells.join(scores).assign(changed=changed))

    def header(self, column: str) -> str:
        """What the user calls a column of `cells` or `optima`."""
        name = column.removesuffix("_old").removesuffix("_new")
        runs = (self.new.columns, self.old.columns)
        for whole, suffix in ((column, ""), (name, column.removeprefix(name))):
            for columns in runs:
                if columns.header(whole) != whole:
                    return columns.header(whole) + suffix
        return column

    @property
    def is_repriced(self) -> bool:
        """Whether the prices differ. Then `optima` has the old designs' costs at the new ones."""
        return self.old.study.costs != self.new.study.costs

    @cached_property
    def optima(self) -> pd.DataFrame:
        """A row for each common setting and rule, with `changed` if its answer is another."""
        parameters = self.new.columns.chosen
        keys = [key for key in self.keys if key not in parameters]
        keys += ["rule", "epsilon", "eta"]
        old, prices = self.old.optimal, self.new.study.costs
        if self.is_repriced:
            amounts = (old[name] for name in ("efficiency", "transfers", "mean_rounds"))
            old = old.assign(cost=prices.of(*amounts))
        optima = old.merge(self.new.optimal, on=keys, suffixes=SIDES)
        optima = optima.copy()  # in one piece, since pandas warns of a table in many
        changed = optima["status_old"] != optima["status_new"]
        for column in parameters:
            if f"{column}_old" in optima:
                before, after = (optima[column + side].astype(float) for side in SIDES)
                changed |= (before != after) & (before.notna() | after.notna())
        return _largest_first(optima.assign(changed=changed))


def _largest_first(rows: pd.DataFrame) -> pd.DataFrame:
    """An optimum that only one run has counts as the largest change."""
    change = (rows["fn_rate_new"] - rows["fn_rate_old"]).abs().fillna(np.inf)
    return rows.iloc[np.lexsort((-change, ~rows["changed"]))].reset_index(drop=True)


def _varied(run: Results) -> list[str]:
    parameters = [*run.columns.design, *run.columns.model, *run.columns.decoder]
    return [column for column in parameters if run.rates[column].nunique() > 1]


def _score(cells: pd.DataFrame, measure: str) -> "pd.Series[float]":
    """(new − old) / its standard error; 0 where they are equal.

    A run that saw few errors understates their spread. So each run's variance for one replicate
    is taken as at least that of both together, and at least that of independent errors. Beside
    a formula, those are the errors or the retests that it expects.
    """
    share = cells["p"] if measure == "fn_rate" else 1 - cells["p"]
    counts = [cells[f"replicates{side}"] for side in SIDES]
    values = [cells[measure + side] for side in SIDES]
    variances = [
        cells[MEASURES[measure] + side] ** 2 * count
        for side, count in zip(SIDES, counts, strict=True)
    ]

    def pooled(both: list["pd.Series[float]"]) -> "pd.Series[float]":
        return (both[0] * counts[0] + both[1] * counts[1]) / (counts[0] + counts[1])

    difference, least = values[1] - values[0], pooled(variances)
    if measure == "efficiency":
        independent = difference.abs().where(counts[0] * counts[1] == 0, 0) / cells["items"]
    else:
        rate = pooled(values).mask(counts[0] == 0, values[0]).mask(counts[1] == 0, values[1])
        independent = rate * (1 - rate) / (share * cells["items"])
    least = least.clip(lower=independent)
    variance = sum(
        (np.maximum(own, least) / count).where(count > 0, 0)  # a formula has no error
        for own, count in zip(variances, counts, strict=True)
    )
    return (difference / variance**0.5).mask(difference.abs() <= _ROUNDING * values[0], 0.0)
