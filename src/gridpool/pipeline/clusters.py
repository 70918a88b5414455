"""Clusters as their commands show them: the options of a run, and how its jobs stand."""

import re
from argparse import Namespace
from subprocess import PIPE, STDOUT, CompletedProcess, TimeoutExpired, run
from typing import NamedTuple

from gridpool.errors import require
from gridpool.pipeline import WORKFLOW

#: The profiles that come with gridpool, by name.
PROFILES = {path.name: path for path in sorted((WORKFLOW / "workflow" / "profiles").glob("*"))}

# A job's state is the first that fits the scheduler's words. A job that is `held` after a mishap,
# or `barred` for what it asks, will never start. One that is `gone` has ended without a record.
_SLURM_STATES = {
    "done": "^COMPLETED",
    "failed": "^(BOOT_FAIL|CANCELLED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)",
    "held": "requeued.held|held.state|JobHoldMaxRequeue|SPECIAL_EXIT",
    "barred": "^PENDING.*(Partition(TimeLimit|Config)|BadConstraints|MemPerLimit|PerJob|Invalid)",
    "queued": "",
}
_PBS_STATES = {
    "done": "job_state = F.*Exit_status = 0",
    "failed": "job_state = F",
    "held": "too many failed attempts",
    "barred": "Can Never Run",
    "queued": "job_state = ",
    "gone": "Unknown Job Id",
    "unknown": "",
}


def fit_to_cluster(options: Namespace) -> None:
    """Complete Snakemake's parsed options, and refuse those that would spoil a run."""
    from snakemake.cli import get_argument_parser
    from snakemake.resources import Resources

    require(
        not isinstance(options.slurm_array_jobs, str),
        "--slurm-array-jobs: job arrays give all jobs the first one's memory and time. Remove it.",
    )
    # To Snakemake, one typed resource replaces all of the profile's, such as its account.
    profile = get_argument_parser(options.profile).parse_args([]) if options.profile else options
    options.set_threads = profile.set_threads | options.set_threads
    if kept := profile.default_resources:
        options.default_resources = Resources({**kept, **options.default_resources})
    for rule, kept in profile.set_resources.items():
        options.set_resources[rule] = Resources({**kept, **options.set_resources.get(rule, {})})


def may_pass(refusal: str) -> bool:
    """Whether a refusal speaks of a cap on jobs or of an outage, and not of the job itself."""
    words = r"(?i)submit.?(job|limit)|\bjobs\b|would exceed|temporar|timed out|contact s|connect"
    return bool(re.search(words, refusal)) and "PerJob" not in refusal


def ask(*command: str) -> CompletedProcess[str]:
    """The answer's `stdout` has all that the command printed, or why it could not be asked."""
    try:
        return run(command, stdout=PIPE, stderr=STDOUT, errors="replace", timeout=60)
    except (OSError, TimeoutExpired) as error:
        return CompletedProcess(command, 1, str(error))


class JobStanding(NamedTuple):
    """A job's state, which is `unknown` if the scheduler does not answer, and the words for it."""

    state: str
    words: str = ""


def _standing(states: dict[str, str], words: str) -> JobStanding:
    return JobStanding(next(state for state in states if re.search(states[state], words)), words)


def slurm_standings(jobs: list[str], flags: list[str]) -> dict[str, JobStanding]:
    """Of these jobs, and of any other in the queue that the flags select."""
    # squeue decides. Accounting may be missing, down or behind, so it only fills the gaps.
    queue = ask("squeue", *flags, "--noheader", "--all", "--states=all", "--format=%i|%T (%r)")
    found = _slurm_rows(queue.stdout)
    if missing := [job for job in jobs if job not in found]:
        columns = ["-X", "--noheader", "--parsable2", "--format=JobIdRaw,State"]
        accounts = _slurm_rows(ask("sacct", *flags, *columns, "-j", ",".join(missing)).stdout)
        for job in missing:
            found[job] = accounts.get(job, JobStanding("unknown", f"squeue failed: {queue.stdout}"))
            if queue.returncode == 0 and found[job].state in ("queued", "unknown"):
                found[job] = JobStanding("gone")
    return found


def _slurm_rows(text: str) -> dict[str, JobStanding]:
    rows = re.findall(r"(?m)^(\d+)\|(.*)", text)
    return {job: _standing(_SLURM_STATES, words) for job, words in rows}


def partition_minutes(flags: list[str]) -> int | None:
    """The longest time that SLURM allows in the partition that these flags name, if it says."""
    limits = ask("sinfo", "--noheader", "--format=%l", *flags).stdout
    times = re.findall(r"(?m)^(?:(\d+)-)?(?:(\d+):)?(\d+):\d+$", limits)
    minutes = [1440 * int(days or 0) + 60 * int(hours or 0) + int(m) for days, hours, m in times]
    return None if "infinite" in limits else max(minutes, default=None)


def pbs_standing(job: str) -> JobStanding:
    record = ask("qstat", "-f", job).stdout
    if "Job has finished" in record:
        record = ask("qstat", "-x", "-f", job).stdout
    telling = ", ".join(re.findall(r"(?:job_state|comment|Exit_status) = .*", record))
    return _standing(_PBS_STATES, telling or f"qstat failed: {record}")
