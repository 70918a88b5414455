"""The names in a design file: their order, their pattern, and what they name."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from gridpool.files.source import fold

_DIGITS = re.compile(r"([0-9]+)")
_SUFFIX = "s?(ids?|names?|numbers?|no|index|list)?"
_HEADERS = {
    "sample": re.compile(f"(sample|specimen|barcode|item|individual|member|id){_SUFFIX}"),
    "pool": re.compile(f"pool{_SUFFIX}"),
}
_NAMES = {
    "sample": re.compile(r"(s|sample|specimen|item)[0-9]+"),
    "pool": re.compile(r"p[0-9]+|pool([0-9]+|[a-z])"),
}


def natural_key(name: str) -> list[tuple[int, str]]:
    """
    >>> sorted(["P10", "p2", "P01"], key=natural_key)
    ['P01', 'p2', 'P10']
    """
    key = []
    for at, part in enumerate(_DIGITS.split(name.casefold())):
        digits = part.lstrip("0")
        key.append((len(digits), digits) if at % 2 else (0, part))
    return key


def pattern(name: str) -> str:
    """What the names of one series have in common.

    >>> pattern("P12"), pattern("7"), pattern("B"), pattern("Ann Lee")
    ('P#', '#', 'letter', 'word word')
    """
    if has_digit(name):
        return _DIGITS.sub("#", name)
    return " ".join("letter" if len(word) == 1 else "word" for word in name.split())


def has_digit(name: str) -> bool:
    return _DIGITS.search(name) is not None


def in_one_series(names: Collection[str]) -> bool:
    """Whether they differ only in one number, or are single letters."""
    first, *others = {pattern(name) for name in names}
    if others or (first != "letter" and first.count("#") != 1):
        return False
    return len({tuple(natural_key(name)) for name in names}) == len(names)


def share_counting(names: Sequence[str]) -> float:
    """The share of the steps from one name to the next that count up by one."""
    if len(names) < 2 or not all(name.isdecimal() and len(name) < 19 for name in names):
        return 0
    return sum(int(b) - int(a) == 1 for a, b in pairwise(names)) / (len(names) - 1)


def mostly_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) > len(names) / 2


def role_of_header(header: str) -> str | None:
    """
    >>> role_of_header("Pool IDs"), role_of_header("Ct")
    ('pool', None)
    """
    return next((role for role, words in _HEADERS.items() if words.fullmatch(fold(header))), None)


def look_swapped(samples: Collection[str], pools: Collection[str]) -> bool:
    """Whether the samples are named like pools (P1), or the pools like samples (S1)."""

    def named_like(role: str, names: Collection[str]) -> bool:
        return all(_NAMES[role].fullmatch(fold(name)) for name in names)

    return named_like("pool", samples) or named_like("sample", pools)
