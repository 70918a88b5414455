"""The design for a given number of items and pools, from whichever family has one."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridpool.model.designs.design import Design, NoSuchDesign, whole_number
from gridpool.model.designs.hyper import Hyper
from gridpool.model.designs.random import Random
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.designs.reed_solomon import ReedSolomon
from gridpool.model.primes import is_prime, is_prime_power

_LARGEST_FIELD = 128


class Fitting(NamedTuple):
    """A design, and the kind and parameters that a study file would give it."""

    kind: str
    parameters: dict[str, int]
    design: Design


def fitted(items: int, pools: int, L: int) -> Design:
    """The design that `first_fitting` finds, as a study's scheme.

    It puts each sample in L of the pools, by the first of the rectangle, Reed–Solomon, HYPER and
    random designs that has those sizes and gives no two samples the same pools.

    Args:
        items: The batch size.
        pools: The number of pools.
        L: The number L of pools per sample.
    """
    return first_fitting(items, pools, L).design


vars(fitted)["ranges"] = {"pools": (4, 10_000), "L": (2, 6), "items": (16, 10_000)}


def first_fitting(items: int, pools: int, L: int) -> Fitting:
    """The first design with these sizes in which no two items are in just the same pools.

    >>> first_fitting(384, 69, 3)[:2]
    ('rectangle', {'items': 384, 'L': 3, 'n': 17})
    """
    items, pools, L = map(whole_number, ("items", "pools", "L"), (items, pools, L))
    if math.comb(pools, L) < items:
        raise NoSuchDesign(
            f"{pools} pools have only {math.comb(pools, L)} sets of {L}, too few to tell {items} "
            "items apart. Use more pools."
        )
    for kind, family, further in _families(items, pools, L):
        parameters = {"items": items, "L": L} | further
        with suppress(NoSuchDesign):
            design = family(**parameters)
            if design.n_tests == pools and not design_has_twins(design):
                return Fitting(kind, parameters, design)
    raise NoSuchDesign(
        f"None of rectangle, reed_solomon, hyper and random puts {items} items in {L} of {pools} "
        "pools each, with no two in just the same pools. Give a range of `pools`, or use a design "
        "from a file."
    )


def design_has_twins(design: Design) -> bool:
    """Whether two items are in just the same pools."""
    pools = np.sort(design.pools_of, axis=1)
    in_order = pools[np.lexsort(pools.T)]
    return bool((in_order[1:] == in_order[:-1]).all(axis=1).any())


def _families(
    items: int, pools: int, L: int
) -> Iterator[tuple[str, Callable[..., Design], dict[str, int]]]:
    """Those in which two items share fewer pools come first.

    Stored results name a design by its sizes alone, so a further family must come last.
    """
    width, left_over = divmod(pools, L)
    if not left_over and is_prime(width) and width**2 >= items:
        yield "rectangle", Rectangle, {"n": math.ceil(items / width)}
    has_field = not left_over and is_prime_power(width) and width <= _LARGEST_FIELD
    if has_field and width >= L:
        yield "reed_solomon", ReedSolomon, {"field": width}
    if L <= 3:
        yield "hyper", Hyper, {"pools": pools}
    if L > 2:  # with two pools an item, hyper is as even and has no overlaps
        yield "random", Random, {"n": math.ceil(items * L / pools)}
    if has_field and width == L - 1:
        yield "reed_solomon", ReedSolomon, {"field": width}
