"""The choice among made-up rates, and the doubt that it leaves."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import stdtrit

import gridpool
from gridpool.analysis.measures.cells import MEASURES
from gridpool.analysis.measures.confidence import upper_mean
from gridpool.analysis.optima.selection import Selection
from gridpool.study.limits import Limits

EPSILON, ETA, ERROR = 0.1, 0.01, 0.001
SAFE = (0.05, 0.005)


@pytest.fixture
def chosen_from(graph_from):
    """Takes the cost and the FN and FP rates of three grids, with n = 5, 7 and 11."""
    graph = graph_from("grid: {n: [5, 7, 11], L: 2, p: 0.1, K: 5}")
    rows, columns = graph.catalogue.rows(), graph.outline.columns

    def choose(*cells, exact=SAFE):
        given = pd.DataFrame(cells, columns=["efficiency", "fn_rate", "fp_rate"])
        rates = pd.DataFrame(0.0, given.index, [*columns.cell, *(one.name for one in MEASURES)])
        rates = rates.assign(**given, scheme="grid", decoder="paper", p=0.1, K=5.0, rounds=1)
        rates = rates.assign(n=[5, 7, 11], L=2, items=[25, 49, 121], replicates=200)
        rates = rates.assign(
            fn_se=ERROR,
            fp_se=ERROR,
            fn_upper=given["fn_rate"] + 3 * ERROR,
            fp_upper=given["fp_rate"] + 3 * ERROR,
        )
        rates = rates.assign(fn_exact=exact[0], fp_exact=exact[1], efficiency_exact=np.nan)
        rates = rates.assign(cost=given["efficiency"], cost_exact=np.nan)
        optimal = Selection(rates, rows, columns).table([Limits(EPSILON, ETA)])
        return optimal.set_index("rule").loc["estimate"]

    return choose


def test_of_equally_cheap_designs_the_one_furthest_inside_the_limits_is_chosen(chosen_from):
    assert chosen_from((0.3, 0.09, 0.001), (0.3, 0.06, 0.005), (0.3, 0.01, 0.008))["n"] == 7


@pytest.mark.parametrize(("errors", "status"), [(2.2, "undecided"), (2.5, "none")])
@pytest.mark.parametrize("limit", ["epsilon", "eta"])
def test_a_design_is_ruled_out_once_its_lower_limit_is_past(chosen_from, limit, errors, status):
    """The one-sided 99% limit lies 2.35 standard errors below the estimate."""
    past = {"epsilon": (EPSILON + errors * ERROR, 0.0), "eta": (0.0, ETA + errors * ERROR)}[limit]
    assert chosen_from((0.3, *past), (0.4, 0.9, 0.9), (0.5, 0.9, 0.9))["status"] == status


def test_the_doubt_is_that_of_the_cheapest_undecided_design(chosen_from):
    close = (EPSILON + ERROR, 0.0)
    optimum = chosen_from((0.3, *close), (0.2, *close), (0.4, *SAFE))
    assert (optimum["status"], optimum["efficiency_undecided"]) == ("found", 0.2)
    assert optimum["undecided"] == "n=7 L=2 | n=5 L=2"
    assert optimum["possible_saving"] == 0.5


@pytest.mark.parametrize(
    ("too_many_misses", "too_many_false_calls", "limit", "value"),
    [(0.2, 0.05, "epsilon", 0.203), (0.6, 0.05, "eta", 0.053)],
)
def test_the_limit_to_relax_is_the_one_that_needs_the_smaller_factor(
    chosen_from, too_many_misses, too_many_false_calls, limit, value
):
    """The value is an upper limit, so that some design surely meets it."""
    cells = [(0.3, too_many_misses, 0), (0.3, 0, too_many_false_calls), (0.3, 0.9, 0.9)]
    optimum = chosen_from(*cells)
    assert (optimum["limit_to_relax"], optimum["relax_to"]) == (limit, pytest.approx(value))


@pytest.mark.parametrize(("exact", "meets"), [(SAFE, True), ((0.2, 0), False), ((0, 0.02), False)])
def test_a_design_meets_the_limits_only_if_both_exact_rates_do(chosen_from, exact, meets):
    assert chosen_from(*[(0.3, *SAFE)] * 3, exact=exact)["meets_limits"] == meets


@pytest.mark.parametrize(("cheapest", "edge"), [(0, "n"), (1, ""), (2, "n")])
def test_an_optimum_at_either_end_of_an_axis_is_on_the_edge(chosen_from, cheapest, edge):
    cells = [(0.1 if at == cheapest else 0.3, *SAFE) for at in range(3)]
    assert chosen_from(*cells)["on_edge"] == edge


def test_with_few_replicates_the_upper_limit_is_no_narrower_than_students():
    mean, variance, replicates = 500.0, 2500.0, 4
    margin = stdtrit(replicates - 1, 0.99) * (variance / replicates) ** 0.5
    assert upper_mean(mean * replicates, variance, replicates) >= mean + margin


def test_a_limit_that_is_met_is_never_the_one_to_relax():
    """The design's estimates meet both error limits, but are too vague for the rule `confident`."""
    limits = {"epsilon": 0.01, "eta": 0.001, "max_rounds": 1}
    optimal = gridpool.optimize(7, 6, 0.01, 30, replicates=3, limits=limits)
    (row,) = optimal.query("rule == 'confident'").itertuples()
    assert not row.feasible and row.relax_to > limits[row.limit_to_relax]
