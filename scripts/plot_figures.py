from gridpool.files.atomic import write_text
from gridpool.pipeline.steps import Step, run_job
from gridpool.report.figures.style import as_markdown, render_all
from gridpool.results.finished import Results
from gridpool.results.folder import CAPTIONS, FIGURES


def plot(step: Step) -> dict[str, str]:
    """The captions are also stored with the manifest, as plain text for the report."""
    context = snakemake.params.context
    results = Results(context.study, context.outline, step.root)
    figures, folder = step.task["figures"], step.root / FIGURES
    captions = render_all(results, figures, folder, ["png", "pdf"], snakemake.threads)
    write_text(step.outputs[CAPTIONS], as_markdown(captions))
    return captions


run_job(snakemake, plot)
