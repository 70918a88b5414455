"""What the first release computed and stored still holds. tests/released has the files."""

import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import RELEASED
from in_process import run, tables

import gridpool
from gridpool.model import Posterior, Prior, Uniform, decode

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.fixture
def stored(here):
    return Path(shutil.copytree(RELEASED / "results" / "stored", "results/stored"))


def test_its_results_open_whole_and_are_drawn_without_the_users_class(stored, cli):
    results = gridpool.load(stored)
    assert results.study.grid.p == (0.02, 0.05)
    for name in ("rates", "optimal", "baselines", "claims"):
        written = pd.read_csv(stored / "tables" / f"{name}.csv")
        loaded = getattr(results, name)[written.columns]
        assert loaded.to_csv(float_format="%g") == written.to_csv(float_format="%g")
    cli("plot results/stored --format svg")
    assert "Prevalence p</text>" in (stored / "figures" / "efficiency.svg").read_text()
    assert tables(stored) == tables(RELEASED / "results" / "stored")


def test_a_new_run_keeps_its_results_and_compares_with_them(stored, cli):
    study = RELEASED / "studies" / "stored.yaml"
    assert "so all stay" in cli(f"prune {shutil.copytree(study.parent, 'studies')}/stored.yaml")
    assert len(list(stored.glob("shards/*"))) == 2

    assert "cannot be read" in run(study, "seed=1")
    (entry,) = stored.glob("history/*")
    assert tables(entry) == tables(RELEASED / "results" / "stored")
    printed = cli("compare results/stored")
    assert "setting seed: 2020 → 1" in printed and "0 of 24 common cells moved" in printed


def test_its_provenance_is_a_study(stored):
    from gridpool.pipeline.records import restore

    shutil.copy(RELEASED / "studies" / "own.py", ".")
    run(restore(stored / "provenance.json"))
    golden = as_text(RELEASED / "results" / "stored" / "tables" / "rates.csv")
    again = as_text(stored / "tables" / "rates.csv")
    assert again[["n", "L", "p", "K", "replicates"]].equals(
        golden[["n", "L", "p", "K", "replicates"]]
    )
    # A seed may give other numbers than it did, but the model is the same.
    then, now = (table[["fn_rate", "fn_se"]].astype(float) for table in (golden, again))
    error = (then["fn_se"] ** 2 + now["fn_se"] ** 2) ** 0.5
    assert ((then["fn_rate"] - now["fn_rate"]).abs() <= 4 * error).all()


def test_its_layout_is_made_again_and_decoded(here, cli):
    for name in ("layout.csv", "readings.csv"):
        shutil.copy(RELEASED / name, ".")
    as_text("layout.csv")[["sample"]].drop_duplicates().to_csv("samples.csv", index=False)
    cli("layout --n 7 --L 3 --samples samples.csv -o again.csv")
    assert Path("again.csv").read_bytes() == Path("layout.csv").read_bytes()
    cli("decode layout.csv readings.csv --scale ct --prevalence 5% -o calls.csv")
    assert as_text("calls.csv").query("call != 'negative'")["sample"].tolist() == [
        "007",
        "023",
        "038",
    ]


class Fifths:
    def draw(self, rng, size):
        return rng.integers(1, 6, size) / 5


@pytest.mark.parametrize("loads", [Fifths(), SimpleNamespace(draw=Fifths().draw)])
def test_a_prior_takes_any_object_that_draws_and_keeps_it(loads):
    grid, prior = gridpool.Grid(5, 3), Prior(0.05, loads)
    truth = np.eye(25)[3] * 0.4 + np.eye(25)[9] * 0.8
    assert np.array_equal(decode(grid, grid.read(truth), Posterior(), prior), truth > 0)
    assert prior.loads is loads and prior == Prior(0.05, loads)
    assert pickle.loads(pickle.dumps(prior)).p == 0.05


def test_a_part_may_delegate_its_attributes():
    class Wrapper:
        inner = Uniform(10)

        def draw(self, rng, size):
            return self.inner.draw(rng, size)

        def __getattr__(self, name):
            return getattr(self.inner, name)

    cell = {"n": 7, "L": 3, "p": 0.05, "decoders": {"kind": "paper", "tolerance": 0.15}}
    wrapped, plain = gridpool.simulate(**cell, loads=Wrapper()), gridpool.simulate(**cell, K=10)
    assert wrapped["fp_mean"].equals(plain["fp_mean"]) and wrapped["fn_exact"].isna().all()
