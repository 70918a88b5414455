"""The migrations that bring results and plans of earlier formats up to date as they are read.

No other module knows what an earlier format held. The files themselves are left as they are.
Reading a plan must be quick, so the migrations of results import what they need late.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpool.errors import InputError
from gridpool.results.folder import TABLES, Provenance, table_name

if TYPE_CHECKING:
    import pandas as pd

    from gridpool.results.finished import Results
    from gridpool.results.outline import Outline
    from gridpool.study.schema import Study

#: The defaults of format 5 and earlier that have changed since.
_LEVELS = [2, 5, 10, 30, 200, 500]
_QPCR = {"cutoff": 40.0, "dropout": 0.0, "contamination": 0.0}
_WITH_TOLERANCE = ("paper", "retest", "definite", "dd", "scomp")
_OF_A_CLASS = re.compile(r"[nL]_\d+")
#: The folders that earlier formats had, and that a new run deletes.
OBSOLETE = (".stamps",)


def with_lists_of_files(record: Provenance) -> Provenance:
    """The record with all of today's keys for the user's files. Up to format 5 it had fewer."""
    empty: Provenance = {"data": {}, "data_sought": [], "data_extracts": {}}
    return empty | {"own_code": [*record.get("sources", {})]} | record


def earlier_places(record: Provenance, name: str) -> list[str]:
    """Where a data file lay. Format 5 alone recorded that."""
    paths = record.get("data_paths", {})
    return [paths[name]] if name in paths else []


def recorded_study(record: Provenance) -> dict[str, Any]:
    """The keys of a study file that gives the record's study, with the defaults that it had.

    Up to format 4, `study` held those keys. In format 5 it has the defaults of a user's assay,
    which may derive from the built-in one. A number that stands in no list makes no column.
    """
    study = record["study_as_given" if "study_as_given" in record else "study"]
    if record["format"] > 5:
        return study

    from gridpool.analysis.claims.paper import obstacle
    from gridpool.study.schema import PAPERS_SIZES, validate

    assay = study.get("assay", {"kind": "ideal"})
    had = _QPCR if assay["kind"] == "qpcr" else record["study"].get("assay", {})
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
        study["claims"] = not obstacle(validate(study, "", Path(), stored=True))
    return study


def comparable(records: Sequence[Provenance], studies: Sequence["Study"]) -> list[Provenance]:
    """The records, with their studies written out alike, and with their commits.

    Up to format 4, a record lacked the defaults of the parts, and up to format 6 the prices.
    """
    unknown: Provenance = {"commits": {}}
    records = [unknown | record for record in records]
    for record, study in zip(records, studies, strict=True):
        record["study"] = {"costs": study.costs._asdict()} | record["study"]
    if all(record["format"] >= 5 for record in records):
        return records
    written = (json.loads(json.dumps(study.resolved())) for study in studies)
    return [record | {"study": study} for record, study in zip(records, written, strict=True)]


def is_private(record: Mapping[str, Any]) -> bool:
    """Whether the results with this provenance, or this recipe, may hold a user's rows or paths."""
    if "code_checksums" in record:
        return bool(record.get("sources") or record.get("data_copies"))
    # Up to format 5, data files were copied, quoted in logs and named by their paths.
    return bool(record.get("data")) or any(name[0] in "/~" for name in record.get("code", ()))


def stored_results(record: Provenance, study: "Study", folder: Path) -> "Results":
    """The results in a folder, as today's gridpool would have made their tables."""
    from gridpool.results.finished import Results, reading
    from gridpool.results.outline import Outline

    if "outline" in record:
        outline = Outline.from_json(record["outline"])
    else:
        with reading(folder / table_name("rates")):
            outline = _outline_from_tables(record, study, folder)
    results = Results(study, outline, folder)
    results.pin(record.get("tables", {}))
    if record["format"] <= 6:
        _add_costs(results)
    if record["format"] <= 4:
        _complete_tables(results)
        results.has_guarantee = False  # certification did not allow for rare bad batches
    return results


def _outline_from_tables(record: Provenance, study: "Study", folder: Path) -> "Outline":
    """Up to format 3 none was stored."""
    from gridpool.analysis.measures.tables import read_table
    from gridpool.results.outline import Outline
    from gridpool.study.columns import Columns
    from gridpool.study.parts import column_of

    path, columns = folder / table_name("rates"), Columns.of(study.specs)
    unknown = read_table(path, columns).columns
    of_classes = [column_of("schemes", name) for name in unknown if _OF_A_CLASS.fullmatch(name)]
    columns = Columns.of(study.specs, of_classes)
    # A sensitivity always had a prefix, and a specificity never.
    respelt = [header for header in unknown if columns.respelt(header) != header]
    columns = Columns(columns.headers | {columns.column(columns.respelt(h)): h for h in respelt})

    rates = _with_schemes(read_table(path, columns))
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


def _add_costs(results: "Results") -> None:
    """Up to format 6 the cost was the number of tests, and nothing else was counted."""
    from gridpool.analysis.measures.rates import with_rivals_costs

    kinds = {spec.label: spec.kind for spec in results.study.schemes}
    for name in results.outline.tables:
        with suppress(InputError):  # a table that is missing is reported when it is asked for
            table = _with_schemes(results.table(name))
            if name == "baselines":
                table = with_rivals_costs(table, results.study.costs)
            elif "efficiency" in table:
                table = _with_costs(table, table["scheme"].map(kinds))
            results.tables[name] = table


