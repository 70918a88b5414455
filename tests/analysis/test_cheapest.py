"""Optima at a study's own prices, and by formula, against every design in their ranges."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from in_process import run

import gridpool
from gridpool.lab.plan.winner import plan_from
from gridpool.model import Binary, Halving, Uniform
from gridpool.model.designs.grid import admissible
from gridpool.model.expectations import staged_rates
from gridpool.model.prior import Prior
from gridpool.theory.exact import many_rates

PRICES = {"test": 20, "transfer": 2, "round": 0.5}
BINARY = {"kind": "binary", "sensitivity": 0.95, "specificity": 0.98}
STAGES = ["n", "subpool", "subsubpool"]
FOUR_STAGE = {"kind": "four_stage", "subpool": "auto", "subsubpool": "auto"}


def optimize(**keys):
    return gridpool.optimize(**{"K": 30, "replicates": 2} | keys)


def priced(efficiency, transfers, mean_rounds, test=1, transfer=0, round=0):
    return test * efficiency + transfer * transfers + round * mean_rounds


def sound_grids(sizes, splits, prices):
    """The cost of each with the decoder `retest`, which misses nothing, at p = 2%."""
    costs = {}
    for L in splits:
        for n in (n for n in sizes if n > L and admissible(n, L)):
            if (rates := many_rates(n, L, 0.02, 30)).fp < 0.01:
                retests = float(rates.retests)
                costs[n, L] = priced(L / n + retests, L + retests, 1 + retests, **prices)
    return costs


@pytest.mark.parametrize("has_formulas", [True, False])
def test_every_rule_chooses_among_lists_by_the_prices(request, has_formulas):
    if not has_formulas:
        request.getfixturevalue("no_formulas")
    sizes, splits, winners = [11, 29], [2, 3], set()
    for prices in ({}, PRICES):
        keys = {"n": sizes, "L": splits, "p": 0.02, "decoders": "retest", "replicates": 200}
        optimal = optimize(**keys, limits={"epsilon": 0.05}, costs=prices or None)
        costs = sound_grids(sizes, splits, prices)
        best = min(costs, key=costs.get)
        assert len(optimal) == 3 + has_formulas
        assert set(zip(optimal["n"], optimal["L"], strict=True)) == {best}
        assert optimal["cost"].to_numpy() == pytest.approx(costs[best], rel=0.02)
        winners.add(best)
    assert len(winners) == 2


@pytest.mark.parametrize("prices", [PRICES, {"test": 0.5, "round": 30}, {"transfer": 2}])
@pytest.mark.parametrize(("has_formulas", "within"), [(True, 1e-9), (False, 0.02)])
def test_a_search_goes_by_the_prices(request, prices, has_formulas, within):
    if not has_formulas:
        request.getfixturevalue("no_formulas")
    ranges = {"n": {"auto": True, "to": 90}, "L": {"auto": True, "to": 8}}
    keys = {"p": 0.02, "decoders": "retest", "certify": {"budget": 1e6}} | ranges
    (best,) = optimize(**keys, limits={"epsilon": 0.05}, costs=prices).itertuples()
    costs = sound_grids(range(3, 91), range(2, 9), prices)
    by_tests = sound_grids(range(3, 91), range(2, 9), {})
    assert costs[best.n, best.L] == pytest.approx(min(costs.values()), rel=within)
    assert costs[min(by_tests, key=by_tests.get)] > 1.03 * min(costs.values())


class Pools:
    """Dorfman's scheme, with no formula."""

    ranges = {"size": (2, 100)}

    def __init__(self, size):
        self.n_items = 50 * size
        self.pools = gridpool.model.Design(np.arange(self.n_items)[:, None] // size)

    def run(self, bench):
        return bench.read_singly(bench.read(self.pools).suspects())


def test_a_users_scheme_is_searched_by_the_prices():
    def cost(n):
        retests = 1 - 0.98**n
        return priced(1 / n + retests, 1 + retests, 1 + retests, round=4)

    keys = {"p": 0.02, "limits": {"epsilon": 0.05}, "certify": {"budget": 2e6}}
    best = optimize(**keys, schemes={"kind": Pools, "size": "auto"}, costs={"round": 4})
    assert cost(best["size"].item()) < 1.005 * min(map(cost, range(2, 100))) < cost(8) / 1.03


@pytest.mark.parametrize(
    ("p", "limits", "prices"),
    [
        (2e-5, {}, {}),
        (0.003, {}, {}),
        (0.003, {}, {"round": 2}),
        (0.001, {"ppv": 0.9}, PRICES),
        (0.01, {"epsilon": 0.18}, {}),  # only schemes that settle some items early are within it
        (0.45, {}, {}),
    ],
)
def test_the_four_stage_optimum_is_the_cheapest_of_all(p, limits, prices):
    limits = {"epsilon": 0.2, "eta": 0.05, "max_pool_size": 70} | limits
    keys = {"p": p, "assay": BINARY, "schemes": FOUR_STAGE, "limits": limits}
    (best,) = optimize(**keys, costs=prices or None).itertuples()
    sizes = np.array([*combinations(range(70, 1, -1), 3)]).T
    *amounts, fn, fp = staged_rates([*sizes], Prior(p, Uniform(30), Binary(0.95, 0.98)))
    ppv = p * (1 - fn) / (p * (1 - fn) + (1 - p) * fp)
    is_sound = (fn < limits["epsilon"]) & (fp < 0.05) & (ppv > limits.get("ppv", 0))
    assert best.cost == pytest.approx(priced(*amounts, **prices)[is_sound].min(), rel=1e-10)


def test_the_optimum_of_halving_is_the_cheapest_of_all():
    schemes = {"kind": "halving", "n": {"auto": True, "to": 200}}
    best = optimize(p=0.01, assay=BINARY, schemes=schemes, limits={"epsilon": [0.24, 0.28]})
    every = [Halving(n).exact(Prior(0.01, Uniform(30), Binary(0.95, 0.98))) for n in range(2, 201)]
    least = [min(one.efficiency for one in every if one.fn < limit) for limit in (0.24, 0.28)]
    assert best["cost"].tolist() == pytest.approx(least, rel=1e-10) and least[0] > least[1]


def test_an_edge_is_marked_only_if_a_design_beyond_it_is_cheaper_at_the_prices():
    schemes = {"kind": "dorfman", "n": {"auto": True, "to": 5}}
    edge = partial(optimize, p=0.008, schemes=schemes, limits={"epsilon": 0.05})
    assert edge()["on_edge"].item() == "n"
    assert edge(costs={"round": 4})[["n", "on_edge"]].fillna("").to_numpy().tolist() == [[5, ""]]


def test_an_edge_is_marked_where_the_largest_pool_does_not_divide_evenly():
    schemes = {"kind": "three_stage", "subpool": "auto", "n": {"auto": True, "to": 101}}
    (best,) = optimize(p=5e-4, schemes=schemes, limits={"epsilon": 0.05}).itertuples()
    assert best.n < 101 and best.on_edge == "n"


def test_the_largest_pool_that_the_assay_allows_is_no_edge():
    assay = {"kind": "binary", "sensitivity_by_size": {1: 0.99, 24: 0.9}}
    best = optimize(p=1e-4, schemes="dorfman", assay=assay, limits={"epsilon": 0.2})
    assert best[["n", "on_edge"]].fillna("").to_numpy().tolist() == [[24, ""]]


def test_each_risk_class_is_chosen_by_the_prices():
    keys = {"n": [5, 20], "L": [2, 3], "p": 0.03, "population": "risk", "decoders": "retest"}
    keys |= {"schemes": {"kind": "by_risk", "items": 1000}, "replicates": 20}
    optimal = optimize(**keys, limits={"epsilon": 0.05}, costs={"transfer": 2})
    # A second transfer costs more than any pool saves.
    assert optimal[["n_1", "n_2", "cost"]].to_numpy().tolist() == [[1, 1, 3]] * 3


def test_new_prices_repeat_no_shard_and_change_the_plan(here):
    study = "grid: {n: [11, 29], L: [2, 3], p: 0.02, K: 30}\nschemes: [grid, dorfman]\n"
    study += "limits: {epsilon: 0.2}\nreplicates: 5\n"

    def planned():
        return plan_from(gridpool.load("results/study").results, {}, None).study.scheme.kind

    here(study)
    run(summary=True)
    assert planned() == "grid"
    here(study + "costs: {transfer: 1}")
    assert "Shards: 0 to run" in run(summary=True)
    assert planned() == "dorfman"
