"""optimal.csv: the cheapest design that meets ε and η, by each rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridpool.analysis.edges import Edges
from gridpool.analysis.measures import MEASURES
from gridpool.analysis.optima import Answer
from gridpool.analysis.rates import rates_table
from gridpool.analysis.ratings import JUDGED_BY, Ratings
from gridpool.analysis.status import Doubts
from gridpool.analysis.tables import with_all_measures
from gridpool.model.arrays import Array
from gridpool.simulation.counts import Counts
from gridpool.study.columns import METHOD, Columns
from gridpool.study.limits import Limits
from gridpool.study.variants import Row

#: The row of rates.csv for a setting with no design. Looked up, it gives empty values.
NO_DESIGN = -1


class Selection:
    """The choice of optima among the rows of rates.csv.

    Its tables have a column `rates_row`, with the chosen row of `rates` if there is one.
    """

    def __init__(
        self, rates: pd.DataFrame, rows: Sequence[Row], columns: Columns, is_searched: bool = False
    ) -> None:
        self._rates, self._rows, self._columns = rates, rows, columns
        self._ratings = Ratings(rates)
        self._setting = [*METHOD, *columns.setting]
        self._edges = Edges(rows, is_searched)
        self._is_searched = is_searched

    def table(self, limits: Sequence[Limits], answers: Sequence[Answer] = ()) -> pd.DataFrame:
        """One row for each method, setting, rule and pair of limits."""
        doubts = Doubts(self._rates, self._ratings, limits[0], self._columns)
        # A search leaves most of its cells with too few replicates for the other rules.
        tables = [] if self._is_searched else [self._by_rules(limits, doubts)]
        if not answers:
            return doubts.with_remedies(tables[0])
        optimal = pd.concat([*tables, self._certified(answers, doubts)], ignore_index=True)
        in_order = self._numbered(optimal).argsort(kind="stable")
        counts = dict.fromkeys(["replicates", "replicates_spent"], "Int64")
        optimal = optimal.iloc[in_order].reset_index(drop=True).astype(counts)
        return doubts.with_remedies(optimal)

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
        designs.loc[by_formula] = _by_formula(designs[by_formula])
        optimal = self._optima(chosen, designs)
        return doubts.with_status(optimal, list(doubts.by_estimates(optimal)))

    def _cheapest(self, group: Array, rule: str, limits: Limits) -> Array:
        """Each group's best row. Of equally cheap designs, it is the one furthest inside."""
        feasible = np.flatnonzero(self._ratings.meet(limits, rule))
        cost = self._rates[JUDGED_BY[rule].efficiency].to_numpy()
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
        for among, limits, outcome in answers:
            best = place[outcome.winner] if outcome.winner else NO_DESIGN
            choices.append(self._under(limits, best) | {"among": place[among], "rates_row": best})
        chosen = pd.DataFrame(choices).assign(rule="certified")
        designs = self._rates.iloc[:0]
        if winners := {at: one.winner for at, one in enumerate(outcomes) if one.winner}:
            fresh = Counts.joined([one.counts for one in outcomes if one.counts])
            designs = rates_table([*winners.values()], fresh, self._columns).set_axis([*winners])
        designs = designs.reindex(chosen.index)

        open_rows = [{place[row]: cost for row, cost in one.undecided.items()} for one in outcomes]
        optimal = doubts.with_status(self._optima(chosen, designs), open_rows)
        spent = [one.spent for one in outcomes]
        return optimal.assign(replicates=designs["replicates"], replicates_spent=spent)

    def _numbered(self, table: pd.DataFrame) -> Array:
        """The number of each row's method and setting, in the order in which they first come."""
        return table.groupby(self._setting, dropna=False, sort=False).ngroup().to_numpy()

    def _optima(self, chosen: pd.DataFrame, designs: pd.DataFrame) -> pd.DataFrame:
        """`designs` has the rates of each choice, and `chosen["among"]` a row of its setting."""
        feasible = chosen["rates_row"] != NO_DESIGN
        edges = {at: self._edges.of(self._rows[at]) for at in set(chosen["rates_row"][feasible])}
        shown = [*self._columns.chosen, "rounds", "fn_exact", "fp_exact"]
        shown += [measure.name for measure in MEASURES]
        parts = [
            self._rates.iloc[chosen["among"]][self._setting].reset_index(drop=True),
            chosen[["rule", "epsilon", "eta"]],
            designs[shown].astype(dict.fromkeys(["n", "L", "items", "rounds"], "Int64")),
        ]
        return pd.concat(parts, axis=1).assign(
            feasible=feasible,
            meets_limits=chosen["meets"].astype("boolean").where(chosen["is_known"]),
            on_edge=[edges.get(at, "") for at in chosen["rates_row"]],
            rates_row=chosen["rates_row"].astype("Int64").where(feasible),
        )


def _by_formula(designs: pd.DataFrame) -> pd.DataFrame:
    """With the exact rates, and what follows from them, in place of all that was simulated."""
    exact = zip(JUDGED_BY["estimate"], JUDGED_BY["exact"], strict=True)
    cells = designs.drop(columns=[measure.name for measure in MEASURES])
    cells = cells.assign(**{shown: designs[column] for shown, column in exact})
    return with_all_measures(cells)[designs.columns]
