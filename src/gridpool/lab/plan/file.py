"""The plan file, which `layout` and `decode` follow."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, require
from gridpool.files.atomic import write_text
from gridpool.files.text import read_bytes, to_text
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings
from gridpool.model import CtMixture, CtValues, Design, Grid, Posterior, Qpcr

PLAN_FORMAT = 1
_MAX_MB = 20


def write_plan(path: Path, plan: dict[str, Any], ct_values: Sequence[float] | None = None) -> None:
    """A key a line. The laboratory's Ct values go in sorted, so that none points to a sample."""
    content = {"plan_format": PLAN_FORMAT, "scale": "load", **plan}
    content |= {"ct_values": sorted(ct_values)} if ct_values else {}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


@dataclass(frozen=True)
class LabPlan:
    path: Path
    design: Design
    settings: DecodeSettings

    def check(self, layout: Layout) -> None:
        """Its rates are those of its own design, with every place filled."""
        planned, design = self.design, layout.design
        for batch, items in layout.batches.items():
            pools_of = design.pools_of[items]
            sizes = sorted(
                design.pool_sizes[sorted(set(pools_of.ravel().tolist()) - {-1})].tolist()
            )
            where = f"{layout.path}, batch {batch}," if batch else layout.path
            fits = design.L == planned.L and (pools_of >= 0).all() and len(items) <= planned.n_items
            require(
                fits and sizes == _pool_sizes(planned, len(items)),
                f"{where} is not a layout of the design "
                f"in {self.path}. Make it with `gridpool layout --plan`, or leave --plan out.",
            )


#: Its earlier name, which programs may import.
BenchPlan = LabPlan


def _pool_sizes(design: Design, items: int) -> list[int]:
    sizes = Design(design.first_pools(items)).pool_sizes
    return sorted(sizes[sizes > 0].tolist())


def read_plan(path: Path) -> LabPlan:
    text, remedy = to_text(read_bytes(path, _MAX_MB), path), "Make it with `gridpool plan -o`."
    try:
        plan = json.loads(text)
        require(plan["plan_format"] <= PLAN_FORMAT, "a later gridpool made this plan. Upgrade.")
        require(plan["feasible"], "this plan found no design. Relax a limit, and plan again.")
        _check_share(plan, "prevalence", may_be_null=True)
        if plan["scale"] == "load":
            return LabPlan(
                path,
                Grid(plan["n"], plan["L"]),
                DecodeSettings("load", prevalence=plan["prevalence"]),
            )
        return LabPlan(path, Design(plan["design"]["pools_by_sample"]), _settings(plan))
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


def _settings(plan: dict[str, Any]) -> DecodeSettings:
    _check_share(plan["decoder"], "threshold")
    _check_share(plan["decoder"], "retest_above", may_be_null=True)
    assay = {field.name: plan["assay"][field.name] for field in fields(Qpcr)}
    decoder = Posterior(
        plan["decoder"]["threshold"], plan["prevalence"], plan["decoder"]["retest_above"]
    )
    return DecodeSettings(
        scale="ct",
        decoder="posterior",
        prevalence=decoder.prevalence,
        threshold=decoder.threshold,
        retest_above=decoder.retest_above,
        assay=Qpcr(**assay),
        loads=CtValues(plan["ct_values"]) if "ct_values" in plan else CtMixture(),
        as_simulated=True,
    )
