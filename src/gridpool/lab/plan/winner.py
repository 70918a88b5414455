"""A study's optimum as a plan: its design, decoder, model and rates, and what it may claim."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridpool.errors import require
from gridpool.lab.plan.file import PlanContent
from gridpool.lab.settings import DECODERS
from gridpool.model import CtValues, Design, Dorfman, ct_from_load
from gridpool.model.designs.fitted import design_has_twins, first_fitting
from gridpool.results.assumptions import most_missed, provisos
from gridpool.results.finished import Results
from gridpool.study.catalogue import with_grid_axes
from gridpool.study.columns import column_of
from gridpool.study.effective import with_defaults
from gridpool.study.parts import Part
from gridpool.study.schema import Study
from gridpool.study.specs import PartSpec
from gridpool.study.variants import Model

RATES = ("efficiency", "efficiency_se", "fn_rate", "fn_se", "fp_rate", "fp_se", "ppv")
#: The scale on which `decode` reads each assay's results.
_SCALES = {"qpcr": "ct", "binary": "binary", "ideal": "load"}
_POSTERIORS = ("posterior", "safe_posterior")


def rates_in(row: "pd.Series[Any]") -> dict[str, float | None]:
    """The rates in a row of a study's table. One that is unknown is None."""
    return {name: None if pd.isna(row[name]) else float(row[name]) for name in RATES}


def model_in(model: Model, study: Study) -> PlanContent:
    """The keys of a plan that give the assay and the loads, with every default."""
    K, loads = model.columns["K"], model.parts.loads.build()
    content: PlanContent = {
        "levels": None if math.isnan(K) else "inf" if math.isinf(K) else int(K),
        "scale": _SCALES[study.assay.kind],
        "assay": {"kind": study.assay.kind, **asdict(model.parts.assay.build())},
    }
    if isinstance(loads, CtValues):
        ct_values = np.round(ct_from_load(loads.values[::-1]), 10).tolist()
        described = {"kind": "ct_file", "values": len(ct_values)}
        if shift := model.parts.loads.parameters.get("shift"):  # type: ignore[attr-defined]
            described["already_shifted_by"] = shift
        return content | {"loads": described, "ct_values": ct_values}
    if study.loads.kind == "ct_mixture":
        return content | {"loads": {"kind": "ct_mixture", **asdict(loads)}}
    return content | {"loads": _written(study.loads, model.parts.loads, without="K")}


def _written(spec: PartSpec, part: Any, without: str = "label") -> dict[str, Any]:
    """As a study file would have it. A default that is no number or text is left out."""
    defaults = {
        name: value
        for name, value in with_defaults(spec).items()
        if isinstance(value, str | int | float) or name in spec.options
    }
    return {name: value for name, value in (defaults | part.parameters).items() if name != without}


