"""The status command for PBS Pro: it takes a job's id, and prints how the job stands.

Snakemake calls it for each job every few seconds, so it imports nothing heavy.
"""

import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

Status = Literal["running", "success", "failed"]

#: Where the profile's job script notes how each job ended.
_ENDINGS = Path(".snakemake") / "gridpool-pbs"
_QSTAT_TIMEOUT_SECONDS = 30
_SECONDS_BETWEEN_WARNINGS = 600


def pbs_status(job: str) -> Status:
    """How a job stands. Any doubt counts as running, since a retry would race the job itself."""
    if ending := _noted_ending(job):
        return ending

    answer = _qstat("-f", job)
    if "Job has finished" in answer:
        answer = _qstat("-x", "-f", job)

    state = _attribute(answer, "job_state")
    if state == "F":
        # A job that was deleted from the queue has no exit status.
        succeeded = _attribute(answer, "Exit_status") == "0"
        return _noted_ending(job) or ("success" if succeeded else "failed")
    if "Unknown Job Id" in answer:
        # The server keeps no history. The job was killed, or its note is not yet visible here.
        # Told of success, Snakemake waits for the job's files, and retries it if they do not come.
        return _noted_ending(job) or "success"
    if state is None:
        _warn_now_and_then(f"qstat failed, and will be asked again: {answer.strip()}")
    return "running"


def _noted_ending(job: str) -> Status | None:
    """Take the note that a job leaves unless it is killed."""
    endings: tuple[Status, ...] = ("success", "failed")
    for ending in endings:
        with suppress(FileNotFoundError):
            (_ENDINGS / f"{job}.{ending}").unlink()
            return ending
    return None


def _qstat(*arguments: str) -> str:
    """All that qstat prints, or why it could not be asked."""
    try:
        done = subprocess.run(
            ["qstat", *arguments],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_QSTAT_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return done.stdout + done.stderr


def _attribute(answer: str, name: str) -> str | None:
    found = re.search(rf"^ *{name} = (\S+)", answer, re.MULTILINE)
    return found[1] if found else None


def _warn_now_and_then(message: str) -> None:
    """Each check is a process of its own, so a file remembers the last warning."""
    last_warning = _ENDINGS / "warned"
    with suppress(OSError):
        if time.time() - last_warning.stat().st_mtime < _SECONDS_BETWEEN_WARNINGS:
            return
    print(f"warning: {message}", file=sys.stderr)
    with suppress(OSError):
        _ENDINGS.mkdir(parents=True, exist_ok=True)
        last_warning.touch()


if __name__ == "__main__":
    # Ctrl-C is meant for Snakemake, which crashes if its status command dies of it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    print(pbs_status(sys.argv[1]))
