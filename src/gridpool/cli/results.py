"""The commands `compare` and `plot`, which work on stored results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridpool.errors import require, suggest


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
    from gridpool.files.atomic import keeping_old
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
    from tempfile import TemporaryDirectory

    from gridpool.files.atomic import keeping_old
    from gridpool.report.figures.index import FORMATS
    from gridpool.report.figures.style import as_markdown, render_all
    from gridpool.results.folder import CAPTIONS, FIGURES
    from gridpool.results.history import set_aside
    from gridpool.stored import load

    suffix = file_format.casefold()
    require(
        suffix in FORMATS,
        f"--format: no format '{file_format}'. {suggest(suffix, FORMATS)}",
    )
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
