from pathlib import Path

from gridpool.figures.rendering import render_all
from gridpool.pipeline.jobs import run_job


def plot() -> None:
    paths = [Path(path) for path in (*snakemake.output.png, *snakemake.output.pdf)]
    root = paths[0].parents[1]
    render_all(snakemake.params.study, root, paths, snakemake.threads)


run_job(snakemake, plot)
