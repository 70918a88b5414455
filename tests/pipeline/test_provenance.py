import json
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import QUICK, ROOT
from in_process import graph_of, run, tables

import gridpool
from gridpool.errors import InputError
from gridpool.pipeline.launching import find_study
from gridpool.pipeline.records import restore
from gridpool.results.folder import study_text
from gridpool.study.effective import as_given, with_defaults
from gridpool.study.parts import public_name
from gridpool.study.studyfile import load_study

RECORD = Path("results/study/provenance.json")
CODE = "from beside import LEAST\nclass D:\n def decode(s, r): return r.two_weakest()[0] > LEAST\n"


@pytest.mark.parametrize("folder", ["models", "../elsewhere"])
def test_the_record_runs_again_after_the_users_code_is_gone(here, monkeypatch, folder):
    here("", "work/study.yaml")
    monkeypatch.chdir("work")
    here(CODE, f"{folder}/mine.py")
    Path(folder, "beside.py").write_bytes("# coding: latin-1\nLEAST = 0.3  # é".encode("latin-1"))
    here(QUICK.replace("9]", "inf]") + f"decoders: {folder}/mine.py:D\nkeep_inputs: true")
    run()
    first = tables()
    assert json.loads(RECORD.read_text())["sources"][public_name(f"{folder}/mine.py")] == CODE

    shutil.rmtree(folder)
    assert gridpool.load("results/study").figure("efficiency")._repr_png_().startswith(b"\x89PNG")
    study = restore(RECORD)
    shutil.rmtree("results")
    run(study)
    assert tables() == first


OWN = """
import dataclasses, pathlib
import numpy as np

@dataclasses.dataclass
class Floor:
    tables: str
    floor: float = 0.25
    weights: list = dataclasses.field(default_factory=lambda: [1, 2])
    steps: object = dataclasses.field(default_factory=lambda: np.arange(2))
    combine: object = max

    def decode(self, readings):
        least = float(pathlib.Path(self.tables, "least.txt").read_text())
        return readings.two_weakest()[0] > least
"""
WITH_DATA = """
keep_inputs: true
certify: false
replicates: 40
grid: {n: 5, L: 2, p: 0.4}
loads: {kind: ct_file, path: %(at)sct.csv}
schemes: [grid, {kind: file, path: %(at)sours.txt}]
decoders: [comp, {kind: "%(at)smine.py:Floor", tables: %(at)stables}]
"""


def write_study_with_data(here, at=""):
    here("ct\n21\n30\n35\n", f"{at}ct.csv")
    here((ROOT / "examples" / "own-design" / "ours.txt").read_text(), f"{at}ours.txt")
    here(OWN, f"{at}mine.py")
    here("31", f"{at}tables/least.txt")
    here(WITH_DATA % {"at": at})


@pytest.mark.parametrize("at", ["", "../data/", pytest.param("ABSOLUTE", marks=pytest.mark.slow)])
def test_a_copied_folder_runs_to_the_same_tables_without_the_originals(here, monkeypatch, at):
    top = Path.cwd()
    here("", "first/work/study.yaml")
    monkeypatch.chdir("first/work")
    write_study_with_data(here, at.replace("ABSOLUTE", f"{top}/first/data/"))
    run()
    first = tables()
    shutil.copytree("results/study", top / "second" / "received")

    for place, folder in (("second", "received"), ("third", "../second/results/study")):
        (top / place).mkdir(exist_ok=True)
        monkeypatch.chdir(top / place)
        for gone in ("first", "second/.snakemake"):
            shutil.rmtree(top / gone, ignore_errors=True)
        run(find_study(folder))
        assert tables() == first == tables(folder)


@pytest.mark.slow
def test_gridpool_run_takes_a_results_folder(project, here, tmp_path):
    write_study_with_data(here, "data/")
    run()
    shutil.copytree("results/study", project.folder / "best")  # which names a shipped study too
    shutil.rmtree("data")
    project.call("gridpool", "run", "best", "--", "tables")
    assert project.tables() == tables()


def test_the_history_keeps_its_data_until_it_is_pruned(here, cli):
    here("ct\n21\n30\n", "ct.csv")
    here(QUICK.replace(", K: [5, 9]", "") + "loads: {kind: ct_file, path: ct.csv}\ncertify: false")
    run()
    first = tables()
    assert "0 to run" in run(restore(RECORD.parent))
    here("ct\n22\n", "ct.csv")
    run()
    cli("prune study.yaml")
    (entry,) = RECORD.parent.glob("history/*")
    run(restore(entry), "name=again")
    assert tables("results/again") == first != tables()
    cli("prune study.yaml --history")
    (extract,) = RECORD.parent.glob("inputs/*/*")
    assert [*json.loads(extract.read_text())["taken"].values()] == [[22]]


