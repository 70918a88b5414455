from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.run_baselines import simulate_baselines

run_job(snakemake, lambda: simulate_baselines(snakemake.params.task, snakemake.params.folder))
