"""The tables that show the best designs more closely: league, sensitivity and scenarios.

Decoders are compared on one shared design, which is also chosen here.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from gridpool.analysis.measures.intervals import of_share
from gridpool.analysis.measures.rates import Ratings, rates_table, with_exact_values
from gridpool.analysis.measures.tables import as_read_back
from gridpool.analysis.optima.tasks import Answer
from gridpool.model.arrays import Array
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.study.columns import METHOD, Columns
from gridpool.study.limits import Costs, Limits
from gridpool.study.rows import Row
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import LimitAxes, Study

#: As a share of the items of its method's most simulated cell.
_WELL_SIMULATED = 1 / 50


def well_simulated(rates: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Without the cells that a search dropped early. A few of those look good by chance."""
    if rates["replicates"].nunique() == 1:
        return rates
    items = rates["replicates"] * rates["items"]
    method = rates.groupby([*METHOD, *columns.setting], dropna=False).ngroup()
    return rates[items >= _WELL_SIMULATED * items.groupby(method).transform("max")]


def league_table(rates: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """In each setting, the frontier of each method and number of rounds, within all limits but ε.

    A cell is on it if no other is as cheap and misses as few, by the exact rates where it has them.
    """
    cells = with_exact_values(well_simulated(rates, columns))
    frontiers, ratings = [], Ratings(cells)
    for eta in limits.eta:
        within = cells[ratings.meet(limits.at(limits.epsilon[0], eta), but="epsilon")]
        within = within.sort_values(["cost", "fn_rate", "fp_rate"])
        rivals = within.groupby([*columns.setting, *METHOD, "rounds"], dropna=False).ngroup()
        fewest_so_far = within["fn_rate"].groupby(rivals).cummin().groupby(rivals).shift()
        frontiers.append(within[~(within["fn_rate"] >= fewest_so_far)].assign(eta=eta))
    league = pd.concat(frontiers).sort_values([*columns.setting, "eta", *METHOD, "rounds", "cost"])
    return rates.loc[league.index].assign(eta=league["eta"].to_numpy())


#: `positives_by_ct` and `found_by_ct`, each with a row for each row of rates.csv.
Histograms = Mapping[str, Array]


def with_certified_counts(
    by_ct: Histograms, rows: Sequence[Row], answers: Sequence[Answer]
) -> Histograms:
    """A winner gets the counts of its longest certification, in place of the study's own."""
    place = {row: at for at, row in enumerate(rows)}
    by_ct = {name: counts.astype(int) for name, counts in by_ct.items()}
    for winner, fresh, *_ in (answer.outcome for answer in answers):
        if winner and fresh:
            seen = by_ct["positives_by_ct"][place[winner]].sum()
            if fresh.histograms["positives_by_ct"].sum() > seen:
                for name, counts in by_ct.items():
                    counts[place[winner]] = fresh.histograms[name]
    return by_ct


def sensitivity_table(
    rates: pd.DataFrame,
    by_ct: Histograms,
    chosen: "pd.Series[int]",
    limits: LimitAxes,
    columns: Columns,
) -> pd.DataFrame:
    """The share of positives found in each whole Ct, in the `chosen` rows and at shared designs."""
    shared = best_variants(at_shared_design(rates, limits, columns), limits, columns).index
    rows = np.union1d(shared, chosen.dropna().to_numpy(int))
    row, ct = np.nonzero(by_ct["positives_by_ct"][rows])
    positives, found = by_ct["positives_by_ct"][rows[row], ct], by_ct["found_by_ct"][rows[row], ct]
    share = found / positives
    cells = rates.iloc[rows[row]]
    table = cells[["decoder", "n", "L", *columns.setting, *columns.decoder]].assign(
        ct=ct,
        positives=positives,
        found=found,
        sensitivity=share,
        sensitivity_se=np.sqrt(share * (1 - share) / positives),
    )
    low, high = of_share(found, positives)
    table = pd.concat([table, cells[["scheme", "items", *columns.scheme]]], axis=1)
    return table.assign(sensitivity_low=low, sensitivity_high=high)


def at_shared_design(rates: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """The rows of `rates` at each setting's shared design.

    That is the cheapest design on which a one-stage decoder meets the strictest ε that any can,
    at the strictest η. If none meets any, it is the design that comes closest to the limits.
    """
    rates = well_simulated(rates, columns)
    setting = rates.groupby(columns.setting, dropna=False).ngroup()
    ratings = Ratings(rates)
    by_epsilon = [limits.at(epsilon, limits.eta[0]) for epsilon in limits.epsilon]
    exceeded = np.sum([~ratings.meet(one) for one in by_epsilon], axis=0)
    meets_any = exceeded < len(by_epsilon)
    cost = np.where(meets_any, rates["cost"], ratings.share(by_epsilon[-1]))
    two_stage = rates["rounds"] > 1
    ranked = np.lexsort((cost, exceeded, two_stage))
    best = ranked[np.unique(setting.to_numpy()[ranked], return_index=True)[1]][setting]
    design = rates.groupby(["scheme", *columns.design], dropna=False).ngroup().to_numpy()
    return rates[design == design[best]]


def best_variants(cells: pd.DataFrame, limits: LimitAxes, columns: Columns) -> pd.DataFrame:
    """For each decoder and setting, the variant with the fewest misses within the other limits,
    or else the one that is nearest to them."""
    shares = Ratings(cells).shares(limits.each[0])
    excess = np.max([share for key, share in shares.items() if key != "epsilon"], 0, initial=1)
    ranked = cells.iloc[np.lexsort((cells["fn_rate"], excess))]
    return ranked.drop_duplicates(["decoder", *columns.setting]).sort_index()


#: Those that it has besides the columns of rates.csv.
SCENARIO_COLUMNS = ["scenario", "true_p", "required", "meets_limits", "rule", "epsilon", "eta"]


def scenario_rates(
    scenario: Scenario, rows: Sequence[Row], counts: Counts, columns: Columns, costs: Costs
) -> pd.DataFrame:
    """The table of rates for these rows in a scenario, with its true prevalence."""
    rates = rates_table([*map(scenario.of, rows)], counts, columns, costs)
    rates["true_p"] = [scenario.true_p(row.p) for row in rows]
    return as_read_back("scenarios", rates, columns)


def scenarios_table(
    study: Study,
    every_cell: Mapping[Scenario, pd.DataFrame],
    answers: Sequence[Answer],
    further: Sequence[CellCounts],
    columns: Columns,
) -> pd.DataFrame:
    """The listed cells, judged by the strictest limits, and then the certified optima.

    `further` has the counts of those optima in the scenarios that are not required.
    """
    tables = []
    for scenario in study.scenarios if every_cell else ():
        tables.append(_judged(every_cell[scenario], scenario, study.limits.each[0]))
    for scenario in study.scenarios:
        tables += _of_winners(study, scenario, answers, further, columns)
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True)


def _of_winners(
    study: Study,
    scenario: Scenario,
    answers: Sequence[Answer],
    further: Sequence[CellCounts],
    columns: Columns,
) -> Iterator[pd.DataFrame]:
    """In a required scenario, the rates are those that certified the winner."""
    known = {key: one.counts.take([at]) for one in further for at, key in enumerate(one.keys)}
    for limits in study.limits.each:
        outcomes = [one.outcome for one in answers if one.limits == limits]
        rows, counts = [], []
        for outcome in outcomes:
            if not (winner := outcome.winner):
                continue
            rows.append(winner)
            if scenario.required:
                counts.append(outcome.in_scenarios[study.required_scenarios.index(scenario)])
            else:
                counts.append(known[scenario.of(winner).key])
        if rows:
            rates = scenario_rates(scenario, rows, Counts.joined(counts), columns, study.costs)
            yield _judged(with_exact_values(rates), scenario, limits).assign(rule="certified")


def _judged(rates: pd.DataFrame, scenario: Scenario, limits: Limits) -> pd.DataFrame:
    return rates.assign(
        scenario=scenario.name,
        required=scenario.required,
        meets_limits=Ratings(rates).meet(limits),
        epsilon=limits.epsilon,
        eta=limits.eta,
    )
