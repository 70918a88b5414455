"""A study's optimum as a plan: its design, decoder, model and rates, and what it may claim."""

import math
import shlex
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from gridpool.errors import InputError, errors_in, listing, require
from gridpool.lab.decode.run import DECODERS
from gridpool.lab.plan import ASSAYS, Entry, Plan, PlannedStudy, PlanRates, Rival, ScenarioRates
from gridpool.model import Design, Dorfman, Grid, ct_from_load
from gridpool.model.abilities import checked_people
from gridpool.model.parts import Demands
from gridpool.pipeline.records import restore
from gridpool.report.doubts import guarantee
from gridpool.results.finished import Results
from gridpool.results.tabulation import tables_of
from gridpool.simulation.rivals import simulate_dorfman
from gridpool.simulation.tasks import Builder
from gridpool.study.catalogue import with_grid_axes
from gridpool.study.columns import METHOD
from gridpool.study.effective import with_defaults
from gridpool.study.limits import ErrorRates, Limits, measured_values, most_missed, values_needed
from gridpool.study.parts import Part, PartSpec, column_of, is_users, locate, with_texts
from gridpool.study.rows import Model
from gridpool.study.schema import Study, validate
from gridpool.study.studyfile import load_study
from gridpool.theory.optima import SINGLE_TESTING, BestSizes, best_dorfman, best_mezard

#: Somebody waits for a plan, so certification has a smaller budget than in other studies.
_MOST_POSITIVES, _MOST_ITEMS = 120_000, 10_000_000
#: A baseline is said to meet the limits if it is so many standard errors inside them.
_MARGIN = 3.0


def budget_at(p: float) -> dict[str, int]:
    """The key `certify` of a study that a plan waits for."""
    return {"budget": int(min(_MOST_POSITIVES / p, _MOST_ITEMS))}


def without_design(study: Study, model: Model, p: float, limits: Limits, batch: int | None) -> Plan:
    """The plan of one setting of a study: its model, and its baselines for such a batch."""
    K, parts = model.columns["K"], model.parts
    loads, ct_values = _shareable(parts.loads, study), []
    if study.loads.kind == "ct_file":
        loads = {"kind": "ct_file", "shift": loads.get("shift", 0)}
        unshifted = ct_from_load(parts.loads.build().values) - loads["shift"]
        ct_values = sorted(unshifted.round(10).tolist())
    elif study.loads.kind == "ct_mixture":
        loads = with_defaults(study.loads) | loads
    planned = PlannedStudy(
        p=p,
        K=None if math.isnan(K) else "inf" if math.isinf(K) else int(K),
        limits=limits.values,
        assay=Entry(**with_defaults(study.assay) | _entry(parts.assay)),
        loads=Entry(**loads),
        population=Entry(**_shareable(parts.population, study)),
    )
    plan = Plan(study=planned, ct_values=ct_values, cutoff_is_given="cutoff" in study.assay.axes)

    def rival(best: BestSizes) -> Rival:
        """A classical scheme, which like the design must meet the limits in required scenarios."""
        efficiency, size, splits = best
        shares, rates = [], {"efficiency": efficiency, "fn_rate": 0.0, "fp_rate": 0.0}
        if not study.ideal_assay:
            size = int(min(size, limits.values.get("max_pool_size", size), batch or size))
            truths = [(s.true_p(p), s.applied_to(model).actual) for s in study.required_scenarios]
            for at, truth in [*truths, (p, model)]:
                rates = simulate_dorfman(Builder().prior(truth.parts, at), size, study.seed)
                fn, fp = (rates[f"{e}_rate"] + _MARGIN * rates[f"{e}_se"] for e in ("fn", "fp"))
                shares.append(limits.shares(ErrorRates(fn, fp, at)))
        pools = math.ceil((batch or size) * splits / size)
        demands = Demands(batch or size, pools, size, splits, rounds=2 if size > 1 else 1)
        shares.append(limits.size_shares(demands._asdict()))
        beyond = [key for key in limits.values if not all(one.get(key, 0) < 1 for one in shares)]
        return Rival(pool_size=size, pools_per_item=splits, may_exceed=beyond, **with_ppv(p, rates))

    plan.single = rival(SINGLE_TESTING)
    if study.population.kind == "independent":
        plan.dorfman = rival(best_dorfman(p))
        plan.mezard = rival(best_mezard(p)) if study.ideal_assay else None
    return plan


