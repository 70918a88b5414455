import os
import re

import pytest
from conftest import ROOT, Project

from gridpool.pipeline.resources import MAX_THREADS, Cost
from gridpool.pipeline.sharding import slices

STUDY = f"""
replicates: 80
replicates_per_job: 40
grid: {{n: 53, L: [2, 3], p: 0.02, K: 5}}
decoders: [paper, "{ROOT}/examples/own-model/my_model.py:Votes"]
"""
#: Stands in for the scheduler: notes the request, and runs the job in the background.
#: It loses the first simulation, as if that had run out of memory.
QSUB = """#!/bin/bash
job="${@: -1}"
if [[ "$job" == *simulate_shard* ]]; then
    echo "$@" >> requests
    mkdir lost 2>/dev/null && sed -i 's/ -m snakemake / -m no_such_module /' "$job"
fi
bash "$job" > /dev/null 2>&1 &
echo $!
"""


def local_tables(folder):
    project = Project(folder)
    project.write(STUDY.replace("replicates_per_job: 40", ""))
    project.make_tables()
    return project.tables()


def test_cluster_generic_retries_with_more_memory_and_gives_the_local_tables(project, tmp_path):
    project.write(STUDY)
    qsub = tmp_path / "qsub"
    qsub.write_text(QSUB)
    qsub.chmod(0o755)
    project.env["PATH"] = f"{tmp_path}{os.pathsep}{project.env['PATH']}"
    run = ["gridpool", "run", "study.yaml", "--profile", "cluster-generic", "--", "tables"]
    printed = project.call(*run, "--seconds-between-status-checks", "1")
    assert "A job failed; see results/study/logs/shards/" in printed

    requests = (project.folder / "requests").read_text()
    first, second, retry = map(int, re.findall(r"ncpus=1:mem=(\d+)mb", requests))
    assert retry == 2 * first == 2 * second
    assert project.tables() == local_tables(tmp_path / "local")


@pytest.mark.slurm
def test_slurm_gives_the_local_tables(tmp_path):
    project = Project(tmp_path / "slurm")
    project.write(STUDY)
    run = ["gridpool", "run", "study.yaml", "--profile", "slurm", "--"]
    quick = [
        "--slurm-init-seconds-before-status-checks",
        "2",
        "--seconds-between-status-checks",
        "2",
    ]
    project.call(
        *run, "--slurm-status-command", "squeue", *quick, "--set-threads", "simulate_shard=2"
    )

    jobs = project.call("squeue", "--states=all", "--noheader", "--format=%T %C").splitlines()
    assert jobs.count("COMPLETED 2") == 3 and jobs.count("COMPLETED 1") == 3
    assert (project.folder / "results" / "study" / "figures" / "efficiency.png").exists()
    assert project.tables() == local_tables(tmp_path / "local")


def test_resources_follow_the_size_of_the_shard(study_of):
    light, long, wide = (
        Cost(next(slices(study_of(text))).task)
        for text in ("", "replicates: 1e8", "grid: {n: 2999}")
    )
    assert (light.threads, long.threads) == (1, MAX_THREADS)
    assert long.minutes(8, 1) > 10 * light.minutes(1, 1)
    assert long.mem_mb(1, 1) == light.mem_mb(1, 1) < wide.mem_mb(1, 1) < wide.mem_mb(2, 1)
