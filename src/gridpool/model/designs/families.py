"""The other fixed designs: random, HYPER, Reed–Solomon, and whichever fits given sizes."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number, with_room_for
from gridpool.model.designs.grid import Rectangle
from gridpool.model.primes import (
    finite_field,
    is_prime,
    is_prime_power,
    least_primitive_root,
    nearest,
)

#: Pools that overlap at random link nearly all of so many items, so that is not worth counting.
_SURELY_LINKED = 200


class Random(Design):
    """A fixed design. It puts each sample in L pools of about n, chosen once, at random.

    Args:
        n: The pool size n. Pools are as near that size as can be.
        L: The number L of pools per sample.
        items: The batch size. If left out, it is n².
        seed: The seed of the design.

    >>> sorted(set(Random(n=10, L=3, items=47).pool_sizes.tolist()))
    [10, 11]
    """

    ranges = {"n": (3, 1000), "L": (2, 16), "items": (16, 100_000)}

    def __init__(self, n: int, L: int, items: int | None = None, seed: int = 0) -> None:
        n, L = whole_number("n", n), whole_number("L", L)
        items = n * n if items is None else with_room_for(n, items)
        whole_number("seed", seed, 0, 2**63)
        self._seed = int(seed)
        self._set_size(items, round(items * L / n), L)
        self.n_tests, self.largest_pool = self.n_pools, -(-items * L // self.n_pools)
        if L > 1 and n > 2 and items > _SURELY_LINKED:
            self.largest_batch = items, self.n_pools

    @cached_property
    def _pools_of(self) -> Array:
        """The pools are cut, one after another, from L shuffles of the items laid end to end."""
        items = self.n_items
        rng = np.random.default_rng([self._seed, items, self.n_pools, self.L])
        pools_of = np.empty((items, self.L), np.intp)
        for slot in range(self.L):
            places = np.arange(slot * items, (slot + 1) * items)
            pools = places * self.n_pools // (items * self.L)
            order = rng.permutation(items)
            if slot:
                # A pool that spans two shuffles must not get one of its members again.
                is_member = pools_of[order, slot - 1] == pools[0]
                first = np.flatnonzero(~is_member)[: np.count_nonzero(pools == pools[0])]
                order = np.concatenate([order[first], rng.permutation(np.delete(order, first))])
            pools_of[order, slot] = pools
        return pools_of


_MOST_POOLS = 100_000


class Hyper(Design):
    """The design HYPER, of Hong et al., Nature Communications 13, 1837 (2022).

    It gives the samples the sets of L pools in turn, in an order that keeps the pools' sizes even
    (Hong et al., 2022).

    The sets come in classes that each cover every pool once. Pools go by the residues modulo
    `pools` − 1, and the last one by ∞.

    Args:
        items: The batch size.
        pools: The number of pools. It is even for L = 2. For L = 3 it is a multiple of 6, and one
            more than a prime.
        L: The number L of pools per sample. At most 3.

    >>> Hyper(items=4, pools=4, L=2).pools_of.tolist()
    [[0, 3], [1, 2], [1, 3], [2, 0]]
    """

    ranges = {"pools": (4, 10_000), "L": (2, 3), "items": (16, 100_000)}

    def __init__(self, items: int, pools: int, L: int) -> None:
        pools, L = whole_number("pools", pools, 1, _MOST_POOLS), whole_number("L", L)
        if L > 3:
            raise NoSuchDesign(f"hyper has no design with L = {L}. Use L = 3 or less.")
        if not _exists(pools, L):
            need = "even" if L == 2 else "a multiple of 6, and one more than a prime"
            raise NoSuchDesign(
                f"With L = {L}, the number of pools must be {need}, which {pools} is not. "
                f"Use pools = {nearest(pools, lambda other: _exists(other, L))}."
            )
        self._set_size(whole_number("items", items), pools, L)

    @cached_property
    def _pools_of(self) -> Array:
        subsets = (_singles, _pairs, _triples)[self.L - 1](self.n_pools)
        cycle = np.array(list(islice(subsets, self.n_items)))
        return cycle[np.arange(self.n_items) % len(cycle)]


def _exists(pools: int, L: int) -> bool:
    return pools % (1, 2, 6)[L - 1] == 0 and (L < 3 or is_prime(pools - 1))


def _singles(pools: int) -> Iterator[list[int]]:
    return ([pool] for pool in range(pools))


def _pairs(pools: int) -> Iterator[list[int]]:
    modulus = infinity = pools - 1
    for centre in range(modulus):
        yield [centre, infinity]
        for step in range(1, pools // 2):
            yield [(centre + step) % modulus, (centre - step) % modulus]


def _triples(pools: int) -> Iterator[list[int]]:
    """Beth's classes: the orbits of x → −(1 + x)/x, scaled and shifted."""
    prime = infinity = pools - 1

    def turn(x: int) -> int:
        return -(1 + x) * pow(x, -1, prime) % prime

    orbits = [[0, infinity, prime - 1]]
    for x in range(1, prime - 1):
        orbit = [x, turn(x), turn(turn(x))]
        if x == min(orbit):
            orbits.append(orbit)

    root = least_primitive_root(prime)
    for power in range(1, (pools - 2) // 2 + 1):
        scale = pow(root, power, prime)
        for shift in range(prime):
            for orbit in orbits:
                yield [x if x == infinity else (scale * x + shift) % prime for x in orbit]


_LARGEST_FIELD = 1024


class ReedSolomon(Design):
    """A design such as P-BEST, or a shifted transversal design.

    It takes each sample's L pools from a codeword of a Reed–Solomon code.

    The digits of an item's number, in base q = `field`, are a polynomial over GF(q). In direction x
    = 0 … L − 1 the item is in the pool given by the polynomial's value at x. A direction x = q goes
    by the highest digit, which is the value at infinity.

    Args:
        items: The batch size.
        field: The field size. A prime or a power of one, which is the pools of each direction.
        L: The number L of pools per sample. At most `field` + 1.

    >>> p_best = ReedSolomon(items=384, field=8, L=6)
    >>> p_best.n_pools, p_best.n
    (48, 48)
    """

    ranges = {"field": (2, 256), "L": (2, 16), "items": (16, 100_000)}

    def __init__(self, items: int, field: int, L: int) -> None:
        self.field, L = whole_number("field", field, 2, _LARGEST_FIELD), whole_number("L", L)
        if not is_prime_power(self.field):
            raise NoSuchDesign(
                f"field must be a prime or a power of one, which {self.field} is not. "
                f"Use field = {nearest(self.field, is_prime_power)}."
            )
        if self.field + 1 < L:
            larger = next(filter(is_prime_power, range(L - 1, 2 * L)))
            raise NoSuchDesign(
                f"A field of {self.field} has too few points for L = {L} directions. "
                f"Use L = {self.field + 1} or less, or field = {larger}."
            )
        self._set_size(whole_number("items", items), self.field * L, L)
        self.family = (type(self), self.field, self.n_items)

    @cached_property
    def _pools_of(self) -> Array:
        q, points = self.field, np.arange(self.L)
        plus, times = finite_field(q)
        place = 1
        while place * q < self.n_items:
            place *= q
        # Horner's rule, from the highest digit down.
        numbers = np.arange(self.n_items)[:, None]
        values = np.zeros((self.n_items, self.L), int)
        highest = numbers // place
        while place:
            values = plus[times[values, points % q], numbers // place % q]
            place //= q
        values[:, q:] = highest
        return values + q * points


_LARGEST_FITTED_FIELD = 128


def fitted(items: int, pools: int, L: int) -> Design:
    """The design for a given number of items and pools, from whichever family has one.

    It puts each sample in L of the pools, by the first of the rectangle, Reed–Solomon, HYPER and
    random designs that has those sizes and gives no two samples the same pools.

    Args:
        items: The batch size.
        pools: The number of pools.
        L: The number L of pools per sample.

    >>> type(fitted(384, 69, 3)).__name__
    'Rectangle'
    """
    items, pools, L = map(whole_number, ("items", "pools", "L"), (items, pools, L))
    if math.comb(pools, L) < items:
        raise NoSuchDesign(
            f"{pools} pools have only {math.comb(pools, L)} sets of {L}, too few to tell {items} "
            "items apart. Use more pools."
        )
    for family in _families(items, pools, L):
        with suppress(NoSuchDesign):
            design = family(items=items, L=L)
            if design.n_tests == pools and not design.has_twin.any():
                return design
    raise NoSuchDesign(
        f"None of rectangle, reed_solomon, hyper and random puts {items} items in {L} of {pools} "
        "pools each, with no two in just the same pools. Give a range of `pools`, or use a design "
        "from a file."
    )


vars(fitted)["ranges"] = {"pools": (4, 10_000), "L": (2, 6), "items": (16, 10_000)}


def _families(items: int, pools: int, L: int) -> Iterator[Callable[..., Design]]:
    """Those in which two items share fewer pools come first.

    Stored results name a design by its sizes alone, so a further family must come last.
    """
    width, left_over = divmod(pools, L)
    if not left_over and is_prime(width) and width**2 >= items:
        yield partial(Rectangle, n=math.ceil(items / width))
    has_field = not left_over and is_prime_power(width) and width <= _LARGEST_FITTED_FIELD
    if has_field and width >= L:
        yield partial(ReedSolomon, field=width)
    if L <= 3:
        yield partial(Hyper, pools=pools)
    if L > 2:  # with two pools an item, hyper is as even and has no overlaps
        yield partial(Random, n=math.ceil(items * L / pools))
    if has_field and width == L - 1:
        yield partial(ReedSolomon, field=width)
