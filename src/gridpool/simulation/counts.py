"""The counts of a simulation: whole numbers that add up, so any split gives the same total."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.arrays import Array

#: The work that has a price, and then the sums of its pairs, which give the covariances.
WORK = ("tests", "transfers", "last_rounds", "work_in_pairs")
PAIRS = ((0, 1), (0, 2), (1, 2))
#: In each replicate, a decoder's count less its reference's is counted as NAME_difference, and
#: its absolute value as NAME_distance.
COMPARED = ("fn", "fp", "success", *WORK)
_OF_PAIRS = ("_difference", "_distance")
#: Where a batch is tested in independent parts, these counts are the sums of the parts' counts, and
#: these events happen if they do in every part. Any other count of such a batch is unknown.
_ADD_UP = {"fn", "fp", "called", "positives", "fn_by_class", "fp_by_class", *WORK}
_ADD_UP |= {name + suffix for name in _ADD_UP for suffix in _OF_PAIRS}
_IN_EVERY_PART = {"success"}


class Moments:
    """A count's mean and variance between replicates, from its sum and its sum of squares."""

    def __init__(self, total: Array, squares: Array, replicates: Array) -> None:
        # In Python's integers, so that nothing cancels.
        scaled = (replicates * squares - total * total).astype(float)
        count = replicates.astype(float)
        self.total = total.astype(float)
        self.mean = self.total / count
        scaled = np.maximum(scaled, 0)  # a total that is expected, and not counted, is rounded
        self.variance = scaled / np.where(count > 1, count * (count - 1), np.nan)
        self.standard_error = np.sqrt(self.variance / count)


class Estimate(NamedTuple):
    """A simulated mean with its standard error, as numbers or with a value for each cell."""

    mean: Any
    standard_error: Any


@dataclass(frozen=True)
class Counts:
    """The totals over a simulation's replicates, by name. `tally` says what is counted.

    Each array has a row for each cell. The totals are Python's integers, which cannot overflow.
    """

    replicates: Array
    rounds: Array
    #: The sum of each replicate's count, and the sum of its square, for the standard error.
    sums: dict[str, Array]
    squares: dict[str, Array]
    #: In how many replicates something was true of the whole batch.
    events: dict[str, Array]
    #: (cells, bins) counts of items.
    histograms: dict[str, Array]

    def __len__(self) -> int:
        return len(self.replicates)

    def __add__(self, other: "Counts") -> "Counts":
        """With further replicates of the same cells."""
        return _combined([self, other], np.add, rounds=np.maximum(self.rounds, other.rounds))

    def moments(self, name: str) -> Moments:
        if name in self.events:
            return Moments(self.events[name], self.events[name], self.replicates)
        if name not in self.sums:
            raise KeyError(f"{name} is not counted. Add it to COUNTED in simulation/tally.py.")
        return Moments(self.sums[name], self.squares[name], self._replicates_like(self.sums[name]))

    def cost(self, test: float, transfer: float, round: float, suffix: str = "") -> Estimate:
        """Of a batch, at these prices. With the suffix `_difference`, less the reference's."""
        prices = test, transfer, round
        *singly, in_pairs = (self.moments(name + suffix) for name in WORK)
        mean = np.dot(prices, [one.mean for one in singly])
        variance = np.dot(np.square(prices), [one.variance for one in singly])
        for (one, other), of_sum in zip(PAIRS, in_pairs.variance.T, strict=True):
            covariances = of_sum - singly[one].variance - singly[other].variance
            variance += prices[one] * prices[other] * covariances
        return Estimate(mean, np.sqrt(np.maximum(variance, 0) / self.replicates.astype(float)))

    def times(self, count: int) -> "Counts":
        """With each replicate so many times."""
        return _combined([self], lambda values: values * count, self.rounds)

    def take(self, rows: Any) -> "Counts":
        return _combined([self], lambda values: values[rows], self.rounds[rows])

    def summed_from(self, starts: Array) -> "Counts":
        """Each run of rows, which holds the replicates of one cell in several parts, as one row."""
        rounds = np.maximum.reduceat(self.rounds, starts)
        return _combined([self], lambda values: np.add.reduceat(values, starts), rounds)

    def side_by_side(self, starts: Array) -> "Counts":
        """Each run of rows, which holds the independent parts of one batch, as one row.

        Their variances add up, and their events' chances multiply. That gives the sums of squares,
        to the nearest whole number, and the number of events to expect, which need not be whole.
        """
        together, first = self.summed_from(starts), self.take(starts)
        is_alone = np.diff(starts, append=len(self)) == 1
        sums, squares, events = {}, {}, {}
        for name, total in together.sums.items():
            replicates = first._replicates_like(total)
            products = total**2 - np.add.reduceat(self.sums[name] ** 2, starts)
            sums[name] = total if name in _ADD_UP else np.where(is_alone, total, np.nan)
            squares[name] = together.squares[name] + (2 * products + replicates) // (2 * replicates)
        for name, seen in self.events.items():
            chance = np.multiply.reduceat((seen / self.replicates).astype(float), starts)
            expected = chance * first.replicates if name in _IN_EVERY_PART else np.nan
            events[name] = np.where(is_alone, first.events[name], expected)
        if "success_difference" in sums:
            difference, distance = (one * first.replicates for one in self._of_all_parts(starts))
            for totals, of_difference in ((sums, difference), (squares, distance)):
                totals |= {"success_difference": of_difference, "success_distance": distance}
        return Counts(first.replicates, together.rounds, sums, squares, events, together.histograms)

    def _of_all_parts(self, starts: Array) -> tuple[Array, Array]:
        """By how much the chance that all parts succeed is above the reference's, and the chance
        that just one of the two decoders succeeds in all."""
        names = ("success", "success_difference", "success_distance")
        own, difference, distance = (self.moments(name).mean for name in names)
        chances = [own, own - difference, own - (difference + distance) / 2]
        own, reference, both = np.multiply.reduceat(chances, starts, axis=1)
        return own - reference, np.maximum(own + reference - 2 * both, abs(own - reference))

    def _replicates_like(self, values: Array) -> Array:
        """A count by risk class has a column for each class."""
        return self.replicates if values.ndim == 1 else self.replicates[:, None]

    @staticmethod
    def without_errors(replicates: int) -> "Counts":
        """One cell, in which no replicate had a miss or a false call."""
        nothing = dict.fromkeys(["fn", "fp"], np.zeros(1, object))
        return Counts(np.array([replicates], object), np.ones(1, int), nothing, nothing, {}, {})

    @staticmethod
    def nothing(cells: int) -> "Counts":
        """So many cells that were not simulated."""
        return Counts(np.zeros(cells, object), np.zeros(cells, int), {}, {}, {}, {})

    @staticmethod
    def joined(several: Sequence["Counts"]) -> "Counts":
        """One's cells after another's."""
        if len(several) == 1:
            return several[0]
        rounds = np.concatenate([one.rounds for one in several])
        return _combined(several, lambda *values: np.concatenate(values), rounds)

    def _paired(self) -> "Counts":
        """Cells that have no reference do not differ from it."""
        counted = self.sums | self.events
        none = {name + end: np.zeros_like(counted[name]) for name in COMPARED for end in _OF_PAIRS}
        return replace(self, sums=none | self.sums, squares=none | self.squares)

    def as_json(self) -> dict[str, Any]:
        listed = _combined([self], lambda values: values.tolist(), self.rounds.tolist())
        return vars(listed)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Counts":
        def arrays(group: str, dtype: type = object) -> dict[str, Array]:
            return {name: np.array(values, dtype) for name, values in stored[group].items()}

        return cls(
            replicates=np.array(stored["replicates"], object),
            rounds=np.array(stored["rounds"]),
            sums=arrays("sums"),
            squares=arrays("squares"),
            events=arrays("events"),
            histograms=arrays("histograms", np.int64),
        )


