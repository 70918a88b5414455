"""The migrations that bring results and plans of earlier formats up to date as they are read.

The files themselves are left as they are.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from gridpool.analysis.claims import paper
from gridpool.analysis.measures.tables import read_table
from gridpool.errors import InputError
from gridpool.results.folder import TABLES, table_name
from gridpool.results.outline import Outline
from gridpool.results.provenance import Provenance
from gridpool.study.columns import Columns
from gridpool.study.parts import column_of
from gridpool.study.schema import PAPERS_SIZES, Study, validate

_OF_A_CLASS = re.compile(r"[nL]_\d+")


def stored_outline(record: Provenance, study: Study, folder: Path) -> Outline:
    """Up to format 3 none was stored, so it is read from the tables."""
    if "outline" in record:
        return Outline.from_json(record["outline"])
    path, columns = folder / table_name("rates"), Columns.of(study.specs)
    unknown = read_table(path, columns).columns
    of_classes = [column_of("schemes", name) for name in unknown if _OF_A_CLASS.fullmatch(name)]
    columns = Columns.of(study.specs, of_classes)
    # A sensitivity always had a prefix, and a specificity never.
    respelt = [header for header in unknown if columns.respelt(header) != header]
    columns = Columns(columns.headers | {columns.column(columns.respelt(h)): h for h in respelt})

    rates = with_schemes(read_table(path, columns))
    is_decoded = rates["decoder"].isin([spec.label for spec in study.decoders])
    choices = rates.groupby(["scheme", "decoder"])[
        [c for c in columns.chosen if c in rates]
    ].nunique()
    present = [name for name in TABLES if (folder / table_name(name)).is_file()]
    return Outline(
        Columns({column: header for column, header in columns.headers.items() if column in rates}),
        tables=tuple(record.get("tables", present)),
        has_exact_rates=bool(rates["fn_exact"][is_decoded].notna().any()),
        varied=tuple(choices.columns[choices.max() > 1]),
    )


def with_schemes(table: pd.DataFrame) -> pd.DataFrame:
    """Up to format 2 every design was a grid, and a second round showed only in the cost."""
    if "n" not in table or "scheme" in table:
        return table
    table = table.assign(scheme="grid", items=table["n"] ** 2)
    if "efficiency" in table:
        retests = table["efficiency"] > table["L"] / table["n"] * (1 + 1e-9)
        two_rounds = retests.groupby(table["decoder"]).transform("any")
        table["rounds"] = (1 + two_rounds).where(table["n"].notna())
    return table


_LEVELS = [2, 5, 10, 30, 200, 500]
_QPCR = {"cutoff": 40.0, "dropout": 0.0, "contamination": 0.0}
_WITH_TOLERANCE = ("paper", "retest", "definite", "dd", "scomp")


def recorded_study(record: Provenance) -> dict[str, Any]:
    """The keys of a study file that gives the record's study. Up to format 4, `study` had them."""
    from gridpool.results.migrations import with_earlier_defaults  # which loads NumPy

    study = record["study_as_given" if "study_as_given" in record else "study"]
    return study if record["format"] > 5 else with_earlier_defaults(study, record["study"])


def with_earlier_defaults(study: dict[str, Any], in_effect: dict[str, Any]) -> dict[str, Any]:
    """The recorded study, with each default that has changed since written out.

    `in_effect` has the defaults of a user's assay, which may derive from the built-in one. A number
    that stands in no list makes no column of the stored tables.
    """
    assay = study.get("assay", {"kind": "ideal"})
    had = _QPCR if assay["kind"] == "qpcr" else in_effect.get("assay", {})
    assay = assay | {name: had[name] for name in _QPCR if name in had and name not in assay}

    decoders = study.get("decoders", [{"kind": "paper", "label": "paper"}])
    if assay["kind"] not in ("ideal", "diluted", "binary"):
        decoders = [
            {"tolerance": 0} | one if one["kind"] in _WITH_TOLERANCE else one for one in decoders
        ]

    is_uniform = study.get("loads", {"kind": "uniform"})["kind"] == "uniform"
    grid = PAPERS_SIZES | ({"K": _LEVELS} if is_uniform else {}) | study.get("grid", {})
    study = {"certify": False} | study | {"grid": grid, "assay": assay, "decoders": decoders}
    with suppress(InputError):  # whoever reads the study next reports that, with the file's name
        study["claims"] = not paper.obstacle(validate(study, "", Path(), stored=True))
    return study
