"""What a chosen design guarantees, the reasons to doubt the choice, and their remedies.

The summary, the methods, the captions and a plan's report all take these sentences from here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from gridpool.analysis.measures.confidence import OUTBREAK_FACTOR
from gridpool.analysis.measures.rates import error_rates
from gridpool.analysis.optima.search.tuning import ERRORS_TO_PASS, GROWTH
from gridpool.analysis.optima.selection import NONE, SEVERAL, UNDECIDED
from gridpool.errors import InputError
from gridpool.report.answers import Record, cost_in_words, cost_singly, method_in_words
from gridpool.report.prose import cost, given_percent, joined, percent
from gridpool.results.finished import Results
from gridpool.study.limits import RATE_LIMITS, Limits, measured_values, most_missed, values_needed
from gridpool.study.rows import abilities_of_population
from gridpool.study.schema import DEFAULT_BUDGET, MAX_BUDGET, Study

#: A cost of this share of that of single tests, or more, saves nothing that the summary shows.
_NO_SAVING = 0.995
#: Advice on a budget is for so many times the errors that a run with no error needs to pass.
_ROOM_FOR_ERRORS = 4
_JUDGED_BY = {
    "estimate": "its simulated rates",
    "confident": "the 99% upper confidence limits of its simulated rates",
    "exact": "its exact rates",
    "certified": "a test on fresh replicates",
}


def meet_exactly(results: Results) -> list[bool]:
    """For each design that was chosen, whether its exact rates are known to meet the limits."""
    return results.chosen["meets_limits"][results.chosen["feasible"]].fillna(False).tolist()


def judged_by(rule: str, are_exact: Sequence[bool]) -> str:
    """What a rule of selection goes by, such as `its exact rates`."""
    evidence, exact = _JUDGED_BY[rule], _JUDGED_BY["exact"]
    if rule != "certified" or not any(are_exact):
        return evidence
    return exact if all(are_exact) else f"{exact} or else by {evidence}"


def guarantee(
    study: Study, are_exact: Sequence[bool] = (False,), subject: str = "Each design", rule: str = ""
) -> str:
    """What a rule has shown, of each design by itself and not of all at once.

    `are_exact` says of each design whether its exact rates meet the limits. The rule is the study's
    own unless another is named.
    """
    rule = rule or study.shown_rule
    evidence = judged_by(rule, are_exact)
    if evidence == _JUDGED_BY["exact"]:
        return f"{subject} meets the limits by {evidence}."
    if rule == "certified":
        return f"{subject} was certified by {evidence}. {risk_of_certifying(study)}"
    if all(are_exact):
        return f"{subject} was judged by {evidence}, and meets the limits by its exact rates too."
    return f"{subject} was judged by {evidence} and was not certified, so it may exceed a limit."


def risk_of_certifying(study: Study) -> str:
    """The chance that fresh replicates pass a bad design, and what that assumes."""
    loads = "" if study.has_binary_tests else ", loads"
    provided = f"the prevalence, population{loads} and assay are as stated"
    with suppress(InputError):  # the file of a stored study's class may be gone
        populations = {model.parts.population for model in study.models}
        if not all(abilities_of_population(one).has_one_kind_of_batch for one in populations):
            provided += (
                f", and no rare kind of batch has more than {OUTBREAK_FACTOR} times the mean "
                "number of positives"
            )
    return (
        "For each scheme, decoder and setting, the chance of certifying a design that exceeds a "
        f"limit is at most 1%, if {provided}."
    )


def decoder_is_told(results: Results, name_of: Callable[[str], str]) -> str:
    """A sweep of the assay or the loads is no test of a wrong model. Empty if there is none."""
    swept = [name_of(one) for one in results.varying if one.startswith(("assay.", "loads."))]
    return f"In each setting the decoder is told the true {joined(swept)}." if swept else ""


def exceed_a_limit(optima: pd.DataFrame) -> "pd.Series[bool]":
    """Which rows of optimal.csv have a design that passed, and yet fails by its exact rates."""
    return optima["feasible"] & ~optima["meets_limits"].fillna(True).astype(bool)


def about_optima(results: Results, optima: pd.DataFrame) -> str:
    """How many of these rows of optimal.csv exceed a limit, or may not be the cheapest."""
    doubts = [_past_a_limit(optima), _too_close(optima), _on_edges(results, optima)]
    return " ".join(filter(None, doubts))


def about_study(results: Results) -> Iterator[str]:
    """Each reason not to take a study's answers at their word, and what to do about it."""
    chosen = results.chosen
    by_chance = [_past_a_limit(chosen), _narrowly_inside(results), _too_close(chosen)]
    if any(by_chance := [*by_chance, _left_open(results)]):
        yield from filter(None, [*by_chance, _how_to_settle(results)])
    if on_edges := _on_edges(results, chosen):
        yield f"{on_edges} Try a wider one."
    if results.study.is_searched and (chosen["status"] == NONE).any():
        yield "Where a method has no design, each one that the search tried exceeds a limit."
    yield from _no_saving(results)
    yield from _worst_class(results)
    yield from _of_measured_values(results)


