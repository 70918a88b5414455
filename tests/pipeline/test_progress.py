"""The time left is about right, and searches get the threads with which a run ends soonest."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import ROOT
from in_process import graph_of

from gridpool.analysis.optima.tasks import SearchTask
from gridpool.pipeline import progress
from gridpool.pipeline.progress import Expected, Forecast
from gridpool.pipeline.resources import Resources
from gridpool.pipeline.shares import Headway, ShareFile

SEARCH = (
    "grid: {n: auto, L: auto, p: 0.01}\nlimits: {epsilon: 5%}\nloads: ct_mixture\nassay: qpcr\n"
)
SEARCH += "decoders: [{kind: posterior, threshold: 0.1}]\n"
DECONVOLUTION = "{kind: deconvolution, group: auto, directions: auto, items: 500}"


def test_equal_jobs_that_take_twice_as_long_as_expected():
    forecast = Forecast(dict.fromkeys(range(100), Expected(1.0)), at_once=2)
    for job in range(90):
        forecast.finished(job, now := job + 1)
        if job >= 20:
            assert forecast.seconds_left(now) == pytest.approx(100 - now, rel=0.2)


@pytest.mark.parametrize("cores", [2, 100])
@pytest.mark.parametrize(("expected", "until"), [(10, 50), (50, 50), (150, 40)])
def test_s9_the_time_left_follows_one_long_search(expected, until, cores):
    """It takes 50 s. Three short ones end early, and the tables and figures take 5 s after it.

    If it was expected to take far longer, its last seconds look like the case of the next test.
    """
    jobs = dict.fromkeys("abc", Expected(4.0)) | {"tables": Expected(5.0, comes_last=True)}
    jobs["long"] = Expected(expected, headway=lambda: Headway(now / 50, now))
    forecast = Forecast(jobs, cores)
    for now in range(1, until):
        if now in (4, 8, 12):
            forecast.finished("abc"[now // 4 - 1], now)
        forecast.look(now)
        if now >= 12:
            assert 0.5 < forecast.seconds_left(now) / (55 - now) < 2, now


def test_a_search_that_soon_says_it_is_nearly_done_is_not_believed():
    """As that of the study screening does, where many candidates fail."""
    forecast = Forecast({"search": Expected(100.0, headway=lambda: Headway(0.92, 46))})
    forecast.look(46)
    assert 0.5 < forecast.seconds_left(46) / 46 < 2


def test_a_job_that_is_overdue_is_not_said_to_be_about_to_end():
    assert Forecast({"silent": Expected(4.0)}).seconds_left(100) >= 20


def test_a_log_gets_ever_fewer_lines_while_one_job_runs(capsys):
    meter = progress.Meter({"long": Expected(3600.0)})
    meter.close()
    for second in range(3600):
        meter._show(second)
    lines = capsys.readouterr().err.splitlines()
    assert 10 < len(lines) < 20 and len(set(lines)) > 8


@pytest.fixture
def graph_with(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def graph(schemes, more=""):
        Path("study.yaml").write_text(f"{SEARCH}schemes: [{schemes}]\n{more}")
        return graph_of()

    return graph


def test_the_main_process_reads_the_share_of_a_running_search(graph_with, monkeypatch):
    (step,) = graph_with("dorfman").of_rule("search_optima")
    seen = []

    def run(task, workers, kept, progress):
        progress(0.25)
        seen.append(ShareFile(step).read().share)

    monkeypatch.setattr(SearchTask, "run", run)
    job = SimpleNamespace(params=SimpleNamespace(step=step), log=["log"], threads=1)
    runpy.run_path(str(ROOT / "scripts" / "search_optima.py"), {"snakemake": job})
    assert seen == [0.25] and ShareFile(step).read() is None


def threads_of(graph, cores=None):
    resources = Resources(graph)
    if cores:
        resources.share_out(cores, graph.steps.values())
    return [resources.threads(step) for step in graph.of_rule("search_optima")]


def test_only_a_search_that_the_run_would_wait_for_gets_several_cores(graph_with):
    assert threads_of(graph_with(f"{DECONVOLUTION}, dorfman"), cores=2) == [2, 1]
    assert threads_of(graph_with(DECONVOLUTION), cores=4) == [4]
    twins = f"{DECONVOLUTION}, {DECONVOLUTION.replace('}', ', label: twin}')}"
    assert threads_of(graph_with(twins), cores=2) == [1, 1]
    on_a_cluster = threads_of(graph_with(f"{DECONVOLUTION}, dorfman", "certify: {budget: 1e9}"))
    assert on_a_cluster[0] > max(4, on_a_cluster[1])
