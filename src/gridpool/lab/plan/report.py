"""A plan that comes from a study, in words: the design, its rates, and all that they assume."""

import math
from collections.abc import Iterator
from typing import Any

from gridpool.lab.plan.file import PlanContent
from gridpool.lab.plan.text import cost_text
from gridpool.results.assumptions import assay_sentence, loads_sentence, sample_sentence
from gridpool.results.limit_words import beside_limit, what_designs_do
from gridpool.results.prose import Block, as_text, given_percent, joined, table_of
from gridpool.study.limits import ErrorRates, Limits


def report(plan: PlanContent) -> str:
    """The text that `plan` prints."""
    if plan["feasible"]:
        blocks: list[Block] = [" ".join(_design(plan))]
    else:
        blocks = [" ".join(["No design is shown to meet these limits.", *plan["relax"]])]
    blocks += [table_of([*_rows(plan)]), " ".join(_notes(plan)), " ".join(_assumptions(plan))]
    return as_text([block for block in blocks if block])


def _limits(plan: PlanContent) -> Limits:
    further = dict(plan["limits"])
    return Limits(further.pop("epsilon"), further.pop("eta"), tuple(further.items()))


def _design(plan: PlanContent) -> Iterator[str]:
    design, decoder = plan["design"], plan["decoder"]
    if design["kind"] == "dorfman":
        yield f"Best design: Dorfman's scheme, with pools of {plan['n']}."
        yield "Each sample of a positive pool is retested singly."
        return
    yield (
        f"Best design: {plan['samples']:,} samples in {plan['pools']:,} pools of up to "
        f"{plan['n']}, each sample in {plan['L']} ({design['kind']})."
    )
    if decoder["kind"] == "posterior":
        threshold, least = decoder["threshold"], decoder["retest_above"]
        has_band = least and least < threshold
        retest = f", and retested if that is at least {least:g}" if has_band else ""
        yield f"A sample is called positive if its probability is at least {threshold:g}{retest}."
    else:
        tolerance = decoder.get("tolerance")
        within = f", with a tolerance of {tolerance:g}" if tolerance else ""
        yield f"The decoder is {decoder['kind']}{within}."
    if decoder.get("bare"):
        yield (
            "As in the study, a positive pool that no call explains leads to no further retest; "
            "`decode` lists such pools."
        )
    if plan["undecided"]:
        saving = plan["possible_saving"]
        yield f"A design up to {100 * saving:.2g}% cheaper was too close to a limit to decide."


def _rows(plan: PlanContent) -> Iterator[dict[str, str]]:
    if plan["feasible"]:
        yield _row("This plan", plan, plan)
        others = [plan[key] for key in ("at_half_prevalence", "at_twice_prevalence") if key in plan]
        # Where both exist, the replicates that certified the plan are the ones to show.
        others = [one for one in others if one["prevalence"] != plan["max_prevalence"]]
        for other in sorted(others + plan["scenarios"], key=lambda one: one["prevalence"]):
            truth = f"if p is {given_percent(other['prevalence'])}"
            yield _row(f"- {other['name'] if 'study' in plan else truth}", other, plan)
    if "dorfman" in plan:
        if (size := plan["dorfman"]["pool_size"]) > 1:
            yield _row(f"Dorfman, pools of {size}", plan["dorfman"], plan)
        yield _row("Single tests", plan["single"], plan)


def _row(name: str, rates: dict[str, Any], plan: PlanContent) -> dict[str, str]:
    limits, p = _limits(plan), (plan | rates)["prevalence"]
    true, false = p * (1 - rates["fn_rate"]), (1 - p) * rates["fp_rate"]
    ppv = rates.get("ppv") or (true / (true + false) if true + false else math.nan)
    shares = limits.shares(ErrorRates(rates["fn_rate"], rates["fp_rate"], p))
    beyond = rates.get("may_exceed", [key for key, share in shares.items() if share >= 1])
    return {
        "": name,
        "Tests per sample": cost_text(rates["efficiency"]),
        "Missed": _share(rates["fn_rate"], rates["fn_se"], limits.epsilon),
        "Negatives flagged": _share(rates["fp_rate"], rates["fp_se"], limits.eta),
        "PPV": beside_limit(ppv, limits.values.get("ppv")),
        "May exceed": ", ".join(key.replace("max_rounds", "rounds") for key in beyond),
    }


def _share(rate: float, standard_error: float | None, limit: float) -> str:
    error = f" ± {max(100 * standard_error, 0.01):.2f}" if standard_error else ""
    is_blurred = round(100 * rate, 2) == round(100 * limit, 2)
    return (beside_limit(rate, limit) if is_blurred else f"{rate:.2%}") + error


def _notes(plan: PlanContent) -> Iterator[str]:
    if plan["feasible"]:
        share = plan.get("inconclusive", plan["retests"])
        samples = f"About {share * plan['samples']:.1f} samples a batch are inconclusive"
        if plan["rounds"] > 1:
            yield f"{samples}. They are retested, and those tests count."
        else:
            yield from [f"{samples}."] if "inconclusive" in plan else []
            yield "A positive that is left inconclusive counts as missed."
    if plan["fn_se"] or "single" in plan:
        yield "The number after ± is a standard error."
    cheapest = plan["efficiency"] or math.inf
    dorfman, single = plan.get("dorfman"), plan.get("single")
    if dorfman and not dorfman["may_exceed"] and dorfman["efficiency"] < min(cheapest, 1):
        fewer = " with fewer tests" if plan["feasible"] else ""
        yield f"In simulation, Dorfman's two rounds meet your limits{fewer}."
    elif single and not single["may_exceed"] and cheapest > 1:
        yield "In simulation, single tests meet your limits."


def _assumptions(plan: PlanContent) -> Iterator[str]:
    settings = [f"at p = {given_percent(plan['prevalence'])}"]
    for one in plan.get("scenarios", ()) if "study" in plan else ():
        settings += [f"in the scenario {one['name']}"] if one["truth"]["required"] else []
    if plan.get("max_prevalence"):
        settings.append(f"at p = {given_percent(plan['max_prevalence'])}")
    yield f"Designs must {what_designs_do(_limits(plan))}, {joined(settings)}."

    assay, loads = dict(plan["assay"]), dict(plan["loads"])
    yield assay_sentence(assay.pop("kind"), assay)
    if (kind := loads.pop("kind")) == "ct_file":
        shift = loads.get("already_shifted_by")
        shifted = f", shifted by {shift:g} cycles" if shift else ""
        yield f"The Ct values of positives are drawn from your {loads['values']:,} values{shifted}."
    else:
        yield loads_sentence(kind, loads).replace("the K levels", f"K = {plan['levels']} levels")
    population = plan.get("population", {"kind": "independent"})["kind"]
    if population == "independent":
        yield "Samples are positive independently of each other."
    else:
        yield f"The population is {population}, as in the study."
    if plan["feasible"]:
        yield plan["guarantee"]
        if kind == "ct_file":
            yield sample_sentence(loads["values"], plan["fn_rate"])
