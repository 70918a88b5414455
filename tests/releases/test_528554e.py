"""What commit 528554e computed and stored still holds. tests/released/528554e has the files."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from conftest import RELEASED
from in_process import run, tables

import gridpool
from gridpool.pipeline.records import restore

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
PINNED = RELEASED / "528554e"


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.fixture(params=["format2", "format3"])
def stored(here, request):
    name = request.param
    return Path(shutil.copytree(PINNED / "results" / name, f"results/{name}"))


def test_stored_results_and_their_history_open_whole(stored):
    for folder in (stored, *stored.glob("history/*")):
        results = gridpool.load(folder)
        for path in folder.glob("tables/*.csv"):
            written = pd.read_csv(path)
            loaded = getattr(results, path.stem)[written.columns]
            assert loaded.to_csv(float_format="%g") == written.to_csv(float_format="%g")


def test_stored_results_are_compared_and_drawn(stored, cli):
    before = tables(stored)
    printed = cli(f"compare {stored}")
    assert "setting seed: 1 → 2020" in printed and "\n0 of " in printed
    cli(f"plot {stored} --format svg")
    assert {"efficiency", "sensitivity"} <= {path.stem for path in stored.glob("figures/*.svg")}
    assert tables(stored) == before


def test_a_new_run_keeps_stored_results_and_has_their_model(stored):
    before = tables(stored)
    run(restore(stored), "limits={epsilon: 0.2}")
    assert before in [tables(entry) for entry in stored.glob("history/*")]
    assert len(list(stored.glob("history/*"))) == 2 and not (stored / "set-aside").exists()
    old, new = (gridpool.load(one).rates for one in (PINNED / "results" / stored.name, stored))
    cell = ["scheme", "decoder", "n", "L", "p"]
    assert new[cell].to_numpy().tolist() == old[cell].to_numpy().tolist()
    # Under today's qPCR model, a quarter of the positives would be missed.
    error = (old["fn_se"] ** 2 + new["fn_se"] ** 2) ** 0.5
    assert abs((new["fn_rate"] - old["fn_rate"]).mean()) < 2 * error.mean()


def test_its_plan_gives_its_layout_and_decodes_it(here, cli):
    for name in ("plan.json", "layout.csv"):
        shutil.copy(PINNED / "improvable" / name, ".")
    cli("layout --plan plan.json --no-map -o again.csv")
    assert Path("again.csv").read_bytes() == Path("layout.csv").read_bytes()

    layout = as_text("layout.csv")
    assert layout["pool"].nunique() == json.loads(Path("plan.json").read_text())["pools"]
    sample = layout["sample"].iloc[20]
    holds_it = layout["sample"].eq(sample).groupby(layout["pool"]).any()
    holds_it.map({True: "25.0", False: "Undetermined"}).rename("Ct").to_csv("readings.csv")
    cli("decode layout.csv readings.csv --plan plan.json -o calls.csv")
    assert as_text("calls.csv").query("call != 'negative'")["sample"].tolist() == [sample]
