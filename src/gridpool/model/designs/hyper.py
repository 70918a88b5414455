"""The design HYPER, of Hong et al., Nature Communications 13, 1837 (2022)."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number
from gridpool.model.primes import is_prime, least_primitive_root, nearest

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
