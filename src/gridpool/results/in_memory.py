"""A study's tables, made in this process, with no file and no Snakemake."""

from collections import defaultdict
from functools import partial
from io import StringIO
from typing import Any

from gridpool.analysis.jobs import FOLDERS, Job, Jobs
from gridpool.analysis.tables import as_csv, from_csv
from gridpool.results.outline import Outline, outline_of
from gridpool.results.tabulation import Stored, Tables, optimum_tables, rate_tables
from gridpool.simulation.counts import CellCounts
from gridpool.study.catalogue import catalogue_of
from gridpool.study.preflight import preflight
from gridpool.study.schema import Study


def tables_of(study: Study, workers: int = 1) -> tuple[Tables, Outline]:
    """Runs the jobs that the pipeline would run, and gives the tables that it would write."""
    catalogue = catalogue_of(study)
    preflight(study, catalogue)
    outline = outline_of(study, catalogue)
    jobs, bodies = Jobs(study, catalogue), dict[int, Any]()

    def stored_by(several: list[Job]) -> Stored:
        by_folder = defaultdict(list)
        for job in several:
            by_folder[FOLDERS[job.rule]].append(bodies[id(job)])
        return Stored(study, catalogue, outline, by_folder.__getitem__)

    for job in jobs:
        bodies[id(job)] = _run(job, stored_by([*job.needs]), workers)
    read_back = partial(_read_back, outline=outline)
    rates, by_ct = rate_tables(stored_by(jobs.for_rates))
    rates = read_back(rates)
    optima = optimum_tables(stored_by(jobs.for_optima), rates, lambda: by_ct)
    return rates | read_back(optima), outline


def _run(job: Job, needed: Stored, workers: int) -> Any:
    if job.rule == "simulate_baselines":
        return job.task.run()
    if job.rule == "certify_optima":
        answers = job.task.run(CellCounts.from_bodies(needed.bodies("shards")), workers)
        return [answer.as_json() for answer in answers]
    found = job.task.run(workers)
    return found.as_json() if job.rule == "simulate_shard" else found


def _read_back(tables: Tables, outline: Outline) -> Tables:
    """With the digits and the types that they have when they are read from their files."""
    columns = outline.columns
    return {
        name: from_csv(name, StringIO(as_csv(name, table, columns)), columns)
        for name, table in tables.items()
    }
