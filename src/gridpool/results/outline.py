"""The outline of a study's results, which says what tables and columns they have.

It is known before the run, and stored with the results.
"""

from dataclasses import dataclass
from typing import Any

from gridpool.analysis.claims import paper
from gridpool.analysis.measures.formulas import Formulas
from gridpool.errors import require
from gridpool.model.abilities import LOADS
from gridpool.study.catalogue import Catalogue
from gridpool.study.columns import Columns
from gridpool.study.rows import Row, abilities_of_population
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


def outline_of(study: Study, catalogue: Catalogue) -> Outline:
    model = study.models[0].parts
    tables = [*_ALWAYS]
    if study.claims:
        require(
            not (change := paper.obstacle(study)),
            f"{study.source}: claims: the paper's claims are about Algorithm 1 on its grid, under "
            f"its model and its limits ε and η. To judge them, {change}. Or remove `claims`.",
        )
        tables.append("claims")
    if LOADS.of(model.loads.build()).ct_scale:
        tables.append("sensitivity")
    if abilities_of_population(model.population).risk_classes:
        tables.append("classes")
    if study.scenarios:
        tables.append("scenarios")
    columns = Columns.of(study.specs, catalogue.class_columns)
    return Outline(columns, tuple(tables), _has_exact_rates(study, catalogue), _varied(catalogue))


def _has_exact_rates(study: Study, catalogue: Catalogue) -> bool:
    """If figures go by the exact rule, every method must have them."""
    formulas = Formulas()
    methods, with_them = set(), {}
    for scheme in catalogue.scheme_parts:
        for decoder in scheme.decoders or [None]:
            row = Row(scheme, decoder, study.models[0], study.grid.p[0])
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
