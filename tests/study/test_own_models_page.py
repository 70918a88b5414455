"""The classes and studies of docs/own-models.md run as they are written."""

import re

import pytest
from conftest import ROOT
from in_process import run

import gridpool
from gridpool.model import MasterArray, Prior, Uniform

PAGE = (ROOT / "docs" / "own-models.md").read_text(encoding="utf-8")
TWICE, SQUARES, DESIGNS = re.findall(r"```yml\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def rates_of(here):
    here("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), "mine.py")

    def rates(study):
        here(study)
        run()
        return gridpool.load("results/study").rates

    return rates


def test_a_pool_that_is_tested_twice_is_missed_less_often(rates_of):
    twice = rates_of(TWICE).query("scheme == 'Twice'")
    assert len(twice) == 3 and (twice["rounds"] == 3).all()
    assert (abs(twice["fn_rate"] - (1 - (1 - 0.05**2) * 0.95)) < 4 * twice["fn_se"]).all()


def test_copies_of_a_square_cost_what_a_master_array_does(rates_of):
    rates = rates_of(SQUARES)
    exact = [MasterArray(side).exact(Prior(0.02, Uniform(1))).efficiency for side in (3, 4, 5)]
    assert (abs(rates["efficiency"] - exact) < 4 * rates["efficiency_se"]).all()
    assert (rates["success_rate"] == 1).all() and (rates["rounds"] == 3).all()


def test_the_designs_have_their_sizes(rates_of):
    rates = rates_of(DESIGNS).query("decoder == 'comp'")
    assert rates["efficiency"].tolist() == pytest.approx([12 / 64, 15 / 125, 0.3])
    assert not rates["fn_rate"].any()


def test_a_search_keeps_to_the_range_of_the_class_or_of_the_study(rates_of):
    rates = rates_of(
        "grid: {p: 0.4, K: 1}\nlimits: {epsilon: 0.2}\ncertify: {budget: 1e5}\nschemes:\n"
        "  - {kind: 'mine.py:Twice', size: auto}\n"
        "  - {kind: 'mine.py:Squares', side: {auto: true, from: 2, to: 4}}"
    )
    assert rates["size"].nunique() > 1 and rates["size"].dropna().between(2, 100).all()
    assert set(rates["side"].dropna()) == {2, 3, 4}
