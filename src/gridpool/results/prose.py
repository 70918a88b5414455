"""The building blocks of summaries: paragraphs, tables and numbers, and their terminal text."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

_WIDTH = 100
_GAP = "  "
_NARROWEST = 30
_NO_BREAK = "\0"


class Table(NamedTuple):
    """A table in a summary, as a header and rows of text."""

    header: list[str]
    rows: list[list[str]]


#: A string is a paragraph. No text here is markup.
Block = str | Table


def table_of(rows: Sequence[dict[str, str]], grouped_by: Sequence[str] = ()) -> Table:
    """A column with no text is left out. One of `grouped_by` shows a value only where it changes.

    >>> table_of([{"p": "1%", "n": "5", "L": ""}, {"p": "1%", "n": "7", "L": ""}], ["p"])
    Table(header=['p', 'n'], rows=[['1%', '5'], ['', '7']])
    """
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    cells, above = [], dict[str, str]()
    for row in rows:
        repeated = []
        for name in grouped_by:
            if row[name] != above.get(name):
                break
            repeated.append(name)
        cells.append(["" if name in repeated else row[name] for name in header])
        above = row
    return Table(header, cells)


def as_text(blocks: Sequence[Block]) -> str:
    lines = [_lines_of(one) if isinstance(one, Table) else _wrap(one, _WIDTH) for one in blocks]
    return "\n\n".join(map("\n".join, lines)) + "\n"


def _lines_of(table: Table) -> Iterator[str]:
    """If the table is too wide, its widest column is wrapped."""
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    excess = sum(widths) + len(_GAP) * len(widths) - _WIDTH
    widest = widths.index(max(widths))
    widths[widest] = min(widths[widest], max(_NARROWEST, widths[widest] - excess))
    for row in rows:
        for line in zip_longest(*map(_wrap, row, widths), fillvalue=""):
            yield (_GAP + _GAP.join(map(str.ljust, line, widths))).rstrip()


def _wrap(text: str, width: int) -> list[str]:
    """An equation, a path or a budget stays on one line."""
    joined = text.replace(" = ", f"{_NO_BREAK}={_NO_BREAK}")
    joined = joined.replace(": {budget: ", f":{_NO_BREAK}{{budget:{_NO_BREAK}")
    lines = textwrap.wrap(joined, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace(_NO_BREAK, " ") for line in lines]


def given_percent(share: float) -> str:
    """A prevalence or a limit, with all its digits.

    >>> given_percent(0.003), given_percent(0.07)
    ('0.3%', '7%')
    """
    return f"{100 * share:.10g}%"


def percent(share: float) -> str:
    """A measured share, to two digits. It reads 0% or 100% only if it is just that.

    >>> [percent(share) for share in (0, 0.0000123, 0.0421, 0.02, 0.4, 0.9996, 1, math.nan)]
    ['0%', '0.0012%', '4.2%', '2.0%', '40%', '>99%', '100%', '–']
    """
    if math.isnan(share):
        return "–"
    if 0.995 <= share < 1:
        return ">99%"
    decimals = max(0, 1 - math.floor(math.log10(100 * share))) if share > 0 else 0
    return f"{share:.{decimals}%}"


def duration(seconds: float) -> str:
    """
    >>> duration(0.2), duration(100), duration(7300)
    ('1 s', '100 s', '2 hours')
    """
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{round(seconds / size):,} {unit}"
    return f"{max(1, round(seconds))} s"


def joined(words: Sequence[str], by: str = "and") -> str:
    """
    >>> joined(["a"]), joined(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return f" {by} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: int, one: str, several: str) -> str:
    """
    >>> counted(1, "holds", "hold"), counted(1200, "cell", "cells")
    ('1 holds', '1,200 cells')
    """
    return f"{number:,} {one if number == 1 else several}"
