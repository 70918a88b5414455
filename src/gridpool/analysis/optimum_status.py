"""The columns of optimal.csv that say how sure an optimum is, and which limit to relax if none.

They give its status, the designs that are undecided, and what those might save.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from gridpool.analysis.ratings import AT_BEST, Ratings
from gridpool.model.arrays import Array
from gridpool.study.columns import METHOD, Columns
from gridpool.study.limits import Limits
from gridpool.study.measured import among_the_measured, most_missed

FOUND, NONE, UNDECIDED = "found", "none", "undecided"
#: What `limit_to_relax` says if relaxing any one limit would not be enough.
SEVERAL = "both"
#: The most designs that a row of optimal.csv names.
_MOST_NAMED = 3

#: The cost of each undecided design, by its row of rates.csv, from the cheapest up.
Doubt = Mapping[int, float]


class Doubts:
    """The maker of optimal.csv's columns on status, undecided designs and the limit to relax.

    They tell "no design meets the limits" from "too few replicates to tell".
    """

    def __init__(
        self,
        rates: pd.DataFrame,
        ratings: Ratings,
        limits: Limits,
        columns: Columns,
        names_items: bool = False,
    ) -> None:
        """Each optimum has its own ε and η, and the other limits from `limits`.

        With `names_items`, the name of an undecided design includes the size of its batch.
        """
        self._further = ["items"] if names_items else []
        self._rates, self._ratings, self._limits, self._columns = rates, ratings, limits, columns

    def by_estimates(self, optimal: pd.DataFrame) -> Iterator[Doubt]:
        """For each optimum, the designs that are cheaper but not ruled out."""
        cost = self._rates["efficiency"].to_numpy()
        choices = optimal[["rule", "epsilon", "eta", "efficiency"]].fillna({"efficiency": np.inf})
        for rows, choice in zip(self.rivals(optimal), choices.itertuples(), strict=True):
            if choice.rule == "exact":
                yield {}
                continue
            limits = self._limits.with_pair(choice.epsilon, choice.eta)  # type: ignore[arg-type]
            is_open = self._ratings.meet(limits, AT_BEST)[rows] & (cost[rows] < choice.efficiency)
            yield {row: cost[row] for row in rows[is_open]}

    def with_status(self, optimal: pd.DataFrame, doubts: Sequence[Doubt]) -> pd.DataFrame:
        columns = self._columns
        chosen = ["n", "L", *self._further, *columns.scheme, *columns.decoder]
        values = {columns.header(name): self._rates[name].to_numpy(float) for name in chosen}

        def name_of(row: int) -> str:
            known = {name: of[row] for name, of in values.items() if not np.isnan(of[row])}
            return " ".join(f"{name}={value:g}" for name, value in known.items())

        def in_words(rows: list[int]) -> str:
            more = [f"{len(rows) - _MOST_NAMED} more"] if rows[_MOST_NAMED:] else []
            return " | ".join([*map(name_of, rows[:_MOST_NAMED]), *more])

        cheapest = np.array([min(doubt.values(), default=np.nan) for doubt in doubts])
        without_design = np.where(np.isnan(cheapest), NONE, UNDECIDED)
        return optimal.assign(
            status=np.where(optimal["feasible"], FOUND, without_design),
            undecided=[in_words(list(doubt)) for doubt in doubts],
            efficiency_undecided=cheapest,
        )

    def with_remedies(self, optimal: pd.DataFrame, measured: Sequence[int] = ()) -> pd.DataFrame:
        """Adds what an undecided design might save, and what to relax where there is no design.

        `measured` has the number of measured Ct values that each optimum has to allow for.
        """
        saving = (1 - optimal["efficiency_undecided"] / optimal["efficiency"]).clip(lower=0)
        limit, value = np.full(len(optimal), "", object), np.full(len(optimal), np.nan)
        rivals, pairs = self.rivals(optimal), optimal[["epsilon", "eta"]].to_numpy(float)
        for at in np.flatnonzero(~optimal["feasible"]).tolist():
            values = measured[at] if measured else 0
            to_meet = among_the_measured(self._limits.with_pair(*pairs[at]), values)
            limit[at], value[at] = self._to_relax(rivals[at], to_meet)
            if values and limit[at] == "epsilon":
                for_all = most_missed(values, value[at])
                value[at] = for_all if for_all < 1 else np.nan
        return optimal.assign(possible_saving=saving, limit_to_relax=limit, relax_to=value)

    def _to_relax(self, rows: Array, limits: Limits) -> tuple[str, float]:
        """The limit that needs the smallest factor, and a value of it that a cell surely meets."""
        factors = {}
        for key, share in self._ratings.shares(limits, "confident").items():
            meeting_the_rest = rows[self._ratings.meet(limits, but=key)[rows]]
            least = share[meeting_the_rest].min(initial=np.inf)
            factors[key] = np.inf if least < 1 else least  # a limit that is met is no obstacle
        key = min(factors, key=factors.__getitem__)
        return (
            (key, limits.relaxed(key, factors[key])) if factors[key] < np.inf else (SEVERAL, np.nan)
        )

    def rivals(self, optimal: pd.DataFrame) -> list[Array]:
        """For each optimum, the rows of `rates` that it was chosen among, from the cheapest up."""
        nothing = np.zeros(0, int)
        return [self._by_setting.get(key, nothing) for key in self._settings(optimal)]

    @cached_property
    def _by_setting(self) -> dict[Hashable, Array]:
        rows = defaultdict(list)
        settings = self._settings(self._rates)
        for row in np.argsort(self._rates["efficiency"].to_numpy(), kind="stable").tolist():
            rows[settings[row]].append(row)
        return {key: np.array(found) for key, found in rows.items()}

    def _settings(self, table: pd.DataFrame) -> list[Hashable]:
        """Each row's method and setting. Empty values become text, since NaN equals nothing."""
        names = [*METHOD, *self._columns.setting]
        values = table[names].to_numpy(object)
        return list(zip(*np.where(pd.isna(values), "", values).T.tolist(), strict=True))
