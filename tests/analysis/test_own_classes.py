"""Users' classes that inherit much from the built-in ones, and so could inherit false claims."""

import cloudpickle
import numpy as np
import pytest

import gridpool
from gridpool.model import Copies, Design, Dorfman, Grid, Redrawn, Scheme


def certified(**keys):
    return gridpool.optimize(**keys).query("rule == 'certified'").iloc[0]


class Robot(Redrawn):
    """One plate in 200 stays empty. COMP then calls all its items positive."""

    def __init__(self):
        super().__init__(items=200, pools=150)

    def draw(self, rng, shape):
        return (rng.random(shape) < 0.1) & (rng.random((shape[0], 1, 1)) >= 0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_redrawn_design_whose_whole_plate_may_fail_is_not_certified_past_eta(seed):
    keys = {"p": 0.01, "K": 1, "schemes": Robot, "decoders": "comp", "replicates": 20}
    limits = {"epsilon": 0.2, "eta": 0.004}
    assert not certified(**keys, limits=limits, certify={"budget": 1e5}, seed=seed)["feasible"]


class Array(Dorfman):
    """The rows and columns of a square, and then single tests."""

    def __init__(self, n):
        super().__init__(n, items=n * n)
        row, column = np.divmod(np.arange(n * n), n)
        self.pools = Design(np.column_stack([row, n + column]))


class Renamed(Dorfman):
    def __init__(self, n):
        super().__init__(n, items=n * n)


def test_dorfmans_formula_is_inherited_only_with_his_pools():
    changed, kept = (gridpool.simulate(8, p=0.02, K=1, schemes=one) for one in (Array, Renamed))
    assert changed["efficiency_exact"].isna().all()
    assert kept["efficiency_exact"].item() == pytest.approx(1 / 8 + 1 - 0.98**8)


class Slow(Dorfman):
    """It takes a third round only in blocks of more batches than it is first tried on."""

    def run(self, bench):
        called = super().run(bench)
        if called.shape[1] > 150:
            called = bench.read_singly(called)
        return called


def test_a_round_that_only_certification_sees_rules_a_design_out():
    keys = {"n": 5, "L": 2, "p": 0.02, "K": 1, "schemes": Slow, "replicates": 20}
    keys["certify"] = {"budget": 3e7}
    limits = {"epsilon": 0.005, "eta": 0.01}
    assert certified(**keys, limits=limits)["rounds"] == 3
    assert not certified(**keys, limits=limits | {"max_rounds": 2})["feasible"]


class Regroup(Scheme):
    """The members of positive pools go into two pools, unless they are most of the batch."""

    n_items = 100

    def run(self, bench):
        suspects = bench.read(Design(np.arange(100)[:, None] // 5)).suspects()
        copies = []
        for replicate, marks in enumerate(suspects.T):
            if 0 < (items := np.flatnonzero(marks)).size < 75:
                halves = Design(np.arange(items.size)[:, None] % 2)
                copies.append(Copies(halves, items[:, None], np.array([replicate])))
        bench.read_together(copies)
        return bench.read_singly(suspects)


def test_the_largest_pool_is_found_though_only_a_middling_prevalence_calls_for_it():
    rates = gridpool.simulate(p=0.02, K=1, schemes=Regroup, replicates=2)
    assert rates["largest_pool"].item() == 70 // 2


def test_a_default_batch_is_cut_down_to_the_limit_on_its_size():
    scheme = {"kind": "deconvolution", "n": 10, "group": 4}
    keys = {"p": 0.02, "K": 30, "schemes": scheme, "decoders": "posterior", "replicates": 20}
    optimal = gridpool.optimize(10, 2, **keys, limits={"epsilon": 0.5, "max_items": 500})
    assert optimal.query("rule == 'estimate'")["batch_items"].item() == 500


def test_a_search_refuses_two_entries_that_its_tables_could_not_tell_apart():
    schemes = ["halving", {"kind": "halving", "skip_implied": True}]
    with pytest.raises(gridpool.InputError, match="label"):
        gridpool.optimize(p=0.02, K=1, schemes=schemes)


def test_a_design_that_a_notebook_defines_can_be_sent_to_a_worker():
    class Plain(Design):
        def __init__(self):
            super().__init__([[0], [0, 1]])

    class Same(Grid):
        pass

    for made, arguments in {Plain: (), Same: (5, 3)}.items():
        sent = cloudpickle.loads(cloudpickle.dumps(made))
        assert np.array_equal(sent(*arguments).pools_of, made(*arguments).pools_of)