class Optimum:
    """One row of optimal.csv that has a design, and the parts of the study that it names."""

    def __init__(self, results: Results, row: "pd.Series[Any]", study: Study | None = None) -> None:
        """`study` is that of the results with its files at hand, if they have moved."""
        self.row, self._results, self._study = row, results, study or results.study

    @cached_property
    def model(self) -> Model:
        def is_its(model: Model) -> bool:
            return all(_agree(self.row[name], value) for name, value in model.columns.items())

        return next(filter(is_its, self._study.models))

    @property
    def obstacle(self) -> str:
        """Why `decode` cannot follow it; empty if it can."""
        study, kind = self._study, self._kind_of(self._study.schemes, "scheme")
        if study.assay.kind not in _SCALES:
            return f"it reads only the qpcr, binary and ideal assays, and not {study.assay.label}"
        scheme = None if kind == "by_risk" else self._scheme
        if type(scheme) is Dorfman:
            return ""
        if not (isinstance(scheme, Design) and type(scheme).run is Design.run):
            return f"{self.row['scheme']} is neither one fixed design nor Dorfman's scheme"
        decoder = self._kind_of(study.decoders, "decoder")
        if decoder not in (*DECODERS, *_POSTERIORS):
            return f"it does not have the decoder {self.row['decoder']}"
        if decoder not in _POSTERIORS:
            return ""
        if study.assay.kind != "binary" and not study.loads.built_in:
            return f"its posterior does not have the load model {study.loads.label}"
        rng, population = np.random.default_rng(0), self.model.parts.population.build()
        people = population.draw(rng, (scheme.n_items, 1), self.row["p"])
        has_risks = getattr(people, "chances", None) is not None
        if has_risks and self._decoder_part.parameters.get("use_risk", True):
            return "its posterior is not told each sample's risk"
        return ""

    def plan(self) -> PlanContent:
        """The keys that every plan from a study has."""
        row, design = self.row, self._design
        pools_by_sample = [pools[pools >= 0].tolist() for pools in design.pools_of]
        limits = self._study.limits.at(row["epsilon"], row["eta"]).values
        undecided = str(row["undecided"]).split(" | ") if row["possible_saving"] > 0 else []
        model = self._model_keys()
        if measured := len(model.get("ct_values", ())):
            model["fn_upper_for_all_patients"] = most_missed(measured, row["fn_rate"])
        return {
            "prevalence": float(row["p"]),
            **model,
            "epsilon": float(row["epsilon"]),
            "eta": float(row["eta"]),
            "limits": limits,
            "feasible": True,
            "samples": design.n_items,
            "rounds": int(row["rounds"]),
            "n": int(design.n),
            "L": design.L,
            "pools": int(design.n_tests),
            "design": self._design_keys() | {"pools_by_sample": pools_by_sample},
            "decoder": self._decoder_keys(),
            **rates_in(row),
            "retests": max(0.0, round(float(row["efficiency"]) - design.efficiency, 10)),
            "undecided": sum(int(one[:-5]) if one.endswith(" more") else 1 for one in undecided),
            "possible_saving": float(row["possible_saving"]) if undecided else None,
            "relax": [],
            "scenarios": self._scenarios(),
        }

    def guarantee(self, rivals: int = 1) -> str:
        """What has been shown of it. It is the cheapest of the optima of so many methods."""
        rule = self.row["rule"]
        if rule == "exact":
            return "The design meets the limits by its exact rates, under these assumptions."
        if rule != "certified":
            exceeds = self.row["meets_limits"] is not pd.NA and not self.row["meets_limits"]
            doubt = (
                "By its exact rates it exceeds a limit." if exceeds else "It may exceed a limit."
            )
            return (
                f"The design was chosen by simulated rates, and is not certified. {doubt} For a "
                "guarantee, add `certify: true` to the study."
            )
        if "batch_items" not in self.row:  # up to format 4
            return (
                "The design was certified by an earlier gridpool, whose confidence limits did not "
                "allow for rare bad batches. It may exceed a limit. For a guarantee, run the study "
                "again."
            )
        chance = f"{min(rivals, 100)}%"
        if rivals > 1:
            chance += f" (1% for each of the {rivals} schemes and decoders that were compared)"
        return (
            "The design was certified on fresh replicates. The chance of certifying one that "
            f"exceeds a limit is at most {chance}, provided that {provisos(self._study)}."
        )

    def _model_keys(self) -> PlanContent:
        population = _written(self._study.population, self.model.parts.population)
        return model_in(self.model, self._study) | {"population": population}

    def _design_keys(self) -> dict[str, Any]:
        part = self._scheme_part
        if part.kind == "fitted":
            kind, parameters, _ = first_fitting(**part.parameters)
            return {"kind": kind, **parameters}
        return {"kind": part.kind, **part.parameters}

    def _decoder_keys(self) -> dict[str, Any]:
        """`bare` tells `decode` to add no retests of its own, which would change the rates."""
        if type(self._scheme) is Dorfman:
            return {"kind": "suspects", "bare": True}
        part = self._decoder_part
        keys: dict[str, Any] = {"kind": part.kind}
        if part.kind in _POSTERIORS:
            keys = {"kind": "posterior", "threshold": 0.5, "retest_above": None}
        keys |= {name: value for name, value in part.parameters.items() if name != "use_risk"}
        has_own_retests = self.row["rounds"] > 1 and part.kind != "safe_posterior"
        return keys | ({"bare": True} if has_own_retests or design_has_twins(self._design) else {})

    def _scenarios(self) -> list[dict[str, Any]]:
        if not self._study.scenarios:
            return []
        table, row = self._results.scenarios, self.row
        is_certified = row["rule"] == "certified"
        table = table[table["rule"].notna() == is_certified]
        for name in [*self._results.columns.cell, *["epsilon", "eta"] * is_certified]:
            column = table[name]
            table = table[column.isna() if pd.isna(row[name]) else column == row[name]]
        truths = {one.name: one.resolved() for one in self._study.scenarios}
        return [
            {"name": one["scenario"], "truth": truths[one["scenario"]]}
            | {"prevalence": float(one["true_p"]), **rates_in(one)}
            for _, one in table.iterrows()
        ]

    @cached_property
    def _design(self) -> Design:
        """That of the first round. Dorfman's batch is one pool, unless the study gives a size."""
        scheme = self._scheme
        if type(scheme) is not Dorfman:
            return scheme
        return scheme.pools if "items" in self._scheme_part.parameters else Design([[0]] * scheme.n)

    @cached_property
    def _scheme(self) -> Any:
        return self._scheme_part.build()

    @cached_property
    def _scheme_part(self) -> Part:
        specs = [one for one in self._study.schemes if one.label == self.row["scheme"]]
        specs = [with_grid_axes(spec, self._study) for spec in specs]
        return self._part_among(specs, self._results.columns.scheme)

    @cached_property
    def _decoder_part(self) -> Part:
        specs = [one for one in self._study.decoders if one.label == self.row["decoder"]]
        return self._part_among(specs, self._results.columns.decoder)

    def _kind_of(self, specs: Sequence[PartSpec], column: str) -> str:
        return next(spec.kind for spec in specs if spec.label == self.row[column])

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
            parts = [part for part in parts if self._has_its_sizes(part.build())]
        require(
            len({part.id for part in parts}) == 1,
            f"the tables do not say which entry {specs[0].label} of the study won. Give each "
            "entry a `label` of its own, and run the study again.",
        )
        return parts[0]

    def _has_its_sizes(self, scheme: Any) -> bool:
        return bool(scheme.n_items == self.row["items"] and self.row["L"] == scheme.L)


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
