"""A part describes itself once, and every text takes its words from there."""

import inspect
from dataclasses import dataclass
from pathlib import Path

import pytest
from conftest import ROOT
from in_process import run

import gridpool
from gridpool.cli import options
from gridpool.lab.plan import read_plan
from gridpool.model import Halving, Qpcr
from gridpool.model.descriptions import what_it_does, words_for
from gridpool.pipeline.records import restore
from gridpool.report.parts import part_sentence
from gridpool.study.specs import BUILT_IN

KINDS = {kind: maker for kinds in BUILT_IN.values() for kind, maker in kinds.items()}
STUDY = """
replicates: 20
certify: false
grid: {n: 5, p: 0.1}
schemes: dorfman
loads: ct_mixture
assay: {kind: qpcr, dropout: 0, contamination: 0, inhibition: [0, 7.5]}
scenarios: {dirty: {assay: {inhibition: 12.5}, required: false}}
"""


@pytest.mark.parametrize("kind", KINDS)
def test_every_built_in_kind_and_parameter_has_words(kind):
    assert what_it_does(KINDS[kind]).split()[0].endswith("s")
    for name in inspect.signature(KINDS[kind]).parameters:
        assert words_for(KINDS[kind], name).noun.startswith("the "), name


def test_an_entry_gives_a_noun_a_label_a_unit_and_what_a_default_means():
    assert words_for(Qpcr, "noise_sd")[1:] == ("the noise SD", "noise SD", "cycles", "")
    assert words_for(Qpcr, "dropout").label == "dropout"
    assert words_for(Halving, "items").if_left_out.endswith("hold 1,000 samples")
    assert words_for(None, "skew") == ("", "", "skew", "", "")


def test_a_mixture_is_called_the_usual_one_only_if_it_is():
    assert "SARS-CoV-2" in part_sentence("loads", "ct_mixture", {"shift": 2})
    own = part_sentence("loads", "ct_mixture", {"components": [[1, 30, 5]]})
    assert "[[1, 30, 5]]" in own and "SARS-CoV-2" not in own


@pytest.fixture
def inhibition(monkeypatch, tmp_path):
    """The assay as it would be after one more field was added to it in model/assays.py."""

    @dataclass(frozen=True)
    class Inhibited(Qpcr):
        inhibition: float = 0.0

        def read_contents(self, contents, rng):
            readings = super().read_contents(contents, rng)
            readings.values -= self.inhibition
            return readings.only(readings.values > self.weakest)

    entry = "    inhibition: The delay by inhibitors, in cycles.\n"
    Inhibited.__doc__ = Qpcr.__doc__ + entry
    Inhibited.__module__, Inhibited.__qualname__ = Qpcr.__module__, "Qpcr"
    monkeypatch.setattr("gridpool.model.assays.Qpcr", Inhibited)
    monkeypatch.setitem(BUILT_IN["assay"], "qpcr", Inhibited)
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 200)
    monkeypatch.setattr("gridpool.simulation.rivals._MEZARD_POSITIVES", 200)
    monkeypatch.chdir(tmp_path)
    options.assay_flags.cache_clear()
    yield
    options.assay_flags.cache_clear()


def words_in(text):
    return " ".join(text.split())


def test_a_new_parameter_is_swept_set_in_a_scenario_and_stated(inhibition):
    Path("study.yaml").write_text(STUDY)
    run(summary=True)
    results = gridpool.load("results/study")
    missed = results.rates.set_index("inhibition")["fn_rate"]
    assert missed[0] + 0.2 < missed[7.5] < results.scenarios["fn_rate"].min()

    summary = words_in(Path("results/study/summary.txt").read_text(encoding="utf-8"))
    assert "delay by inhibitors = 0 or 7.5 cycles" in summary
    assert "handling" not in summary
    methods = Path("results/study/methods.md").read_text(encoding="utf-8")
    assert "the delay by inhibitors took the values 0 and 7.5 cycles (`inhibition`)" in methods
    assert "the delay by inhibitors was 12.5 cycles (`assay.inhibition`)" in methods


def test_a_new_parameter_is_planned_with_and_stated(inhibition, cli):
    line = "plan --prevalence 4% --epsilon 30% --samples 20 --max-splits 1 --inhibition 0.25"
    assert "delay by inhibitors = 0.25 cycles" in words_in(cli(line))


def test_a_new_parameter_stops_no_stored_plan_or_result_from_opening(inhibition):
    stored = ROOT / "tests" / "released"
    plans = list(stored.glob("*/plan/*.json"))
    results = [path.parent for path in stored.rglob("provenance.json")]
    assert plans and results
    assert all(read_plan(path).settings for path in plans)
    assert all(len(gridpool.load(folder).rates) for folder in results)


def test_stored_results_run_again_with_a_new_parameter_at_its_default(inhibition):
    run(restore(ROOT / "tests" / "released" / "0e40fda" / "results" / "lists"))
    assert gridpool.load("results/lists").study.models[0].parts.assay.build().inhibition == 0