def with_ppv(p: float, rates: dict[str, float]) -> dict[str, Any]:
    """The rates, and the share of positive calls that are right at the prevalence p."""
    true, false = p * (1 - rates["fn_rate"]), (1 - p) * rates["fp_rate"]
    return rates | {"ppv": true / (true + false) if true + false else None}


def _entry(part: Any) -> dict[str, Any]:
    """A part as a study file would have it, where K goes under `grid`."""
    return {"kind": part.kind} | ({} if part.kind == "uniform" else part.parameters)


def _shareable(part: Any, study: Study) -> dict[str, Any]:
    """Its entry, in which a user's class and any file that it reads have lost their folders."""

    def bare(text: str) -> str:
        is_a_path = is_users(text) or PurePath(text).is_absolute() or locate(text, study.folder)
        return PurePath(text).name if is_a_path else text

    return with_texts(_entry(part), bare)


class Optimum:
    """One row of optimal.csv that has a design, and the parts of the study that it names."""

    def __init__(self, results: Results, row: "pd.Series[Any]", study: Study) -> None:
        """`study` is that of the results with its files at hand, if they have moved."""
        self.row, self.study, self._results = row, study, results
        self._limits = study.limits.at(row["epsilon"], row["eta"])

    @property
    def obstacle(self) -> str:
        """Why it gives no plan; empty if it gives one."""
        study, row = self.study, self.row
        if pd.notna(row["meets_limits"]) and not row["meets_limits"]:
            return "by its exact rates it exceeds a limit, which `certify: true` would prevent"
        values = measured_values(self.model) if row["rule"] == "certified" else 0
        if values and most_missed(values, row["fn_rate"]) > row["epsilon"]:
            needed = f"needs {values_needed(row['epsilon']):,} or more"
            return f"its {values:,} Ct values are too few: a guarantee for all patients {needed}"
        if study.assay.kind not in ASSAYS:
            return f"`decode` reads only the qpcr, binary and ideal assays, not {study.assay.label}"
        if study.assay_from_round or "sensitivity_by_size" in study.assay.options:
            key = "assay_from_round" if study.assay_from_round else "sensitivity_by_size"
            return f"`decode` has one assay for all pools and rounds, and the study sets {key}"
        if study.population.kind == "beta" and study.population.options.get("sorted"):
            return "`layout` does not sort the samples by risk"
        is_by_risk = any(s.kind == "by_risk" and s.label == row["scheme"] for s in study.schemes)
        scheme = None if is_by_risk else self._built
        if type(scheme) is Dorfman:
            return ""
        if not (isinstance(scheme, Design) and type(scheme).run is Design.run):
            return f"{row['scheme']} is neither one fixed design nor Dorfman's scheme"
        if self.decoder.kind.removeprefix("safe_") != "posterior":
            is_known = self.decoder.kind in (*DECODERS, "safe")
            return "" if is_known else f"`decode` lacks the decoder {row['decoder']}"
        if study.assay.kind != "binary" and not study.loads.built_in:
            return f"the posterior of `decode` lacks the load model {study.loads.label}"
        rng, population = np.random.default_rng(0), self.model.parts.population.build()
        people = checked_people(population, rng, (scheme.n_items, 1), row["p"])
        has_risks = people.chances is not None
        if has_risks and self.decoder.parameters.get("use_risk", True):
            return "the posterior of `decode` is not told each sample's risk"
        return ""

    def as_decoded(self) -> "Optimum":
        """Itself; or simulated again, if the safety rules of `decode` could change its rates.

        Those rules make negatives inconclusive, which matters only if they are retested. They
        change a positive call only of a sample that is alone in a pool, or has a twin.
        """
        study, row, parts = self.study, self.row, self.model.parts
        if type(self._built) is Dorfman or self.decoder.kind.startswith("safe"):
            return self
        is_posterior, design = self.decoder.kind == "posterior", self._design
        adds_retests = row["rounds"] > 1 and (is_posterior or not study.ideal_assay)
        is_plain = type(design) is Grid or not (1 in design.pool_sizes or design.has_twin.any())
        if is_plain and not adds_retests:
            return self

        safe = "safe_posterior" if is_posterior else "safe"
        named = {} if is_posterior else {"decoder": self.decoder.kind}
        content = {
            "seed": study.seed,
            "replicates": study.replicates or Study.model_fields["replicates"].default,
            "grid": row[["p", "K"]].dropna().to_dict(),
            "limits": self._limits.values,
            "schemes": _entry(self.scheme),
            "decoders": {"kind": safe, **named, **self.decoder.parameters},
            **{role: _entry(getattr(parts, role)) for role in ("population", "loads", "assay")},
            "scenarios": {one.name: one.resolved() for one in study.scenarios} or "none",
            "certify": row["rule"] == "certified" and budget_at(row["p"]),
        }
        again = tables_of(validate(content, study.source, study.folder), with_baselines=False)
        require(
            again.chosen.iloc[0]["feasible"],
            "under the safety rules of `decode`, the winner is not shown to meet the limits. Run "
            f"the study with the decoder {safe}, which has those rules.",
        )
        return Optimum(again, again.chosen.iloc[0], again.study)

    def plan(self) -> Plan:
        """Its plan, if it has no `obstacle`."""
        row, design = self.row, self._design
        plan = without_design(self.study, self.model, row["p"], self._limits, design.n_items)
        is_a_file = self.scheme.kind == "file" or is_users(self.scheme.kind)
        plan.study.scheme = Entry(kind="file") if is_a_file else Entry(**_entry(self.scheme))
        plan.study.decoder = None if type(self._built) is Dorfman else Entry(**_entry(self.decoder))
        is_unproven = row["rule"] == "certified" and not self._results.has_guarantee
        rule, is_exact = "estimate" if is_unproven else row["rule"], pd.notna(row["meets_limits"])
        return plan.with_design(
            design,
            rounds=int(row["rounds"]),
            guarantee=guarantee(self.study, [is_exact], "The design", rule),
            possible_saving=row["possible_saving"] if row["possible_saving"] > 0 else None,
            scenarios=self._scenarios() if self.study.scenarios else [],
            **_rates_in(row),
        )

    def _scenarios(self) -> list[ScenarioRates]:
        table, row = self._results.scenarios, self.row
        is_certified = row["rule"] == "certified"
        table = table[table["rule"].notna() == is_certified]
        for name in [*self._results.columns.cell, *["epsilon", "eta"] * is_certified]:
            column = table[name]
            table = table[column.isna() if pd.isna(row[name]) else column == row[name]]
        truths = {one.name: one.resolved() for one in self.study.scenarios}
        return [
            ScenarioRates(name=name, truth=truths[name], prevalence=one["true_p"], **_rates_in(one))
            for name, one in table.set_index("scenario").iterrows()
        ]

    @cached_property
    def model(self) -> Model:
        def is_its(model: Model) -> bool:
            # A restored study may spell out a default that has no column in its tables.
            return all(_agree(self.row.get(name, own), own) for name, own in model.columns.items())

        return next(filter(is_its, self.study.models))

    @cached_property
    def scheme(self) -> Part:
        specs = [one for one in self.study.schemes if one.label == self.row["scheme"]]
        specs = [with_grid_axes(spec, self.study) for spec in specs]
        return self._part_among(specs, self._results.columns.scheme)

    @cached_property
    def decoder(self) -> Part:
        specs = [one for one in self._results.study.decoders if one.label == self.row["decoder"]]
        return self._part_among(specs, self._results.columns.decoder)

    @cached_property
    def _built(self) -> Any:
        return self.scheme.build()

    @cached_property
    def _design(self) -> Design:
        """That of the first round. Dorfman's batch is one pool, unless the study gives a size."""
        scheme = self._built
        if type(scheme) is not Dorfman:
            return scheme
        return scheme.pools if "items" in self.scheme.parameters else Design([[0]] * scheme.n)

    def _part_among(self, specs: Sequence[PartSpec], columns: Sequence[str]) -> Part:
        """Of the entries with its label, the one that has just the row's parameters."""
        stated = {name for name in columns if pd.notna(self.row[name])}
        parts = []
        for spec in specs:
            own = {name: column_of(spec.role, name) for name in spec.numeric}
            numbers = {name: _value(spec, name, self.row[column]) for name, column in own.items()}
            if stated <= {*own.values()} and None not in numbers.values():
                parts.append(spec.part(numbers))
        if len(parts) > 1 and specs[0].role == "schemes":
            sizes = self.row["items"], self.row["L"]
            parts = [one for one in parts if ((built := one.build()).n_items, built.L) == sizes]
        require(
            len({part.id for part in parts}) == 1,
            f"the tables do not say which entry {specs[0].label} of the study won. Give each "
            "entry a `label` of its own, and run the study again.",
        )
        return parts[0]


