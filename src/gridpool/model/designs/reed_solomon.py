"""Designs from Reed-Solomon codes, such as P-BEST and the shifted transversal designs."""

from functools import cached_property

import numpy as np

from gridpool.model import primes
from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number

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
        if not primes.is_prime_power(self.field):
            raise NoSuchDesign(
                f"field must be a prime or a power of one, which {self.field} is not. "
                f"Use field = {primes.nearest(self.field, primes.is_prime_power)}."
            )
        if self.field + 1 < L:
            larger = next(filter(primes.is_prime_power, range(L - 1, 2 * L)))
            raise NoSuchDesign(
                f"A field of {self.field} has too few points for L = {L} directions. "
                f"Use L = {self.field + 1} or less, or field = {larger}."
            )
        self._set_size(whole_number("items", items), self.field * L, L)
        self.family = (type(self), self.field, self.n_items)

    @cached_property
    def _pools_of(self) -> Array:
        q, points = self.field, np.arange(self.L)
        plus, times = primes.field(q)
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
