"""Draws figures into files, several at a time."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from gridpool.figures.style import drawn, save

#: What the figures show. Workers are forked, and so start with it, and with matplotlib loaded.
_subject: object = None


def render_all(subject: object, paths: Sequence[Path], workers: int) -> None:
    """Each path names its figure and its format."""
    global _subject
    _subject = subject
    names = dict.fromkeys(path.stem for path in paths)
    by_figure = [[path for path in paths if path.stem == name] for name in names]
    if workers == 1:
        list(map(_render, by_figure))
        return
    with ProcessPoolExecutor(workers, get_context("fork")) as pool:
        list(pool.map(_render, by_figure))


def _render(paths: Sequence[Path]) -> None:
    save(drawn(paths[0].stem, _subject), paths)
