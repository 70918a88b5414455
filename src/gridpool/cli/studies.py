"""The commands that work on a study file: init, run and prune."""

import gc
import os
import re
import shlex
import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from gridpool.errors import require, suggest
from gridpool.files.atomic import write_text
from gridpool.pipeline import QUIET_VARIABLE, UNLOCK_VARIABLE, WITHOUT_FIGURES, WORKFLOW
from gridpool.pipeline.clusters import PROFILES
from gridpool.pipeline.launching import STUDIES, find_study, run_snakemake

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
        from gridpool.lab.plan import read_plan, write_study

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
    no_figures: Annotated[
        bool, Option("--no-figures", help="Make the tables and texts alone. A later run draws.")
    ] = False,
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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # planning has no use for its threads
    require(not (report and no_figures), "A report shows the figures. Leave out --no-figures.")
    path, settings = find_study(file), settings or []
    unlock = [sys.argv[0], "run", file, *(f"--config={s}" for s in settings), "--", *context.obj]
    os.environ[UNLOCK_VARIABLE] = shlex.join([*unlock, "--unlock"])
    os.environ[QUIET_VARIABLE] = "" if verbose else "1"
    if not any(re.match(r"--dir|-d", word) for word in context.obj):
        _check_scratch_space()
    gc.disable()  # it would spend a tenth of the start-up on modules that never become garbage
    # Anything else may ask Snakemake for more than what is outdated.
    is_plain = not (context.obj or report or verbose or os.environ.get("SNAKEMAKE_PROFILE"))
    if is_plain and profile in (None, *PROFILES):
        from gridpool.pipeline.session import has_work

        if not has_work(path, settings, not no_figures, runs_here=not (profile or dry_run)):
            gc.freeze()  # a last collection would take longer than all else
            return
    words = [*[WITHOUT_FIGURES] * no_figures, *context.obj, *["--dry-run"] * dry_run]
    words += [f"--cores={cores}"] if cores else []
    if not run_snakemake(path, settings, profile, words, report and not dry_run):
        raise Exit(1)


def _check_scratch_space() -> None:
    """Check the working folder, and lend it to matplotlib if the home folder cannot be written."""
    scratch = Path(".snakemake").absolute()
    with suppress(OSError):
        scratch.mkdir()
    require(
        scratch.is_dir() and os.access(scratch, os.W_OK),
        f"{scratch}: cannot be written. Start the run in a folder that you can write to.",
    )
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        os.environ.setdefault("MPLCONFIGDIR", str(scratch / "matplotlib"))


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
