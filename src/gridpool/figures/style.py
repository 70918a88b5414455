"""The look that all figures share. Series differ by marker and line too, so greyscale works."""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gridpool.figures.font import font_families
from gridpool.files.atomic import atomic

if TYPE_CHECKING:
    from gridpool.analysis.results import Results

#: Inches: a journal's full text width.
WIDTH = 7.0
HOLLOW = "Hollow: on the grid's edge"
# The first three are the paper's colours for ε.
_COLOURS = ("#1f6fd0", "#9a3fb5", "#000000", "#d55e00", "#00896b", "#a67c00")
#: A rate axis is linear below this.
_LINEAR_BELOW = 1e-3
_MARKERS = "os^Dv<>p"
_LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))
_RC: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "figure.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "svg.fonttype": "none",  # text stays text, to be edited
    "svg.hashsalt": "gridpool",
}
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def _our_settings() -> AbstractContextManager[None]:
    """The user's own matplotlibrc must not change a published figure."""
    defaults = {key: v for key, v in matplotlib.rcParamsDefault.items() if key != "backend"}
    return matplotlib.rc_context(defaults | _RC | {"font.family": font_families()})


class StyledFigure(Figure):
    """Keeps its look wherever it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _our_settings():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def series(index: int) -> Any:
    """Keyword arguments for `plot`."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index % len(_LINES)],
    }


def panels(
    count: int, columns: int | None = None, height: float = 2.6, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, filled row by row."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    size = (WIDTH if columns > 1 else 0.7 * WIDTH, rows * height + 0.9)
    figure = StyledFigure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[max(0, count - columns) : count]:
        ax.tick_params(labelbottom=True)
    return figure, axes[:count]


def finish(figure: Figure, title: str, x: str = "", y: str = "") -> Figure:
    """Add the title, the axis labels on the outer panels, and one legend below them all."""
    figure.suptitle(title, wrap=True)
    columns = figure.axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    entries: dict[str, Any] = {}
    for index, ax in enumerate(figure.axes):
        ax.set_title(_wrapped(ax.get_title(), int(12 * figure.get_figwidth() / columns)))
        if x and index >= len(figure.axes) - columns:
            ax.set_xlabel(x)
        if y and index % columns == 0:
            ax.set_ylabel(y)
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if HOLLOW in entries:
        entries[HOLLOW] = entries.pop(HOLLOW)  # a remark, so it goes last
    if entries:
        fit = int(figure.get_figwidth() / (0.6 + 0.06 * max(map(len, entries))))
        rows = math.ceil(len(entries) / max(1, fit))
        ncols = math.ceil(len(entries) / rows)
        figure.legend([*entries.values()], [*entries], loc="outside lower center", ncols=ncols)
    return figure


def _wrapped(title: str, width: int) -> str:
    """Broken after commas only, so that `p = 0.05` stays whole."""
    lines = [line.replace(" ", "\0").replace(",\0", ", ") for line in title.splitlines()]
    return "\n".join(fill(line, width, break_long_words=False) for line in lines).replace("\0", " ")


def rate_scale(ax: Axes, axes: str, largest: float) -> None:
    """Percentages up to `largest`, on a scale that is logarithmic but has a place for 0."""
    for name in axes:
        axis = ax.xaxis if name == "x" else ax.yaxis
        set_scale = ax.set_xscale if name == "x" else ax.set_yscale
        set_scale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
        ax.set(**{f"{name}lim": (-0.2 * _LINEAR_BELOW, 2 * max(largest, _LINEAR_BELOW))})
        axis.set_major_formatter(FuncFormatter(lambda rate, _: f"{100 * rate:g}"))


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")


def joined(*words: str) -> str:
    return ", ".join(filter(None, words))


def selection_note(results: "Results") -> str:
    return f"η = {results.eta:g}, {results.study.shown_rule} rule"


def drawn(name: str, subject: object) -> Figure:
    """The figure of that name, of the results or comparison that it shows."""
    with _our_settings():
        return import_module(f"gridpool.figures.{name}").draw(subject)


def save(figure: Figure, paths: Sequence[Path]) -> None:
    """Save in the format that each path names. The same figure gives the same bytes."""
    # Laid out once, and not again before each format is drawn.
    with _our_settings():
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        suffix = path.suffix.removeprefix(".").casefold()
        with atomic(path) as file:
            figure.savefig(file, format=suffix, metadata=_UNDATED.get(suffix, {}))
