"""The search for a plan: by a small study, or by exact rates under the ideal assay."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpool.analysis.optima.selection import SEVERAL, UNDECIDED
from gridpool.errors import require
from gridpool.lab.plan import Entry, Plan
from gridpool.lab.plan.winner import Optimum, budget_at, with_ppv, without_design
from gridpool.model import NoSuchDesign
from gridpool.model.abilities import ranges_of
from gridpool.model.designs.families import fitted
from gridpool.report.doubts import guarantee, loose_enough
from gridpool.report.prose import given_percent, percent
from gridpool.results.tabulation import tables_of
from gridpool.simulation import usable_cores
from gridpool.study.limits import Limits
from gridpool.study.schema import validate
from gridpool.theory.exact import exact_rates
from gridpool.theory.optima import MAX_POOL_SIZE, best_design

_MOST_WORKERS = 4
_LEAST_SIMULATED_P, _LEAST_EXACT_P = 1e-4, 1e-5
#: The values that are offered in place of a limit that no grid meets.
_RATES = (1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
_LOOSER = {"epsilon": _RATES, "eta": _RATES, "ppv": (0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.2)}
_SEVERAL = "No one limit stands in the way: relax --epsilon together with the others."
_NO_ROOM = "No design has these sizes. Raise --max-pools, --max-pool-size or --max-splits."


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
        shown = guarantee(study, subject="The design", rule="exact")
        return _with_best_grid(without_design(study, model, p, limits, None), shown)

    search = validate(searching_study(question, p, limits, samples), "plan", Path.cwd())
    row = None
    with suppress(NoSuchDesign):
        workers = min(usable_cores(), _MOST_WORKERS)
        results = tables_of(search, workers, progress, with_baselines=False)
        if (row := results.chosen.iloc[0])["feasible"]:
            return Optimum(results, row, search).plan()
    plan = without_design(study, model, p, limits, samples)
    plan.relax = [_NO_ROOM] if row is None else [*_remedies(plan, row)]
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
    """What to relax, by the search's row of optimal.csv."""
    limits, key = plan.limits.values, row["limit_to_relax"]
    if plan.single and plan.single.fn_rate >= limits["epsilon"]:
        yield f"Even single tests miss {percent(plan.single.fn_rate)}, and pools dilute samples."
    if row["status"] == UNDECIDED:
        yield "Some designs are too close to the limits to certify: loosen one a little."
    if key != SEVERAL and row["relax_to"] > 0:
        yield f"Relax --{key.replace('_', '-')} to about {loose_enough(key, row['relax_to'])}."
    else:
        yield _SEVERAL
    if limits["max_rounds"] == 1:
        yield "Retests may help: allow them with --rounds 2."
    if "max_pools" in limits:
        yield "Smaller pools may help: raise --max-pools, or lower --samples."


def _with_best_grid(plan: Plan, shown: str) -> Plan:
    """The plan with the grid that is cheapest by the exact rates of Algorithm 1."""
    p, K = plan.prevalence, float(plan.study.K or math.nan)
    grid = best_design(p, K, **plan.study.limits)
    if grid is None:
        plan.relax = [*_looser_limits(p, K, plan.study.limits)] or [_SEVERAL]
        return plan
    plan.study.scheme = Entry.model_validate({"kind": "grid", "n": grid.n, "L": grid.L})
    plan.study.decoder = Entry(kind="paper")
    exact = exact_rates(grid.n, grid.L, p, K)
    rates = with_ppv(p, {"efficiency": grid.efficiency, "fn_rate": exact.fn, "fp_rate": exact.fp})
    return plan.with_design(grid, rounds=1, guarantee=shown, **rates)


def _looser_limits(p: float, K: float, limits: dict[str, Any]) -> Iterator[str]:
    """For each limit, a small change that gives a grid, if it has one."""
    for key, limit in limits.items():
        for value in _LOOSER.get(key, [MAX_POOL_SIZE]):
            is_looser = value < limit if key == "ppv" else value > limit
            looser: dict[str, Any] = limits | {key: value}
            if is_looser and (grid := best_design(p, K, **looser)):
                needed = {"max_pool_size": grid.n, "max_splits": grid.L}.get(key, value)
                design = f"n = {grid.n}, L = {grid.L}: {grid.efficiency:.3f} tests per sample"
                yield f"--{key.replace('_', '-')} {needed:g} gives {design}."
                break
