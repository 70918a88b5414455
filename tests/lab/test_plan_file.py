"""Plan files of every format open whole, and a damaged one is named."""

import json
import re
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pytest
from conftest import RELEASED
from hypothesis import given
from hypothesis import strategies as st

from gridpool.cli import options
from gridpool.errors import InputError
from gridpool.files.exports.scales import SCALES, CtScale
from gridpool.lab.plan import read_plan, write_plan
from gridpool.model import Qpcr, ct_from_load
from gridpool.results.migrations import upgraded_plan
from gridpool.results.tabulation import tables_of
from gridpool.study.specs import BUILT_IN
from gridpool.study.studyfile import load_study

STORED = sorted(path for path in RELEASED.glob("*/*/*.json") if "plan_format" in path.read_text())
FROM_STUDY = RELEASED / "0e40fda" / "plan" / "from-study.json"
each_stored = pytest.mark.parametrize("path", STORED, ids=lambda path: "/".join(path.parts[-3:]))


@each_stored
def test_a_stored_plan_keeps_its_design_assay_thresholds_and_rates(tmp_path, path):
    old, plan = json.loads(path.read_text()), read_plan(path)
    for key in ("prevalence", "n", "L", "efficiency", "fn_rate", "fp_rate"):
        assert getattr(plan, key) == old[key]
    assert plan.settings.scale == SCALES[old["scale"]]
    assert plan.ct_values == old.get("ct_values", [])
    if "design" in old:
        assert plan.design.pools_of.tolist() == old["design"]["pools_by_sample"]
        assert {"kind": "qpcr"} | asdict(plan.settings.assay) == old["assay"]
        for key in ("threshold", "retest_above"):
            assert getattr(plan.settings, key) == old["decoder"][key]

    write_plan(tmp_path / "new.json", plan)
    assert read_plan(tmp_path / "new.json").model_dump_json() == plan.model_dump_json()


@each_stored
def test_a_stored_plan_becomes_a_study_with_its_rates(cli, path):
    plan = read_plan(path)
    cli(f"init again.yaml --from {shutil.copy(path, 'plan.json')}")
    study = Path("again.yaml")
    study.write_text(re.sub(r"(?m)^# (?=scenarios|  )", "", study.read_text()))
    settings = ["replicates=300", "certify=false"]
    results = tables_of(load_study([study], settings), with_baselines=False)
    (rates,) = results.rates.to_dict("records")
    assert abs(rates["fn_rate"] - plan.fn_rate) < 4 * np.hypot(rates["fn_se"], plan.fn_se or 0)
    assert rates["rounds"] == plan.rounds and rates["batch_pools"] == plan.pools
    assert results.scenarios["true_p"].max() == 2 * plan.prevalence
    assert "exists already" in cli("init again.yaml --from plan.json", fails=True)


def edited(path, **keys):
    path.write_text(json.dumps(json.loads(FROM_STUDY.read_text()) | keys))
    return path


def test_a_stored_plan_keeps_a_cutoff_that_was_given_and_shifts_its_ct_values_once(tmp_path):
    assay = {"kind": "qpcr", "noise_sd": 0.5, "cutoff": 38.0, "dropout": 0.0, "contamination": 0.0}
    loads = {"kind": "ct_file", "values": 2, "already_shifted_by": 1.5}
    plan = read_plan(edited(tmp_path / "old.json", assay=assay, loads=loads, ct_values=[22, 31]))
    assert plan.settings.scale == CtScale(38) and plan.ct_values == [20.5, 29.5]
    assert ct_from_load(plan.loads.values).tolist() == [31, 22]


@pytest.fixture
def a_new_field(monkeypatch):
    @dataclass(frozen=True)
    class WithInhibition(Qpcr):
        """
        Args:
            inhibition: The cycles by which a pool reads late.
        """

        inhibition: float = 0.0

    WithInhibition.__module__, WithInhibition.__qualname__ = Qpcr.__module__, "Qpcr"
    monkeypatch.setattr("gridpool.model.assays.Qpcr", WithInhibition)
    monkeypatch.setitem(BUILT_IN["assay"], "qpcr", WithInhibition)
    options.assay_flags.cache_clear()
    yield
    options.assay_flags.cache_clear()


def test_a_new_field_of_an_assay_is_planned_with_and_stops_no_plan_from_opening(cli, a_new_field):
    assert read_plan(FROM_STUDY).settings.assay.inhibition == 0
    assert "reads late" in cli("plan --help")
    line = "plan --prevalence 4% --epsilon 30% --samples 20 --max-splits 1 --inhibition 0.25 --json"
    assert json.loads(cli(line))["study"]["assay"]["inhibition"] == 0.25


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"plan_format": 99}, "later gridpool"),
        ({"feasible": False}, "no design"),
        ({"prevalence": None}, "study.p"),
        ({"decoder": {"kind": "posterior", "threshold": 7}}, "threshold"),
        ({"assay": {"kind": "qpcr", "cutoff": 400}}, "cutoff"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(tmp_path, keys, named):
    with pytest.raises(InputError, match=f"bad.json: .*{named}"):
        read_plan(edited(tmp_path / "bad.json", **keys))


@given(st.data(), st.booleans(), st.sampled_from([None, "x", -1, 0.5, [], {}, [[1], "a"], True]))
def test_any_damage_to_a_plan_is_harmless_or_gets_a_message(tmp_path, data, is_old, value):
    content = json.loads(FROM_STUDY.read_text())
    content = section = content if is_old else upgraded_plan(content)
    while True:
        key = data.draw(st.sampled_from(sorted(section)))
        if not (isinstance(section[key], dict) and data.draw(st.booleans())):
            break
        section = section[key]
    section[key] = value
    (tmp_path / "bad.json").write_text(json.dumps(content))
    try:
        plan = read_plan(tmp_path / "bad.json")
    except InputError as error:
        assert "bad.json" in str(error)
    else:
        assert plan.design.n_items == 96 and 0 < plan.highest_prevalence < 1
