"""A plan, which is a study with one design, and its two files.

`layout` and `decode` follow the plan file, and the study file simulates the plan again. `search`
finds a plan, `winner` takes one from a study's results, and `report` words it.
"""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridpool.errors import InputError, errors_in, require
from gridpool.files.atomic import keeping_old, write_text
from gridpool.files.exports.scales import BinaryScale, CtScale, LoadScale
from gridpool.files.text import read_bytes, to_text
from gridpool.lab.decode.run import LAB_ASSAY, DecodeSettings
from gridpool.lab.layout import Layout
from gridpool.model import CtMixture, CtValues, Design, Grid, LoadModel, Qpcr, Uniform
from gridpool.model.arrays import Array
from gridpool.results.migrations import upgraded_plan
from gridpool.study.limits import Limits
from gridpool.study.specs import BUILT_IN

PLAN_FORMAT = 3
#: The assays whose results `decode` reads, and the scale of each.
ASSAYS = {"qpcr": CtScale, "binary": BinaryScale, "ideal": LoadScale}
_MAX_MB = 20

Share = Annotated[float, Field(gt=0, lt=1)]


class Entry(BaseModel):
    """A study's entry for one of its parts: the kind, and whatever parameters that has."""

    model_config = ConfigDict(extra="allow")

    kind: str

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class PlannedStudy(BaseModel):
    """The keys of a plan's study, with one value for each parameter and every default."""

    p: Share
    #: Of uniform loads.
    K: int | Literal["inf"] | None = None
    limits: dict[str, Any]
    assay: Entry
    #: Those of the kind `ct_file` are the plan's `ct_values`, before their `shift`.
    loads: Entry
    population: Entry
    #: None if no design was found. That of the kind `file` is the plan's `pools_by_sample`.
    scheme: Entry | None = None
    #: None also if the scheme makes its own calls.
    decoder: Entry | None = None


class PlanRates(BaseModel):
    """Tests per sample and error rates at one prevalence. Exact ones have no standard error."""

    efficiency: float = math.nan
    efficiency_se: float | None = None
    fn_rate: float = math.nan
    fn_se: float | None = None
    fp_rate: float = math.nan
    fp_se: float | None = None
    ppv: float | None = None


class ScenarioRates(PlanRates):
    """The design's rates in a scenario of its study."""

    name: str
    #: What a study file has under that name.
    truth: dict[str, Any]
    prevalence: Share


class Rival(PlanRates):
    """A classical scheme under the plan's model, for comparison."""

    pool_size: int
    pools_per_item: int = 1
    #: The keys of the limits that it is not shown to meet.
    may_exceed: list[str] = []


