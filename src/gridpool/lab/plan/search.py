"""The search for a plan: by a small study, which goes by exact rates under the ideal assay."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpool.analysis.optima.selection import SEVERAL, UNDECIDED
from gridpool.errors import require
from gridpool.files.designs.forms import MAX_SPLITS
from gridpool.lab.plan import Plan
from gridpool.lab.plan.winner import Optimum, budget_at, without_design
from gridpool.model import NoSuchDesign
from gridpool.model.abilities import ranges_of
from gridpool.model.designs.families import fitted
from gridpool.report.doubts import loose_enough
from gridpool.report.prose import given_percent, joined, percent
from gridpool.results.tabulation import tables_of
from gridpool.simulation import usable_cores
from gridpool.study.limits import Limits
from gridpool.study.schema import validate

_MOST_WORKERS = 4
_LEAST_SIMULATED_P, _LEAST_EXACT_P = 1e-4, 1e-5
_SEVERAL = "No one limit stands in the way: relax --epsilon together with the others."
_SIZES = ("max_pools", "max_pool_size", "max_splits")


def find_plan(
    question: dict[str, Any], samples: int | None, progress: Callable[[float], None]
) -> Plan:
    """The cheapest plan, given the keys of a study that has one setting and no scheme.

    A batch has so many samples. With None, the search chooses.
    """
    study = validate(question, "plan", Path.cwd())
    (model,), (p,), (limits,) = study.models, study.grid.p, study.limits.each
    least = _LEAST_EXACT_P if study.ideal_assay else _LEAST_SIMULATED_P
    require(p >= least, f"--prevalence: give at least {least:g}.")
    if study.ideal_assay:
        grid = question["grid"] | {"L": {"auto": True, "from": 2, "to": MAX_SPLITS}}
        keys, samples = question | {"grid": grid, "replicates": 0}, None
    else:
        keys = searching_study(question, p, limits, samples)

    search = validate(keys, "plan", Path.cwd())
    row = None
    with suppress(NoSuchDesign):
        workers = min(usable_cores(), _MOST_WORKERS)
        results = tables_of(search, workers, progress, with_baselines=False)
        if (row := results.chosen.iloc[0])["feasible"]:
            return Optimum(results, row, search).plan()
    plan = without_design(study, model, p, limits, samples)
    plan.relax = [*_remedies(plan, row)]
    return plan


def searching_study(
    question: dict[str, Any], p: float, limits: Limits, samples: int | None
) -> dict[str, Any]:
    """The keys of the study whose optimum is the plan."""
    fewest_samples, most_samples = (samples, samples) if samples else ranges_of(fitted)["items"]
    # With more pools, testing singly would be as cheap.
    most_pools = int(min(limits.values.get("max_pools", math.inf), most_samples - 1))
    # No design gets by with fewer pools than positives, and such designs are slow to decode.
    fewest_pools = max(1, min(int(fewest_samples * p), most_pools // 3))
    pools = {"auto": True, "from": fewest_pools, "to": most_pools}
    # The decoders share a label, and so one risk of 1%.
    one_round = {"kind": "safe_posterior", "threshold": "auto"}
    decoders = [one_round, one_round | {"retest_above": "auto"}]
    others = {
        f"p = {given_percent(other)}": {"p": other, "required": False}
        for other in (p / 2, min(2 * p, (1 + p) / 2))
    }
    return question | {
        "schemes": {"kind": "fitted", "items": samples or "auto", "pools": pools, "L": "auto"},
        "decoders": decoders[: int(limits.values["max_rounds"])],
        "scenarios": others | question.get("scenarios", {}),
        "certify": budget_at(p),
    }


def _remedies(plan: Plan, row: Any) -> Iterator[str]:
    """What to relax, by the search's row of optimal.csv. It has none if no design has the sizes."""
    limits = plan.limits.values
    if row is None:
        flags = [f"--{key.replace('_', '-')}" for key in _SIZES if key in limits] or ["--samples"]
        yield f"No design has these sizes. Raise {joined(flags, 'or')}."
        return
    if plan.single and plan.single.fn_rate >= limits["epsilon"]:
        yield f"Even single tests miss {percent(plan.single.fn_rate)}, and pools dilute samples."
    if row["status"] == UNDECIDED:
        yield "Some designs are too close to the limits to certify: loosen one a little."
    if (key := row["limit_to_relax"]) != SEVERAL and row["relax_to"] > 0:
        yield f"Relax --{key.replace('_', '-')} to about {loose_enough(key, row['relax_to'])}."
    else:
        yield _SEVERAL
    if limits.get("max_rounds") == 1:
        yield "Retests may help: allow them with --rounds 2."
    if "max_pools" in limits:
        yield "Smaller pools may help: raise --max-pools, or lower --samples."
