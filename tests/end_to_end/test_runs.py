"""The pipeline from end to end, on tiny studies, in a folder with a space in its name."""

import json
import re
import sys

import matplotlib
import pandas as pd
import pytest
from conftest import QUICK, ROOT, TINY, Project
from in_process import run, tables

from gridpool import simulate
from gridpool.results.folder import FORMAT


@pytest.mark.slow
def test_a_run_leaves_tables_figures_and_a_report_and_a_second_does_nothing(project):
    # As on many compute nodes, there is no home folder to write to.
    project.write("", "plain")
    project.env["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # only to spare it the search for fonts
    project.env["HOME"] = str(project.folder / "plain" / "home")
    project.env.pop("XDG_CACHE_HOME", None)
    project.call("gridpool", "init")
    settings = ["--config", "grid={n: [5, 7], L: [2, 3], p: 5%, K: 5}", "claims=true"]
    printed = project.call("gridpool", "run", "study.yaml", "--report", *settings)
    results = project.folder / "results" / "study"
    assert printed.endswith((results / "summary.txt").read_text(encoding="utf-8"))
    assert len(printed.splitlines()) < 35 and "ERROR" not in printed and "WARNING" not in printed

    rates = pd.read_csv(results / "tables" / "rates.csv")
    pd.testing.assert_frame_equal(rates, simulate([5, 7], [2, 3], 0.05, 5), check_dtype=False)
    for name in ("efficiency", "optimal_L", "optimal_n", "agreement"):
        assert (results / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (results / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    provenance = json.loads((results / "provenance.json").read_text())
    assert provenance["format"] == FORMAT and provenance["study"]["grid"]["p"] == [0.05]
    report = (results / "report.html").read_text(encoding="utf-8")
    shown = [*results.glob("figures/*.png"), *results.glob("tables/*")]
    assert all(path.name in report for path in shown) and "E is linear in p" in report
    assert "cheapest design of the scheme grid" in report
    page = json.loads(report.partition("var workflow_desc = ")[2].partition(";\n")[0])
    assert "<th>Tests per item</th>" in page
    captions = (results / "figures" / "captions.md").read_text(encoding="utf-8")
    opening = page.partition("<figcaption><b>efficiency.png.</b> ")[2].split()[:8]
    assert len(opening) == 8 and " ".join(opening) in " ".join(captions.split())
    assert "`" not in page and "<pre>" not in page and "system-message" not in page

    again = ["snakemake", "-s", ROOT / "Snakefile", "--cores", 2, "--configfile", "study.yaml"]
    assert "Nothing to be done" in project.call(*again, *settings)


@pytest.mark.slow
def test_tables_do_not_depend_on_cores_sharding_or_what_else_is_in_the_folder(project, here):
    study = "replicates: 90\ngrid: {n: 53, L: [2, 3], p: 0.06, K: 5}\n"
    here(study)
    run()
    project.write(study + "shard_by: [n, L, p, K]\nreplicates_per_job: 50\n")
    scratch = Project(project.folder / "scratch")
    scratch.write("seed: 1")
    for place in (project, scratch):
        (place.folder / "profiles" / "default").mkdir(parents=True)
        place.write("dry-run: true", "profiles/default/config.yaml")
        place.write("raise SystemExit('not the standard library')", "random.py")
    project.make_tables("--directory", "scratch", "--set-threads", "simulate_shard=2")
    assert len(scratch.shards()) == 4 + 1
    assert scratch.tables() == tables()


@pytest.mark.slow
def test_a_terminal_shows_a_bar_and_verbose_shows_snakemakes_lines(project):
    project.write(QUICK.replace("[5, 9]", "5"))
    project.env["TERM"] = "xterm"
    on_terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    run_study = ["gridpool", "run", "study.yaml"]
    printed = project.call(sys.executable, "-c", on_terminal, *run_study, "--", "tables")
    assert "━" in printed and "%" in printed and "Job stats" not in printed
    assert "Job stats" in project.call(*run_study, "--verbose", "--dry-run")


@pytest.mark.slow
def test_snakemake_itself_refuses_a_bad_study_before_any_job(project):
    snakemake = ["snakemake", "-s", ROOT / "Snakefile", "--cores", 1]
    project.write(TINY + "replicates: 60\n")
    printed = project.call(*snakemake, "--configfile", "study.yaml", fails=True)
    assert "line 3: the key 'replicates' is given twice" in printed
    printed = project.call(*snakemake, "--config", "grid={p: 5}", fails=True)
    assert "grid.p: 5 is out of range" in printed
    assert not (project.folder / "results").exists()


def test_a_dry_run_states_the_cost_and_leaks_no_default(project):
    printed = project.call(
        "gridpool", "run", "-n", "--", "--config", "grid={n: {from: 8, to: 10}}", "replicates=1e6"
    )
    assert "168 cells of 1,000,000 replicates; 32 choices of sizes skipped" in printed
    assert "24 to run of 24" in printed and re.search(r"\d+ jobs, and roughly \d+ ", printed)
    assert not (project.folder / "results").exists()


def test_figures_can_wait_and_a_run_with_nothing_to_do_needs_no_snakemake(project):
    project.write(QUICK)
    results, command = project.folder / "results" / "study", ["gridpool", "run", "study.yaml"]
    printed = project.call(*command, "--no-figures")
    summary = (results / "summary.txt").read_text(encoding="utf-8")
    assert summary in printed and not (results / "figures").exists()
    shards, made = project.shards(), project.tables()

    project.env["PYTHONPROFILEIMPORTTIME"] = "1"
    printed = project.call(*command, "--no-figures")
    assert "Nothing to be done" in printed and summary in printed
    imported = {line.split()[-1] for line in printed.splitlines() if line.startswith("import")}
    assert "numpy" in imported and not imported & {"snakemake", "pandas", "scipy", "matplotlib"}

    del project.env["PYTHONPROFILEIMPORTTIME"]
    project.call(*command)
    assert (results / "figures" / "efficiency.png").exists()
    assert (project.shards(), project.tables()) == (shards, made)
    assert not (results / "history").exists()
    assert "--no-figures" in project.call(*command, "--no-figures", "--report", fails=True)


@pytest.mark.slow
def test_jobs_on_a_cluster_run_the_steps_that_were_packed_for_them(project, here):
    here(wider := QUICK.replace("[5, 9]", "[2, 5, 7, 9]"))
    run()
    project.write(QUICK)
    project.call("snakemake", "-s", ROOT / "Snakefile", "-c1", "--configfile=study.yaml", "tables")
    stored = project.shards()
    project.write(wider)
    project.write('echo "$1" >> submitted; sh "$2" > /dev/null 2>&1; echo $$', "submit.sh")
    cluster = ["-e", "cluster-generic", "-j9", "--seconds-between-status-checks", "1"]
    project.make_tables(*cluster, "--cluster-generic-submit-cmd", "sh submit.sh {rule}")
    assert (project.folder / "submitted").read_text().count("simulate_shard") == 1
    assert project.tables() == tables() and stored.items() < project.shards().items()


@pytest.mark.slow
def test_a_run_can_be_a_rule_of_another_workflow(project):
    project.write(QUICK)
    output, command = "results/study/tables/rates.csv", "gridpool run study.yaml --no-figures"
    project.write(f"rule a:\n output: '{output}'\n shell: '{command}'\n", "Snakefile")
    project.call("snakemake", "-c1")
    assert "rates.csv" in project.tables()


@pytest.mark.slow
def test_the_own_model_example_runs(here):
    run(ROOT / "examples" / "own-model" / "study.yaml")
    rates = pd.read_csv("results/own-model/tables/rates.csv")
    # Uniform loads rounded up to 20 steps, and two votes, are the paper's model with K = 20.
    own = rates.query("decoder == 'Votes' and votes == 2 and skew == 1").set_index(["p", "n", "L"])
    paper = simulate([19, 23], [3, 4], [0.03, 0.05], 20).set_index(["p", "n", "L"])
    own = own.loc[paper.index]
    assert ((own["fn_rate"] - paper["fn_exact"]).abs() < 4 * own["fn_se"]).all()
