"""The league, the risk classes, the sensitivity and the agreement, on rates that are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridpool.analysis.measures.intervals import standardised
from gridpool.analysis.measures.rates import classes_table, rates_table
from gridpool.analysis.optima.views import (
    at_shared_design,
    league_table,
    sensitivity_table,
    well_simulated,
)
from gridpool.simulation.counts import CellCounts
from gridpool.study.by_risk import counts_of
from gridpool.study.columns import Columns
from gridpool.study.schema import LimitAxes

COLUMNS = Columns({})
SETTING = {"scheme": "grid", "decoder": "paper", "p": 0.1, "K": 5.0, "L": 2, "items": 100}
#: Few values, so that ties are common.
TENTHS = st.integers(1, 4).map(lambda tenths: tenths / 10)


def rates_of(cells):
    table = pd.DataFrame(cells, columns=["rounds", "efficiency", "fn_rate", "fp_rate"])
    exact = dict.fromkeys(["fn_exact", "fp_exact", "efficiency_exact"], float("nan"))
    return table.assign(**SETTING, **exact, cost=table["efficiency"], n=table.index, replicates=100)


@given(st.lists(st.tuples(st.integers(1, 2), TENTHS, TENTHS, TENTHS), min_size=1, max_size=12))
def test_the_league_has_each_cell_within_eta_that_none_of_as_many_rounds_beats(cells):
    expected = []
    for eta in (0.2, 0.35):
        within = {cell[:3] for cell in cells if cell[3] < eta}
        for rounds, cost, missed in within:
            as_good = [c for c in within if c[0] == rounds and c[1] <= cost and c[2] <= missed]
            if len(as_good) == 1:
                expected.append([eta, rounds, cost, missed])
    league = league_table(rates_of(cells), LimitAxes(eta=[0.2, 0.35]), COLUMNS)
    found = league[["eta", "rounds", "efficiency", "fn_rate"]].to_numpy().tolist()
    assert sorted(found) == sorted(expected)


def test_each_risk_class_has_the_rates_of_its_assay_when_items_are_tested_singly(graph_from):
    graph = graph_from(
        "replicates: 400\ngrid: {p: 0.1, K: 1}\nschemes: {kind: single, items: 500}\n"
        "assay: {kind: binary, sensitivity: 0.8, specificity: 0.9}\n"
        "population: {kind: risk, classes: [[0.8, 1], [0.2, 6]]}"
    )
    rows, columns = graph.catalogue.rows(), graph.outline.columns
    simulated = CellCounts.merged([step.task.run() for step in graph.of_rule("simulate_shard")])
    counts = counts_of(rows, simulated)
    classes = classes_table(rates_table(rows, counts, columns), rows, counts, columns)
    share, positive = np.array([0.8, 0.2]), np.array([0.05, 0.3])
    assert classes["class_prevalence"].to_numpy() == pytest.approx(positive)
    for error, rate, at_risk in (
        ("fn", 0.2, share * positive),
        ("fp", 0.1, share * (1 - positive)),
    ):
        # Each item is in the class, at risk and wrongly called, independently of the others.
        chance = at_risk * rate
        standard_error = np.sqrt(chance * (1 - chance) / (500 * 400)) / at_risk
        assert (abs(classes[f"{error}_rate"] - rate) < 4 * standard_error).all()
        assert classes[f"{error}_se"].to_numpy() == pytest.approx(standard_error, rel=0.15)


def test_the_shared_design_is_the_cheapest_of_one_round_within_the_strictest_limits():
    rates = rates_of(
        [
            (1, 0.1, 0.01, 0.5),  # past η
            (1, 0.2, 0.15, 0.001),  # within only the looser ε
            (2, 0.25, 0.0, 0.0),
            (1, 0.3, 0.04, 0.001),
            (1, 0.4, 0.01, 0.001),
        ]
    )
    limits = LimitAxes(epsilon=[0.05, 0.2], eta=0.01)
    assert at_shared_design(rates, limits, COLUMNS)["efficiency"].tolist() == [0.3]

    by_ct = {"positives_by_ct": np.tile([0, 100], (5, 1)), "found_by_ct": np.tile([0, 20], (5, 1))}
    table = sensitivity_table(rates, by_ct, pd.Series([4]), limits, COLUMNS)
    shown = table[["n", "ct", "sensitivity", "sensitivity_se"]].to_numpy()
    assert shown == pytest.approx(np.array([[3, 1, 0.2, 0.04], [4, 1, 0.2, 0.04]]))


def test_agreement_is_in_standard_errors_where_enough_errors_are_expected():
    rates = pd.DataFrame({"fn_rate": [0.23, 0.002], "fn_exact": [0.2, 0.001], "fn_se": 0.01})
    rates = rates.assign(p=0.1, items=100, replicates=200)
    assert standardised(rates, "fn").tolist() == pytest.approx([3])
    # There are nine times as many negatives, so that rate has enough errors.
    rates = rates.assign(fp_rate=0.03, fp_exact=[0.01, 0.001], fp_se=0.01)
    assert standardised(rates, "fp").tolist() == pytest.approx([2])


def test_cells_that_a_search_dropped_early_are_not_well_simulated():
    rates = rates_of([(1, 0.3, 0.1, 0.0)] * 4).assign(replicates=[5000, 200, 50, 50])
    rates.loc[3, "p"] = 0.2
    assert well_simulated(rates, COLUMNS).index.tolist() == [0, 1, 3]
