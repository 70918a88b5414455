"""The table scenarios.csv: designs' rates when the truth differs from what they were made for."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from gridpool.analysis.optima import Answer
from gridpool.analysis.rates import rates_table, with_exact_values
from gridpool.analysis.ratings import Ratings
from gridpool.analysis.tables import as_read_back
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.study.columns import Columns
from gridpool.study.limits import Limits
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import Study
from gridpool.study.variants import Row

#: Those that it has besides the columns of rates.csv.
SCENARIO_COLUMNS = ["scenario", "true_p", "required", "meets_limits", "rule", "epsilon", "eta"]


def scenario_rates(
    scenario: Scenario, rows: Sequence[Row], counts: Counts, columns: Columns
) -> pd.DataFrame:
    """The table of rates for these rows in a scenario, with its true prevalence."""
    rates = rates_table([*map(scenario.of, rows)], counts, columns)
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
            rates = scenario_rates(scenario, rows, Counts.joined(counts), columns)
            yield _judged(with_exact_values(rates), scenario, limits).assign(rule="certified")


def _judged(rates: pd.DataFrame, scenario: Scenario, limits: Limits) -> pd.DataFrame:
    return rates.assign(
        scenario=scenario.name,
        required=scenario.required,
        meets_limits=Ratings(rates).meet(limits),
        epsilon=limits.epsilon,
        eta=limits.eta,
    )
