"""The outline of a study's results, which says what tables and columns they have.

It is known before the run, and stored with the results.
"""

from dataclasses import dataclass
from typing import Any

from gridpool.analysis.claims import paper
from gridpool.analysis.measures.formulas import Formulas
from gridpool.errors import InputError, require
from gridpool.model.abilities import LOADS
from gridpool.study.catalogue import Catalogue
from gridpool.study.columns import Columns
from gridpool.study.rows import abilities_of_population
from gridpool.study.schema import Study

_ALWAYS = ("rates", "baselines", "optimal", "league")


@dataclass(frozen=True)
class Outline:
    """A description of which tables a study's results have, and of their parameters' columns."""

    columns: Columns
    tables: tuple[str, ...]
    #: Whether a decoder has exact rates. Those of a scheme such as Dorfman's are all zero.
    has_exact_rates: bool
    #: The columns in which selection has a choice, for some scheme.
    varied: tuple[str, ...]

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"columns": self.columns.headers}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outline":
        tables, varied = tuple(stored["tables"]), tuple(stored["varied"])
        return cls(Columns(stored["columns"]), tables, stored["has_exact_rates"], varied)


def check_formulas(study: Study, catalogue: Catalogue) -> None:
    """With `replicates: 0` every cell needs one, also in each scenario."""
    formulas = Formulas()
    for scenario in () if study.replicates else (None, *study.scenarios):
        models = [scenario.applied_to(one) if scenario else one for one in study.models]
        if row := formulas.first_gap(catalogue, models):
            columns = row.scheme.columns
            sizes = ", ".join(f"{name} = {columns[name]}" for name in ("n", "L") if columns[name])
            method = " with ".join(dict.fromkeys(row.method)) + (f" ({sizes})" if sizes else "")
            where = f", in the scenario {scenario.name}" if scenario else ""
            raise InputError(
                f"{study.source}: replicates: 0 needs a formula for every candidate, and {method} "
                f"has none for the assay {study.assay.label}, {study.loads.label} loads and the "
                f"population {study.population.label}{where}. Remove it, or give replicates such "
                "as 200."
            )


def outline_of(study: Study, catalogue: Catalogue) -> Outline:
    check_formulas(study, catalogue)
    model = study.models[0].parts
    tables = [*_ALWAYS]
    if study.claims:
        require(
            not (change := paper.obstacle(study)),
            f"{study.source}: claims: the paper's claims are about Algorithm 1 on its grid, under "
            f"its model and its limits ε and η. To judge them, {change}. Or remove `claims`.",
        )
        tables.append("claims")
    if study.replicates and LOADS.of(model.loads.build()).ct_scale:
        tables.append("sensitivity")
    if study.replicates and abilities_of_population(model.population).risk_classes:
        tables.append("classes")
    if study.scenarios:
        tables.append("scenarios")
    if study.reference:
        tables.append("differences")
    columns = Columns.of(study.specs, catalogue.class_columns)
    return Outline(columns, tuple(tables), _has_exact_rates(study, catalogue), _varied(catalogue))


def _has_exact_rates(study: Study, catalogue: Catalogue) -> bool:
    """If figures go by the exact rule, every method must have them."""
    formulas = Formulas()
    methods, with_them = set(), {}
    for row in catalogue.rows_under(study.models[0]):
        methods.add(row.method)
        if row.method not in with_them and formulas.apply_to(row):
            with_them[row.method] = row
    require(
        study.figures.rule != "exact" or methods == with_them.keys(),
        f"{study.source}: figures.rule: not every scheme and decoder here has exact rates. "
        "Use estimate or confident.",
    )
    return any(row.decoder for row in with_them.values())


def _varied(catalogue: Catalogue) -> tuple[str, ...]:
    first_values: dict[tuple[str, str, str], Any] = {}
    varied = {}
    for part in [*catalogue.scheme_parts, *catalogue.decoder_parts]:
        for column, value in part.columns.items():
            if first_values.setdefault((part.spec.role, part.label, column), value) != value:
                varied[column] = True
    return tuple(varied)
