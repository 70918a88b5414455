from pathlib import Path

from gridpool.figures.rendering import render_all
from gridpool.pipeline.jobs import run_job


def plot() -> None:
    paths = [Path(path) for path in (*snakemake.output.png, *snakemake.output.pdf)]
    results = None
    if study := snakemake.params.study:  # figures of the method itself need no tables, nor pandas
        from gridpool.analysis.results import Results

        results = Results(study, paths[0].parents[1])
    render_all(results, paths, snakemake.threads)


run_job(snakemake, plot)
