from functools import partial

from gridpool.pipeline.jobs import job
from gridpool.pipeline.shards import make_shard
from gridpool.study.run_cells import simulate_cells

with job(snakemake.log[0]):
    print(f"{snakemake.threads} worker(s)")
    compute = partial(simulate_cells, workers=snakemake.threads)
    make_shard(snakemake.output[0], snakemake.params.order, compute)
