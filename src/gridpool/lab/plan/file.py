"""The plan file, which `layout` and `decode` follow."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import InputError, require
from gridpool.files.atomic import write_text
from gridpool.files.text import read_bytes, to_text
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings
from gridpool.model import (
    Binary,
    CtMixture,
    CtValues,
    Design,
    Grid,
    Ideal,
    LoadModel,
    Paper,
    Qpcr,
    Uniform,
)
from gridpool.model.arrays import Array

#: Format 2 adds other assays, loads and decoders. A plan that needs none of them keeps format 1.
PLAN_FORMAT = 2
_MAX_MB = 20
#: The keys of a scenario in which nothing but the prevalence differs.
_OF_PREVALENCE_ALONE = {"p", "p_factor", "required"}

#: What a plan file holds, by its keys.
PlanContent = dict[str, Any]


def write_plan(path: Path, plan: PlanContent, ct_values: Sequence[float] | None = None) -> None:
    """Write a plan, a key a line.

    The laboratory's Ct values go in sorted, so that none points to a sample.
    """
    content = {"plan_format": PLAN_FORMAT if "study" in plan else 1, "scale": "load", **plan}
    content |= {"ct_values": sorted(ct_values)} if ct_values else {}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


@dataclass(frozen=True)
class PlannedDecoder:
    """The decoder that a plan's study simulated, as `decode` names it."""

    kind: str
    threshold: float = 0.5
    #: None if the plan has one round.
    retest_above: float | None = None
    tolerance: float = 0.0
    #: The one that the posterior assumes.
    prevalence: float | None = None


@dataclass(frozen=True)
class LabPlan:
    """A plan as `layout` and `decode` follow it: the design, and how a plate is decoded."""

    path: Path
    design: Design
    settings: DecodeSettings
    #: All that the file holds.
    content: Mapping[str, Any] = field(default_factory=dict)

    @property
    def scale(self) -> str:
        return self.settings.scale

    @property
    def assay(self) -> Qpcr | Binary | Ideal:
        return Ideal() if self.scale == "load" else self.settings.assay

    @property
    def loads(self) -> LoadModel:
        return self.settings.loads

    @property
    def prevalence(self) -> float | None:
        return self.content.get("prevalence")

    @property
    def levels(self) -> float | None:
        return self.content.get("levels") and float(self.content["levels"])

    @property
    def given_cutoff(self) -> float | None:
        cutoff = getattr(self.assay, "cutoff", None)
        return None if cutoff == 40 else cutoff

    @property
    def decoder(self) -> PlannedDecoder:
        own = self.settings
        return PlannedDecoder(
            own.name, own.threshold, own.retest_above, own.tolerance, own.prevalence
        )

    @property
    def highest_prevalence(self) -> float | None:
        """The highest at which its design had to meet the limits, with the plan's own assay."""
        required = [
            scenario["prevalence"]
            for scenario in self.content.get("scenarios", ())
            if scenario["truth"]["required"] and scenario["truth"].keys() <= _OF_PREVALENCE_ALONE
        ]
        own = self.content.get("prevalence", self.settings.prevalence)
        return own and max([own, *required])

    def check(self, layout: Layout) -> None:
        """Refuse a layout of another design, for which the plan's rates do not hold."""
        planned, design = self.design, layout.design
        for batch, items in layout.batches.items():
            pools_of = design.pools_of[items]
            sizes = sorted(
                design.pool_sizes[sorted(set(pools_of.ravel().tolist()) - {-1})].tolist()
            )
            where = f"{layout.path}, batch {batch}," if batch else layout.path
            fits = _splits(pools_of) == _splits(planned.first_pools(len(items)))
            require(
                fits and sizes == _pool_sizes(planned, len(items)),
                f"{where} is not a layout of the design "
                f"in {self.path}. Make it with `gridpool layout --plan`, or leave --plan out.",
            )


Plan = BenchPlan = LabPlan


def _pool_sizes(design: Design, items: int) -> list[int]:
    pools_of = design.first_pools(items)
    return sorted(np.unique(pools_of[pools_of >= 0], return_counts=True)[1].tolist())


def _splits(pools_of: Array) -> list[int]:
    return sorted((pools_of >= 0).sum(axis=1).tolist())


def read_plan(path: Path) -> LabPlan:
    text, remedy = to_text(read_bytes(path, _MAX_MB), path), "Make it with `gridpool plan -o`."
    try:
        plan = json.loads(text)
        require(plan["plan_format"] <= PLAN_FORMAT, "a later gridpool made this plan. Upgrade.")
        require(plan["feasible"], "this plan found no design. Relax a limit, and plan again.")
        _check_share(plan, "prevalence", may_be_null=True)
        for scenario in plan.get("scenarios", ()):
            _check_share(scenario, "prevalence")
            require(scenario["truth"]["required"] in (True, False), f"a damaged plan. {remedy}")
        if plan["scale"] == "load" and "design" not in plan:
            settings = DecodeSettings("load", prevalence=plan["prevalence"])
            return LabPlan(path, Grid(plan["n"], plan["L"]), settings, plan)
        return LabPlan(path, Design(plan["design"]["pools_by_sample"]), _settings(plan), plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: not a plan, as it lacks the key {error}. {remedy}") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a plan, or a damaged one. {remedy}") from None


def _check_share(section: dict[str, Any], key: str, may_be_null: bool = False) -> None:
    value = section[key]
    require(
        (value is None and may_be_null) or (isinstance(value, float) and 0 < value < 1),
        f"'{key}' must be a number above 0 and below 1, not {json.dumps(value)}. Plan again.",
    )


def _settings(plan: PlanContent) -> DecodeSettings:
    decoder, scale = plan["decoder"], plan["scale"]
    kind = decoder["kind"] if plan["plan_format"] > 1 else "posterior"
    settings = DecodeSettings(
        scale=scale,
        decoder=kind,
        prevalence=plan["prevalence"],
        as_simulated=True,
        is_bare=bool(decoder.get("bare")),
    )
    if assay := {"ct": Qpcr, "binary": Binary}.get(scale):
        parameters = {one.name: plan["assay"][one.name] for one in fields(assay)}
        settings = replace(settings, assay=assay(**parameters))
    if kind != "posterior":
        return replace(settings, tolerance=Paper(decoder.get("tolerance", 0.0)).tolerance)
    _check_share(decoder, "threshold")
    _check_share(decoder, "retest_above", may_be_null=True)
    if "prevalence" in decoder:
        _check_share(decoder, "prevalence")
    return replace(
        settings,
        prevalence=decoder.get("prevalence", plan["prevalence"]),
        threshold=decoder["threshold"],
        retest_above=decoder["retest_above"],
        loads=_loads(plan),
    )


def _loads(plan: PlanContent) -> LoadModel:
    if "ct_values" in plan:
        return CtValues(plan["ct_values"])
    loads = dict(plan.get("loads", {"kind": "ct_mixture"}))
    kind = loads.pop("kind")
    if kind == "uniform":
        return Uniform(float(plan["levels"]))
    return CtMixture(**loads) if kind == "ct_mixture" else CtMixture()
