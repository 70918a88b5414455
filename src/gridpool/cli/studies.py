"""The commands that work on a study file: init, run and prune."""

import os
import re
import shlex
import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from gridpool.errors import as_messages, require, suggest
from gridpool.files.atomic import write_text
from gridpool.pipeline import FILE_SETTING, QUIET_VARIABLE, UNLOCK_VARIABLE, WORKFLOW
from gridpool.pipeline.clusters import (
    PROFILES,
    cluster_arguments,
    cluster_variables,
    is_on_a_cluster_by_default,
)
from gridpool.pipeline.finding import STUDIES, find_study
from gridpool.simulation.cores import usable_cores

#: The garbage collector would spend a tenth of the start-up on modules that never become garbage.
_START_SNAKEMAKE = """\
try:
    import gc; gc.disable(); from snakemake.cli import main; gc.freeze(); gc.enable(); main()
except KeyboardInterrupt:
    raise SystemExit(130)
"""

StudyFile = Annotated[
    str, Argument(help=f"A study file, a results folder, or one of: {', '.join(STUDIES)}.")
]
Settings = Annotated[
    list[str] | None,
    Option("--config", metavar="KEY=VALUE", help="Set keys over the file's. Several may follow."),
]


def init(
    file: Annotated[Path, Argument(help="The study file to write.")] = Path("study.yaml"),
    start: Annotated[
        str, Option("--from", help=f"A plan file, or one of: {', '.join(STUDIES)}.")
    ] = "default",
) -> None:
    """Write a commented study file to start from, or the study that simulates a plan."""
    is_a_plan = start not in STUDIES and bool(Path(start).suffix or Path(start).is_file())
    require(is_a_plan or start in STUDIES, f"--from: no study '{start}'. {suggest(start, STUDIES)}")
    file = file if file.suffix else file.with_name(f"{file.name or 'study'}.yaml")
    require(not file.exists(), f"{file} exists already. Choose another name, or remove it.")
    name = re.sub(r"[^\w-]+", "-", file.stem).strip("-")[:80] or "study"
    if is_a_plan:
        from gridpool.lab.plan.as_study import write_study
        from gridpool.lab.plan.file import read_plan

        for other in write_study(file, name, read_plan(Path(start)))[:-1]:
            print(f"Wrote {other}, which the study reads.")
    else:
        body = STUDIES[start].read_text(encoding="utf-8").partition("\n")[2]
        heading = "# A gridpool study. config/README.md in gridpool's manual explains every key.\n"
        write_text(file, heading + re.sub(r"(?m)^name: .*", f'name: "{name}"', body))
    print(f"Wrote {file}. Edit it, then: gridpool run {shlex.quote(str(file))}")


