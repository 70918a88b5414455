"""The rates and optima that a claim is judged on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpool.model.arrays import Array

SETTING = ["p", "K", "epsilon", "eta"]


class Evidence(NamedTuple):
    """The exact rates and optima of Algorithm 1 on the square grid, on which claims are judged."""

    #: The rows of rates.csv that have exact rates.
    cells: pd.DataFrame
    #: The exact optima, with `inside` (not on the grid's edge), `dorfman` and `mezard`.
    optima: pd.DataFrame
    #: The sizes that a search chose, among more values than `cells` has.
    searched: Sequence[str] = ()

    @property
    def sound(self) -> pd.DataFrame:
        """An optimum on the edge describes the grid, and not the method."""
        return self.optima[self.optima["feasible"] & self.optima["inside"]]

    def along(self, axis: str, fewest: int, measure: Callable[[pd.DataFrame], float]) -> Array:
        """`measure` of each series of sound optima that runs along `axis` with enough points."""
        others = [key for key in SETTING if key != axis]
        series = (points for _, points in self.sound.sort_values(axis).groupby(others))
        return np.array([measure(points) for points in series if len(points) >= fewest], float)

    def against(self, rival: str, factor: float = 1) -> Array:
        """E over the rival's E, wherever it is sure on which side of `factor` that lies.

        A wider grid can only lower E. So an optimum on the edge counts if it is below already,
        and a setting with no design in the grid does not count.
        """
        found = self.optima[self.optima["feasible"]]
        ratio = found["efficiency"] / found[rival]
        return np.asarray(ratio[found["inside"] | (ratio < factor)], float)
