"""Random designs that are drawn anew for every replicate."""

import math

import numpy as np
from numpy.random import Generator

from gridpool.errors import require
from gridpool.model.abilities import DECODER, checked_calls, checked_matrices
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench
from gridpool.model.designs.design import NoSuchDesign, whole_number
from gridpool.model.designs.matrices import Matrices
from gridpool.model.parts import Calls, Decoder, Decoding, Scheme
from gridpool.model.populations import positions
from gridpool.model.readings import Readings

#: These bound the memory that a block of replicates takes.
MAX_POOLS, MAX_ENTRIES, MAX_SPLITS = 5_000, 100_000_000, 100
#: Entries that are drawn at a time, for the cache, and that are read and decoded at a time.
_DRAWN_AT_ONCE, _READ_AT_ONCE = 3_000_000, 15_000_000
#: Designs are kept for the next decoder until they list so many transfers.
_MOST_KEPT = 4_000_000


class Redrawn(Scheme):
    """A design of `items` items and `pools` pools that is drawn anew for every replicate.

    A subclass says in `draw` how a test matrix is drawn.

    Args:
        items: The batch size.
        pools: The number of pools. Each counts as a test, even if it is empty.
    """

    needs_decoder = draws_designs = True
    ordinal = True

    def __init__(self, items: int, pools: int) -> None:
        self.n_items = whole_number("items", items)
        self.n_pools = whole_number("pools", pools, most=MAX_POOLS)
        if self.n_items * self.n_pools > MAX_ENTRIES:
            raise NoSuchDesign(f"items × pools is past the limit of {MAX_ENTRIES:,}. Lower one.")

    def draw(self, rng: Generator, shape: tuple[int, int, int]) -> Array:
        """(replicates, pools, items) booleans, which say whether the item is in the pool.

        Or else (replicates, L, items) numbers of each item's pools, among which some may be equal.
        """
        raise NotImplementedError

    def run(self, bench: Bench) -> Decoding:
        parts = self._split(bench.shape[1], _READ_AT_ONCE)
        several = [self._matrices(bench.rng, replicates) for replicates in parts]
        return _Outcomes(bench, several, bench.read_matrices(several)).decoded_by

    def _matrices(self, rng: Generator, replicates: int) -> Matrices:
        sizes = self.n_pools, self.n_items
        parts = self._split(replicates, _DRAWN_AT_ONCE)
        return Matrices.of((checked_matrices(self.draw, rng, (n, *sizes)) for n in parts), *sizes)

    def _split(self, replicates: int, entries: int) -> list[int]:
        """Into parts with at most so many entries, or else one replicate."""
        step = max(1, entries // (self.n_items * self.n_pools))
        return [min(step, replicates - first) for first in range(0, replicates, step)]


class Bernoulli(Redrawn):
    """A redrawn design. It puts each sample in each pool independently, anew for every batch.

    Args:
        items: The batch size.
        pools: The number of pools. Each counts as a test, even if it is empty.
        density: The probability that a given sample is in a given pool.
    """

    ranges = {"pools": (2, MAX_POOLS), "density": (0.001, 0.5), "items": (16, 20_000)}

    def __init__(self, items: int, pools: int, density: float) -> None:
        super().__init__(items, pools)
        require(0 < density < 1, "density must lie above 0 and below 1.")
        if density * pools > MAX_SPLITS:
            raise NoSuchDesign(
                f"pools × density, an item's mean number of pools, is past the limit of "
                f"{MAX_SPLITS}. Lower one."
            )
        self.density = density

    def draw(self, rng: Generator, shape: tuple[int, int, int]) -> Array:
        """A random byte gives the whole 256ths of the density. A few more entries give the rest."""
        size, whole = math.prod(shape), int(self.density * 256)
        octets = rng.bit_generator.random_raw(size // 8 + 1).view(np.uint8)
        is_member = octets[:size] < whole
        if (rest := (self.density * 256 - whole) / (256 - whole)) > 1e-12:
            is_member[positions(rng, size, rest)] = True
        return is_member.reshape(shape)


class NearConstant(Redrawn):
    """A redrawn design. It draws each sample's L pools with replacement, anew for every batch.

    Args:
        items: The batch size.
        pools: The number of pools. Each counts as a test, even if it is empty.
        L: The number L of pools that each sample draws.
    """

    L: int
    ranges = {"pools": (2, MAX_POOLS), "L": (1, 30), "items": (16, 20_000)}

    def __init__(self, items: int, pools: int, L: int) -> None:
        super().__init__(items, pools)
        self.L = whole_number("L", L, most=MAX_SPLITS)

    def draw(self, rng: Generator, shape: tuple[int, int, int]) -> Array:
        replicates, pools, items = shape
        return rng.integers(pools, size=(replicates, self.L, items), dtype=np.uint16)


class _Outcomes:
    """The readings of a block of replicates, in the form that each decoder needs."""

    def __init__(self, bench: Bench, several: list[Matrices], values: list[Array]) -> None:
        self._bench, self._several, self._values = bench, several, values
        self._firsts = np.cumsum([0, *(matrices.replicates for matrices in several)])
        self._kept: dict[tuple[int, int | None], tuple[Array, Readings]] = {}
        self._room = _MOST_KEPT

    def decoded_by(self, decoder: Decoder) -> Calls:
        is_quick = DECODER.of(decoder).needs_only_suspects(self._bench.prior.assay)
        positive, inconclusive = np.zeros((2, *self._bench.shape), bool)
        retests = False
        for part, matrices in enumerate(self._several):
            for replicate in [None] if is_quick else range(matrices.replicates):
                places, readings = self._kept.get((part, replicate)) or self._new(part, replicate)
                calls = checked_calls(decoder.decode, decoder.decode(readings), (places.size, 1))
                positive.ravel()[places] = calls.positive[:, 0]
                if calls.inconclusive is not None:
                    inconclusive.ravel()[places], retests = calls.inconclusive[:, 0], True
        return Calls(positive, inconclusive if retests else None)

    def _new(self, part: int, only: int | None) -> tuple[Array, Readings]:
        """Of all items of `only` one replicate, or else of the suspects of all in the part.

        The places are those of the design's items in the flattened (items, replicates) calls.
        """
        bench, matrices, values = self._bench, self._several[part], self._values[part]
        if only is None:
            replicate, item = matrices.suspects(values == 0)
            design = matrices.side_by_side(replicate, item)
        else:
            replicate, item = np.full(matrices.items, only), np.arange(matrices.items)
            design, values = matrices.design_of(only), values[only]
        places = item * bench.shape[1] + self._firsts[part] + replicate
        chances = None if bench.chances is None else bench.chances.take(places)[:, None]
        found = places, Readings(design, values.reshape(-1, 1), bench.prior, chances)
        self._room -= design.pools_of.size
        if self._room > 0:
            self._kept[part, only] = found
        return found