def _combined(several: Sequence[Counts], combine: Callable[..., Array], rounds: Array) -> Counts:
    """`combine` is given each total of all the counts, in turn."""
    if len({len(one.sums) for one in several}) > 1:
        several = [one._paired() for one in several]

    def each_of(groups: list[dict[str, Array]]) -> dict[str, Array]:
        return {name: combine(*[group[name] for group in groups]) for name in groups[0]}

    return Counts(
        replicates=combine(*[one.replicates for one in several]),
        rounds=rounds,
        sums=each_of([one.sums for one in several]),
        squares=each_of([one.squares for one in several]),
        events=each_of([one.events for one in several]),
        histograms=each_of([one.histograms for one in several]),
    )


class CellCounts(NamedTuple):
    """Counts, with the key of the cell that each of their rows belongs to."""

    keys: list[str]
    counts: Counts

    def of(self, keys: Sequence[str]) -> Counts:
        if keys == self.keys:
            return self.counts
        if not self.keys:
            return Counts.nothing(len(keys))
        row_of = {cell: row for row, cell in enumerate(self.keys)}
        return self.counts.take([row_of[key] for key in keys])

    @classmethod
    def merged(cls, several: Sequence["CellCounts"]) -> "CellCounts":
        """Each cell once, with the counts of all its replicates."""
        if not several:
            return cls([], Counts.nothing(0))
        row_of: dict[str, int] = {}
        keys = (key for one in several for key in one.keys)
        rows = np.array([row_of.setdefault(key, len(row_of)) for key in keys])
        order = np.argsort(rows, kind="stable")
        starts = rows[order].searchsorted(np.arange(len(row_of)))
        counts = Counts.joined([one.counts for one in several]).take(order)
        return cls(list(row_of), counts.summed_from(starts))

    def as_json(self) -> dict[str, Any]:
        return {"keys": self.keys, "counts": self.counts.as_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "CellCounts":
        return cls(stored["keys"], Counts.from_json(stored["counts"]))

    @classmethod
    def from_bodies(cls, bodies: Sequence[Mapping[str, Any]]) -> "CellCounts":
        """What several simulation jobs have stored, merged."""
        return cls.merged([cls.from_json(body) for body in bodies])
