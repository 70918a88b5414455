"""The table optimal.csv: the cheapest design by each rule of selection, and how sure that is.

They give its status, the designs that are undecided, and what those might save.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridpool.analysis.measures.cells import MEASURES
from gridpool.analysis.measures.intervals import INTERVAL_COLUMNS
from gridpool.analysis.measures.rates import (
    AT_BEST,
    DEMANDS,
    JUDGED_BY,
    Ratings,
    rates_table,
    with_exact_values,
)
from gridpool.analysis.optima.edges import Edges
from gridpool.analysis.optima.tasks import Answer
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts
from gridpool.study.columns import METHOD, Columns
from gridpool.study.limits import Costs, Limits, among_the_measured, measured_values, most_missed
from gridpool.study.rows import Row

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
        cost = self._rates["cost"].to_numpy()
        choices = optimal[["rule", "epsilon", "eta", "cost"]].fillna({"cost": np.inf})
        for rows, choice in zip(self.rivals(optimal), choices.itertuples(), strict=True):
            if choice.rule == "exact":
                yield {}
                continue
            limits = self._limits.with_pair(choice.epsilon, choice.eta)  # type: ignore[arg-type]
            is_open = self._ratings.meet(limits, AT_BEST)[rows] & (cost[rows] < choice.cost)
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
        rows = [next(iter(doubt), NO_DESIGN) for doubt in doubts]
        tests_for_cost = (self._rates["efficiency"] / self._rates["cost"]).reindex(rows).to_numpy()
        without_design = np.where(np.isnan(cheapest), NONE, UNDECIDED)
        return optimal.assign(
            status=np.where(optimal["feasible"], FOUND, without_design),
            undecided=[in_words(list(doubt)) for doubt in doubts],
            efficiency_undecided=cheapest * tests_for_cost,
            cost_undecided=cheapest,
        )

    def with_remedies(self, optimal: pd.DataFrame, measured: Sequence[int] = ()) -> pd.DataFrame:
        """Adds what an undecided design might save, and what to relax where there is no design.

        `measured` has the number of measured Ct values that each optimum has to allow for.
        """
        saving = (1 - optimal["cost_undecided"] / optimal["cost"]).clip(lower=0)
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
        for row in np.argsort(self._rates["cost"].to_numpy(), kind="stable").tolist():
            rows[settings[row]].append(row)
        return {key: np.array(found) for key, found in rows.items()}

    def _settings(self, table: pd.DataFrame) -> list[Hashable]:
        """Each row's method and setting. Empty values become text, since NaN equals nothing."""
        names = [*METHOD, *self._columns.setting]
        values = table[names].to_numpy(object)
        return list(zip(*np.where(pd.isna(values), "", values).T.tolist(), strict=True))


#: The row of rates.csv for a setting with no design. Looked up, it gives empty values.
NO_DESIGN = -1


