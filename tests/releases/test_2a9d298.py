"""What commit 2a9d298 stored still opens. tests/released/2a9d298 has the files."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED
from in_process import run, tables

import gridpool
from gridpool.pipeline.records import restore
from gridpool.report.summary import summary

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
PINNED = RELEASED / "2a9d298"


@pytest.fixture
def stored(here):
    return Path(shutil.copytree(PINNED / "results" / "searched", "results/searched"))


def test_its_search_and_its_history_open_whole(stored):
    for folder in (stored, *stored.glob("history/*")):
        results = gridpool.load(folder)
        assert results.study.is_searched
        for path in folder.glob("tables/*.csv"):
            written = pd.read_csv(path)
            loaded = getattr(results, path.stem)[written.columns]
            assert loaded.to_csv(float_format="%g") == written.to_csv(float_format="%g")


def test_its_search_is_summarised_compared_and_drawn(stored, cli):
    before = tables(stored)
    words = summary(gridpool.load(stored).results)
    assert "rectangle, n = 10, L = 3" in words and "Squares, side = 8" in words
    assert "seed: 1 → 2020" in cli(f"compare {stored}")
    cli(f"plot {stored} --format svg")
    drawn = {path.stem for path in stored.glob("figures/*.svg")}
    assert {"league", "schemes", "selection", "sensitivity"} <= drawn
    assert tables(stored) == before


def test_its_search_runs_again_from_its_record_and_the_old_results_are_kept(stored):
    before = tables(stored)
    pinned = gridpool.load(stored).optimal
    run(restore(stored / "provenance.json"), "seed=3")
    assert before in [tables(entry) for entry in stored.glob("history/*")]
    assert not (stored / "set-aside").exists()
    found = gridpool.load(stored).optimal
    assert set(pinned) <= set(found)
    questions = ["scheme", "rule", "epsilon"]
    assert sorted(found[questions].to_numpy().tolist()) == sorted(
        pinned[questions].to_numpy().tolist()
    )
    assert found["feasible"].any()


def test_its_plan_gives_its_layout_and_its_calls(here, cli):
    shutil.copytree(PINNED / "plan", ".", dirs_exist_ok=True)
    cli("layout --plan plan.json --no-map -o again.csv")
    assert Path("again.csv").read_bytes() == Path("layout.csv").read_bytes()

    for name, retests in (("calls.csv", ""), ("final.csv", "--retests retests.csv")):
        cli(f"decode layout.csv readings.csv --plan plan.json {retests} -o new-{name}")
        pinned, found = pd.read_csv(name), pd.read_csv(f"new-{name}")
        assert set(pinned) <= set(found)
        assert found[["sample", "call"]].equals(pinned[["sample", "call"]])
        np.testing.assert_allclose(found["probability"], pinned["probability"], atol=0.02)
