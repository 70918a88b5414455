from gridpool.files.atomic import write_text
from gridpool.pipeline.records import Context, provenance
from gridpool.pipeline.steps import Step, run_job


def record(step: Step) -> None:
    context: Context = snakemake.params.context
    write_text(step.outputs["provenance"], provenance(context, step.root))


run_job(snakemake, record)
