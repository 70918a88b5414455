"""Small steps share jobs, and each still has its own result."""

from collections import Counter
from pathlib import Path

import pytest
from conftest import QUICK
from in_process import graph_of, run, run_step, tables

from gridpool.pipeline.graph import FolderStatus
from gridpool.pipeline.packing import Packing
from gridpool.pipeline.steps import read_manifest

SWEEP = "grid: {n: [5, 7], L: 2, p: {from: 0.3, to: %s, step: 0.001}, K: {from: 2, to: %s}}\n"
FOUR_SHARDS = QUICK.replace("[5, 9]", "[2, 3, 4, 5]")
#: In a job, it does something at the shard with K = 4.
MEDDLING = """import sys
class D:
    def decode(self, readings):
        if "simulate_shard" in sys.argv[0] and readings.prior.loads.K == 4:
            {}
        return readings.suspects()
"""


def packed(graph, cores=None, nodes=None):
    """The packing, and its jobs that simulate what is outdated."""
    packing, status = Packing(graph), FolderStatus(graph)
    packing.pack(status, cores, nodes)
    last = [step for step in graph.simulations if packing.last_with(step) is step]
    return packing, [packing.job(step) for step in last if not status.is_current(step)]


@pytest.mark.parametrize(
    ("last_p", "levels"), [(0.309, 21), pytest.param(0.399, 201, marks=pytest.mark.slow)]
)
def test_a_sweep_of_small_settings_has_few_jobs_and_each_step_is_in_one(here, last_p, levels):
    here(SWEEP % (last_p, levels))
    graph = graph_of()
    for where, fewest, most in (({"cores": 2}, 4, 20), ({"nodes": 100}, 3, 104)):
        packing, jobs = packed(graph, **where)
        assert packing.threads(graph.plots) == (1 if levels > 200 else 2)  # each holds the tables
        assert fewest <= len(jobs) <= most
        assert Counter(s.key for job in jobs for s in job) == {s.key: 1 for s in graph.simulations}
        assert all(len({step.rule for step in job}) == 1 for job in jobs)


def test_a_cluster_gets_jobs_of_a_minute_or_more_and_time_for_all_their_steps(here):
    here("replicates: 1e5\ncertify: false\ngrid: {n: 47, L: 8, p: 0.4, K: {from: 2, to: 200}}")
    packing, jobs = packed(graph_of(), nodes=100)
    *full, _ = [job for job in jobs if job[0].rule == "simulate_shard"]
    assert full
    for job in full:
        seconds = sum(packing.resources.of(step).seconds for step in job)
        assert 60 <= seconds < 120 and packing.request(job[-1]).minutes(1, 1) > 4 * seconds / 60


@pytest.mark.parametrize("more", ["replicates: 1e9", "replicates: 120\nreplicates_per_job: 40"])
def test_long_steps_and_the_parts_that_a_study_asks_for_have_jobs_of_their_own(here, more):
    here(f"grid: {{n: 101, L: 2, p: 0.4, K: {[5, 9] if 'e9' in more else 5}}}\n{more}")
    _, jobs = packed(graph_of(), nodes=100)
    assert len(jobs) > 3 and {len(job) for job in jobs} == {1}


def test_a_new_value_is_packed_apart_from_what_is_stored_and_a_node_learns_how(here):
    here(QUICK)
    run()
    here(FOUR_SHARDS)
    graph = graph_of()
    packing, (shards, _certification) = packed(graph, nodes=100)
    assert [step.name for step in shards] == [f"shards/p0.4_K{levels}" for levels in (2, 3, 4)]

    packing.save()
    run_step(graph, shards[0])  # so the folder is no longer as it was planned for
    on_a_node = Packing(graph)
    on_a_node.load()
    assert on_a_node.job(shards[-1]) == shards and on_a_node.job(shards[1]) == [shards[1]]


def test_tables_are_the_same_whether_steps_share_a_job_or_not(here):
    here(FOUR_SHARDS + "assay: {kind: binary, sensitivity: 0.9}\ncertify: {budget: 1e3}")
    run()
    graph = graph_of("study.yaml", "name=packed")
    for job in packed(graph, nodes=1)[1]:
        run_step(graph, *job)
    assert "Shards: 0 to run of 4" in run("study.yaml", "name=packed")
    assert tables("results/packed") == tables()


def run_meddling_job(here, action, message):
    here(MEDDLING.format(action), "mine.py")
    here(FOUR_SHARDS + "decoders: mine.py:D")
    graph = graph_of()
    shards = graph.of_rule("simulate_shard")
    with pytest.raises(SystemExit, match=message):
        run_step(graph, *shards)
    return graph, shards


def test_a_job_that_fails_keeps_its_finished_steps_and_goes_on_from_there(here, monkeypatch):
    monkeypatch.setenv("FAULT", "yes")
    graph, shards = run_meddling_job(here, "import os; assert not os.environ['FAULT']", "Assert")
    assert [bool(read_manifest(step.path)) for step in shards] == [True, True, False, False]
    written = [step.path.stat().st_ino for step in shards[:2]]
    monkeypatch.setenv("FAULT", "")
    run_step(graph, *shards)
    assert all(read_manifest(step.path) for step in shards)
    assert [step.path.stat().st_ino for step in shards[:2]] == written


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ("open('mine.py', 'a').write('X = 1')", r"mine\.py changed"),
        ("open('unseen.txt').read()", r"read .*unseen\.txt"),
    ],
)
def test_nothing_that_a_job_does_after_an_edit_or_an_unforeseen_read_is_kept(here, action, message):
    Path("unseen.txt").touch()
    _, shards = run_meddling_job(here, action, message)
    assert shards[0].path.exists() and not any(step.path.exists() for step in shards[2:])
