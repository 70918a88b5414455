"""What a simulation counts. Whole numbers that add up, so any split gives the same total."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gridpool.model.arrays import Array


@dataclass(frozen=True)
class Counts:
    """Totals over replicates. Each array has a row for each cell.

    `…_squared` sums the square of each replicate's count, for the standard error. The sums are
    Python's integers, which cannot overflow.
    """

    replicates: Array
    rounds: Array
    tests: Array
    tests_squared: Array
    fn: Array
    fn_squared: Array
    fp: Array
    fp_squared: Array
    #: (cells, risk classes), with no columns unless the population has classes.
    fn_by_class: Array
    fn_by_class_squared: Array
    fp_by_class: Array
    fp_by_class_squared: Array
    #: (cells, whole Ct), with no columns unless the loads are on the Ct scale.
    positives_by_ct: Array
    found_by_ct: Array

    def __len__(self) -> int:
        return len(self.replicates)

    def __add__(self, other: "Counts") -> "Counts":
        """Of further replicates of the same cells."""
        sums = {name: mine + vars(other)[name] for name, mine in vars(self).items()}
        return Counts(**sums | {"rounds": np.maximum(self.rounds, other.rounds)})

    def take(self, rows: Any) -> "Counts":
        return self._map(lambda values: values[rows])

    def summed_from(self, starts: Array) -> "Counts":
        """Each run of rows, which holds the replicates of one cell in several parts, as one row."""
        sums = vars(self._map(lambda values: np.add.reduceat(values, starts)))
        return Counts(**sums | {"rounds": np.maximum.reduceat(self.rounds, starts)})

    def side_by_side(self, starts: Array) -> "Counts":
        """Each run of rows, which holds the independent parts of one batch, as one row.

        Their variances add up, and that gives the sums of squares, to the nearest whole number.
        """
        together = vars(self.summed_from(starts)) | {"replicates": self.replicates[starts]}
        for name in [name for name in together if f"{name}_squared" in together]:
            apart = np.add.reduceat(vars(self)[name] ** 2, starts)
            replicates = together["replicates"].reshape(-1, *[1] * (apart.ndim - 1))
            products = together[name] ** 2 - apart
            together[f"{name}_squared"] += (2 * products + replicates) // (2 * replicates)
        return Counts(**together)

    def _map(self, change: Callable[[Array], Array]) -> "Counts":
        return Counts(**{name: change(values) for name, values in vars(self).items()})

    @classmethod
    def joined(cls, several: Sequence["Counts"]) -> "Counts":
        """One's cells after another's."""
        names = (field.name for field in fields(cls))
        return cls(**{name: np.concatenate([vars(one)[name] for one in several]) for name in names})

    def as_json(self) -> dict[str, list[Any]]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, list[Any]]) -> "Counts":
        types = {name: np.int64 if name.endswith("_by_ct") else object for name in stored}
        return cls(**{name: np.array(stored[name], types[name]) for name in stored})


class Spread:
    """A count's mean and variance between replicates, from its sum and its sum of squares."""

    def __init__(self, total: Array, squares: Array, replicates: Array) -> None:
        # In Python's integers, so that nothing cancels.
        scaled = (replicates * squares - total * total).astype(float)
        count = replicates.astype(float)
        self.total = total.astype(float)
        self.mean = self.total / count
        self.variance = scaled / np.where(count > 1, count * (count - 1), np.nan)
        self.standard_error = np.sqrt(self.variance / count)
