"""The look that all figures share, and their drawing into files."""

import io
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from gridpool.errors import require
from gridpool.files.atomic import atomic

if TYPE_CHECKING:
    from gridpool.report.figures.index import Drawing
    from gridpool.results.finished import Results

#: Inches: a journal's full text width. The height follows the panels.
USUAL_SIZE = (7.0, 4.0)
_RC: Any = {
    "figure.figsize": USUAL_SIZE,
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # which saves looking for the title's place at every drawing
    "axes.formatter.limits": (-8, 8),  # a common factor above the axis would run into the title
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 2.2,
    "legend.fontsize": 7.5,
    "legend.columnspacing": 1.4,
    "text.hinting": "none",  # so that text is as wide in every format as it was laid out
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "svg.fonttype": "none",  # text stays text, to be edited
    "svg.hashsalt": "gridpool",
}
_NARROWEST, _WIDEST = 1, 100
#: By format. No file has a date, and a PNG is packed as small in half the usual time.
_SAVING: dict[str, Any] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}
#: What Markdown would read as markup. It leaves an underscore within a word alone.
_MARKUP = re.compile(r"[\\`*\[\]<>&$~]|(?<![^\W_])_|_(?![^\W_])")


def our_settings(style: Mapping[str, Any] | None = None) -> AbstractContextManager[None]:
    """The user's own matplotlibrc must not change a published figure."""
    defaults = {key: v for key, v in matplotlib.rcParamsDefault.items() if key != "backend"}
    return matplotlib.rc_context(defaults | _RC | dict(style or {}))


def literal(text: str) -> str:
    """Text that is drawn as it stands. Between two dollar signs, matplotlib would see a formula."""
    return text.replace("$", r"\$")


def can_be_drawn(text: str) -> bool:
    """Whether the font in use has all of its letters."""
    families = matplotlib.rcParams["font.family"]
    fonts = [get_font(findfont(FontProperties(family=[one]))) for one in families]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


class StyledFigure(Figure):
    """A matplotlib figure with a caption.

    It keeps its look wherever it is saved, and shows in a notebook without pyplot.
    """

    #: What it shows and what it leaves out, in whole sentences.
    caption = ""
    #: The user's own matplotlib settings, over ours.
    style: Mapping[str, Any] | None = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with our_settings(self.style):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def drawn(
    function: str,
    subject: object,
    arguments: Mapping[str, str] | None = None,
    width: float | None = None,
    style: Mapping[str, Any] | None = None,
) -> StyledFigure:
    """`function` is MODULE.NAME in this package, and draws the results or comparison given."""
    module, _, name = function.partition(".")
    draw = getattr(import_module(f"gridpool.report.figures.{module}"), name)
    if width is not None:
        require(
            _NARROWEST <= width <= _WIDEST,
            f"A width of {width:g} is out of range. Give {_NARROWEST} to {_WIDEST} inches.",
        )
        style = {**(style or {}), "figure.figsize": (width, width)}
    with our_settings(style):
        figure = draw(subject, **arguments or {})
    if not getattr(figure, "caption", ""):
        raise TypeError(f"{function} gave its figure no caption. Return `page.finish(caption)`.")
    figure.style = style
    return figure


def save(figure: Figure, paths: Sequence[Path]) -> None:
    """Save in the format that each path names. The same figure gives the same bytes."""
    # Laid out once, and not again before each format is drawn.
    with our_settings():
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        suffix = path.suffix.removeprefix(".").casefold()
        with atomic(path) as file:
            figure.savefig(file, format=suffix, **_SAVING[suffix])


def render_all(
    results: "Results",
    figures: Sequence["Drawing"],
    folder: Path,
    formats: Sequence[str],
    workers: int = 1,
    width: float | None = None,
) -> dict[str, str]:
    """Draw each figure into a file of each format. Returns the captions, by the figures' names."""
    from joblib import Parallel, delayed

    # Only a fork starts quickly enough to gain time, and it is safe only on Linux.
    forks = workers > 1 and sys.platform == "linux"
    parallel = Parallel(workers, get_context("fork"), max_nbytes=None) if forks else Parallel(1)
    if forks:
        _ = results.chosen  # so that the tables are read once, and not for each figure
    captions = parallel(delayed(_render)(results, one, folder, formats, width) for one in figures)
    return {figure.name: caption for figure, caption in zip(figures, captions, strict=True)}


def _render(
    results: object, drawing: "Drawing", folder: Path, formats: Sequence[str], width: float | None
) -> str:
    figure = drawn(drawing.function, results, drawing.arguments, width)
    save(figure, [folder / f"{drawing.name}.{suffix}" for suffix in formats])
    return figure.caption


def as_markdown(captions: Mapping[str, str]) -> str:
    r"""Captions by their figures' names, as the text of captions.md.

    >>> as_markdown({"league": "my_scheme, _a *b*"})
    '## league\n\nmy_scheme, \\_a \\*b\\*\n'
    """

    def escaped(text: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", text)

    return "\n".join(f"## {escaped(name)}\n\n{escaped(text)}\n" for name, text in captions.items())
