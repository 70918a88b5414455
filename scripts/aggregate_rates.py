import numpy as np

from gridpool.files.atomic import atomic
from gridpool.pipeline.aggregate import baselines_table
from gridpool.pipeline.jobs import job
from gridpool.pipeline.shards import read_rows, verify
from gridpool.study.rates import rates_table
from gridpool.study.results import write_csv

params, output = snakemake.params, snakemake.output
with job(snakemake.log[0], output.stamp):
    verify([*params.simulations, *params.baselines])
    shards = ((shard.models, read_rows(shard.path)) for shard in params.simulations)
    rates, by_ct = rates_table(params.study, shards)
    write_csv(output.rates, rates)
    write_csv(output.baselines, baselines_table(params.study, params.baselines))
    if by_ct is not None:
        with atomic(output.by_ct) as file:
            np.save(file, by_ct)
