from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.tasks import SimulationTask


def simulate() -> object:
    task: SimulationTask = snakemake.params.task
    print(f"{snakemake.threads} worker(s)")
    return task.run(snakemake.params.folder, snakemake.threads).as_json()


run_job(snakemake, simulate)