def undecided(savings: Sequence[float], designs: int = 1) -> str:
    """`savings` has what a cheaper design might save, for each of so many designs that has one.

    >>> undecided([0.042])
    'A design up to 4.2% cheaper was too close to a limit to decide.'
    """
    most = percent(max(savings, default=0))
    finding = f"a design up to {most} cheaper was too close to a limit to decide"
    return _for_some(len(savings), designs, finding)


def few_values(values: int, missed: float, design: str = "this design") -> str:
    """How far a miss rate over so many measured Ct values may be from that over all patients."""
    return (
        f"The rates are for these {values:,} Ct values alone. With so many, {design} could miss up "
        f"to {percent(most_missed(values, missed))} of all such patients, and not "
        f"{percent(missed)} (a one-sided 99% confidence limit)."
    )


def values_in_file(study: Study) -> int:
    """The number of measured Ct values that the misses depend on; 0 if on none."""
    with suppress(InputError):  # the file of a stored study may be gone
        return measured_values(study.models[0])
    return 0


def what_to_relax(key: str, value: float, limits: Limits) -> str:
    """From the columns `limit_to_relax` and `relax_to`."""
    if key == SEVERAL:
        return "relax more than one limit" if limits.further else "relax ε and η"
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if not value > 0:
        return f"relax {kind.name if kind else key}"
    return f"relax {kind.name if kind else key} to {loose_enough(key, value)}"


def loose_enough(key: str, value: float) -> str:
    """A value of a limit, rounded so that it allows a little more, and never less.

    >>> loose_enough("epsilon", 0.0721), loose_enough("ppv", 0.99868), loose_enough("max_pools", 21)
    ('7.3%', '99.86%', '21')
    """
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if kind is None:
        return f"{value:,.0f}"
    wrong = 1 - value if kind.is_a_least else value
    # Two digits of the share that is wrong, or of the rest if that is less.
    unit = 10.0 ** (math.floor(math.log10(max(min(wrong, 1 - wrong), 1e-12))) - 1)
    wrong = (math.floor(round(wrong / unit, 6)) + 1) * unit
    return given_percent(1 - wrong if kind.is_a_least else wrong)


def shares_of_limits(results: Results, rows: pd.DataFrame, rule: str) -> pd.DataFrame:
    """A column for each limit on the errors, with the share of it that each row takes up."""
    pairs: Any = rows[["epsilon", "eta"]].to_numpy(float).T
    limits = results.limits(results.usual_epsilon).with_pair(*pairs)
    return pd.DataFrame(limits.shares(error_rates(rows, rule)), rows.index)


def furthest_past(results: Results, rows: pd.DataFrame, rule: str) -> tuple[Record, str] | None:
    """The row that exceeds a limit by the largest factor, with words such as `misses 3% of …`."""
    shares = shares_of_limits(results, rows, rule)
    key = str(shares.max().idxmax())
    at = int(shares[key].argmax())
    if not (share := shares[key].iloc[at]) >= 1:
        return None
    limits = results.limits(rows["epsilon"].iloc[at])
    kind = next(one for one in limits.on_rates if one.key == key)
    wrong = share * limits.allowed(kind)
    value = percent(1 - wrong if kind.is_a_least else wrong, limits.values[key])
    return rows.iloc[at], kind.finding.format(value)


def _for_some(count: int, total: int, finding: str, noun: str = "best designs") -> str:
    """A sentence on a finding that holds for so many of the total. It is empty for none."""
    if not count:
        return ""
    if total == 1:
        return f"{finding[0].upper()}{finding[1:]}."
    some = "each" if count == total else f"{count:,}"
    return f"For {some} of the {total:,} {noun}, {finding}."


def _past_a_limit(optima: pd.DataFrame) -> str:
    count = exceed_a_limit(optima).sum()
    return _for_some(count, optima["feasible"].sum(), "the exact rates exceed a limit")


def _too_close(optima: pd.DataFrame) -> str:
    savings = optima["possible_saving"]
    return undecided(savings[savings > 0].tolist(), optima["feasible"].sum())


def _on_edges(results: Results, optima: pd.DataFrame) -> str:
    """Where pooling saves nothing, ever larger pools only come nearer to single tests."""
    edges = optima["on_edge"][~(optima["cost"] >= _NO_SAVING * cost_singly(results))].dropna()
    names = joined(sorted({name for names in edges for name in names.split()}), "or")
    finding = f"a better design may lie outside the range of {names} that was tried"
    return _for_some(sum(edges != ""), len(optima), finding, "answers")


