from gridpool.pipeline.steps import Step, run_job
from gridpool.simulation.tasks import Task


def simulate(step: Step) -> object:
    task: Task = step.task
    return task.run(snakemake.threads).as_json()


run_job(snakemake, simulate)
