import numpy as np

from gridpool.analysis.claims import claims_table
from gridpool.analysis.results import read_csv, write_csv
from gridpool.analysis.selection import select
from gridpool.analysis.shared_design import sensitivity_table
from gridpool.pipeline.jobs import run_job


def select_designs() -> None:
    study, tables, output = snakemake.params.study, snakemake.input, snakemake.output
    rates = read_csv(tables.rates)
    optimal = select(rates, study)
    write_csv(output.optimal, optimal)
    write_csv(output.claims, claims_table(rates, optimal, read_csv(tables.baselines), study))
    if tables.by_ct:
        by_ct = np.load(tables.by_ct)
        write_csv(output.sensitivity, sensitivity_table(rates, by_ct, optimal.index, study))


run_job(snakemake, select_designs)
