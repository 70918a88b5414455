"""Jobs start with their imports done, share nothing else, and do not outlive the run."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import ROOT

from gridpool.pipeline.forking import ForkServer


@pytest.fixture
def server(here):
    yield (server := ForkServer())
    server.stop()


@pytest.fixture
def said(server, here):
    """What a job with this script exits with."""

    def run(script):
        here(f"import os, sys, time\n{script}", "script.py")
        return server.run("script.py", "the job", os.getcwd())  # noqa: PTH109

    return run


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_jobs_share_their_imports_but_no_state_and_no_random_numbers(server, said, here):
    here("raise SystemExit('not the standard library')", "random.py")
    server.start(["no.such.module", "numpy.random"])
    wait_until(lambda: said("sys.exit('numpy.random' in sys.modules)") == "True")
    assert said("sys.mark = snakemake") is None
    assert (
        said("import random; sys.exit(f'{snakemake} {hasattr(sys, \"mark\")}')") == "the job False"
    )
    assert len({said("import numpy; sys.exit(numpy.random.rand())") for _ in range(3)}) == 3


def test_a_job_that_is_killed_is_noticed_though_its_worker_lives(said):
    worker = (
        "if os.fork() == 0:\n while not os.path.exists('end'): time.sleep(0.02)\n os._exit(0)\n"
    )
    assert "killed" in said(f"{worker}os.kill(os.getpid(), 9)")
    Path("end").touch()
    assert "ZeroDivisionError" in said("1 / 0")


def test_stopping_the_server_stops_its_jobs(server, said):
    with ThreadPoolExecutor() as pool:
        job = pool.submit(said, "open('started', 'w'); time.sleep(100)")
        wait_until(Path("started").exists)
        server.stop()
        assert "interrupted" in job.result(60)
    assert said("pass")


def test_an_edit_that_was_imported_and_then_undone_reaches_no_job(server, said, monkeypatch):
    for name in ("__init__.py", "pipeline/__init__.py", "pipeline/forking.py"):
        Path("lib/gridpool/pipeline").mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "src" / "gridpool" / name, f"lib/gridpool/{name}")
    monkeypatch.setenv("PYTHONPATH", str(Path("lib").absolute()))
    Path("lib/gridpool/model.py").write_text("X = 'edited'")
    server.start(["gridpool.model"])
    wait_until(lambda: said("sys.exit('gridpool.model' in sys.modules)") == "True")
    Path("lib/gridpool/model.py").write_text("X = 'as planned'")
    assert said("from gridpool.model import X; sys.exit(X)") == "as planned"
