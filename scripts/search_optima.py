from gridpool.analysis.optima.tasks import SearchTask
from gridpool.pipeline.progress import ShareFile
from gridpool.pipeline.steps import Step, run_job
from gridpool.simulation.journal import Journal


def search(step: Step) -> object:
    task: SearchTask = step.task
    journal = Journal(step.journal, step.dependencies.check_files)
    shares = ShareFile(step)
    try:
        return task.run(snakemake.threads, journal, shares.write)
    finally:
        shares.remove()
        journal.write()


run_job(snakemake, search)
