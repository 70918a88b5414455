# What happens around the jobs. Nothing here shapes a result, so this file is in no key.

import sys

from gridpool.figures.index import FIGURES, main_figure
from gridpool.pipeline import resources
from gridpool.pipeline.launch import job_python
from gridpool.pipeline.report import FrontPage
from gridpool.pipeline.session import Session

sys.executable = job_python()
session = Session(plan, workflow.is_main_process)
if workflow.is_main_process:
    session.listen(logger)
    if workflow.execution_settings and workflow.execution_settings.no_hooks:
        sys.exit("error: --no-hooks would replace results without keeping them. Leave it out.")

# For the report's front page, which is rendered once the tables exist.
config["front_page"] = FrontPage(plan.root.absolute(), main_figure(plan.figures["optima"]))


def reported(path):
    """A table or PNG, marked for the report."""
    file = Path(path)
    is_figure = file.suffix == ".png"
    return report(
        path,
        caption=str(HOME / "workflow" / "report" / f"{file.name}.rst"),
        category="Figures" if is_figure else "Tables",
        labels={"name": FIGURES[file.stem] if is_figure else file.name},
    )


def step_of(wildcards):
    return plan.steps[wildcards.shard]


def shard_if_outdated(wildcards):
    return session.if_outdated(step_of(wildcards))


def shard_threads(wildcards):
    return plan.cost(wildcards.shard).threads


def with_listing(mem_mb, attempt):
    return mem_mb + resources.listing_mem_mb(len(plan.tasks), attempt)


def shard_mem_mb(wildcards, threads, attempt):
    own = plan.cost(wildcards.shard).mem_mb(threads, attempt)
    return with_listing(own, attempt)


def shard_minutes(wildcards, threads, attempt):
    return plan.cost(wildcards.shard).minutes(threads, attempt)


def baseline_mem_mb(wildcards, attempt):
    own = resources.baseline_mem_mb(plan.tasks[wildcards.shard].p, attempt)
    return with_listing(own, attempt)


def baseline_minutes(wildcards, attempt):
    return resources.at_attempt(10 + len(study.models) // 20, attempt)


def table_mem_mb(wildcards, attempt):
    own = resources.table_mem_mb(plan.catalogue.cells, attempt)
    return with_listing(own, attempt)


def figure_mem_mb(wildcards, threads, attempt):
    own = resources.figure_mem_mb(plan.catalogue.cells, threads, attempt)
    return with_listing(own, attempt)


def table_minutes(wildcards, attempt):
    return resources.table_minutes(plan.catalogue.cells, attempt)


onstart:
    session.start(
        {job.jobid: job.output for job in workflow.dag.needrun_jobs()},
        workflow.resource_settings.nodes or workflow.resource_settings.cores or 1,
        workflow.touch,
    )


onsuccess:
    session.finish(failed=False)


onerror:
    session.finish(failed=True)