def _rates_in(row: "pd.Series[Any]") -> dict[str, Any]:
    """The known rates in a row of a study's table."""
    return {name: float(row[name]) for name in PlanRates.model_fields if pd.notna(row[name])}


def _value(spec: PartSpec, name: str, in_table: Any) -> Any:
    """The parameter's value, before the table rounded it. None if this entry has no such value."""
    if name in spec.axes:
        return next((value for value in spec.axes[name] if _agree(in_table, value)), None)
    if pd.isna(in_table):
        return None
    is_whole = spec.role == "schemes" and in_table % 1 == 0
    return int(in_table) if is_whole else float(in_table)


def _agree(in_table: Any, value: float) -> bool:
    return math.isnan(value) if pd.isna(in_table) else math.isclose(in_table, value, rel_tol=1e-11)


#: The options that choose among winners, by the columns that they go by.
_FLAGS = {"p": "prevalence", "K": "levels"} | {name: name for name in ("epsilon", "eta", *METHOD)}
_MOST_LISTED = 20


def plan_from(results: Results, wanted: Mapping[str, Any], most_rounds: int | None) -> Plan:
    """The plan of the cheapest optimum with the wanted values, which go by the tables' headers."""
    with TemporaryDirectory() as folder, errors_in(str(results.folder)):
        study = load_study([restore(results.folder, Path(folder))], ())
        rows = _of_one_setting(results, wanted, most_rounds)
        winner, *others = (Optimum(results, row, study) for _, row in rows.iterrows())
        if winner.obstacle:
            refusal = f"the winner, {_named(winner.row)}, gives no plan, as {winner.obstacle}."
            if other := next((one for one in others if not one.obstacle), None):
                options = _options(results, other.row, METHOD)
                refusal += f" The cheapest that does is {_named(other.row)}: give {options}."
            raise InputError(refusal)
        plan = winner.as_decoded().plan()
    # A restored study may spell out defaults, which the user did not give.
    plan.cutoff_is_given = "cutoff" in results.study.assay.axes
    return plan


