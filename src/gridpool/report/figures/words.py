"""The words of figures: labels for the tables' columns, and the sentences that captions share."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial

import pandas as pd

from gridpool.analysis.measures.cells import MEASURES
from gridpool.model.descriptions import ParameterWords, words_for
from gridpool.report import doubts
from gridpool.report.answers import cost_name, is_priced, prices
from gridpool.report.prose import given_percent, joined, number, what_designs_do
from gridpool.results.finished import Results
from gridpool.study.rows import Model

P_AXIS, TESTS_AXIS = "Prevalence p", "Tests per item E"
_NAMES = {"items": "batch size", "epsilon": "ε"}
_AXIS_TITLES = {measure.name: measure.title for measure in MEASURES} | {
    "p": P_AXIS,
    "K": "Load levels K",
    "n": "Pool size n",
    "L": "Pools per item L",
    "schemes.pools": "Number of pools T",
    "fn_exact": "Exact false negative rate",
    "fp_exact": "Exact false positive rate",
    "efficiency_exact": "Exact tests per item",
}


def commas(*parts: str) -> str:
    """The parts of a title or a label that are not empty."""
    return ", ".join(filter(None, parts))


def cost_axis(results: Results) -> str:
    return cost_name(results).capitalize() if is_priced(results) else TESTS_AXIS


def of_column(results: Results, column: str) -> str:
    """Its name within a sentence or a legend."""
    label = _parameter(results, column).label
    if label != column.partition(".")[2]:
        return label
    return _NAMES.get(column) or results.columns.header(column)


def _parameter(results: Results, column: str) -> ParameterWords:
    """What its part calls it, unless several parts disagree."""
    role, _, parameter = column.partition(".")
    specs = [spec for spec in results.study.specs if spec.role == role]
    specs = [spec for spec in specs if parameter in spec.numeric] or specs
    found = [words_for(spec.built_in, parameter) for spec in specs]
    agree = len({(one.label, one.unit) for one in found}) == 1
    return found[0] if agree else words_for(None, parameter)


def of_axis(results: Results, column: str) -> str:
    """The title of an axis that shows a column. A capital would change a name such as `k`."""
    name = _AXIS_TITLES.get(column) or of_column(results, column)
    name = name[0].upper() + name[1:] if len(name) > 3 and "_" not in name else name
    return f"{name} ({unit})" if (unit := _parameter(results, column).unit) else name


def of_value(results: Results, column: str, value: float) -> str:
    """Such as `noise SD = 0.5 cycles`. It is empty where the column does not apply."""
    if math.isnan(value):
        return ""
    if column == "epsilon":
        return of_epsilon(value)
    parameter = _parameter(results, column)
    # A parameter that only a scenario changes has no column.
    is_column = "." not in column or column in results.columns.headers
    name = of_column(results, column) if is_column else parameter.label
    unit = parameter.unit.removesuffix("s" if value == 1 else "")
    return f"{name} = {number(value)} {unit}".strip()


def of_rows(results: Results, rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Each row's values, such as `p = 0.05, K = 30`."""
    in_words = cache(partial(of_value, results))
    values = rows[list(columns)].to_numpy(float, na_value=math.nan).tolist()
    return [commas(*map(in_words, columns, of_row)) for of_row in values]


def of_epsilon(epsilon: float) -> str:
    """
    >>> of_epsilon(0.025)
    'ε = 2.5%'
    """
    return f"ε = {given_percent(epsilon)}"


def of_varied_epsilon(results: Results, epsilon: float) -> str:
    """For a title: nothing if the study has only one, which the caption states with the limits."""
    return of_epsilon(epsilon) if results.study.limits.epsilon[1:] else ""


def of_model(results: Results, model: Model) -> str:
    """K, and each parameter in which the study's models differ."""
    return ", ".join(of_value(results, key, model.columns[key]) for key in results.varying)


INTERVALS = "Bars are 95% confidence intervals, and may be smaller than the points."
MEANINGS = {
    "fn_rate": "The false negative rate is the share of positives that are missed.",
    "fp_rate": "The false positive rate is the share of negatives that are called positive.",
    "ppv": "The positive predictive value is the share of positive calls that are right.",
    "npv": "The negative predictive value is the share of negative calls that are right.",
    "success_rate": "The success rate is the share of batches in which every call is right.",
}
RATES = f"{MEANINGS['fn_rate']} {MEANINGS['fp_rate']}"
DESIGN = "A design has pools of n items, and puts each item in L pools."
SHARED_DESIGN = (
    "The decoders of a panel see the same readings of one design: the cheapest on which any of "
    "them, in one round, meets the limits at the strictest ε that can be met."
)
#: More letters than these would swamp a caption.
_LONGEST_LIST = 400


