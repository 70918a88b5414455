"""The function `load`, which opens a results folder without simulating or running users' code."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridpool.analysis.measures.tables import as_published
from gridpool.errors import InputError, errors_in, listing, require, suggest
from gridpool.report.figures.index import Drawing, figures_for, possible_figures, sweep
from gridpool.results.folder import PROVENANCE, TABLES, read_provenance, study_text
from gridpool.results.history import entries
from gridpool.results.migrations import recorded_study, stored_results
from gridpool.study.studyfile import stored_study

if TYPE_CHECKING:
    from gridpool.report.figures.style import StyledFigure


class StoredResults:
    """The tables and figures of a finished study, as `load` and `run` return them.

    Each table is a DataFrame with the columns of its CSV file. `figure(name)` draws a figure.
    They stay as they were when the folder was opened, even if another run replaces it.

    Args:
        folder: The results folder.

    Attributes:
        rates: The error rates and the cost of each cell.
        optimal: The cheapest design for each scheme, decoder, setting, rule and pair of limits.
        league: The designs that no other beats in both cost and misses.
        baselines: The costs of Dorfman's and Mézard's schemes, and the entropy of an item.
        claims: The verdicts on the paper's claims.
        scenarios: The rates in each scenario, if the study has any.
        classes: The rates within each risk class, if the population has any.
        sensitivity: The share of positives found at each Ct, if the loads are on that scale.
        differences: Each decoder's errors and cost less the `reference`'s, if the study has one.
        study: The study that was run.
        provenance: The content of provenance.json, as a dict.
        folder: The absolute path of the results folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.provenance = read_provenance(folder / PROVENANCE)
        self.study = stored_study(study_text(recorded_study(self.provenance)), folder / PROVENANCE)
        #: What the figures and the comparison draw on.
        self.results = stored_results(self.provenance, self.study, folder)

    def __repr__(self) -> str:
        return f"<results of {self.study.name} in {self.results.folder}>"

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
        """One of the study's figures, drawn afresh. It writes no file.

        Args:
            name: One of `figure_names`, or "sweep".
            width: The width in inches.
            style: Any of matplotlib's rcParams.
            x: For a sweep, the column of `rates` that goes on the horizontal axis.
            y: For a sweep, the measure, such as "fn_rate".

        Returns:
            A matplotlib figure, with its caption as the text `figure.caption`.

        Raises:
            InputError: If the study has no data for such a figure.
        """
        from gridpool.report.figures.style import drawn

        drawing = self.drawing(name, x, y)
        return drawn(drawing.function, self.results, drawing.arguments, width, style)

    def drawing(self, name: str, x: str | None = None, y: str | None = None) -> Drawing:
        """The function and the arguments that `figure` draws with, for the same name, x and y."""
        if name == "sweep":
            if x is None or y is None:
                raise InputError("A sweep needs both x and y, such as n and fn_rate.")
            with errors_in(str(self.results.folder)):
                return sweep(self.study, self.results.outline, x, y)
        require(x is None and y is None, f"x and y are for the figure 'sweep', not for '{name}'.")
        known = possible_figures(self.study, self.results.outline)
        folder = self.results.folder
        require(name in known, f"{folder} has no figure '{name}'. {suggest(name, known)}")
        return known[name]


def load(folder: str | Path) -> StoredResults:
    """Opens the stored results of a study. It simulates nothing, and runs none of your classes.

    Args:
        folder: A results folder, such as "results/paper", or one of the folders in its history.

    Returns:
        A `StoredResults`, which has the tables as DataFrames, such as `rates` and `optimal`, and
        draws the figures with `figure(name)`.

    Raises:
        InputError: If the folder holds no finished results, or if a table in it has been changed.
    """
    require(isinstance(folder, str | os.PathLike), "load: give the path of a results folder.")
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
