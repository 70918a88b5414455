"""Random designs that are drawn anew for every replicate."""

import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np
from numpy.random import Generator

from gridpool.errors import require
from gridpool.model.abilities import DECODER, checked_matrices
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench
from gridpool.model.designs.design import Design, NoSuchDesign, whole_number
from gridpool.model.designs.matrices import Matrices
from gridpool.model.parts import Calls, Decoder, Decoding, Likely, Scheme
from gridpool.model.populations import positions
from gridpool.model.readings import Placed, Readings, calls_of, likely_of

#: These bound the memory that a block of replicates takes.
MAX_POOLS, MAX_ENTRIES, MAX_SPLITS = 5_000, 100_000_000, 100
#: Entries that are drawn at a time, for the cache, and that are read and decoded at a time.
_DRAWN_AT_ONCE, _READ_AT_ONCE = 3_000_000, 8_000_000
#: Designs are kept for the next decoder until they list so many transfers.
_MOST_KEPT = 12_000_000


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
        return _Outcomes(bench, several, bench.read_matrices(several))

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


class _Form(Enum):
    """How much a decoder is handed at a time."""

    #: The items with no negative pool, or else all items, of many replicates side by side.
    SUSPECTS = auto()
    ALL_ITEMS = auto()
    ONE_REPLICATE = auto()


class _Outcomes:
    """The readings of a block of replicates, in the form that each decoder needs.

    They are a `Decoding`.
    """

    def __init__(self, bench: Bench, several: list[Matrices], values: list[Array]) -> None:
        self._bench, self._several, self._values = bench, several, values
        self._kept: dict[_Form, list[Placed]] = {}

    def __call__(self, decoder: Decoder) -> Calls:
        return calls_of(decoder, self._pieces(decoder), self._bench.shape)

    def likely(self, posterior: Decoder) -> Likely:
        """As `Readings.likely`."""
        return likely_of(posterior, self._pieces(posterior))

    def _pieces(self, decoder: Decoder) -> Iterator[Placed]:
        """They are kept for the next decoder, if they are small enough."""
        abilities = DECODER.of(decoder)
        form = _Form.ALL_ITEMS if abilities.keeps_batches_apart else _Form.ONE_REPLICATE
        if abilities.needs_only_suspects(self._bench.prior.assay):
            form = _Form.SUSPECTS
        if form in self._kept:
            yield from self._kept[form]
            return
        kept, transfers = [], 0
        for piece in self._made(form):
            transfers += piece.readings.design.pools_of.size
            if transfers <= _MOST_KEPT:
                kept.append(piece)
            yield piece
        if transfers <= _MOST_KEPT:
            self._kept[form] = kept

    def _made(self, form: _Form) -> Iterator[Placed]:
        first, replicates = 0, self._bench.shape[1]
        for matrices, values in zip(self._several, self._values, strict=True):
            if form is _Form.ONE_REPLICATE:
                places = np.arange(matrices.items) * replicates + first
                for number, design in enumerate(matrices.designs()):
                    yield self._placed(design, values[number], places + number)
            else:
                replicate, item = matrices.suspects((values == 0) & (form is _Form.SUSPECTS))
                design = matrices.side_by_side(replicate, item)
                yield self._placed(design, values, item * replicates + first + replicate)
            first += matrices.replicates

    def _placed(self, design: Design, values: Array, places: Array) -> Placed:
        bench, places = self._bench, places[:, None]
        chances = None if bench.chances is None else bench.chances.take(places)
        return Placed(Readings(design, values.reshape(-1, 1), bench.prior, chances), places)
