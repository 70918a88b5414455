# Loads the study and its plan.

from pathlib import Path

from gridpool.pipeline.session import open_plan

HOME = Path(workflow.basedir)
ENVIRONMENT = str(HOME / "environment.yml")

# The study is read from the files and settings as typed. Snakemake's `config` has already lost
# repeated keys, read 010 as 8, and merged one file's range into another's.
plan = open_plan(
    HOME,
    [str(file) for file in workflow.overwrite_configfiles],
    workflow.config_settings.config_args or [],
    workflow.is_main_process,
)
study = plan.study
RESULTS = str(plan.root)
