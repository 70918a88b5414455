import errno
import os
import shlex
import signal
import subprocess
import time

import pytest
from conftest import TINY, Project

from gridpool.errors import InputError
from gridpool.files.atomic import write_text

TWO_SHARDS = TINY.replace("K: 5", "K: [5, 9]")
#: Comp, but it waits in the second shard while a file named `hold` exists.
WAITING = """
import pathlib, time
from gridpool.model import Comp

class Waiting(Comp):
    def decode(self, readings):
        done = list(pathlib.Path().glob("results/*/shards/*.json"))
        while done and pathlib.Path("hold").exists():
            pathlib.Path("waiting").touch()
            time.sleep(0.05)
        return super().decode(readings)
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("undisturbed"))
    project.write(TWO_SHARDS + "decoders: ['waiting.py:Waiting']")
    project.write(WAITING, "waiting.py")
    project.make_tables()
    return project


@pytest.mark.parametrize("kill", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_run_is_finished_by_the_next(project, undisturbed, kill):
    for name in ("study.yaml", "waiting.py"):
        project.write((undisturbed.folder / name).read_text(), name)
    project.write("", "hold")
    running = subprocess.Popen(
        ["gridpool", "run", "study.yaml", "--cores", "1", "--", "tables"],
        cwd=project.folder,
        env=project.env,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        # A shell ignores SIGINT in background jobs, and their children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        deadline = time.monotonic() + 120
        while not (project.folder / "waiting").exists():
            assert running.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        os.killpg(running.pid, kill)
        assert running.wait(60) != 0
    finally:
        (project.folder / "hold").unlink()
    paid = {path: at for path, at in project.shards().items() if path.parent.name == "shards"}
    assert len(paid) == 1

    if kill == signal.SIGKILL:
        project.call(*shlex.split(project.make_tables(fails=True).splitlines()[-1]))
    project.make_tables()
    assert project.tables() == undisturbed.tables()
    assert paid.items() <= project.shards().items()


def test_damaged_and_foreign_shards_are_named_and_redone(undisturbed):
    tables = undisturbed.tables()
    baseline, truncated, foreign = sorted(undisturbed.shards())
    intact = undisturbed.shards()[baseline]
    foreign.write_bytes(truncated.read_bytes())
    truncated.write_bytes(truncated.read_bytes()[:-20])

    ending = undisturbed.make_tables(fails=True).rpartition("error: ")[2]
    assert truncated.name in ending and foreign.name in ending and "Run again" in ending
    undisturbed.make_tables()
    assert undisturbed.tables() == tables
    assert undisturbed.shards()[baseline] == intact


def test_a_full_disk_keeps_the_old_file_and_leaves_no_part(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "a.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"a\.csv: cannot be written \(No space left"):
        write_text(tmp_path / "a.csv", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]
