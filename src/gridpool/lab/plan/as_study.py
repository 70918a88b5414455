"""The study that simulates a plan, and its study file."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gridpool.errors import InputError, require, warn
from gridpool.files.atomic import write_text
from gridpool.lab.plan.file import LabPlan
from gridpool.model import Design
from gridpool.study.parts import is_users
from gridpool.study.registry import BUILT_IN

#: The study file has replicates for about so many positives, within so many samples.
_POSITIVES, _MOST_ITEMS, _FEWEST_BATCHES = 25_000, 6_000_000, 30
_HEADING = "# A gridpool study that simulates a plan: its design, decoder, assay and loads.\n"
_SCENARIOS = """
# To see how the plan fares if the truth differs and its decoder is not told, add scenarios:
# scenarios:
#   surge: {p_factor: 2, required: false}
"""
_FOR_QPCR = "#   early cutoff: {assay: {cutoff: 37}, required: false}\n"


def replicates_for(positives: int, p: float, items: int) -> int:
    """The number of batches that hold about so many positives."""
    return max(_FEWEST_BATCHES, int(min(positives / p, _MOST_ITEMS) / items))


def write_study(path: Path, name: str, planned: LabPlan) -> list[Path]:
    """Write the study file, and beside it any Ct values or design that it reads."""
    plan, beside = planned.content, {}
    require(plan["prevalence"], f"{planned.path} gives no prevalence to simulate. Plan again.")
    scheme = _built_in_scheme(plan, planned.design)
    if scheme is None:
        scheme = {"kind": "file", "path": f"{name}.design.csv"}
        beside[scheme["path"]] = _transfers(planned.design)
    loads = _loads(plan)
    if "ct_values" in plan:
        loads = {"kind": "ct_file", "path": f"{name}.ct.csv"}
        beside[loads["path"]] = "".join(f"{line}\n" for line in ("Ct", *plan["ct_values"]))

    levels = {"K": plan["levels"]} if loads["kind"] == "uniform" else {}
    items = max(planned.design.n_items, 1000 if _is_dorfman(plan) and "items" not in scheme else 0)
    content = {
        "name": name,
        "replicates": replicates_for(_POSITIVES, plan["prevalence"], items),
        "grid": {"p": plan["prevalence"], **levels},
        "schemes": scheme,
        **({} if _is_dorfman(plan) else {"decoders": _decoder(plan)}),
        "population": plan.get("population", "independent"),
        "loads": loads,
        "assay": plan.get("assay", "ideal"),
        "limits": plan.get("limits", {"epsilon": plan["epsilon"], "eta": plan["eta"]}),
    }
    if scenarios := {one["name"]: one["truth"] for one in plan.get("scenarios", ())}:
        content["scenarios"] = scenarios
    for role in ("population", "loads"):
        if isinstance(content[role], dict) and is_users(kind := content[role]["kind"]):
            warn(f"the study needs your class {kind}. Put its file beside {path}.")

    text = _HEADING + "".join(_lines(content))
    text += "" if scenarios else _SCENARIOS + _FOR_QPCR * (plan["scale"] == "ct")
    files = {path.with_name(other): data for other, data in beside.items()} | {path: text}
    for file in files:
        require(not file.exists(), f"{file} exists already. Choose another name, or remove it.")
    for file, data in files.items():
        write_text(file, data)
    return [*files]


def _lines(content: Mapping[str, Any]) -> Iterator[str]:
    for key, value in content.items():
        style = None if isinstance(value, dict) else False
        yield yaml.safe_dump(
            {key: value}, default_flow_style=style, sort_keys=False, allow_unicode=True, width=100
        )


def _is_dorfman(plan: Mapping[str, Any]) -> bool:
    return bool(plan.get("design", {}).get("kind") == "dorfman")


def _built_in_scheme(plan: Mapping[str, Any], design: Design) -> dict[str, Any] | None:
    """The entry of `schemes` that gives just the plan's pools, if a built-in kind does."""
    if "design" not in plan:
        return {"kind": "grid", "n": plan["n"], "L": plan["L"]}
    parameters = {key: value for key, value in plan["design"].items() if key != "pools_by_sample"}
    if _is_dorfman(plan):
        return parameters
    kind = parameters.pop("kind", "file")
    if kind == "random":  # which would otherwise take the study's seed
        parameters.setdefault("seed", 0)
    with suppress(InputError, KeyError, TypeError, AttributeError):
        built = None if kind == "file" else BUILT_IN["schemes"][kind](**parameters)
        if built and np.array_equal(np.sort(built.pools_of), np.sort(design.pools_of)):
            return {"kind": kind, **parameters}
    return None


def _transfers(design: Design) -> str:
    rows = (f"{item + 1},{pool + 1}\n" for item, pool in zip(*design.transfers(), strict=True))
    return "".join(["sample,pool\n", *rows])


def _decoder(plan: Mapping[str, Any]) -> dict[str, Any]:
    given = plan.get("decoder", {"kind": "paper"})
    decoder = {key: value for key, value in given.items() if value is not None and key != "bare"}
    if "retest_above" in decoder and not given.get("bare"):
        decoder["kind"] = "safe_posterior"
    return decoder


def _loads(plan: Mapping[str, Any]) -> dict[str, Any]:
    """The plans of earlier releases do not name their loads."""
    return plan.get("loads", {"kind": "ct_mixture" if plan["scale"] == "ct" else "uniform"})
