"""The function `load`, which opens a results folder without simulating or running users' code."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridpool.analysis.tables import as_published
from gridpool.errors import InputError, errors_in, listing, require, suggest
from gridpool.figures.index import Drawing, figures_for, possible_figures, sweep
from gridpool.files.digests import file_digest
from gridpool.results.finished import Results, reading
from gridpool.results.folder import PROVENANCE, TABLES, table_name
from gridpool.results.formats import stored_outline
from gridpool.results.history import entries
from gridpool.results.provenance import read_provenance, recorded_study, study_text
from gridpool.study.studyfile import stored_study

if TYPE_CHECKING:
    from gridpool.figures.style import StyledFigure


class StoredResults:
    """The results of a finished study, as `load` and `run` return them.

    Each table is an attribute that holds a DataFrame, such as `rates`, `optimal`, `scenarios`,
    `baselines` and `claims`. `study` is the study, `provenance` the record of the run, and
    `folder` the path. `figure(name)` draws a figure.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.provenance = read_provenance(folder / PROVENANCE)
        self.study = stored_study(study_text(recorded_study(self.provenance)), folder / PROVENANCE)
        for table, checksum in self.provenance.get("tables", {}).items():
            path = folder / table_name(table)
            require(
                not path.exists() or file_digest(path) == checksum,
                f"{path} is not the table that {PROVENANCE} records: it was edited, cut short or "
                "replaced. Run the study to make it again.",
            )
        with reading(folder / table_name("rates")):
            outline = stored_outline(self.provenance, self.study, folder)
        #: What the figures and the comparison draw on.
        self.results = Results(self.study, outline, folder)

    def __repr__(self) -> str:
        return f"<results of {self.study.name} in {self.folder}>"

    def __getattr__(self, name: str) -> pd.DataFrame:
        """Each table, with its columns named as in its file."""
        if name not in TABLES:
            raise AttributeError(f"Results have no '{name}'. {suggest(name, dir(self))}")
        table = as_published(name, getattr(self.results, name), self.results.columns)
        setattr(self, name, table)
        return table

    def __dir__(self) -> list[str]:
        return [*TABLES, "study", "provenance", "folder", "figure", "figure_names"]

    @property
    def figure_names(self) -> list[str]:
        """The figures that a run draws for this study. `figure` may know of more."""
        return [figure.name for figure in figures_for(self.study, self.results.outline)]

    def figure(
        self,
        name: str,
        width: float | None = None,
        style: Mapping[str, Any] | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
    ) -> "StyledFigure":
        """A matplotlib figure, drawn afresh, with its caption as the text `figure.caption`.

        `width` is in inches, and `style` holds rcParams. The figure "sweep" shows the measure `y`
        against the column `x` of `rates`.
        """
        from gridpool.figures.style import drawn

        drawing = self.drawing(name, x, y)
        return drawn(drawing.function, self.results, drawing.arguments, width, style)

    def drawing(self, name: str, x: str | None = None, y: str | None = None) -> Drawing:
        if name == "sweep":
            if x is None or y is None:
                raise InputError("A sweep needs both x and y, such as n and fn_rate.")
            with errors_in(str(self.folder)):
                return sweep(self.study, self.results.outline, x, y)
        require(x is None and y is None, f"x and y are for the figure 'sweep', not for '{name}'.")
        known = possible_figures(self.study, self.results.outline)
        require(name in known, f"{self.folder} has no figure '{name}'. {suggest(name, known)}")
        return known[name]


def load(folder: str | Path) -> StoredResults:
    """Opens the stored results of a study. It simulates nothing, and runs none of your classes.

    Args:
        folder: A results folder, such as "results/paper", or one of the folders in its history.

    Returns:
        The results, with each table as a DataFrame, such as `rates` and `optimal`. Their method
        `figure(name)` draws any of `figure_names`.

    Raises:
        InputError: If the folder holds no finished results, or a table was changed after the run.
    """
    folder = Path(folder).expanduser()
    inside = [str(record.parent) for record in sorted(folder.glob(f"*/{PROVENANCE}"))]
    require(
        (folder / PROVENANCE).is_file() or not inside,
        f"{folder} holds several folders of results. Choose from: {listing(inside)}.",
    )
    if not folder.is_dir():
        nearby = [str(record.parent) for record in Path("results").glob(f"*/{PROVENANCE}")]
        remedy = suggest(str(folder), nearby) if nearby else "Give one such as results/paper."
        raise InputError(f"{folder}: no such results folder. {remedy}")
    if not (folder / PROVENANCE).is_file():
        earlier = [f", or open its earlier results in {entry}" for entry in entries(folder)[-1:]]
        raise InputError(
            f"{folder} has no {PROVENANCE}, so it holds no finished results. "
            f"Run the study to its end{''.join(earlier)}."
        )
    return StoredResults(folder)
