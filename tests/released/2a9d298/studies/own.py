"""A user's own parts, with every hook that the manual of commit 2a9d298 documents."""

import numpy as np

from gridpool.model import (
    Calls,
    Copies,
    Design,
    Grid,
    NoSuchDesign,
    People,
    Redrawn,
    Scheme,
    load_from_ct,
)


class Squares(Scheme):
    ranges = {"side": (2, 8)}

    def __init__(self, side):
        if side < 2:
            raise NoSuchDesign("a square needs two rows")
        self.size = side * side
        self.n_items = 10 * self.size
        self.pools = Design([[item // self.size] for item in range(self.n_items)])
        self.square = Design([[row, side + at] for row in range(side) for at in range(side)])

    def run(self, bench):
        pool, replicate = np.nonzero(bench.read(self.pools).values)
        items = pool * self.size + np.arange(self.size)[:, None]
        (squares,) = bench.read_together([Copies(self.square, items, replicate)])
        suspects = np.zeros(bench.shape, bool)
        suspects[items, replicate] = squares.suspects()
        return bench.read_singly(suspects)


class Audit:
    """It tests the likely items singly, and some of the others, drawn at random."""

    n_items = 60

    def run(self, bench):
        assert bench.prior.loads is not None and bench.prior.assay is not None
        likely = False if bench.chances is None else bench.chances > bench.prior.p
        return bench.read_singly(likely | (bench.rng.random(bench.shape) < 0.5))


class EqualPools(Redrawn):
    def __init__(self, items, pools, n):
        super().__init__(items, pools)
        self.n = n

    def draw(self, rng, shape):
        return rng.random(shape).argsort(axis=2) < self.n


class Square(Grid):
    def __init__(self, side):
        super().__init__(side, 3)


class Counting:
    """It calls an item that is the only suspect of a pool, and retests the other suspects."""

    ordinal = True
    ranges = {"least": (1, 3)}

    def __init__(self, least=1):
        self.least = least

    def decode(self, readings):
        suspects = readings.shared("own suspects", readings.suspects)
        alone = np.array([suspects[members].sum(axis=0) == 1 for members in readings.design.pools])
        pools_of = readings.design.pools_of
        times = (alone[pools_of] & (pools_of >= 0)[:, :, None]).sum(axis=1)
        positive = suspects & (times >= self.least)
        return Calls(positive, suspects & ~positive)


class Wards:
    def draw(self, rng, shape, p):
        chances = np.where(np.arange(shape[0]) % 2, 1.5 * p, 0.5 * p)[:, None] + np.zeros(shape)
        return People(rng.random(shape) < chances, chances)


class Even:
    atomless = True

    def draw(self, rng, size):
        return 1 - rng.random(size)

    def cdf(self, loads):
        return np.clip(loads, 0, 1)


class Tenths:
    levels = 10

    def draw(self, rng, size):
        return rng.integers(1, 11, size)


class Late:
    ct_scale = True

    def draw(self, rng, size):
        return load_from_ct(rng.uniform(25, 36, size))


class Noisy:
    def __init__(self, noise_sd=0.05):
        self.noise_sd = noise_sd

    def read(self, loads, rng):
        largest = loads.max(axis=0)
        noisy = np.maximum(largest + rng.normal(0, self.noise_sd, largest.shape), 1e-9)
        return np.where(largest > 0, noisy, 0)

    def likelihood(self, readings, sizes, loads):
        gap = (readings[:, None] - loads) / self.noise_sd
        return np.where((readings[:, None] > 0) == (loads > 0), np.exp(-(gap**2) / 2), 0)
