"""The summary's warnings and checks, such as undecided designs and optima that exceed a limit."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from gridpool.analysis.claims.verdicts import FAILS, HOLDS, MIXED, TOO_LITTLE
from gridpool.analysis.measures.intervals import standardised
from gridpool.analysis.measures.ratings import error_rates
from gridpool.analysis.optima.search.tuning import ERRORS_TO_PASS, GROWTH
from gridpool.report.assumptions import sample_sentence, values_in_file
from gridpool.report.prose import (
    beside_limit,
    counted,
    given_percent,
    joined,
    percent,
    what_to_relax,
)
from gridpool.report.winners import Setting, Winner
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD
from gridpool.study.limits import most_missed, values_needed
from gridpool.study.schema import DEFAULT_BUDGET, MAX_BUDGET

#: Standard errors that no cell of an unedited model is from its exact rate.
_FAR = 7
#: A cost from here on is that of single tests, as the summary rounds it.
_NO_SAVING = 0.995
#: Advice on a budget is for so many times the errors that a run with no error needs to pass.
_ROOM_FOR_ERRORS = 4


class _Excess(NamedTuple):
    """A row of a table that exceeds a limit, with its value and the limit in words."""

    row: "pd.Series[Any]"
    finding: str
    limit: str


def doubts(results: Results, winners: Sequence[Winner]) -> Iterator[str]:
    """A paragraph for each reason not to take the winners at their word."""
    optima = pd.DataFrame(
        [winner.optimum for winner in winners if winner.optimum is not None],
        columns=results.chosen.columns,
    )
    if by_chance := [*_narrowly_inside(results, optima), *_undecided(winners)]:
        yield " ".join([*by_chance, _how_to_settle(results, winners)])
    if without_design := [*_too_large(results), *_not_all_tried(results, winners)]:
        yield " ".join(without_design)
    yield from _on_edges(results)
    yield from _no_saving(results, winners)
    if results.has("classes"):
        yield from _worst_class(results)
    yield from _few_values(results, winners, optima)


def excess_of(results: Results, optimum: pd.DataFrame) -> str:
    """What one row of optimal.csv does wrong by its exact rates, such as `misses 3% of …`."""
    found = _furthest_past(results, optimum, "exact")
    return found.finding if found else "fails in a required scenario"


def checks(results: Results) -> Iterator[str]:
    """Sentences on how the simulation compares with the formulas, and with the paper."""
    yield from _agreement(results.rates)
    if results.has("claims"):
        yield from _claims(results.claims)


def _how_to_settle(results: Results, winners: Sequence[Winner]) -> str:
    """A search with this budget first repeats itself, so its answer cannot get dearer."""
    study = results.study
    if study.shown_rule != "certified":
        return "To settle this, set certify: true in the study file."
    budgets = [study.certify or 0, *(one.budget for one in winners if one.budget > 0)]
    budget = GROWTH * float(max(budgets) or DEFAULT_BUDGET)
    for winner in winners:
        errors = results.limits(winner.setting.epsilon).fewest_errors(winner.setting.p)
        budget = max(
            budget, _ROOM_FOR_ERRORS * ERRORS_TO_PASS / errors if winner.is_undecided else 0
        )
    if budget > MAX_BUDGET:
        return "No budget that can be simulated would settle this, so loosen the limits."
    power = math.floor(math.log10(budget))
    digits = math.ceil(round(10 * budget / 10**power, 6)) / 10
    return (
        f"To settle this, allow more time with certify: {{budget: {digits:g}e{power}}} in the "
        "study file."
    )


def _narrowly_inside(results: Results, optima: pd.DataFrame) -> Iterator[str]:
    """Simulated rates favour the designs that happened to make few errors."""
    if results.study.shown_rule != "estimate":
        return
    simulated = optima[optima["meets_limits"].isna()]
    is_close = _shares(results, simulated, "confident").max(axis=1) >= 1
    if results.study.required_scenarios:
        required = results.chosen_in_scenarios.query("required")
        close = required["optimum"][_shares(results, required, "confident").max(axis=1) >= 1]
        is_close |= simulated.index.isin(close)
    if number := int(is_close.sum()):
        designs = counted(number, "design here meets", "designs here meet")
        yield f"{designs} the limits so narrowly that it may be by chance."


def _shares(results: Results, rows: pd.DataFrame, rule: str) -> pd.DataFrame:
    """A column for each limit on the errors, with the share of it that each row takes up."""
    limits = results.limits(results.epsilons[0])
    limits = limits.with_pair(rows["epsilon"].to_numpy(float), rows["eta"].to_numpy(float))  # type: ignore[arg-type]
    return pd.DataFrame(limits.shares(error_rates(rows, rule)), rows.index)


def _furthest_past(results: Results, rows: pd.DataFrame, rule: str) -> _Excess | None:
    """The row that exceeds a limit by the largest factor. None if none does."""
    shares = _shares(results, rows, rule)
    key = str(shares.max().idxmax())
    at = int(shares[key].argmax())
    if not (share := shares[key].iloc[at]) >= 1:
        return None
    row = rows.iloc[at]
    limits = results.study.limits.at(row["epsilon"], row["eta"])
    kind, limit = next(one for one in limits.on_rates if one.key == key), limits.values[key]
    wrong = share * limits.allowed(kind)
    finding = kind.finding.format(beside_limit(1 - wrong if kind.is_a_least else wrong, limit))
    return _Excess(row, finding, given_percent(limit))


def _too_large(results: Results) -> Iterator[str]:
    """A method none of whose designs was small enough for a search to simulate."""
    for method in results.methods:
        if method.rows_of(results.rates).empty:
            row = method.rows_of(results.chosen).iloc[0]
            limits = results.limits(row["epsilon"])
            remedy = what_to_relax(row["limit_to_relax"], row["relax_to"], limits)
            yield f"No design of {method.name} is within the limits: {remedy}."


def _not_all_tried(results: Results, winners: Sequence[Winner]) -> Iterator[str]:
    lacking = [one for one in winners if one.optimum is None and not one.is_undecided]
    if lacking and results.study.is_searched:
        yield "Where the table says no design, each design that the search tried exceeds a limit."


def _undecided(winners: Sequence[Winner]) -> Iterator[str]:
    savings = [winner.possible_saving for winner in winners if winner.possible_saving]
    costs = [winner.undecided_cost for winner in winners if winner.is_undecided]
    if savings:
        where = f"In {counted(len(savings), 'row', 'rows')}, a" if len(winners) > 1 else "A"
        size = f"up to {percent(max(savings))}" if len(savings) > 1 else percent(savings[0])
        yield f"{where} design {size} cheaper was too close to a limit to decide."
    if costs:
        size = f"{'as few as ' if len(costs) > 1 else ''}{min(costs):#.3g} tests per item"
        yield f"Where the table says undecided, a design with {size} may meet the limits."


def _on_edges(results: Results) -> Iterator[str]:
    """Where pooling saves nothing, ever larger pools only come nearer to single tests."""
    chosen = results.chosen[~(results.chosen["efficiency"] >= _NO_SAVING)]
    edges = chosen["on_edge"].dropna().str.split().explode().dropna()
    if len(edges):
        answers = counted(edges.index.nunique(), "answer", "answers")
        yield (
            f"The range of {joined(sorted(set(edges)))} may have cut {answers} short (on_edge in "
            "optimal.csv). Widen that range in the study file, within gridpool's largest sizes, "
            "as a cheaper design may lie outside it."
        )


def _no_saving(results: Results, winners: Sequence[Winner]) -> Iterator[str]:
    """The settings in which pools were tried, and no answer is cheaper than single tests."""
    if (results.rates["n"] == 1).all():
        return
    costs: dict[Setting, list[float]] = defaultdict(list)
    for winner in winners:
        cost = math.nan if winner.optimum is None else winner.optimum["efficiency"]
        costs[winner.setting] += [one for one in (cost, winner.undecided_cost) if one > 0]
    if dear := [setting for setting, of_it in costs.items() if min(of_it, default=0) >= _NO_SAVING]:
        where = "Where a setting's cheapest answer takes one test per item or more,"
        start = "Within these limits," if len(dear) == len(costs) else where
        yield f"{start} pooling saves nothing with the designs of this study."


def _few_values(results: Results, winners: Sequence[Winner], optima: pd.DataFrame) -> Iterator[str]:
    """Only certification allows for the patients who are not in a file of Ct values."""
    if not (values := values_in_file(results.study)):
        return
    is_certified = results.study.shown_rule == "certified"
    missed = zip(optima["fn_rate"], optima["epsilon"], strict=True)
    if any(most_missed(values, share) >= epsilon for share, epsilon in missed):
        which = "the design here that misses most" if len(optima) > 1 else "this design"
        yield sample_sentence(values, optima["fn_rate"].max(), which)
    for epsilon in sorted({one.setting.epsilon for one in winners if one.optimum is None}):
        if is_certified and values < values_needed(epsilon):
            yield (
                f"To certify a design for all patients at ε = {given_percent(epsilon)} takes at "
                f"least {values_needed(epsilon):,} Ct values, and the file has {values:,}."
            )


def _worst_class(results: Results) -> Iterator[str]:
    """A limit on the whole population can hide a class that is badly served."""
    cell = results.columns.cell
    chosen = results.chosen[results.chosen["feasible"]]
    classes = results.classes.merge(chosen[[*cell, "epsilon", "eta"]], on=cell)
    classes = classes.assign(true_p=classes["class_prevalence"])
    if len(classes) and (found := _furthest_past(results, classes, "estimate")):
        worst, finding, limit = found
        method = next(one for one in results.methods if one[:2] == tuple(worst[METHOD]))
        yield (
            f"The limits hold for the whole population, and not for each risk class. At "
            f"p = {given_percent(worst['p'])}, {method.name} {finding} in class {worst['class']}, "
            f"where the limit is {limit} (classes.csv)."
        )


def _agreement(rates: pd.DataFrame) -> Iterator[str]:
    z = pd.concat([standardised(rates, error) for error in ("fn", "fp")])
    if z.size and z.abs().max() > _FAR:
        yield (
            "Warning: some simulated rates are far from the exact ones. If the model was edited, "
            "the exact columns, the exact rule and the claims no longer apply."
        )
    elif z.size > 1:
        yield (
            f"As a check, {z.size:,} simulated rates were compared with their exact values. In "
            f"standard errors, the differences have mean {z.mean():+.2f} and SD {z.std():.2f}."
        )


def _claims(claims: pd.DataFrame) -> Iterator[str]:
    verdicts = claims["verdict"].value_counts()
    words = {
        HOLDS: ("holds", "hold"),
        MIXED: ("holds in part", "hold in part"),
        FAILS: ("fails", "fail"),
        TOO_LITTLE: ("has too little data", "have too little data"),
    }
    if verdicts.keys().isin([HOLDS, MIXED, FAILS]).any():
        counts = [counted(verdicts[key], *words[key]) for key in words if key in verdicts]
        yield f"Of the paper's claims, {joined(counts)} (claims.csv)."
