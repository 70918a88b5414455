import numpy as np

from gridpool.analysis.measures.tables import read_table, write_table
from gridpool.pipeline.records import Context
from gridpool.pipeline.steps import Step, run_job
from gridpool.results.folder import BY_CT, table_name
from gridpool.results.tabulation import Stored, optimum_tables


def select_designs(step: Step) -> None:
    context: Context = snakemake.params.context
    columns = context.outline.columns
    stored = Stored(context.study, context.catalogue, context.outline, step.bodies)
    earlier = {
        name: read_table(step.root / table_name(name), columns) for name in ("rates", "baselines")
    }
    tables = optimum_tables(stored, earlier, lambda: np.load(step.root / BY_CT))
    for name, table in tables.items():
        write_table(step.outputs[name], table, columns)


run_job(snakemake, select_designs)
