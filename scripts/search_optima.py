from gridpool.analysis.optimum_tasks import SearchTask
from gridpool.pipeline.steps import Step, run_job
from gridpool.simulation.journal import Journal


def search(step: Step) -> object:
    task: SearchTask = step.task
    journal = Journal(step.journal, step.dependencies.check_files)
    try:
        return task.run(snakemake.threads, journal)
    finally:
        journal.write()


run_job(snakemake, search)
