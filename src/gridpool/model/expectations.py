"""The exact costs and error rates of the adaptive schemes, for independent items.

They hold under any assay whose pools read positive with a chance that depends only on their size,
their round and whether they hold a positive. docs/method.md derives them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.parts import Expected
from gridpool.model.prior import Prior

#: From a round, and the size of a pool of the round before, the size of that pool's subpools.
Cut = Callable[[int, Any], Any]


class _Pools(NamedTuple):
    """A round's pools of one size. Each field is a number, or an array with one for each scheme."""

    size: Any
    #: How many of them are tested on average, were each to hold a positive, and were none to.
    if_positive: Any
    if_negative: Any


def staged_rates(sizes: Sequence[Array | int], prior: Prior) -> Expected | None:
    """For pools of each of these sizes in turn, and then single tests. Sizes may be arrays.

    >>> from gridpool.model import Binary, Uniform
    >>> round(float(staged_rates([12, 3], Prior(0.04, Uniform(1), Binary(0.97, 0.99))).fn), 5)
    0.08733
    """
    by_round = dict(enumerate([*sizes, 1], start=1))
    first = [(sizes[0], 1)]
    return of_stages(first, lambda number, _: by_round[number], len(by_round), prior)


def of_stages(
    first: Sequence[tuple[Any, int]], cut: Cut, rounds: int, prior: Prior, settles_from: int = 2
) -> Expected | None:
    """For a scheme that cuts each positive pool into subpools, the last of which may be short.

    `first` has each size of the first round's pools, and their number. From the round
    `settles_from` on, a pool of one item gives that item's call.
    """
    if not prior.has_accuracy:
        return None
    log_q = math.log1p(-prior.p)
    tests: Any = 0.0
    transfers = found = falsely_called = tests
    of_round = [_Pools(size, count, count) for size, count in first]
    for number in range(1, rounds + 1):
        going_on = []
        for size, if_positive, if_negative in of_round:
            tested = if_negative + (if_negative - if_positive) * np.expm1(size * log_q)
            tests, transfers = tests + tested, transfers + tested * size

            sensitivity, specificity = prior.accuracy(number, size)
            truly, falsely = if_positive * sensitivity, if_negative * (1 - specificity)
            is_settled = (size == 1) & (number >= settles_from)
            found = found + truly * is_settled
            falsely_called = falsely_called + falsely * is_settled
            going_on.append(_Pools(size, truly * (1 - is_settled), falsely * (1 - is_settled)))
        if number < rounds:
            of_round = _subpools(going_on, cut, number + 1, log_q)

    items = sum(size * count for size, count in first)
    splits = transfers / items  # an item is in one pool of each round that it reaches
    return Expected(tests / items, splits, splits, 1 - found / items, falsely_called / items)


def _subpools(positive: list[_Pools], cut: Cut, number: int, log_q: float) -> list[_Pools]:
    """Those of one size are added up, or else halving would double the work in each round."""
    by_size: dict[int, _Pools] = {}
    for size, truly, falsely in positive:
        full = cut(number, size)
        whole, rest = divmod(size, full)
        for part, count in ((full, whole), (rest + (rest == 0), rest > 0)):
            others_are_negative = np.exp(np.maximum(size - part, 0) * log_q)
            if_negative = truly + (falsely - truly) * others_are_negative
            key = part if isinstance(part, int) else -id(part)
            _, *before = by_size.get(key, (part, 0, 0))
            by_size[key] = _Pools(part, before[0] + count * truly, before[1] + count * if_negative)
    return [*by_size.values()]


def of_first_parts(
    first: Mapping[int, int], first_part: Callable[[int], int], prior: Prior
) -> Expected | None:
    """For a scheme that tests the first part of a positive pool, and then the rest if it must.

    `first` has the number of the first round's pools of each size. Tests must make no error.
    """
    if not prior.makes_no_error:
        return None
    p, log_q = prior.p, math.log1p(-prior.p)
    sizes: set[int] = set()
    new = set(first)
    while new := new - sizes - {1}:
        sizes |= new
        new = {part for size in new for part in (first_part(size), size - first_part(size))}

    def positive(size: int) -> float:
        return -math.expm1(size * log_q)

    # What follows a pool's own test, on average. `waits` adds up its items' further rounds.
    tests, transfers, waits = {1: 0.0}, {1: 0.0}, {1: 0.0}
    for size in sorted(sizes):
        head = first_part(size)
        rest = size - head
        tests[size] = positive(size) + positive(head) + tests[head] + tests[rest]
        transfers[size] = positive(size) * head + positive(head) * rest
        transfers[size] += transfers[head] + transfers[rest]
        # After a negative first part, the last item needs no test if it is the only positive.
        if_implied = positive(rest) * rest - p * (1 - positive(rest - 1))
        of_rest = positive(head) * 2 * rest + (1 - positive(head)) * if_implied
        waits[size] = positive(size) * head + of_rest + waits[head] + waits[rest]

    items = sum(size * count for size, count in first.items())

    def per_item(later: dict[int, float]) -> float:
        return sum(later[size] * count for size, count in first.items()) / items

    efficiency = sum(first.values()) / items + per_item(tests)
    return Expected(efficiency, 1 + per_item(transfers), 1 + per_item(waits), 0.0, 0.0)


def of_array(n: int, has_master: bool, prior: Prior) -> Expected | None:
    """For an n × n array with single retests, after a master pool or without one."""
    if not prior.has_accuracy:
        return None
    p, q = prior.p, 1 - prior.p
    master_finds, master_clears = prior.accuracy(1, n * n) if has_master else (1.0, 0.0)
    finds, clears = prior.accuracy(1 + has_master, n)
    single_finds, single_clears = prior.accuracy(2 + has_master, 1)

    def reads_positive(others: int) -> float:
        """A line in which so many items may be positive."""
        return (1 - clears) * q**others - finds * math.expm1(others * math.log1p(-p))

    # An item is retested for its row and column, or for one of them if no line across is positive.
    beside_a_negative, no_other_line = reads_positive(n - 1), (1 - reads_positive(n)) ** (n - 1)
    if_positive = finds**2 + 2 * finds * (1 - finds) * no_other_line
    nor_any_in_its_row = (q * (1 - beside_a_negative)) ** (n - 1)
    row_alone = finds * no_other_line - (finds + clears - 1) * nor_any_in_its_row
    if_negative = beside_a_negative**2 + 2 * (1 - beside_a_negative) * row_alone
    if_all_negative = (1 - clears) ** 2 + 2 * (1 - clears) * clears**n

    # The master pool reads positive less often by this, if the whole array is negative.
    gap = master_finds + master_clears - 1
    if_positive = master_finds * if_positive
    if_negative = master_finds * if_negative - gap * q ** (n * n - 1) * if_all_negative
    laid_out, retested = master_finds - gap * q ** (n * n), p * if_positive + q * if_negative
    return Expected(
        efficiency=has_master / n**2 + 2 * laid_out / n + retested,
        transfers=has_master + 2 * laid_out + retested,
        mean_rounds=has_master + laid_out + retested,
        fn=1 - if_positive * single_finds,
        fp=if_negative * (1 - single_clears),
    )
