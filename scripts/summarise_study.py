from gridpool.files.atomic import write_text
from gridpool.pipeline.records import Context
from gridpool.pipeline.steps import Step, run_job
from gridpool.report.methods import methods_text
from gridpool.report.prose import Block, as_text
from gridpool.report.summary import summary_blocks
from gridpool.results.finished import Results
from gridpool.study.parts import bare_name


def summarise(step: Step) -> list[Block]:
    """The paragraphs and tables are also stored with the manifest, for the report."""
    context: Context = snakemake.params.context
    blocks = summary_blocks(Results(context.study, context.outline, step.root))
    write_text(step.outputs["summary"], as_text(blocks))
    data = context.data_checksums
    if len(bare := {bare_name(name): data[name] for name in data}) == len(data):
        data = bare
    write_text(step.outputs["methods"], methods_text(context.study, context.catalogue, data))
    return blocks


run_job(snakemake, summarise)
