from pathlib import Path

from gridpool.files.atomic import write_text
from gridpool.pipeline.jobs import job
from gridpool.pipeline.summary import provenance, summary
from gridpool.study.results import Results

output = snakemake.output
with job(snakemake.log[0], output.stamp):
    results = Results(snakemake.params.study, dict(snakemake.input.items()))
    write_text(output.summary, summary(results, Path(output.summary).parent))
    write_text(output.provenance, provenance(results, snakemake.params.fingerprint))
