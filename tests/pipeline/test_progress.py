"""Progress shows, and searches get the threads with which a run ends soonest."""

import io
import runpy
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import ROOT
from in_process import graph_of

from gridpool.analysis.optima.tasks import SearchTask
from gridpool.files.atomic import write_text
from gridpool.pipeline import progress
from gridpool.pipeline.graph import FolderStatus
from gridpool.pipeline.packing import Packing
from gridpool.pipeline.progress import ShareFile

SEARCH = (
    "grid: {n: auto, L: auto, p: 0.01}\nlimits: {epsilon: 5%}\nloads: ct_mixture\nassay: qpcr\n"
)
SEARCH += "decoders: [{kind: posterior, threshold: 0.1}]\n"
DECONVOLUTION = "{kind: deconvolution, group: auto, directions: auto, items: 500}"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_progress_shows_even_while_the_work_says_nothing(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", shown := stream())
    monkeypatch.setenv("TERM", "xterm")
    for name in ("_PATIENCE", "_BETWEEN_UPDATES", "_SOONEST_LINE"):
        monkeypatch.setattr(progress, name, 0.01)

    def wait_for(text, times=1):
        deadline = time.monotonic() + 60
        while shown.getvalue().count(text) < times:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with progress.progress_bar("Working") as tell:
        wait_for("Working", times=3)
        tell(0.4)
        wait_for("40%")
    assert ("━" in shown.getvalue()) == (stream is Terminal) and sys.stderr is shown


def test_a_log_gets_ever_fewer_lines_in_an_hour(capsys):
    progress._show("Running", lambda: 0.5, SimpleNamespace(wait=lambda seconds: seconds > 3600))
    lines = capsys.readouterr().err.splitlines()
    assert 10 < len(set(lines)) == len(lines) < 20


def test_steps_count_by_their_weights_and_a_running_one_by_its_share(graph_with):
    first, second, third = graph_with("dorfman, grid, rectangle").of_rule("search_optima")
    look = progress.share_of_run([[first, second], [third]], lambda step: 1 + 7 * (step is first))
    assert look() == 0
    write_text(first.path, "")
    ShareFile(third).write(0.5)
    assert look() == pytest.approx(8.5 / 10)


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
        seen.append(ShareFile(step).read())

    monkeypatch.setattr(SearchTask, "run", run)
    job = SimpleNamespace(params=SimpleNamespace(steps=[step]), log=["log"], threads=1)
    runpy.run_path(str(ROOT / "scripts" / "search_optima.py"), {"snakemake": job})
    assert seen == [0.25] and ShareFile(step).read() == 0


def threads_of(graph, cores=None):
    packing = Packing(graph)
    packing.pack(FolderStatus(graph), cores, nodes=None if cores else 100)
    return [packing.threads(step) for step in graph.of_rule("search_optima")]


def test_only_a_search_that_the_run_would_wait_for_gets_several_cores(graph_with):
    assert threads_of(graph_with(f"{DECONVOLUTION}, dorfman"), cores=2) == [2, 1]
    assert threads_of(graph_with(DECONVOLUTION), cores=4) == [4]
    twins = f"{DECONVOLUTION}, {DECONVOLUTION.replace('}', ', label: twin}')}"
    assert threads_of(graph_with(twins), cores=2) == [1, 1]
    on_a_cluster = threads_of(graph_with(f"{DECONVOLUTION}, dorfman", "certify: {budget: 1e9}"))
    assert on_a_cluster[0] > max(4, on_a_cluster[1])
