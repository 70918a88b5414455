"""No wrong table stays in place, and no finished one is lost."""

import dataclasses
import errno
import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import QUICK
from in_process import graph_of, run, run_step, tables

import gridpool
from gridpool.errors import InputError
from gridpool.pipeline.clearing import clear
from gridpool.pipeline.dependencies import CodeFile, Dependencies
from gridpool.pipeline.graph import FolderStatus
from gridpool.results.folder import read_provenance
from gridpool.results.history import drop_if_needless, entries, table_checksums

RESULTS = Path("results/study")


@pytest.fixture
def finished(here):
    here(QUICK)
    run()
    return tables()


def history():
    return [tables(entry) for entry in sorted(RESULTS.glob("history/*"))]


@pytest.mark.parametrize("what", [".", "tables"])
def test_another_runs_results_copied_over_are_noticed_and_kept(finished, what):
    run("study.yaml", "seed=2", "name=other")
    shutil.copytree(f"results/other/{what}", RESULTS / what, dirs_exist_ok=True)
    assert "rates.csv" in run()
    assert tables() == finished and gridpool.load(RESULTS).study.seed == 2020
    (kept,) = RESULTS.glob("*/*/tables/rates.csv")
    assert kept.read_bytes() == tables("results/other")["rates.csv"]


@pytest.mark.parametrize(
    "pattern", ["tables/rates.csv", "tables/optimal.csv", "provenance.json", "shards/*K5*"]
)
@pytest.mark.slow
def test_a_file_cut_short_is_named_set_aside_and_made_again(finished, pattern):
    (path,) = RESULTS.glob(pattern)
    whole = path.read_bytes()
    path.write_bytes(whole[:-30])
    said = run()
    (aside,) = RESULTS.glob(f"set-aside/*/{pattern}")
    assert path.name in said.partition("results/study/set-aside/")[2]
    assert (aside.read_bytes(), path.read_bytes()) == (whole[:-30], whole)
    assert tables() == finished and not history()


def test_a_foreign_or_deleted_shard_is_simulated_again_and_no_other(finished):
    first, second = sorted(RESULTS.glob("shards/*"))
    shutil.copy(first, second)
    assert "1 to run of 2" in run()
    first.unlink()
    assert "1 to run of 2" in run()
    assert first.exists() and tables() == finished and "0 to run" in run()


def test_load_refuses_an_edited_table(finished):
    (RESULTS / "tables" / "rates.csv").write_bytes(finished["rates.csv"].replace(b"0.4", b"0.5"))
    with pytest.raises(InputError, match=r"rates\.csv is not the table"):
        gridpool.load(RESULTS)


@pytest.mark.parametrize("rule", ["simulate_shard", "aggregate_rates", "select_designs"])
def test_no_step_keeps_the_work_of_code_that_was_edited_meanwhile(finished, here, rule):
    graph = graph_of()
    here("X = 1", "used.py")
    used = Dependencies({"used.py": CodeFile.at(Path("used.py"))})
    step = next(step for step in graph.steps.values() if step.rule == rule)
    edited = dataclasses.replace(step, dependencies=step.dependencies | used)
    here("X = 2", "used.py")
    with pytest.raises(SystemExit, match=r"used\.py changed during the run"):
        run_step(graph, edited)
    assert not edited.path.exists()
    here("X = 1  # a comment does no harm", "used.py")
    run_step(graph, edited)
    assert edited.path.exists()


def test_data_that_a_job_finds_changed_at_its_end_leaves_no_shard(here):
    here("class D:\n def __init__(s, f): s.f = f\n def decode(s, r):\n"
         "  if r.design.n_items > 30: open(s.f, 'w').write('2')\n"
         "  return r.suspects()", "mine.py")  # fmt: skip
    here("1", "data.txt")
    here(QUICK + "decoders: {kind: 'mine.py:D', f: data.txt}")
    with pytest.raises(SystemExit, match=r"data\.txt changed during the run"):
        run()
    assert not list(RESULTS.glob("shards/*"))


