"""The labels that figures use for the columns of the tables, and for their values."""

import math

from gridpool.analysis.measures.cells import MEASURES
from gridpool.report.prose import given_percent
from gridpool.results.finished import Results
from gridpool.study.rows import Model

#: Within a sentence or a legend. Any other parameter keeps the name that the study file gives it.
_NAMES = {
    "items": "batch size",
    "epsilon": "ε",
    "assay.noise_sd": "noise SD",
    "assay.per_doubling": "detection limit per doubling",
    "loads.shift": "Ct shift",
    "schemes.subpool": "subpool size",
    "schemes.field": "field size",
    "decoders.prevalence": "assumed prevalence",
    "decoders.retest_above": "retest threshold",
}
_AXIS_TITLES = {measure.name: measure.title for measure in MEASURES} | {
    "p": "Prevalence p",
    "K": "Load levels K",
    "n": "Pool size n",
    "L": "Pools per item L",
    "schemes.pools": "Number of pools T",
    "fn_exact": "Exact false negative rate",
    "fp_exact": "Exact false positive rate",
    "efficiency_exact": "Exact tests per item",
}


def of_column(results: Results, column: str) -> str:
    """Its name within a sentence or a legend."""
    return _NAMES.get(column) or results.columns.header(column)


def of_parameter(role: str, parameter: str) -> str:
    """The name of a parameter that may have no column, such as one that a scenario changes."""
    return _NAMES.get(f"{role}.{parameter}", parameter)


def of_axis(results: Results, column: str) -> str:
    """The title of an axis that shows a column. A capital would change a name such as `k`."""
    name = _AXIS_TITLES.get(column) or of_column(results, column)
    return name[0].upper() + name[1:] if len(name) > 3 and "_" not in name else name


def of_value(results: Results, column: str, value: float) -> str:
    """Such as `noise SD = 0.5`. It is empty where the column does not apply."""
    if math.isnan(value):
        return ""
    if column == "epsilon":
        return of_epsilon(value)
    return f"{of_column(results, column)} = {number(value)}"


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


def of_setting(results: Results, model: Model, p: float) -> str:
    """The model, as far as the study varies it, and the prevalence."""
    return ", ".join(filter(None, [of_model(results, model), f"p = {p:g}"]))


def number(value: float) -> str:
    """A parameter's value, with all its digits."""
    return "∞" if math.isinf(value) else f"{value:.12g}"
