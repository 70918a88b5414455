from pathlib import Path

import numpy as np

from gridpool.analysis.baselines import baselines_table
from gridpool.analysis.rates import rates_table
from gridpool.analysis.results import write_csv
from gridpool.files.atomic import atomic
from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.seals import read_body


def aggregate() -> None:
    study, output = snakemake.params.study, snakemake.output
    shards = (read_body(Path(path)) for path in snakemake.input.simulations)
    rates, by_ct = rates_table(study, zip(snakemake.params.models, shards, strict=True))
    write_csv(output.rates, rates)
    rivals = [row for path in snakemake.input.baselines for row in read_body(Path(path))]
    write_csv(output.baselines, baselines_table(study, rivals))
    if output.by_ct:
        with atomic(output.by_ct) as file:
            np.save(file, by_ct)


run_job(snakemake, aggregate)
