"""A user's parameter may have any name."""

import pandas as pd
import pytest
from conftest import RELEASED
from in_process import run

import gridpool
from gridpool.analysis.measures.cells import MEASURES
from gridpool.results.migrations import stored_results

USERS_CODE = """
from gridpool.model import Dorfman
class Assay:
    def __init__(self, **any): ...
    def read(self, loads, rng): return loads.max(axis=0)
class Scheme(Dorfman):
    def __init__(self, n, **any): super().__init__(n, 20)
"""
#: Columns of gridpool's own, in its tables or on the way to them.
NAMES = ["group", "edges", "among", "rates_row", "class", "status", "effect", "inside", "changed"]


@pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
@pytest.mark.parametrize("role", ["assay", "schemes"])
def test_r1_no_parameter_collides_with_a_column(here, cli, role):
    names = [*NAMES, *(measure.name for measure in MEASURES)]
    parameters = ", ".join(f"{name}: {number}" for number, name in enumerate(names, start=100))
    parts = {
        "assay": f"assay: {{kind: 'own.py:Assay', {parameters}}}",
        "schemes": f"schemes: [grid, {{kind: 'own.py:Scheme', {parameters}}}]",
    }
    here(USERS_CODE, "own.py")
    here(
        "replicates: 20\ngrid: {n: [5, 7], L: 2, p: 0.35}\nlimits: {epsilon: 0.9, eta: 0.9}\n"
        "population: {kind: risk, classes: [[0.5, 1], [0.5, 2]]}\nloads: ct_mixture\n"
        f"certify: {{budget: 1e4}}\n{parts[role]}"
    )
    run(summary=True)
    results = gridpool.load("results/study")
    for table in (results.rates, results.optimal, results.classes, results.league):
        assert table.columns.is_unique and table["group"].max() == 100
        assert set(range(100, 100 + len(names))) <= set(table.max(numeric_only=True))
        assert table["fn_rate"].max() < 2
    statuses = set(results.optimal["scheme_status" if role == "assay" else "status"])
    assert "found" in statuses and statuses <= {"found", "undecided"}
    assert "0 of " in cli("compare results/study results/study -o moved.csv")


def test_r13_the_league_has_the_columns_of_the_rates(here):
    here("replicates: 20\ngrid: {n: 5, L: 2, p: 0.4, K: 5}\nlimits: {eta: 0.9}")
    run()
    results = gridpool.load("results/study")
    assert set(results.league) == {*results.rates, "eta"} and len(results.league) == 1


@pytest.mark.parametrize(("loads", "prefix"), [("uniform", ""), ("ct_mixture", "assay_")])
@pytest.mark.parametrize("typed", ["assay_sensitivity", "sensitivity", "specificity"])
def test_the_two_rates_of_a_binary_assay_are_named_alike(graph_from, loads, prefix, typed):
    graph = graph_from(
        f"grid: {{n: 5, p: 0.1}}\nschemes: dorfman\nloads: {loads}\nshard_by: [{typed}]\n"
        "assay: {kind: binary, sensitivity: [0.8, 0.9], specificity: [0.9, 1]}\n"
        f"figures: {{sweeps: {{x: {typed}, y: fn_rate}}}}"
    )
    headers = [f"{prefix}sensitivity", f"{prefix}specificity"]
    assert list(graph.outline.columns.headers.values()) == headers
    assert len(graph.of_rule("simulate_shard")) == 2


@pytest.mark.parametrize("loads", ["uniform", "ct_mixture"])
def test_early_results_keep_the_headers_of_a_binary_assay(study_of, tmp_path, loads):
    assay = "{kind: binary, sensitivity: 0.95, specificity: 0.98}"
    study = study_of(f"loads: {loads}\nassay: {assay}")
    rates = pd.read_csv(RELEASED / "528554e/binary-rates.csv").assign(specificity=0.98)
    (tmp_path / "tables").mkdir()
    rates.to_csv(tmp_path / "tables/rates.csv", index=False)
    columns = stored_results({"format": 3}, study, tmp_path).columns
    assert columns.headers["assay.sensitivity"] == "assay_sensitivity"
    assert columns.headers["assay.specificity"] == "specificity"


def test_labels_that_differ_only_in_their_spaces_are_refused():
    decoders = [{"kind": "comp", "label": "a"}, {"kind": "paper", "label": "a "}]
    with pytest.raises(gridpool.InputError, match="decoders: two labels differ only in"):
        gridpool.simulate(5, 2, 0.1, 5, decoders=decoders)
