"""Deconvolution, from the paper's Section 8: Dorfman's positive pools are pooled again."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.abilities import DECODER
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench, Copies
from gridpool.model.designs.design import Design, whole_number, with_room_for
from gridpool.model.designs.grid import across_rows
from gridpool.model.parts import Calls, Decoder, Decoding, Demands, Likely, Scheme
from gridpool.model.primes import prime_from
from gridpool.model.readings import Placed, Readings, calls_of, likely_of
from gridpool.model.schemes import consecutive_pools

#: Arrays of different shapes are decoded together, up to so many items at a time.
_MERGED_ITEMS = 100_000


class _Arrays(NamedTuple):
    """The arrays of one shape, in all replicates."""

    second_round: Copies
    #: The pools of the second round, and after them the rows.
    both_rounds: Design
    #: (rows, arrays) readings of the first round.
    row_readings: Array


class Deconvolution(Scheme):
    """The scheme of two rounds that pools the members of several positive pools again.

    It tests pools of n samples first. The members of several positive pools then form the rows of
    an array, whose pools cut across those rows. Both rounds are decoded together.

    That takes a decoder that gives probabilities, such as `Posterior`. The arrays are pooled as a
    rectangle is, and rows too few to gain by that are tested singly.

    Args:
        n: The pool size n.
        group: The number of positive pools in an array.
        directions: The number of second-round pools per sample.
        items: The batch size.
    """

    n: int
    L = 1
    needs_decoder = True
    ranges = {"n": (2, 1000), "group": (2, 300), "directions": (1, 10), "items": (100, 100_000)}

    def __init__(self, n: int, group: int, directions: int = 2, items: int = 10_000) -> None:
        self.n = whole_number("n", n, least=2)
        self.n_items = with_room_for(self.n, items)
        self.group = whole_number("group", group)
        self.directions = whole_number("directions", directions)
        self.pools = consecutive_pools(self.n_items, self.n)

    def suits(self, decoder: Decoder) -> bool:
        return DECODER.declared(decoder, "gives_probability")

    def demands(self) -> Demands:
        rows = self._most_pooled_rows()
        if not rows:  # which is Dorfman's scheme
            return Demands(self.n, batch_pools=1, largest_pool=self.n, most_splits=1, rounds=2)
        pools = self.pools.n_pools
        return Demands(self.n_items, pools, max(self.n, rows), self.directions, rounds=2)

    def _most_pooled_rows(self) -> int:
        """Those of the largest array that is pooled again; 0 if all are tested singly."""
        if self.directions > self.n:  # each direction but the first takes a test for each row
            return 0
        most = min(self.group, self.n_items // self.n)
        for rows in range(most, 1, -1):
            if _designs(rows, self.n, self.directions)[0].largest_pool > 1:
                return rows
        return 0

    def run(self, bench: Bench) -> Decoding:
        arrays = list(self._arrays(bench.read(self.pools).values))
        second_round = bench.read_together([one.second_round for one in arrays])
        gathered = []
        for one, across in zip(arrays, second_round, strict=True):
            values = np.concatenate([across.values, one.row_readings])
            rounds = np.repeat([2, 1], [len(across.values), len(one.row_readings)])
            readings = Readings(one.both_rounds, values, bench.prior, across.chances, rounds)
            places = one.second_round.items * bench.shape[1] + one.second_round.replicate
            gathered.append(Placed(readings, places))
        return _BothRounds(gathered, bench.shape)

    def _arrays(self, first_round: Array) -> Iterator[_Arrays]:
        whole, left_over = divmod(self.n_items, self.n)
        replicate, pool = np.divmod(np.flatnonzero(first_round[:whole].T > 0), whole)
        # Within its replicate: each positive pool's rank, and how many rows its array has.
        rank = np.arange(pool.size) - replicate.searchsorted(replicate)
        from_its_array_on = np.bincount(replicate)[replicate] - rank + rank % self.group
        rows_in_array = np.minimum(from_its_array_on, self.group)
        for rows in np.flatnonzero(np.bincount(rows_in_array)).tolist():
            chosen = (rows_in_array == rows).nonzero()[0]
            pools = pool.take(chosen).reshape(-1, rows).T
            yield self._of_shape(pools, replicate.take(chosen[::rows]), self.n, first_round)
        if left_over and first_round[whole].any():
            replicates = np.flatnonzero(first_round[whole])
            yield self._of_shape(
                np.full((1, replicates.size), whole), replicates, left_over, first_round
            )

    def _of_shape(self, pools: Array, replicate: Array, length: int, first_round: Array) -> _Arrays:
        """`pools` is (rows, arrays), and each row has `length` items."""
        items = pools[:, None] * self.n + np.arange(length)[:, None]
        across, both_rounds = _designs(len(pools), length, self.directions)
        copies = Copies(across, items.reshape(across.n_items, -1), replicate)
        return _Arrays(copies, both_rounds, first_round[pools, replicate])


@lru_cache(256)
def _designs(rows: int, length: int, directions: int) -> tuple[Design, Design]:
    row, column = np.divmod(np.arange(rows * length), length)
    width = length if directions == 1 else prime_from(max(rows, length, directions))
    across = Design.unchecked(across_rows(row, column, width, directions))
    if across.n_tests >= across.n_items:
        across = consecutive_pools(across.n_items, 1)
    return across, Design.unchecked(np.column_stack([across.pools_of, across.n_pools + row]))


class _BothRounds:
    """The readings of all arrays, each of which is decoded by itself. They are a `Decoding`."""

    def __init__(self, by_shape: list[Placed], shape: tuple[int, int]) -> None:
        self._by_shape, self._shape = by_shape, shape

    def __call__(self, decoder: Decoder) -> Calls:
        is_merged = DECODER.declared(decoder, "keeps_batches_apart")
        return calls_of(decoder, self._merged if is_merged else self._by_shape, self._shape)

    def likely(self, posterior: Decoder) -> Likely:
        """As `Readings.likely`."""
        return likely_of(posterior, self._merged)

    @cached_property
    def _merged(self) -> list[Placed]:
        """The posterior takes a while to start, so shapes with few items are decoded together."""
        runs: list[list[Placed]] = []
        items = math.inf
        for one in self._by_shape:
            items += one.places.size
            if items > _MERGED_ITEMS:
                runs.append([])
                items = one.places.size
            runs[-1].append(one)
        return [run[0] if len(run) == 1 else _side_by_side(run) for run in runs]


def _side_by_side(several: list[Placed]) -> Placed:
    """All arrays as one replicate of one design, in which no two of them share a pool."""
    items, first_item, first_pool = sum(one.places.size for one in several), 0, 0
    pools_of = np.full((max(one.readings.design.L for one in several), items), -1)
    for readings, places in several:
        design, arrays = readings.design, places.shape[1]
        firsts = np.arange(first_pool, first_pool + readings.values.size, design.n_pools)
        own = design.pools_of.T[:, None] + firsts[:, None]
        pools_of[: design.L, first_item : first_item + places.size] = own.reshape(design.L, -1)
        first_item, first_pool = first_item + places.size, first_pool + arrays * design.n_pools

    def column(arrays: list[Any]) -> Array:
        return np.concatenate([array.T for array in arrays], axis=None)[:, None]

    every = [one.readings for one in several]
    chances = None if every[0].chances is None else column([one.chances for one in every])
    values, design = column([one.values for one in every]), Design.unchecked(pools_of.T, first_pool)
    rounds = np.concatenate([np.tile(np.asarray(one.rounds), one.shape[1]) for one in every])
    readings = Readings(design, values, every[0].prior, chances, rounds)
    return Placed(readings, column([one.places for one in several]))