class Selection:
    """The chooser of the cheapest rows of rates.csv that meet the limits, which makes optimal.csv.

    Its tables have a column `rates_row`, with the chosen row of `rates` if there is one.
    """

    def __init__(
        self,
        rates: pd.DataFrame,
        rows: Sequence[Row],
        columns: Columns,
        costs: Costs = Costs(),
        is_searched: bool = False,
        required: Sequence[pd.DataFrame] = (),
    ) -> None:
        """`required` has the rates of the same rows in each required scenario."""
        self._rates, self._rows, self._columns = rates, rows, columns
        self._ratings = Ratings(rates, required)
        #: With the exact rates in place of the simulated ones, wherever those are known.
        self._surest = Ratings(with_exact_values(rates), [*map(with_exact_values, required)])
        self._setting = [*METHOD, *columns.setting]
        self._costs, self._is_searched = costs, is_searched

    def table(self, limits: Sequence[Limits], answers: Sequence[Answer] = ()) -> pd.DataFrame:
        """One row for each method, setting, rule and pair of limits."""
        tunes_items = any(
            "items" in scheme.spec.auto for scheme in {row.scheme for row in self._rows}
        )
        doubts = Doubts(self._rates, self._ratings, limits[0], self._columns, tunes_items)
        # A search leaves most of its cells with too few replicates for the other rules.
        tables = []
        if not self._is_searched:
            tables.append(doubts.with_remedies(self._by_rules(limits, doubts)))
        if answers:
            surest = Doubts(self._rates, self._surest, limits[0], self._columns, tunes_items)
            values_in = cache(measured_values)
            values = [values_in(answer.model) for answer in answers]
            tables.append(surest.with_remedies(self._certified(answers, surest), values))
        optimal = pd.concat(tables, ignore_index=True)
        optimal = optimal.iloc[self._numbered(optimal).argsort(kind="stable")]
        optimal = optimal.reset_index(drop=True)
        optimal["on_edge"] = list(self._edges(optimal, doubts, limits[0]))
        if answers:
            optimal = _with_obstacles(optimal)
            optimal = optimal.astype(
                dict.fromkeys(["replicates", "replicates_spent", "budget"], "Int64")
            )
        return optimal

    def _edges(self, optimal: pd.DataFrame, doubts: Doubts, limits: Limits) -> Iterator[str]:
        edges = Edges(self._rates, self._rows, self._surest, self._columns, self._costs)
        choices: Any = optimal[["epsilon", "eta", "rates_row"]].to_numpy()
        for (epsilon, eta, row), among in zip(choices, doubts.rivals(optimal), strict=True):
            chosen = None if pd.isna(row) else int(row)
            yield edges.of(chosen, among, limits.with_pair(epsilon, eta), self._is_searched)

    def _by_rules(self, every: Sequence[Limits], doubts: Doubts) -> pd.DataFrame:
        """The `exact` rule has rows only where a formula applies, and chooses among those."""
        rates, group = self._rates, self._numbered(self._rates)
        choices = []
        for rule in JUDGED_BY:
            with_value = np.flatnonzero(self._ratings.are_known(rule))
            groups, first = np.unique(group[with_value], return_index=True)
            for limits in every:
                best = self._cheapest(group, rule, limits)[groups]
                choice = {"rule": rule, **self._under(limits, best), "rates_row": best}
                choices.append(pd.DataFrame(choice | {"group": groups, "among": with_value[first]}))
        chosen = pd.concat(choices).sort_values("group", kind="stable").reset_index(drop=True)

        designs = rates.reindex(chosen["rates_row"]).reset_index(drop=True)
        by_formula = chosen["rule"] == "exact"
        # Not assigned in place: a column of rates that are all 0 was read as whole numbers.
        exact = with_exact_values(designs[by_formula], keep_simulated=False)
        designs = pd.concat([designs[~by_formula], exact]).sort_index()
        settings = rates.iloc[chosen["among"]][self._setting].reset_index(drop=True)
        optimal = self._optima(settings, chosen, designs)
        return doubts.with_status(optimal, list(doubts.by_estimates(optimal)))

    def _cheapest(self, group: Array, rule: str, limits: Limits) -> Array:
        """Each group's best row. Of equally cheap designs, it is the one furthest inside."""
        feasible = np.flatnonzero(self._ratings.meet(limits, rule))
        cost = self._rates[JUDGED_BY[rule].cost].to_numpy()
        ranked = feasible[np.lexsort((self._ratings.share(limits, rule)[feasible], cost[feasible]))]
        solved, first = np.unique(group[ranked], return_index=True)
        best = np.full(group.max() + 1, NO_DESIGN)
        best[solved] = ranked[first]
        return best

    def _under(self, limits: Limits, rows: Any) -> dict[str, Any]:
        """The columns that give the limits, and say whether these rows' exact rates meet them."""
        meets = self._ratings.meet(limits, "exact")[rows]
        is_known = self._ratings.are_known("exact")[rows] & (rows != NO_DESIGN)
        return {"epsilon": limits.epsilon, "eta": limits.eta, "meets": meets, "is_known": is_known}

    def _certified(self, answers: Sequence[Answer], doubts: Doubts) -> pd.DataFrame:
        place = {row: at for at, row in enumerate(self._rows)}
        outcomes = [answer.outcome for answer in answers]
        choices = []
        for answer in answers:
            best = place[answer.outcome.winner] if answer.outcome.winner else NO_DESIGN
            choices.append(self._under(answer.limits, best) | {"rates_row": best})
        chosen = pd.DataFrame(choices).assign(rule="certified")
        designs = self._rates.iloc[:0]
        if winners := {at: one.winner for at, one in enumerate(outcomes) if one.winner}:
            fresh = Counts.joined([one.counts for one in outcomes if one.counts])
            designs = rates_table([*winners.values()], fresh, self._columns, self._costs)
            designs = with_exact_values(designs.set_axis([*winners]))
        designs = designs.reindex(chosen.index)

        open_rows = [{place[row]: cost for row, cost in one.undecided.items()} for one in outcomes]
        optimal = self._optima(self._settings_of(answers), chosen, designs)
        return doubts.with_status(optimal, open_rows).assign(
            replicates=designs["replicates"],
            replicates_spent=[one.spent for one in outcomes],
            budget=[answer.budget for answer in answers],
            obstacle=pd.Series([answer.obstacle for answer in answers], dtype=object),
        )

    def _settings_of(self, answers: Sequence[Answer]) -> pd.DataFrame:
        values = [
            dict(zip(METHOD, one.method, strict=True)) | {"p": one.p} | one.model.columns
            for one in answers
        ]
        return pd.DataFrame(values)[self._setting].astype(self._rates[self._setting].dtypes)

    def _numbered(self, table: pd.DataFrame) -> Array:
        """The number of each row's method and setting, in the order in which they first come."""
        return table.groupby(self._setting, dropna=False, sort=False).ngroup().to_numpy()

    def _optima(
        self, settings: pd.DataFrame, chosen: pd.DataFrame, designs: pd.DataFrame
    ) -> pd.DataFrame:
        """`settings` has the method and the setting of each choice, and `designs` its rates."""
        feasible = chosen["rates_row"] != NO_DESIGN
        shown = [*self._columns.chosen, "rounds", "fn_exact", "fp_exact"]
        shown += [*(measure.name for measure in MEASURES), *DEMANDS, *INTERVAL_COLUMNS]
        whole = dict.fromkeys(["n", "L", "items", "rounds", *DEMANDS], "Int64")
        parts = [
            settings,
            chosen[["rule", "epsilon", "eta"]].assign(feasible=feasible),
            designs.reindex(columns=shown).astype(whole),
        ]
        return pd.concat(parts, axis=1).assign(
            meets_limits=chosen["meets"].astype("boolean").where(chosen["is_known"]),
            on_edge="",
            rates_row=chosen["rates_row"].astype("Int64").where(feasible),
        )


def _with_obstacles(optimal: pd.DataFrame) -> pd.DataFrame:
    """A search simulates no design that is too large, so rates.csv cannot say what to relax."""
    for at, obstacle in optimal.pop("obstacle").dropna().items():
        optimal.loc[at, "limit_to_relax"] = obstacle.key
        optimal.loc[at, "relax_to"] = obstacle.value
    return optimal
