from gridpool.pipeline.jobs import job
from gridpool.pipeline.shards import make_shard
from gridpool.study.run_baselines import simulate_baselines

with job(snakemake.log[0]):
    make_shard(snakemake.output[0], snakemake.params.order, simulate_baselines)
