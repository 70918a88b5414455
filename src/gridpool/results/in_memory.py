"""The running of a study in this process, which gives its tables with no file or Snakemake."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gridpool.analysis.jobs import FOLDERS, Job, Jobs
from gridpool.analysis.tables import as_read_back
from gridpool.results.finished import Results
from gridpool.results.outline import outline_of
from gridpool.results.tabulation import Bodies, Stored, Tables, optimum_tables, rate_tables
from gridpool.simulation.counts import CellCounts
from gridpool.study.catalogue import catalogue_of
from gridpool.study.preflight import preflight
from gridpool.study.schema import Study


def tables_of(
    study: Study,
    workers: int = 1,
    progress: Callable[[float], None] = lambda share: None,
    with_baselines: bool = True,
    weight: Callable[[Job], float] = lambda job: 1.0,
) -> Results:
    """Runs the jobs that the pipeline would run, and gives the tables that it would write.

    `progress` is told what share of the work is done, with each job counted by its `weight`. The
    optima do not depend on the baselines, whose table is otherwise left empty.
    """
    catalogue = catalogue_of(study)
    preflight(study, catalogue)
    outline = outline_of(study, catalogue)
    jobs, bodies = Jobs(study, catalogue), dict[int, Any]()
    if not with_baselines:
        jobs.baselines = []

    def stored_by(several: Sequence[Job]) -> Stored:
        by_folder = defaultdict(list)
        for job in several:
            by_folder[FOLDERS[job.rule]].append(bodies[id(job)])
        return Stored(study, catalogue, outline, by_folder.__getitem__)

    def tell(done: float, own: float, share: float) -> None:
        progress(min(1.0, (done + own * share) / total))

    weights = [weight(job) for job in jobs]
    done, total = 0.0, sum(weights)
    for job, own in zip(jobs, weights, strict=True):
        bodies[id(job)] = _run(job, stored_by(job.needs).bodies, workers, partial(tell, done, own))
        tell(done, own, 1)
        done += own

    def read_back(tables: Tables) -> Tables:
        return {name: as_read_back(name, table, outline.columns) for name, table in tables.items()}

    rates, by_ct = rate_tables(stored_by(jobs.for_rates))
    rates = read_back(rates)
    optima = read_back(optimum_tables(stored_by(jobs.for_optima), rates, lambda: by_ct))
    return Results(study, outline, Path("results") / study.name, rates | optima)


def _run(job: Job, bodies: Bodies, workers: int, progress: Callable[[float], None]) -> Any:
    """What the script of its rule would store."""
    match job.rule:
        case "simulate_shard":
            return job.task.run(workers).as_json()
        case "search_optima":
            return job.task.run(workers, progress=progress)
        case "certify_optima":
            return job.task.run(CellCounts.from_bodies(bodies("shards")), workers)
        case "simulate_scenario":
            return job.task.run(bodies("searches") or bodies("races"), workers)
    return job.task.run()
