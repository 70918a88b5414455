from gridpool.analysis.optima.tasks import ScenarioTask
from gridpool.pipeline.steps import Step, run_job


def simulate(step: Step) -> object:
    task: ScenarioTask = step.task
    return task.run(step.bodies("searches") or step.bodies("races"), snakemake.threads)


run_job(snakemake, simulate)
