"""Snakemake runs again just what is outdated."""

import os
import shutil

import pytest
from conftest import QUICK


def edit_unnoticed(path, old, new):
    """An edit that keeps the file's size and mtime."""
    before, text = path.stat(), path.read_text(encoding="utf-8")
    assert old in text and len(old) == len(new)
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
def test_extending_a_study_going_back_harming_it_and_touching_it(project):
    results = project.folder / "results" / "study"
    one_shard = QUICK.replace("[5, 9]", "5")
    project.write(one_shard)
    project.make_tables()
    first, shards = project.tables(), project.shards()

    project.write(QUICK)
    assert "1 to run of 2" in project.make_tables()
    extended = project.shards()
    assert shards.items() < extended.items()

    # The hardest way back: no record of the runs, a foreign shard, a deleted one, and a table
    # asked for by its path.
    project.write(one_shard)
    shutil.rmtree(project.folder / ".snakemake")
    baseline, own = sorted(shards)
    shutil.copy(*(extended.keys() - shards.keys()), own)
    baseline.unlink()
    printed = project.call(
        "gridpool", "run", "study.yaml", "--", "results/study/tables/optimal.csv"
    )
    assert project.tables() == first and own.name in printed and baseline.exists()

    project.write(one_shard + "seed: 1")
    printed = project.make_tables("--touch", fails=True)
    assert "--touch cannot" in printed and project.tables() == first
    assert len(list(results.glob("history/*"))) == 2


@pytest.mark.slow
def test_an_edit_to_a_figure_redraws_and_an_edit_to_the_model_simulates(project):
    library = project.private_checkout() / "src" / "gridpool"
    project.write(QUICK.replace("[5, 9]", "5") + "decoders: {kind: paper, tolerance: 0.01}")
    project.call("gridpool", "run", "study.yaml")
    figure = project.folder / "results" / "study" / "figures" / "efficiency.png"
    tables, shards, picture = project.tables(), project.shards(), figure.read_bytes()

    for path in library.glob("report/figures/*.py"):
        if "Tests per item E" in path.read_text(encoding="utf-8"):
            edit_unnoticed(path, "Tests per item E", "TESTS PER ITEM E")
    project.call("gridpool", "run", "study.yaml")
    assert figure.read_bytes() != picture
    assert project.shards() == shards

    edit_unnoticed(
        library / "model" / "decoders" / "plain.py", "_ROUNDING = 1 + 1e-9", "_ROUNDING = 1 + 99.0"
    )
    assert "code gridpool/model/decoders/plain.py changed" in project.make_tables()
    assert project.tables()["rates.csv"] != tables["rates.csv"]
    assert not figure.exists()  # it showed the old model
    assert list(project.folder.glob("results/study/history/*/figures/efficiency.png"))
