from pathlib import Path

import numpy as np

from gridpool.analysis.baselines import baselines_table
from gridpool.analysis.classes import classes_table
from gridpool.analysis.rates import rates_of
from gridpool.analysis.tables import write_csv
from gridpool.files.atomic import atomic
from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.seals import read_body
from gridpool.pipeline.shards import read_shards


def aggregate() -> None:
    catalogue, output = snakemake.params.catalogue, snakemake.output
    study = catalogue.study
    simulated = read_shards(snakemake.input.simulations, snakemake.params.placements)
    rates = rates_of(catalogue, simulated)
    write_csv(output.rates, rates.table, study)
    if output.classes:
        write_csv(output.classes, classes_table(catalogue, rates), study)
    if output.by_ct:
        with atomic(output.by_ct) as file:
            np.savez(file, positives=rates.counts.positives_by_ct, found=rates.counts.found_by_ct)

    rivals = [row for path in snakemake.input.baselines for row in read_body(Path(path))]
    write_csv(output.baselines, baselines_table(study, rivals), study)


run_job(snakemake, aggregate)
