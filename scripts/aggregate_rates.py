import numpy as np

from gridpool.analysis.measures.tables import write_table
from gridpool.files.atomic import atomic
from gridpool.pipeline.records import Context
from gridpool.pipeline.steps import Step, run_job
from gridpool.results.tabulation import Stored, rate_tables


def aggregate(step: Step) -> None:
    context: Context = snakemake.params.context
    stored = Stored(context.study, context.catalogue, context.outline, step.bodies)
    tables, by_ct = rate_tables(stored)
    for name, table in tables.items():
        write_table(step.outputs[name], table, context.outline.columns)
    if "by_ct" in step.outputs:
        with atomic(step.outputs["by_ct"]) as file:
            np.savez(file, **by_ct)


run_job(snakemake, aggregate)
