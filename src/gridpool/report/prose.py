"""The building blocks of all that is worded: paragraphs, tables, numbers and limits.

Commands that must start quickly use these, so this module imports nothing large.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from gridpool.study.limits import Limits

_WIDTH = 100
#: Characters: between two columns, and the least that a header and a column are wrapped to.
_GAP, _NARROWEST_HEADER, _NARROWEST_COLUMN = 2, 8, 24
#: A no-break space.
_GLUE = "\u00a0"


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
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name) for row in rows)]
    cells, above = [], dict[str, str]()
    for row in rows:
        repeated = []
        for name in grouped_by:
            if row[name] != above.get(name):
                break
            repeated.append(name)
        cells.append(["" if name in repeated else row.get(name, "") for name in header])
        above = row
    return Table(header, cells)


def as_text(blocks: Sequence[Block]) -> str:
    """Paragraphs and tables, in lines of at most 100 characters. A path is never broken."""
    texts = [_laid_out(one) if isinstance(one, Table) else wrapped(one, _WIDTH) for one in blocks]
    return "\n\n".join(texts) + "\n"


def _laid_out(table: Table) -> str:
    """If the table is too wide, its header is wrapped, and then its widest column."""
    from tabulate import tabulate

    columns = list(zip(table.header, *table.rows, strict=True))
    widths = [max(1, *map(len, column)) for column in columns]
    room = _WIDTH - _GAP * (len(columns) - 1)
    if sum(widths) > room:
        for at, (name, *cells) in enumerate(columns):
            widths[at] = max(min(len(name), _NARROWEST_HEADER), *map(len, [*name.split(), *cells]))
        widest = widths.index(max(widths))
        widths[widest] = max(_NARROWEST_COLUMN, widths[widest] + room - sum(widths))
    # As a first row, the header gets no more room than it needs.
    rows = [[*map(wrapped, row, widths)] for row in (table.header, *table.rows)]
    return tabulate(rows, tablefmt="plain", disable_numparse=True)


def wrapped(text: str, width: int) -> str:
    """Broken between words, but not within an equation or a setting of the budget."""
    for phrase in (" = ", ": {budget: "):
        text = text.replace(phrase, phrase.replace(" ", _GLUE))
    return fill(text, width, break_long_words=False, break_on_hyphens=False).replace(_GLUE, " ")


def number(value: float) -> str:
    """A parameter's value, with all its digits.

    >>> number(0.125), number(30.0), number(math.inf)
    ('0.125', '30', '∞')
    """
    return "∞" if math.isinf(value) else f"{value:.12g}"


def given_percent(share: float) -> str:
    """A share that a study gives, such as a prevalence or a limit. It is not rounded.

    >>> given_percent(0.003), given_percent(0.07)
    ('0.3%', '7%')
    """
    return f"{number(100 * share)}%"


def percent(share: float, limit: float | None = None) -> str:
    """A measured share, to two digits, or as many as show on which side of a limit it lies.

    It reads 0% or 100% only if it is just that.

    >>> [percent(share) for share in (0, 0.0000123, 0.02, 0.09999, 0.4, 0.9996, 1, math.nan)]
    ['0%', '0.0012%', '2.0%', '10%', '40%', '>99%', '100%', '–']
    >>> percent(0.0386, 0.0388), percent(0.0496, 0.05), percent(0.031, 0.05)
    ('3.86%', '4.96%', '3.1%')
    >>> percent(0.99706, 0.9971), percent(0.99998, 0.999), percent(0.997, 0.9)
    ('99.7%', '99.998%', '>99%')
    """
    if math.isnan(share):
        return "–"
    if 0.995 <= share < 1 and (limit or 0) <= 0.99:
        return ">99%"

    def misleads(decimals: int) -> bool:
        shown = round(100 * share, decimals)
        if limit is None or share == limit:
            return shown == 100 and share < 1
        is_on_its_side = (shown - round(100 * limit, 9)) * (share - limit) > 0
        return not is_on_its_side or (shown == 100 and share < 1)

    two_digits = float(f"{100 * share:.2g}")
    decimals = max(0, 1 - math.floor(math.log10(two_digits))) if share > 0 else 0
    while decimals < 8 and misleads(decimals):
        decimals += 1
    return f"{share:.{decimals}%}"


def cost(amount: float) -> str:
    """A cost or a number of tests per item, to at least three digits.

    >>> cost(0.4), cost(1234.5678), cost(math.nan)
    ('0.400', '1,235', '–')
    """
    return "–" if math.isnan(amount) else f"{amount:,.0f}" if amount >= 99.95 else f"{amount:#.3g}"


def span(values: Iterable[float], write: Callable[[float], str]) -> str:
    """The smallest and the largest of some values, if they read differently.

    >>> span([0.2, 0.1], cost), span([0.2, 0.2001], cost)
    ('0.100 to 0.200', '0.200')
    """
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([write(ordered[0]), write(ordered[-1])]))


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


def what_designs_do(limits: "Limits", states_epsilon: bool = True, but_misses: bool = False) -> str:
    """The limits, as a clause with a plural verb.

    >>> from gridpool.study.limits import Limits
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
