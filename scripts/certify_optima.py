from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.race_tasks import RaceTask
from gridpool.pipeline.shards import read_shards


def certify() -> object:
    params = snakemake.params
    task: RaceTask = params.task
    simulated = read_shards(snakemake.input.simulations, params.placements)
    return task.as_json(task.run(params.catalogue, simulated, snakemake.threads))


run_job(snakemake, certify)
