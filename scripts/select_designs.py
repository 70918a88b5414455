import numpy as np

from gridpool.analysis.claims import claims_table
from gridpool.analysis.league import league_table
from gridpool.analysis.selection import select
from gridpool.analysis.shared_design import sensitivity_table
from gridpool.analysis.tables import read_csv, write_csv
from gridpool.pipeline.jobs import run_job


def select_designs() -> None:
    catalogue, tables, output = snakemake.params.catalogue, snakemake.input, snakemake.output
    study = catalogue.study
    rates, baselines = read_csv(tables.rates, study), read_csv(tables.baselines, study)
    optimal = select(rates, catalogue)
    chosen = optimal.pop("rates_row")
    write_csv(output.optimal, optimal, study)
    write_csv(output.claims, claims_table(rates, optimal, baselines, study), study)
    write_csv(output.league, league_table(rates, study), study)
    if tables.by_ct:
        by_ct = dict(np.load(tables.by_ct))
        write_csv(output.sensitivity, sensitivity_table(rates, by_ct, chosen, study), study)


run_job(snakemake, select_designs)
