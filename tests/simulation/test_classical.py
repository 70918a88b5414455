"""Halving, Sterrett's scheme and the array with a master pool, against literal versions."""

from itertools import product

import numpy as np
import pytest

from gridpool import simulate
from gridpool.errors import InputError
from gridpool.model import Halving, MasterArray, Sterrett


def halving(items, test):
    if not test(items):
        return []
    half = (len(items) + 1) // 2
    return items if len(items) == 1 else halving(items[:half], test) + halving(items[half:], test)


def halving_with_skips(items, test, is_known=False):
    if not (is_known or test(items)):
        return []
    if len(items) == 1:
        return items
    first, second = items[: (len(items) + 1) // 2], items[(len(items) + 1) // 2 :]
    if not test(first):
        return halving_with_skips(second, test, is_known=True)
    return halving_with_skips(first, test, is_known=True) + halving_with_skips(second, test)


def sterrett(items, test):
    if not test(items):
        return []
    for at, item in enumerate(items[:-1]):
        if test([item]):
            return [item, *sterrett(items[at + 1 :], test)]
    return items[-1:]


def master_array(items, test):
    if not test(items):
        return []
    n = round(len(items) ** 0.5)
    rows = {item for i in range(n) if test(row := items[i * n :][:n]) for item in row}
    columns = {item for j in range(n) if test(column := items[j::n]) for item in column}
    retested = rows & columns if rows and columns else rows | columns
    return [item for item in retested if test([item])]


def enumerated(literal, size, p, se, sp):
    """The mean tests, misses and false calls, over every population and every run of readings."""
    means = np.zeros(3)
    for positive in product([False, True], repeat=size):
        scripts = [[]]
        while scripts:
            script, chances = scripts.pop(), []

            def test(pool, script=script, chances=chances, positive=positive):
                chance = se if any(positive[item] for item in pool) else 1 - sp
                if len(chances) == len(script):
                    if 0 < chance < 1:
                        scripts.append([*script, False])  # noqa: B023
                    script.append(chance > 0)
                reading = script[len(chances)]
                chances.append(chance if reading else 1 - chance)
                return reading

            called = literal(list(range(size)), test)
            found = sum(positive[item] for item in called)
            weight = np.prod(chances) * np.prod(np.where(positive, p, 1 - p))
            means += weight * np.array([len(chances), sum(positive) - found, len(called) - found])
    return means


def assert_near(row, efficiency, fn=0.0, fp=0.0):
    assert abs(row["efficiency"] - efficiency) < 4 * row["efficiency_se"]
    assert abs(row["fn_rate"] - fn) <= 4 * row["fn_se"]
    assert abs(row["fp_rate"] - fp) <= 4 * row["fp_se"]


@pytest.mark.parametrize(("se", "sp"), [(1, 1), (0.8, 0.7)])
@pytest.mark.parametrize(
    ("scheme", "literal", "sizes", "rounds"),
    [
        (Halving(5, 13), halving, [5, 5, 3], 4),
        (Halving(4, 5), halving, [4, 1], 3),
        (Halving(5, 13, skip_implied=True), halving_with_skips, [5, 5, 3], 5),
        (Halving(4, 5, skip_implied=True), halving_with_skips, [4, 1], 5),
        (Sterrett(4, 9), sterrett, [4, 4, 1], 7),
        (Sterrett(3, 5), sterrett, [3, 2], 5),
        (MasterArray(2, 8), master_array, [4, 4], 3),
    ],
)
def test_each_scheme_has_the_rates_of_its_definition(scheme, literal, sizes, rounds, se, sp):
    p, assay = 0.3, {"kind": "binary", "sensitivity": se, "specificity": sp}
    tests, fn, fp = sum(enumerated(literal, size, p, se, sp) for size in sizes) / sum(sizes)
    (row,) = simulate(p=p, K=1, replicates=40_000, schemes=scheme, assay=assay).iloc
    assert_near(row, tests, fn / p, fp / (1 - p))
    assert row["rounds"] == rounds
    if se == 1:
        assert scheme.ideal_efficiency(p) == pytest.approx(tests)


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
