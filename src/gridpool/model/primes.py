"""Primes, and arithmetic in finite fields."""

import math
from collections.abc import Callable
from functools import cache
from itertools import count, product

import numpy as np

from gridpool.model.arrays import Array


@cache
def smallest_prime_factor(n: int) -> int:
    return next((d for d in range(2, math.isqrt(n) + 1) if n % d == 0), n)


def is_prime(n: int) -> bool:
    return n >= 2 and smallest_prime_factor(n) == n


def prime_from(n: int) -> int:
    """The least prime that is at least n."""
    return next(filter(is_prime, count(n)))


def is_prime_power(n: int) -> bool:
    if n < 2:
        return False
    prime = smallest_prime_factor(n)
    return prime ** round(math.log(n, prime)) == n


def nearest(n: int, works: Callable[[int], bool]) -> str:
    """The nearest numbers on either side of n that work, for a message.

    >>> nearest(9, is_prime), nearest(1, is_prime)
    ('7 or 11', '2')
    """
    below = next(filter(works, range(n - 1, 0, -1)), None)
    above = next(filter(works, count(n + 1)))
    return f"{below} or {above}" if below else str(above)


def least_primitive_root(prime: int) -> int:
    def generates(root: int) -> bool:
        return len({pow(root, power, prime) for power in range(1, prime)}) == prime - 1

    return next(filter(generates, range(1, prime)))


@cache
def finite_field(q: int) -> tuple[Array, Array]:
    """GF(q)'s tables of sums and products, modulo the least irreducible polynomial.

    An element's digits, in the prime's base, are a polynomial in t. For q = 8, t³ + t + 1 is 0.

    >>> plus, times = finite_field(8)
    >>> int(plus[3, 5]), int(times[2, 4])
    (6, 3)
    """
    prime = smallest_prime_factor(q)
    degree = round(math.log(q, prime))
    places = prime ** np.arange(degree)
    digits = np.arange(q)[:, None] // places % prime
    plus = (digits[:, None] + digits) % prime @ places
    for lower_terms in product(range(prime), repeat=degree):
        # Row k holds every element times t^k, where t^degree is minus the lower terms.
        powers = [digits]
        for _ in range(1, degree):
            shifted = np.pad(powers[-1][:, :-1], ((0, 0), (1, 0)))
            powers.append((shifted - powers[-1][:, -1:] * lower_terms[::-1]) % prime)
        times = np.einsum("ak,kbd->abd", digits, np.array(powers)) % prime @ places
        if times[1:, 1:].all():  # a reducible polynomial would give divisors of zero
            return plus, times
    raise ValueError(f"{q} is not a prime power")
