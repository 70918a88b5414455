"""Items sorted into kinds by their negative pools, so that a kind's belief is worked out once.

A negative pool tells each member, whatever the others are, that it is too weak to see or was left
out. Items with equally many negative pools of each size are therefore of one kind.
"""

from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design

#: Numbers that reach higher than about this are sorted, and not looked up in a table.
_LARGEST_TABLE = 2_000_000


class Kinds(NamedTuple):
    """The kinds of a design's items, in some replicates. Kind 0 has no negative pool."""

    #: (items, replicates).
    of_item: Array
    #: The sizes that pools have, and (kinds, sizes) numbers of negative pools.
    sizes: Array
    negative_pools: Array


def kinds_of(design: Design, is_negative: Array) -> Kinds:
    """From the (pools, replicates) marks of the negative pools."""
    sizes, size_of_pool = distinct(np.maximum(design.pool_sizes, 1))
    # If a byte can hold it, the kind is a number with a digit for each size.
    base = design.L + 1
    highest = design.L * base ** (sizes.size - 1)
    if highest < 256:
        digits = base ** np.arange(sizes.size)
        weights = digits.astype(np.uint8)[size_of_pool]
        kind = _summed_over_pools(design, is_negative * weights[:, None])
        return Kinds(kind, sizes, np.arange(highest + 1)[:, None] // digits % base)

    weights = _random_weights(sizes.size)[size_of_pool]
    signature = _summed_over_pools(design, is_negative * weights[:, None]).ravel()
    signatures = np.unique(np.append(signature, 0), sorted=True)
    kind = signatures.searchsorted(signature)
    example = np.zeros(signatures.size, int)
    example[kind] = np.arange(kind.size)

    item, replicate = np.divmod(example[1:], is_negative.shape[1])
    pools = design.pools_of[item]
    row, slot = np.nonzero((pools >= 0) & is_negative[pools, replicate[:, None]])
    negative_pools = np.zeros((signatures.size, sizes.size), int)
    np.add.at(negative_pools, (row + 1, size_of_pool[pools[row, slot]]), 1)
    return Kinds(kind.reshape(design.n_items, -1), sizes, negative_pools)


def _random_weights(count: int) -> Array:
    """Two sums of these are equal only if their terms are."""
    return np.random.default_rng(0).integers(1, 2**48, count)


def _summed_over_pools(design: Design, values: Array) -> Array:
    """For each item and replicate, the sum of the (pools, replicates) values of its pools."""
    values = with_no_pool(values)
    total = values.take(design.pools_of[:, 0], 0)
    for pools in design.pools_of.T[1:]:
        total += values.take(pools, 0)
    return total


def with_no_pool(values: Array) -> Array:
    """(pools, replicates) values and a last row of 0, for the -1 that pads `Design.pools_of`."""
    return np.concatenate([values, np.zeros_like(values[:1])])


def distinct(numbers: Array) -> tuple[Array, Array]:
    """The distinct ones of some whole numbers from 0, and each number's position among them.

    >>> [found.tolist() for found in distinct(np.array([7, 2, 7]))]
    [[2, 7], [1, 0, 1]]
    """
    bound = int(numbers.max(initial=0)) + 1
    if bound > _LARGEST_TABLE + numbers.size:
        return np.unique(numbers, return_inverse=True)
    is_used = np.zeros(bound, bool)
    is_used[numbers] = True
    used = np.flatnonzero(is_used)
    position = np.empty(bound, np.intp)
    position[used] = np.arange(used.size)
    return used, position.take(numbers)
