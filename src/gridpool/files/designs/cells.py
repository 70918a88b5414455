"""The splitting into cells of a design file with no known header, by finding its delimiter."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gridpool.errors import warn
from gridpool.files.designs.names import role_of_header
from gridpool.files.export import unescape
from gridpool.files.sheet_cells import seen
from gridpool.files.source import SEPARATORS, Source, fold, folded, split_lines
from gridpool.files.spellings import MATRIX_MARKS, TOTALS
from gridpool.files.tables import check_name
from gridpool.files.workbooks import Line

_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"^# .*", re.MULTILINE)
_NAME_AND_COLON = re.compile(r"^([^\t,;|:\n]+): ", re.MULTILINE)
#: So many lines are enough to tell what kind of file it is.
GLANCE = 200


@dataclass(frozen=True)
class DesignCells:
    """The lines of a design file, split into cells."""

    path: Path
    #: Without the empty cells that end a line, and the empty columns on the left.
    lines: list[Line]
    spaced: bool = False
    #: The same lines with every cell in its column.
    aligned: Sequence[Line] = ()
    #: Says what was passed over on the way to these lines.
    note: str = ""


def read_cells(source: Source) -> DesignCells:
    if source.text is None:
        lines = _without_total(source.path, source.only_sheet())
        _check_cells(source.path, lines)
        return DesignCells(source.path, _trimmed(lines), aligned=lines)
    text = _COMMENT.sub("", source.text)
    filled = [line for line in text.split("\n") if line.strip(SEPARATORS + " ")]
    if len(filled) > 1 and all(map(_NAME_AND_COLON.match, filled[len(filled) // 2 :])):
        text, separator = _NAME_AND_COLON.sub("\\1\t", text), "\t"
    else:
        separator = _separator(filled[:GLANCE])
    if separator == " ":
        text = text.replace("\t", " ").replace("\xa0", " ")
    lines = _without_total(source.path, split_lines(text, separator, source.path))
    if "#" in text:
        _check_cells(source.path, lines)
    if "'" in text:
        lines = [(number, [unescape(cell) for cell in cells]) for number, cells in lines]
    return DesignCells(source.path, _trimmed(lines), spaced=separator == " ", aligned=lines)


def _check_cells(path: Path, lines: list[Line]) -> None:
    """A failed formula could be taken for a name, a title or a gap. A date may well be a title."""
    for number, cells in lines:
        for cell in cells:
            if cell.startswith("#") or _hides_a_transfer(cell, cells):
                check_name(path, number, cell)


def _hides_a_transfer(cell: str, line: list[str]) -> bool:
    """Whether it is merged into a mark, or into a name on a line above. A title is neither."""
    text = "" if cell else seen(cell)
    is_from_above = text not in line and not role_of_header(text)
    return bool(text) and (text.casefold() in MATRIX_MARKS or is_from_above)


def _without_total(path: Path, lines: list[Line]) -> list[Line]:
    if len(lines) < 2:
        return lines
    number, cells = lines[-1]
    if fold(next(filter(None, cells))) not in folded(TOTALS):
        return lines
    warn(f"{path}: skipped row {number}, which is taken for a total.")
    return lines[:-1]


def _separator(lines: list[str]) -> str:
    """That of a header such as pool,samples; or else the first that splits most lines."""
    for line in lines:
        for separator in SEPARATORS:
            headers = line.strip(separator).split(separator)
            if len(headers) > 1 and all(map(role_of_header, headers)):
                return separator
    unquoted = [_QUOTED.sub("x", line).strip(SEPARATORS + " ") for line in lines]
    lower_half = unquoted[len(lines) // 2 :]
    # Where every row starts with one word, as in `Pool 4`, the space is part of a name.
    first_words = {line.partition(" ")[0] for line in lower_half}
    spaced_names = len(first_words) == 1 and fold(first_words.pop()) in ("pool", "sample")
    possible = SEPARATORS if spaced_names else SEPARATORS + " "
    # Many rows of a list may have one name only.
    for separators, share in ((SEPARATORS, 0.5), (possible, 0.2)):
        for separator in separators:
            if sum(separator in line for line in lower_half) > share * len(lower_half):
                return separator
    return max(possible, key=lambda s: sum(s in line for line in unquoted))


def _trimmed(lines: list[Line]) -> list[Line]:
    indents = [next(i for i, cell in enumerate(cells) if cell) for _, cells in lines]
    # A title may start to the left of the data.
    margin = min(indents[len(lines) // 2 :], default=0)
    trimmed = []
    for (number, cells), indent in zip(lines, indents, strict=True):
        cells = cells[min(margin, indent) :]
        while not cells[-1]:
            cells.pop()
        trimmed.append((number, cells))
    return trimmed


def skipped_titles(titles: list[Line]) -> str:
    return f", below a title in row {titles[-1][0]}" if titles else ""