class Plan(PlanRates):
    """A study with one design, with that design's pools and rates; or else what to relax."""

    study: PlannedStudy
    #: Otherwise the assay's cutoff is only its limit of detection, and makes no reading negative.
    cutoff_is_given: bool = False
    feasible: bool = False
    relax: list[str] = []
    #: The sizes of a batch: its samples, pools, largest pool and most pools for a sample.
    samples: int | None = None
    pools: int | None = None
    n: int | None = None
    L: int | None = None
    rounds: int | None = None
    #: What has been shown of the design, in words.
    guarantee: str = ""
    #: The share of the cost that a design might save which was too close to a limit to decide.
    possible_saving: float | None = None
    scenarios: list[ScenarioRates] = []
    single: Rival | None = None
    dorfman: Rival | None = None
    mezard: Rival | None = None
    #: Sorted, so that none points to a sample.
    ct_values: list[float] = []
    #: Of the first round. A grid has too many to list, and its n and L give them.
    pools_by_sample: list[list[int]] = []

    #: How messages name it.
    _source: str = "the plan"

    @property
    def prevalence(self) -> float:
        return self.study.p

    @property
    def highest_prevalence(self) -> float:
        """The highest at which the design had to meet the limits, with the plan's own model."""
        required = [
            one.prevalence
            for one in self.scenarios
            if one.truth.get("required") and one.truth.keys() <= {"p", "p_factor", "required"}
        ]
        return max([self.prevalence, *required])

    @property
    def limits(self) -> Limits:
        further = dict(self.study.limits)
        return Limits(further.pop("epsilon"), further.pop("eta"), tuple(further.items()))

    @cached_property
    def design(self) -> Design:
        """The pools of the first round."""
        if self.study.scheme and self.study.scheme.kind == "grid":
            return Grid(**self.study.scheme.parameters)
        return Design(self.pools_by_sample)

    @cached_property
    def loads(self) -> LoadModel:
        """A user's own model is not at hand, but a plan then has no decoder that needs it."""
        loads = self.study.loads
        if loads.kind == "ct_file":
            return CtValues(np.add(self.ct_values, loads.parameters.get("shift", 0)))
        if loads.kind == "uniform":
            return Uniform(float(self.study.K or math.nan))
        return CtMixture(**loads.parameters) if loads.kind == "ct_mixture" else CtMixture()

    @cached_property
    def settings(self) -> DecodeSettings:
        """Those with which `decode` makes the calls that the study simulated."""
        study, decoder = self.study, self.study.decoder or Entry(kind="suspects")
        assay = BUILT_IN["assay"][study.assay.kind](**study.assay.parameters)
        BUILT_IN["decoders"][decoder.kind](**decoder.parameters)  # which checks them
        usual = {"decoder": decoder.kind.removeprefix("safe_"), "prevalence": study.p}
        of_decoder: dict[str, Any] = usual | {"retest_above": None} | decoder.parameters
        return DecodeSettings(
            scale=CtScale(assay.cutoff) if self.cutoff_is_given else ASSAYS[study.assay.kind](),
            highest_prevalence=self.highest_prevalence,
            assay=LAB_ASSAY if study.assay.kind == "ideal" else assay,
            loads=self.loads,
            **{name: value for name, value in of_decoder.items() if name != "use_risk"},
        )

    def with_design(self, design: Design, **found: Any) -> "Plan":
        """A copy with the design's sizes and pools, and with further fields."""
        pools_of: Any = [] if type(design) is Grid else design.pools_of
        found["pools_by_sample"] = [pools[pools >= 0].tolist() for pools in pools_of]
        sizes = {"samples": design.n_items, "pools": design.n_tests, "n": design.n, "L": design.L}
        return Plan.model_validate(dict(self) | sizes | found | {"feasible": True})

    def check(self, layout: Layout) -> None:
        """Refuse a layout of another design, for which the plan's rates do not hold."""
        for batch, items in layout.batches.items():
            where = f"{layout.path}, batch {batch}," if batch else layout.path
            require(
                _sizes(layout.design.pools_of[items])
                == _sizes(self.design.slots_of(np.arange(len(items))).T),
                f"{where} is not a layout of the design in {self._source}. Make it with "
                "`gridpool layout --plan`, or leave --plan out.",
            )


def _sizes(pools_of: Array) -> tuple[list[int], list[int]]:
    """The numbers of pools that the samples are in, and of samples that the pools hold."""
    _, pool_sizes = np.unique(pools_of[pools_of >= 0], return_counts=True)
    return sorted((pools_of >= 0).sum(axis=1).tolist()), sorted(pool_sizes.tolist())


def write_plan(path: Path, plan: Plan, say: Callable[[str], None] = print) -> None:
    """Write a plan, with a key on each line. `say` is told if a different old file is kept."""
    content = {"plan_format": PLAN_FORMAT} | json.loads(plan.model_dump_json())
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    with keeping_old(path, say) as draft:
        write_text(draft, "{\n" + ",\n".join(lines) + "\n}\n")