def _with_costs(table: "pd.DataFrame", kind: "pd.Series[str]") -> "pd.DataFrame":
    """Transfers and rounds follow from the tests, where all but a known first round are retests."""
    n, L, items, efficiency = (
        table[name].astype(float) for name in ("n", "L", "items", "efficiency")
    )
    first_round = (L / n).where(kind == "grid")
    first_round = first_round.mask((kind == "rectangle") & table["rounds"].isin([1]), efficiency)
    first_round = first_round.mask(kind.isin(["dorfman", "single"]), -(-items // n) / items)
    added = {}
    for ending in ("", "_se", "_low", "_high", "_exact", "_undecided"):
        if f"efficiency{ending}" in table:
            added[f"cost{ending}"] = tests = table[f"efficiency{ending}"]
            if ending == "_se":
                added["transfers_se"] = added["mean_rounds_se"] = tests + 0 * first_round
            elif ending in ("", "_exact"):
                retests = (tests - first_round).round(11)  # the tables keep twelve digits
                added |= {f"transfers{ending}": L + retests, f"mean_rounds{ending}": 1 + retests}
    return table.assign(**added)


def _complete_tables(results: "Results") -> None:
    """Adds the columns that came up to format 5. Those that cannot be worked out stay empty."""
    from gridpool.analysis.measures.rates import DEMANDS
    from gridpool.analysis.measures.tables import with_all_measures
    from gridpool.analysis.optima.selection import Doubts

    if not {"rates", "optimal"} <= results.tables.keys():
        return
    for name in ("rates", "optimal"):
        results.tables[name] = results.tables[name].assign(**dict.fromkeys(DEMANDS, float("nan")))

    optimal = with_all_measures(results.tables["optimal"], results.rates)
    doubts = Doubts(results.rates, results.ratings, results.study.limits.each[0], results.columns)
    if "status" not in optimal:
        optimal = doubts.with_status(optimal, list(doubts.by_estimates(optimal)))
    if "limit_to_relax" not in optimal:
        optimal = doubts.with_remedies(optimal)
    results.tables["optimal"] = optimal


def _with_schemes(table: "pd.DataFrame") -> "pd.DataFrame":
    """Up to format 2 every design was a grid, and a second round showed only in the cost."""
    if "n" not in table or "scheme" in table:
        return table
    table = table.assign(scheme="grid", items=table["n"] ** 2)
    if "efficiency" in table:
        retests = table["efficiency"] > table["L"] / table["n"] * (1 + 1e-9)
        two_rounds = retests.groupby(table["decoder"]).transform("any")
        table["rounds"] = (1 + two_rounds).where(table["n"].notna())
    return table


def upgraded_plan(old: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a plan of format 1 or 2 as that of format 3. Any other is left as it is.

    Format 1 held a grid for the ideal assay, or a search's design for qPCR. Format 2 held a
    study's winner. Both had the study's keys beside the rates.
    """
    if old["plan_format"] >= 3:
        return old
    assay = old.get("assay", {"kind": "ideal"})
    loads = dict(old.get("loads", {"kind": "ct_mixture" if old["scale"] == "ct" else "uniform"}))
    shift = loads.get("already_shifted_by", 0)
    if "ct_values" in old:
        loads = {"kind": "ct_file", "shift": shift}

    n, L = old["n"], old["L"]
    scheme = dict(old.get("design", {"kind": "grid", "n": n, "L": L}))
    pools_by_sample = scheme.pop("pools_by_sample", [])
    if scheme["kind"] == "file" or ":" in scheme["kind"]:
        scheme = {"kind": "file"}
    decoder = old.get("decoder", {"kind": "paper"})
    decoder = {key: value for key, value in decoder.items() if key != "bare" and value is not None}
    if decoder["kind"] == "posterior":
        decoder["kind"] = "safe_posterior"
    elif old.get("rounds") == 2 and assay["kind"] != "ideal":
        decoder |= {"kind": "safe", "decoder": decoder["kind"]}
    population = old.get("population", {"kind": "independent"})
    if decoder["kind"] == "safe_posterior" and population["kind"] == "risk":
        decoder["use_risk"] = False  # no other study gave a plan, but the key was left out

    scenarios = list(old.get("scenarios", []))
    for key in ("at_half_prevalence", "at_twice_prevalence"):
        if key in old and (p := old[key]["prevalence"]) != old.get("max_prevalence"):
            truth = {"p": p, "required": False}
            scenarios.append(old[key] | {"name": f"p = {100 * p:.10g}%", "truth": truth})

    study = {
        "p": old["prevalence"],
        "K": old["levels"],
        "limits": old.get("limits", {"epsilon": old["epsilon"], "eta": old["eta"]}),
        "assay": assay,
        "loads": loads,
        "population": population,
        "scheme": scheme,
        "decoder": None if scheme["kind"] == "dorfman" else decoder,
    }
    new = {
        "plan_format": 3,
        "study": study,
        # A cutoff of 40 was the default, and nothing says whether it was also given.
        "cutoff_is_given": assay.get("cutoff", 40) != 40,
        "scenarios": scenarios,
        "ct_values": [round(ct - shift, 10) for ct in old.get("ct_values", [])],
        "pools_by_sample": pools_by_sample,
    }
    for rival in old.keys() & {"dorfman", "mezard"}:  # one with no rates had error-free tests
        new[rival] = {"fn_rate": 0.0, "fp_rate": 0.0} | old[rival]
    return {"samples": n * n, "pools": n * L, "rounds": 1} | old | new
