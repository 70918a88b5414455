"""A figure's panels, legend and caption, and the choice of what it has room for.

The caption is text, and is not part of the image. What a figure leaves out is said in both.
"""

import math
from collections.abc import Sequence
from itertools import product
from textwrap import fill
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridpool.report.figures import words
from gridpool.report.figures.marks import NEUTRAL
from gridpool.report.figures.style import USUAL_SIZE, StyledFigure, literal
from gridpool.report.prose import joined
from gridpool.results.finished import MethodName, Results, evenly_spaced
from gridpool.study.rows import Model

T = TypeVar("T")

#: What can be read on one page. Rows are those of panels that stand above each other.
MOST_PANELS, MOST_SERIES, _MOST_ROWS = 12, 12, 48
#: By the number of panels, where it is not three.
_COLUMNS = {4: 2, 8: 4}
#: Inches. A figure with one column of panels is this wide, unless it is given a width.
_ONE_COLUMN = 5.0
#: Inches: the room for the labels of the x axis, and the most height that the panels may take.
_MARGIN, _TALLEST = 0.35, 8.4
#: Inches, for a bar of colours with its labels.
_SCALE_LENGTH, _SCALE_HEIGHT = 2.4, 0.5
#: Letters to the inch, in a panel's title.
_TITLE_LETTERS = 12
#: A title is broken only after a comma, so each of its two lines needs some room to spare.
_SPARE_LETTERS = 4
#: Letters to the inch, in the line that says what is left out.
_NOTE_LETTERS = 19


class Case(NamedTuple):
    """The part of a study that one panel or one row of a figure is for."""

    results: Results
    #: The names of the fields below that tell it from the other cases. It covers all values of
    #: the rest, and holds the first.
    by: Sequence[str]
    method: MethodName
    model: Model
    p: float
    epsilon: float

    @property
    def title(self) -> list[str]:
        """In parts, which are empty where the study has nothing to tell apart."""
        parts = {
            "method": self.results.named(self.method),
            "model": words.of_model(self.results, self.model),
            "p": f"p = {self.p:g}",
            "epsilon": words.of_varied_epsilon(self.results, self.epsilon),
        }
        return [parts[field] for field in self.by]

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        if "method" in self.by:
            table = self.method.rows_of(table)
        for column in {"p", "epsilon"} & {*self.by}:
            table = table[table[column].to_numpy() == getattr(self, column)]
        return self.results.of_model(table, self.model) if "model" in self.by else table


