"""The building blocks of all that is worded: paragraphs, tables, numbers and limits."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from gridpool.analysis.optima.selection import SEVERAL
from gridpool.study.limits import RATE_LIMITS, Limits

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


def what_designs_do(limits: Limits, states_epsilon: bool = True, but_misses: bool = False) -> str:
    """The limits, as a clause with a plural verb.

    >>> what_designs_do(Limits(0.05, 0.01, (("max_rounds", 1),)))
    'miss under ε = 5% of positives and flag under η = 1% of negatives, with at most 1 round'
    """
    on_misses, *clauses = (
        kind.wording.format(given_percent(limits.values[kind.key])) for kind in limits.on_rates
    )
    if not but_misses:
        clauses.insert(0, on_misses if states_epsilon else "miss under a share ε of positives")
    sizes = []
    for kind in limits.on_sizes:
        most = limits.values[kind.key]
        wording = kind.wording.replace("(s)", "" if most == 1 else "s")
        sizes.append(wording.format(f"at most {most:,}"))
    return joined(clauses) + (f", with {joined(sizes)}" if sizes else "")


def what_to_relax(key: str, value: float, limits: Limits) -> str:
    """From the columns `limit_to_relax` and `relax_to`."""
    if key == SEVERAL:
        return "relax more than one limit" if limits.further else "relax ε and η"
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if not value > 0:
        return f"relax {kind.name if kind else key}"
    return f"relax {kind.name if kind else key} to {loose_enough(key, value)}"


def loose_enough(key: str, value: float) -> str:
    """A value of a limit, rounded so that it allows a little more, and never less.

    >>> loose_enough("epsilon", 0.0721), loose_enough("ppv", 0.99868), loose_enough("max_pools", 21)
    ('7.3%', '99.86%', '21')
    """
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if kind is None:
        return f"{value:,.0f}"
    wrong = 1 - value if kind.is_a_least else value
    # Two digits of the share that is wrong, or of the rest if that is less.
    unit = 10.0 ** (math.floor(math.log10(max(min(wrong, 1 - wrong), 1e-12))) - 1)
    wrong = (math.floor(round(wrong / unit, 6)) + 1) * unit
    return given_percent(1 - wrong if kind.is_a_least else wrong)


def beside_limit(share: float, limit: float | None) -> str:
    """A measured share, with enough digits to show on which side of the limit it lies.

    >>> beside_limit(0.0386, 0.0388), beside_limit(0.0496, 0.05), beside_limit(0.031, 0.05)
    ('3.86%', '4.96%', '3.1%')
    >>> beside_limit(0.99706, 0.9971), beside_limit(0.99998, 0.999), beside_limit(0.997, 0.9)
    ('99.7%', '99.998%', '>99%')
    """
    text = percent(share)
    if limit is None or math.isnan(share) or share == limit:
        return text
    if text.startswith(">") and limit <= 0.99:
        return text

    def misleads(decimals: int) -> bool:
        shown = round(100 * share, decimals)
        is_on_its_side = (shown - round(100 * limit, 9)) * (share - limit) > 0
        return not is_on_its_side or (shown == 100 and share < 1)

    decimals = len(text.removesuffix("%").partition(".")[2])
    while decimals < 8 and misleads(decimals):
        decimals += 1
    return f"{share:.{decimals}%}"
