from pathlib import Path

from gridpool.files.atomic import write_text
from gridpool.pipeline.jobs import run_job
from gridpool.pipeline.record import provenance


def record() -> None:
    params = snakemake.params
    tables = {Path(path).stem: path for path in snakemake.input if path.endswith(".csv")}
    study = params.step.settings
    text = provenance(study, params.folder, params.fingerprint, params.ingredients, tables)
    write_text(snakemake.output.provenance, text)


run_job(snakemake, record)
