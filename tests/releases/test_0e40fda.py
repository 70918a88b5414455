"""What commit 0e40fda stored still opens. tests/released/0e40fda has the files."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED
from in_process import run, tables

import gridpool
from gridpool.model import Ideal, Qpcr
from gridpool.pipeline.records import restore

PINNED = RELEASED / "0e40fda"


@pytest.fixture(params=["searched", "lists", "ideal"])
def stored(here, request):
    return Path(shutil.copytree(PINNED / "results" / request.param, f"received/{request.param}"))


def test_its_results_open_whole(stored):
    results = gridpool.load(stored)
    for path in stored.glob("tables/*.csv"):
        written = pd.read_csv(path)
        loaded = getattr(results, path.stem)[written.columns]
        assert loaded.to_csv(float_format="%g") == written.to_csv(float_format="%g")


def test_its_results_are_drawn(stored, cli):
    before = tables(stored)
    cli(f"plot {stored} selection --format svg")
    assert (stored / "figures" / "selection.svg").is_file() and tables(stored) == before


def test_its_results_run_again_with_the_defaults_that_they_had(stored):
    old = gridpool.load(stored)
    run(restore(stored))
    new = gridpool.load(f"results/{stored.name}")
    assert set(new.optimal["rule"]) == set(old.optimal["rule"])
    assert new.study.shown_rule == old.study.shown_rule
    for results in (old, new):
        assay = results.study.models[0].parts.assay.build()
        assert assay in (Ideal(), Qpcr(cutoff=40, dropout=0, contamination=0))
    if not old.study.is_searched:
        cell = ["decoder", "n", "L", "p"]
        assert new.rates[cell].equals(old.rates[cell])
        error = np.hypot(new.rates["fn_se"], old.rates["fn_se"])
        assert (abs(new.rates["fn_rate"] - old.rates["fn_rate"]) <= 4 * error).all()


def test_its_plan_gives_its_layout(here, cli):
    shutil.copytree(PINNED / "plan", ".", dirs_exist_ok=True)
    cli("layout --plan plan.json --no-map -o again.csv")
    assert Path("again.csv").read_bytes() == Path("layout.csv").read_bytes()


def test_its_plan_from_a_study_gives_its_design(here, cli):
    cli(f"layout --plan {shutil.copy(PINNED / 'plan' / 'from-study.json', '.')} --no-map -o l.csv")
    layout = pd.read_csv("l.csv")
    assert (layout["sample"].nunique(), layout["pool"].nunique(), len(layout)) == (96, 26, 192)