def test_a_file_that_is_too_large_is_named_and_needed_as_it_was(here, monkeypatch):
    monkeypatch.setattr("gridpool.results.history.MOST_MB", 100e-6)
    write_study_with_data(here)
    here("31" + " " * 100, "tables/least.txt")
    assert "no copy of tables, ours.txt" in run()
    record = json.loads(RECORD.read_text())
    assert record["data_left_out"] == ["tables", "ours.txt"]
    assert record["data_copies"].keys() == {"ct.csv"}
    assert restore(RECORD).is_file()
    Path("tables").rename("elsewhere")
    with pytest.raises(InputError, match=r"tables, which is missing.* keeps only"):
        restore(RECORD)
    Path("elsewhere").rename("tables")
    assert restore(RECORD).is_file()


def test_a_folder_without_a_record_is_refused_and_its_history_is_offered(here, cli):
    here(QUICK)
    run()
    assert "such as results/study." in cli("run results", fails=True)
    run("study.yaml", "seed=1", stop_after=1)
    assert "such as results/study/history/" in cli("run results/study", fails=True)


def test_the_record_has_every_default_of_every_part(here):
    write_study_with_data(here)
    parts = ["loads=ct_mixture", "assay={kind: qpcr, dropout: 1%}", "schemes=[random, dorfman]"]
    run("study.yaml", *parts)
    study = json.loads(RECORD.read_text())["study"]
    assay = {"kind": "qpcr", "noise_sd": 0.5, "cutoff": 35.6, "dropout": [0.01]}
    assert study["assay"] == assay | {"contamination": 0.001}
    assert study["loads"]["components"][0] == [0.33, 20.13, 3.6] and study["loads"]["shift"] == 0
    assert study["schemes"][0] == {"kind": "random", "label": "random", "seed": 2020, "items": None}
    own = study["decoders"][1]
    assert (own["floor"], own["weights"], own["steps"]) == (0.25, [1, 2], [0, 1])
    assert "max" in own["combine"]
    assert "K" not in study["grid"] and study["shard_by"] == ["p"]
    assert (
        gridpool.load(RECORD.parent).study.resolved()
        == graph_of("study.yaml", *parts).study.resolved()
    )


def test_a_search_records_nothing_that_played_no_part(here):
    here("grid: {n: {auto: true, to: 9}, p: 0.2, K: 1}\nschemes: dorfman\nlimits: {epsilon: 0.1}")
    run()
    text = RECORD.read_text()
    study = json.loads(text)["study"]
    assert not {"replicates_per_job", "shard_by", "decoders"} & {*study}
    assert "L" not in study["grid"] and study["figures"]["rule"] == "certified"
    assert study["schemes"][0]["n"] == {"auto": True, "from": 2, "to": 9}
    assert "estimate" not in text
    assert "0 to run" in run(restore(RECORD))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_study_is_given_again_by_both_its_forms(study_of, path):
    study = load_study([path])
    assert study_of(study_text(as_given(study))).resolved() == study.resolved()
    for spec in study.specs:
        written = study_of(study_text({spec.role: with_defaults(spec)}))
        assert spec.label in [one.label for one in written.specs]


def test_the_record_names_the_commit(here):
    here(QUICK)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in ("init -q", "add study.yaml", "commit -qm study"):
        subprocess.run([*git, *command.split()], check=True)
    run()
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    assert json.loads(RECORD.read_text())["commits"]["study"] == head


def test_results_open_though_todays_code_has_no_such_kind(here):
    here(QUICK + "assay: ideal")
    run()
    here(RECORD.read_text().replace('"kind": "ideal"', '"kind": "gone", "x": [1]'), str(RECORD))
    assert len(gridpool.load("results/study").rates) == 8


def test_a_table_that_the_record_lacks_is_another_studys(here):
    here(QUICK)
    run()
    Path("results/study/tables/sensitivity.csv").write_text("ct,found\n20,1\n")
    stored = gridpool.load("results/study")
    assert "sensitivity" not in stored.figure_names
    with pytest.raises(ValueError, match=r"results/study: .*\bsensitivity"):
        _ = stored.sensitivity


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ('{"format": 99, "study": {}}', "Upgrade")]
)
def test_a_bad_record_is_refused(here, cli, text, message):
    here(text, str(RECORD))
    for command in (f"run {RECORD}", "plot results/study", "compare results/study"):
        assert message in cli(command, fails=True)


def test_stored_results_offer_the_figures_that_the_run_draws(here):
    here(QUICK + "schemes: [{kind: grid, label: paper}]")
    run()
    drawn = [figure.name for figure in graph_of().figures]
    assert gridpool.load("results/study").figure_names == drawn and "agreement" in drawn
