"""A plan in words: the design, its rates, and all that they assume."""

import math
from collections.abc import Iterator

from gridpool.lab.plan import Plan, PlanRates, Rival
from gridpool.report.doubts import few_values, undecided
from gridpool.report.parts import part_sentence
from gridpool.report.prose import as_text, given_percent, joined, percent, table_of, what_designs_do
from gridpool.study.limits import ErrorRates


def report(plan: Plan, prices: str = "") -> str:
    """The text that `plan` prints. `prices` is a sentence on any that the design was chosen by."""
    failure = ["No design is shown to meet these limits.", *plan.relax]
    answer = [" ".join(_design(plan))] if plan.feasible else failure
    notes = " ".join(_notes(plan, prices)), " ".join(_assumptions(plan))
    return as_text([*answer, table_of([*_rows(plan)]), *filter(None, notes)])


def _design(plan: Plan) -> Iterator[str]:
    scheme, settings = plan.study.scheme, plan.settings
    if scheme and scheme.kind == "dorfman":
        yield f"Best design: Dorfman's scheme, with pools of {plan.n}."
        yield "Each sample of a positive pool is retested singly."
    else:
        yield f"Best design: {plan.samples:,} samples in {plan.pools:,} pools, with at most"
        yield f"n = {plan.n} samples in a pool and L = {plan.L} pools for a sample."
        if settings.decoder == "posterior":
            threshold, least = settings.threshold, settings.retest_above or 1
            retest = f", and retested if that is at least {least:g}" if least < threshold else ""
            yield f"A sample is positive if its probability is at least {threshold:g}{retest}."
        else:
            within = f", with a tolerance of {settings.tolerance:g}" if settings.tolerance else ""
            yield f"The decoder is {settings.decoder}{within}."
    if plan.possible_saving:
        yield undecided([plan.possible_saving])


def _baselines(plan: Plan) -> dict[str, Rival]:
    """By their names in the table. A scheme whose best pool has one sample is left out."""
    named = {}
    for name, rival in (("Dorfman", plan.dorfman), ("Mézard", plan.mezard)):
        if rival and rival.pool_size > 1:
            named[f"{name}, pools of {rival.pool_size}"] = rival
    return named | ({"Single tests": plan.single} if plan.single else {})


def _rows(plan: Plan) -> Iterator[dict[str, str]]:
    def exceeded(rates: PlanRates, p: float) -> list[str]:
        shares = plan.limits.shares(ErrorRates(rates.fn_rate, rates.fp_rate, p))
        return [key for key, share in shares.items() if share >= 1]

    def row(name: str, rates: PlanRates, beyond: list[str]) -> dict[str, str]:
        ppv = math.nan if rates.ppv is None else rates.ppv
        return {
            "": name,
            "Tests per sample": f"{rates.efficiency:#.3g}",
            "Missed": _share(rates.fn_rate, rates.fn_se, plan.limits.epsilon),
            "Negatives flagged": _share(rates.fp_rate, rates.fp_se, plan.limits.eta),
            "PPV": percent(ppv, plan.limits.values.get("ppv")),
            "May exceed": ", ".join(key.replace("max_rounds", "rounds") for key in beyond),
        }

    if plan.feasible:
        yield row("This plan", plan, [])
    for one in sorted(plan.scenarios, key=lambda one: one.prevalence):
        yield row(f"- {one.name}", one, exceeded(one, one.prevalence))
    for name, rival in _baselines(plan).items():
        yield row(name, rival, rival.may_exceed)


def _share(rate: float, standard_error: float | None, limit: float) -> str:
    error = f" ± {100 * standard_error:.2g}" if standard_error else ""
    return percent(rate, limit) + error


def _notes(plan: Plan, prices: str) -> Iterator[str]:
    if plan.rounds == 1:
        yield "There is one round, so a positive that is left inconclusive counts as missed."
    elif plan.feasible:
        retests = plan.efficiency * plan.design.n_items - plan.design.n_tests
        yield f"About {retests:.1f} samples a batch are retested, and those tests count."
    if any(rates.fn_se for rates in (plan, *_baselines(plan).values())):
        yield "The number after ± is a standard error."
    if prices:
        yield f"The design was chosen by its cost, and not by its tests alone. {prices}"
        return
    for name, rival in _baselines(plan).items():
        if not rival.may_exceed and not rival.efficiency >= plan.efficiency:
            rounds = "one round" if rival is plan.single else "two rounds"
            fewer = " and fewer tests" if plan.feasible else ""
            yield f"The row '{name}' meets your limits, with {rounds}{fewer}."


def _assumptions(plan: Plan) -> Iterator[str]:
    study = plan.study
    required = [f"in the scenario '{one.name}'" for one in plan.scenarios if one.truth["required"]]
    settings = joined([f"at p = {given_percent(study.p)}", *required])
    yield f"Designs must {what_designs_do(plan.limits)}, {settings}."

    yield part_sentence("assay", study.assay.kind, study.assay.parameters)
    if study.assay.kind == "ideal":
        yield "Real PCR dilutes and is noisy, and misses far more: plan for it with --assay qpcr."
    if study.assay.kind != "binary":
        file = f"your file of {len(plan.ct_values):,} values" if plan.ct_values else None
        loads = part_sentence("loads", study.loads.kind, study.loads.parameters | {"path": file})
        yield loads if study.K is None else f"{loads} Here K = {study.K}."
    yield part_sentence("population", study.population.kind, study.population.parameters)
    if plan.feasible and plan.ct_values:
        yield few_values(len(plan.ct_values), plan.fn_rate)
    yield plan.guarantee
