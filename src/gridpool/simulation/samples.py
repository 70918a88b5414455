"""One block's samples: their true loads, which stay here, and what the assay reads in them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from gridpool.model.arrays import Array, read_only
from gridpool.model.bench import Bench, Copies, Laboratory
from gridpool.model.checks import checked_readings
from gridpool.model.designs.design import Design
from gridpool.model.designs.matrices import Matrices
from gridpool.model.readings import Prior, Readings


class Samples:
    """Schemes share what they can, yet each gets the readings that it would get by itself."""

    def __init__(
        self,
        loads: Array,
        true: Prior,
        prior: Prior,
        chances: Array | None,
        rng: Generator,
        later: Callable[[int], Generator],
        scheme_rng: Callable[[], Generator],
    ) -> None:
        """`rng` gives the first round's noise, and `later(round)` that of each other round.

        The samples are read by the assay in `true`. Schemes and decoders are given `prior`.
        """
        self._loads, self._true, self._prior = loads, true, prior
        self._chances = None if chances is None else read_only(chances)
        self._rng, self._later, self._scheme_rng = rng, later, scheme_rng
        self._start = rng.bit_generator.state
        self._read_ahead: Design | None = None
        self._values = np.empty(0)
        self._first_round: Readings | None = None
        self._singly: dict[int, Array] = {}

    def bench(self) -> Bench:
        items, replicates = self._loads.shape
        # Kept on `self`, this would be a cycle, and each block's arrays would outlive it.
        laboratory = Laboratory(
            self._read, self._read_singly, self._read_copies, self._read_matrices, self._scheme_rng
        )
        return Bench(laboratory, (items, replicates), self._prior, self._chances)

    def read_ahead(self, design: Design) -> None:
        """Read a first round, which also serves every design that this one extends."""
        self._rng.bit_generator.state = self._start
        self._values = self._measure(design, self._loads, self._rng)
        self._read_ahead, self._first_round = design, None

    def _read(self, design: Design, round_number: int) -> Readings:
        if round_number == 1:
            return self._read_first(design)
        values = self._measure(design, self._loads, self._later(round_number))
        return Readings(design, values, self._prior, self._chances)

    def _read_first(self, design: Design) -> Readings:
        if not (self._read_ahead and self._read_ahead.extends(design)):
            self.read_ahead(design)
        values = self._values[: design.n_pools]
        if self._first_round and design.extends(self._first_round.design):
            self._first_round.extend(design, values)
        else:
            self._first_round = Readings(design, values, self._prior, self._chances)
        return self._first_round

    def _read_singly(self, round_number: int) -> Array:
        if round_number not in self._singly:
            rng = self._later(round_number)
            values = checked_readings(self._true.assay.read, self._loads[None], rng)
            self._singly[round_number] = values > 0
        return self._singly[round_number]

    def _read_copies(self, several: Sequence[Copies], round_number: int) -> list[Readings]:
        rng, found = self._later(round_number), []
        for design, items, replicate in several:
            loads = self._loads[items, replicate]
            chances = None if self._chances is None else self._chances[items, replicate]
            values = self._measure(design, loads, rng)
            found.append(Readings(design, values, self._prior, chances))
        return found

    def _read_matrices(self, several: Sequence[Matrices], round_number: int) -> list[Array]:
        rng, found, first = self._later(round_number), [], 0
        for matrices in several:
            loads = self._loads[:, first : first + matrices.replicates]
            found.append(self._measure_each(matrices, loads, rng).reshape(-1, matrices.pools))
            first += matrices.replicates
        return found

    def _measure_each(self, matrices: Matrices, loads: Array, rng: Generator) -> Array:
        assay = self._true.assay_abilities
        if assay.reads_largest and not assay.hides_up_to:
            return matrices.largest_loads(loads)
        values = np.zeros((matrices.pool_sizes.size, 1), loads.dtype)
        for pools, members in matrices.pool_loads(loads):
            values[pools] = checked_readings(self._true.assay.read, members, rng)
        return values

    def _measure(self, design: Design, loads: Array, rng: Generator) -> Array:
        values = np.zeros((design.n_pools, loads.shape[1]), loads.dtype)
        if values.size:
            for pools, members in design.pool_loads(loads):
                values[pools] = checked_readings(self._true.assay.read, members, rng)
        return values
