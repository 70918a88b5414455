"""Plates: their wells, the ways in which a layout can land on the wrong ones, and their maps."""

import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Any, NamedTuple

from gridpool.files.atomic import atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: Wells in a row, by the plate's size.
COLUMNS = {96: 12, 384: 24}

_POSITION = re.compile(r"([A-P])([1-9]|1[0-9]|2[0-4])")


class Misplacement(NamedTuple):
    """One mistake in filling or loading a plate, such as turning it round."""

    #: What happened, to follow "the plate was".
    mistake: str
    #: Where the content of each well went. Wells that fall off the plate are left out.
    moved_to: dict[str, str]
    #: If so, a control in the well beside the pools would look like one of them.
    is_by_one_well: bool = False


def well_name(index: int, plate_size: int) -> str:
    """Wells are counted along the rows.

    >>> well_name(12, 96), well_name(383, 384)
    ('B1', 'P24')
    """
    row, column = divmod(index, COLUMNS[plate_size])
    return f"{chr(ord('A') + row)}{column + 1}"


def along_rows(plate_size: int) -> list[str]:
    return [well_name(index, plate_size) for index in range(plate_size)]


def down_columns(plate_size: int) -> list[str]:
    return sorted(along_rows(plate_size), key=lambda well: (int(well[1:]), well[0]))


def is_position(well: str) -> bool:
    """Whether it is the plain name of a well, on a plate of up to 384."""
    return bool(_POSITION.fullmatch(well))


def smallest_plate(wells: Iterable[str]) -> int:
    return 96 if set(filter(is_position, wells)) <= set(along_rows(96)) else 384


def misplacements(used: Collection[str], plate_size: int) -> list[Misplacement]:
    """The usual mistakes with a layout that uses these wells."""
    by_rows, by_columns = along_rows(plate_size), down_columns(plate_size)
    width, height = COLUMNS[plate_size], plate_size // COLUMNS[plate_size]
    order, other_order, other_way = by_rows, by_columns, "columns instead of rows"
    if max(map(by_columns.index, used)) < max(map(by_rows.index, used)):
        order, other_order, other_way = by_columns, by_rows, "rows instead of columns"

    def paired(
        mistake: str, sources: list[str], destinations: list[str], is_by_one_well: bool = False
    ) -> Misplacement:
        return Misplacement(mistake, dict(zip(sources, destinations, strict=False)), is_by_one_well)

    return [
        paired("turned by 180°", by_rows, by_rows[::-1]),
        paired("shifted down by a row", by_rows, by_rows[width:]),
        paired("shifted up by a row", by_rows[width:], by_rows),
        paired(f"filled by {other_way}", order, other_order),
        paired("shifted forward by one well", order, order[1:], is_by_one_well=True),
        paired("shifted back by one well", order[1:], order, is_by_one_well=True),
        paired("shifted right by a column", by_columns, by_columns[height:]),
        paired("shifted left by a column", by_columns[height:], by_columns),
    ]


#: Inches: it fits both A4 and US letter, lying.
_PAGE = (11.0, 8.2)
#: Points: the sizes at which a well of a 96-well plate may list its samples, and its room for them.
_ID_SIZES = (9, 8, 7, 6, 5.4, 4.8)
_WIDTH, _HEIGHT = 57, 47
#: In font sizes.
_LETTER_WIDTH, _LINE_HEIGHT = 0.6, 1.2

Rows = Sequence[dict[str, Any]]


def write_map(path: Path, rows: Rows, plate_size: int, title: str) -> None:
    """Draw a layout's plates to be printed, with a page for each. Matplotlib is slow to import."""
    from matplotlib.backends.backend_pdf import PdfPages

    from gridpool.report.figures.style import our_settings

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


def _plate(wells: dict[str, list[dict[str, Any]]], plate_size: int, title: str) -> "Figure":
    from matplotlib.figure import Figure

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
