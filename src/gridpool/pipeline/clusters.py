"""What Snakemake needs to be told, or must not be told, to run a study on a cluster.

Run as a module, this is the status command for PBS Pro: it takes a job's id, and prints
`running`, `success` or `failed`. Snakemake calls it for each job every few seconds, so it imports
nothing heavy.
"""

import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from gridpool.errors import InputError, require, suggest, warn
from gridpool.pipeline import WORKFLOW

Status = Literal["running", "success", "failed"]

#: The profiles that come with gridpool, by name.
PROFILES = {path.name: path for path in sorted((WORKFLOW / "workflow" / "profiles").glob("*"))}

#: The options that matter here, each with the shortest abbreviation that Snakemake takes for it.
_OPTIONS = {
    "executor": "executo",
    "jobscript": "jobsc",
    "cluster-generic-submit-cmd": "cluster-generic-su",
    "cluster-generic-status-cmd": "cluster-generic-st",
    "cluster-generic-cancel-cmd": "cluster-generic-cancel-c",
    "slurm-array-jobs": "slurm-array-j",
    "slurm-array-limit": "slurm-array-l",
}
_SHORT_FLAGS = {"-e": "--executor", "--js": "--jobscript"}

_JOBSCRIPT = PROFILES["cluster-generic"] / "pbs-job.sh"
#: Where that script notes how each job ended.
_ENDINGS = Path(".snakemake") / "gridpool-pbs"
_QSTAT_TIMEOUT_SECONDS = 30
_SECONDS_BETWEEN_WARNINGS = 600


def cluster_arguments(profile: str | None, passed_on: Sequence[str]) -> list[str]:
    """Snakemake's arguments for `--profile`, to be given along with those that are passed on.

    Call it without a profile too: it refuses passed-on arguments that would spoil a run.
    """
    arguments = []
    options = {}
    if profile:
        folder = PROFILES.get(profile, Path(profile)).absolute()
        require(folder.is_dir(), f"--profile: no folder '{profile}'. {suggest(profile, PROFILES)}")
        arguments += ["--profile", str(folder)]
        options = _options_in_profile(folder)
    options |= _options_in_words(passed_on)

    _refuse_job_arrays(options)
    if options.get("executor") == "cluster-generic":
        arguments += _watching_arguments(options)
    return arguments


def _options_in_profile(folder: Path) -> dict[str, str]:
    import yaml

    # Snakemake reads one file only: that with the highest version in its name, if any has one.
    versioned = sorted(folder.glob("*.v[0-9]+.yaml"), key=lambda file: file.suffixes, reverse=True)
    for file in [*versioned, folder / "profile.yaml", folder / "config.yaml"]:
        if not file.is_file():
            continue
        try:
            options = yaml.safe_load(file.read_bytes())
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"{file}: cannot be read as a profile. {error}") from None
        require(isinstance(options, dict), f"{file}: a profile must have lines of `option: value`.")
        return {name: str(value) for name, value in options.items() if value is not None}
    raise InputError(f"--profile: {folder} has no config.yaml or profile.yaml.")


def _options_in_words(words: Sequence[str]) -> dict[str, str]:
    """The options that matter here, under their full names.

    >>> _options_in_words(["tables", "-e", "slurm", "--jobs", "5", "--slurm-array-j=all"])
    {'executor': 'slurm', 'slurm-array-jobs': 'all'}
    """
    options = {}
    for word, next_word in zip(words, [*words[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        flag = _SHORT_FLAGS.get(flag, flag)
        for name, shortest in _OPTIONS.items():
            if flag.startswith(f"--{shortest}") and f"--{name}".startswith(flag):
                options[name] = value if equals else next_word
    return options


def _refuse_job_arrays(options: Mapping[str, str]) -> None:
    # The plugin sizes an array by its first job. It also drops the jobs that it is handed while
    # others of their rule wait for a free slot, and nothing hands them over again.
    for name in ("slurm-array-jobs", "slurm-array-limit"):
        require(
            name not in options,
            f"--{name}: job arrays give every shard the first one's memory and time, and can leave "
            "shards unsubmitted. Remove this option. For fewer jobs, name fewer axes in shard_by.",
        )


def _watching_arguments(options: Mapping[str, str]) -> list[str]:
    """PBS Pro's status and cancel commands, where they apply and the user has given none.

    A profile cannot hold them: they would stay in force under another scheduler's submit command.
    """
    on_pbs = _is_pbs_pro(options.get("cluster-generic-submit-cmd", ""))
    arguments = []
    if on_pbs and "cluster-generic-cancel-cmd" not in options and shutil.which("qdel"):
        arguments += ["--cluster-generic-cancel-cmd", "qdel"]
    if "cluster-generic-status-cmd" in options:
        return arguments

    risk = "so the run will wait for ever for a job that the scheduler kills"
    remedy = "pass --cluster-generic-status-cmd after `--`"
    if not on_pbs:
        warn(f"This scheduler has no status command, {risk}. To avoid that, {remedy}.")
    elif not shutil.which("qstat"):
        warn(f"qstat is not on PATH, {risk}. Put it there, or {remedy}.")
    else:
        # With -P, a user's random.py in the working folder does not replace Python's.
        status_command = shlex.join([sys.executable, "-P", "-m", __name__])
        arguments += ["--cluster-generic-status-cmd", status_command]
        if "jobscript" not in options:
            arguments += ["--jobscript", str(_JOBSCRIPT)]
    return arguments


def _is_pbs_pro(submit_command: str) -> bool:
    """Grid Engine and Torque have a qsub too, but only PBS Pro's takes `select=`."""
    return re.search(r"\bqsub\b.*\bselect=", submit_command, re.DOTALL) is not None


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
