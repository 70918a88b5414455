"""The drawing of several figures into files at a time, and their captions in Markdown."""

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING

from gridpool.report.figures.style import drawn, save

if TYPE_CHECKING:
    from gridpool.report.figures.index import Drawing

#: What Markdown would read as markup. It leaves an underscore within a word alone.
_MARKUP = re.compile(r"[\\`*\[\]<>&$~]|(?<![^\W_])_|_(?![^\W_])")

#: What the figures show. Workers are forked, and so start with it, and with matplotlib loaded.
_results: object = None


def render_all(
    results: object,
    figures: Sequence["Drawing"],
    folder: Path,
    formats: Sequence[str],
    workers: int = 1,
    width: float | None = None,
) -> dict[str, str]:
    """Returns the captions, by the figures' names."""
    global _results
    _results = results
    render = partial(_render, folder=folder, formats=formats, width=width)
    if workers == 1:
        captions = list(map(render, figures))
    else:
        with ProcessPoolExecutor(workers, get_context("fork")) as pool:
            captions = list(pool.map(render, figures))
    return {figure.name: caption for figure, caption in zip(figures, captions, strict=True)}


def _render(drawing: "Drawing", folder: Path, formats: Sequence[str], width: float | None) -> str:
    figure = drawn(drawing.function, _results, drawing.arguments, width)
    save(figure, [folder / f"{drawing.name}.{suffix}" for suffix in formats])
    return figure.caption


def as_markdown(captions: Mapping[str, str]) -> str:
    r"""
    >>> as_markdown({"league": "my_scheme, _a *b*"})
    '## league\n\nmy_scheme, \\_a \\*b\\*\n'
    """

    def escaped(text: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", text)

    return "\n".join(f"## {escaped(name)}\n\n{escaped(text)}\n" for name, text in captions.items())
