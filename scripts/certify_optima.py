from gridpool.analysis.optima.tasks import CertificationTask
from gridpool.pipeline.steps import Step, run_job
from gridpool.simulation.counts import CellCounts


def certify(step: Step) -> object:
    task: CertificationTask = step.task
    simulated = CellCounts.from_bodies(step.bodies("shards"))
    return task.run(simulated, snakemake.threads)


run_job(snakemake, certify)
