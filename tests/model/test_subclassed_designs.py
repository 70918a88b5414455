"""A subclass may use its parent's sizes to work its own pools out, and is then counted afresh."""

import pickle
from functools import cached_property

import numpy as np
import pytest

from gridpool import simulate
from gridpool.model import Design, Grid, Hyper, Random, Rectangle, ReedSolomon

PARENTS = [
    (Grid, (5, 3)),
    (Rectangle, (4, 3)),
    (Rectangle, (4, 3, 26)),
    (Rectangle, (7, 3, 5)),
    (Random, (4, 2, 20)),
    (Hyper, (20, 6, 2)),
    (ReedSolomon, (20, 4, 3)),
]
SIZES = ("n", "largest_pool", "n_tests", "efficiency", "is_even")


def sizes_of(design):
    return [getattr(design, name) for name in SIZES]


def merged(design, pools_of):
    """The first pool of every item becomes pool 0. It notes the sizes that it saw."""
    design.seen = sizes_of(design)
    first = np.arange(design.L) == pools_of.argmin(axis=1)[:, None]
    return np.where(first, 0, pools_of)


def subclasses(parent, arguments):
    plain = parent(*arguments).pools_of

    class Cached(parent):
        @cached_property
        def pools_of(self):
            return merged(self, plain)

    class Uncached(parent):
        @property
        def pools_of(self):
            return merged(self, super().pools_of)

    class Grandchild(Cached):
        @cached_property
        def pools_of(self):
            return super().pools_of[::-1][: self.n_items * self.n]

    class Assigned(parent):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.pools_of = merged(self, plain)

    class InPlace(parent):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.pools_of[:] = merged(self, self.pools_of)

    return [Cached, Uncached, Assigned, InPlace, Grandchild]


@pytest.mark.parametrize("asked_first", ["pools_of", "n_tests"])
@pytest.mark.parametrize(("parent", "arguments"), PARENTS)
def test_a_subclass_sees_its_parents_sizes_and_then_has_its_own(parent, arguments, asked_first):
    for subclass in subclasses(parent, arguments):
        design = subclass(*arguments)
        getattr(design, asked_first)
        assert design.seen == sizes_of(parent(*arguments))
        counts = np.bincount(design.pools_of.ravel(), minlength=design.n_pools)
        assert design.pool_sizes.tolist() == counts.tolist()
        assert design.largest_pool == counts.max() == design.n_items
        assert design.n_tests == np.count_nonzero(counts)


class Blocks(Rectangle):
    """Its last pools hold runs of n consecutive items."""

    @cached_property
    def pools_of(self):
        pools_of = super().pools_of.copy()
        pools_of[:, -1] = self.n_pools - self.width + np.arange(self.n_items) // self.n
        return pools_of


def test_such_a_subclass_is_simulated_as_the_design_that_it_lists():
    listed = Rectangle(4, 3).pools_of.copy()
    listed[:, -1] = 10 + np.arange(20) // 4
    own, plain = (
        simulate(p=0.1, K=3, schemes=design)[["efficiency", "fn_mean", "fp_mean"]]
        for design in (pickle.loads(pickle.dumps(Blocks(4, 3))), Design(listed))
    )
    assert own.equals(plain)