def best_design(results: Results) -> str:
    """What a best design had to achieve, where, and by which rule that was judged."""
    study, rule = results.study, results.study.shown_rule
    wanted = what_designs_do(results.limits(results.usual_epsilon), not study.limits.epsilon[1:])
    judged_by = doubts.judged_by(rule, doubts.meet_exactly(results))
    sentence = (
        f"The best design is the cheapest that was judged, by {judged_by} "
        f"(the {rule} rule), to {wanted}."
    )
    if required := [f"“{one.name}”" for one in study.required_scenarios]:
        scenarios = "scenarios" if required[1:] else "scenario"
        sentence += f" It had to do so in the {scenarios} {joined(required)} as well."
    return f"{sentence} {prices(results)}".strip()


def intervals(rows: pd.DataFrame) -> str:
    """What the bars are, of points that have their exact values where those are known."""
    is_exact = rows["fn_exact"].notna()
    if is_exact.all():
        return "All values are exact." if len(rows) else ""
    return INTERVALS + (" Values that a formula gives are exact." if is_exact.any() else "")


def intervals_of_optima(results: Results) -> str:
    if results.study.replicates and results.study.shown_rule not in ("exact", "certified"):
        return INTERVALS
    return intervals(results.chosen[results.chosen["feasible"]])


def other_limits(results: Results) -> str:
    """A clause with a plural verb, for all the limits but that on misses."""
    return what_designs_do(results.limits(results.usual_epsilon), but_misses=True)


def symbols(results: Results, defines_p: bool = True) -> str:
    """What p and K are, and which of the swept parameters the decoder is told."""
    meanings = ["p is the prevalence"] if defines_p else []
    if "K" in results.varying:
        meanings.append("K is the number of load levels that the assay tells apart")
    here = f"Here {joined(meanings)}." if meanings else ""
    return f"{here} {doubts.decoder_is_told(results, partial(of_column, results))}".strip()


def with_rounds(name: str, rounds: int) -> str:
    return f"{name}, {rounds} {'round' if rounds == 1 else 'rounds'}"


def shortfalls(results: Results, optima: Sequence[tuple[str, pd.DataFrame]]) -> str:
    """Which may not be the cheapest, and which lack a design, of rows of optimal.csv by subject."""
    if not optima:
        return ""
    every = pd.concat([rows for _, rows in optima])
    sentences = [doubts.about_optima(results, every), no_design(results, optima)]
    return " ".join(filter(None, sentences))


def no_design(results: Results, optima: Sequence[tuple[str, pd.DataFrame]]) -> str:
    """The settings in which each subject's rows of optimal.csv lack a design."""
    subjects = defaultdict(list)
    for subject, rows in optima:
        if settings := _settings(results, rows[~rows["feasible"]]):
            subjects[settings].append(subject)
    if not subjects:
        return ""
    clauses = [
        f"for {' and for '.join(names)} {settings}" if len(optima) > 1 else settings
        for settings, names in subjects.items()
    ]
    sentence = f"No design was found {'; '.join(clauses)}."
    if len(sentence) <= _LONGEST_LIST:
        return sentence
    found = pd.concat([rows for _, rows in optima])["feasible"]
    return f"No design was found in {(~found).sum()} cases, which optimal.csv lists."


def _settings(results: Results, rows: pd.DataFrame) -> str:
    """Such as `at p ≥ 0.15 (ε = 2%, 8%) and p = 0.2 (ε = 20%)`."""
    every_p, epsilons = list(results.study.grid.p), defaultdict(list)
    for epsilon, lacking in rows.groupby("epsilon")["p"]:
        ps = sorted(set(lacking))
        is_from_here_on = len(ps) > 1 and ps == every_p[-len(ps) :]
        where = f"p ≥ {ps[0]:g}" if is_from_here_on else f"p = {commas(*map(number, ps))}"
        epsilons[where].append(given_percent(float(str(epsilon))))
    clauses = [f"{where} (ε = {commas(*values)})" for where, values in epsilons.items()]
    return f"at {joined(clauses)}" if clauses else ""
