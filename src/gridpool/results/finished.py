"""A finished study's tables, and the parts of them that a figure or summary shows."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from io import StringIO
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gridpool.analysis.measures.intervals import Interval, interval
from gridpool.analysis.measures.rates import Ratings, with_exact_values
from gridpool.analysis.measures.tables import from_csv, with_all_measures
from gridpool.errors import InputError, require
from gridpool.results.folder import PROVENANCE, table_name
from gridpool.results.outline import Outline
from gridpool.study.by_risk import class_column
from gridpool.study.limits import Limits
from gridpool.study.parts import SIZES
from gridpool.study.rows import Model
from gridpool.study.schema import Study


class MethodName(NamedTuple):
    """The labels of a method, which is a scheme with a decoder, and its name for display."""

    scheme: str
    decoder: str
    #: As short as still tells it from the study's other methods.
    name: str

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["scheme"] == self.scheme) & (table["decoder"] == self.decoder)]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A table that is missing or damaged draws a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run the study to make it again.") from None
    except (ValueError, KeyError):
        raise InputError(f"{path} is damaged. Run the study to make it again.") from None


def _as_written(table: str) -> "cached_property[pd.DataFrame]":
    return cached_property(lambda results: results.table(table))


class Results:
    """A finished study and its tables, whose columns are named as `columns` describes.

    Each table is read from the folder when it is first used, unless it is among `in_memory`.
    """

    scenarios = _as_written("scenarios")
    differences = _as_written("differences")
    baselines = _as_written("baselines")
    claims = _as_written("claims")
    league = _as_written("league")
    classes = _as_written("classes")
    sensitivity = _as_written("sensitivity")

    def __init__(
        self,
        study: Study,
        outline: Outline,
        folder: Path,
        in_memory: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        self.study, self.outline, self.folder = study, outline, folder
        #: Those that are in memory.
        self.tables = dict(in_memory or {})
        self._pinned: dict[str, bytes] | None = None
        self.columns = outline.columns
        #: Whether its certified optima have the guarantee that the manual states.
        self.has_guarantee = True
        self.eta = study.limits.eta[0]

    def has(self, table: str) -> bool:
        """Any other table in the folder is another study's."""
        return table in self.outline.tables

    def pin(self, checksums: Mapping[str, str]) -> None:
        """Take in the tables' files now, so that nothing that later befalls the folder counts."""
        paths = {table: self.folder / table_name(table) for table in self.outline.tables}
        self._pinned = {table: path.read_bytes() for table, path in paths.items() if path.is_file()}
        for table in self._pinned.keys() & checksums.keys():
            require(
                hashlib.sha256(self._pinned[table]).hexdigest() == checksums[table],
                f"{paths[table]} is not the table that {PROVENANCE} records: it was edited, cut "
                "short or replaced. Run the study to make it again.",
            )

    def table(self, table: str) -> pd.DataFrame:
        """As it was written."""
        require(self.has(table), f"{self.folder}: this study has no table {table}.")
        if table in self.tables:
            return self.tables[table]
        path = self.folder / table_name(table)
        with reading(path):
            if self._pinned is not None and table not in self._pinned:
                raise FileNotFoundError
            content = path.read_bytes() if self._pinned is None else self._pinned[table]
            return from_csv(table, StringIO(content.decode()), self.columns)

    @cached_property
    def rates(self) -> pd.DataFrame:
        rates = self.table("rates")
        return with_all_measures(rates, rates)

    @cached_property
    def optimal(self) -> pd.DataFrame:
        optimal = with_all_measures(self.table("optimal"), self.rates)
        return optimal.astype(dict.fromkeys(["n", "L", "items", "rounds"], "Int64"))

    @cached_property
    def ratings(self) -> Ratings:
        """How each row of `rates` stands against the limits.

        That covers the required scenarios, unless the study is a search.
        """
        required = [] if self.study.is_searched else self.study.required_scenarios
        if not required:
            return Ratings(self.rates)
        cells = self.scenarios[self.scenarios["rule"].isna()]
        return Ratings(self.rates, [cells[cells["scenario"] == one.name] for one in required])

    @cached_property
    def chosen_in_scenarios(self) -> pd.DataFrame:
        """The rows of `scenarios` for the optima in `chosen`, each with its optimum's ε and η.

        The column `optimum` has the index of its row in `chosen`.
        """
        scenarios = self.as_shown(self.scenarios)
        cell, limits = self.columns.cell, ["epsilon", "eta"]
        optima = self.chosen[self.chosen["feasible"]][[*cell, *limits]].reset_index(names="optimum")
        sizes = dict.fromkeys(SIZES, float)
        optima, scenarios = optima.astype(sizes), scenarios.astype(sizes)
        if self.study.shown_rule == "certified":
            return optima.merge(scenarios[scenarios["rule"].notna()], on=[*cell, *limits])
        return optima.merge(scenarios[scenarios["rule"].isna()].drop(columns=limits), on=cell)

    def as_shown(self, rates: pd.DataFrame) -> pd.DataFrame:
        """A table of rates with its exact values, if the study's rule goes by those."""
        goes_by_exact = self.study.shown_rule in ("exact", "certified")
        return with_exact_values(rates) if goes_by_exact else rates

    def limits(self, epsilon: float) -> Limits:
        """What the optima that are shown for this ε must achieve."""
        return self.study.limits.at(epsilon, self.eta)

    @cached_property
    def methods(self) -> list[MethodName]:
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
            methods.append(MethodName(scheme, decoder, name))
        return methods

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

    def parameters_of(self, method: MethodName) -> list[str]:
        """The columns that tell one of a method's designs from another."""
        cells, columns = method.rows_of(self.rates), self.columns
        others = [name for name in (*columns.scheme, *columns.decoder) if cells[name].notna().any()]
        if class_column("n", 0) in others:  # each risk class has its own n and L
            return others
        sizes = [name for name in ("n", "L") if cells[name].max() > 1]
        designs = cells.drop_duplicates([*sizes, *others, "items"])
        differ_in_items = designs.duplicated([*sizes, *others] or None).any()
        return [*sizes, *(["items"] if differ_in_items else []), *others]

    def named(self, method: MethodName) -> str:
        """For a panel's title: nothing if it is the only one."""
        return method.name if len(self.methods) > 1 else ""

    @cached_property
    def chosen(self) -> pd.DataFrame:
        """The optima to show: by the study's `figures.rule`, at the strictest η."""
        optimal = self.optimal
        return optimal[(optimal["rule"] == self.study.shown_rule) & (optimal["eta"] == self.eta)]

    @cached_property
    def usual_epsilon(self) -> float:
        """For a figure with room for one: the strictest of those that most designs meet."""
        return float(str(self.chosen.groupby("epsilon")["feasible"].sum().idxmax()))

    def interval(self, rows: pd.DataFrame, measure: str) -> Interval:
        """At 95%, for rows of any table. Those that state no replicates have the study's own."""
        stated = rows.reindex(columns=["replicates"])["replicates"]
        return interval(rows.assign(replicates=stated.fillna(self.study.replicates)), measure)

    @cached_property
    def models(self) -> list[Model]:
        """The models that get panels of their own: those of `figures.K`, if the grid has any."""
        wanted = [m for m in self.study.models if m.columns["K"] in (self.study.figures.K or ())]
        return wanted or self.study.models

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

    @cached_property
    def varying(self) -> list[str]:
        models = self.study.models
        varying = [key for key in models[0].columns if len({m.columns[key] for m in models}) > 1]
        has_levels = self.study.uniform and not self.study.has_binary_tests
        return ["K"] * has_levels + [key for key in varying if key != "K"]


T = TypeVar("T")


def evenly_spaced(values: Sequence[T], most: int) -> list[T]:
    """At most so many of the values, the first and last included.

    >>> evenly_spaced("abcde", 3)
    ['a', 'c', 'e']
    """
    places = np.linspace(0, len(values) - 1, min(most, len(values)))
    return [values[place] for place in np.unique(places.round().astype(int))]
