# Loads the study, and holds what the rules share.

import sys
from pathlib import Path

from gridpool.figures import FIGURES
from gridpool.pipeline import session
from gridpool.pipeline.resources import at_attempt, table_mem_mb, table_minutes

HOME = Path(workflow.basedir)
ENVIRONMENT = str(HOME / "environment.yml")

# The study is read from the files and settings as typed. Snakemake's `config` has already lost
# repeated keys, read 010 as 8, and merged one file's range into another's.
plan = session.open_plan(
    HOME,
    [str(file) for file in workflow.overwrite_configfiles],
    workflow.config_settings.config_args or [],
    workflow.is_main_process,
)
study = plan.study
# Snakemake puts this into shell commands unquoted, which fails if the path has a space.
sys.executable = session.unquoted_python()
RESULTS = str(plan.root)

# For the report's front page, which is rendered once the tables exist.
config["results"] = str(plan.root.absolute())
config["claims"] = session.LazyRows(plan.tables["claims"])


def products(*steps):
    """The steps' results, and the stamps that show them to be current."""
    return [
        str(path)
        for step in steps
        for path in (plan.steps[step].stamp, *plan.steps[step].outputs.values())
    ]


def outputs(step):
    """A step's named outputs, with each table and PNG marked for the report."""
    named = {name: str(path) for name, path in plan.steps[step].outputs.items()}
    for name, path in named.items():
        if path.endswith((".csv", ".png")):
            file, figure = Path(path).name, path.endswith(".png")
            named[name] = report(
                path,
                caption=str(HOME / "workflow" / "report" / f"{file}.rst"),
                category="Figures" if figure else "Tables",
                labels={"name": FIGURES[Path(path).stem] if figure else file},
            )
    return named | {"stamp": str(plan.steps[step].stamp)}


def if_outdated(step):
    return [str(path) for path in session.if_outdated(plan, step)]


def table_inputs():
    return {name: str(path) for name, path in plan.tables.items()}


narrator = session.Narrator(plan)
if workflow.is_main_process:
    narrator.announce()
    logger.addFilter(narrator.hear)


onstart:
    narrator.started = True
    plan.remove_outdated_results()


onerror:
    narrator.failed = True
