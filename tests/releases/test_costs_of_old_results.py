"""Results that were stored before there were prices open with the costs that can be known."""

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED

import gridpool

FORMAT_6 = RELEASED / "b2af3f2" / "results" / "lists"
FOLDERS = [
    "results/stored",
    "528554e/results/format2",
    "528554e/results/format3",
    "2a9d298/results/searched",
    "0e40fda/results/searched",
    "b2af3f2/results/lists",
]


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_cost_is_the_number_of_tests(folder):
    results = gridpool.load(RELEASED / folder)
    for table in (results.rates, results.optimal, results.baselines):
        assert np.array_equal(table["cost"], table["efficiency"], equal_nan=True)
        assert not (table["transfers"] < table["mean_rounds"]).any()


def test_format_6_opens_whole():
    results = gridpool.load(FORMAT_6)
    for path in FORMAT_6.glob("tables/*.csv"):
        written = pd.read_csv(path)
        loaded = getattr(results, path.stem)[written.columns]
        assert loaded.to_csv(float_format="%g") == written.to_csv(float_format="%g")


def test_transfers_and_rounds_are_filled_in_only_where_the_tests_give_them():
    rates = gridpool.load(FORMAT_6).rates.query("n != 7").set_index(["scheme", "decoder"])
    amounts = rates[["transfers", "mean_rounds"]]
    retests = rates.loc[("grid", "retest"), "efficiency"] - 3 / 5
    assert amounts.loc["grid", "retest"].tolist() == pytest.approx([3 + retests, 1 + retests])
    assert amounts.loc["rectangle", "paper"].tolist() == [3, 1]
    assert amounts.loc["single", "single"].tolist() == [1, 1]
    assert rates.loc[("dorfman", "dorfman"), "transfers_exact"] == pytest.approx(2 - 0.95**5)
    assert amounts.loc["three_stage"].isna().all(axis=None)
