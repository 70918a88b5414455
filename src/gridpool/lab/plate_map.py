"""A layout's plates, drawn to be printed: a page for each."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from textwrap import wrap
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from gridpool.files.atomic import atomic
from gridpool.lab.plates import COLUMNS
from gridpool.report.figures.style import our_settings

#: Inches: it fits both A4 and US letter, lying.
_PAGE = (11.0, 8.2)
#: Points: the sizes at which a well of a 96-well plate may list its samples, and its room for them.
_ID_SIZES = (9, 8, 7, 6, 5.4, 4.8)
_WIDTH, _HEIGHT = 57, 47
#: In font sizes.
_LETTER_WIDTH, _LINE_HEIGHT = 0.6, 1.2

Rows = Sequence[dict[str, Any]]


def write_map(path: Path, rows: Rows, plate_size: int, title: str) -> None:
    by_plate: dict[int, dict[str, list[dict[str, Any]]]] = {}
    for row in rows:
        by_plate.setdefault(row["plate"], {}).setdefault(row["well"], []).append(row)
    # An id may have letters that the font lacks. The layout's table has them all.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with (
        our_settings(),
        quiet,
        atomic(path) as file,
        PdfPages(file, metadata={"CreationDate": None}) as pdf,
    ):
        for plate, wells in by_plate.items():
            pdf.savefig(_plate(wells, plate_size, f"{title}: plate {plate} of {len(by_plate)}"))


def _plate(wells: dict[str, list[dict[str, Any]]], plate_size: int, title: str) -> Figure:
    columns = COLUMNS[plate_size]
    rows = plate_size // columns
    figure = Figure(figsize=_PAGE)
    ax = figure.add_axes((0.05, 0.04, 0.92, 0.86), xlim=(0, columns), ylim=(rows, 0))
    figure.suptitle(title, fontsize=12, parse_math=False)
    ax.set_xticks([column + 0.5 for column in range(columns)], map(str, range(1, columns + 1)))
    ax.set_yticks([row + 0.5 for row in range(rows)], [chr(ord("A") + row) for row in range(rows)])
    ax.tick_params(length=0, labelsize=11, labeltop=True, labelbottom=False)
    ax.hlines(range(rows + 1), 0, columns, "0.3", linewidth=0.6, clip_on=False)
    ax.vlines(range(columns + 1), 0, rows, "0.3", linewidth=0.6, clip_on=False)
    ax.spines[:].set_visible(False)

    is_roomy = plate_size == 96
    listed = {well: " ".join(t["sample"] for t in transfers) for well, transfers in wells.items()}
    fitting = (size for size in _ID_SIZES if all(_lines(ids, size) for ids in listed.values()))
    size = next(fitting, _ID_SIZES[-1])
    for well, transfers in wells.items():
        x, y = int(well[1:]) - 0.5, ord(well[0]) - ord("A")
        centred: Any = {"ha": "center", "va": "top", "parse_math": False}
        name, ids = transfers[0]["pool"], _lines(listed[well], size)
        if is_roomy and ids:
            ax.text(x, y + 0.05, f"{name} ({len(transfers)})", fontsize=8, **centred)
            ax.text(x, y + 0.23, "\n".join(ids), fontsize=size, **centred)
        else:
            ax.text(
                x, y + 0.25, f"{name}\n({len(transfers)})", fontsize=9 if is_roomy else 6, **centred
            )
    note = "Each well has its pool, and its number of samples. Empty wells are free."
    if not (is_roomy and all(_lines(ids, size) for ids in listed.values())):
        note += " Where the samples' ids do not fit, take them from the layout's table."
    figure.supxlabel(note, fontsize=8)
    return figure


def _lines(ids: str, size: float) -> list[str]:
    """The ids as a well lists them at this font size, or nothing if they do not fit."""
    letters = int(_WIDTH / (_LETTER_WIDTH * size))
    lines = wrap(ids, letters, break_long_words=False, break_on_hyphens=False)
    fits = len(lines) * _LINE_HEIGHT * size <= _HEIGHT and max(map(len, lines)) <= letters
    return lines if fits else []
