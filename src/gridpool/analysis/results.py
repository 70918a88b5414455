"""A study's tables on disk, and the parts of them that a figure or summary shows."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from gridpool.files.atomic import atomic
from gridpool.files.folder import table_name
from gridpool.study.schema import Model, Study

T = TypeVar("T")

#: The most values of ε, and the most models, that a figure shows.
MOST_SHOWN = 6


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    # Twelve digits hide rounding, so a rate that is exactly at its limit is read back as such.
    with atomic(path) as file:
        table.to_csv(file, index=False, float_format="%.12g", lineterminator="\n")


def read_csv(path: str | Path) -> pd.DataFrame:
    return pd.read_csv(
        path,
        dtype={"decoder": "object", "on_edge": "object", "K": "float", "meets_limits": "boolean"},
        keep_default_na=False,
        na_values=[""],
    )


def evenly_spaced(values: Sequence[T], most: int) -> list[T]:
    """At most so many of the values, evenly spaced, the first and last included."""
    return [values[i] for i in np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


class Results:
    """A finished study. Each table is read when it is first used."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder = study, folder
        self.decoders = list(dict.fromkeys(spec.label for spec in study.decoders))
        self.epsilons = evenly_spaced(study.limits.epsilon, MOST_SHOWN)
        self.eta = study.limits.eta[0]
        self.ideal_note = "" if study.assay.kind == "ideal" else " (ideal)"

    def _read(self, table: str) -> pd.DataFrame:
        return read_csv(self.folder / table_name(table))

    @cached_property
    def rates(self) -> pd.DataFrame:
        return self._read("rates")

    @cached_property
    def optimal(self) -> pd.DataFrame:
        return self._read("optimal").astype({"n": "Int64", "L": "Int64"})

    @cached_property
    def baselines(self) -> pd.DataFrame:
        return self._read("baselines")

    @cached_property
    def claims(self) -> pd.DataFrame:
        return self._read("claims")

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        return self._read("sensitivity")

    @cached_property
    def chosen(self) -> pd.DataFrame:
        """The optima to show: by the study's `figures.rule`, at the strictest η."""
        optimal = self.optimal
        return optimal[(optimal["rule"] == self.study.figures.rule) & (optimal["eta"] == self.eta)]

    @cached_property
    def models(self) -> list[Model]:
        """The models that get panels of their own: those of `figures.K`, if the grid has any."""
        wanted = [m for m in self.study.models if m.columns["K"] in (self.study.figures.K or ())]
        return evenly_spaced(wanted or self.study.models, MOST_SHOWN)

    @property
    def typical_model(self) -> Model:
        """For a figure with room for one: K = 30 as in the paper, or else a middle one."""
        middle = self.models[len(self.models) // 2]
        return next((model for model in self.models if model.columns["K"] == 30), middle)

    def of_model(self, table: pd.DataFrame, model: Model) -> pd.DataFrame:
        for column, value in model.columns.items():
            if not math.isnan(value):
                table = table[table[column] == value]
        return table

    def describe(self, model: Model, named: bool = True) -> str:
        """K, and each parameter in which the study's models differ."""
        return ", ".join(
            (f"{key} = " if named else "") + ("∞" if math.isinf(value) else f"{value:.12g}")
            for key, value in model.columns.items()
            if key in self.varying
        )

    @cached_property
    def varying(self) -> list[str]:
        models = self.study.models
        varying = [key for key in models[0].columns if len({m.columns[key] for m in models}) > 1]
        return ["K"] * self.study.uniform + [key for key in varying if key != "K"]
