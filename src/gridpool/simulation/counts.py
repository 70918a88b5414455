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
