"""A key holds all that shapes a count, and nothing else."""

import json
import os
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import QUICK, TINY
from in_process import graph_of, run

import gridpool
from gridpool import simulate
from gridpool.errors import InputError, InputWarning
from gridpool.model import Design, Retest
from gridpool.pipeline.code import code_hash
from gridpool.study.specs import BUILT_IN


@pytest.fixture
def keys(graph_from):
    return lambda text: {step.path for step in graph_from(text).of_rule("simulate_shard")}


def names(paths):
    return {path.name for path in paths}


@pytest.mark.slow
def test_only_what_shapes_the_numbers_is_in_a_shards_key(keys):
    same = ["name: other", "limits: {eta: 0.5}", "figures: {rule: exact}", "seed: 2020.0"]
    assert all(names(keys(TINY + line)) == names(keys(TINY)) for line in same)
    changed = [TINY + "seed: 1", TINY + "decoders: comp", TINY.replace("50", "51")]
    assert not any(keys(text) & keys(TINY) for text in changed)


def test_more_replicates_reuse_the_full_parts(keys):
    study = "grid: {n: 5, L: 2, p: 0.1, K: 5}\nreplicates_per_job: 10000\nreplicates: "
    assert len(keys(study + "30000") & keys(study + "50000")) == 2


def test_no_job_is_idle_and_the_run_says_why_there_are_fewer(keys):
    study = "grid: {n: [7, %d], L: 2, p: 0.1, K: 5}\nreplicates: 2000\nreplicates_per_job: 100"
    with pytest.warns(InputWarning, match="2,000 at a time"):
        assert (len(keys(study % 13)), len(keys(study % 47))) == (1, 10)


