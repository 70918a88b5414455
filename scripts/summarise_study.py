from pathlib import Path

from gridpool.analysis.results import Results
from gridpool.analysis.summary import summary
from gridpool.files.atomic import write_text
from gridpool.pipeline.jobs import run_job

path = Path(snakemake.output.summary)
run_job(snakemake, lambda: write_text(path, summary(Results(snakemake.params.study, path.parent))))