class Page:
    """A figure in the making, which collects its panels, its legend and its caption."""

    def __init__(self) -> None:
        self.figure = StyledFigure(layout="constrained")
        self._axes: list[Axes] = []
        self._columns = 1
        self._keys: dict[str, Line2D] = {}
        self._remarks: dict[str, dict[str, None]] = {}
        self._left_out: dict[str, str] = {}
        self._throughout: list[str] = []

    @property
    def is_narrow(self) -> bool:
        """Whether it is meant for one of a journal's two columns."""
        return self.figure.get_figwidth() < _ONE_COLUMN

    def shows(self, shown: int, total: int, noun: str) -> None:
        """If that is not all that the study has, the figure and its caption say so."""
        if shown < total:
            self._left_out[noun] = f"{shown:,} of the {total:,} {noun}"

    def some(self, values: Sequence[T], most: int, noun: str) -> list[T]:
        """All the values if there is room, and otherwise so many from the first to the last."""
        shown = evenly_spaced(values, max(1, most))
        self.shows(len(shown), len(values), noun)
        return shown

    def epsilons(self, results: Results) -> list[float]:
        """Those that get a series or a line."""
        return [case.epsilon for case in self.cases(results, ["epsilon"], MOST_SERIES)]

    def cases(self, results: Results, by: Sequence[str], room: int, **only: Any) -> list[Case]:
        """Every combination of the study's values of these fields of `Case`, if there is room.

        Otherwise the field with the most values gives up one, again and again. Methods go last.
        `only` has other values to choose from, by field.
        """
        study, limits = results.study, results.study.limits
        values: dict[str, Sequence[Any]] = {"method": results.methods, "model": results.models}
        values |= {"p": study.grid.p, "epsilon": limits.epsilon} | only
        room = max(1, room)
        counts = {field: min(len(values[field]), room) if field in by else 1 for field in values}
        while math.prod(counts.values()) > room:
            spare = [field for field in ("model", "p", "epsilon") if counts[field] > 1]
            counts[max(spare, key=counts.__getitem__)] -= 1

        usual = {"model": results.typical_model, "epsilon": results.usual_epsilon}
        shown = {field: evenly_spaced(values[field], counts[field]) for field in values}
        shown |= {f: [usual[f]] for f in usual if counts[f] == 1 and usual[f] in values[f]}
        totals: dict[str, tuple[Sequence[Any], str]] = {
            "method": (results.methods, "methods"),
            "model": (study.models, "values of K" if results.varying == ["K"] else "models"),
            "p": (study.grid.p, "values of p"),
            "epsilon": (limits.epsilon, "values of ε"),
        }
        for field in by:
            self.shows(counts[field], len(totals[field][0]), totals[field][1])
        first = {field: shown[field][0] for field in shown}
        return [
            Case(results, by, **first | dict(zip(by, combination, strict=True)))
            for combination in product(*(shown[field] for field in by))
        ]

    def room_for_rows(self, series: int = 1, panels: int = 1) -> int:
        """The rows with so many series that fit, in each of so many panels side by side.

        In a narrow figure those stand above each other.
        """
        stacked = panels if self.is_narrow else 1
        return int(_MOST_ROWS * _height_of_row(1) / _height_of_row(series) / stacked)

    def room_for_panels(self, names: Sequence[str], series: int) -> int:
        """The panels that fit, if each has rows of these names with so many series."""
        stacked = max(1, int(_TALLEST / _height_of_rows(names, series)))
        return min(MOST_PANELS, stacked * (3 if not self.is_narrow else 2 if stacked > 2 else 1))

    def panels(
        self,
        titles: Sequence[Sequence[str]],
        columns: int | None = None,
        height: float = 2.5,
        is_table: bool = False,
        **shared: Any,
    ) -> list[Axes]:
        """A panel for each title, row by row. One that `is_table` needs its height at any width."""
        count, width = len(titles), self.figure.get_figwidth()
        order = "C"
        if not self.is_narrow:
            columns = columns if columns and columns <= 4 else _COLUMNS.get(count, min(count, 3))
        elif count <= 3 or (is_table and columns == count):  # long names need the width
            columns = 1
        elif columns and count == 2 * columns > 4:  # the two rows become the two columns
            columns, order = 2, "F"
        else:
            columns = 3 if count in (9, 12) and columns != 4 else 2
        if not (self.is_narrow or is_table) and count > 4 * columns:
            columns = 3
        self._columns, rows = columns, math.ceil(count / columns)
        if self.is_narrow and count > 1 and not is_table:
            height *= 0.6 if columns == 3 else 0.72
        if columns == 1 and tuple(self.figure.get_size_inches()) == USUAL_SIZE:
            width = _ONE_COLUMN
        self.figure.set_size_inches(width, min(rows * height, _TALLEST) + _MARGIN)
        grid = self.figure.subplots(rows, columns, squeeze=False, **shared)
        self._axes = list(grid.flat)[:count]
        for spare in grid.flat[count:]:
            spare.remove()
        for ax in self._axes[-columns:]:
            ax.tick_params(labelbottom=True)

        axes = list(grid.flatten(order))[:count]
        letters = int(_TITLE_LETTERS * width / columns)
        names = self.distinct(titles)
        if max(map(len, names)) > letters:  # if one takes two lines, all do
            half_the_longest = max(map(len, names)) // 2
            letters = min(letters, half_the_longest + _SPARE_LETTERS)
        for ax, title in zip(axes, names, strict=True):
            ax.set_title(literal(_wrapped(title, letters)))
        return axes

    def rows(
        self,
        titles: Sequence[Sequence[str]],
        names: Sequence[str],
        columns: int | None = None,
        series: int = 1,
        **shared: Any,
    ) -> list[Axes]:
        """Panels with a named row for each thing compared, whose values are points along it.

        Row i lies at y = i, from the top down, with room for so many series.
        """
        height = _height_of_rows(names, series)
        axes = self.panels(titles, columns, height, is_table=True, sharey=True, **shared)
        for ax in axes:
            ax.set_yticks(range(len(names)), [*map(literal, names)])
            ax.set_ylim(len(names) - 0.5, -0.5)
            ax.tick_params("y", length=0, pad=6)
            ax.spines["left"].set_visible(False)
            for row in range(0, len(names), 2):
                ax.axhspan(row - 0.5, row + 0.5, color="0.955", linewidth=0, zorder=0)
        return axes

    def distinct(self, titles: Sequence[Sequence[str]]) -> list[str]:
        """Titles come in parts, such as `K = 5`. Those that all share go into the caption."""
        shared = [part for part in titles[0] if part and all(part in title for title in titles)]
        self._throughout += [part for part in shared if part not in self._throughout]
        return [words.commas(*(one for one in title if one not in shared)) for title in titles]

    def add_scale(self, colours: ScalarMappable, label: str) -> None:
        """A bar below the panels that says what their shades, which are whole numbers, mean."""
        width, height = self.figure.get_size_inches()
        share = min(0.9, _SCALE_LENGTH / width)
        place: Any = {"location": "bottom", "shrink": share, "aspect": 30, "pad": 0.08 / height}
        bar = self.figure.colorbar(colours, ax=self._axes, label=label, **place)
        bar.locator = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
        bar.ax.spines[:].set_visible(False)
        self.figure.set_figheight(height + _SCALE_HEIGHT)

    def key(self, label: str, **style: Any) -> None:
        """An entry of the legend, after those of the series that were drawn with a label."""
        plain: Any = {"color": NEUTRAL, "linestyle": "none"}
        self._keys[label] = Line2D([], [], **plain | style)

    def remark(self, text: str, about: str = "") -> None:
        """A sentence for the end of the caption. It comes once, however often it is given.

        One that is `about` something begins "For ...," with all that it was given for.
        """
        self._remarks.setdefault(text, {})[about] = None

    def remark_on_best_designs(self, results: Results) -> None:
        """For a figure that shows the chosen designs."""
        self.remark(words.best_design(results))
        self.remark(words.symbols(results))
        self.shows(1, len(results.study.limits.eta), "values of η")

    def remark_on_sizes(self, cells: pd.DataFrame) -> None:
        """For a figure that gives the n and L of these cells."""
        if "schemes.n_1" in cells:  # each risk class has its own n and L
            for scheme in cells.dropna(subset="schemes.n_1")["scheme"].unique():
                self.remark("n and L are the largest among its classes.", about=scheme)

    def finish(self, caption: str, x: str = "", y: str = "") -> StyledFigure:
        """Label the axes of the outer panels, and put one legend below them all."""
        entries: dict[str, Any] = {}
        lowest = self._axes[-(len(self._axes) % self._columns or self._columns) :]
        leftmost = self._axes[:: self._columns]
        is_crowded = self.is_narrow and self._columns == 3  # then one label serves all
        for ax in lowest[1:2] if is_crowded else lowest:
            ax.set_xlabel(literal(x) or ax.get_xlabel())
        for ax in [leftmost[len(leftmost) // 2]] if is_crowded else leftmost:
            ax.set_ylabel(literal(y) or ax.get_ylabel())
        for ax in self._axes:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if entries := entries | self._keys:
            self._add_legend(entries)

        sentences = [caption]
        for text, subjects in self._remarks.items():
            sentences.append(f"For {joined([*subjects])}, {text}" if any(subjects) else text)
        extent = [f"is for {words.commas(*self._throughout)}"] if self._throughout else []
        if self._left_out:
            extent.append(f"shows {joined([*self._left_out.values()])}; the tables have all")
            self._add_note(f"This figure {', and '.join(extent)}.")
        if extent:
            sentences.append(f"The figure {', and '.join(extent)}.")
        self.figure.caption = " ".join(filter(None, sentences))
        return self.figure

    def _add_note(self, text: str) -> None:
        """In small letters above the panels, so that it stays with a figure that is passed on."""
        width, height = self.figure.get_size_inches()
        text = fill(text, int(_NOTE_LETTERS * width))
        self.figure.suptitle(literal(text), x=0.01, ha="left", fontsize=6.5, color=NEUTRAL)
        self.figure.set_figheight(height + 0.11 * (text.count("\n") + 1.5))

    def _add_legend(self, entries: dict[str, Any]) -> None:
        """In as few rows as fit the width. The figure grows to hold it."""
        figure = self.figure
        handles, labels = [*entries.values()], [*map(literal, entries)]
        choices = {math.ceil(len(entries) / rows) for rows in range(1, len(entries) + 1)}
        for columns in sorted(choices, reverse=True):
            legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns)
            box = legend.get_window_extent()
            if box.width / figure.dpi < 0.94 * figure.get_figwidth() or columns == 1:
                break
            legend.remove()
        figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def across(cases: Sequence[Case]) -> int | None:
    """The panels that belong in one row: those that differ only in the last field that varies."""
    for field in reversed(cases[0].by):
        if (count := len({id(getattr(case, field)) for case in cases})) > 1:
            return count if count < len(cases) else None
    return None


def _height_of_row(series: int) -> float:
    return 0.07 + 0.1 * series


def _height_of_rows(names: Sequence[str], series: int) -> float:
    """The inches that a panel needs for rows of these names, each with so many series."""
    lines = max(name.count("\n") + 1 for name in names)
    return max(0.45 + len(names) * max(_height_of_row(series), 0.13 * lines + 0.03), 1.0)


def _wrapped(title: str, width: int) -> str:
    """Broken after commas only, so that `p = 0.05` stays whole."""
    unbroken = title.replace(" ", "\0").replace(",\0", ", ")
    return fill(unbroken, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")
