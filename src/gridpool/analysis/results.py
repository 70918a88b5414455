"""A finished study's tables, and the parts of them that a figure or summary shows."""

import math
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from gridpool.analysis.spacing import evenly_spaced
from gridpool.analysis.tables import read_csv, scheme_columns
from gridpool.errors import InputError, require
from gridpool.files.folder import TABLES, table_name
from gridpool.study.schema import Model, Study

#: The most values of ε, and the most models, that a figure shows.
MOST_SHOWN = 6


class Method(NamedTuple):
    """What selection finds one optimum for."""

    scheme: str
    decoder: str
    #: As short as still tells it from the study's other methods.
    name: str

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["scheme"] == self.scheme) & (table["decoder"] == self.decoder)]


class Results:
    """Each table is read when it is first used."""

    def __init__(self, study: Study, folder: Path, tables: Collection[str] = TABLES) -> None:
        """Any table but `tables` in the folder is another study's."""
        self.study, self.folder, self._tables = study, folder, tables
        self.epsilons = evenly_spaced(study.limits.epsilon, MOST_SHOWN)
        self.eta = study.limits.eta[0]
        self.ideal_note = "" if study.ideal_assay else " (ideal)"

    def has(self, table: str) -> bool:
        return table in self._tables and (self.folder / table_name(table)).is_file()

    def _read(self, table: str) -> pd.DataFrame:
        path = self.folder / table_name(table)
        require(table in self._tables, f"{self.folder}: this study has no table {table}.")
        require(self.has(table), f"{path} is missing. Run the study to make it again.")
        try:
            return read_csv(path, self.study)
        except (ValueError, KeyError):  # format 1 has no checksums
            raise InputError(f"{path} is damaged. Run the study to make it again.") from None

    @cached_property
    def rates(self) -> pd.DataFrame:
        return self._read("rates")

    @cached_property
    def optimal(self) -> pd.DataFrame:
        optimal = self._read("optimal").astype(
            dict.fromkeys(["n", "L", "items", "rounds"], "Int64")
        )
        if "status" in optimal:
            return optimal
        from gridpool.analysis.status import with_status  # for results of an earlier format

        return with_status(optimal, self.rates, self.study)

    @cached_property
    def baselines(self) -> pd.DataFrame:
        return self._read("baselines")

    @cached_property
    def claims(self) -> pd.DataFrame:
        return self._read("claims")

    @cached_property
    def league(self) -> pd.DataFrame:
        return self._read("league")

    @cached_property
    def classes(self) -> pd.DataFrame:
        return self._read("classes")

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        return self._read("sensitivity")

    @cached_property
    def design_columns(self) -> list[str]:
        """What tells one of a scheme's variants from another."""
        return ["n", "L", "items", *scheme_columns(self.rates)]

    @cached_property
    def methods(self) -> list[Method]:
        pairs = self.optimal[["scheme", "decoder"]].drop_duplicates().to_numpy().tolist()
        schemes = {scheme for scheme, _ in pairs}
        decoders = {decoder for scheme, decoder in pairs if decoder != scheme}
        methods = []
        for scheme, decoder in pairs:
            if len(schemes) == 1:
                name = decoder
            elif decoder == scheme or len(decoders) == 1:
                name = scheme
            else:
                name = f"{scheme}, {decoder}"
            methods.append(Method(scheme, decoder, name))
        return methods

    @cached_property
    def cell_columns(self) -> list[str]:
        study = self.study
        parameters = [*self.design_columns, *study.model_columns, *study.decoder_columns]
        return ["scheme", "decoder", "p", *parameters]

    @cached_property
    def schemes(self) -> list[str]:
        return list(dict.fromkeys(method.scheme for method in self.methods))

    @cached_property
    def decoders(self) -> list[str]:
        """Those that some scheme runs with."""
        used = {method.decoder for method in self.methods}
        return list(dict.fromkeys(e.label for e in self.study.decoders if e.label in used))

    def colour_of(self, label: str) -> int:
        """A scheme's or decoder's number, which is the same in every figure."""
        labels = [*(self.schemes if len(self.schemes) > 1 else ()), *self.decoders, label]
        return labels.index(label)

    def parameters_of(self, method: Method) -> list[str]:
        """What selection chooses for it."""
        cells = method.rows_of(self.rates)
        own = [*scheme_columns(self.rates), *self.study.decoder_columns]
        own = [name for name in own if cells[name].notna().any()]
        if "n_1" in own:  # each risk class has its own n and L
            return own
        sizes = [name for name in ("n", "L") if cells[name].max() > 1]
        repeated = cells.drop_duplicates([*sizes, *own, "items"]).duplicated([*sizes, *own] or None)
        return [*sizes, *(["items"] if repeated.any() else []), *own]

    @cached_property
    def dorfman_misses(self) -> str:
        """Under the study's assay, if that is not the ideal one."""
        low, high = (f"{rate:.1%}" for rate in self.baselines["fn_rate"].agg(["min", "max"]))
        return low if low == high else f"{low} to {high}"

    def named(self, method: Method) -> str:
        """For a panel's title: nothing if it is the only one."""
        return method.name if len(self.methods) > 1 else ""

    @cached_property
    def chosen(self) -> pd.DataFrame:
        """The optima to show: by the study's `figures.rule`, at the strictest η."""
        optimal = self.optimal
        return optimal[(optimal["rule"] == self.study.shown_rule) & (optimal["eta"] == self.eta)]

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

    def setting(self, model: Model, p: float) -> str:
        return ", ".join(filter(None, [self.describe(model), f"p = {p:g}"]))

    @cached_property
    def varying(self) -> list[str]:
        models = self.study.models
        varying = [key for key in models[0].columns if len({m.columns[key] for m in models}) > 1]
        return ["K"] * self.study.uniform + [key for key in varying if key != "K"]