def run(
    context: Context,
    file: StudyFile = "paper",
    cores: Annotated[
        int | None,
        Option("--cores", "-c", min=1, help="Cores to use; all that may be used if left out."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", "-n", help="State the cells, jobs and cost, and run nothing.")
    ] = False,
    report: Annotated[bool, Option("--report", help="Also write report.html.")] = False,
    profile: Annotated[
        str | None,
        Option(help=f"Run on a cluster: {', '.join(PROFILES)}, or any Snakemake profile."),
    ] = None,
    settings: Settings = None,
    verbose: Annotated[
        bool, Option("--verbose", help="Show Snakemake's own lines in place of the progress bar.")
    ] = False,
) -> None:
    """Run a study, into results/NAME/ below this folder.

    Only what a change affects is run again. Arguments after `--` go to Snakemake.
    """
    path = find_study(file)
    passed_on, more = _without_settings(context.obj)
    settings = [*(settings or ()), *more]

    # With -P, a user's random.py in this folder does not replace Python's.
    command = [sys.executable, "-P", "-c", _START_SNAKEMAKE, *_default_flags()]
    # A report shows everything, whichever other targets are named.
    command += ["--snakefile", str(WORKFLOW / "Snakefile"), *["all"] * report, *passed_on]
    # The path is absolute, since Snakemake may be told to work in another folder.
    command += ["--config", f"{FILE_SETTING}{path.absolute()}", *settings]
    with as_messages():  # prints the warnings now, as this process never returns
        command += cluster_arguments(profile, passed_on)
    chosen = any(re.match(r"--(cores|jobs|profile|executor)|-[cje]", word) for word in passed_on)
    if cores or not (profile or chosen or is_on_a_cluster_by_default()):
        command += ["--cores", str(cores or usable_cores())]
    if dry_run:
        command += ["--dry-run"]
    elif report:
        from gridpool.study.studyfile import load_study

        name = load_study([path], settings).name
        command += ["--report", f"results/{name}/report.html", "--report-after-run"]
    unlock = [sys.argv[0], "run", file, *(f"--config={s}" for s in settings), "--", "--unlock"]
    # Snakemake takes over this process, so that signals reach it directly.
    told = {UNLOCK_VARIABLE: shlex.join(unlock), QUIET_VARIABLE: "" if verbose else "1"}
    if not any(re.match(r"--dir|-d", word) for word in passed_on):
        told |= _scratch_space()
    if not dry_run:
        told |= cluster_variables(profile, passed_on)
    os.execve(sys.executable, command, os.environ | told)


def _scratch_space() -> dict[str, str]:
    """Check the working folder, and lend it to matplotlib if the home folder cannot be written."""
    scratch = Path(".snakemake").absolute()
    with suppress(OSError):
        scratch.mkdir()
    require(
        scratch.is_dir() and os.access(scratch, os.W_OK),
        f"{scratch}: cannot be written. Start the run in a folder that you can write to.",
    )
    if "MPLCONFIGDIR" in os.environ or os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        return {}
    return {"MPLCONFIGDIR": str(scratch / "matplotlib")}


def _default_flags() -> list[str]:
    """gridpool's own profile, as flags. Snakemake would prefer one in the working folder."""
    import yaml

    flags = ["--workflow-profile", "none"]
    profile = yaml.safe_load((WORKFLOW / "profiles" / "default" / "config.yaml").read_bytes())
    for name, value in profile.items():
        values = [] if value is True else value if isinstance(value, list) else [value]
        flags += [f"--{name}", *values]
    return flags


def _without_settings(words: list[str]) -> tuple[list[str], list[str]]:
    """Snakemake's arguments, and apart from them its --config values, which may come only once."""
    rest: list[str] = []
    settings: list[str] = []
    inside = False
    for word in words:
        require(
            not word.startswith("--configfile"), "Name the study before `--`: gridpool run FILE."
        )
        if word in ("--config", "-C") or word.startswith("--config="):
            inside = True
            settings += filter(None, [word.partition("=")[2]])
        elif inside := inside and not word.startswith("-"):
            settings.append(word)
        else:
            rest.append(word)
    return rest, settings


def prune(
    file: StudyFile = "paper",
    dry_run: Annotated[bool, Option("--dry-run", "-n", help="List, and delete nothing.")] = False,
    settings: Settings = None,
    history: Annotated[
        bool, Option("--history", help="Also delete earlier results, and files set aside.")
    ] = False,
) -> None:
    """Delete the shards that neither the study nor its present tables rest on."""
    from gridpool.pipeline.clearing import claim, delete, unneeded
    from gridpool.pipeline.graph import graph_of
    from gridpool.study.studyfile import load_study

    study = load_study([find_study(file)], settings or ())
    graph = graph_of(study, WORKFLOW)
    with nullcontext() if dry_run else claim(graph.root, alone=True):
        files = unneeded(graph, history)
        size = sum(path.stat().st_size for path in files)
        if dry_run:
            print(*files, sep="\n", end="\n" if files else "")
        else:
            delete(graph.root, files)
    verb = "Would delete" if dry_run else "Deleted"
    print(f"{verb} {len(files):,} outdated files ({size / 1e6:.1f} MB) in {graph.root}.")
