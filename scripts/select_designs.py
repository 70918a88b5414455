from pathlib import Path

import numpy as np

from gridpool.analysis.claims import claims_table
from gridpool.analysis.league import league_table
from gridpool.analysis.selection import select
from gridpool.analysis.sensitivity import sensitivity_table, with_raced_counts
from gridpool.analysis.tables import read_csv, write_csv
from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.race_tasks import RaceTask
from gridpool.pipeline.seals import read_body


def select_designs() -> None:
    catalogue, tables, output = snakemake.params.catalogue, snakemake.input, snakemake.output
    study = catalogue.study
    rates, baselines = read_csv(tables.rates, study), read_csv(tables.baselines, study)
    races = []
    for task, path in zip(snakemake.params.races, tables.races, strict=True):
        races += RaceTask.from_json(task, read_body(Path(path)))
    optimal = select(rates, catalogue, races)
    chosen = optimal.pop("rates_row")
    write_csv(output.optimal, optimal, study)
    write_csv(output.claims, claims_table(rates, optimal, baselines, study), study)
    write_csv(output.league, league_table(rates, study), study)
    if tables.by_ct:
        by_ct = with_raced_counts(np.load(tables.by_ct), catalogue, races)
        write_csv(output.sensitivity, sensitivity_table(rates, by_ct, chosen, study), study)


run_job(snakemake, select_designs)
