"""Snakemake's executors for clusters, with all that gridpool changes within them.

The plugins still word each submission. But they count a refusal as a failed attempt, and wait for
ever for a job whose end they miss, and no option changes that. So the loop around them is here,
with the schedulers' own commands that say how a job stands.
"""

import math
import os
import re
import shlex
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from subprocess import PIPE, STDOUT, CompletedProcess, TimeoutExpired, run
from threading import Event
from time import monotonic
from typing import Any, NamedTuple

import snakemake_executor_plugin_cluster_generic as generic
import snakemake_executor_plugin_slurm as slurm
from snakemake.exceptions import WorkflowError
from snakemake.iocontainers import ResourceList
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

#: For how many status checks a run bears an outage or a full queue, and any other refusal.
_LONG_PATIENCE, _SHORT_PATIENCE = 120, 3
#: What a job needs of the environment, where the scheduler passes none of it on.
_PASSED_ON = {"PATH", "PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH", "MPLCONFIGDIR", "LANG"}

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


def fit_to_executor(workflow: Any) -> None:
    """Have Snakemake use the executors below in place of the plugins' own."""
    ExecutorPluginRegistry().get_plugin("slurm").executor = _Slurm
    ExecutorPluginRegistry().get_plugin("cluster-generic").executor = _Generic
    slurm.get_max_array_size = lambda: 1000  # or it will not start on a site without job arrays


@dataclass
class _Attempt:
    """One attempt at a job, with the resources that it may ask for, the best first."""

    job: Any
    requests: list[dict[str, Any]]
    accepted: dict[str, Any] | None = None
    refusal: str = ""
    gone_since: float = math.inf