def test_a_table_edited_between_two_steps_is_not_used(finished, here):
    run("study.yaml", "seed=1", stop_after=len(graph_of().simulations) + 1)
    here("decoder\n", "results/study/tables/rates.csv")
    graph = graph_of("study.yaml", "seed=1")
    with pytest.raises(SystemExit, match=r"rates\.csv changed during the run"):
        run_step(graph, graph.optima)


def test_a_job_refuses_another_numpy_than_its_key_has(here):
    here(QUICK)
    graph = graph_of()
    other = graph.simulations[0].dependencies | Dependencies(versions={"numpy": "1.0"})
    with pytest.raises(SystemExit, match=r"has numpy .* planned with 1\.0"):
        run_step(graph, dataclasses.replace(graph.simulations[0], dependencies=other))


def test_another_study_of_the_same_name_that_fails_leaves_the_first_in_the_history(finished, here):
    here(QUICK + "name: study\nseed: 5", "copy.yaml")
    said = run("copy.yaml", stop_after=1)
    (entry,) = RESULTS.glob("history/*")
    assert str(entry) in said and not tables()
    assert tables(entry) == finished and gridpool.load(entry).study.seed == 2020
    with pytest.raises(InputError, match=entry.name):
        gridpool.load(RESULTS)


@pytest.mark.slow
def test_equal_results_are_stored_once_and_the_previous_run_is_the_last_replaced(finished, cli):
    run(forced=["simulate_shard"])
    assert not history()
    for seed in (1, 2020, 1, 2, 2020, 3):
        run("study.yaml", f"seed={seed}")
    assert len(history()) == len({entry["rates.csv"] for entry in history()}) == 3
    assert "setting seed: 2020 → 3" in cli("compare results/study")


def test_new_limits_keep_a_whole_copy_and_simulate_nothing(finished):
    assert "0 to run" in run("study.yaml", "limits={eta: 0.5}")
    assert history() == [finished] and tables()["rates.csv"] == finished["rates.csv"]


