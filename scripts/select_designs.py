import numpy as np

from gridpool.analysis.claims import claims_table
from gridpool.analysis.league import league_table, well_simulated
from gridpool.analysis.optima import read_answers, searched_rows
from gridpool.analysis.selection import Selection
from gridpool.analysis.sensitivity import sensitivity_table, with_certified_counts
from gridpool.analysis.tables import read_table, write_table
from gridpool.pipeline.context import Context
from gridpool.pipeline.steps import Step, run_job
from gridpool.results.folder import BY_CT, table_name
from gridpool.study.sharding import Sharding


def select_designs(step: Step) -> None:
    context: Context = snakemake.params.context
    study, columns, outputs = context.study, context.outline.columns, step.outputs
    rates = read_table(step.root / table_name("rates"), columns)
    baselines = read_table(step.root / table_name("baselines"), columns)
    if study.is_searched:
        bodies = step.bodies("searches")
        rows = searched_rows(Sharding(study, context.catalogue), bodies)
        stored = [answer for body in bodies for answer in body["answers"]]
    else:
        rows = context.catalogue.rows()
        stored = [answer for body in step.bodies("races") for answer in body]
    answers = read_answers(stored, rows)

    optimal = Selection(rates, rows, columns, study.is_searched).table(study.limits.each, answers)
    chosen = optimal.pop("rates_row")
    write_table(outputs["optimal"], optimal, columns)
    write_table(outputs["claims"], claims_table(rates, optimal, baselines, study), columns)
    rivals = well_simulated(rates, columns)
    write_table(outputs["league"], league_table(rivals, study.limits, columns), columns)
    if "sensitivity" in outputs:
        by_ct = with_certified_counts(np.load(step.root / BY_CT), rows, answers)
        sensitivity = sensitivity_table(rates, by_ct, chosen, study.limits, columns)
        write_table(outputs["sensitivity"], sensitivity, columns)


run_job(snakemake, select_designs)
