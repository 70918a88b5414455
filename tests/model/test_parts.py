"""What a part declares, and what a subclass inherits of that."""

from functools import cached_property

import numpy as np
import pytest

from gridpool import model, simulate
from gridpool.errors import InputError
from gridpool.model import Design, Grid, Ideal, Rectangle, Uniform
from gridpool.model.abilities import ASSAY, LOADS

COUNTED = ["efficiency", "fn_mean", "fp_mean"]


BUILT = [(Grid, (5, 3)), (Rectangle, (4, 3)), (model.Random, (4, 2)), (model.Hyper, (20, 6, 2))]


@pytest.mark.parametrize(("parent", "arguments"), [*BUILT, (Design, ([[0], [0, 1]],))])
def test_a_subclass_cannot_replace_its_parents_pools(parent, arguments):
    with pytest.raises(InputError, match="Derive your class from Design"):
        type("Own", (parent,), {"pools_of": cached_property(lambda self: None)})
    design = type("Own", (parent,), {})(*arguments)
    with pytest.raises(InputError, match="cannot be replaced"):
        design.pools_of = design.pools_of[::-1]
    with pytest.raises(InputError, match="cannot be replaced"):
        Design.__init__(design, [[0], [1]])
    with pytest.raises(ValueError, match="read-only"):
        design.pools_of[0] = 0


@pytest.mark.parametrize(("parent", "arguments"), BUILT)
def test_a_subclass_that_keeps_its_parents_pools_is_simulated_on_those(parent, arguments):
    own = type("Own", (parent,), {})(*arguments)
    rates, listed = (simulate(p=0.1, K=3, schemes=one) for one in (own, Design(own.pools_of)))
    assert rates[COUNTED].equals(listed[COUNTED])


def test_each_variant_of_a_users_design_is_simulated_on_its_own_pools():
    class Shuffled(Design):
        family = "a word of the user's"

        def __init__(self, turn):
            super().__init__(np.random.default_rng(turn).permutation(Grid(11, 3).pools_of))

    cell = {"p": 0.05, "K": 30, "replicates": 50}
    together = simulate(schemes={"kind": Shuffled, "turn": [1, 2]}, **cell)
    alone = simulate(schemes=Shuffled(1), **cell)
    assert together.loc[0, COUNTED].tolist() == alone.loc[0, COUNTED].tolist()


def test_overriding_the_method_drops_what_described_it_and_leaves_the_class_alone():
    class Halving(Ideal):
        def read(self, loads, rng):
            return loads.max(axis=0) / 2

    class Insisting(Halving):
        ordinal = True

    assert not ASSAY.of(Halving()).ordinal and "ordinal" not in vars(Halving)
    assert ASSAY.of(Insisting()).ordinal and ASSAY.of(Ideal()).reads_largest


def test_a_wrapper_passes_questions_on():
    class Wrapper:
        def draw(self, rng, size):
            return Uniform(10).draw(rng, size)

        def __getattr__(self, name):
            return getattr(Uniform(10), name)

    abilities = LOADS.of(Wrapper())
    assert (abilities.levels, abilities.uniform_levels) == (10, None)


@pytest.mark.parametrize(
    "scheme",
    [
        {"kind": "dorfman"},
        {"kind": "three_stage", "subpool": 5},
        {"kind": "random", "L": 2},
        {"kind": "deconvolution", "group": 2},
    ],
)
def test_a_pool_larger_than_the_batch_is_refused(scheme):
    with pytest.raises(InputError, match="Use n = 20 or less"):
        simulate(50, p=0.05, K=5, schemes=scheme | {"items": 20, "n": 50}, decoders="posterior")