def test_a_users_code_its_neighbours_and_its_data_are_in_the_key(keys, here):
    here(
        "import neighbour_of_mine\nclass D:\n    def __init__(self, files): pass\n"
        "    def decode(self, readings): return 1\n",
        "mine.py",
    )
    here("X = 1\n", "neighbour_of_mine.py")
    here("ct\n21\n", "ct.csv")
    here("1", "deep.txt")
    study = "grid: {n: 5, L: 2, p: 0.1}\nloads: {kind: ct_file, path: ct.csv}\n"
    study += "decoders: {kind: 'mine.py:D', files: [{a: deep.txt}]}"
    seen = [keys(study)]
    for path in map(Path, ["mine.py", "neighbour_of_mine.py", "ct.csv", "deep.txt"]):
        before = path.stat()
        path.write_text(path.read_text().replace("1", "2"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert keys(study) not in seen
        seen.append(keys(study))


def test_the_order_of_a_mapping_counts_for_a_users_class_alone(keys, here):
    here("class D:\n    def __init__(self, **any): pass\n    def decode(self, r): ...", "mine.py")
    for form in ("{kind: 'mine.py:D', weights: {%s}}", "{kind: 'mine.py:D', %s}"):
        one, other = (TINY + "decoders: " + form % order for order in ("a: 1, b: 2", "b: 2, a: 1"))
        assert keys(one) != keys(other)
    orders = ("threshold: 0.3, prevalence: 0.1", "prevalence: 0.1, threshold: 0.3")
    one, other = (keys(TINY + f"decoders: {{kind: posterior, {order}}}") for order in orders)
    assert one == other


@pytest.mark.parametrize(
    ("name", "before", "after", "same"),
    [
        ("a.py", "def f(x): return x+1", '"Doc."\ndef f(\n x,\n):\n "D"\n return (x + 1) #', True),
        ("a.py", "class A: pass", 'class A:\n    """Doc."""', True),
        ("a.py", "X = 'a'", 'X = "a"', True),
        ("a.py", "X = 1", "X = 1.0", False),
        ("a.py", "X = '# a'", "X = '# b'", False),
        ("a.py", "if a:\n b()\n c()", "if a:\n b()\nc()", False),
        ("a.smk", "rule a:\n  threads: 1\n", "# why\nrule a:\n\n    threads:  1\n", True),
        ("a.smk", "rule a:\n  threads: 1\n", "rule a:\n  threads: 2\n", False),
    ],
)  # fmt: skip
def test_what_counts_as_a_change_to_the_code(here, name, before, after, same):
    here(before, name)
    first = code_hash(Path(name))
    here(after, name)
    assert (code_hash(Path(name)) == first) == same


#: Edits each file in turn, and prints the studies whose simulation or certification that outdates.
PROBE = """
import json, sys
from dataclasses import fields, replace
from pathlib import Path
from gridpool.pipeline.graph import StepGraph
from gridpool.study.catalogue import catalogue_of
from gridpool.study.studyfile import load_study

HOME = Path("checkout").absolute()
studies = [load_study([f"{name}.yaml"]) for name in ("plain", "file", "own")]
def keys():
    graphs = [StepGraph(study, catalogue_of(study), HOME) for study in studies]
    return {graph.study.name: [step.key for step in graph.simulations] for graph in graphs}
before, found = keys(), []
for name, old, new in json.loads(sys.argv[1]):
    path = Path("checkout", name if name.endswith("smk") else f"src/gridpool/{name}")
    text = path.read_text()
    assert old in text, old
    path.write_text(text.replace(old, new, 1) if old else text + new)
    found.append(" ".join(study for study, now in keys().items() if now != before[study]))
    path.write_text(text)
print(json.dumps(found))
"""
NEW_POPULATION = (
    "import random\n_SIZE = 4\nclass New(Population):\n size = _SIZE + random.random()\n"
)


@pytest.mark.slow
def test_which_edits_to_gridpool_outdate_which_studies(project):
    project.private_checkout()
    certified = TINY + "certify: true\n"
    project.write(certified, "plain.yaml")
    project.write(
        "grid: {n: 5, L: 2, p: 0.1}\ncertify: false\nloads: {kind: ct_file, path: ct.csv}",
        "file.yaml",
    )
    project.write("ct\n21\n", "ct.csv")
    project.write(certified + "decoders: mine.py:D", "own.yaml")
    project.write("from gridpool import exact_rates\nclass D:\n def decode(s, r): ...", "mine.py")
    every = "plain file own"
    edits = {
        ("model/loads.py", "", "# a comment\n"): "",
        ("model/loads.py", "", "Uniform.draw = None\n"): every,
        ("model/populations.py", "", NEW_POPULATION): "",
        ("model/populations.py", "_MOST_CLASSES = 100", "_MOST_CLASSES = 99"): "",
        ("model/populations.py", "steps += 1", "steps += 2"): every,
        ("model/decoders/plain.py", "_ROUNDING = 1 +", "_ROUNDING = 2 +"): every,
        ("model/decoders/belief_binned.py", "_FEW_STATES = 3", "_FEW_STATES = 5"): "",
        ("model/designs/families.py", '"L": (2, 6)', '"L": (2, 7)'): "",
        ("study/specs.py", '"grid": grid.Grid,', '"grid": grid.Grid, "x": grid.Grid,'): "",
        ("files/workbooks.py", "", "print()\n"): "file",
        ("theory/exact.py", "def exact_rates(", "def exact_rates(x, "): "own",
        ("analysis/optima/certification.py", "RISK = 0.01", "RISK = 0.02"): "plain own",
        ("analysis/measures/cells.py", "Tests per item", "Cost"): "",
        ("pipeline/resources.py", "_RANK_NS = ", "_RANK_NS = 2 * "): "",
        ("report/figures/style.py", "", "print()\n"): "",
        ("workflow/rules/simulate.smk", "", "# a comment\n"): "",
        ("workflow/rules/simulate.smk", "", "X = 1\n"): every,
    }
    printed = project.call(sys.executable, "-c", PROBE, json.dumps(list(edits)))
    assert dict(zip(edits, json.loads(printed), strict=True)) == edits


def test_a_kind_that_names_another_class_of_the_same_file_has_another_key(keys, monkeypatch):
    before = keys(TINY)
    monkeypatch.setitem(BUILT_IN["decoders"], "paper", Retest)
    assert not keys(TINY) & before


def test_every_field_of_a_task_is_in_its_key(graph_from):
    (step,) = graph_from(TINY).of_rule("simulate_shard")
    other = graph_from(TINY.replace("7]", "3]") + "decoders: comp\nassay: binary\nseed: 1")
    values = vars(other.simulations[0].task) | {"p": [0.3], "replicates": 1, "first": 1, "stop": 2}
    for field in fields(step.task):
        task = replace(step.task, **{field.name: values[field.name] or 1})
        assert replace(step, task=task).key != step.key, field.name
    with pytest.raises(TypeError, match=r"\bobject\b.*dataclass"):
        _ = replace(step, task={"forgotten": object()}).key


def test_a_run_says_which_file_setting_or_package_outdated_its_shards(here, monkeypatch):
    here("class D:\n def decode(s, r): return r.two_weakest()[0] > 0", "mine.py")
    here(QUICK + "decoders: mine.py:D")
    run()
    assert "  setting seed: 2020 → 7\n" in run("study.yaml", "seed=7", stop_after=0)
    here("class D:\n def decode(s, r): return r.two_weakest()[0] > 0.5", "mine.py")
    assert "because:\n  code mine.py changed" in run(stop_after=0)
    monkeypatch.setattr("gridpool.pipeline.dependencies._version", lambda package: "99")
    assert "→ 99" in run(stop_after=0).partition("package numpy: ")[2]
    assert graph_of().context.dependencies.versions["numpy"] == "99"


@pytest.mark.parametrize("setting", ["schemes=[grid, sterrett]", "loads=ct_mixture"])
def test_a_changed_setting_is_not_put_down_to_a_changed_source_file(here, cli, setting):
    here("replicates: 5\ngrid: {n: 5, L: 2, p: 0.4}\ncertify: false")
    run()
    for said in (run("study.yaml", setting), cli("compare results/study")):
        assert f"setting {setting.partition('=')[0]}" in said and "  code " not in said


@pytest.mark.parametrize("sizes", ["n: [5, 7], L: 2", "n: {auto: true, to: 9}, L: 2"])
def test_the_order_of_schemes_and_decoders_is_in_no_simulations_key(graph_from, sizes):
    schemes = ["dorfman", "grid", "{kind: halving, n: 4}", "{kind: halving, n: 8}"]
    study = f"grid: {{{sizes}, p: 0.1, K: 5}}\nschemes: [%s]\ndecoders: [%s]\n"
    study += "scenarios: {more: {p_factor: 2}, less: {p_factor: 0.5, required: false}}"
    one, other = (
        graph_from(study % (", ".join(schemes[::step]), ", ".join(["dd", "comp"][::step])))
        for step in (1, -1)
    )
    assert {step.path for step in one.simulations} == {step.path for step in other.simulations}


@dataclass
class Plate:
    table: np.ndarray


class FromTable(Design):
    """Its items are the rows of a table, and its pools the columns."""

    def __init__(self, table):
        rows = np.asarray(table.table if isinstance(table, Plate) else table)
        super().__init__([np.flatnonzero(row) for row in rows])


@pytest.mark.parametrize("wrapped", [Plate, pd.DataFrame, np.asarray])
def test_large_parameters_arrive_whole_and_have_their_own_counts(wrapped):
    """The tables differ only in rows that `repr` leaves out."""
    item, tables = np.arange(200), {}
    for label, shift in (("a", 0), ("b", item // 20 * (abs(item - 100) < 90))):
        tables[label] = table = np.zeros((200, 40), int)
        table[item, item % 20] = table[item, 20 + (item + shift) % 20] = 1
    entries = [{"kind": FromTable, "table": wrapped(tables[key]), "label": key} for key in tables]
    keys = {"p": 0.02, "K": 1, "decoders": "comp", "replicates": 100}
    alone = [simulate(schemes=FromTable(one), **keys)["fp_rate"].item() for one in tables.values()]
    assert simulate(schemes=entries, **keys)["fp_rate"].tolist() == alone and alone[0] > alone[1]


def test_a_study_file_cannot_hold_a_table(here):
    scheme = {"kind": "mine.py:D", "table": pd.DataFrame({"a": [1]})}
    with pytest.raises(InputError, match="cannot hold"):
        gridpool.run({"schemes": scheme})