def _left_open(results: Results) -> str:
    optima = results.chosen
    costs = optima["cost_undecided"][optima["status"] == UNDECIDED]
    least = cost_in_words(results, ("only " if len(costs) > 1 else "") + cost(costs.min()))
    finding = f"it is undecided whether a design with {least} meets the limits"
    return _for_some(len(costs), len(optima), finding, "answers")


def _narrowly_inside(results: Results) -> str:
    """Simulated rates favour the designs that happened to make few errors."""
    if results.study.shown_rule != "estimate":
        return ""
    found = results.chosen[results.chosen["feasible"]]
    simulated = found[found["meets_limits"].isna()]
    is_close = shares_of_limits(results, simulated, "confident").max(axis=1) >= 1
    if results.study.required_scenarios:
        required = results.chosen_in_scenarios.query("required")
        shares = shares_of_limits(results, required, "confident").max(axis=1)
        is_close |= simulated.index.isin(required["optimum"][shares >= 1])
    finding = "the limits are met so narrowly that it may be by chance"
    return _for_some(is_close.sum(), len(found), finding)


def _how_to_settle(results: Results) -> str:
    """A search with this budget first repeats itself, so its answer cannot get dearer."""
    study, chosen = results.study, results.chosen
    if study.shown_rule != "certified":
        steps = [] if study.is_certified else ["set certify: true"]
        steps += ["leave out figures.rule"] if study.figures.rule else []
        return f"To settle this, {joined(steps)}."
    spent = chosen["budget"].fillna(0).max() if "budget" in chosen else 0
    budget = GROWTH * float(max(study.certify or 0, spent) or DEFAULT_BUDGET)
    for p, epsilon in chosen[chosen["status"] == UNDECIDED][["p", "epsilon"]].to_numpy():
        errors = results.limits(epsilon).fewest_errors(p)
        budget = max(budget, _ROOM_FOR_ERRORS * ERRORS_TO_PASS / errors)
    if budget > MAX_BUDGET:
        return "No budget that can be simulated would settle this, so loosen the limits."
    power = math.floor(math.log10(budget))
    digits = math.ceil(round(10 * budget / 10**power, 6)) / 10
    return f"To settle this, set certify: {{budget: {digits:g}e{power}}}."


def _no_saving(results: Results) -> Iterator[str]:
    """The settings in which pools were tried, and no answer is cheaper than single tests."""
    if (results.rates["n"] == 1).all():
        return
    settings = results.chosen.groupby([*results.columns.setting, "epsilon"], dropna=False)
    cheapest = settings[["cost", "cost_undecided"]].min().min(axis=1)
    is_dear = cheapest >= _NO_SAVING * cost_singly(results)
    if is_dear.any():
        where = "Where a setting's cheapest answer costs as much as testing singly,"
        start = "Within these limits," if is_dear.all() else where
        yield f"{start} pooling saves nothing with the designs of this study."


def _worst_class(results: Results) -> Iterator[str]:
    """A limit on the whole population can hide a class that is badly served."""
    if not results.has("classes"):
        return
    cell, found = results.columns.cell, results.chosen[results.chosen["feasible"]]
    classes = results.classes.merge(found[[*cell, "epsilon", "eta"]], on=cell)
    classes = classes.assign(true_p=classes["class_prevalence"])
    if len(classes) and (excess := furthest_past(results, classes, "estimate")):
        worst, finding = excess
        method = method_in_words(results, worst) or "the best design"
        yield (
            "The limits hold for the whole population, and not for each risk class. At "
            f"p = {given_percent(worst['p'])} and ε = {given_percent(worst['epsilon'])}, "
            f"{method} {finding} in class {worst['class']} (classes.csv)."
        )


def _of_measured_values(results: Results) -> Iterator[str]:
    """Only certification allows for the patients who are not in a file of Ct values."""
    if not (values := values_in_file(results.study)):
        return
    chosen = results.chosen
    found = chosen[chosen["feasible"]]
    missed = zip(found["fn_rate"], found["epsilon"], strict=True)
    if any(most_missed(values, share) >= epsilon for share, epsilon in missed):
        which = "the design that misses most" if len(found) > 1 else "this design"
        yield few_values(values, found["fn_rate"].max(), which)
    for epsilon in sorted(set(chosen["epsilon"][~chosen["feasible"]])):
        if results.study.shown_rule == "certified" and values < values_needed(epsilon):
            yield (
                f"To certify a design for all patients at ε = {given_percent(epsilon)} takes at "
                f"least {values_needed(epsilon):,} Ct values, and the file has {values:,}."
            )