def read_plan(path: Path) -> Plan:
    """The plan in a file of any format. It has a design, and `decode` can follow it."""
    text, remedy = to_text(read_bytes(path, _MAX_MB), path), "Make it with `gridpool plan -o`."
    with errors_in(str(path)):
        try:
            content = json.loads(text)
            require(content["plan_format"] <= PLAN_FORMAT, "a later gridpool made it. Upgrade.")
            require(content["feasible"], "it found no design. Relax a limit, and plan again.")
            plan = Plan.model_validate(upgraded_plan(content))
            _ = plan.design, plan.settings, plan.limits  # so that damage shows here, and not later
        except InputError:
            raise
        except ValidationError as failure:
            error = failure.errors()[0]
            key = ".".join(map(str, error["loc"]))
            raise InputError(f"a damaged plan ({key}: {error['msg']}). {remedy}") from None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            raise InputError(f"not a plan, or a damaged one. {remedy}") from None
    plan._source = str(path)
    return plan


#: The study has replicates for about so many positives, within so many samples.
_POSITIVES, _MOST_ITEMS, _FEWEST_BATCHES = 25_000, 6_000_000, 30
_HEADING = "# A gridpool study that simulates a plan: its design, decoder, assay and loads.\n"
_SCENARIOS = """
# To see how the plan fares if the truth differs and its decoder is not told, add scenarios:
# scenarios:
#   surge: {p_factor: 2, required: false}
"""


def write_study(path: Path, name: str, plan: Plan) -> list[Path]:
    """Write the study file, and before it any design or Ct values that it reads."""
    study, files = plan.study, dict[Path, str]()
    parts = study.model_dump(exclude_none=True)
    if (items := _built_in_batch(plan)) is None:
        items, parts["scheme"] = plan.design.n_items, {"kind": "file", "path": f"{name}.design.csv"}
        rows = [f"{item + 1},{pool + 1}\n" for item, pool in np.transpose(plan.design.transfers())]
        files[path.with_name(parts["scheme"]["path"])] = "".join(["sample,pool\n", *rows])
    if plan.ct_values:
        parts["loads"]["path"] = f"{name}.ct.csv"
        rows = [f"{ct}\n" for ct in plan.ct_values]
        files[path.with_name(parts["loads"]["path"])] = "".join(["Ct\n", *rows])

    if not plan.cutoff_is_given:
        # Written out, the limit of detection would count as a cutoff that the user gave.
        usual = getattr(plan.loads, "assay_defaults", {}).get("cutoff", Qpcr.cutoff)
        if parts["assay"].get("cutoff") == usual:
            del parts["assay"]["cutoff"]

    content: dict[str, Any] = {
        "name": name,
        "replicates": max(_FEWEST_BATCHES, int(min(_POSITIVES / study.p, _MOST_ITEMS) / items)),
        "grid": study.model_dump(include={"p", "K"}, exclude_none=True),
        "schemes": parts["scheme"],
        "decoders": parts.get("decoder"),
        **{key: parts[key] for key in ("population", "loads", "assay", "limits")},
        "scenarios": {one.name: one.truth for one in plan.scenarios},
    }
    given = {key: value for key, value in content.items() if value}
    text = yaml.safe_dump(given, default_flow_style=None, sort_keys=False, allow_unicode=True)
    files[path] = _HEADING + text + ("" if plan.scenarios else _SCENARIOS)

    for file in files:
        require(not file.exists(), f"{file} exists already. Choose another name, or remove it.")
    for file, text in files.items():
        write_text(file, text)
    return [*files]


def _built_in_batch(plan: Plan) -> int | None:
    """The items that a study simulates at once, if the scheme's entry still gives these pools."""
    scheme = plan.study.scheme or Entry(kind="file")
    with suppress(InputError, KeyError, TypeError):
        built = BUILT_IN["schemes"][scheme.kind](**scheme.parameters)
        is_defined_by_its_sizes = scheme.kind in ("grid", "dorfman")
        if is_defined_by_its_sizes or np.array_equal(built.pools_of, plan.design.pools_of):
            return int(built.n_items)
    return None