class _Watcher(RemoteExecutor):
    """An executor whose one thread submits jobs as the scheduler takes them, and follows them.

    A subclass gives the jobs' `_standings`, the `_reason_in` a refusal, and a `_cancel_command`.
    """

    def __init__(self, workflow: Any, logger: Any) -> None:
        self._attempts: dict[Any, _Attempt] = {}
        self._unsent: deque[_Attempt] = deque()
        self._refusals: list[str] = []
        self._say_once = cache(logger.warning)
        self._last_headway = monotonic()
        self._wake = Event()
        super().__init__(workflow, logger)  # which starts the thread before __post_init__

    def run_jobs(self, jobs: list[Any]) -> None:
        for job in jobs:
            self.run_job_pre(job)
            requests = [dict(job.resources.items())]
            # If a retry's time or memory is too much for the site, what it took before must do.
            if job in self._attempts and (before := self._attempts[job].accepted):
                requests += [requests[0] | {"runtime": before["runtime"]}, before]
            self._attempts[job] = _Attempt(job, requests)
            self._unsent.append(self._attempts[job])
        self._wake.set()

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        left = [pair async for pair in self._standings(active_jobs) if not self._has_left(*pair)]
        trouble = next((standing.words for _, standing in left if standing.state == "unknown"), "")
        while self._unsent and self.wait and self._is_accepted(self._unsent[0]):
            self._unsent.popleft()
        refusal, patience = self._unsent[0].refusal if self._unsent else "", _LONG_PATIENCE
        self._unsent.rotate(-1)  # so that a job that is refused holds up no other
        if refusal and not (left or self.active_jobs):  # so no job of ours will make room
            trouble = refusal
            patience = _LONG_PATIENCE if may_pass(refusal) else _SHORT_PATIENCE
        if not trouble or len(left) < len(active_jobs):
            self._last_headway = monotonic()

        if monotonic() > self._last_headway + patience * self.next_seconds_between_status_checks:
            self.wait: bool = False
            self.cancel_jobs([info for info, _ in left] + self.active_jobs)
            self.workflow.scheduler.executor_error_callback(WorkflowError(trouble.strip()))
        elif self.wait and (news := trouble or refusal):
            self._say_once(f"{news.strip()}\nThe scheduler will be asked again.")
        for info, _ in left:
            yield info

    def _has_left(self, info: Any, standing: JobStanding) -> bool:
        """Act on how a job stands, and say whether it is out of the queue."""
        attempt, (state, words), now = self._attempts[info.job], standing, monotonic()
        attempt.gone_since = min(attempt.gone_since, now) if state == "gone" else math.inf
        if state in ("gone", "unknown") and all(map(os.path.exists, info.job.output)):
            state = "done"
        elif now - attempt.gone_since > self.workflow.execution_settings.latency_wait:
            state, words = "failed", "it left the queue without its results"

        if state in ("held", "barred"):
            self.cancel_jobs([info])
        if state == "done":
            self.report_job_success(info)
        elif state == "barred":
            attempt.requests = [one for one in attempt.requests if one != attempt.accepted]
            attempt.refusal = f"The scheduler will never start a job: {words}"
            self._unsent.append(attempt)
        elif state in ("failed", "held"):
            self.report_job_error(info, msg=f"Job {info.external_jobid} ended: {words}. ")
        return state not in ("queued", "gone", "unknown")

    def _is_accepted(self, attempt: _Attempt) -> bool:
        refusals = self._refusals = []
        wordings = ((one, way) for one in attempt.requests for way in self._wordings(attempt, one))
        for tried, (request, wording) in enumerate(wordings):
            attempt.job._resources = ResourceList(fromdict=wording)
            self.run_job(attempt.job)
            if len(refusals) == tried:
                attempt.accepted = request
                return True
            attempt.refusal = "\n".join(["The scheduler refused a job:", *dict.fromkeys(refusals)])
            if may_pass(refusals[-1]):
                break
        return False

    def _wordings(self, attempt: _Attempt, request: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """The ways in which a request can be put to this scheduler."""
        yield request

    def report_job_error(self, job_info: Any, msg: str = "", **details: Any) -> None:
        """The plugins also report a refusal here, which would cost the job an attempt."""
        if msg and not job_info.external_jobid:
            self._refusals.append(self._reason_in(msg) or msg)
        else:
            super().report_job_error(job_info, msg, **details)

    def get_python_executable(self) -> str:
        """With -P, a user's random.py in the working folder does not replace Python's."""
        return shlex.join([super().get_python_executable(), "-P"])

    async def sleep(self) -> None:
        self._wake.wait(self.next_seconds_between_status_checks)
        self._wake.clear()

    def shutdown(self) -> None:
        self.wait = False
        self._wake.set()
        super().shutdown()

    def cancel(self) -> None:
        self.shutdown()  # first, since the thread takes jobs off the list while it checks them
        self.cancel_jobs(self.active_jobs)

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        jobs = [info.external_jobid for info in active_jobs if info.external_jobid]
        if jobs and (answer := ask(*self._cancel_command(), *jobs)).returncode:
            self.logger.warning(f"Jobs {' '.join(jobs)} may still be queued: {answer.stdout}")


class _Slurm(_Watcher, slurm.Executor):
    """The SLURM plugin's executor, whose jobs are followed through squeue and sacct."""

    def __init__(self, workflow: Any, logger: Any) -> None:
        # Within a job, the plugin would drop the site's variables along with the job's. And a
        # user's defaults for squeue could hide the run's jobs.
        of_a_job = "|SLURM_(?!CONF|CLUSTERS|JWT)" if "SLURM_JOB_ID" in os.environ else ""
        for name in [name for name in os.environ if re.match(f"SQUEUE_{of_a_job}", name)]:
            del os.environ[name]
        workflow.executor_settings.status_command = None  # or it would advise on that choice
        super().__init__(workflow, logger)

    def additional_general_args(self) -> str:
        """None, so that a job runs as it is. The plugin's `srun` would not get SLURM_CONF."""
        return ""

    def get_account_arg(self, job: Any) -> Iterator[str]:
        """sbatch checks the account. The plugin would ask accounting, which may be down."""
        account = job.resources.get("slurm_account")
        yield f" -A {shlex.quote(str(account))}" if account else ""

    def _wordings(self, attempt: _Attempt, request: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Within the partition's time, and with memory for the job or else for each CPU."""
        with suppress(WorkflowError):  # sinfo has failed, which the submission will report
            limit = partition_minutes(shlex.split(self.get_partition_arg(attempt.job)))
            request = request | {"runtime": min(request["runtime"], limit or math.inf)}
        if (by_the_cpu := os.environ.get("GRIDPOOL_MEM_PER_CPU")) != "1":
            yield request
        if by_the_cpu != "0":
            yield {"mem_mb_per_cpu": math.ceil(request["mem_mb"] / attempt.job.threads)} | request

    def _reason_in(self, message: str) -> str:
        return "".join(re.findall(r"(?s)message was '(.*?)'\.\n", message))

    async def _standings(self, jobs: list[Any]) -> AsyncIterator[tuple[Any, JobStanding]]:
        ids = [info.external_jobid for info in jobs]
        found = slurm_standings(ids, self._of_this_run()) if ids else {}
        for info in jobs:
            yield info, found.pop(info.external_jobid)
        # An sbatch that timed out may have queued its job, which has since been submitted again.
        if strays := [job for job, standing in found.items() if standing.state == "queued"]:
            ask(*self._cancel_command(), *strays)

    def _of_this_run(self) -> list[str]:
        return [f"--name={self.run_uuid}", *["--clusters=all"] * bool(self._submitted_job_clusters)]

    def _cancel_command(self) -> list[str]:
        return ["scancel", *self._of_this_run()]


class _Generic(_Watcher, generic.Executor):
    """The executor for other schedulers, which asks qstat or the status command about its jobs."""

    def __post_init__(self) -> None:
        super().__post_init__()
        settings = self.executor_settings
        # Grid Engine and Torque have a qsub too, but only PBS Pro's takes `select=`.
        is_pbs = re.search(r"(?s)\bqsub\b.*\bselect=", settings.submit_cmd)
        self._asks_qstat = is_pbs and not settings.status_cmd
        settings.cancel_cmd = settings.cancel_cmd or ("qdel" if is_pbs else None)
        if not (is_pbs or settings.status_cmd):
            self.logger.warning(
                "This scheduler has no status command, so the run will wait for ever for a job "
                "that it kills. To avoid that, pass --cluster-generic-status-cmd after `--`."
            )
        # The plugin does not keep what the submit command says when it refuses.
        self._errors = Path(os.path.relpath(self.tmpdir), "refusal")
        settings.submit_cmd = f"exec 2> {self._errors}; {settings.submit_cmd}"

    def envvars(self) -> dict[str, str]:
        """They go into the job's script. `qsub -V` would put any secrets into the job's record."""
        return {name: os.environ[name] for name in _PASSED_ON & {*os.environ}} | super().envvars()

    def get_jobfailed_marker(self, job: Any) -> str:
        """If qstat tells of a failure first, its marker stays, and must not fail the retry."""
        return f"{super().get_jobfailed_marker(job)}.{job.attempt}"

    def _reason_in(self, message: str) -> str:
        return self._errors.read_text(errors="replace").strip()

    async def _standings(self, jobs: list[Any]) -> AsyncIterator[tuple[Any, JobStanding]]:
        """The plugin sees to the jobs that end by themselves, or to all with a status command."""
        standing = JobStanding("queued")
        async for info in generic.Executor.check_active_jobs(self, jobs):
            if self._asks_qstat and standing.state != "unknown":
                standing = pbs_standing(info.external_jobid)
            yield info, standing

    def _cancel_command(self) -> list[str]:
        return [self.executor_settings.cancel_cmd or "false"]
