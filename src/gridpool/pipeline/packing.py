"""The packing of a study's steps into Snakemake's jobs, and the time that those will take.

Each step keeps its own file and key, so the packing shapes no result and outdates nothing.
Snakemake knows a job by the file of its last step.
"""

import json
from collections import defaultdict
from collections.abc import Sequence

from gridpool.files.atomic import write_text
from gridpool.pipeline import SCRATCH
from gridpool.pipeline.graph import FolderStatus, StepGraph
from gridpool.pipeline.resources import MAX_THREADS, Request, Resources
from gridpool.pipeline.steps import Step
from gridpool.report.prose import counted, duration

#: On one machine, the jobs for each core, so that all end at about the same time.
_JOBS_PER_CORE = 8
#: A job is filled to at least so many seconds: on one machine, and on a cluster.
_WORTH_STARTING, _WORTH_QUEUEING = 0.2, 60.0
#: None is filled past this, as long jobs wait longer in a queue.
_FULLEST = 1800.0
#: Users' classes may be far slower than is estimated. This keeps their jobs within the time limit.
_FOR_OWN_CODE = 5
#: The seconds to start Snakemake, and a job: on one machine, and on a cluster after its wait.
_TO_START_A_RUN, _TO_FORK, _TO_START_ON_A_NODE = 2.5, 0.1, 15.0
#: On a cluster. On one machine, all cores draw.
_DRAWING_THREADS = 2
#: Larger tables take so much memory that only one process at a time holds them.
_MOST_ROWS_HELD_TWICE = 100_000
#: On one machine, a further thread for a search must shorten the run by so many seconds.
_WORTH_A_THREAD = 0.2


class Packing:
    """The jobs that run a study's steps, on one machine or on a cluster."""

    def __init__(self, graph: StepGraph) -> None:
        self.graph, self.resources = graph, Resources(graph)
        #: A cluster's jobs cannot work the packing out, since it follows what was outdated.
        self._file = SCRATCH / graph.root / "jobs.json"
        #: By the key of each of their steps.
        self._jobs: dict[str, list[Step]] = {}
        #: The cores of the one machine, or else None; and how many jobs can run at once.
        self._cores: int | None = None
        self._at_once = 1
        #: Of one core, for all the simulations that are to run.
        self._seconds = 0.0

    def pack(self, status: FolderStatus, cores: int | None, nodes: int | None = None) -> None:
        """For so many `cores` of one machine, or for a cluster that takes `nodes` jobs at once."""
        self._cores, self._at_once = None if nodes else cores, nodes or cores or 1
        outdated = [step for step in self.graph.simulations if not status.is_current(step)]
        self._seconds = sum(self.resources.of(step).seconds for step in outdated)
        self._fill(outdated)
        # These do not run, but Snakemake is slow to look at thousands of files.
        self._fill([step for step in self.graph.simulations if status.is_current(step)])

    def _fill(self, steps: Sequence[Step]) -> None:
        share = sum(map(self._seconds_of, steps)) / self._at_once
        full = max(_WORTH_QUEUEING, share)
        if self._cores:
            full = max(_WORTH_STARTING, share / _JOBS_PER_CORE)
        jobs: dict[object, list[Step]] = defaultdict(list)
        seconds: dict[object, float] = defaultdict(float)
        for step in steps:
            # What `replicates_per_job` has split stays apart.
            kind = step.rule, self.threads(step), getattr(step.task, "first", 0)
            jobs[kind].append(step)
            self._jobs[step.key] = jobs[kind]
            seconds[kind] += self._seconds_of(step)
            if seconds[kind] >= min(full, _FULLEST):
                del jobs[kind], seconds[kind]

    def _seconds_of(self, step: Step) -> float:
        seconds = self.resources.of(step).seconds_on(self.threads(step))
        return seconds * (_FOR_OWN_CODE if step.dependencies.own_code else 1)

    def save(self) -> None:
        jobs = {id(job): job for job in self._jobs.values()}.values()
        write_text(self._file, json.dumps([[step.key for step in job] for job in jobs]))

    def load(self) -> None:
        by_key = {step.key: step for step in self.graph.simulations}
        for keys in json.loads(self._file.read_text()):
            job = [by_key[key] for key in keys if key in by_key]
            self._jobs |= dict.fromkeys(keys, job)

    def last_with(self, step: Step) -> Step:
        """The last step of its job."""
        return self._jobs.get(step.key, [step])[-1]

    def job(self, last: Step) -> list[Step]:
        """The steps that are run to get this one's file. Any but a job's last is run alone."""
        return self._jobs.get(last.key, [last]) if self.last_with(last) is last else [last]

    def request(self, last: Step) -> Request:
        """Of a job, whose steps run one after another."""
        each = [self.resources.of(step) for step in self.job(last)]
        return each[-1]._replace(
            seconds=sum(one.seconds for one in each),
            base_mb=max(one.base_mb for one in each),
            worker_mb=max(one.worker_mb for one in each),
        )

    def threads(self, step: Step) -> int:
        """The threads of a step's job.

        On one machine, a search gets those with which the whole run ends soonest. It is less
        efficient on several, so it gets them only if the run would wait for it.
        """
        request, cores = self.resources.of(step), self._cores
        is_large = self.resources.rows > _MOST_ROWS_HELD_TWICE
        if step is self.graph.summary:  # it is brief, so it need not keep the figures waiting
            return cores if cores and is_large else 0
        if step is self.graph.plots:
            most = 1 if is_large else min(cores or _DRAWING_THREADS, MAX_THREADS)
            return max(1, min(most, len(self.graph.figures)))
        if not (cores and step.rule == "search_optima"):
            return min(request.threads, cores or MAX_THREADS)

        def end_of_run(threads: int) -> float:
            own = request.seconds_on(threads)
            together = (self._seconds - request.seconds + threads * own) / cores
            return max(own, together) + _WORTH_A_THREAD * threads

        return min(range(1, min(cores, MAX_THREADS) + 1), key=end_of_run)

    def forecast(self, steps: Sequence[Step]) -> str:
        """A sentence on the jobs that run these steps, and the time until they have all ended."""
        jobs = [step for step in steps if self.last_with(step) is step]
        busy = longest = afterwards = 0.0
        for job in jobs:
            threads = max(self.threads(job), 1)
            seconds = self.request(job).seconds_on(threads)
            seconds += _TO_FORK if self._cores else _TO_START_ON_A_NODE
            if job.outputs:  # tables and figures wait for all else, and for one another
                afterwards += seconds
            else:
                busy += seconds * (threads if self._cores else 1)
                longest = max(longest, seconds)
        time = duration(_TO_START_A_RUN + max(busy / self._at_once, longest) + afterwards)
        where = f"on {counted(self._cores, 'core', 'cores')}" if self._cores else "if none queues"
        return f"That makes {counted(len(jobs), 'job', 'jobs')}, and roughly {time} {where}."
