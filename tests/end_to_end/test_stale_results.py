"""No outdated file passes for a current one, and no finished one is lost."""

import os
import shutil
import subprocess
import time

import pytest
from conftest import QUICK, ROOT, Project

#: Its numbers follow an environment variable, as those of a part that ignores its `rng` might.
FICKLE = """import os
print("a word from the user's file")
class Fickle:
    def decode(self, readings):
        return readings.two_weakest()[0] > float(os.environ.get("LEAST", 0))
"""
STUDY = QUICK.replace("[5, 9]", "5") + "decoders: mine.py:Fickle\ncertify: {budget: 1e4}\n"
RUN = ["gridpool", "run", "study.yaml"]
SNAKEMAKE = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "--cores", "2"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("original"))
    project.write(FICKLE, "mine.py")
    project.write(STUDY)
    project.call(*RUN, "--report")
    return project


@pytest.fixture
def copied(original, tmp_path):
    """As `cp -r` or `git clone` leaves it: the times say nothing, and .snakemake is gone."""
    project = Project(tmp_path / "a copy")
    ignored = shutil.ignore_patterns(".snakemake")
    shutil.copytree(original.folder, project.folder, ignore=ignored, dirs_exist_ok=True)
    project.results = project.folder / "results" / "study"
    for path in project.results.glob("shards/*"):
        path.touch()
    return project


def files_of(project):
    return {path: path.read_bytes() for path in project.results.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_report_is_made_whichever_targets_are_named(copied):
    for name in ("report.html", "summary.txt"):
        (copied.results / name).unlink()
    copied.call(*RUN, "--report", "--", "tables")
    assert (copied.results / "report.html").stat().st_size > 100_000


@pytest.mark.slow
def test_a_copy_of_finished_results_needs_no_job_and_loses_nothing(copied):
    before = files_of(copied)
    assert "Nothing to be done" in copied.call(*RUN, "--dry-run")
    assert "Nothing to be done" in copied.call(*RUN) and files_of(copied) == before


@pytest.mark.slow
def test_the_summary_is_that_of_the_folder_that_snakemake_worked_in(copied):
    elsewhere = Project(copied.folder.parent / "elsewhere")
    (elsewhere.folder / "results" / "study").mkdir(parents=True)
    elsewhere.write("another summary", "results/study/summary.txt")
    printed = elsewhere.call(*RUN[:2], copied.folder / "study.yaml", "--", "-d", copied.folder)
    assert (copied.results / "summary.txt").read_text(encoding="utf-8") in printed


@pytest.mark.slow
def test_a_forced_rerun_outdates_all_that_was_derived(copied):
    (copied.results / "figures" / "efficiency.svg").write_text("<svg/>")
    copied.env["LEAST"] = "0.7"
    before = copied.tables()
    printed = copied.make_tables("-R", "simulate_shard")
    assert copied.tables()["rates.csv"] != before["rates.csv"]
    (entry,) = copied.results.glob("history/*")
    for name in ("figures/efficiency.svg", "figures/efficiency.png", "summary.txt", "report.html"):
        assert (entry / name).exists() and not (copied.results / name).exists()
    assert (entry / "summary.txt").read_text(encoding="utf-8") not in printed


@pytest.mark.slow
def test_a_report_of_outdated_results_is_refused(copied):
    copied.write(STUDY + "seed: 1")
    assert "outdated" in copied.call(*SNAKEMAKE, "--report", "old.html", fails=True)
    assert not (copied.folder / "old.html").exists()


@pytest.mark.slow
def test_files_from_the_future_decide_nothing(copied):
    rates = copied.results / "tables" / "rates.csv"
    whole = rates.read_bytes()
    rates.write_bytes(whole.replace(b"0.4", b"0.5"))
    for path in copied.results.rglob("*"):
        os.utime(path, (time.time() + 5 * 3600,) * 2)
    copied.write(STUDY + "limits: {eta: 0.9}")
    copied.make_tables()
    assert rates.read_bytes() == whole and b",0.9," in copied.tables()["optimal.csv"]


@pytest.mark.slow
def test_all_that_follows_from_an_edited_table_is_made_again(copied):
    (copied.results / "tables" / "rates.csv").write_text("edited")
    printed = copied.call(*RUN, "--dry-run", "--verbose")
    jobs = printed.partition("Job stats")[2].partition("total")[0].split()
    assert {"aggregate_rates", "select_designs", "summarise_study", "plot_figures"} <= set(jobs)
    assert not {"simulate_shard", "certify_optima"} & set(jobs)


@pytest.mark.parametrize("flag", ["--touch", "--no-hooks"])
@pytest.mark.slow
def test_a_flag_that_would_spoil_results_is_refused_before_anything_moves(copied, flag):
    before = files_of(copied)
    copied.write(STUDY + "seed: 1")
    assert f"error: {flag} " in copied.make_tables(flag, fails=True)
    assert files_of(copied) == before


@pytest.mark.slow
def test_what_a_users_file_prints_stays_out_of_the_graph(copied):
    command = [*RUN, "--", "--dag"]
    done = subprocess.run(
        command, cwd=copied.folder, env=copied.env, capture_output=True, text=True
    )
    assert done.stdout.lstrip().startswith("digraph") and "a word from" in done.stderr


@pytest.mark.slow
def test_nothing_in_the_working_folder_is_executed(original):
    """So it may be mounted `noexec`."""
    made = [path for path in (original.folder / ".snakemake").rglob("*") if path.is_file()]
    assert made and not [path for path in made if path.stat().st_mode & 0o111]
