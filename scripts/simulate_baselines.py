from gridpool.pipeline.baseline_tasks import simulate_baselines
from gridpool.pipeline.jobs import run_job

run_job(snakemake, lambda: simulate_baselines(snakemake.params.task, snakemake.params.folder))
