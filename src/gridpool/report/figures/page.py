"""A figure's panels, legend and caption. The caption is text, and is not part of the image."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any, TypeVar

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridpool.report.figures import words
from gridpool.report.figures.marks import NEUTRAL
from gridpool.report.figures.style import USUAL_SIZE, StyledFigure, literal
from gridpool.report.prose import joined
from gridpool.results.finished import Results, evenly_spaced
from gridpool.study.rows import Model

T = TypeVar("T")

MOST_PANELS = 12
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


class Page:
    """A figure in the making, which collects its panels, its legend and its caption."""

    def __init__(self) -> None:
        self.figure = StyledFigure(layout="constrained")
        self._axes: list[Axes] = []
        self._columns = 1
        self._keys: dict[str, Line2D] = {}
        self._remarks: dict[str, dict[str, None]] = {}
        self._left_out: list[str] = []
        self._throughout: list[str] = []

    @property
    def is_narrow(self) -> bool:
        """Whether it is meant for one of a journal's two columns."""
        return self.figure.get_figwidth() < _ONE_COLUMN

    def some(self, values: Sequence[T], most: int, noun: str, of: int = 0) -> list[T]:
        """At most so many of the values. If that is not all `of` them, the caption says so."""
        shown, total = evenly_spaced(values, max(1, most)), of or len(values)
        if len(shown) < total:
            self._left_out.append(f"{len(shown)} of the {total} {noun}")
        return shown

    def models(self, results: Results, most: int) -> list[Model]:
        noun = "values of K" if results.varying == ["K"] else "models"
        preferred = [results.typical_model] if most <= 1 else results.models
        return self.some(preferred, most, noun, len(results.study.models))

    def epsilons(self, results: Results, most: int) -> list[float]:
        return self.some(results.epsilons, most, "values of ε", len(results.study.limits.epsilon))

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
            columns = columns or {4: 2, 8: 4}.get(count, min(count, 3))
        elif count <= 3:
            columns = 1
        elif columns and count == 2 * columns > 4:  # the two rows become the two columns
            columns, order = 2, "F"
        else:
            columns = 3 if count in (9, 12) and columns != 4 else 2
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
        height = height_of_rows(names, series)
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
        self._throughout += shared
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
            extent.append(f"shows {joined(self._left_out)}; the tables have all")
        if extent:
            sentences.append(f"The figure {', and '.join(extent)}.")
        self.figure.caption = " ".join(filter(None, sentences))
        return self.figure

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


def height_of_rows(names: Sequence[str], series: int) -> float:
    """The inches that a panel needs for rows of these names, each with so many series."""
    lines = max(name.count("\n") + 1 for name in names)
    return max(0.45 + len(names) * max(0.07 + 0.1 * series, 0.13 * lines + 0.03), 1.0)


def _wrapped(title: str, width: int) -> str:
    """Broken after commas only, so that `p = 0.05` stays whole."""
    unbroken = title.replace(" ", "\0").replace(",\0", ", ")
    return fill(unbroken, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")
