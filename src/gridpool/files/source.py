"""A user's file as lines of cells, before any header is looked for."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from gridpool.errors import InputError
from gridpool.files.text import read_bytes, to_text
from gridpool.files.workbooks import EXPORT_IT, Line, is_workbook, read_sheets

MAX_MB = 20
#: In this order, so that a file with one column is not cut at its decimal commas.
SEPARATORS = "\t;,|"
#: The fences around a block of Markdown, and the rule below the header of its tables.
_MARKDOWN = re.compile(r"^ *((```|~~~)[`~\w]*|\|?( *:?-{3,}:? *\|)+[ :-]*)[ \t,;]*$", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """The content of a user's file: its text, or the lines of its sheets."""

    path: Path
    #: None for a workbook.
    text: str | None
    sheets: Mapping[str, list[Line]]

    @cached_property
    def readings(self) -> Mapping[str, list[Line]]:
        """The lines of each sheet, or of the text as split at each separator that it holds."""
        if self.text is None:
            return self.sheets
        separators = [s for s in SEPARATORS if s == "\t" or s in self.text]
        return {s: split_lines(self.text, s, self.path) for s in separators}


@lru_cache(maxsize=2**14)
def fold(header: str) -> str:
    """A header without case, spaces or punctuation. QuantStudio writes Ct with a Cyrillic т.

    >>> fold("C(t)"), fold("Cт"), fold(" Well_Position")
    ('ct', 'ct', 'wellposition')
    """
    lower = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\W_]", "", lower.translate(str.maketrans("ст", "ct")))


def folded(spellings: Iterable[str]) -> frozenset[str]:
    return frozenset(map(fold, spellings))


def natural_key(name: str) -> list[tuple[int, str]]:
    """The key that sorts the numbers within names by their size.

    >>> sorted(["P10", "p2", "P01"], key=natural_key)
    ['P01', 'p2', 'P10']
    """
    key = []
    for at, part in enumerate(re.split("([0-9]+)", name.casefold())):
        digits = part.lstrip("0")
        key.append((len(digits), digits) if at % 2 else (0, part))
    return key


def open_source(path: Path, encoding: str | None = None, sheet: str | None = None) -> Source:
    return to_source(read_bytes(path, MAX_MB), path, encoding, sheet)


def to_source(
    data: bytes, path: Path, encoding: str | None = None, sheet: str | None = None
) -> Source:
    """The source with these bytes. `sheet` is the one sheet to read, if it is a workbook."""
    if is_workbook(data):
        return Source(path, None, read_sheets(data, path, sheet))
    text = to_text(data, path, encoding)
    if text[:2000].lstrip().casefold().startswith(("<?xml", "<rdml", "<html", "<!doc", "<table")):
        raise InputError(f"{path}: XML or HTML, whatever its name. Save it as CSV. {EXPORT_IT}")
    return Source(path, _MARKDOWN.sub("", text), {})


def split_lines(text: str, separator: str, path: Path) -> list[Line]:
    """The lines that hold anything, each with the number it starts on."""
    # At the wrong separator, a wide matrix's whole line is one cell.
    longest = max(map(len, text.split("\n")))
    csv.field_size_limit(max(csv.field_size_limit(), longest + 1))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, number = [], 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                lines.append((number, cells))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, row {number}: a quote is not closed. Remove it.") from None
    return lines
