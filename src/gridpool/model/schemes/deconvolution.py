"""The paper's Section 8: Dorfman's positive pools are pooled again, several at a time."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridpool.model.abilities import DecoderAbilities
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench, Copies
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design, whole_number, with_room_for
from gridpool.model.designs.rectangle import across_rows
from gridpool.model.parts import Calls, Decoder, Decoding, Demands, Scheme
from gridpool.model.primes import prime_from
from gridpool.model.readings import Readings
from gridpool.model.schemes.staged import consecutive_pools


class _Arrays(NamedTuple):
    """The arrays of one shape, in all replicates."""

    second_round: Copies
    #: The pools of the second round, and after them the rows.
    both_rounds: Design
    #: (rows, arrays) readings of the first round.
    row_readings: Array


class Deconvolution(Scheme):
    """Pools of n. Then each `group` positive pools of a batch become the rows of an array.

    The array is pooled along `directions` directions across the rows, as a rectangle is, and both
    rounds are decoded together. Rows too few to gain by that are tested singly.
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
        return DecoderAbilities.of(decoder).gives_probability

    def demands(self) -> Demands:
        rows = min(self.group, self.n_items // self.n)
        if rows == 1:  # which is Dorfman's scheme
            return Demands(self.n, batch_pools=1, largest_pool=self.n, most_splits=1, rounds=2)
        pools = self.pools.n_pools
        return Demands(self.n_items, pools, max(self.n, rows), self.directions, rounds=2)

    def run(self, bench: Bench) -> Decoding:
        arrays = list(self._arrays(bench.read(self.pools).values))
        second_round = bench.read_together([one.second_round for one in arrays])
        gathered = []
        for one, across in zip(arrays, second_round, strict=True):
            values = np.concatenate([across.values, one.row_readings])
            readings = Readings(one.both_rounds, values, bench.prior, across.chances)
            gathered.append((one.second_round, readings))
        return partial(_decoded, gathered, bench.shape, {})

    def _arrays(self, first_round: Array) -> Iterator[_Arrays]:
        whole, left_over = divmod(self.n_items, self.n)
        replicate, pool = np.nonzero(first_round[:whole].T)
        # Within its replicate: each positive pool's rank, and how many rows its array has.
        rank = np.arange(pool.size) - replicate.searchsorted(replicate)
        from_its_array_on = np.bincount(replicate)[replicate] - rank + rank % self.group
        rows_in_array = np.minimum(from_its_array_on, self.group)
        for rows in np.unique(rows_in_array).tolist():
            chosen = rows_in_array == rows
            pools = pool[chosen].reshape(-1, rows).T
            yield self._of_shape(pools, replicate[chosen][::rows], self.n, first_round)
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
    across = Design(across_rows(row, column, width, directions))
    if across.n_tests >= across.n_items:
        across = consecutive_pools(across.n_items, 1)
    return across, Design(np.column_stack([across.pools_of, across.n_pools + row]))


def _decoded(
    gathered: list[tuple[Copies, Readings]],
    shape: tuple[int, int],
    probabilities: dict[object, Array],
    decoder: Decoder,
) -> Calls:
    if type(decoder) is Posterior:
        # Its thresholds share their probabilities, which are therefore put in place only once.
        key = decoder.prevalence, decoder.use_risk
        if key not in probabilities:
            probabilities[key] = np.zeros(shape)
            for copies, readings in gathered:
                found = readings.decoded_by(decoder).probability
                probabilities[key][copies.items, copies.replicate] = found
        return decoder.calls_from(probabilities[key], None)

    positive, inconclusive = np.zeros(shape, bool), np.zeros(shape, bool)
    for copies, readings in gathered:
        calls = readings.decoded_by(decoder)
        positive[copies.items, copies.replicate] = calls.positive
        if calls.inconclusive is not None:
            inconclusive[copies.items, copies.replicate] = calls.inconclusive
    return Calls(positive, inconclusive if DecoderAbilities.of(decoder).asks_for_retests else None)