def _of_one_setting(results: Results, wanted: Mapping[str, Any], most_rounds: int | None) -> Any:
    """The optima that have the wanted values and a design, from the cheapest up."""
    columns, optima = results.columns, results.optimal
    setting = [*columns.setting, "epsilon", "eta"]
    optima = optima[optima["rule"] == results.study.shown_rule]
    choosable = {columns.header(name): name for name in (*setting, *METHOD)}
    # A parameter such as `sensitivity` has a prefix in the tables, which may be left out.
    names = {name.partition(".")[2]: name for name in columns.model[1:]} | choosable
    for header, value in wanted.items():
        require(header in names, f"no winner has {header}. Choose by {listing(choosable, 20)}.")
        column = optima[names[header]]
        if header in METHOD:
            optima = optima[column.str.casefold() == value.casefold()]
        else:
            optima = optima[np.isclose(column, value, rtol=1e-9, atol=0)]
        known = listing(map(_text, column.dropna().unique())) or "no value"
        require(len(optima), f"no optimum has {header} = {_text(value)}. It has {known}.")

    optima = optima[optima["feasible"]]
    optima = optima[optima["rounds"] <= (most_rounds or np.inf)]
    require(len(optima), "the study found no such design. Its summary says what to relax.")
    optima = optima.sort_values(["cost", "rounds"], kind="stable")
    winners = optima.drop_duplicates(setting).sort_values(setting)
    differing = [name for name in setting if winners[name].nunique() > 1]
    lines = [f"{len(winners):,} winners fit. Choose one by adding options such as these:"]
    for _, row in winners.head(_MOST_LISTED).iterrows():
        lines.append(f"  {_options(results, row, differing)}: {_named(row)}")
    require(len(winners) == 1, "\n".join(lines))
    return optima


def _options(results: Results, row: "pd.Series[Any]", columns: list[str]) -> str:
    """Those that choose the row's values of these columns."""
    words = []
    for column in columns:
        value, header = _text(row[column]), results.columns.header(column)
        flag = _FLAGS.get(column)
        words += [f"--{flag}", value] if flag else ["--where", f"{header}={value}"]
    return shlex.join(words)


def _named(row: "pd.Series[Any]") -> str:
    method = " with ".join(dict.fromkeys(row[METHOD]))
    priced = f" and a cost of {row['cost']:.3g}" if row["cost"] != row["efficiency"] else ""
    return f"{method}, at {row['efficiency']:.3g} tests{priced} per sample"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
