import errno
import os
import shlex
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from conftest import QUICK
from in_process import run, tables

from gridpool.errors import InputError
from gridpool.files.atomic import write_text

#: Comp, but at the third shard it does what the variable FAULT says.
FAULTY = """
import os, resource, sys, time
from gridpool.model import Comp

class Faulty(Comp):
    def decode(self, readings):
        if "simulate_shard" in sys.argv[0] and readings.prior.loads.K == 4:
            exec(os.environ.get("FAULT", ""))
        return super().decode(readings)
"""
WAIT = "open('waiting', 'w')\nwhile not os.path.exists('go on'): time.sleep(0.05)"
RUN = ["gridpool", "run", "study.yaml", "--cores", "1", "--no-figures"]


@pytest.fixture
def expected(project, here):
    for write in (project.write, here):
        write(QUICK.replace("[5, 9]", "[2, 3, 4, 5]") + "decoders: ['faulty.py:Faulty']")
        write(FAULTY, "faulty.py")
    run()
    return tables()


def wait_for_all_to_end(project):
    def works_here(process):
        with suppress(psutil.Error):
            return Path(process.cwd()) == project.folder

    deadline = time.monotonic() + 30
    while left := [*filter(works_here, psutil.process_iter())]:
        assert time.monotonic() < deadline, left
        time.sleep(0.1)


def finish(project, expected):
    """The next run keeps what is there, and the one after that has nothing to do."""
    wait_for_all_to_end(project)
    paid = project.shards()
    assert 1 <= len([path for path in paid if path.parent.name == "shards"]) <= 2
    del project.env["FAULT"]
    project.call(*RUN[:3], "--no-figures")
    assert project.tables() == expected and paid.items() <= project.shards().items()
    assert "Nothing to be done" in project.make_tables(cores=1)


@pytest.mark.slow
@pytest.mark.parametrize("send", [os.killpg, os.kill])
@pytest.mark.parametrize("kill", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_run_leaves_no_process_and_is_finished_by_the_next(project, expected, kill, send):
    project.env["FAULT"] = WAIT
    with project.start(*RUN, stderr=subprocess.PIPE, text=True) as running:
        project.wait_for("waiting", running)
        send(running.pid, kill)
        printed = running.communicate(timeout=60)[1]
    assert running.returncode != 0 and "Traceback" not in printed
    if kill == signal.SIGINT:
        assert len(printed.splitlines()) < 10 and printed.endswith("completed shards.\n")
    else:
        project.call(*shlex.split(project.call(*RUN, fails=True).splitlines()[-1]))  # to unlock
    finish(project, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise ValueError('at the third')", "at the third"),
        ("os.kill(os.getpid(), 9)", "killed"),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))", "free disk space"),
    ],
)
def test_a_job_that_fails_or_cannot_write_says_why(project, expected, fault, message):
    project.env["FAULT"] = fault
    printed = project.call(*RUN, fails=True)
    assert message in printed and "At least one job" not in printed and "Exiting" not in printed
    assert not [*project.folder.rglob("*.partial")]
    finish(project, expected)


@pytest.mark.slow
def test_a_second_run_is_refused_and_an_edit_meanwhile_stops_the_first(project, expected):
    project.env["FAULT"] = WAIT
    with project.start(*RUN, stderr=subprocess.PIPE, text=True) as running:
        project.wait_for("waiting", running)
        assert "locked by another run" in project.call(*RUN, "--config", "seed=1", fails=True)
        project.write(FAULTY + "X = 1", "faulty.py")
        project.write("", "go on")
        assert "faulty.py changed during the run" in running.communicate(timeout=60)[1]
    project.write(FAULTY, "faulty.py")
    finish(project, expected)


def test_a_full_disk_keeps_the_old_file_and_leaves_no_part(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "a.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"a\.csv: cannot be written \(No space left"):
        write_text(tmp_path / "a.csv", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]
