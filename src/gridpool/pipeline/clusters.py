"""What Snakemake needs to be told, or must not be told, to run a study on a cluster.

As a program, this is the status command for PBS Pro: it takes a job's id, and prints how the job
stands. Snakemake calls it for each job every few seconds, so it imports nothing heavy.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Literal

from gridpool.errors import require, warn
from gridpool.pipeline import PER_CPU_VARIABLE, WORKFLOW

#: The profiles that come with gridpool, by name.
PROFILES = {path.name: path for path in sorted((WORKFLOW / "workflow" / "profiles").glob("*"))}

_JOBSCRIPT = PROFILES["cluster-generic"] / "pbs-job.sh"
_SBATCH_TIMEOUT_SECONDS = 30


def fit_to_cluster(options: Namespace) -> None:
    """Complete Snakemake's parsed options, and refuse those that would spoil a run."""
    # The plugin sizes an array by its first job. It also drops the jobs that it is handed while
    # others of their rule wait for a free slot, and nothing hands them over again.
    require(
        not isinstance(options.slurm_array_jobs, str),
        "--slurm-array-jobs: job arrays give every shard the first one's memory and time, and can "
        "leave shards unsubmitted. Remove this option.",
    )
    if options.executor == "cluster-generic":
        _watch_jobs(options)
    is_to_ask = options.executor == "slurm" and PER_CPU_VARIABLE not in os.environ
    if is_to_ask and not options.dryrun and _takes_memory_by_the_cpu():
        os.environ[PER_CPU_VARIABLE] = "1"


def _takes_memory_by_the_cpu() -> bool:
    """Whether SLURM refuses --mem, and either accepts --mem-per-cpu or asks for it by name."""
    refusal = _refusal_of("--mem")
    if refusal is None:
        return False
    return bool(re.search(r"(?i)per.cpu", refusal)) or _refusal_of("--mem-per-cpu") is None


def _refusal_of(memory_flag: str) -> str | None:
    """Why SLURM would refuse a small job, if it would. With --test-only, nothing is submitted."""
    command = ["sbatch", "--test-only", "--comment", "gridpool", "--time", "5"]
    try:
        done = subprocess.run(
            [*command, memory_flag, "500", "--wrap=true"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SBATCH_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None  # Snakemake will say what is wrong with sbatch
    return done.stderr if done.returncode else None


def _watch_jobs(options: Namespace) -> None:
    """Add PBS Pro's status and cancel commands, where they apply and the user has given none.

    A profile cannot hold them: they would stay in force under another scheduler's submit command.
    """
    given = {name: value for name, value in vars(options).items() if isinstance(value, str)}
    on_pbs = _is_pbs_pro(given.get("cluster_generic_submit_cmd", ""))
    if on_pbs and "cluster_generic_cancel_cmd" not in given and shutil.which("qdel"):
        options.cluster_generic_cancel_cmd = "qdel"
    if "cluster_generic_status_cmd" in given:
        return

    risk = "so the run will wait for ever for a job that the scheduler kills"
    remedy = "pass --cluster-generic-status-cmd after `--`"
    if not on_pbs:
        warn(f"This scheduler has no status command, {risk}. To avoid that, {remedy}.")
    elif not shutil.which("qstat"):
        warn(f"qstat is not on PATH, {risk}. Put it there, or {remedy}.")
    else:
        # With -P, a user's random.py in the working folder does not replace Python's.
        options.cluster_generic_status_cmd = shlex.join([sys.executable, "-P", "-m", __name__])
        options.jobscript = options.jobscript or str(_JOBSCRIPT)


def _is_pbs_pro(submit_command: str) -> bool:
    """Grid Engine and Torque have a qsub too, but only PBS Pro's takes `select=`."""
    return re.search(r"\bqsub\b.*\bselect=", submit_command, re.DOTALL) is not None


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