def test_with_no_room_for_the_history_nothing_is_replaced(finished, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copy2", full)
    with pytest.raises(InputError, match="No space left"):
        run("study.yaml", "seed=1")
    assert tables() == finished and not history()


@pytest.mark.slow
def test_prune_spares_the_shards_behind_the_tables_and_the_history(finished, cli):
    run("study.yaml", "replicates=30")
    run("study.yaml", "replicates=40")
    assert "Would delete 3 " in cli("prune study.yaml --dry-run")
    cli("prune study.yaml")
    assert len(list(RESULTS.glob("shards/*"))) == 4 and len(history()) == 2
    assert "0 to run" in run("study.yaml", "replicates=40")
    cli("prune study.yaml --history")
    assert not (RESULTS / "history").exists() and len(gridpool.load(RESULTS).rates) == 8


def test_a_copy_with_equal_tables_stays_if_it_holds_anything_else(finished):
    record = (RESULTS / "provenance.json").read_bytes()
    extras = ["figures/efficiency.svg", "report.html", "comparison.png"]
    (RESULTS / "figures").mkdir()
    for name in extras:
        (RESULTS / name).write_text(name)
    run("study.yaml", "shard_by=[p]")
    (entry,) = RESULTS.glob("history/*")
    assert tables() == finished and (entry / "provenance.json").read_bytes() == record
    assert all((entry / name).read_text() == name for name in extras)
    assert not any((RESULTS / name).exists() for name in extras)

    # Those tables are in the history already, but this comparison is not.
    (RESULTS / "comparison.png").write_text("another")
    run("study.yaml", "seed=1")
    assert {path.read_text() for path in entry.glob("comparison*")} == {"another", extras[2]}


def test_a_run_removes_the_unfinished_files_of_a_killed_one(finished, here):
    for name in ("figures/.1a.partial", "shards/.2b.partial", "history/.3c.partial/tables/a.csv"):
        here("half", f"{RESULTS}/{name}")
    run("study.yaml", "seed=1")
    assert not list(RESULTS.rglob("*.partial")) and history() == [finished]


def test_tables_that_never_got_their_provenance_are_set_aside_and_make_no_history(finished):
    steps = [step.rule for step in graph_of().steps.values()]
    run("study.yaml", "seed=1", stop_after=steps.index("record_provenance"))
    unfinished = tables()
    run("study.yaml", "seed=2")
    (aside,) = RESULTS.glob("set-aside/*")
    assert history() == [finished] and tables(aside) == unfinished != finished


class Killed(BaseException):
    pass


@pytest.mark.parametrize("settings", [[], ["shard_by=[p]"], ["seed=1", "seed=2020"]])
@pytest.mark.slow
def test_a_kill_between_any_two_changes_to_the_folder_leaves_a_whole_history(
    finished, monkeypatch, settings
):
    for setting in settings:  # so that the history has these tables already
        run("study.yaml", setting)
    graph = graph_of("study.yaml", "seed=7")
    shutil.copytree(RESULTS, "before")

    def clear_and_drop():
        clear(FolderStatus(graph))
        entry = entries(RESULTS)[-1]
        for folder in (entry, "before"):  # as if the run had made the same results
            shutil.copytree(folder, RESULTS, dirs_exist_ok=True, ignore=lambda *_: ["history"])
        drop_if_needless(RESULTS, entry)

    def mortal(change, left):
        def changed(*arguments, **keywords):
            if next(left) <= 0:  # and so is every later one, as a dead process cleans nothing up
                raise Killed
            return change(*arguments, **keywords)

        return changed

    for changes in itertools.count():
        left = itertools.count(changes, -1)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", lambda _: None)
            for name in ("unlink", "rename", "replace"):
                patch.setattr(os, name, mortal(getattr(os, name), left))
            try:
                clear_and_drop()
                break
            except Killed:
                pass
        clear(FolderStatus(graph))
        for entry in entries(RESULTS):
            recorded = read_provenance(entry / "provenance.json")["tables"]
            assert table_checksums(entry) == recorded, changes
        assert finished in history() and not list(RESULTS.rglob("*.partial")), changes
        shutil.rmtree(RESULTS)
        shutil.copytree("before", RESULTS)
    assert changes > 10


def test_opened_results_stay_their_own_after_another_run_and_a_change_of_folder(finished, here):
    first, untouched = gridpool.load(RESULTS), gridpool.load(RESULTS)
    rates, optimal = first.rates, first.optimal
    run("study.yaml", "seed=1", "replicates=60")
    assert not gridpool.load(RESULTS).rates.equals(rates) and untouched.rates.equals(rates)
    here("", "elsewhere/empty")
    os.chdir("elsewhere")
    assert untouched.optimal.equals(optimal) and (untouched.folder / "provenance.json").is_file()


def test_a_forced_search_uses_no_journal(here, monkeypatch):
    here("import os\nclass A:\n errors_are_local = True\n def read(s, x, rng):\n"
         "  return x.max(0) * (rng.random(x.shape[1:]) < float(os.environ['SENSITIVITY']))",
         "mine.py")  # fmt: skip
    here("grid: {n: {auto: true, from: 4, to: 6}, p: 0.2, K: 1}\nlimits: {epsilon: 0.5}\n"
         "assay: mine.py:A\nschemes: dorfman")  # fmt: skip
    for sensitivity in (1, 0.8):
        monkeypatch.setenv("SENSITIVITY", str(sensitivity))
        run(forced=["search_optima"])
        rates = gridpool.load(RESULTS).rates
        assert (abs(rates["fn_rate"] - (1 - sensitivity**2)) <= 5 * rates["fn_se"]).all()


@pytest.mark.slow
def test_prune_refuses_during_a_run_and_not_after_a_killed_one(project):
    project.write("import sys, time\nclass D:\n def decode(s, r):\n"
                  "  if 'simulate_shard' in sys.argv[0]: open('held', 'w'); time.sleep(100)\n"
                  "  return r.suspects()", "mine.py")  # fmt: skip
    project.write(QUICK + "decoders: mine.py:D")
    with project.start("gridpool", "run", "study.yaml", "-c1", stderr=subprocess.PIPE) as running:
        project.wait_for("held", running)
        unused = project.folder / RESULTS / "shards" / "other.json"
        unused.touch()
        printed = project.call("gridpool", "prune", "study.yaml", "--config", "seed=1", fails=True)
        assert "in use by a run" in printed and unused.exists()
    project.call("gridpool", "prune", "study.yaml")
    assert not unused.exists()
