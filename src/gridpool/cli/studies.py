"""The commands for studies and their results: `init`, `run`, `prune`, `compare` and `plot`."""

import gc
import os
import re
import shlex
import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument, Context, Exit, Option

from gridpool.errors import require, suggest
from gridpool.files.atomic import keeping_old, write_text
from gridpool.pipeline import QUIET_VARIABLE, UNLOCK_VARIABLE, WITHOUT_FIGURES, WORKFLOW
from gridpool.pipeline.launching import PROFILES, STUDIES, find_study, run_snakemake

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


def compare(
    folders: Annotated[
        list[Path],
        Argument(
            metavar="[OLD] NEW", help="Results folders. OLD is NEW's previous run if left out."
        ),
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A CSV, TSV or xlsx file with a row for each common cell."),
    ] = None,
) -> None:
    """Say what differs between two runs, and which cells and optima moved.

    The figure goes beside the file after -o, or else into NEW.
    """
    from gridpool.files.tables import check_output, write_frame
    from gridpool.report import compare_text
    from gridpool.report.figures.style import drawn, save
    from gridpool.results.compare import Comparison
    from gridpool.results.folder import COMPARISON, PROVENANCE
    from gridpool.results.history import previous_run
    from gridpool.stored import load

    require(len(folders) <= 2, "Give one results folder, or two: gridpool compare [OLD] NEW.")
    new = load(folders[-1])
    old = load(folders[0] if len(folders) == 2 else previous_run(new.results.folder))
    comparison = Comparison(old.results, new.results)
    print(f"Old: {old.results.folder}\nNew: {new.results.folder}")
    for section in (
        compare_text.what_differs(comparison, old.provenance, new.provenance),
        compare_text.what_moved(comparison),
        compare_text.which_optima(comparison, old.provenance, new.provenance),
    ):
        print("", *section, sep="\n")

    require(not (output and output.is_dir()), f"-o {output}: name a file, and not a folder.")
    figure = output.with_suffix(".png") if output else new.results.folder / COMPARISON
    picture = drawn("checks.draw_comparison", comparison)
    if output:
        require(output.suffix.casefold() != ".png", f"-o {output}: name a table, as in moved.csv.")
        stored = [path for run in (old, new) for path in run.folder.glob("tables/*")]
        check_output(output, [*stored, old.folder / PROVENANCE, new.folder / PROVENANCE])
        with keeping_old(output) as draft:
            write_frame(draft, comparison.cells.rename(columns=comparison.header))
            save(picture, [draft.with_name(figure.name)])
    else:
        save(picture, [figure])
    print(f"\nWrote {f'{output} and ' if output else ''}{figure}.")
    print(picture.caption)


def plot(
    results: Annotated[Path, Argument(help="A results folder, or one from its history.")],
    names: Annotated[
        list[str] | None,
        Argument(metavar="[FIGURE]...", help="Such as efficiency; the study's own if left out."),
    ] = None,
    x: Annotated[
        str | None,
        Option("--x", metavar="COLUMN", help="Draw a sweep over this column of rates.csv."),
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="COLUMN", help="The sweep's measure, such as fn_rate.")
    ] = None,
    file_format: Annotated[str, Option("--format", metavar="png|pdf|svg")] = "png",
    width: Annotated[
        float | None, Option(metavar="INCHES", help="7 if left out; 3.5 suits a journal's column.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The folder to write; RESULTS/figures if left out."),
    ] = None,
) -> None:
    """Draw figures from stored tables, with no simulation.

    The captions go into captions.md. A figure that is asked for by name has its own, NAME.md.
    """
    from gridpool.report.figures.index import FORMATS
    from gridpool.report.figures.style import as_markdown, render_all
    from gridpool.results.folder import CAPTIONS, FIGURES
    from gridpool.results.history import set_aside
    from gridpool.stored import load

    suffix = file_format.casefold()
    require(suffix in FORMATS, f"--format: no format '{file_format}'. {suggest(suffix, FORMATS)}")
    stored = load(results)
    asked = [stored.drawing(name) for name in names or () if name != "sweep"]
    if "sweep" in (names or ()) or (x, y) != (None, None):
        asked.append(stored.drawing("sweep", x, y))
    figures = asked or [stored.drawing(name) for name in stored.figure_names]

    folder = output or stored.results.folder / FIGURES
    with TemporaryDirectory() as scratch:  # so that nothing is replaced unless all can be drawn
        captions = render_all(stored.results, figures, Path(scratch), [suffix], width=width)
        files = {folder / draft.name: draft.read_bytes() for draft in Path(scratch).iterdir()}
    if asked:  # captions.md is the run's, and stays as it is
        for name, caption in captions.items():
            files[folder / f"{name}.md"] = as_markdown({name: caption}).encode()
    else:
        files[folder / CAPTIONS] = as_markdown(captions).encode()

    replaced = [path for path in files if path.is_file() and path.read_bytes() != files[path]]
    if replaced and not output:
        aside = set_aside(stored.results.folder, replaced)
        print(f"The figures that these replace are in {aside}.")
    for path, content in files.items():
        with keeping_old(path) as draft:
            draft.write_bytes(content)
    if asked:
        for name in captions:
            print(f"Wrote {folder / name}.{suffix}, with its caption in {name}.md.")
    else:
        print(f"Wrote {len(captions)} figures to {folder}, with their captions in {CAPTIONS}.")
