"""The classical schemes and their formulas, against literal versions and published values."""

from functools import partial
from itertools import product

import numpy as np
import pytest

from gridpool import simulate
from gridpool.errors import InputError
from gridpool.model import (
    Binary,
    Dorfman,
    FourStage,
    Halving,
    MasterArray,
    Prior,
    Qpcr,
    Single,
    SquareArray,
    Sterrett,
    ThreeStage,
    Uniform,
)
from gridpool.model.expectations import staged_rates
from gridpool.model.populations import Independent
from gridpool.simulation.demands import watched

# Each literal scheme returns the items that it calls positive. `test` takes a pool and its round.


def stages(sizes, items, test, at=1):
    if not test(items, at):
        return []
    if len(items) == 1 and (at > 1 or not sizes):
        return items
    subpools = [items[first : first + sizes[0]] for first in range(0, len(items), sizes[0])]
    return [item for one in subpools for item in stages(sizes[1:], one, test, at + 1)]


def halving(items, test, at=1):
    if not test(items, at):
        return []
    half = (len(items) + 1) // 2
    if len(items) == 1:
        return items
    return halving(items[:half], test, at + 1) + halving(items[half:], test, at + 1)


def skipping(items, test, at=1, is_known=False):
    if not (is_known or test(items, at)):
        return []
    if len(items) == 1:
        return items
    first, second = items[: (len(items) + 1) // 2], items[(len(items) + 1) // 2 :]
    if not test(first, at + 1):
        return skipping(second, test, at + 1, is_known=True)
    return skipping(first, test, at + 1, is_known=True) + skipping(second, test, at + 2)


def sterrett(items, test, at=1):
    if not test(items, at):
        return []
    for place, item in enumerate(items[:-1], start=1):
        if test([item], at + place):
            return [item, *sterrett(items[place:], test, at + place + 1)]
    return items[-1:]


def array(items, test, at=1):
    n = round(len(items) ** 0.5)
    rows = {item for i in range(n) if test(row := items[i * n :][:n], at) for item in row}
    columns = {item for j in range(n) if test(column := items[j::n], at) for item in column}
    retested = rows & columns if rows and columns else rows | columns
    return [item for item in retested if test([item], at + 1)]


def master_array(items, test):
    return array(items, test, 2) if test(items, 1) else []


def enumerated(literal, size, prior):
    """The mean tests, transfers, last rounds, misses and false calls of one pool's items.

    It goes through every population and every run of readings.
    """
    means = np.zeros(5)
    for positive in product([False, True], repeat=size):
        scripts, held = [[]], sum(positive)
        while scripts:
            script, done = scripts.pop(), []

            def test(pool, at, script=script, done=done, positive=positive, scripts=scripts):
                se, sp = prior.accuracy(at, len(pool))
                chance = se if any(positive[item] for item in pool) else 1 - sp
                if len(done) == len(script):
                    if 0 < chance < 1:
                        scripts.append([*script, False])
                    script.append(chance > 0)
                reading = script[len(done)]
                done.append((pool, at, chance if reading else 1 - chance))
                return reading

            called = literal(list(range(size)), test)
            found = sum(positive[item] for item in called)
            weight = prior.p**held * (1 - prior.p) ** (size - held)
            last = {}
            for pool, at, chance in done:
                weight *= chance
                last |= dict.fromkeys(pool, at)
            costs = [len(done), sum(len(pool) for pool, *_ in done), sum(last.values())]
            means += weight * np.array([*costs, held - found, len(called) - found])
    return means


def assert_near(row, efficiency, fn=0.0, fp=0.0):
    assert abs(row["efficiency"] - efficiency) < 4 * row["efficiency_se"] + 1e-12
    assert abs(row["fn_rate"] - fn) <= 4 * row["fn_se"]
    assert abs(row["fp_rate"] - fp) <= 4 * row["fp_se"]


@pytest.mark.parametrize("assay", [Binary(1, 1), Binary(0.8, 0.7)], ids=["exact", "erring"])
@pytest.mark.parametrize(
    ("scheme", "literal", "sizes", "rounds"),
    [
        (Single(3), partial(stages, []), [1], 1),
        (Dorfman(3, 7), partial(stages, [1]), [3, 3, 1], 2),
        (ThreeStage(4, 3, 6), partial(stages, [3, 1]), [4, 2], 3),
        (FourStage(4, 3, 2, 5), partial(stages, [3, 2, 1]), [4, 1], 4),
        (Halving(5, 8), halving, [5, 3], 4),
        (Halving(4, 5), halving, [4, 1], 3),
        (Halving(5, 8, skip_implied=True), skipping, [5, 3], 5),
        (Halving(4, 5, skip_implied=True), skipping, [4, 1], 5),
        (Sterrett(4, 5), sterrett, [4, 1], 7),
        (Sterrett(3, 5), sterrett, [3, 2], 5),
        (SquareArray(2, 8), array, [4], 2),
        (MasterArray(2, 8), master_array, [4], 3),
    ],
)
def test_each_scheme_has_the_rates_of_its_definition(scheme, literal, sizes, rounds, assay):
    prior = Prior(0.3, Uniform(1), assay)
    of_size = {size: enumerated(literal, size, prior) for size in set(sizes)}
    literally = sum(map(of_size.get, sizes)) / sum(sizes) / [1, 1, 1, 0.3, 0.7]
    (row,) = simulate(p=0.3, K=1, replicates=20_000, schemes=scheme, assay=assay).iloc
    assert_near(row, *literally[[0, 3, 4]])
    assert row["rounds"] == rounds
    assert scheme.demands() == watched(scheme, prior, Independent())
    if literal in (skipping, sterrett) and assay.sensitivity < 1:
        assert scheme.exact(prior) is None
    else:
        assert scheme.exact(prior) == pytest.approx(literally)


def test_formulas_take_arrays_of_sizes():
    prior = Prior(0.01, Uniform(1), Binary(0.9, 0.97))
    sizes = np.array([(n, m, k) for n in (9, 24, 25) for m in (4, 7, 8) for k in (2, 3)])
    each = [FourStage(*three).exact(prior) for three in sizes]
    assert np.transpose(staged_rates([*sizes.T], prior)) == pytest.approx(np.array(each))
    assert Dorfman(5).exact(Prior(0.01, Uniform(1), Qpcr())) is None


@pytest.mark.parametrize(
    ("kind", "n", "tests", "rounds"), [("halving", 64, 0.12512, 7), ("sterrett", 15, 0.15172, 29)]
)
def test_the_classical_costs(kind, n, tests, rounds):
    (row,) = simulate(n, p=0.01, K=30, replicates=2000, schemes=kind).iloc
    assert row["efficiency_exact"] == pytest.approx(tests, abs=5e-6) and row["rounds"] == rounds
    assert_near(row, tests)
    assert row["success_rate"] == row["ppv"] == row["npv"] == 1


def test_the_master_array_of_kim_and_others():
    (row,) = simulate(4, p=0.03, K=1, replicates=4000, schemes="master_array", assay="binary").iloc
    assert_near(row, 0.29488, 0.12839, 0.000319)


def test_rounds_do_not_depend_on_what_was_read():
    schemes = ["halving", "sterrett", "master_array"]
    table = simulate(6, p=1e-6, replicates=2, schemes=schemes, loads="ct_mixture", assay="qpcr")
    assert table["rounds"].tolist() == [4, 11, 3]


def test_a_master_array_needs_whole_arrays():
    with pytest.raises(InputError, match="multiple of n² = 16"):
        simulate(4, p=0.1, K=1, schemes={"kind": "master_array", "items": 40})


def test_skipping_implied_tests_saves_tests_and_costs_rounds():
    schemes = ["halving", {"kind": "halving", "skip_implied": True, "label": "skipping"}]
    table = simulate(32, p=0.02, K=1, replicates=2000, schemes=schemes).set_index("scheme")
    for label, tests, rounds in (("halving", 0.21126, 6), ("skipping", 0.16882, 11)):
        row = table.loc[label]
        assert row["efficiency_exact"] == pytest.approx(tests, abs=5e-6)
        assert row["rounds"] == rounds and row["success_rate"] == 1
        assert_near(row, tests)
    assert "skip_implied" not in table
