from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.run_cells import simulate_cells


def simulate() -> object:
    print(f"{snakemake.threads} worker(s)")
    return simulate_cells(snakemake.params.task, snakemake.params.folder, snakemake.threads)


run_job(snakemake, simulate)
