"""Never a stale number, and never a shard paid for twice."""

import os
import shutil

import pytest
from conftest import ROOT, TINY

from gridpool.errors import InputError
from gridpool.pipeline.plan import Plan
from gridpool.pipeline.shards import make_shard


def edit_unnoticed(path, old, new):
    """An edit that keeps the file's size and mtime."""
    before, text = path.stat(), path.read_text(encoding="utf-8")
    assert old in text and len(old) == len(new)
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_extending_a_study_changing_a_limit_going_back_and_pruning(project):
    project.write(TINY)
    project.make_tables()
    first, shards = project.tables(), project.shards()

    project.write(TINY.replace("p: 0.05", "p: [0.05, 0.1]"))
    project.make_tables()
    extended = project.shards()
    assert shards.items() <= extended.items()
    assert sorted(path.name[:5] for path in extended.keys() - shards.keys()) == ["p0.1.", "p0.1_"]

    project.write(TINY + "limits: {epsilon: 0.5, eta: 0.3}")
    project.make_tables()
    assert project.tables()["rates.csv"] == first["rates.csv"]
    assert b",0.5,0.3," in project.tables()["optimal.csv"]

    # The hardest way back: no record of the runs, and a table asked for by its path.
    project.write(TINY)
    shutil.rmtree(project.folder / ".snakemake")
    project.call("gridpool", "run", "study.yaml", "--", "results/study/tables/optimal.csv")
    assert project.tables() == first
    assert project.shards() == extended

    assert "Would delete 4 " in project.call("gridpool", "prune", "study.yaml", "--dry-run")
    assert project.shards() == extended
    project.call("gridpool", "prune", "study.yaml")
    assert project.shards() == shards


def test_an_edit_to_a_figure_redraws_and_an_edit_to_the_model_simulates(project):
    library = project.own_checkout() / "src" / "gridpool"
    project.write(TINY + "loads: {kind: uniform}\ndecoders: {kind: paper, tolerance: 0.01}")
    project.call("gridpool", "run", "study.yaml")
    figure = project.folder / "results" / "study" / "figures" / "efficiency.png"
    tables, shards, picture = project.tables(), project.shards(), figure.read_bytes()

    edit_unnoticed(library / "figures" / "costs.py", "Tests per item E", "TESTS PER ITEM E")
    project.call("gridpool", "run", "study.yaml")
    assert figure.read_bytes() != picture
    assert project.shards() == shards

    edit_unnoticed(
        library / "model" / "decoders.py", "_ROUNDING = 1 + 1e-9", "_ROUNDING = 1 + 99.0"
    )
    shutil.rmtree(project.folder / ".snakemake")
    project.make_tables()
    assert project.tables()["rates.csv"] != tables["rates.csv"]
    assert not figure.exists()  # it showed the old model


@pytest.fixture
def keys(study_of):
    def of(text):
        return set(Plan(study_of(text), ROOT / "scripts").simulations)

    return of


def test_only_what_shapes_the_numbers_is_in_a_shards_key(keys):
    same = ["name: other", "limits: {eta: 0.5}", "figures: {rule: exact}", "seed: 2020.0"]
    assert all(keys(TINY + line) == keys(TINY) for line in same)
    changed = [TINY + "seed: 1", TINY + "decoders: comp", TINY.replace("50", "51")]
    assert not any(keys(text) & keys(TINY) for text in changed)


def test_more_replicates_reuse_the_full_parts(keys):
    study = "grid: {n: 5, p: 0.1, K: 5}\nreplicates_per_job: 10000\nreplicates: "
    assert len(keys(study + "30000") & keys(study + "50000")) == 2


def test_own_code_its_neighbours_and_its_data_are_in_the_key(keys, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import neighbour_of_mine\nclass D:\n    def __init__(self, files): pass\n"
        "    def decode(self, readings): ...\n"
    )
    (tmp_path / "neighbour_of_mine.py").write_text("X = 1\n")
    (tmp_path / "ct.csv").write_text("ct\n21\n")
    study = "grid: {p: 0.1}\nloads: {kind: ct_file, path: ct.csv}\n"
    study += "decoders: {kind: 'mine.py:D', files: [{a: deep.txt}]}"
    (tmp_path / "deep.txt").write_text("1")
    seen = [keys(study)]
    for name, old, new in [
        ("mine.py", "...", "0+0"),
        ("neighbour_of_mine.py", "1", "2"),
        ("ct.csv", "1", "2"),
        ("deep.txt", "1", "2"),
    ]:
        edit_unnoticed(tmp_path / name, old, new)
        assert keys(study) not in seen
        seen.append(keys(study))


def test_a_file_that_changes_during_a_job_leaves_no_shard(study_of, tmp_path):
    data = tmp_path / "ct.csv"
    data.write_text("ct\n21\n")
    plan = Plan(study_of("loads: {kind: ct_file, path: ct.csv}"), ROOT / "scripts")
    with pytest.raises(InputError, match=r"ct\.csv changed during the run"):
        make_shard(
            tmp_path / "x.json", plan.shards[0].order, lambda *_: [data.write_text("ct\n22")]
        )
    assert not (tmp_path / "x.json").exists()
