from dataclasses import replace

from gridpool.pipeline.steps import Step, run_job
from gridpool.report.figures.style import render_all
from gridpool.results.finished import Results
from gridpool.results.folder import FIGURES


def plot(step: Step) -> dict[str, str]:
    """Returns the captions. A figure that asks for any table but the rates gets an error."""
    context = snakemake.params.context
    results = Results(context.study, replace(context.outline, tables=("rates",)), step.root)
    return render_all(results, step.task["figures"], step.root / FIGURES, ["png", "pdf"])


run_job(snakemake, plot)
