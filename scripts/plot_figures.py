from gridpool.figures import render_all
from gridpool.pipeline.jobs import job

tables, paths = dict(snakemake.input.items()), dict(snakemake.output.items())
with job(snakemake.log[0], snakemake.output.stamp):
    render_all(snakemake.params.study, tables, paths, snakemake.threads)
