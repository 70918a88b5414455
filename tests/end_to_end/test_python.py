"""`optimize` and `run` give the command line's tables, also in a notebook."""

import doctest
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from conftest import ROOT
from in_process import run as run_in_process
from jupyter_client.manager import start_new_kernel

import gridpool
from gridpool.stored import StoredResults

SCENARIOS = {"surge": {"p_factor": 1.2}, "peak": {"p": 0.3, "required": False}}
LISTED = {
    "grid": {"n": [5, 7], "L": [2, 3], "p": [0.1, 0.12], "K": 9},
    "replicates": 50,
    "limits": {"epsilon": [0.1, 0.3], "eta": 0.05, "ppv": 0.5},
    "scenarios": SCENARIOS,
}
SEARCHED = LISTED | {
    "grid": {"n": {"auto": True, "from": 3, "to": 11}, "L": [2, 3], "p": 0.04, "K": 9},
    "certify": {"budget": 100_000},
}
#: It calls an item positive if its weakest pool reads more than a floor.
OWN_DECODER = """
class Floor:
    def decode(self, readings):
        return readings.two_weakest()[0] > {floor}

asked = dict(p=0.02, K=9, limits=dict(epsilon=0.5, eta=0.1), certify=dict(budget=4e6))
alone = gridpool.optimize(**asked, decoders=Floor)
assert alone.equals(gridpool.optimize(**asked, decoders=Floor, workers=2))
listed = gridpool.optimize([5, 7], 3, **asked, decoders=Floor)
assert listed.equals(gridpool.optimize([5, 7], 3, **asked, decoders=Floor, workers=2))
print(alone["fn_rate"].item())
"""


def optimized(study):
    return gridpool.optimize(**study["grid"], **{k: v for k, v in study.items() if k != "grid"})


@pytest.mark.parametrize("study", [LISTED, pytest.param(SEARCHED, marks=pytest.mark.slow)])
def test_optimize_gives_the_table_that_the_jobs_write(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = optimized(study)
    assert table["feasible"].any() and not any(tmp_path.iterdir())
    Path("study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    run_in_process()
    pd.testing.assert_frame_equal(table, gridpool.load("results/study").optimal, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("study", [LISTED, SEARCHED])
def test_run_and_optimize_give_the_tables_of_the_command_line(study, project, monkeypatch):
    project.write(yaml.safe_dump(study, sort_keys=False))
    project.make_tables()
    monkeypatch.chdir(project.folder)
    results = gridpool.run(study | {"name": "from python"}, cores=2, figures=False)
    assert not (results.folder / "figures").exists()
    assert project.tables("from python") == project.tables()
    pd.testing.assert_frame_equal(optimized(study), results.optimal, check_exact=True)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: gridpool.optimize(p=2), "grid.p"),
        (lambda: gridpool.optimize(limits=0.05), "limits"),
        (lambda: gridpool.optimize(limits={"epsilom": 0.05}), "epsilon"),
        (lambda: gridpool.optimize(p=0.1, scenarios={"same": {"p": 0.1}}), "same"),
        (lambda: gridpool.optimize(p=0.1, workers=0), "workers"),
        (lambda: gridpool.optimize(p=0.1, decoders=object), "decoders"),
        (lambda: gridpool.run("papr"), "paper"),
        (lambda: gridpool.run(7), "path"),
        (lambda: gridpool.run({"grid": {"p": 2}}), "grid.p"),
        (lambda: gridpool.run({"decoders": [StoredResults]}), "mine.py:Class"),
        (lambda: gridpool.run(cores=0), "cores"),
        (lambda: gridpool.load(None), "folder"),
    ],
)
def test_bad_input_raises_an_error_that_names_it(call, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gridpool.InputError, match=named):
        call()
    assert not any(tmp_path.iterdir())


class Notebook:
    """A running Jupyter kernel."""

    def __init__(self, client):
        self._client = client

    def cell(self, source):
        """The value that the cell shows, and what it prints by the name of each stream."""
        shown = {"value": "", "stdout": "", "stderr": ""}

        def take(message):
            content = message["content"]
            if message["msg_type"] == "stream":
                shown[content["name"]] += content["text"]
            elif message["msg_type"] == "execute_result":
                shown["value"] = content["data"]["text/plain"]

        reply = self._client.execute_interactive(source, output_hook=take, timeout=900)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return shown


@pytest.fixture
def notebook(project):
    own = {"IPYTHONDIR": str(project.folder.parent / "ipython")}
    manager, client = start_new_kernel(300, cwd=project.folder, env=project.env | own)
    yield Notebook(client)
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_the_manuals_example_runs_in_a_jupyter_kernel(notebook, project):
    section = (ROOT / "docs" / "outputs.md").read_text(encoding="utf-8").partition("From Python")[2]
    session, script = re.findall(r"```py\w+\n(.*?)```", section, re.DOTALL)
    for example in doctest.DocTestParser().get_examples(session):
        assert notebook.cell(example.source)["value"] == example.want.strip()
    shown = notebook.cell(script)
    assert "Figure" in shown["value"]
    summary = project.folder / "results" / "mine" / "summary.txt"
    assert summary.read_text(encoding="utf-8") in shown["stderr"]

    # This shows only once the run has started.
    wrong = "gridpool.run({'assay': 'qpcr'})"
    caught = notebook.cell(f"try: {wrong}\nexcept gridpool.InputError as error: print(error)")
    assert "ct_mixture" in caught["stdout"]


@pytest.mark.slow
def test_a_notebooks_class_reaches_the_workers_also_after_an_edit(notebook):
    notebook.cell("import gridpool.pipeline.progress as line, gridpool; line._PATIENCE = 0.01")
    first, edited = (notebook.cell(OWN_DECODER.format(floor=floor)) for floor in (0.0, 0.25))
    # The edited class misses positives at the lowest two of nine levels, unless others mask them.
    assert float(first["stdout"]) == 0
    assert 0.1 < float(edited["stdout"]) < 0.25
    assert re.search("\r.*Optimizing.*━", first["stderr"])


@pytest.mark.slow
def test_joblib_still_works_after_a_search_with_workers(project):
    search = "gridpool.optimize(p=0.02, K=9, limits={'epsilon': 0.1}, workers=2)"
    own = "print(joblib.Parallel(2)(map(joblib.delayed(abs), [-1, -2])))"
    assert "[1, 2]" in project.call(
        sys.executable, "-c", f"import gridpool, joblib; {search}; {own}"
    )
